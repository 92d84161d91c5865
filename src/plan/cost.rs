//! The cost model: what an algorithm is expected to take before it is tried, and what each stage may spend.
//!
//! Work is counted in the time of one vectorised multiply-add, a fraction of a nanosecond. Each algorithm counts its own.

use crate::algorithm::clarabel::expected_work as clarabel_work;
use crate::algorithm::first_order::{Scheme, Use};
use crate::model::{Model, Recipe};
use crate::problem::Structure;

/// The steps that a solve is expected to take: by a splitting at best, by one as a rule, and by gradient steps.
const SPLITTING_STEPS: f64 = 60.0;
const USUAL_SPLITTING_STEPS: f64 = 150.0;
const GRADIENT_STEPS: f64 = 600.0;
/// The steps that a model without parameters is prepared for. One with them is solved again and again, so any set-up pays.
const STEPS_OF_ONE_SOLVE: f64 = 300.0;
/// Gradient steps are looked at only if a shortcut takes this share of their least work, and a splitting this share.
const SHORTCUT_SHARE: f64 = 0.1;
const SPLITTING_SHARE: f64 = 0.5;

/// Past this much work in one factorisation and test, no algorithm is tried unless it is named.
const LARGEST_TRIAL: f64 = 6e8;
/// Nor is one that expects so many times the work of the best so far, or so many times that of a splitting.
const BEYOND_THE_BEST: f64 = 3.0;
const BEYOND_SPLITTING: f64 = 10.0;
/// Algorithms are tried to this tolerance.
pub const TRIAL_TOLERANCE: f64 = 1e-4;
/// A trial ends after so many times the work to beat: on the first instance, which is solved cold, on a later one, and for
/// the steps, beside what they have saved so far.
pub const FIRST_TRIAL_PATIENCE: f64 = 30.0;
pub const TRIAL_PATIENCE: f64 = 4.0;
pub const STEPS_TRIAL_PATIENCE: f64 = 2.0;

/// After so many instances, a trial goes on only while it has taken less than this work. Further ones show the slow tail.
const LEAST_TRIALS: usize = 5;
const TRIAL_WORK: f64 = 3e8;

/// Steps with nothing behind them stop after this much work, about a minute, but within this range of steps.
const MOST_WORK: f64 = 4e11;
const STEP_RANGE: (f64, f64) = (2e4, 2e6);
/// Steps with Clarabel behind them get so many times its work, and at least so many steps. A teacher gets more steps.
const CLARABEL_SOLVES: f64 = 2.0;
const LEAST_STEPS: f64 = 400.0;
const LEAST_TEACHING_STEPS: f64 = 4000.0;
/// Steps from Clarabel's best point get so many times the main stage's budget.
pub const AFTER_CLARABEL: f64 = 4.0;
/// Steps that are resumed get this share of what they would with nothing behind them.
pub const RESUMED_SHARE: f64 = 0.25;
/// A named algorithm without such steps gets so many times Clarabel's work, and at least enough to make every constraint of
/// a large model active.
const NAMED_PATIENCE: f64 = 1e2;
const LEAST_NAMED_WORK: f64 = 2e11;
/// Pivoting with an interior point behind it gets so many times its own mean work, and at least so many times the other's.
const PIVOTING_PATIENCE: (f64, f64) = (3.0, 1.5);
/// A round in fitted units gets at most so many times Clarabel's work, and counts for at least so many.
const ROUND_PATIENCE: f64 = 200.0;
const LEAST_ROUND: f64 = 4.0;
/// After the first, rounds go on only while they have taken less work than this: a few seconds.
pub const ROUNDS_WORK: f64 = 1e10;
/// The most work that goes into shrinking a set of constraints in conflict.
const CONFLICT_WORK: f64 = 3e10;
/// The steps that a subproblem gets.
pub const SUBPROBLEM_STEPS: f64 = 2000.0;

