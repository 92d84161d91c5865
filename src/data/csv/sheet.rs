//! A table cut into its titles, its header and its body, and the names that the header gives each column.

use std::collections::HashSet;

use super::rows::{Row, Rows};
use crate::data::columns::{Column, Profile};
use crate::data::names;
use crate::data::reading::Reading;

pub struct Sheet<'a> {
    pub titles: Vec<Row<'a>>,
    /// From the top. A header in a comment is among them.
    pub header: Vec<Row<'a>>,
    /// Below a header of several rows, pandas gives the names of the index a row of their own.
    pub index_names: Option<Row<'a>>,
    /// The first row of `body`.
    pub first: Row<'a>,
    pub body: Rows<'a>,
}

impl<'a> Sheet<'a> {
    pub fn width(&self) -> usize {
        self.header.last().unwrap_or(&self.first).cells.len()
    }

    /// Gives each profile the names above it.
    pub fn columns(&self, profiles: Vec<Profile<'a>>) -> Vec<Column<'a>> {
        let is_trusted = self.header.iter().all(|row| !row.may_be_prose());
        let mut spanning = vec![""; self.header.len().saturating_sub(1)];
        let column = |(position, profile)| {
            let own = self.header.iter().map(|row| row.cell(position));
            let index_name = self.index_names.as_ref().map(|row| row.cell(position)).filter(|name| !name.is_empty());
            if let Some(name) = index_name {
                return Column {
                    levels: vec![name],
                    name: Some(if names::is_date(name) { name } else { "" }),
                    profile,
                };
            }
            // A spreadsheet writes a merged cell once, at its left end.
            spanning
                .iter_mut()
                .zip(own.clone())
                .filter(|(_, cell)| !cell.is_empty())
                .for_each(|(span, cell)| *span = cell);
            let levels = spanning.iter().copied().chain(own.clone().next_back()).collect();
            Column { levels, name: self.name(position).filter(|_| is_trusted), profile }
        };
        profiles.into_iter().enumerate().map(column).collect()
    }

    /// A row of units may leave a column out that the row above it names.
    fn name(&self, column: usize) -> Option<&'a str> {
        let lowest = self.header.last()?.cell(column);
        // Above an index without a name, pandas writes the names of the header's levels.
        let is_layered = self.header.len() > 1 && has_repeats(&self.header[0]);
        if column == 0 && is_layered && names::heads_labels(lowest) && !names::is_date(lowest) {
            return Some("");
        }
        let is_full = |row: &&Row| row.cells.iter().all(|cell| !cell.is_empty());
        let upper = self.header.iter().rev().filter(is_full).map(|row| row.cell(column)).next_back();
        Some(
            upper
                .filter(|&upper| lowest.is_empty() || names::is_date(upper) || names::is_index(upper))
                .unwrap_or(lowest),
        )
    }

    pub fn report(&self, reading: &mut Reading) {
        self.titles.iter().for_each(|title| reading.skip_line(title.line, "a title"));
    }
}

/// The upper level of a header repeats its names.
pub fn has_repeats(row: &Row) -> bool {
    let mut seen = HashSet::new();
    row.cells.iter().any(|cell| !cell.is_empty() && !seen.insert(cell))
}
