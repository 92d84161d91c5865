//! Training Descent-Net: its feasible start, and then its modules.

mod cases;
mod course;
mod module;
mod saved;
mod session;
mod start;
mod steps;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use self::cases::{Case, Walkers, instances_of, mean, move_to};
use self::course::Course;
use self::module::Lengths;
use super::compare::{Contender, compare};
use super::settings::Watch;
use super::supply::{Purpose, Supply};
use super::trainer::Trainer;
use super::{Report, Training};
use crate::algorithm::descent::module::{CLASSICAL, DescentNet};
use crate::algorithm::descent::{Descent, USUAL_STEPS};
use crate::algorithm::first_order::Learned;
use crate::error::{Error, Result};
use crate::model::{Component, Recipe};
use crate::plan::Steps;
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;
use crate::solve::{Options, Solver};

/// The work that goes into solving the training instances.
const SOLVING_WORK: f64 = 8e10;
const INSTANCES: (usize, usize) = (24, 6000);
const USUAL_LAYERS: usize = 3;
const USUAL_HIDDEN: (usize, usize) = (16, 64);
/// The most weights of all maps together.
const MOST_WEIGHTS: usize = 100_000_000;
/// The shares of the usual trial step that the first one is chosen from, rising.
const REACH_SHARES: [f64; 7] = [2e-4, 1e-3, 4e-3, 0.016, 0.06, 0.25, 1.0];

/// What the `solver` block asks for.
struct Syllabus<'a> {
    steps: usize,
    /// Where the block gives no `steps`, modules are added only until the mean error is below this.
    enough: f64,
    learns_start: bool,
    start: Option<&'a [usize]>,
    layers: usize,
    hidden: usize,
    is_automatic: bool,
    lengths: Lengths,
    written_shares: &'a [f64],
}

impl<'a> Syllabus<'a> {
    fn of(recipe: &'a Recipe, width: usize, tolerance: f64) -> Result<Self> {
        let is_automatic = recipe.learn.is_empty();
        let mut syllabus = Self {
            steps: recipe.step_count().unwrap_or(USUAL_STEPS),
            enough: if recipe.step_count().is_none() { 0.1 * tolerance } else { -1.0 },
            learns_start: is_automatic,
            start: None,
            layers: if is_automatic { USUAL_LAYERS } else { 0 },
            hidden: width.clamp(USUAL_HIDDEN.0, USUAL_HIDDEN.1),
            is_automatic,
            lengths: match (recipe.plain, recipe.step_size.is_empty()) {
                (true, _) => Lengths::Written,
                (false, false) => Lengths::Stretch,
                (false, true) => Lengths::Both,
            },
            written_shares: &recipe.step_size,
        };
        for component in &recipe.learn {
            match component {
                Component::WarmStart { hidden } => {
                    syllabus.learns_start = true;
                    syllabus.start = hidden.as_deref();
                }
                Component::Descent { layers, hidden } => {
                    (syllabus.layers, syllabus.hidden) =
                        (layers.unwrap_or(USUAL_LAYERS), hidden.unwrap_or(syllabus.hidden))
                }
                _ => {}
            }
        }
        if [syllabus.layers, syllabus.hidden, 2 * width].into_iter().fold(syllabus.steps, usize::saturating_mul)
            > MOST_WEIGHTS
        {
            return Err(Error::new(format!("the descent modules are past the limit of {MOST_WEIGHTS} weights"))
                .with_hint("lower `steps`, `layers` or `hidden`"));
        }
        Ok(syllabus)
    }
}

