//! Matrix Market files, coordinate or array, read into rows.

use sprs::{CsMat, TriMat};

use super::number;
use super::source::{Source, quoted};
use crate::error::{Error, Result};
use crate::limits;

#[derive(Clone, Copy, PartialEq)]
enum Layout {
    Coordinate,
    /// Coordinates without values.
    Pattern,
    /// Values alone, column by column.
    Array,
}

#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

struct Builder {
    layout: Layout,
    symmetry: Symmetry,
    entries: TriMat<f64>,
    expected: usize,
    read: usize,
    /// The row and column of an array's next value.
    next: (usize, usize),
    /// Which triangle a symmetric file holds, once an entry has shown it.
    is_lower: Option<bool>,
}

pub fn has_banner(text: &str) -> bool {
    let word = text.trim_start_matches('%').get(.."MatrixMarket".len());
    text.starts_with('%') && word.is_some_and(|word| word.eq_ignore_ascii_case("MatrixMarket"))
}

pub fn read(source: &Source) -> Result<CsMat<f64>> {
    let mut lines = source.text().lines().map(str::trim).filter(|line| !line.is_empty());
    let banner = lines.next().unwrap_or_default();
    let (layout, symmetry) = parse_banner(banner).map_err(|error| source.locate(banner, error))?;
    let mut lines = lines.filter(|line| !line.starts_with('%'));
    let sizes = lines.next().ok_or_else(|| source.error("the line of sizes is missing").with_hint(CUT_SHORT))?;
    let mut builder = Builder::new(layout, symmetry, sizes).map_err(|error| source.locate(sizes, error))?;
    for line in lines {
        builder.add(line).map_err(|error| source.locate(line, error))?;
    }
    builder.finish().map_err(|error| source.locate(sizes, error))
}

const CUT_SHORT: &str = "the file may be cut short; write it again";

fn parse_banner(line: &str) -> Result<(Layout, Symmetry)> {
    let unknown = || {
        Error::new("this is not the first line of a real Matrix Market matrix")
            .with_hint("write, for example, `%%MatrixMarket matrix coordinate real general`")
    };
    let lower = line.to_lowercase();
    let words: Vec<_> = lower.split_whitespace().take(6).collect();
    let [_, "matrix", format, field, symmetry] = words[..] else { return Err(unknown()) };
    let has_values = matches!(field, "real" | "double" | "integer" | "unsigned-integer");
    let layout = match format {
        "coordinate" if has_values => Layout::Coordinate,
        "coordinate" if field == "pattern" => Layout::Pattern,
        "array" if has_values => Layout::Array,
        _ if field == "complex" => return Err(Error::new("the matrix is complex").with_hint("save its real part")),
        _ => return Err(unknown()),
    };
    match symmetry {
        "general" => Ok((layout, Symmetry::General)),
        "symmetric" | "hermitian" => Ok((layout, Symmetry::Symmetric)),
        "skew-symmetric" => Ok((layout, Symmetry::Skew)),
        _ => Err(unknown()),
    }
}

impl Symmetry {
    /// The first row of a column that an array stores.
    fn first_row(self, col: usize) -> usize {
        match self {
            Self::General => 0,
            Self::Symmetric => col,
            Self::Skew => col + 1,
        }
    }
}

impl Builder {
    fn new(layout: Layout, symmetry: Symmetry, sizes: &str) -> Result<Self> {
        let sizes: Option<Vec<usize>> = sizes.split_whitespace().take(4).map(|size| size.parse().ok()).collect();
        let (rows, cols, expected) = match (layout, symmetry, sizes.as_deref()) {
            (Layout::Array, Symmetry::General, Some(&[rows, cols])) => (rows, cols, rows.saturating_mul(cols)),
            (Layout::Array, _, Some(&[rows, cols])) => {
                let side = rows.saturating_sub(symmetry.first_row(0));
                (rows, cols, side.saturating_mul(side.saturating_add(1)) / 2)
            }
            (Layout::Coordinate | Layout::Pattern, _, Some(&[rows, cols, entries])) => (rows, cols, entries),
            _ => {
                let form = if layout == Layout::Array { "ROWS COLUMNS" } else { "ROWS COLUMNS ENTRIES" };
                return Err(Error::new("these are not the matrix's sizes").with_hint(format!("write `{form}`")));
            }
        };
        if rows.max(cols) > limits::VARIABLES || expected > limits::ENTRIES {
            let limit = format!("{} rows or columns and {} entries", limits::VARIABLES, limits::ENTRIES);
            return Err(Error::new(format!("the matrix is past the limit of {limit}")).with_hint("check the sizes"));
        }
        if symmetry != Symmetry::General && rows != cols {
            return Err(Error::new(format!("a symmetric matrix is square, but this is {rows} by {cols}"))
                .with_hint("check the sizes, or write `general` in the first line"));
        }
        let entries = TriMat::new((rows, cols));
        let next = (symmetry.first_row(0), 0);
        Ok(Self { layout, symmetry, entries, expected, read: 0, next, is_lower: None })
    }

