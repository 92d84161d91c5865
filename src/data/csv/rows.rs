//! The rows of a table, without blank lines and comments.

use std::cell::RefCell;
use std::rc::Rc;

use super::cells::Splitter;
use super::comment::comment;
use super::separator;
use crate::data::kind::Kind;
use crate::data::reading::Reading;
use crate::data::source::{Source, count_lines, quoted};
use crate::error::{Error, Result};

/// What `numpy.savetxt` is told to put before a header.
const MARKS: [char; 2] = ['#', '%'];

/// The rows that hold something. Cloning it keeps a place to read from again.
#[derive(Clone)]
pub struct Rows<'a> {
    source: &'a Source,
    rest: &'a str,
    line: usize,
    width: usize,
    splitter: Rc<RefCell<Splitter<'a>>>,
    /// A space stands for any run of spaces and tabs.
    pub separator: u8,
    /// Whether a `sep=` line gave the separator.
    pub is_declared: bool,
    /// How many of each have been passed.
    comments: usize,
    blanks: usize,
}

#[derive(Clone)]
pub struct Row<'a> {
    source: &'a Source,
    text: &'a str,
    /// Without quotes and surrounding spaces. There is at least one.
    pub cells: Vec<&'a str>,
    pub line: usize,
    pub follows_blank: bool,
    is_comment: bool,
    pub separator: u8,
}

impl<'a> Rows<'a> {
    pub fn new(source: &'a Source) -> Self {
        let text = source.text();
        let (separator, rest, is_declared) = match separator::declared(text) {
            Some((separator, rest)) => (separator, rest, true),
            None => (separator::detect(text), text, false),
        };
        let line = 1 + usize::from(is_declared);
        let splitter = Rc::new(Splitter::new(text, separator).into());
        Self { source, rest, line, width: 0, splitter, separator, is_declared, comments: 0, blanks: 0 }
    }

    /// Takes each row as one cell from here on, whatever commas and spaces it holds.
    pub fn join_cells(&mut self) {
        self.separator = b'\t';
        self.splitter = Rc::new(Splitter::new(self.source.text(), self.separator).into());
    }

    /// The rows that begin below `line`.
    pub fn after_line(mut self, line: usize) -> Self {
        loop {
            let here = self.clone();
            if !self.next().is_some_and(|row| row.is_ok_and(|row| row.line <= line)) {
                return here;
            }
        }
    }

    /// Notes what has been passed over.
    pub fn report(&self, reading: &mut Reading) {
        reading.skip_several(self.comments, "comment", "comments");
        reading.skip_several(self.blanks, "blank row", "blank rows");
    }

    fn pass(&mut self, rest: &'a str) -> &'a str {
        let passed = &self.rest[..self.rest.len() - rest.len()];
        self.line += count_lines(passed);
        self.rest = rest;
        passed
    }
}

impl<'a> Iterator for Rows<'a> {
    type Item = Result<Row<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut follows_blank = false;
        let mut cells = Vec::with_capacity(self.width);
        while !self.rest.is_empty() {
            if let Some(comment) = comment(self.rest) {
                self.pass(&comment[comment.find('\n').map_or(comment.len(), |end| end + 1)..]);
                self.comments += 1;
                continue;
            }
            let line = self.line;
            let split = self.splitter.borrow_mut().split(self.rest, &mut cells);
            let text = match split {
                Ok(rest) => self.pass(rest),
                Err(error) => return Some(Err(self.source.locate(std::mem::take(&mut self.rest), error))),
            };
            // `""` is how pandas and Python write a gap in a table of one column.
            if cells.iter().any(|cell| !cell.is_empty()) || text.trim() == "\"\"" {
                self.width = cells.len();
                let Self { source, separator, .. } = *self;
                return Some(Ok(Row { source, text, cells, line, follows_blank, is_comment: false, separator }));
            }
            follows_blank = true;
            self.blanks += 1;
        }
        None
    }
}

