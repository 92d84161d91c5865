//! Files in and out: constants, instances and results.
//!
//! A reader gives what the clean file would give, or an error that names the place and the cause.

mod csv;
mod format;
mod input;
mod json;
mod matpower;
mod matrix_market;
mod names;
mod number;
mod numpy;
mod source;
mod table;
mod write;

#[cfg(test)]
mod tests;

use std::path::Path;

pub use input::{read_bytes, read_text};
pub use table::{Field, Table};
pub use write::{Cell, Content, Writer, check_writable, write_atomically, write_json_line};

use crate::error::{Error, Result};
use crate::linalg::{Array, Value};
use format::Format;
use source::{Source, quoted};

/// Reads one array: CSV, JSON, `.npy`, `.npz`, Matrix Market, or a table of a MATPOWER case.
pub fn load(path: &Path) -> Result<Value> {
    if let Some((file, table)) = matpower::split(path) {
        let source = Source::new(&file.display().to_string(), read_text(file, crate::limits::FILE_BYTES)?);
        return matpower::read(&source, table).map(Value::Dense);
    }
    array_in(&path.display().to_string(), read_bytes(path)?)
}

/// Reads the instances of a model whose parameters are `fields`: CSV, JSON, JSON Lines, `.npz` or `.npy`.
pub fn read_instances(path: &Path, fields: &[Field]) -> Result<Table> {
    instances_in(&path.display().to_string(), read_bytes(path)?, fields)
}

/// The `VALUE` of `--set NAME=VALUE`: a number, a JSON array, or a file that [`load`] reads.
pub fn parse_value(text: &str) -> Result<Value> {
    let (trimmed, path) = (text.trim(), Path::new(text));
    if let Some(number) = number::parse_alone(trimmed) {
        Ok(Value::Dense(Array::scalar(number)))
    } else if trimmed.starts_with('[') && !path.exists() {
        json::read_array(&Source::new("the value", trimmed.to_owned())).map(Value::Dense)
    } else if path.exists() || matpower::split(path).is_some() {
        load(path)
    } else {
        Err(Error::new(format!("{} is not a number, a JSON array or a file that exists", quoted(text)))
            .with_hint("write a number as 0.5, an array as [1, 2] or [[1, 0], [0, 1]], or check the path"))
    }
}

fn array_in(name: &str, bytes: Vec<u8>) -> Result<Value> {
    let array = match Format::detect(name, bytes)? {
        Format::Csv(source) => csv::read_array(&source),
        Format::Json(source) => json::read_array(&source),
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
    Ok(table)
}
