//! The optimality conditions of one instance, and how nearly a point meets them:
//!
//! ```text
//! Px + q + Aᵀy = 0,    Ax + b = z,    y ∈ ∂g(z)
//! ```

use std::borrow::Cow;
use std::sync::Arc;

use crate::algorithm::first_order::FirstOrder;
use crate::compile::{Form, ProblemData};
use crate::linalg::Sums;
use crate::linalg::kernels::{larger, largest_weighted};
use crate::problem::scaling::Scaling;
use crate::prox::Block;

/// The ratio of a point's variables to its multipliers is believed within this factor of the data's.
const BALANCE_RANGE: f64 = 1e6;
/// The share of the largest terms that rounding may leave in any other.
const ROUNDING: f64 = 1e-14;

pub struct Conditions<'a> {
    pub first_order: &'a Arc<FirstOrder>,
    pub form: &'a Form,
    /// Without the bounds that an exponential cone implies.
    pub data: Cow<'a, ProblemData>,
    pub scaling: &'a Scaling,
    /// The largest term of any row and of the gradient at the solver's answer, in equilibrated units.
    pub primal_scale: f64,
    pub dual_scale: f64,
    /// The distance that counts for as much as a unit multiplier, in equilibrated units.
    pub balance: f64,
}

impl<'a> Conditions<'a> {
    pub fn new(
        first_order: &'a Arc<FirstOrder>,
        data: &'a ProblemData,
        scaling: &'a Scaling,
        x: &[f64],
        y: &[f64],
    ) -> Self {
        let form = first_order.form();
        let mut conditions = Self {
            first_order,
            form,
            data: without_implied_bounds(form, data),
            scaling,
            primal_scale: 0.0,
            dual_scale: 0.0,
            balance: scaling.cost,
        };
        let variables = x.iter().zip(&scaling.column).map(|(x, scale)| (x / scale).abs()).fold(0.0, larger);
        conditions.primal_scale = largest_weighted(&conditions.rows(x).size, &scaling.row).max(variables);
        conditions.dual_scale = largest_weighted(&conditions.gradient(x, y).size, &scaling.column);
        let ratio = conditions.primal_scale / conditions.dual_scale;
        if ratio.is_normal() {
            conditions.balance = ratio.clamp(scaling.cost / BALANCE_RANGE, scaling.cost * BALANCE_RANGE);
        }
        conditions
    }

    /// `Ax + b`
    pub fn rows(&self, x: &[f64]) -> Sums {
        let mut rows = Sums::zeros(self.form.rows());
        rows.start_from(&self.data.offset);
        self.form.matrix.add_product(&self.data.matrix, x, &mut rows);
        rows
    }

    /// `Px + q + Aᵀy`
    pub fn gradient(&self, x: &[f64], y: &[f64]) -> Sums {
        let mut gradient = Sums::zeros(self.form.width);
        gradient.start_from(&self.data.linear);
        self.form.quadratic.add_transposed_product(&self.data.quadratic, x, &mut gradient);
        self.form.matrix.add_transposed_product(&self.data.matrix, y, &mut gradient);
        gradient
    }

    /// The step of the prox that decides whether a row's slack or its multiplier is the one that vanishes.
    pub fn step(&self, row: usize) -> f64 {
        self.balance / self.scaling.row[row].powi(2)
    }

    /// Below this, a row's value cannot be told from zero.
    pub fn resolution(&self, row: usize) -> f64 {
        ROUNDING * self.primal_scale / self.scaling.row[row]
    }

    /// The column and coefficient of a row that has only one.
    pub fn lone_entry(&self, row: usize) -> Option<(usize, f64)> {
        lone_entry(self.form, &self.data, row)
    }
}

fn lone_entry(form: &Form, data: &ProblemData, row: usize) -> Option<(usize, f64)> {
    match data.matrix[form.matrix.row(row)] {
        [a] if a != 0.0 => Some((form.matrix.columns[form.matrix.starts[row]] as usize, a)),
        _ => None,
    }
}

/// An exponential cone keeps its last two entries positive, however small they are. A bound at zero on the same
/// variable never binds, but would be taken for a kink.
fn without_implied_bounds<'a>(form: &Form, data: &'a ProblemData) -> Cow<'a, ProblemData> {
    let mut is_positive = vec![false; form.width];
    let cones = form.blocks.iter().filter(|block| block.function == Block::Exponential);
    for row in cones.flat_map(|block| block.rows.clone().skip(1)).filter(|&row| data.offset[row] == 0.0) {
        lone_entry(form, data, row).into_iter().for_each(|(column, a)| is_positive[column] |= a > 0.0);
    }
    let mut data = Cow::Borrowed(data);
    for row in (0..form.scalar_rows).filter(|_| !form.blocks.is_empty()) {
        let Some((_, a)) = lone_entry(form, &data, row).filter(|&(column, _)| is_positive[column]) else { continue };
        if data.lower[row] == data.upper[row] {
            continue;
        }
        if a > 0.0 && data.lower[row] == data.offset[row] {
            data.to_mut().lower[row] = f64::NEG_INFINITY;
        } else if a < 0.0 && data.upper[row] == data.offset[row] {
            data.to_mut().upper[row] = f64::INFINITY;
        }
    }
    data
}