    fn add(&mut self, line: &str) -> Result<()> {
        if self.read == self.expected {
            return Err(Error::new(format!("there are more entries than the {} announced", self.expected))
                .with_hint("correct the line of sizes"));
        }
        self.read += 1;
        let mut words = line.split_whitespace();
        let words: [&str; 4] = std::array::from_fn(|_| words.next().unwrap_or(""));
        let ((row, col), value) = match (self.layout, words) {
            (Layout::Coordinate, [row, col, value, ""]) => (self.coordinates(row, col)?, value),
            (Layout::Pattern, [row, col, "", _]) => (self.coordinates(row, col)?, "1"),
            (Layout::Array, [value, "", ..]) => (self.advance(), value),
            _ => return Err(Error::new("the line holds more than one entry").with_hint("write one entry a line")),
        };
        self.insert(row, col, number::parse_alone(value).ok_or_else(|| super::kind::refusal(value))?)
    }

    fn coordinates(&self, row: &str, col: &str) -> Result<(usize, usize)> {
        let index = |text: &str, axis, size| match text.parse::<usize>() {
            Ok(index) if (1..=size).contains(&index) => Ok(index - 1),
            _ => Err(Error::new(format!("the {axis} {} is not from 1 to {size}", quoted(text)))
                .with_hint("Matrix Market counts from 1; check the line of sizes too")),
        };
        Ok((index(row, "row", self.entries.rows())?, index(col, "column", self.entries.cols())?))
    }

    fn advance(&mut self) -> (usize, usize) {
        let (row, col) = self.next;
        self.next =
            if row + 1 < self.entries.rows() { (row + 1, col) } else { (self.symmetry.first_row(col + 1), col + 1) };
        (row, col)
    }

    fn insert(&mut self, row: usize, col: usize, value: f64) -> Result<()> {
        const GENERAL: &str = "list one triangle only, or write `general` in the first line";
        if value == 0.0 {
            return Ok(());
        }
        self.entries.add_triplet(row, col, value);
        match self.symmetry {
            Symmetry::Skew if row == col => {
                return Err(Error::new("a skew-symmetric matrix has a zero diagonal").with_hint(GENERAL));
            }
            _ if self.symmetry == Symmetry::General || row == col => {}
            _ if *self.is_lower.get_or_insert(row > col) != (row > col) => {
                return Err(Error::new("a symmetric matrix has entries in both triangles").with_hint(GENERAL));
            }
            Symmetry::Skew => self.entries.add_triplet(col, row, -value),
            _ => self.entries.add_triplet(col, row, value),
        }
        Ok(())
    }

    /// Repeated entries add up, as in SciPy.
    fn finish(self) -> Result<CsMat<f64>> {
        if self.read < self.expected {
            let cause = format!("{} entries are announced, but {} follow", self.expected, self.read);
            return Err(Error::new(cause).with_hint(CUT_SHORT));
        }
        let matrix: CsMat<f64> = self.entries.to_csr();
        if let Some((_, (row, col))) = matrix.iter().find(|(value, _)| value.is_nan()) {
            let cause = format!("the entries at row {}, column {} add up to NaN", row + 1, col + 1);
            return Err(Error::new(cause).with_hint("list each entry once"));
        }
        Ok(matrix)
    }
}
