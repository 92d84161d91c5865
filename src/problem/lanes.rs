//! Instances of one form side by side, with a lane for each.

use super::instance::Problem;
use super::scaling::coarse;
use crate::compile::{Form, ProblemData};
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

/// The numbers behind a [`LaneProblem`].
#[derive(Default)]
pub struct LaneData<T> {
    /// In the order of [`arrays`].
    arrays: [Vec<T>; 10],
    cost_scale: T,
}

/// The arrays that instances do not share even where their matrices do not vary.
const OWN_ARRAYS: std::ops::Range<usize> = 2..8;

fn arrays(Problem { data, scaling, .. }: Problem<'_>) -> [&[f64]; 10] {
    let ProblemData { quadratic, matrix, linear, offset, weight, width, lower, upper, .. } = data;
    [quadratic, matrix, linear, offset, weight, width, lower, upper, &scaling.row, &scaling.column]
}

impl<T: Lane> LaneData<T> {
    /// Takes an instance for each lane.
    pub fn gather<const WIDTH: usize>(&mut self, problems: &[Problem; WIDTH]) {
        let sources = problems.map(arrays);
        for (k, array) in self.arrays.iter_mut().enumerate() {
            let own = sources.map(|arrays| arrays[k]);
            // What the instances share is taken only once.
            if array.is_empty() || problems[0].form.matrices_vary() || OWN_ARRAYS.contains(&k) {
                array.clear();
                array.extend((0..own[0].len()).map(|at| T::from_fn(|l| own[l][at])));
            }
        }
        self.cost_scale = T::from_fn(|l| problems[l].scaling.cost);
    }

    pub fn problem<'a>(&'a self, form: &'a Form) -> LaneProblem<'a, T> {
        let [quadratic, matrix, linear, offset, weight, width, lower, upper, row_scale, column_scale] = &self.arrays;
        let quadratic = Sparse { pattern: &form.quadratic, values: quadratic };
        let matrix = Sparse { pattern: &form.matrix, values: matrix };
        let cost_scale = self.cost_scale;
        LaneProblem {
            form,
            quadratic,
            matrix,
            linear,
            offset,
            weight,
            width,
            lower,
            upper,
            row_scale,
            column_scale,
            cost_scale,
        }
    }
}

impl<T: Lane> LaneProblem<'_, T> {
    /// The weight of a row that is 1 in equilibrated units.
    pub fn unit_weight(&self, row: usize) -> T {
        (self.row_scale[row] * self.row_scale[row] / self.cost_scale).map(coarse)
    }
}
