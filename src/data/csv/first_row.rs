//! Whether a row that holds numbers is the header, as `ticker,2022,2023` is.

use super::rows::Row;
use crate::data::columns::Count;
use crate::data::kind::{Kind, is_year};
use crate::data::names;
use crate::data::number::{Notation, Number, is_digits};
use crate::error::{Error, Result};

/// The longest step between the years of a header.
const YEARS_APART: u32 = 20;

pub enum Verdict {
    Header,
    Data,
}

/// The first row with numbers, and some of the rows below it.
pub struct FirstRow<'r, 'a> {
    row: &'r Row<'a>,
    next: &'r Row<'a>,
    below: &'r [Row<'a>],
    /// The columns in which `row` has numbers.
    numbers: Vec<usize>,
}

impl<'r, 'a> FirstRow<'r, 'a> {
    /// `None` for the only row, which is data.
    pub fn new(row: &'r Row<'a>, below: &'r [Row<'a>]) -> Option<Self> {
        let numbers = (0..row.cells.len()).filter(|&column| Kind::of(row.cell(column)) == Kind::Number).collect();
        Some(Self { row, next: below.first()?, below, numbers })
    }

    /// Refuses a row that could be either.
    pub fn judge(&self) -> Result<Verdict> {
        let is_dated = self.corner().starts_with(char::is_numeric) && Kind::of(self.corner()) == Kind::Label;
        if is_dated {
            return Ok(Verdict::Data);
        }
        let are_names = self.heads_by_year() || self.are_quantiles() || self.is_from_r();
        if self.corner_heads_labels() || self.has_words_above_numbers() || are_names {
            return Ok(Verdict::Header);
        }
        let Some(reading) = self.other_reading() else { return Ok(Verdict::Data) };
        Err(self.row.locate(Error::new(format!("this row could be data, or {reading}")).with_hint(
            "say which with `load(…, header = true)` or `header = false`; or remove it, or write its numbers as 1.0",
        )))
    }

    fn corner(&self) -> &'a str {
        self.row.cell(0)
    }

    fn cells(&self) -> impl Iterator<Item = &'a str> {
        self.numbers.iter().map(|&column| self.row.cell(column))
    }

    fn has_labels(&self) -> bool {
        matches!(Kind::of(self.next.cell(0)), Kind::Label | Kind::Damaged)
    }

    /// Whether the corner says what the labels below it are, as `ticker` does.
    fn has_titled_labels(&self) -> bool {
        names::heads_labels(self.corner()) && !names::heads_labels(self.next.cell(0))
    }

    /// The corner is empty above the names or numbers of the rows, or is called `date` or the like.
    fn corner_heads_labels(&self) -> bool {
        let corner = self.corner();
        if !corner.is_empty() {
            return names::is_index(corner) || names::is_date(corner) || names::is_name(corner);
        }
        let own = Count::of(self.cells());
        let rows = Count::of(self.below.iter().map(|row| row.cell(0)));
        let counts_as_rows_do = own.counts() && rows.counts() && self.numbers.len() > 1;
        let is_indexed = own.counts_from(0) || counts_as_rows_do || self.are_years() || self.other_reading().is_some();
        self.has_labels() || (Kind::of(self.next.cell(0)) == Kind::Number && is_indexed)
    }

    /// As `mean,25%,75%` and `price,2023` above plain values. One word among other numbers is a spoilt cell.
    fn has_words_above_numbers(&self) -> bool {
        let mut pairs = self.row.cells.iter().zip(&self.next.cells);
        let has_word = pairs.any(|(cell, under)| Kind::of(cell) == Kind::Label && Kind::of(under) == Kind::Number);
        let is_pivot = self.has_titled_labels() && Count::of(self.cells()).rises();
        has_word && (self.differs_in_notation() || self.are_years() || is_pivot)
    }

    fn heads_by_year(&self) -> bool {
        let years: Vec<u32> = self.cells().filter_map(|cell| cell.parse().ok()).collect();
        let are_consecutive = years.len() > 1 && years.windows(2).all(|pair| pair[0].abs_diff(pair[1]) == 1);
        // In `year,2022,2023` above `sales,1,2`, the years may be meant as a row of values.
        let is_series = names::is_label(self.corner());
        self.has_labels() && self.are_years() && !is_series && (are_consecutive || self.has_titled_labels())
    }

    /// As `25%,50%,75%` above plain values: percentages that rise and mirror each other about the median.
    fn are_quantiles(&self) -> bool {
        let percentage = |cell: &str| cell.strip_suffix('%')?.parse::<f64>().ok();
        let Some(levels) = self.cells().map(percentage).collect::<Option<Vec<_>>>() else { return false };
        let are_mirrored = levels.iter().zip(levels.iter().rev()).all(|(low, high)| low + high == 100.0);
        levels.len() > 2 && levels.is_sorted_by(|a, b| a < b) && are_mirrored && self.differs_in_notation()
    }

    /// R quotes its names, and writes none above the names of the rows.
    fn is_from_r(&self) -> bool {
        let is_short = self.row.cells.len() + 1 == self.next.cells.len();
        is_short && self.row.is_quoted(0) && self.next.is_quoted(0) && !self.next.is_quoted(1)
    }

    /// Whether the numbers are years, months or days in order, as those below them are not.
    pub fn are_years(&self) -> bool {
        let year = |cell: &str| {
            let is_date = is_digits(cell)
                && (cell.len() == 4 || matches!(cell.len(), 6 | 8) && ("01"..="12").contains(&&cell[4..6]));
            cell.get(..4).filter(|year| is_date && is_year(year)).and_then(|year| year.parse::<u32>().ok())
        };
        let Some(years) = self.cells().map(year).collect::<Option<Vec<u32>>>() else { return false };
        let cells: Vec<&str> = self.cells().collect();
        let is_ordered = cells.is_sorted_by(|a, b| a < b) || cells.is_sorted_by(|a, b| a > b);
        let are_near = years.windows(2).all(|pair| pair[0].abs_diff(pair[1]) <= YEARS_APART);
        is_ordered && are_near && !self.numbers.iter().all(|&column| year(self.next.cell(column)).is_some())
    }

    fn differs_in_notation(&self) -> bool {
        let notation = |cell| Number::parse_either(cell).map(|number| number.notation);
        self.numbers.iter().all(|&column| {
            let own = notation(self.row.cell(column));
            own != Some(Notation::Plain) && own != notation(self.next.cell(column))
        })
    }

    /// Whether it alone is written without decimals.
    fn is_only_whole_row(&self) -> bool {
        let has_decimals = |row: &Row| self.numbers.iter().all(|&column| row.cell(column).contains(['.', ',', '%']));
        self.cells().all(is_digits) && self.below.iter().all(has_decimals)
    }

    fn other_reading(&self) -> Option<&'static str> {
        let count = Count::of(self.cells());
        let width = self.numbers.len();
        let is_full = width == self.row.filled_width();
        // Two-by-two matrices that begin with `0,1` are too common to refuse.
        let is_small = width == 2 && self.below.len() == 1;
        let stands_out = self.is_only_whole_row();
        if width == 0 {
            None
        } else if count.counts_from(0) && is_full && !is_small && (width > 1 || stands_out) {
            Some("the column numbers that pandas writes")
        } else if self.are_years() && (width > 1 || (stands_out && (is_full || self.below.len() > 1))) {
            Some("a header of years")
        } else if (count.rises() && self.has_labels() && self.has_titled_labels())
            || (count.rises() && width > 1 && stands_out && (self.below.len() > 1 || (width > 2 && count.counts())))
            || self.differs_in_notation()
        {
            Some("a header of numbers")
        } else {
            None
        }
    }
}
