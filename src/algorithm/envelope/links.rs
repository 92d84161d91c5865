//! Carries the multipliers of one form over to the rows of another that have the same direction.

use std::collections::HashMap;
use std::ops::Range;

use crate::problem::{Instance, Structure};

/// Pairs of a row and its counterpart.
pub struct Links(Vec<(usize, usize)>);

/// Only the columns of the model's own variables mean the same in every form.
fn direction(Structure { form, reference, .. }: &Structure, row: usize) -> Option<Vec<(usize, u32)>> {
    let lead = *reference.matrix[form.matrix.row(row)].first()?;
    let variables = form.outputs.last().map_or(0, |&last| last as usize + 1);
    form.matrix
        .entries(row)
        .map(|(at, j)| (j < variables).then_some((j, ((reference.matrix[at] / lead) as f32).to_bits())))
        .collect()
}

impl Links {
    pub fn new(from: &Structure, rows: Range<usize>, to: &Structure) -> Self {
        // A function's row comes after a plain bound's, and so is the one that is kept.
        let known: HashMap<_, _> = (0..to.form.prox_rows).filter_map(|row| Some((direction(to, row)?, row))).collect();
        Self(rows.filter_map(|row| Some((row, *known.get(&direction(from, row)?)?))).collect())
    }

    pub fn add(&self, from: &Instance, y: &[f64], to: &Instance, out: &mut [f64]) {
        let lead = |instance: &Instance, row: usize| instance.data.matrix[instance.structure.form.matrix.starts[row]];
        for &(row, other) in self.0.iter().filter(|&&(_, other)| lead(to, other) != 0.0) {
            out[other] += y[row] * lead(from, row) / lead(to, other);
        }
    }
}
