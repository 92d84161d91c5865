//! Where a sparse matrix has entries. Its values lie apart, since instances share the pattern.

mod panel;
mod products;

use std::ops::Range;

use super::vectorised::with_known;

const SHORTEST_RUN: usize = 12;
/// Rows of up to so many entries have unrolled loops.
const SHORT_ROW: usize = 8;
/// Longer rows with the same columns form a dense panel if they are at least so many, and at most so long.
const LOWEST_PANEL: usize = 4;
const WIDEST_PANEL: usize = 128;

/// The work of a row and of an entry: in a short row, in a panel, and in a long row.
const SHORT_WORK: (f64, f64) = (5.0, 5.5);
const PANEL_WORK: (f64, f64) = (8.0, 0.7);
const LONG_WORK: (f64, f64) = (30.0, 5.0);
/// An entry in a run takes so much less.
const RUN_SAVING: f64 = 4.0;

/// By rows, with rising columns in each.
#[derive(Clone, Debug)]
pub struct Pattern {
    pub starts: Vec<usize>,
    pub columns: Vec<u32>,
    /// How many of each row's first entries have no gap between them, where that is many; else 0.
    runs: Vec<u32>,
    /// Where each band begins, and where the last one ends.
    band_starts: Vec<u32>,
}

/// Consecutive rows of one length. Where that is not short, they have the same columns too.
#[derive(Clone)]
struct Band {
    rows: Range<usize>,
    len: usize,
}

impl Band {
    #[inline(always)]
    fn is_short(&self) -> bool {
        self.len <= SHORT_ROW
    }

    #[inline(always)]
    fn is_panel(&self) -> bool {
        !self.is_short() && self.len <= WIDEST_PANEL && self.rows.len() >= LOWEST_PANEL
    }
}

impl Default for Pattern {
    fn default() -> Self {
        Self { starts: vec![0], columns: Vec::new(), runs: Vec::new(), band_starts: vec![0] }
    }
}

/// Sums together with the size of their largest terms, against which rounding and tolerances are judged.
#[derive(Clone, Debug)]
pub struct Sums {
    pub value: Vec<f64>,
    pub size: Vec<f64>,
}

impl Sums {
    pub fn zeros(len: usize) -> Self {
        Self { value: vec![0.0; len], size: vec![0.0; len] }
    }

    /// Starts each sum with one term.
    pub fn start_from(&mut self, terms: &[f64]) {
        self.value.copy_from_slice(terms);
        self.size.iter_mut().zip(terms).for_each(|(size, term)| *size = term.abs());
    }

    pub fn clear(&mut self) {
        self.value.fill(0.0);
        self.size.fill(0.0);
    }
}

impl Pattern {
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn len(&self) -> usize {
        self.columns.len()
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    /// Each entry of a row as (position among all entries, column).
    #[inline(always)]
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, usize)> {
        self.row(row).zip(&self.columns[self.row(row)]).map(|(at, &column)| (at, column as usize))
    }

    pub fn push_row(&mut self, columns: impl IntoIterator<Item = u32>) {
        self.columns.extend(columns);
        let row = &self.columns[self.starts[self.rows()]..];
        let run = row.iter().zip(0..).take_while(|&(&column, k)| column == row[0] + k).count();
        self.runs.push(if run >= SHORTEST_RUN { run as u32 } else { 0 });
        let last = self.rows().checked_sub(1).map(|last| &self.columns[self.row(last)]);
        if last.is_some_and(|last| last.len() == row.len() && (row.len() <= SHORT_ROW || last == row)) {
            self.band_starts.pop();
        }
        self.starts.push(self.columns.len());
        self.band_starts.push(self.rows() as u32);
    }

    /// The parts of the bands that lie within some rows.
    #[inline(always)]
    fn bands(&self, rows: Range<usize>) -> impl Iterator<Item = Band> {
        let end = rows.end.min(self.rows());
        let first =
            if rows.start == 0 { 0 } else { self.band_starts.partition_point(|&at| at as usize <= rows.start) - 1 };
        let parts = self.band_starts[first..]
            .windows(2)
            .map(move |ends| rows.start.max(ends[0] as usize)..end.min(ends[1] as usize));
        parts.take_while(|rows| rows.start < rows.end).map(|rows| Band { len: self.row(rows.start).len(), rows })
    }

    /// Visits each row of a band with its columns and values.
    #[inline(always)]
    fn for_each_row<T>(&self, band: &Band, values: &[T], mut visit: impl FnMut(usize, &[u32], &[T])) {
        let mut columns = &self.columns[self.starts[band.rows.start]..];
        let mut values = &values[self.starts[band.rows.start]..][..columns.len()];
        with_known::<SHORT_ROW>(
            band.len,
            #[inline(always)]
            |len| {
                for row in band.rows.clone() {
                    visit(row, &columns[..len], &values[..len]);
                    columns = &columns[len..];
                    values = &values[len..];
                }
            },
        );
    }

    /// The values of a row's run, and the columns and values of the rest.
    #[inline(always)]
    fn parts<'a>(&'a self, values: &'a [f64], row: usize) -> (&'a [f64], &'a [u32], &'a [f64]) {
        let entries = self.row(row);
        let run = self.runs[row] as usize;
        let (head, rest) = values[entries.clone()].split_at(run);
        (head, &self.columns[entries][run..], rest)
    }

    #[inline(always)]
    fn first_column(&self, row: usize, run: &[f64]) -> usize {
        if run.is_empty() { 0 } else { self.columns[self.starts[row]] as usize }
    }

    /// Counted in the time of one vectorised multiply-add.
    pub fn product_work(&self) -> f64 {
        let of_band = |band: Band| {
            let (row_work, entry_work) = match () {
                () if band.is_short() => SHORT_WORK,
                () if band.is_panel() => PANEL_WORK,
                () => LONG_WORK,
            };
            let saved = if band.is_panel() { 0.0 } else { RUN_SAVING * f64::from(self.runs[band.rows.start]) };
            LONG_WORK.0 + band.rows.len() as f64 * (row_work + entry_work * band.len as f64 - saved)
        };
        self.bands(0..self.rows()).map(of_band).sum()
    }

    /// Writes a row's entries into a dense vector.
    pub fn scatter_row(&self, values: &[f64], row: usize, dense: &mut [f64]) {
        let (run, columns, entries) = self.parts(values, row);
        dense[self.first_column(row, run)..][..run.len()].copy_from_slice(run);
        columns.iter().zip(entries).for_each(|(&column, &a)| dense[column as usize] = a);
    }

    /// Adds `factor · left rightᵀ` to the values that the pattern has.
    pub fn add_outer(&self, values: &mut [f64], factor: f64, left: &[f64], right: &[f64]) {
        for (row, &left) in left.iter().enumerate().filter(|(_, left)| **left != 0.0) {
            self.entries(row).for_each(|(at, column)| values[at] += factor * left * right[column]);
        }
    }
}
