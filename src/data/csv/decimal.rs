//! Which decimal mark a table uses.

use super::rows::{Row, Rows};
use crate::data::number::{self, Mark};
use crate::data::source::quoted;
use crate::error::{Error, Result};

pub struct Decimal {
    /// `None` if every cell can be read either way.
    mark: Option<Mark>,
    /// Semicolons suggest a locale in which `1.234` is above a thousand.
    trusts_points: bool,
}

impl Decimal {
    /// Looks through `columns` for a cell that only one mark can read, such as `0.125` or `1,5`.
    pub fn detect(rows: Rows, columns: &[usize]) -> Self {
        let evidence = |cell: &str| match (number::parse(cell, Mark::Point), number::parse(cell, Mark::Comma)) {
            (Some(_), None) => Some(Mark::Point),
            (None, Some(_)) => Some(Mark::Comma),
            _ => None,
        };
        let trusts_points = rows.separator != b';';
        let mark = rows.map_while(Result::ok).find_map(|row| {
            columns.iter().map(|&column| row.cell(column)).filter(|cell| may_have_mark(cell)).find_map(evidence)
        });
        Self { mark, trusts_points }
    }

    pub fn read(&self, row: &Row, column: usize, header: Option<&Row>) -> Result<f64> {
        self.parse(row.cell(column)).map_err(|error| row.locate_cell(column, header, error))
    }

    fn parse(&self, cell: &str) -> Result<f64> {
        let value = number::parse(cell, self.mark.unwrap_or(Mark::Point)).ok_or_else(|| number::refusal(cell))?;
        if self.mark.is_some() || !may_have_mark(cell) {
            return Ok(value);
        }
        match number::parse(cell, Mark::Comma) {
            Some(other) if other != value && (!self.trusts_points || other.abs() < value.abs()) => {
                Err(Error::new(format!("{} could be {value} or {other}", quoted(cell)))
                    .with_hint("remove the thousands separators, or if this is the decimal mark, add a 0 at the end"))
            }
            _ => Ok(value),
        }
    }
}

fn may_have_mark(cell: &str) -> bool {
    cell.bytes().any(|byte| matches!(byte, b'.' | b',' | 0x80..))
}
