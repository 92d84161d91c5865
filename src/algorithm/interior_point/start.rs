//! The first point: well inside the cones, with all pairs' products alike.

use super::centre::Centre;
use super::change::Shares;
use super::guess::Caution;
use super::iterate::{Care, Iterate};
use crate::algorithm::guide::Forecast;
use crate::compile::Form;
use crate::kkt::Blocks;
use crate::linalg::Lane;
use crate::problem::LaneProblem;

/// In equilibrated units. Each step starts from fresh residuals, so it costs no accuracy.
const REGULARISATION: f64 = 1e-9;
/// A factorisation without pivoting is accurate once the product of its two shifts is well above rounding.
const CAREFUL_REGULARISATION: f64 = 1e-7;
/// Past its inverse, the weight of a row at its kink would round the other curvature away.
const KINK_DAMPING: f64 = 1e-11;
/// A guess is moved inside by this share of what a cold start would keep, in its slacks and in its multipliers alike.
const WARM_SHARE: f64 = 0.05;

/// The last iterate is moved this share of the way to the family's centre.
const CENTRE_SHARE: f64 = 0.05;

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
            self.couplings.fill(T::zero());
            let product = &mut |block: usize, v: &[T], out: &mut [T]| {
                let weight = problem.unit_weight(form.blocks[block].rows.start);
                out.iter_mut().zip(v).for_each(|(out, &v)| *out = weight * v);
            };
            self.system.factor(
                &self.kkt,
                problem,
                &self.weights,
                Some(Blocks { couplings: &self.couplings, product }),
            )?;
            self.solve(problem);
            self.move_by(problem, Shares::both(T::one()));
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

    /// Begins near the `x` and `y` that the caller has written, which err `doubt` times as much as the forecast usually does.
    pub fn start_at_forecast(
        &mut self,
        problem: &LaneProblem<T>,
        forecast: &Forecast,
        caution: Caution,
        doubt: T,
    ) -> Option<()> {
        self.reset(problem, Care::Quick)?;
        self.evaluate_from(problem, 0);
        self.margins.set(problem, forecast, caution, doubt);
        self.pairs.start_near(problem, &self.s, &self.y, &self.margins);
        self.cones.iter_mut().for_each(|cones| cones.start_near(problem, &self.s, &self.y, &self.margins));
        self.smooth.start(&self.s, &self.pairs);
        Some(())
    }

    /// Begins at the family's centre, unless the instance has other pairs than the family.
    pub fn start_at(&mut self, problem: &LaneProblem<T>, centre: &Centre) -> Option<()> {
        self.restore(problem, centre, centre.unknowns.iter().map(|&value| T::splat(value)))
    }

    /// Begins between its own last iterate and the centre, as in Skajaa, Andersen and Ye, "Warmstarting the homogeneous and
    /// self-dual interior point method for linear and conic quadratic problems" (2013).
    pub fn start_between(&mut self, problem: &LaneProblem<T>, centre: &Centre, blend: &mut Vec<T>) -> Option<()> {
        blend.clear();
        self.for_each_unknown(problem.form, |&mut last| blend.push(last * (1.0 - CENTRE_SHARE)));
        self.restore(
            problem,
            centre,
            blend.iter().zip(&centre.unknowns).map(|(&last, value)| last + CENTRE_SHARE * value),
        )
    }

    fn restore(
        &mut self,
        problem: &LaneProblem<T>,
        centre: &Centre,
        mut values: impl Iterator<Item = T>,
    ) -> Option<()> {
        self.reset(problem, Care::Quick)?;
        (self.pairs.stretches() == centre.stretches).then_some(())?;
        self.for_each_unknown(problem.form, |unknown| *unknown = values.next().unwrap_or_default());
        self.pairs.adopt();
        self.cones.iter_mut().for_each(|cones| cones.adopt(problem.weight));
        self.evaluate_from(problem, 0);
        self.smooth.start(&self.s, &self.pairs);
        Some(())
    }

    /// Visits all that a step starts from.
    pub fn for_each_unknown(&mut self, form: &Form, mut visit: impl FnMut(&mut T)) {
        self.x.iter_mut().chain(&mut self.y[form.equalities()]).for_each(&mut visit);
        self.pairs.for_each_unknown(&mut visit);
        self.cones.iter_mut().for_each(|cones| cones.for_each_unknown(&mut visit));
    }

    fn reset(&mut self, problem: &LaneProblem<T>, care: Care) -> Option<()> {
        self.care = care;
        self.refines = T::zero();
        self.cuts = T::zero();
        self.kept_multipliers.fill(T::zero());
        self.is_fresh = true;
        self.system.shift_by(problem, if care == Care::Quick { REGULARISATION } else { CAREFUL_REGULARISATION });
        self.pairs.list(problem, if care == Care::Quick { KINK_DAMPING } else { 0.0 })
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
            self.cones.iter_mut().for_each(|cones| cones.start(problem, &self.s, margin, mu));
        }
        self.smooth.start(&self.s, &self.pairs);
    }
}
