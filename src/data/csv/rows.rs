//! The rows of a table, without blank lines and comments.

use std::cell::RefCell;
use std::rc::Rc;

use super::cells::Splitter;
use super::separator;
use crate::data::source::{Source, count_lines, quoted};
use crate::error::{Error, Result};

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
    /// Whether to read comments as rows: `numpy.savetxt` writes its header as one.
    pub reads_comments: bool,
}

#[derive(Clone)]
pub struct Row<'a> {
    source: &'a Source,
    text: &'a str,
    /// Without quotes and surrounding spaces. There is at least one.
    pub cells: Vec<&'a str>,
    pub line: usize,
    pub follows_blank: bool,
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
        Self { source, rest, line, width: 0, splitter, separator, is_declared, reads_comments: false }
    }

    pub fn set_separator(&mut self, separator: u8) {
        (self.separator, self.splitter) = (separator, Rc::new(Splitter::new(self.source.text(), separator).into()));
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
                if !self.reads_comments {
                    self.pass(&comment[comment.find('\n').map_or(comment.len(), |end| end + 1)..]);
                    continue;
                }
                self.pass(comment);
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
                return Some(Ok(Row { source: self.source, text, cells, line, follows_blank }));
            }
            follows_blank = true;
        }
        None
    }
}

impl<'a> Row<'a> {
    /// Empty past the end of the row.
    pub fn cell(&self, column: usize) -> &'a str {
        self.cells.get(column).copied().unwrap_or_else(|| &self.text[self.text.trim_end_matches('\n').len()..][..0])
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
        if !self.cells.iter().any(|cell| is_total(cell)) {
            return Ok(());
        }
        Err(self
            .locate(Error::new("the last row looks like totals").with_hint("remove it, or relabel it if it is data")))
    }
}

/// What follows the mark, if `text` begins with a comment or a code fence. `#N/A` is neither.
pub fn comment(text: &str) -> Option<&str> {
    let text = text.trim_start_matches(' ');
    let hash = text.strip_prefix('#').filter(|rest| rest.is_empty() || rest.starts_with([' ', '\n']));
    hash.or_else(|| text.strip_prefix("//")).or_else(|| text.strip_prefix("```"))
}