impl Solver {
    pub(super) fn train_descent(&mut self, plan: &Descent, training: &Training, watch: &mut Watch) -> Result<Report> {
        if training.loss.is_some() {
            return Err(
                Error::new("`descent` has one loss, the objective after its steps").with_hint("leave the loss out")
            );
        }
        let untrained = self.setup.untrained()?;
        let tolerance = self.options.tolerance;
        let supply = Supply::new(self, training)?;
        let syllabus = Syllabus::of(&untrained.recipe, plan.problem.width, tolerance)?;
        let teacher = untrained.teacher()?;
        let solve_work = mean_work(&teacher, &supply.take(self, Purpose::Training, 4)?)?;
        let usual = ((SOLVING_WORK / solve_work) as usize).clamp(INSTANCES.0, INSTANCES.1);
        let count = if training.data.is_some() { usize::MAX } else { training.samples.unwrap_or(usual) };
        let trial_count = (usual.min(count) / 10).clamp(6, 300);

        let mut left_out = 0;
        let piece = (usual / 20).max(4);
        let mut solve = |purpose: Purpose, count: usize| -> Result<Vec<Case>> {
            let all = supply.take(self, purpose, count)?;
            let mut cases = Vec::new();
            for range in (0..all.len()).step_by(piece).map(|first| first..all.len().min(first + piece)) {
                let solved = Case::solve(&teacher, &all.select(range.clone()), plan.problem.sense)?;
                left_out += range.len() - solved.len();
                cases.extend(solved);
                if !watch.tell("solving the instances", range.end as f64 / all.len() as f64, None) {
                    break;
                }
            }
            Ok(cases)
        };
        let mut validation = solve(Purpose::Validation, trial_count)?;
        let mut cases = solve(Purpose::Training, count)?;
        if cases.len() < 2 || validation.is_empty() {
            return Err(Error::new(format!(
                "too little data: only {} training instances have a solution",
                cases.len()
            ))
            .with_hint("`l2o solve` shows what becomes of them; narrow the distributions, or bring more instances"));
        }

        let walkers = Walkers::new(plan, &cases);
        let mut trainer = Trainer::new("weights", training, watch);
        let earlier = self.setup.descent_net.as_deref().cloned().unwrap_or_default();
        let start = match syllabus.learns_start {
            true => start::fit(&mut trainer, &walkers, [&cases, &validation], syllabus.start, earlier.start.as_ref()),
            false => earlier.start.clone(),
        };
        let mut net = DescentNet { start, ..DescentNet::default() };
        net.reach = first_reach(&walkers, &net, &mut validation, tolerance);
        let mut course = Course {
            walkers: &walkers,
            syllabus: &syllabus,
            net: &net,
            earlier: &earlier.modules,
            cases: &mut cases,
            validation: &mut validation,
        };
        let one_by_one = course.fit_one_by_one(&mut trainer);
        net.modules = course.fit_together(&mut trainer, &one_by_one);

        watch.tell("comparing on fresh instances", 0.0, None);
        let test = supply.take(self, Purpose::Test, if watch.is_interrupted { 6 } else { trial_count })?;
        let mut solved = Case::solve(&teacher, &test, plan.problem.sense)?;
        let starts = walkers.starts(&net, &solved);
        move_to(&mut solved, starts);
        let greedy_error = (net.modules != one_by_one).then(|| walkers.error_after(&one_by_one, &solved));
        let steps = net.modules.len();
        let learned =
            Steps::with_learned(&untrained, &untrained.model, Learned { steps, tolerance, ..Learned::default() });
        let trained =
            Arc::new(untrained.replanned(Steps { descent_net: Some(Arc::new(net)), ..learned }, untrained.scope)?);
        let error = |setup: &Setup, steps: usize| error_after(setup, steps, &walkers, &solved);
        let mut notes = vec![format!(
            "the objective's mean relative error on {} held-out instances is {:.1e} at the start and {:.1e} after step {steps}; untrained, it is {:.1e} there",
            solved.len(),
            error(&trained, 0)?,
            error(&trained, steps)?,
            error(&untrained, steps)?
        )];
        notes.extend(
            greedy_error.map(|error| {
                format!("with each step trained by itself, and not through the others, it is {error:.1e}")
            }),
        );
        notes.extend(watch.is_interrupted.then(|| "training was interrupted; this is the best so far".to_owned()));
        let contenders = [
            Contender::new("untrained", &untrained),
            Contender::new("trained", &trained),
            Contender::learned_only(&trained),
        ];
        let held_out = compare(&contenders, &test, &[tolerance])?;
        let learned = trained.learned_parts();
        self.adopt(trained, &supply)?;
        Ok(Report { learned, notes, instances: cases.len(), left_out, held_out })
    }
}

/// One instance at a time, so that no count depends on what a thread has kept from the instance before.
fn mean_work(setup: &Setup, instances: &Instances) -> Result<f64> {
    let works = (0..instances.len())
        .map(|index| Ok(instances.select([index]).solve(setup, &Options::default(), |_, solution| solution.work)?[0]));
    Ok(mean(works.collect::<Result<Vec<f64>>>()?.into_iter()).max(1.0))
}

/// A first trial step, which saves each instance from finding one: the median of theirs, or a shorter one that does as
/// well. A short step crosses few limits, so its projection is quick.
fn first_reach(walkers: &Walkers, net: &DescentNet, cases: &mut [Case], tolerance: f64) -> f64 {
    let classical = std::slice::from_ref(&CLASSICAL);
    move_to(cases, walkers.starts(net, cases));
    let places = walkers.steps(classical, cases);
    let mut found: Vec<f64> =
        places.iter().flatten().map(|place| place.reach).filter(|reach| reach.is_normal()).collect();
    found.sort_by(f64::total_cmp);
    let Some(median) = found.get(found.len() / 2) else { return 0.0 };
    let trials = REACH_SHARES.map(|share| {
        cases.iter_mut().flat_map(|case| &mut case.place).for_each(|place| place.reach = share * median);
        (share * median, walkers.error_after(classical, cases))
    });
    let least = trials.iter().map(|trial| trial.1).fold(f64::INFINITY, f64::min);
    trials.iter().find(|trial| trial.1 <= 1.1 * least + 0.1 * tolerance).map_or(*median, |trial| trial.0)
}

/// The mean relative error of the objective where some steps end.
fn error_after(setup: &Setup, steps: usize, walkers: &Walkers, cases: &[Case]) -> Result<f64> {
    let options = Options { steps: Some(steps), ..Options::default() };
    let reached = instances_of(cases).solve(setup, &options, |_, solution| {
        solution.status.has_point().then(|| walkers.plan.problem.sense * solution.objective())
    })?;
    Ok(mean(cases.iter().zip(reached).map(|(case, objective)| walkers.error(case, objective))))
}
