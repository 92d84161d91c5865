//! JSON and JSON Lines.
//!
//! The reader is our own because real files hold `Infinity`, which strict parsers refuse, and because arrays
//! go straight into flat numbers.

mod instances;
mod reader;

pub use instances::read_instances;

use super::source::Source;
use crate::error::{Error, Result};
use crate::linalg::{Array, Shape};
use reader::Reader;

/// A number, a list of numbers, or a list of equally long lists.
pub fn read_array(source: &Source) -> Result<Array> {
    let mut reader = Reader::new(source);
    let mut values = Vec::new();
    let dims = reader.array("", &mut values)?;
    if !reader.is_done() {
        return Err(reader.locate(Error::new("text follows the array").with_hint("put all rows in one list")));
    }
    let shape = Shape::from_dims(&dims).map_err(|error| source.locate(source.text().trim_start(), error))?;
    Ok(Array::new(shape, values))
}
