//! A table as one array: the numbers, without titles, header and label columns.

use super::decimal::Decimal;
use super::rows::{Row, Rows};
use crate::data::names;
use crate::data::number::{Kind, is_digits};
use crate::data::source::Source;
use crate::error::{Error, Result};
use crate::linalg::{Array, Shape};

struct Sheet<'a> {
    header: Option<Row<'a>>,
    /// The first row of `body`.
    first: Row<'a>,
    body: Rows<'a>,
}

/// What the columns hold.
struct Survey {
    height: usize,
    columns: Vec<Holds>,
    /// Whether the first column is of increasing whole numbers.
    counts_up: bool,
    /// Whether every row could be one number with a decimal comma.
    may_be_one_column: bool,
}

/// The greatest among a column's cells.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Holds {
    Nothing,
    Gaps,
    Labels,
    Numbers,
}

pub fn read_array(source: &Source) -> Result<Array> {
    let no_numbers =
        || source.error("the file holds no numbers").with_hint("write rows of plain numbers, like `1.5,2`");
    let (mut sheet, above) = Sheet::find(Rows::new(source))?.ok_or_else(no_numbers)?;
    if sheet.header.is_none() {
        sheet.take_numeric_header()?;
    }
    let survey = sheet.survey()?;
    if sheet.header.is_none() {
        sheet.check_unambiguous(&survey, above.as_ref())?;
    }
    let columns = sheet.number_columns(&survey)?;
    let shape = match (survey.height, columns.len()) {
        (_, 0) => return Err(no_numbers()),
        (1, n) | (n, 1) => Shape::Vector(n),
        (rows, cols) => Shape::Matrix(rows, cols),
    };
    shape.within_limit().map_err(|error| sheet.first.locate(error))?;

    let decimal = Decimal::detect(sheet.body.clone(), &columns);
    let mut values = Vec::new();
    for row in sheet.body {
        let row = row?;
        row.check_width(columns[columns.len() - 1] + 1, usize::MAX)?;
        for &column in &columns {
            values.push(decimal.read(&row, column, sheet.header.as_ref())?);
        }
    }
    Ok(Array::new(shape, values))
}

impl<'a> Sheet<'a> {
    /// Passes the titles and the header. Also returns the title that stands right above a table without a header.
    fn find(mut rows: Rows<'a>) -> Result<Option<(Self, Option<Row<'a>>)>> {
        let (mut header, mut above) = (None::<(Row, Rows)>, None);
        let (first, body) = loop {
            let body = rows.clone();
            let Some(row) = rows.next().transpose()? else { return Ok(None) };
            // A lone `""` is a gap among values, but a blank line among titles.
            let is_spacer = row.filled_width() == 0 && rows.clone().flatten().next().is_some_and(|row| !is_data(&row));
            if is_data(&row) && !is_spacer {
                break (row, body);
            }
            if row.filled_width() > 1 {
                header = Some((row.clone(), rows.clone()));
            }
            above = Some(row);
        };
        if let Some((header, body)) = header {
            // Rows between the header and the first number are data that is all gaps.
            let next = body.clone().next().unwrap_or_else(|| Ok(first.clone()))?;
            match next.check_width(header.filled_width(), header.cells.len()) {
                Ok(()) => return Ok(Some((Self { header: Some(header), first: next, body }, None))),
                Err(error) if !next.follows_blank && !first.follows_blank && next.line == first.line => {
                    let hint =
                        format!("name every column in line {}, or begin it with `# ` if it is a title", header.line);
                    return Err(error.with_hint(hint));
                }
                Err(_) => {}
            }
        }
        let above = above.filter(|_| !first.follows_blank);
        let header = above.clone().filter(|_| first.filled_width() <= 1);
        if let Some(header) = &header
            && header.cell(0).split_whitespace().any(|word| Kind::of(word) == Kind::Number)
        {
            let error = Error::new("this could be the column's name, or its first value with a word beside it")
                .with_hint("write a plain number, or begin the line with `# ` if it is a name");
            return Err(header.locate_cell(0, None, error));
        }
        Ok(Some((Self { header, first, body }, above)))
    }

    /// Takes a first row such as `,0,1` or `date,2023,2024` as the header, if the first column bears that out.
    fn take_numeric_header(&mut self) -> Result<()> {
        let mut body = self.body.clone();
        body.next();
        let Some(next) = body.clone().next().transpose()? else { return Ok(()) };
        let corner = self.first.cell(0);
        let is_header = match Kind::of(next.cell(0)) {
            Kind::Label if corner.is_empty() => true,
            Kind::Number if corner.is_empty() => {
                counts_from_zero(&self.first.cells[1..self.first.filled_width().max(1)])
            }
            _ => {
                names::is_index(corner)
                    || names::is_date(corner)
                    || ["name", "label"].contains(&&*corner.to_lowercase())
            }
        };
        if is_header {
            next.check_width(self.first.filled_width(), self.first.cells.len())?;
            self.header = Some(std::mem::replace(&mut self.first, next));
            self.body = body;
        }
        Ok(())
    }

