//! Finding where a table's values begin: below its titles and the rows of its header.

use super::first_row::{FirstRow, Verdict};
use super::rows::{Row, Rows};
use super::sheet::{Sheet, has_repeats};
use crate::data::columns::Count;
use crate::data::kind::{Figures, Kind};
use crate::data::layout::TableLayout;
use crate::data::names;
use crate::error::{Error, Result};

/// Rows that may stand above the values.
pub const TITLE_ROWS: usize = 1000;
/// Rows below the first that are looked at to judge it.
pub const SAMPLE: usize = 100;

/// The top of a file, cut where its numbers begin.
struct Top<'a> {
    above: Vec<Row<'a>>,
    first: Row<'a>,
    below: Vec<Row<'a>>,
    /// The last line that is known to hold no data.
    settled: usize,
}

/// Passes the titles and the header. `None` if no row holds a number.
pub fn find_sheet<'a>(rows: Rows<'a>, layout: &TableLayout) -> Result<Option<Sheet<'a>>> {
    let mut settled = line_with_names(&rows, layout.names()).unwrap_or(0);
    loop {
        let Some(top) = Top::read(rows.clone(), settled)? else { return Ok(None) };
        match top.judge_first(layout)? {
            Verdict::Header => settled = top.first.line,
            Verdict::Data => return top.into_sheet(rows, layout).map(Some),
        }
    }
}

/// The first line that holds each of `names`, unless there are none.
fn line_with_names(rows: &Rows, names: &[String]) -> Option<usize> {
    let holds = |row: &Row, name: &str| row.names().any(|cell| names::are_alike(cell, name));
    // A name such as `2023` may also be a value further down.
    let are_numbers = names.iter().all(|name| Kind::of(name) == Kind::Number);
    for row in rows.clone().map_while(Result::ok).take(if names.is_empty() { 0 } else { TITLE_ROWS }) {
        if names.iter().all(|name| holds(&row, name)) {
            return Some(row.line);
        } else if are_numbers && row.holds_numbers() {
            break;
        }
    }
    None
}

/// Whether a row that has no number stands for one that should: `NA,NA`, or `12 kg` above a single column.
fn is_spoilt(row: &Row, next: Option<&Row>) -> bool {
    let is_single = next.is_none_or(|next| next.filled_width() <= 1);
    match row.filled_width() {
        // A lone `""` is a gap among values, but a blank line among titles.
        0 => next.is_none_or(|next| Kind::of(next.cell(0)) != Kind::Label),
        1 => is_single && Kind::of(row.cell(0)) != Kind::Label,
        _ => row.cells.iter().any(|cell| !cell.is_empty() && Kind::of(cell) == Kind::Gap),
    }
}

/// Whether `header` names all columns but the first, and that one names the rows, as R writes a table.
pub fn lacks_corner(header: &Row, rows: &[Row]) -> bool {
    let Some(first) = rows.first() else { return false };
    let is_short =
        rows.iter().all(|row| row.cells.len() == header.cells.len() + 1 && row.filled_width() == row.cells.len());
    let are_names = Kind::of(first.cell(0)) != Kind::Number || (first.is_quoted(0) && !first.is_quoted(1));
    // Between commas, the extra cell may be the start of a number with a decimal comma.
    let are_numbers = header.cells.len() > 1
        && rows.len() > 1
        && first.separator != b','
        && Count::of(rows.iter().map(|row| row.cell(0))).counts();
    is_short && !first.follows_blank && (are_names || are_numbers)
}

/// Whether a row is empty but for names such as `Date` above the labels of `next`.
pub fn names_the_index(row: &Row, next: &Row) -> bool {
    let corner = row.cell(0);
    let is_unlike_labels = !corner.starts_with(char::is_numeric) && next.cell(0).starts_with(char::is_numeric);
    let is_title = names::heads_labels(corner);
    row.filled_width() < next.filled_width() && !row.holds_numbers() && (is_title || is_unlike_labels)
}

