//! A table in JSON, laid out in any of the ways that pandas' `to_json` and R's jsonlite know.

use std::collections::HashMap;

use super::document::{Document, decode, first};
use crate::data::source::quoted;
use crate::error::{Error, Result};

/// Keys and values are slices of the source.
pub type Members<'a> = Vec<(&'a str, &'a str)>;

pub struct Frame<'a> {
    /// As written, with their quotes.
    pub names: Vec<&'a str>,
    /// Each has a value for each name.
    pub rows: Vec<Vec<&'a str>>,
}

/// What the outer keys of an object of objects stand for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outer {
    Columns,
    Rows,
}

/// The members of an object, or the items of a list with empty keys.
pub fn members<'a>(document: &Document<'a>, parent: &str) -> Result<Members<'a>> {
    let mut members = Vec::new();
    document.for_each(parent, |key, value| {
        members.push((key, value));
        Ok(())
    })?;
    Ok(members)
}

fn items<'a>(document: &Document<'a>, list: &str) -> Result<Vec<&'a str>> {
    Ok(members(document, list)?.into_iter().map(|(_, item)| item).collect())
}

pub fn all_begin_with(members: &Members, bracket: char) -> bool {
    !members.is_empty() && members.iter().all(|(_, value)| value.starts_with(bracket))
}

impl<'a> Frame<'a> {
    /// From objects that all have the same keys, in any order.
    pub fn of_records(document: &Document<'a>, records: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        let mut frame = Self { names: Vec::new(), rows: Vec::new() };
        let mut positions = HashMap::new();
        for record in records {
            let refuse = |place: &str, cause: String| {
                let error = Error::new(cause).with_hint("give every object the same keys, each once");
                document.source.locate(place, error)
            };
            if !record.starts_with('{') {
                return Err(refuse(first(record), "this is no object, as the ones before are".to_owned()));
            }
            let members = members(document, record)?;
            if frame.rows.is_empty() {
                frame.names = members.iter().map(|&(key, _)| key).collect();
                positions = frame.names.iter().enumerate().map(|(position, key)| (decode(key), position)).collect();
            }
            let mut row = vec![""; frame.names.len()];
            for (key, value) in members {
                let name = decode(key);
                match positions.get(&name) {
                    Some(&position) if row[position].is_empty() => row[position] = value,
                    Some(_) => return Err(refuse(key, format!("{} is given twice", quoted(&name)))),
                    None => return Err(refuse(key, format!("the first object has no {}", quoted(&name)))),
                }
            }
            if let Some(absent) = row.iter().position(|value| value.is_empty()) {
                let cause = format!("this object has no {}", quoted(&decode(frame.names[absent])));
                return Err(refuse(first(record), cause));
            }
            frame.rows.push(row);
        }
        Ok(frame)
    }

    /// From an object of objects.
    pub fn of_objects(document: &Document<'a>, objects: &Members<'a>, outer: Outer) -> Result<Self> {
        let inner = Self::of_records(document, objects.iter().map(|&(_, object)| object))?;
        Ok(match outer {
            Outer::Rows => inner.in_counting_order(objects.iter().map(|&(key, _)| key).collect()),
            Outer::Columns => Self::of_columns(objects, &inner.rows).in_counting_order(inner.names),
        })
    }

    /// Rows keep the file's order, unless a writer has sorted their numbers as texts: 0, 1, 10, 2.
    fn in_counting_order(mut self, keys: Vec<&str>) -> Self {
        let numbers: Option<Vec<u64>> = keys.iter().map(|key| decode(key).parse().ok()).collect();
        if let Some(numbers) = numbers.filter(|_| keys.is_sorted()) {
            let mut numbered: Vec<_> = numbers.into_iter().zip(self.rows).collect();
            numbered.sort_by_key(|&(number, _)| number);
            self.rows = numbered.into_iter().map(|(_, row)| row).collect();
        }
        self
    }

    /// From an object with a list for each column.
    pub fn of_lists(document: &Document<'a>, lists: &Members<'a>) -> Result<Self> {
        let columns = lists.iter().map(|(_, list)| items(document, list)).collect::<Result<Vec<_>>>()?;
        if let Some(odd) = columns.iter().position(|column| column.len() != columns[0].len()) {
            let cause =
                format!("this column has {} values, but the first has {}", columns[odd].len(), columns[0].len());
            return Err(document.source.locate(lists[odd].0, Error::new(cause).with_hint("make all equally long")));
        }
        Ok(Self::of_columns(lists, &columns))
    }

    fn of_columns(named: &Members<'a>, columns: &[Vec<&'a str>]) -> Self {
        let height = columns.first().map_or(0, Vec::len);
        let row = |row| columns.iter().map(|column: &Vec<&'a str>| column[row]).collect();
        Self { names: named.iter().map(|&(key, _)| key).collect(), rows: (0..height).map(row).collect() }
    }

    /// From pandas' `split` and `table` layouts, which keep the rows under `data`. Their index is left out.
    pub fn of_envelope(document: &Document<'a>, parts: &Members<'a>) -> Result<Option<Self>> {
        let part = |name: &str, bracket: char| {
            parts.iter().find(|(key, value)| decode(key) == name && value.starts_with(bracket)).map(|part| part.1)
        };
        let is_known = |&(key, _): &(&str, &str)| ["columns", "index", "data", "schema"].contains(&&*decode(key));
        let Some(data) = part("data", '[').filter(|_| parts.iter().all(is_known)) else { return Ok(None) };
        if let Some(schema) = part("schema", '{') {
            let mut frame = Self::of_records(document, items(document, data)?)?;
            let is_key = |(key, value): &(&str, &str)| decode(key) == "primaryKey" && value.starts_with('[');
            let index = members(document, schema)?.into_iter().find(is_key);
            for name in index.map_or(Ok(Vec::new()), |(_, names)| items(document, names))? {
                frame.remove(name);
            }
            return Ok(Some(frame));
        }
        let Some(names) = part("columns", '[') else { return Ok(None) };
        let names = items(document, names)?;
        let row = |row: &'a str| {
            let values = if row.starts_with('[') { items(document, row)? } else { Vec::new() };
            let error =
                || Error::new(format!("this is no list of {} values", names.len())).with_hint("give one a column");
            if values.len() == names.len() { Ok(values) } else { Err(document.source.locate(first(row), error())) }
        };
        let rows = items(document, data)?.into_iter().map(row).collect::<Result<_>>()?;
        Ok(Some(Self { names, rows }))
    }

    fn remove(&mut self, name: &str) {
        let Some(column) = self.names.iter().position(|own| decode(own) == decode(name)) else { return };
        self.names.remove(column);
        for row in &mut self.rows {
            row.remove(column);
        }
    }
}
