//! A table as one array: the numbers, without titles, header and label columns.

use super::decimal::CellReader;
use super::one_column::is_one_column;
use super::rows::Rows;
use super::sheet::Sheet;
use super::top::find_sheet;
use crate::data::columns::{Columns, NAME_THE_COLUMNS, Profile, no_numbers};
use crate::data::layout::TableLayout;
use crate::data::reading::Reading;
use crate::data::source::Source;
use crate::error::{Error, Result};
use crate::linalg::Array;

pub fn read_array(source: &Source, layout: &TableLayout, reading: &mut Reading) -> Result<Array> {
    let mut rows = Rows::new(source);
    if is_one_column(&rows, layout)? {
        rows.join_cells();
    }
    let sheet = find_sheet(rows, layout)?.ok_or_else(|| no_numbers().within(reading.name()))?;
    sheet.report(reading);
    let header = sheet.header.last();

    let (profiles, height) = survey(&sheet)?;
    let top = header.unwrap_or(&sheet.first);
    let locate = |column, error| top.locate_cell(column, header, error);
    let columns = Columns { all: sheet.columns(profiles), height, locate: &locate };
    let chosen = columns.choose(layout.columns.as_ref(), reading)?;
    let shape = columns.shape(&chosen)?;

    let least_width = chosen.iter().max().map_or(0, |last| last + 1);
    let mut reader = CellReader::new(sheet.body.clone(), &chosen, layout.mark());
    let mut values = Vec::with_capacity(shape.len());
    let mut body = sheet.body.clone();
    for row in body.by_ref() {
        let row = row?;
        row.check_width(least_width, usize::MAX)?;
        for &column in &chosen {
            let may_be_labels = layout.columns.is_none() && columns.all[column].profile.numbers == 0;
            let value = reader.read(&row, column, header);
            values.push(value.map_err(|error| if may_be_labels { offer_columns(error) } else { error })?);
        }
    }
    body.report(reading);
    reader.report(reading);
    Ok(Array::new(shape, values))
}

/// What each column holds, and the number of rows.
fn survey<'a>(sheet: &Sheet<'a>) -> Result<(Vec<Profile<'a>>, usize)> {
    let mut profiles = vec![Profile::default(); sheet.width()];
    let mut height = 0;
    let mut last = None;
    for row in sheet.body.clone() {
        let row = row?;
        row.check_width(0, profiles.len())?;
        profiles.iter_mut().zip(&row.cells).for_each(|(profile, cell)| profile.add(cell));
        height += 1;
        last = Some(row);
    }
    last.filter(|_| height > 1).map_or(Ok(()), |row| row.check_not_total())?;
    Ok((profiles, height))
}

fn offer_columns(error: Error) -> Error {
    let hint = format!("{}; to leave the column out, {NAME_THE_COLUMNS}", error.hint().unwrap_or_default());
    error.with_hint(hint)
}