impl<'a> Top<'a> {
    fn read(rows: Rows<'a>, settled: usize) -> Result<Option<Self>> {
        let mut rows = rows.peekable();
        let mut above = Vec::new();
        while let Some(row) = rows.next().transpose()?.filter(|_| above.len() < TITLE_ROWS) {
            let next = rows.peek().and_then(|next| next.as_ref().ok());
            if row.line > settled && (row.holds_numbers() || is_spoilt(&row, next)) {
                let below = rows.map_while(Result::ok).take(SAMPLE).collect();
                return Ok(Some(Self { above, first: row, below, settled }));
            }
            above.push(row);
        }
        Ok(None)
    }

    /// The columns in which the first row has values. In a wider table, the first column may be an index.
    fn value_columns(&self) -> impl Iterator<Item = usize> {
        let width = self.first.filled_width().max(1);
        (usize::from(width > 1)..width).filter(|&column| Kind::of(self.first.cell(column)) != Kind::Label)
    }

    /// Whether a row has anything above the values. Titles and the names of the index have not.
    fn covers(&self, row: &Row) -> bool {
        let is_alone = self.value_columns().next().is_none();
        (is_alone && row.filled_width() > 1) || self.value_columns().any(|column| !row.cell(column).is_empty())
    }

    fn first_rows(&self) -> Vec<Row<'a>> {
        [&self.first].into_iter().chain(&self.below).cloned().collect()
    }

    /// Whether the first row with numbers is still part of the header.
    fn judge_first(&self, layout: &TableLayout) -> Result<Verdict> {
        let is_from_r = self.above.last().is_some_and(|row| lacks_corner(row, &self.first_rows()));
        let is_covered = self.above.iter().any(|row| self.covers(row));
        let comment = self.first.comment_header();
        match layout.header {
            Some(false) => return Ok(Verdict::Data),
            Some(true) if !is_covered && !is_from_r && comment.is_none() => return Ok(Verdict::Header),
            _ => {}
        }
        let Some(first) = FirstRow::new(&self.first, &self.below) else { return Ok(Verdict::Data) };
        let is_under_repeats = self.above.last().is_some_and(has_repeats) && names::heads_labels(self.first.cell(0));
        if self.has_index_names_below() || (is_under_repeats && first.are_years()) {
            return Ok(Verdict::Header);
        }
        let is_commented = comment.is_some_and(|row| layout.header.is_some() || !row.may_be_prose());
        let names_each =
            |row: &Row| !has_repeats(row) && self.value_columns().all(|column| !row.cell(column).is_empty());
        if is_from_r || is_commented || self.above.iter().any(names_each) { Ok(Verdict::Data) } else { first.judge() }
    }

    /// pandas writes the names of the index right below the last level of a header.
    fn has_index_names_below(&self) -> bool {
        let [names, next, ..] = &self.below[..] else { return false };
        let is_second_level = self.above.last().is_some_and(|row| self.covers(row));
        let is_labelled = !self.first.cell(0).starts_with(char::is_numeric);
        is_second_level && is_labelled && names::heads_labels(names.cell(0)) && names_the_index(names, next)
    }

    fn into_sheet(mut self, rows: Rows<'a>, layout: &TableLayout) -> Result<Sheet<'a>> {
        let mut above = std::mem::take(&mut self.above);
        if layout.header == Some(false) {
            above.truncate(above.iter().position(|row| self.covers(row)).unwrap_or(above.len()));
        } else if let Some(last) = above.last_mut()
            && lacks_corner(last, &self.first_rows())
        {
            last.add_corner();
        }
        // What lies between the header and the first number names the index, or is data that is all gaps.
        let end = above.iter().rposition(|row| self.covers(row)).map(|last| last + 1);
        let end = end.unwrap_or_else(|| above.iter().position(|row| self.is_dated_alike(row)).unwrap_or(above.len()));
        let between = above.split_off(end);
        let start = end - self.header_height(&above)?;
        let mut header = above.split_off(start);
        let is_layered = header.len() > 1 && header.iter().any(has_repeats);
        let index_names = between.into_iter().next().filter(|row| {
            let is_named = names_the_index(row, &self.first) || (is_layered && !self.is_dated_alike(row));
            is_named && (header.len() > 1 || names::is_label(row.cell(0)))
        });
        self.check_header(&header, layout)?;

        let last = index_names.iter().chain(header.last()).chain(above.last()).next().map_or(0, |row| row.line);
        let body = rows.after_line(last);
        let first = body.clone().next().unwrap_or(Ok(self.first))?;
        if header.is_empty() && layout.header != Some(false) {
            header.extend(first.comment_header());
        }
        if header.is_empty() && !layout.names().is_empty() {
            let error = Error::new("no header names the columns that `load` asks for");
            return Err(first.locate(error.with_hint("check their spelling, or give positions: `columns = [0, 2]`")));
        }
        if let Some(top) = header.first_mut().filter(|top| top.cell(0).len() > 1) {
            top.cells = top.names().collect();
        }
        Ok(Sheet { titles: above, header, index_names, first, body })
    }

    /// Whether a row has a date where the first row has one, and so is a row of the table.
    fn is_dated_alike(&self, row: &Row) -> bool {
        let is_dated = |row: &Row| row.cell(0).starts_with(char::is_numeric) && Kind::of(row.cell(0)) == Kind::Label;
        is_dated(row) && is_dated(&self.first) && row.cells.len() == self.first.cells.len()
    }

    /// How many of the last rows of `above` are the header.
    fn header_height(&self, above: &[Row]) -> Result<usize> {
        let Some(lowest) = above.last().filter(|row| self.covers(row)) else { return Ok(0) };
        let is_apart = self.first.follows_blank && lowest.line > self.settled;
        if let Err(error) = self.first.check_width(lowest.filled_width(), lowest.cells.len()) {
            let hint = format!("name every column in line {}, or begin it with `# ` if it is a title", lowest.line);
            return if is_apart { Ok(0) } else { Err(error.with_hint(hint)) };
        }
        if self.first.filled_width() <= 1 {
            return Ok(usize::from(!is_apart || lowest.filled_width() > 1));
        }
        let is_level = |pair: &&[Row]| {
            !pair[1].follows_blank && self.covers(&pair[0]) && pair[0].cells.len() == lowest.cells.len()
        };
        Ok(1 + above.windows(2).rev().take_while(is_level).count())
    }

    /// Refuses a row of the header that could as well be a row of spoilt values.
    fn check_header(&self, header: &[Row], layout: &TableLayout) -> Result<()> {
        let is_title = |cell: &str| cell.is_empty() || names::heads_labels(cell);
        let has_labels = self.first.filled_width() > 1 && Kind::of(self.first.cell(0)) != Kind::Number;
        let vouched = usize::from(layout.header == Some(true));
        for (level, row) in header.iter().enumerate().skip(vouched).filter(|(_, row)| row.line > self.settled) {
            let corner = row.cell(0);
            let cells = || row.cells[usize::from(has_labels)..].iter().copied().filter(|cell| !cell.is_empty());
            let is_term = |cell| Figures::of(cell).is_some_and(|figures| figures.are_a_term());
            let begin_as_numbers = cells().all(|cell| Kind::of(cell) != Kind::Label) && !cells().all(is_term);
            let has_own_label = level > 0
                && has_labels
                && is_title(header[level - 1].cell(0))
                && !header[..level].iter().any(has_repeats)
                && !names::is_unit(corner);
            if row.cells.len() == 1 && corner.split_whitespace().any(|word| Kind::of(word) == Kind::Number) {
                let error = Error::new("this could be the column's name, or its first value with a word beside it");
                let hint = "write a plain number; for a name, begin the line with `# ` or give `load` `header = true`";
                return Err(row.locate_cell(0, None, error.with_hint(hint)));
            }
            if (!is_title(corner) && (begin_as_numbers || has_own_label)) || (level > 0 && self.is_dated_alike(row)) {
                let error = Error::new("this row could belong to the header, or hold values that are not numbers");
                let hint = "write plain numbers; for a header, begin the line with `# ` or give `load` `header = true`";
                return Err(row.locate(error.with_hint(hint)));
            }
        }
        Ok(())
    }
}
