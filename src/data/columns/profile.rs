//! What one column holds, gathered cell by cell.

use crate::data::kind::{Figures, Kind, is_answer};
use crate::data::number::is_among;

/// Cells of one kind that are kept to judge a column by.
const SAMPLE: usize = 100;

/// Units that may differ from cell to cell in one column of quantities.
const UNITS: [&str; 22] = [
    "", "k", "m", "b", "t", "bn", "mn", "mio", "g", "kg", "mg", "km", "cm", "mm", "w", "kw", "mw", "kwh", "mwh", "s",
    "min", "h",
];

#[derive(Clone, Default)]
pub struct Profile<'a> {
    pub numbers: usize,
    pub gaps: usize,
    labels: Sample<'a>,
    damaged: Sample<'a>,
    pub count: Count,
}

#[derive(Clone, Default)]
struct Sample<'a> {
    first: Vec<&'a str>,
    total: usize,
}

/// How far a run of cells is like the numbers of rows.
#[derive(Clone, Copy, Default)]
pub struct Count {
    order: Order,
    ends: Option<(u64, u64)>,
}

/// From the strictest to the loosest.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Order {
    #[default]
    Consecutive,
    Rising,
    Whole,
    Other,
}

impl Count {
    pub fn of<'a>(cells: impl IntoIterator<Item = &'a str>) -> Self {
        let mut count = Self::default();
        cells.into_iter().for_each(|cell| count.add(cell));
        count
    }

    fn add(&mut self, cell: &str) {
        if self.order == Order::Other {
            return;
        }
        let Ok(number) = cell.parse::<u64>() else { return self.order = Order::Other };
        let step = match self.ends {
            Some((_, last)) if number <= last => Order::Whole,
            Some((_, last)) if number - last > 1 => Order::Rising,
            _ => Order::Consecutive,
        };
        self.order = self.order.max(step);
        self.ends = Some((self.ends.map_or(number, |(first, _)| first), number));
    }

    pub fn is_whole(self) -> bool {
        self.ends.is_some() && self.order <= Order::Whole
    }

    pub fn rises(self) -> bool {
        self.ends.is_some() && self.order <= Order::Rising
    }

    pub fn starts_low(self) -> bool {
        self.ends.is_some_and(|(first, _)| first <= 1)
    }

    pub fn counts_from(self, start: u64) -> bool {
        self.order == Order::Consecutive && self.ends.is_some_and(|(first, _)| first == start)
    }

    /// As 0, 1, 2 or as 1, 2, 3.
    pub fn counts(self) -> bool {
        self.counts_from(0) || self.counts_from(1)
    }
}

impl<'a> Sample<'a> {
    fn add(&mut self, cell: &'a str) {
        self.total += 1;
        if self.first.len() < SAMPLE {
            self.first.push(cell);
        }
    }
}

impl<'a> Profile<'a> {
    pub fn add(&mut self, cell: &'a str) {
        self.count.add(cell);
        // Most cells of a large file end here, and are parsed only once, when they are read.
        if cell.is_empty() || (self.numbers > 0 && cell.ends_with(|c: char| c.is_ascii_digit())) {
            return;
        }
        match Kind::of(cell) {
            Kind::Number => self.numbers += 1,
            Kind::Damaged => self.damaged.add(cell),
            Kind::Gap => self.gaps += 1,
            Kind::Label => self.labels.add(cell),
        }
    }

    pub fn has_text(&self) -> bool {
        self.labels.total + self.damaged.total > 0
    }

    pub fn has_damaged(&self) -> bool {
        self.damaged.total > 0
    }

    pub fn is_empty(&self) -> bool {
        self.numbers + self.gaps == 0 && !self.has_text()
    }

    pub fn is_mostly_labels(&self) -> bool {
        self.labels.total > self.damaged.total
    }

    /// The first label, if all are `yes`, `no` or the like. A letter that never changes may mean anything.
    pub fn answers(&self) -> Option<&'a str> {
        let labels = &self.labels.first;
        let is_telling = |first: &&str| first.len() > 1 || labels.iter().any(|label| label != first);
        labels.first().copied().filter(is_telling).filter(|_| labels.iter().all(|label| is_answer(label)))
    }

    fn figures(&self) -> impl Iterator<Item = Figures<'a>> {
        self.damaged.first.iter().copied().filter_map(Figures::of)
    }

    /// Whether all that begins with a digit could be a day and a month, as `3/4` could.
    pub fn may_be_short_dates(&self) -> bool {
        let is_date = |(a, b): (u32, u32)| a.min(b) <= 12 && a.max(b) <= 99;
        self.figures().all(|cell| cell.fraction().is_some_and(is_date))
    }

    /// Whether the cells that begin with a digit are names, going by what people put in a first column.
    pub fn reads_as_row_names(&self) -> bool {
        let Some(first) = self.figures().next() else { return true };
        if self.may_be_short_dates() {
            let is_proper = |(a, b): (u32, u32)| a < b && (2..=a).all(|factor| a % factor != 0 || b % factor != 0);
            return !self.figures().filter_map(|cell| cell.fraction()).all(is_proper);
        }
        // `M` alone may as well be millions or metres.
        let are_terms = self.figures().all(|cell| cell.are_a_term())
            && self.figures().any(|cell| !cell.after.eq_ignore_ascii_case("m"));
        let are_quantities = self.figures().any(|cell| cell.figures.contains(['.', ',']) || cell.fraction().is_some())
            || self.figures().all(|cell| cell.after == first.after)
            || self.figures().all(|cell| is_among(cell.after, &UNITS));
        are_terms || !are_quantities || self.labels.total >= self.damaged.total
    }
}
