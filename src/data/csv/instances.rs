//! A table as instances: one a row, under a header that names the entries of parameters.

use super::decimal::Decimal;
use super::rows::{Row, Rows};
use crate::data::names::{self, Names};
use crate::data::number::{Kind, is_digits};
use crate::data::source::Source;
use crate::data::table::{Field, Table};
use crate::error::{Error, Result};

/// Rows that may stand above the header.
const TITLE_ROWS: usize = 100;

/// What each column is for.
struct Plan<'a> {
    header: Row<'a>,
    /// For each field that is given, the column of each of its entries.
    given: Vec<(usize, Vec<usize>)>,
    left_out: Vec<&'a str>,
    /// Columns that are skipped only as long as they hold no numbers.
    doubtful: Vec<usize>,
}

pub fn read_instances(source: &Source, fields: &[Field], table: &mut Table) -> Result<()> {
    let names = Names::new(fields);
    let Some((header, mut body)) = find_header(source, &names)? else { return Err(no_header(source, fields)) };
    // Under a single name, a comma can only be a decimal mark.
    if header.cells.len() == 1 && body.separator == b',' && !body.is_declared {
        body.set_separator(b'\t');
    }
    let plan = Plan::new(header, &names, fields)?;
    let columns: Vec<usize> = plan.given.iter().flat_map(|(_, columns)| columns).copied().collect();
    let decimal = Decimal::detect(body.clone(), &columns);
    let least_width = columns.iter().max().map_or(0, |last| last + 1);

    let mut last = None;
    for row in body {
        let row = row?;
        row.check_width(least_width, plan.header.cells.len())?;
        plan.check_doubtful(&row, table.count == 0)?;
        table.add_instance().map_err(|error| row.locate(error))?;
        table.lines.push(row.line as u32);
        for (field, columns) in &plan.given {
            let entries = table.last_mut(*field).map_err(|error| row.locate(error))?;
            for (entry, &column) in entries.iter_mut().zip(columns) {
                *entry = decimal.read(&row, column, Some(&plan.header))?;
            }
        }
        last = Some(row);
    }
    last.filter(|_| table.count > 1).map_or(Ok(()), |row| row.check_not_total())
}

/// The row above the numbers that best names parameters, and the rows after it. A comment is the last resort.
fn find_header<'a>(source: &'a Source, names: &Names) -> Result<Option<(Row<'a>, Rows<'a>)>> {
    let start = Rows::new(source);
    for reads_comments in [false, true] {
        let mut rows = start.clone();
        rows.reads_comments = reads_comments;
        let (mut best, mut most) = (None, 0);
        for _ in 0..TITLE_ROWS {
            let Some(row) = rows.next().transpose()? else { break };
            if Kind::of(row.cell(0)) == Kind::Number || (best.is_some() && has_numbers(&row)) {
                break;
            }
            // A line such as `effort,3` above the table is a note, not a header.
            let is_note = row.filled_width() == 2 && has_numbers(&row);
            let matches = row.cells.iter().filter(|cell| names.find(cell).is_some()).count();
            if matches > most && !is_note {
                let mut body = rows.clone();
                body.reads_comments = false;
                (best, most) = (Some((row, body)), matches);
            }
        }
        if best.is_some() {
            return Ok(best);
        }
    }
    Ok(None)
}

fn has_numbers(row: &Row) -> bool {
    row.cells.iter().any(|cell| Kind::of(cell) == Kind::Number)
}

fn no_header(source: &Source, fields: &[Field]) -> Error {
    let all = names::left_out(fields, |_| false);
    let above = Rows::new(source).map_while(Result::ok).take(TITLE_ROWS).take_while(|row| !has_numbers(row));
    let misspelt = above.last().and_then(|row| {
        let is_near = |cell: &&str| !names::is_label(cell) && names::suggestion(cell, &all).is_some();
        let column = row.cells.iter().take(1000).position(is_near)?;
        Some(row.locate_cell(column, None, names::unknown(row.cell(column), &all)))
    });
    misspelt.unwrap_or_else(|| {
        let hint = format!("begin with a header, naming entries as `p`, `x[0]` or `A[0,1]`; {}", names::list(fields));
        source.error("no column names a parameter").with_hint(hint)
    })
}

impl<'a> Plan<'a> {
    fn new(header: Row<'a>, names: &Names, fields: &'a [Field]) -> Result<Self> {
        const ABSENT: usize = usize::MAX;
        let mut entries = vec![Vec::new(); fields.len()];
        let mut unknown = Vec::new();
        for (column, name) in header.cells.iter().enumerate() {
            let Some(reference) = names.find(name) else {
                unknown.push(column);
                continue;
            };
            let locate = |error| header.locate_cell(column, Some(&header), error);
            let position = reference.position(fields).map_err(locate)?;
            let columns = &mut entries[reference.field];
            columns.resize(fields[reference.field].shape.len(), ABSENT);
            let earlier = std::mem::replace(&mut columns[position], column);
            if earlier != ABSENT {
                let cause = format!("columns {} and {} give the same entry", earlier + 1, column + 1);
                return Err(locate(Error::new(cause).with_hint("remove or rename one of them")));
            }
        }

        for (field, columns) in fields.iter().zip(&entries) {
            let Some(position) = columns.iter().position(|&column| column == ABSENT) else { continue };
            let cause = format!("the column `{}` is missing", field.shape.entry_name(&field.name, position));
            let hint = format!("give {}, or none of them; check their spelling", names::columns_of(field));
            return Err(header.locate(Error::new(cause).with_hint(hint)));
        }

        let left_out = names::left_out(fields, |field| !entries[field].is_empty());
        let first_named = header.cells.iter().position(|name| !name.is_empty()).unwrap_or(0);
        unknown.retain(|&column| match header.cell(column) {
            "" if column > first_named => true,
            name => !left_out.is_empty() && !names::is_label(name),
        });
        let given = entries.into_iter().enumerate().filter(|(_, columns)| !columns.is_empty()).collect();
        Ok(Self { header, given, left_out, doubtful: unknown })
    }

    fn check_doubtful(&self, row: &Row, is_first: bool) -> Result<()> {
        for &column in self.doubtful.iter().take_while(|&&column| column < row.cells.len()) {
            let (name, cell) = (self.header.cell(column), row.cell(column));
            let is_suspect = match Kind::of(cell) {
                // pandas leaves its index unnamed.
                Kind::Number | Kind::Damaged => !(column == 0 && name.is_empty() && is_digits(cell)),
                Kind::Gap => is_first && names::suggestion(name, &self.left_out).is_some(),
                Kind::Label => false,
            };
            if is_suspect && name.is_empty() {
                let error = Error::new("this value is in a column without a name")
                    .with_hint("name the column or remove it, and check for commas inside numbers");
                return Err(row.locate_cell(column, None, error));
            } else if is_suspect {
                return Err(self.header.locate_cell(column, None, names::unknown(name, &self.left_out)));
            }
        }
        Ok(())
    }
}
