//! The instances that a file gives.

use super::reading::Reading;
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::Shape;

/// Numbers in one table: as many as the largest file holds in binary.
const VALUES: usize = limits::FILE_BYTES / size_of::<f64>();

/// A parameter that a file may give.
#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    pub shape: Shape,
}

#[derive(Clone, Debug)]
pub struct Table {
    pub count: usize,
    /// For each field, its entries in one instance after another, or `None` if the file never gives it.
    /// They are NaN in an instance that leaves the field out, and nowhere else.
    pub columns: Vec<Option<Vec<f64>>>,
    lengths: Vec<usize>,
    pub reading: Reading,
    /// The line of each instance, in the formats that have one instance a line.
    pub(super) lines: Vec<u32>,
}

impl Field {
    /// Whether an array with these axes has the field's shape, axes of length 1 aside.
    pub(super) fn fits(&self, dims: &[usize]) -> bool {
        let (rows, cols) = self.shape.as_matrix();
        dims.iter().filter(|&&n| n != 1).eq([rows, cols].iter().filter(|&&n| n != 1))
    }
}

impl Table {
    pub(super) fn new(file: &str, fields: &[Field]) -> Self {
        let lengths = fields.iter().map(|field| field.shape.len()).collect();
        Self { count: 0, columns: vec![None; fields.len()], lengths, reading: Reading::of(file), lines: Vec::new() }
    }

    /// The row-major entries of a field, unless the instance leaves it out.
    pub fn given(&self, instance: usize, field: usize) -> Option<&[f64]> {
        let length = self.lengths[field];
        let values = &self.columns[field].as_ref()?[instance * length..][..length];
        (!values.first().is_some_and(|value| value.is_nan())).then_some(values)
    }

    /// Where an instance stands in its file, counted from 1: `steps.csv, line 7` or `data.npz, instance 3`.
    pub fn describe(&self, instance: usize) -> String {
        match self.lines.get(instance) {
            Some(line) => format!("{}, line {line}", self.reading.name()),
            None => format!("{}, instance {}", self.reading.name(), instance + 1),
        }
    }

    /// Refuses a table that `count` instances of the fields given so far would make too large.
    pub(super) fn check_room(&self, count: usize) -> Result<()> {
        let given = self.columns.iter().zip(&self.lengths).filter(|(column, _)| column.is_some());
        let width: usize = given.map(|(_, length)| length).sum();
        if count.saturating_mul(width.max(1)) <= VALUES {
            return Ok(());
        }
        Err(Error::new(format!("the instances are past the limit of {VALUES} numbers")).with_hint("split the file"))
    }

    /// Adds an instance that so far leaves every field out.
    pub(super) fn add_instance(&mut self) -> Result<()> {
        self.check_room(self.count + 1)?;
        self.count += 1;
        for (column, length) in self.columns.iter_mut().zip(&self.lengths) {
            column.iter_mut().for_each(|values| values.resize(self.count * length, f64::NAN));
        }
        Ok(())
    }

    /// The entries of a field in the last instance.
    pub(super) fn last_mut(&mut self, field: usize) -> Result<&mut [f64]> {
        let length = self.lengths[field];
        if self.columns[field].is_none() {
            self.columns[field] = Some(Vec::new());
            self.check_room(self.count)?;
            self.columns[field] = Some(vec![f64::NAN; self.count * length]);
        }
        Ok(&mut self.columns[field].get_or_insert_default()[(self.count - 1) * length..])
    }
}

/// The index along each axis of an entry, counted row by row.
pub fn indices(mut position: usize, dims: &[usize]) -> Vec<usize> {
    let mut indices = vec![0; dims.len()];
    for (index, &axis) in indices.iter_mut().zip(dims).rev() {
        *index = position % axis;
        position /= axis;
    }
    indices
}
