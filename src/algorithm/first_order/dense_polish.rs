//! The polish of a splitting whose prox rows are all plain bounds, and whose dual Hessian `S` is stored.
//!
//! The rows are `s = s₀ − S y`, so a few rounds of pivoting from the step's active set end on the solution.

use crate::algorithm::linear_step::StepData;
use crate::algorithm::pivoting::{DenseDual, Guess, Pivoting, Round};
use crate::algorithm::splitting::Splitting;
use crate::algorithm::{Budget, Limits};
use crate::linalg::kernels::add_scaled;

const MOST_ROUNDS: usize = 10;
/// A row's curvature is taken to be at least this share of what its penalty suggests.
const LEAST_CURVATURE: f64 = 1e-12;

pub struct DensePolish {
    pivoting: Pivoting,
    rows: Vec<usize>,
    /// How far the step has each row beyond its bounds, and in the end the rows' values.
    scratch: Vec<f64>,
}

impl DensePolish {
    pub fn new(rows: usize) -> Self {
        Self { pivoting: Pivoting::new(rows), rows: (0..rows).collect(), scratch: vec![0.0; rows] }
    }

    /// Places the splitting at the solution if it finds that, and returns its work too.
    pub fn attempt(&mut self, problem: StepData, entries: &[f64], splitting: &mut Splitting) -> (bool, f64) {
        let StepData { form, data, metric, .. } = problem;
        let Self { pivoting, rows, scratch } = self;
        let len = rows.len();
        pivoting.reset(&data.lower, &data.upper);
        pivoting.w.copy_from_slice(&splitting.s);
        for (j, column) in entries.chunks(len).enumerate() {
            let stretch = splitting.s[j] - splitting.w[j];
            let reached = splitting.s[j] + stretch;
            add_scaled(&mut pivoting.w, metric.penalty[j] * stretch, column);
            scratch[j] = reached - reached.max(data.lower[j]).min(data.upper[j]);
            pivoting.gain[j] = 1.0 / column[j].max(LEAST_CURVATURE * metric.inverse[j]).sqrt();
        }
        pivoting.anchor();

        let hessian = &mut DenseDual { entries, rows, form, data };
        let mut budget = Budget::new(Limits::new(0.0, f64::INFINITY));
        pivoting.guess(hessian, scratch);
        let mut round = pivoting.begin(hessian, Guess::Own, &mut budget);
        for _ in 0..MOST_ROUNDS {
            if round == Some(Round::Open) {
                round = pivoting.round(hessian, &mut budget);
            }
        }
        let is_solved = round == Some(Round::Solved) && pivoting.ray().is_none();
        if is_solved {
            pivoting.write_levels(scratch);
            splitting.place(metric, scratch, &pivoting.u);
        }
        (is_solved, budget.work + (len * len) as f64)
    }
}