    fn survey(&self) -> Result<Survey> {
        let width = self.header.as_ref().unwrap_or(&self.first).cells.len();
        let mut survey =
            Survey { height: 0, columns: vec![Holds::Nothing; width], counts_up: true, may_be_one_column: true };
        let (mut last, mut last_index) = (None, None);
        for row in self.body.clone() {
            let row = row?;
            row.check_width(0, width)?;
            for (holds, cell) in survey.columns.iter_mut().zip(&row.cells).filter(|(holds, _)| **holds < Holds::Numbers)
            {
                *holds = Holds::of(cell).max(*holds);
            }
            let index = row.cell(0).parse::<u64>().ok();
            survey.counts_up &= index > last_index;
            survey.may_be_one_column &=
                row.cells.len() == 2 && is_digits(row.cell(0).trim_start_matches('-')) && is_digits(row.cell(1));
            survey.height += 1;
            (last, last_index) = (Some(row), index);
        }
        last.filter(|_| survey.height > 1).map_or(Ok(()), |row| row.check_not_total())?;
        Ok(survey)
    }

    /// Refuses a table without a header that has two readings.
    fn check_unambiguous(&self, survey: &Survey, above: Option<&Row>) -> Result<()> {
        let cells = &self.first.cells[..self.first.filled_width()];
        // Two-by-two matrices that begin with `0,1` are too common to refuse.
        if survey.height > 1 && cells.len() > 1 && (survey.height, cells.len()) != (2, 2) && counts_from_zero(cells) {
            let error = Error::new("this row could be data, or the column numbers that pandas writes")
                .with_hint("remove it if it is a header; if it is data, write its first cell as 0.0");
            return Err(self.first.locate(error));
        }
        if above.is_some() && survey.may_be_one_column && self.body.separator == b',' && !self.body.is_declared {
            let error = Error::new("the commas could separate two columns, or be the decimal marks of one")
                .with_hint("add a first line `sep=,` for two columns, or `sep=;` for one");
            return Err(self.first.locate(error));
        }
        Ok(())
    }

    /// The columns to read. One that is doubtful is kept, so that reading it names the cell at fault.
    fn number_columns(&self, survey: &Survey) -> Result<Vec<usize>> {
        let name = |column| self.header.as_ref().map_or("", |header| header.cell(column));
        let holds_numbers = |holds: &Holds| *holds == Holds::Numbers;
        let start = survey.columns.iter().position(holds_numbers).unwrap_or(0);
        let end = survey.columns.iter().rposition(holds_numbers).unwrap_or(0);
        let is_skipped = |column: usize| match survey.columns[column] {
            Holds::Nothing => name(column).is_empty() && (column > end || (column < start && survey.height > 1)),
            Holds::Gaps => false,
            Holds::Labels => column < start || (self.header.is_some() && survey.height > 1),
            Holds::Numbers => start < end && names::is_date(name(column)),
        };
        let mut columns: Vec<_> = (0..survey.columns.len()).filter(|&column| !is_skipped(column)).collect();
        if let Some(header) = &self.header
            && start == 0
            && end > 0
            && (name(0).is_empty() || names::is_index(name(0)))
        {
            if !survey.counts_up {
                let error = Error::new("this column could be an index or data, for it does not count upwards")
                    .with_hint("remove it if it is an index; if it is data, give it a name such as `value`");
                return Err(header.locate_cell(0, Some(header), error));
            }
            columns.remove(0);
        }
        Ok(columns)
    }
}

impl Holds {
    fn of(cell: &str) -> Self {
        match Kind::of(cell) {
            _ if cell.is_empty() => Self::Nothing,
            Kind::Gap => Self::Gaps,
            Kind::Label => Self::Labels,
            Kind::Number | Kind::Damaged => Self::Numbers,
        }
    }
}

/// A row of several cells like `1y,2y` may be a header, but `12 kg` alone is a spoilt value.
fn is_data(row: &Row) -> bool {
    let is_alone = row.filled_width() <= 1;
    row.cells.iter().any(|cell| match Kind::of(cell) {
        Kind::Number => true,
        Kind::Gap => !cell.is_empty() || row.cells.len() == 1,
        Kind::Damaged => is_alone,
        Kind::Label => false,
    })
}

fn counts_from_zero(cells: &[&str]) -> bool {
    !cells.is_empty() && cells.iter().enumerate().all(|(index, cell)| is_digits(cell) && cell.parse() == Ok(index))
}
