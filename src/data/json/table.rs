//! A table in JSON as one array.

use std::borrow::Cow;

use super::document::{Document, decode, first, unquoted};
use super::frame::{Frame, Members, Outer, all_begin_with, members};
use crate::data::columns::{Column, Columns, Profile};
use crate::data::kind::{is_year, refusal};
use crate::data::layout::TableLayout;
use crate::data::names::are_alike;
use crate::data::number::{is_digits, parse_alone};
use crate::data::reading::Reading;
use crate::data::source::quoted;
use crate::error::{Error, Result};
use crate::linalg::Array;

/// Whether the text begins with an object, or with a list of them.
pub fn is_table(text: &str) -> bool {
    let lines = text.lines().map(str::trim_start).filter(|line| !line.starts_with("//") && !line.starts_with("```"));
    let mut marks = lines.flat_map(str::chars).filter(|c| !c.is_whitespace());
    matches!([marks.next(), marks.next()], [Some('{'), _] | [Some('['), Some('{')])
}

pub fn read(document: &Document, layout: &TableLayout, reading: &mut Reading) -> Result<Array> {
    if layout.header == Some(false) || layout.decimal == Some(',') {
        let error = document.source.error("JSON always names its columns, and has no decimal commas");
        return Err(error.with_hint("leave out `header` and `decimal`"));
    }
    let frame = frame(document, layout, reading)?;
    let names: Vec<Cow<str>> = frame.names.iter().map(|name| decode(name)).collect();
    let mut profiles = vec![Profile::default(); names.len()];
    for row in &frame.rows {
        profiles.iter_mut().zip(row).for_each(|(profile, value)| profile.add(unquoted(value)));
    }
    let locate = |column: usize, error| {
        document.source.locate(frame.names.get(column).copied().unwrap_or(first(document.source.text())), error)
    };
    let all =
        names.iter().zip(profiles).map(|(name, profile)| Column { levels: vec![name], name: Some(name), profile });
    let columns = Columns { all: all.collect(), height: frame.rows.len(), locate: &locate };
    let chosen = columns.choose(layout.columns.as_ref(), reading)?;
    let shape = columns.shape(&chosen)?;

    let number = |value: &str, column: usize| {
        let text = unquoted(value);
        parse_alone(text).ok_or_else(|| document.source.locate_in_column(text, quoted(&names[column]), refusal(text)))
    };
    let values = frame.rows.iter().flat_map(|row| chosen.iter().map(|&column| number(row[column], column)));
    Ok(Array::new(shape, values.collect::<Result<_>>()?))
}

fn frame<'a>(document: &Document<'a>, layout: &TableLayout, reading: &mut Reading) -> Result<Frame<'a>> {
    let values = document.values().collect::<Result<Vec<_>>>()?;
    let [only] = values[..] else { return Frame::of_records(document, values) };
    let parts = members(document, only)?;
    if only.starts_with('[') {
        return Frame::of_records(document, parts.into_iter().map(|(_, record)| record));
    }
    if let Some(frame) = Frame::of_envelope(document, &parts)? {
        return Ok(frame);
    }
    if all_begin_with(&parts, '[') {
        reading.note("each list is a column");
        return Frame::of_lists(document, &parts);
    }
    if all_begin_with(&parts, '{') {
        let outer = outer_keys(&parts, &members(document, parts[0].1)?, layout);
        reading.note(if outer == Outer::Rows { "each inner object is a row" } else { "each inner object is a column" });
        return Frame::of_objects(document, &parts, outer);
    }
    match parts.iter().find(|(_, value)| value.starts_with(['[', '{'])) {
        None => Frame::of_records(document, [only]),
        Some((key, _)) => Err(document.source.locate(
            key,
            Error::new("this object is no table, for its members are of different kinds")
                .with_hint("save one array, a list of rows, or one list or object for each column"),
        )),
    }
}

/// Columns, as pandas writes by default, unless the outer keys alone number or date something, or `layout` names inner ones.
fn outer_keys(outer: &Members, inner: &Members, layout: &TableLayout) -> Outer {
    let has = |members: &Members, name: &str| members.iter().any(|(key, _)| are_alike(&decode(key), name));
    let is_index = |members: &Members| members.iter().all(|(key, _)| is_row_key(&decode(key)));
    let are_rows = match layout.names().first() {
        Some(name) if has(outer, name) || has(inner, name) => !has(outer, name),
        _ => is_index(outer) && !is_index(inner),
    };
    if are_rows { Outer::Rows } else { Outer::Columns }
}

/// A row's number or its date. Years head columns as often as rows.
fn is_row_key(key: &str) -> bool {
    let year = key.get(..4).filter(|year| is_year(year));
    if is_digits(key) { !is_year(key) } else { year.is_some() }
}
