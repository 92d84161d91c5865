mod arrays;
mod binary;
mod instances;
mod matpower;
mod mutation;
mod tables;
mod text;
mod writing;

use super::{Field, Reading, Table, TableLayout, instances_in, value_in};
use crate::error::Result;
use crate::linalg::{Shape, Value};

fn array_in(name: &str, bytes: Vec<u8>) -> Result<Value> {
    value_in(bytes, &TableLayout::default(), &mut Reading::of(name))
}

/// The axes and entries of the array in a file.
#[track_caller]
fn array(name: &str, content: impl AsRef<[u8]>) -> (Vec<usize>, Vec<f64>) {
    let bytes = content.as_ref();
    let value = array_in(name, bytes.to_vec()).unwrap_or_else(|error| panic!("{}\n{error}", bytes.escape_ascii()));
    (value.shape().dims(), value.to_dense().unwrap().into_owned())
}

fn fields(shapes: &[(&str, &[usize])]) -> Vec<Field> {
    shapes.iter().map(|&(name, dims)| Field { name: name.to_owned(), shape: Shape::from_dims(dims).unwrap() }).collect()
}

/// From a file for the parameters `effort`, `x0[2]` and `A[2, 2]`.
fn instances(name: &str, content: impl AsRef<[u8]>) -> Result<Table> {
    instances_in(name, content.as_ref().to_vec(), &fields(&[("effort", &[]), ("x0", &[2]), ("A", &[2, 2])]))
}

/// Asserts that the message or the hint holds `words`.
#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T>, words: &str) {
    let error = result.expect_err(words);
    let report = format!("{} | {}", error.message(), error.hint().expect("a hint"));
    assert!(report.contains(words), "`{words}` is not in: {report}");
}
