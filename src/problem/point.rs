//! A primal-dual point.

use super::instance::Problem;
use super::prox::prox;
use crate::compile::{Form, ProblemData};
use crate::linalg::{Sums, dense};

/// The share of a sum's terms that rounding may leave in it.
pub const ROUNDING: f64 = 1e-14;

/// Which variables take the prox's output.
#[derive(Clone, Copy, PartialEq)]
pub enum Snap {
    /// So that a sparse answer has exact zeros.
    All,
    /// Only so that they lie in their functions' domains, for a plain method.
    IntoDomains,
}

pub struct Point {
    pub x: Vec<f64>,
    /// A multiplier for every row. On the prox rows it is a subgradient of `g` at `z`.
    pub y: Vec<f64>,
    pub z: Vec<f64>,
    /// `Ax + b` and `Px + q + Aᵀy`, as of the last time that it was tested.
    pub rows: Sums,
    pub gradient: Sums,
}

impl Point {
    pub fn new(form: &Form) -> Self {
        let x = vec![0.0; form.width];
        let y = vec![0.0; form.rows()];
        let z = vec![0.0; form.prox_rows];
        Self { x, y, z, rows: Sums::zeros(form.rows()), gradient: Sums::zeros(form.width) }
    }

    /// A copy that is good only for [`Self::copy_from`].
    pub fn without_residuals(&self) -> Self {
        Self { x: self.x.clone(), y: self.y.clone(), z: self.z.clone(), rows: Sums::zeros(0), gradient: Sums::zeros(0) }
    }

    pub fn clear(&mut self) {
        self.x.fill(0.0);
        self.y.fill(0.0);
        self.z.fill(0.0);
    }

    /// Copies all but the residuals.
    pub fn copy_from(&mut self, other: &Self) {
        self.x.copy_from_slice(&other.x);
        self.y.copy_from_slice(&other.y);
        self.z.copy_from_slice(&other.z);
    }

    /// Moves each variable that is a function's whole argument to the prox's output.
    pub fn snap(&mut self, form: &Form, data: &ProblemData, snap: Snap) {
        Self::snapped_rows(form, data, snap)
            .for_each(|(row, column, a)| self.x[column] = (self.z[row] - data.offset[row]) / a);
    }

    /// Moves `z` and `y` by one prox, so that `y` is a subgradient at `z` in spite of rounding.
    pub fn pair_up(&mut self, Problem { form, data, scaling, .. }: Problem) {
        dense::with_buffers([form.prox_rows; 2], |[v, inverse]| {
            for (i, (v, inverse)) in v.iter_mut().zip(&mut *inverse).enumerate() {
                *inverse = 1.0 / scaling.penalty(i);
                *v = self.z[i] + self.y[i] * *inverse;
            }
            prox(form, data, inverse, v, &mut self.z);
            v.iter().enumerate().for_each(|(i, v)| self.y[i] = (v - self.z[i]) * scaling.penalty(i));
        });
    }

    /// Each with its column and coefficient.
    pub fn snapped_rows(
        form: &Form,
        data: &ProblemData,
        snap: Snap,
    ) -> impl DoubleEndedIterator<Item = (usize, usize, f64)> {
        let groups = form.scalars.iter().filter(move |group| snap == Snap::All || group.function.lower_limit() == 0.0);
        groups.flat_map(|group| group.rows.clone()).filter_map(|row| match data.matrix[form.matrix.row(row)] {
            [a] if a != 0.0 => Some((row, form.matrix.columns[form.matrix.starts[row]] as usize, a)),
            _ => None,
        })
    }
}
