//! What one pass over an instance counts and expects: when to test its point, and when to give up.

use std::ops::ControlFlow::Continue;

use super::guess::Caution;
use super::schedule::Step;
use crate::algorithm::guide::Guide;
use crate::algorithm::{Flow, Run};

const MOST_ITERATIONS: usize = 200;
/// A step that leaves more than this share of the gap is short. A start near the boundary takes several to get away
/// from it, and an infeasible instance takes them for ever.
const SHORT: f64 = 0.97;
const MOST_SHORT_STEPS: usize = 15;
/// A warm start that needs so many short steps, or so many in all, is worse than none.
const MOST_SHORT_WARM_STEPS: usize = 5;
const MOST_WARM_ITERATIONS: usize = 40;
/// So is a forecast from which so many steps leave this share of the gap. The instance is then often infeasible, which a cold
/// start proves sooner.
const FORECAST_TRIAL: (usize, f64) = (4, 0.3);
/// The schedule is followed from a forecast that errs up to so many times as much as usual.
pub const BOLD_DOUBT: f64 = 2.0;
/// A point is proposed once its residuals are expected to be within so many times the tolerance, and its gap within so many.
const NEAR_RESIDUALS: f64 = 5.0;
const NEAR_GAP: f64 = 1.5;
/// The test takes a small objective against what its functions may come to. So a point that passes with products of more than
/// so many tolerances of the objective itself gets further steps, at most so many.
const OWN_GAP: f64 = 10.0;
const MOST_FURTHER_STEPS: usize = 2;
/// A quick pass ends after this many failed tests at which the products were small enough.
const MOST_STALLS: usize = 5;
/// Most solves end before this iteration. From there on, every so many look for a ray.
const FIRST_RAY: usize = 20;
const RAY_GAP: usize = 5;
/// Products that have grown by this factor are taken for multipliers that run off along a ray.
const RUNAWAY: f64 = 100.0;
/// Products that vanish long before the residuals cost the step its digits, so they wait at this share of the gap that
/// the tolerance allows. Once the residuals have come, each step cuts them to no less than the second share.
const WAITING_SHARE: f64 = 0.01;
const FALLING_SHARE: f64 = 0.3;
/// A test that fails with the products below this share of the allowed gap is blamed on the directions' rounding.
const ROUNDING_SHARE: f64 = 0.1;

/// A cold one follows where a guess stalls, and a careful one where that does.
#[derive(Clone, Copy, PartialEq)]
pub enum Pass {
    Forecast,
    Warm,
    Cold,
    Careful,
}

#[derive(Clone, Copy)]
pub struct Progress {
    pub pass: Pass,
    pub iterations: usize,
    pub least_complementarity: f64,
    pub needs_refinement: bool,
    follows_schedule: bool,
    /// The share of the gap that all steps have left.
    left: f64,
    short_steps: usize,
    stalls: usize,
    further_steps: usize,
    /// The least sum of the products, since they last ran away.
    lowest: f64,
    /// The residuals of the last test, times the shares of the gap that the steps since have left.
    expected_error: f64,
    /// What the test is expected to divide the gap by.
    objective_size: f64,
}

impl Progress {
    pub fn new(pass: Pass, objective_size: f64) -> Self {
        Self {
            pass,
            iterations: 0,
            least_complementarity: 0.0,
            needs_refinement: false,
            follows_schedule: false,
            left: 1.0,
            short_steps: 0,
            stalls: 0,
            further_steps: 0,
            lowest: f64::INFINITY,
            expected_error: 1.0,
            objective_size,
        }
    }

    /// For errors that are `doubt` times the forecast's usual ones.
    pub fn from_forecast(caution: Caution, doubt: f64) -> Self {
        let progress = Self::new(Pass::Forecast, caution.objective_size * doubt);
        Self { expected_error: caution.first_error, follows_schedule: doubt <= BOLD_DOUBT, ..progress }
    }

    /// The schedule holds only from the start that it was trained with, and only for an instance's first pass.
    pub fn next_step(&self, guide: &Guide, run: &Run) -> Step {
        let is_as_trained =
            self.follows_schedule || (guide.forecast.is_none() && run.budget.iterations == self.iterations);
        if is_as_trained { guide.schedule.step(self.iterations) } else { Step::CLASSICAL }
    }

    pub fn record(&mut self, left: f64) {
        self.iterations += 1;
        self.short_steps = if left > SHORT { self.short_steps + 1 } else { 0 };
        self.expected_error *= left;
        self.left *= left;
    }

    pub fn has_stalled(&self) -> bool {
        let is_warm = matches!(self.pass, Pass::Forecast | Pass::Warm);
        self.iterations >= if is_warm { MOST_WARM_ITERATIONS } else { MOST_ITERATIONS }
            || self.short_steps >= if is_warm { MOST_SHORT_WARM_STEPS } else { MOST_SHORT_STEPS }
            || (self.pass == Pass::Forecast && self.iterations == FORECAST_TRIAL.0 && self.left > FORECAST_TRIAL.1)
            || (self.stalls >= MOST_STALLS && self.pass != Pass::Careful)
    }

    /// Whether the products have run away since this was last true.
    pub fn runs_away(&mut self, complementarity: f64) -> bool {
        let has_grown = complementarity > RUNAWAY * self.lowest;
        self.lowest = if has_grown { complementarity } else { self.lowest.min(complementarity) };
        has_grown
    }

    pub fn is_due_for_rays(&self) -> bool {
        self.iterations > FIRST_RAY && self.iterations % RAY_GAP == 1
    }

    /// Beside a careful step, a test costs next to nothing.
    pub fn looks_converged(&self, complementarity: f64, run: &Run) -> bool {
        let tolerance = run.instance.tolerance;
        (self.pass == Pass::Careful && !run.seeks_feasibility())
            || (self.expected_error <= NEAR_RESIDUALS * tolerance
                && complementarity <= NEAR_GAP * tolerance * self.objective_size)
    }

    /// Tests the run's point, and proposes it unless it is worth a further step.
    pub fn propose(&mut self, complementarity: f64, run: &mut Run) -> Flow {
        run.assess_point();
        let allowed = run.instance.tolerance * run.quality.objective.abs();
        let is_coarse =
            allowed > 0.0 && complementarity > OWN_GAP * allowed && !run.instance.structure.form.definitions.is_empty();
        if is_coarse && run.quality.error() <= run.instance.tolerance && self.further_steps < MOST_FURTHER_STEPS {
            self.further_steps += 1;
            return Continue(());
        }
        run.propose_error(run.quality.error())?;
        self.learn_from_test(complementarity, run);
        Continue(())
    }

    /// After a test that failed, sets when to test again and how far the products may fall.
    fn learn_from_test(&mut self, complementarity: f64, run @ Run { quality, instance, .. }: &Run) {
        let allowed = instance.tolerance * quality.objective.abs();
        let floor = WAITING_SHARE * allowed;
        let is_waiting = quality.primal.max(quality.dual) > instance.tolerance || complementarity > 2.0 * floor;
        self.expected_error = quality.primal.max(quality.dual).max(quality.gap).min(1.0);
        self.objective_size =
            if run.seeks_feasibility() { 1.0 } else { quality.objective.abs().max(complementarity / quality.gap) };
        self.least_complementarity =
            if is_waiting && floor.is_finite() { floor } else { FALLING_SHARE * complementarity };
        self.stalls += usize::from(0.0 < complementarity && complementarity < allowed);
        self.needs_refinement |= 0.0 < complementarity && complementarity < ROUNDING_SHARE * allowed && self.stalls > 1;
    }
}
