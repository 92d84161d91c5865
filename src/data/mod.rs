//! Files in and out: constants, instances and results.
//!
//! A reader gives what the clean file would give, or an error that names the place and the cause.

mod columns;
mod csv;
mod format;
mod input;
mod json;
mod kind;
mod layout;
mod matpower;
mod matrix_market;
mod names;
mod number;
mod numpy;
mod reading;
mod source;
mod table;
mod write;

#[cfg(test)]
mod tests;

use std::path::Path;

pub use input::{read_bytes, read_text};
pub use layout::TableLayout;
pub use reading::Reading;
pub use table::{Field, Table};
pub use write::{Cell, Content, Writer, check_writable, write_atomically, write_json_line};

use crate::error::{Error, Result};
use crate::linalg::{Array, Value};
use format::Format;
use source::{Source, quoted};

/// Reads one array: CSV, JSON, `.npy`, `.npz`, Matrix Market, or a table of a MATPOWER case.
pub fn load(path: &Path, layout: &TableLayout) -> Result<(Value, Reading)> {
    layout.check()?;
    let mut reading = Reading::of(path);
    let value = match matpower::split(path) {
        Some((file, table)) => {
            layout.require_silent(&reading.name())?;
            let source = Source::new(&file.display().to_string(), read_text(file, crate::limits::FILE_BYTES)?);
            Value::Dense(matpower::read(&source, table, &mut reading)?)
        }
        None => value_in(read_bytes(path)?, layout, &mut reading)?,
    };
    reading.dims = value.shape().dims();
    Ok((value, reading))
}

/// Reads the instances of a model whose parameters are `fields`: CSV, JSON, JSON Lines, `.npz` or `.npy`.
pub fn read_instances(path: &Path, fields: &[Field]) -> Result<Table> {
    instances_in(&path.display().to_string(), read_bytes(path)?, fields)
}

/// The `VALUE` of `--set NAME=VALUE`: a number, a JSON array, or a file that [`load`] reads.
pub fn parse_value(text: &str) -> Result<(Value, Option<Reading>)> {
    let trimmed = text.trim();
    let path = Path::new(text);
    if let Some(number) = number::parse_alone(trimmed) {
        Ok((Value::Dense(Array::scalar(number)), None))
    } else if trimmed.starts_with('[') && !path.exists() {
        Ok((Value::Dense(json::read_lists(&Source::new("the value", trimmed.to_owned()))?), None))
    } else if path.exists() || matpower::split(path).is_some() {
        load(path, &TableLayout::default()).map(|(value, reading)| (value, Some(reading)))
    } else {
        Err(Error::new(format!("{} is not a number, a JSON array or a file that exists", quoted(text)))
            .with_hint("write a number as 0.5, an array as [1, 2] or [[1, 0], [0, 1]], or check the path"))
    }
}

fn value_in(bytes: Vec<u8>, layout: &TableLayout, reading: &mut Reading) -> Result<Value> {
    let name = &reading.name();
    let format = Format::detect(name, bytes)?;
    if !matches!(format, Format::Csv(_) | Format::Json(_)) {
        layout.require_silent(name)?;
    }
    let array = match format {
        Format::Csv(source) => csv::read_array(&source, layout, reading),
        Format::Json(source) => json::read_array(&source, layout, reading),
        Format::Npy(bytes) => numpy::read_array(&bytes[..]).map_err(|error| error.within(name)),
        Format::Npz(bytes) => numpy::read_npz_array(&bytes).map_err(|error| error.within(name)),
        Format::MatrixMarket(source) => return matrix_market::read(&source).map(Value::Sparse),
    };
    array.map(Value::Dense)
}

fn instances_in(name: &str, bytes: Vec<u8>, fields: &[Field]) -> Result<Table> {
    let mut table = Table::new(name, fields);
    match Format::detect(name, bytes)? {
        Format::Csv(source) => csv::read_instances(&source, fields, &mut table),
        Format::Json(source) => json::read_instances(&source, fields, &mut table),
        Format::Npy(bytes) => numpy::read_npy_instances(&bytes, fields, &mut table).map_err(|error| error.within(name)),
        Format::Npz(bytes) => numpy::read_npz_instances(&bytes, fields, &mut table).map_err(|error| error.within(name)),
        Format::MatrixMarket(_) => Err(Error::new(format!("{name}: a Matrix Market file holds no instances"))
            .with_hint("give one matrix with `--set NAME=FILE`")),
    }?;
    if table.count == 0 {
        return Err(Error::new(format!("{name}: the file holds no instances")).with_hint("give at least one"));
    }
    if table.columns.iter().all(Option::is_none) {
        return Err(Error::new(format!("{name}: the file names no parameter")).with_hint(names::list(fields)));
    }
    let given = fields.iter().zip(&table.columns).filter(|(_, column)| column.is_some());
    table.reading.header = given.map(|(field, _)| field.name.clone()).collect();
    table.reading.dims = vec![table.count];
    let left_out = names::left_out(fields, |field| table.columns[field].is_some());
    if !left_out.is_empty() {
        table.reading.note(format!("leaving out {}", names::first_few(left_out.iter().map(|name| quoted(name)))));
    }
    Ok(table)
}