impl<'a> Row<'a> {
    /// Empty past the end of the row.
    pub fn cell(&self, column: usize) -> &'a str {
        self.cells.get(column).copied().unwrap_or_else(|| &self.text[self.text.trim_end_matches('\n').len()..][..0])
    }

    /// As it is written, without the spaces around it.
    pub fn text(&self) -> &'a str {
        self.text.trim()
    }

    /// The cells, without the mark that NumPy may put straight before a header.
    pub fn names(&self) -> impl Iterator<Item = &'a str> {
        let first = self.cell(0).trim_start_matches(MARKS).trim_start();
        [first].into_iter().chain(self.cells[1..].iter().copied())
    }

    pub fn is_quoted(&self, column: usize) -> bool {
        let start = self.cell(column).as_ptr().addr() - self.text.as_ptr().addr();
        column < self.cells.len() && self.text[..start].ends_with('"')
    }

    pub fn holds_numbers(&self) -> bool {
        self.cells.iter().any(|cell| Kind::of(cell) == Kind::Number)
    }

    /// Whether this is a comment that any sentence would split as well as a header does.
    pub fn may_be_prose(&self) -> bool {
        self.is_comment && (self.separator == b' ' || self.cells.len() == 1)
    }

    /// Gives a header an empty name for the column of row names.
    pub fn add_corner(&mut self) {
        self.cells.insert(0, &self.text[..0]);
    }

    /// The comments above this row as rows, the nearest first: `numpy.savetxt` writes its header as one.
    ///
    /// Such a header is typed by hand, so it is split by whichever separator gives this row's width.
    pub fn comments_above(&self) -> impl Iterator<Item = Self> {
        let all = self.source.text();
        let lines = all[..self.text.as_ptr().addr() - all.as_ptr().addr()].lines().rev().zip((1..self.line).rev());
        lines.filter_map(move |(text, line)| {
            let text =
                comment(text).or_else(|| text.strip_prefix(MARKS))?.trim_start_matches(MARKS).trim_start_matches(' ');
            let split = |separator| {
                let mut cells = Vec::new();
                Splitter::new(text, separator).split(text, &mut cells).ok().filter(|_| !cells.is_empty())?;
                Some(Self { text, cells, line, follows_blank: false, is_comment: true, separator, source: self.source })
            };
            let splits = [b',', b';', b'\t', self.separator, b' '].into_iter().filter_map(split);
            splits.into_iter().find(|row| row.cells.len() == self.cells.len()).or_else(|| split(self.separator))
        })
    }

    /// The comment right above this row, if it has a name for each column.
    pub fn comment_header(&self) -> Option<Self> {
        let fits = |row: &Self| row.line + 1 == self.line && row.cells.len() == self.cells.len();
        self.comments_above().next().filter(|row| fits(row) && !row.holds_numbers())
    }

    /// The cells up to the last that is not empty.
    pub fn filled_width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    pub fn locate(&self, error: Error) -> Error {
        self.source.locate(self.text, error)
    }

    /// Places `error` at a cell, naming the column as `header` does or else by its number.
    pub fn locate_cell(&self, column: usize, header: Option<&Row>, error: Error) -> Error {
        let name = header.map(|header| header.cell(column)).filter(|name| !name.is_empty());
        self.source.locate_in_column(self.cell(column), name.map_or((column + 1).to_string(), quoted), error)
    }

    /// Refuses a row that ends before `least` cells or goes on after `most`.
    pub fn check_width(&self, least: usize, most: usize) -> Result<()> {
        let (found, expected, hint) = if self.cells.len() < least {
            (self.cells.len(), least, "give every row a value in every column; a gap is never read as 0")
        } else if self.filled_width() > most {
            (self.filled_width(), most, "check for a missing column name, or commas inside numbers")
        } else {
            return Ok(());
        };
        let cause = format!("the row ends at column {found}, but the table at column {expected}");
        Err(self.locate(Error::new(cause).with_hint(hint)))
    }

    /// Refuses a last row that sums the others.
    pub fn check_not_total(&self) -> Result<()> {
        let is_total = |cell: &str| {
            let words = ["total", "totals", "grand total", "sum"];
            words.iter().any(|word| word.eq_ignore_ascii_case(cell.trim_end_matches(':')))
        };
        // `All` is what pandas calls the margin of a pivot table.
        if self.cell(0) != "All" && !self.cells.iter().any(|cell| is_total(cell)) {
            return Ok(());
        }
        Err(self
            .locate(Error::new("the last row looks like totals").with_hint("remove it, or relabel it if it is data")))
    }
}
