//! The first point: well inside the cones, with all pairs' products alike.

use super::iterate::{Care, Iterate};
use crate::compile::BlockTerm;
use crate::linalg::Lane;
use crate::problem::LaneProblem;

/// In equilibrated units. Each step starts from fresh residuals, so it costs no accuracy.
const REGULARISATION: f64 = 1e-9;
/// A factorisation without pivoting is accurate once the product of its two shifts is well above rounding.
const CAREFUL_REGULARISATION: f64 = 1e-7;
/// A guess is moved inside by this share of what a cold start would keep, in its slacks and in its multipliers alike.
const WARM_SHARE: f64 = 0.05;

/// The mean size of the values that are not zero, or else `otherwise`.
fn mean_size<T: Lane>(values: impl Iterator<Item = T>, otherwise: T) -> T {
    let mut sum = T::zero();
    let mut count = T::zero();
    for value in values {
        sum += value.abs();
        count += value.map(|value| f64::from(value != 0.0));
    }
    (sum / count).zip_with(otherwise, |mean, otherwise| if mean.is_normal() { mean } else { otherwise })
}

/// The point of a row's range that is nearest to zero.
fn rest<T: Lane>(problem: &LaneProblem<T>, row: usize) -> T {
    if row < problem.form.scalar_rows { T::zero().max(problem.lower[row]).min(problem.upper[row]) } else { T::zero() }
}

impl<T: Lane> Iterate<T> {
    /// Begins at the least of the objective plus each row's squared distance from its range, as CVXOPT does.
    pub fn start_cold(&mut self, problem: &LaneProblem<T>, care: Care) -> Option<()> {
        let form = problem.form;
        self.reset(problem, care)?;
        self.x.fill(T::zero());
        self.y.fill(T::zero());
        self.s.copy_from_slice(problem.offset);
        self.gradient.copy_from_slice(problem.linear);
        if self.has_barrier() {
            (0..form.prox_rows).for_each(|i| self.y[i] = problem.unit_weight(i) * (self.s[i] - rest(problem, i)));
            self.weights.iter_mut().enumerate().for_each(|(i, weight)| *weight = problem.unit_weight(i));
            let blocks = |block: usize, v: &[T], out: &mut [T]| {
                let weight = problem.unit_weight(form.blocks[block].rows.start);
                out.iter_mut().zip(v).for_each(|(out, &v)| *out = weight * v);
            };
            self.system.factor(&self.kkt, problem, &self.weights, &blocks)?;
            self.solve(problem);
            self.move_by(problem, T::one());
        }
        self.move_inside(problem, None);
        Some(())
    }

    /// Begins near a guess of the variables and of all rows' multipliers.
    pub fn start_near(&mut self, problem: &LaneProblem<T>, x: &[T], y: &[T]) -> Option<()> {
        self.reset(problem, Care::Quick)?;
        self.x.copy_from_slice(x);
        self.y.copy_from_slice(y);
        self.evaluate_from(problem, 0);
        self.move_inside(problem, Some(y));
        Some(())
    }

    fn reset(&mut self, problem: &LaneProblem<T>, care: Care) -> Option<()> {
        self.care = care;
        self.cuts = T::zero();
        self.kept_multipliers.fill(T::zero());
        self.is_fresh = true;
        self.system.shift_by(problem, if care == Care::Quick { REGULARISATION } else { CAREFUL_REGULARISATION });
        self.pairs.list(problem)
    }

    /// Keeps the slacks as far inside as the rows are from their ranges, and makes the multipliers as large as the costs.
    fn move_inside(&mut self, problem: &LaneProblem<T>, guess: Option<&[T]>) {
        if self.has_barrier() {
            let share = if guess.is_some() { WARM_SHARE } else { 1.0 };
            let distances = (0..problem.form.prox_rows).map(|i| (self.s[i] - rest(problem, i)) * problem.row_scale[i]);
            let distance = mean_size(distances, T::one());
            let costs = self.gradient.iter().zip(problem.column_scale).map(|(&cost, &scale)| cost * scale);
            let weights = problem.weight.iter().zip(problem.row_scale).map(|(&weight, &scale)| weight / scale);
            let margin = distance * share;
            let mu = margin * mean_size(costs.chain(weights), distance / problem.cost_scale) * share;
            self.pairs.start(problem, &self.s, guess, margin, mu);
            for (cone, BlockTerm { rows, .. }) in self.cones.iter_mut().zip(&problem.form.blocks) {
                cone.start(
                    &self.s[rows.clone()],
                    problem.weight[rows.start],
                    margin / problem.row_scale[rows.start],
                    mu,
                );
            }
        }
        self.smooth.start(&self.s, &self.pairs);
    }
}
