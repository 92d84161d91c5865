//! JSON and JSON Lines.

mod document;
mod frame;
mod instances;
mod table;

pub use instances::read_instances;

use serde::Deserialize;

use super::kind::refusal;
use super::layout::TableLayout;
use super::number;
use super::reading::Reading;
use super::source::Source;
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::{Array, Shape};
use document::{Document, first, unquoted};

/// A bare array, or the numbers of a table.
pub fn read_array(source: &Source, layout: &TableLayout, reading: &mut Reading) -> Result<Array> {
    if table::is_table(source.text()) {
        return table::read(&Document::new(source), layout, reading);
    }
    layout.require_silent(&reading.name())?;
    read_lists(source)
}

/// A number, a list of numbers, or a list of equally long lists.
pub fn read_lists(source: &Source) -> Result<Array> {
    let mut nest = Nest::default();
    let text = source.text().trim_start();
    if nest.read_plain(text).is_none() {
        let document = Document::new(source);
        let mut values = document.values();
        let array =
            values.next().ok_or_else(|| source.error("the file holds no array").with_hint("write [1, 2]"))??;
        nest.read(&document, "", array)?;
        if let Some(next) = values.next() {
            let error = Error::new("text follows the array").with_hint("put all rows in one list");
            return Err(source.locate(first(next?), error));
        }
    }
    let shape = Shape::from_dims(&nest.dims).map_err(|error| source.locate(text, error))?;
    Ok(Array::new(shape, nest.values))
}

/// Nested lists as flat numbers.
#[derive(Default)]
struct Nest {
    values: Vec<f64>,
    /// The length of the first list at each depth.
    dims: Vec<usize>,
    indices: Vec<usize>,
}

impl Nest {
    /// Reads a vector or matrix of plain numbers in one pass, if the text is too short to hold too many.
    fn read_plain(&mut self, text: &str) -> Option<()> {
        let inside = text.strip_prefix('[').filter(|_| text.len() <= 2 * limits::ENTRIES)?;
        if inside.trim_start().starts_with('[') {
            let rows: Vec<Box<[f64]>> = serde_json::from_str(text).ok()?;
            let width = rows.first().map(|row| row.len()).filter(|&width| rows.iter().all(|row| row.len() == width))?;
            self.dims = vec![rows.len(), width];
            self.values = rows.concat();
        } else {
            let mut parser = serde_json::Deserializer::from_str(text);
            Vec::deserialize_in_place(&mut parser, &mut self.values).and_then(|()| parser.end()).ok()?;
            self.dims.clear();
            self.dims.push(self.values.len());
        }
        Some(())
    }

    fn read(&mut self, document: &Document, name: &str, value: &str) -> Result<()> {
        let depth = self.indices.len();
        if depth == 0 {
            self.values.clear();
            self.dims.clear();
        }
        let is_new_axis = depth == self.dims.len();
        let fits = if !value.starts_with('[') {
            let text = if value.starts_with('{') { first(value) } else { unquoted(value) };
            self.push(text).map_err(|error| document.source.locate(text, self.name_entry(name, error)))?;
            is_new_axis
        } else if is_new_axis && !self.values.is_empty() {
            false
        } else {
            self.dims.extend(is_new_axis.then_some(0));
            self.indices.push(0);
            document.for_each(value, |_, item| self.read(document, name, item).map(|()| self.indices[depth] += 1))?;
            let length = self.indices.remove(depth);
            if is_new_axis {
                self.dims[depth] = length;
            }
            self.dims[depth] == length
        };
        if fits {
            return Ok(());
        }
        let error = Error::new("this differs in length from the ones before").with_hint("make all rows equally long");
        Err(document.source.locate(first(value), self.name_entry(name, error)))
    }

    fn push(&mut self, text: &str) -> Result<()> {
        if self.values.len() == limits::ENTRIES {
            let cause = format!("the array is past the limit of {} entries", limits::ENTRIES);
            return Err(Error::new(cause).with_hint("a large sparse matrix can be loaded from a .mtx file"));
        }
        self.values.push(number::parse_alone(text).ok_or_else(|| refusal(text))?);
        Ok(())
    }

    fn name_entry(&self, name: &str, error: Error) -> Error {
        match (name, self.indices.as_slice()) {
            ("", []) => error,
            (name, []) => error.within(format_args!("`{name}`")),
            (name, indices) => error.within(format_args!("entry `{name}{indices:?}`")),
        }
    }
}
