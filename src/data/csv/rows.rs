//! Splitting text into rows of cells. A cell is a slice of the source, so an error can point at it.

use super::separator;
use crate::data::source::{Source, count_lines, quoted};
use crate::error::{Error, Result};
use crate::limits;

/// The rows that hold something. Cloning it keeps a place to read from again.
#[derive(Clone)]
pub struct Rows<'a> {
    source: &'a Source,
    rest: &'a str,
    line: usize,
    width: usize,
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
        Self { source, rest, line, width: 0, separator, is_declared, reads_comments: false }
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
            let text = match split(self.rest, self.separator, &mut cells) {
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

/// Puts the first row of `text` in `cells` and returns the text after it.
pub fn split<'a>(mut text: &'a str, separator: u8, cells: &mut Vec<&'a str>) -> Result<&'a str> {
    let is_padding = |c| c == ' ' || (c == '\t' && separator != b'\t');
    cells.clear();
    while cells.len() < limits::ENTRIES {
        text = text.trim_start_matches(is_padding);
        let mut end = cell_end(text, separator);
        let mut cell = &text[..end];
        if let Some(inside) = text.strip_prefix('"') {
            let close = closing_quote(inside)
                .ok_or_else(|| Error::new("a quote is never closed").with_hint("close it, or remove it"))?;
            let after = &inside[close + 1..];
            let tail = &after[..cell_end(after, separator)];
            if tail.trim().is_empty() {
                (cell, end) = (&inside[..close], close + 2 + tail.len());
            }
        }
        cells.push(cell.trim());
        match text.as_bytes().get(end) {
            None => return Ok(&text[end..]),
            Some(b'\n') => return Ok(&text[end + 1..]),
            Some(_) => text = &text[end + 1..],
        }
    }
    Err(Error::new(format!("the row is past the limit of {} cells", limits::ENTRIES)).with_hint("check the line ends"))
}

fn cell_end(text: &str, separator: u8) -> usize {
    let bytes = text.as_bytes();
    let mut end = 0;
    while let Some(&byte) = bytes.get(end) {
        if byte == separator || byte == b'\n' || (byte == b'\t' && separator == b' ') {
            break;
        }
        end += 1;
        // The comma of `A[0,1]` does not end a cell.
        if byte == b'[' {
            let indices = bytes[end..].iter().take_while(|byte| matches!(byte, b'0'..=b'9' | b',' | b' ')).count();
            if bytes.get(end + indices) == Some(&b']') {
                end += indices;
            }
        }
    }
    end
}

/// A doubled quote stands for itself.
fn closing_quote(text: &str) -> Option<usize> {
    let mut from = 0;
    loop {
        let quote = from + text[from..].find('"')?;
        if !text[quote + 1..].starts_with('"') {
            return Some(quote);
        }
        from = quote + 2;
    }
}
