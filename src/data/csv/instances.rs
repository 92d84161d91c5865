//! A table as instances: one a row, under a header that names the entries of parameters.

use super::decimal::CellReader;
use super::rows::{Row, Rows};
use super::top::{SAMPLE, TITLE_ROWS, lacks_corner, names_the_index};
use crate::data::kind::Kind;
use crate::data::names::{self, Names};
use crate::data::number::is_digits;
use crate::data::reading::Reading;
use crate::data::source::{Source, quoted};
use crate::data::table::{Field, Table};
use crate::error::{Error, Result};

/// What each column is for.
struct Plan<'a> {
    header: Row<'a>,
    /// For each field that is given, the column of each of its entries.
    given: Vec<(usize, Vec<usize>)>,
    left_out: Vec<&'a str>,
    /// The columns that name no parameter.
    unknown: Vec<usize>,
    /// Those that are skipped only as long as they hold no values, with the kinds of cell that count as values.
    doubtful: Vec<(usize, Vec<Kind>)>,
}

pub fn read_instances(source: &Source, fields: &[Field], table: &mut Table) -> Result<()> {
    let names = Names::new(fields);
    let rows = Rows::new(source);
    let mut header = find_header(&rows, &names)?.ok_or_else(|| no_header(source, fields))?;
    let mut body = rows.clone().after_line(header.line);
    if lacks_corner(&header, &body.clone().map_while(Result::ok).take(SAMPLE).collect::<Vec<_>>()) {
        header.add_corner();
    } else if header.cells.len() == 1 && b", ".contains(&body.separator) && !body.is_declared {
        // Under a single name, a comma or a space can only be part of a number.
        body.join_cells();
    }
    let plan = Plan::new(header, &names, fields)?;
    for title in rows.map_while(Result::ok).take_while(|row| row.line < plan.header.line) {
        plan.check_title(&title, &names, fields)?;
        table.reading.skip_line(title.line, "a title");
    }
    let columns: Vec<usize> = plan.given.iter().flat_map(|(_, columns)| columns).copied().collect();
    while let Some(line) = subheading(&body, &columns) {
        table.reading.skip_line(line, "more of the header");
        body = body.after_line(line);
    }
    let mut reader = CellReader::new(body.clone(), &columns, None);
    let least_width = columns.iter().max().map_or(0, |last| last + 1);

    let mut last = None;
    for row in body.by_ref() {
        let row = row?;
        row.check_width(least_width, plan.header.cells.len())?;
        plan.check_doubtful(&row)?;
        table.add_instance().map_err(|error| row.locate(error))?;
        table.lines.push(row.line as u32);
        for (field, columns) in &plan.given {
            let entries = table.last_mut(*field).map_err(|error| row.locate(error))?;
            for (entry, &column) in entries.iter_mut().zip(columns) {
                *entry = reader.read(&row, column, Some(&plan.header))?;
            }
        }
        last = Some(row);
    }
    plan.report(&mut table.reading);
    body.report(&mut table.reading);
    reader.report(&mut table.reading);
    last.filter(|_| table.count > 1).map_or(Ok(()), |row| row.check_not_total())
}

/// The row above the numbers that best names parameters. A comment is the last resort.
fn find_header<'a>(rows: &Rows<'a>, names: &Names) -> Result<Option<Row<'a>>> {
    let matches = |row: &Row| row.names().filter(|name| names.find(name).is_some()).count();
    let mut best: Option<Row> = None;
    let mut first_numbers = None;
    for row in rows.clone().take(TITLE_ROWS) {
        let row = row?;
        let ends_search = Kind::of(row.cell(0)) == Kind::Number || (best.is_some() && row.holds_numbers());
        if row.holds_numbers() && (first_numbers.is_none() || ends_search) {
            first_numbers = Some(row.clone());
        }
        if ends_search {
            break;
        }
        // Between spaces, the mark of a comment would count as a column.
        let is_comment = row.separator == b' ' && !row.cell(0).is_empty() && row.names().next() == Some("");
        if !is_comment && matches(&row) > best.as_ref().map_or(0, matches) && !is_note(&row) {
            best = Some(row);
        }
    }
    let in_comment = || first_numbers?.comments_above().filter(|row| matches(row) > 0).max_by_key(matches);
    Ok(best.or_else(in_comment))
}

/// A line such as `effort,3` above the table is no header.
fn is_note(row: &Row) -> bool {
    row.filled_width() == 2 && row.holds_numbers()
}

