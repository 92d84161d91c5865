//! Instances of one form side by side, with a lane for each.

use super::instance::Problem;
use super::scaling::coarse;
use crate::compile::Form;
use crate::linalg::{Lane, Sparse};

/// As a [`Problem`], whose data and units these are.
#[derive(Clone, Copy)]
pub struct LaneProblem<'a, T> {
    pub form: &'a Form,
    pub quadratic: Sparse<'a, T>,
    pub matrix: Sparse<'a, T>,
    pub linear: &'a [T],
    pub offset: &'a [T],
    pub weight: &'a [T],
    pub width: &'a [T],
    pub lower: &'a [T],
    pub upper: &'a [T],
    pub row_scale: &'a [T],
    pub column_scale: &'a [T],
    pub cost_scale: T,
}

impl<'a> From<Problem<'a>> for LaneProblem<'a, f64> {
    fn from(problem: Problem<'a>) -> Self {
        let Problem { form, data, scaling, .. } = problem;
        Self {
            form,
            quadratic: problem.matrices().quadratic,
            matrix: problem.matrices().rows,
            linear: &data.linear,
            offset: &data.offset,
            weight: &data.weight,
            width: &data.width,
            lower: &data.lower,
            upper: &data.upper,
            row_scale: &scaling.row,
            column_scale: &scaling.column,
            cost_scale: scaling.cost,
        }
    }
}

impl<T: Lane> LaneProblem<'_, T> {
    /// The weight of a row that is 1 in equilibrated units.
    pub fn unit_weight(&self, row: usize) -> T {
        (self.row_scale[row] * self.row_scale[row] / self.cost_scale).map(coarse)
    }
}
