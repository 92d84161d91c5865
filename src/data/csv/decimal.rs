//! Reading cells as numbers, with one decimal mark for the table and one notation for each column.

use super::rows::{Row, Rows};
use crate::data::kind::refusal;
use crate::data::number::{Mark, Notation, Number};
use crate::data::reading::Reading;
use crate::data::source::quoted;
use crate::error::{Error, Result};

/// Currencies of countries that write a decimal point, so that `$1,200` is no doubt.
const POINT_CURRENCIES: [&str; 3] = ["$", "US$", "£"];

pub struct CellReader {
    /// `None` if every cell can be read either way.
    mark: Option<Mark>,
    separator: u8,
    /// Of each column so far.
    notations: Vec<Option<Notation>>,
}

impl CellReader {
    /// Unless `mark` is given, looks through `columns` for a cell that only one can read, such as `0.125` or `1,5`.
    pub fn new(rows: Rows, columns: &[usize], mark: Option<Mark>) -> Self {
        let separator = rows.separator;
        let in_row = |row: Row| columns.iter().find_map(|&column| evidence(row.cell(column)));
        let mark = mark.or_else(|| rows.map_while(Result::ok).find_map(in_row));
        Self { mark, separator, notations: vec![None; columns.iter().max().map_or(0, |last| last + 1)] }
    }

    pub fn read(&mut self, row: &Row, column: usize, header: Option<&Row>) -> Result<f64> {
        let cell = row.cell(column);
        let mut read = || {
            let number = self.parse(cell)?;
            if self.separator == b',' && header.is_none() && number.notation == Notation::Plain {
                check_not_spaced(row, column)?;
            }
            self.check_notation(column, cell, number).map(|()| number.value)
        };
        read().map_err(|error| row.locate_cell(column, header, error))
    }

    pub fn report(&self, reading: &mut Reading) {
        if self.mark == Some(Mark::Comma) {
            reading.note("decimal commas");
        }
        for notation in self.notations.iter().flatten() {
            match notation {
                Notation::Plain => {}
                Notation::Percent => reading.note("5% is 0.05"),
                Notation::Money(currency) => reading.note(format!("amounts in {currency}")),
                Notation::Truth => reading.note("true is 1 and false is 0"),
            }
        }
    }

    fn parse(&self, cell: &str) -> Result<Number> {
        let number = Number::parse(cell, self.mark.unwrap_or(Mark::Point)).ok_or_else(|| refusal(cell))?;
        if self.mark.is_some() || !may_have_mark(cell) {
            return Ok(number);
        }
        // Between semicolons, and in a price, `1.234` is as likely to be above a thousand.
        let trusts_points = self.separator != b';' && !matches!(number.notation, Notation::Money(_));
        let value = number.value;
        match Number::parse(cell, Mark::Comma).map(|other| other.value) {
            Some(other) if other != value && (!trusts_points || other.abs() < value.abs()) => {
                Err(Error::new(format!("{} could be {value} or {other}", quoted(cell))).with_hint(
                    "remove the thousands separators, add a 0 after the decimals, or give `load` the `decimal` mark",
                ))
            }
            _ => Ok(number),
        }
    }

    /// Refuses `6` below `5%`, and euros below dollars. Accounts mark only some amounts, and 0 needs no mark.
    fn check_notation(&mut self, column: usize, cell: &str, Number { value, notation }: Number) -> Result<()> {
        let fits_any = notation == Notation::Plain && (value == 0.0 || value.is_infinite());
        match (self.notations[column], notation) {
            (Some(earlier), _) if earlier == notation => {}
            _ if fits_any => {}
            (None, _) | (Some(Notation::Plain), Notation::Money(_)) => self.notations[column] = Some(notation),
            (Some(Notation::Money(_)), Notation::Plain) => {}
            (Some(earlier), _) => {
                let cause = format!("{} stands below {}", quoted(cell), described(earlier));
                return Err(Error::new(cause).with_hint(
                    "write a column in one way throughout; if its first row is a name, give `load` `header = true`",
                ));
            }
        }
        Ok(())
    }
}

fn described(notation: Notation) -> String {
    match notation {
        Notation::Plain => "plain numbers".to_owned(),
        Notation::Percent => "percentages".to_owned(),
        Notation::Money(currency) => format!("amounts in {currency}"),
        Notation::Truth => "truth values".to_owned(),
    }
}

/// With no header to count the columns, `1,5 200,5` may be two numbers or three.
fn check_not_spaced(row: &Row, column: usize) -> Result<()> {
    if !row.cell(column).contains(' ') || row.is_quoted(column) {
        return Ok(());
    }
    Err(Error::new("this space could group thousands or separate columns")
        .with_hint("add a header, or a first line that gives the separator, such as `sep=;`"))
}

fn evidence(cell: &str) -> Option<Mark> {
    if !may_have_mark(cell) {
        return None;
    }
    match (Number::parse(cell, Mark::Point), Number::parse(cell, Mark::Comma)) {
        (Some(_), None) => Some(Mark::Point),
        (None, Some(_)) => Some(Mark::Comma),
        (Some(Number { notation: Notation::Money(currency), .. }), _) if cell.contains(',') => {
            POINT_CURRENCIES.contains(&currency).then_some(Mark::Point)
        }
        _ => None,
    }
}

fn may_have_mark(cell: &str) -> bool {
    cell.bytes().any(|byte| matches!(byte, b'.' | b',' | 0x80..))
}