/// The line of the first row of `body`, if it gives units, a second level of names, or the name of the index.
fn subheading(body: &Rows, columns: &[usize]) -> Option<usize> {
    let mut rows = body.clone().map_while(Result::ok);
    let row = rows.next().filter(|row| !row.holds_numbers())?;
    let next = rows.next()?;
    let cells = || columns.iter().map(|&column| row.cell(column));
    let corner = row.cell(0);
    let is_titled = !columns.contains(&0) && (names::heads_labels(corner) || names::is_unit(corner));
    let are_names = is_titled && cells().all(|cell| Kind::of(cell) == Kind::Label);
    let are_units = cells().all(|cell| names::is_unit(cell) && Kind::of(cell) == Kind::Label);
    (are_names || are_units || (is_titled && cells().all(str::is_empty) && names_the_index(&row, &next)))
        .then_some(row.line)
}

fn no_header(source: &Source, fields: &[Field]) -> Error {
    let all = names::left_out(fields, |_| false);
    let above = Rows::new(source).map_while(Result::ok).take(TITLE_ROWS).take_while(|row| !row.holds_numbers());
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
    fn new(mut header: Row<'a>, names: &Names, fields: &'a [Field]) -> Result<Self> {
        unmark(&mut header, names, fields)?;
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
        let suspect_kinds = |column: usize| -> Vec<Kind> {
            let is_suspect = |&kind: &Kind| match header.cell(column) {
                "" => kind < Kind::Gap && (column > first_named || !left_out.is_empty()),
                name => names::may_be_meant(name, kind, &left_out),
            };
            [Kind::Number, Kind::Damaged, Kind::Gap, Kind::Label].into_iter().filter(is_suspect).collect()
        };
        let doubtful = unknown.iter().map(|&column| (column, suspect_kinds(column)));
        let doubtful = doubtful.filter(|(_, kinds)| !kinds.is_empty()).collect();
        let given = entries.into_iter().enumerate().filter(|(_, columns)| !columns.is_empty()).collect();
        Ok(Self { header, given, left_out, unknown, doubtful })
    }

    /// Refuses a note above the table that gives a parameter which the table leaves out.
    fn check_title(&self, title: &Row, names: &Names, fields: &[Field]) -> Result<()> {
        let named =
            names.find(title.cell(0).trim_end_matches([':', '='])).map(|reference| &fields[reference.field].name);
        match named.filter(|name| title.holds_numbers() && self.left_out.contains(&name.as_str())) {
            Some(name) => Err(title.locate(
                Error::new(format!("`{name}` is given above the header, where it would not be read"))
                    .with_hint("give it a column, or begin the line with `# ` and use --set"),
            )),
            None => Ok(()),
        }
    }

    fn check_doubtful(&self, row: &Row) -> Result<()> {
        for (column, suspects) in &self.doubtful {
            let name = self.header.cell(*column);
            let cell = row.cell(*column);
            // pandas and R leave the columns of their index unnamed.
            let is_index = || self.header.cells[..=*column].iter().all(|name| name.is_empty());
            let kind = Kind::of(cell);
            if !suspects.contains(&kind) || (is_index() && (is_digits(cell) || kind == Kind::Damaged)) {
                continue;
            }
            if name.is_empty() {
                let error = Error::new("this value is in a column without a name")
                    .with_hint("name the column or remove it, and check for commas inside numbers");
                return Err(row.locate_cell(*column, None, error));
            }
            if kind == Kind::Damaged && names::is_identifier(name) && !suspects.contains(&Kind::Label) {
                continue;
            }
            return Err(self.header.locate_cell(*column, None, names::unknown(name, &self.left_out)));
        }
        Ok(())
    }

    fn report(&self, reading: &mut Reading) {
        self.unknown.iter().for_each(|&column| reading.skip_column(column, self.header.cell(column), "no parameter"));
    }
}

/// Takes the `#` off the first name if it marks the whole line, as NumPy's does, and not one column to skip.
fn unmark(header: &mut Row, names: &Names, fields: &[Field]) -> Result<()> {
    let Some(bare) = header.names().next().filter(|bare| !bare.is_empty() && *bare != header.cell(0)) else {
        return Ok(());
    };
    let others = &header.cells[1..];
    let is_given = |field| others.iter().any(|name| names.find(name).is_some_and(|own| own.field == field));
    let is_wanted = match names.find(bare) {
        Some(_) => !others.iter().any(|name| names::are_alike(name, bare)),
        None => names::may_be_meant(bare, Kind::Label, &names::left_out(fields, is_given)),
    };
    if is_wanted && others.iter().any(|name| name.starts_with('#')) {
        let cause = format!("the # could mark the whole header, or {} as a column to skip", quoted(bare));
        let error = Error::new(cause).with_hint("remove the # to read the column, or rename it to skip it");
        return Err(header.locate_cell(0, None, error));
    }
    if is_wanted {
        header.cells[0] = bare;
    }
    Ok(())
}