/// How much the first-order steps of a recipe will be used.
pub fn use_of(model: &Model, recipe: &Recipe) -> Use {
    match () {
        () if !recipe.method.has_steps() || recipe.nonconvex => Use::SELDOM,
        () if model.parameters.is_empty() => Use::Solving(STEPS_OF_ONE_SOLVE),
        () => Use::ENDLESS,
    }
}

pub fn factors_for_each_solve(structure: &Structure) -> bool {
    structure.form.matrices_vary() || !structure.is_parametric
}

/// Of a solve by first-order steps, if it goes well.
pub fn steps_work(scheme: &Scheme) -> f64 {
    if scheme.kind.composite().is_some() {
        return GRADIENT_STEPS * scheme.step_work + scheme.curvature_work();
    }
    let factoring = if factors_for_each_solve(&scheme.structure) { scheme.structure.kkt.ldl.factor_work } else { 0.0 };
    SPLITTING_STEPS * scheme.step_work.min(scheme.dense_step_work) + factoring
}

/// Whether the smooth form is worth compiling. A gradient step costs about as much as a stopping test.
pub fn gradient_steps_may_pay(splitting: &Scheme, shortcut_work: impl FnOnce() -> f64) -> bool {
    let Structure { form, check_work, .. } = &*splitting.structure;
    let least = GRADIENT_STEPS * check_work;
    let is_simple = form.box_rows().all(|row| form.matrix.row(row).len() <= 1);
    is_simple && steps_work(splitting) > SPLITTING_SHARE * least && shortcut_work() > SHORTCUT_SHARE * least
}

pub fn is_worth_trials(structure: &Structure) -> bool {
    structure.is_parametric && structure.kkt.ldl.factor_work + structure.check_work <= LARGEST_TRIAL
}

pub fn has_tried_enough(instances: usize, work: f64) -> bool {
    instances >= LEAST_TRIALS && work > TRIAL_WORK
}

/// The expected work past which an algorithm is not tried.
pub fn most_expected_work(structure: &Structure, to_beat: f64) -> f64 {
    let splitting = USUAL_SPLITTING_STEPS * Scheme::splitting_work(structure) + structure.kkt.ldl.factor_work;
    (BEYOND_THE_BEST * to_beat).min(BEYOND_SPLITTING * splitting)
}

pub fn shortcut_budget(structure: &Structure) -> f64 {
    clarabel_work(structure)
}

/// From its own mean work and that of the algorithm behind it.
pub fn pivoting_budget(own: f64, behind: f64) -> f64 {
    (PIVOTING_PATIENCE.0 * own).max(PIVOTING_PATIENCE.1 * behind)
}

/// Trials only choose a named algorithm's start, so they get less than it does.
pub fn named_trial_budget(structure: &Structure) -> f64 {
    NAMED_PATIENCE * clarabel_work(structure)
}

pub fn named_budget(structure: &Structure) -> f64 {
    named_trial_budget(structure).max(LEAST_NAMED_WORK)
}

pub fn lone_steps_budget(scheme: &Scheme) -> f64 {
    MOST_WORK.clamp(STEP_RANGE.0 * scheme.step_work, STEP_RANGE.1 * scheme.step_work)
}

pub fn backed_steps_budget(scheme: &Scheme) -> f64 {
    (CLARABEL_SOLVES * clarabel_work(&scheme.structure)).max(LEAST_STEPS * scheme.step_work)
}

pub fn teaching_budget(scheme: &Scheme) -> f64 {
    backed_steps_budget(scheme).max(LEAST_TEACHING_STEPS * scheme.step_work)
}

/// The least that a round in fitted units counts for, and the most that it gets.
pub fn round_work(structure: &Structure) -> (f64, f64) {
    (LEAST_ROUND * clarabel_work(structure), ROUND_PATIENCE * clarabel_work(structure))
}

/// The solves of Clarabel's that go into shrinking a conflict, where that may take no more than some `work`.
pub fn conflict_solves(structure: &Structure, work: Option<f64>) -> usize {
    (work.unwrap_or(CONFLICT_WORK).min(CONFLICT_WORK) / clarabel_work(structure)) as usize
}
