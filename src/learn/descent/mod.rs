//! Training Descent-Net: its feasible start, and then one module after another.

mod cases;
mod module;
mod saved;
mod session;
mod start;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use self::cases::{Case, Walkers, instances_of, mean, move_to};
use self::module::{TrainedModule, classical_layers};
use self::session::session;
use super::compare::{Contender, compare};
use super::settings::Watch;
use super::supply::{Purpose, Supply};
use super::trainer::Trainer;
use super::{Report, Training};
use crate::algorithm::descent::module::{DescentNet, Module};
use crate::algorithm::descent::{Descent, USUAL_STEPS, Walker};
use crate::algorithm::first_order::Learned;
use crate::error::{Error, Result};
use crate::model::{Component, Recipe};
use crate::plan::Steps;
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;
use crate::solve::{Options, Solver};

/// The work that goes into solving the training instances, and into fitting all modules.
const SOLVING_WORK: f64 = 8e10;
const MODULE_WORK: f64 = 1.2e11;
const INSTANCES: (usize, usize) = (24, 6000);
const MOST_EPOCHS: f64 = 8.0;
const USUAL_LAYERS: usize = 3;
const USUAL_HIDDEN: (usize, usize) = (16, 64);
/// The most weights of all maps together.
const MOST_WEIGHTS: usize = 100_000_000;
/// The shares of the longest step that a module chooses from.
const SHARES: [f64; 4] = [1.0, 0.95, 0.85, 0.7];
/// The shares of the usual trial step that the first one is chosen from, rising.
const REACH_SHARES: [f64; 7] = [2e-4, 1e-3, 4e-3, 0.016, 0.06, 0.25, 1.0];
/// Below this mean relative error there is nothing left to learn.
const NEGLIGIBLE: f64 = 1e-9;
/// Layers that were not asked for must cut the error to this share of the classical step's.
const WORTH_THEIR_WORK: f64 = 0.9;

/// What the `solver` block asks for.
struct Syllabus<'a> {
    steps: usize,
    /// Where the block gives no `steps`, modules are added only until the mean error is below this.
    enough: f64,
    start: Option<&'a [usize]>,
    layers: usize,
    hidden: usize,
    is_automatic: bool,
    learns_shares: bool,
}

impl<'a> Syllabus<'a> {
    fn of(recipe: &'a Recipe, width: usize, tolerance: f64) -> Result<Self> {
        let is_automatic = recipe.learn.is_empty();
        let mut syllabus = Self {
            steps: recipe.step_count().unwrap_or(USUAL_STEPS),
            enough: if recipe.step_count().is_none() { 0.1 * tolerance } else { -1.0 },
            start: None,
            layers: if is_automatic { USUAL_LAYERS } else { 0 },
            hidden: width.clamp(USUAL_HIDDEN.0, USUAL_HIDDEN.1),
            is_automatic,
            learns_shares: recipe.step_size.is_empty() && !recipe.plain,
        };
        for component in &recipe.learn {
            match component {
                Component::WarmStart { hidden } => syllabus.start = hidden.as_deref(),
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
                Error::new("`descent` has one loss, the objective after each step").with_hint("leave the loss out")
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
        let start = start::fit(&mut trainer, &walkers, [&cases, &validation], syllabus.start, earlier.start.as_ref());
        let mut net = DescentNet { start, ..DescentNet::default() };
        net.reach = first_reach(&walkers, &net, &mut validation, tolerance);
        net.modules = fit_modules(&mut trainer, &walkers, &syllabus, &net, &earlier, [&mut cases, &mut validation]);

        watch.tell("comparing on fresh instances", 0.0, None);
        let test = supply.take(self, Purpose::Test, if watch.is_interrupted { 6 } else { trial_count })?;
        let steps = net.modules.len();
        let learned =
            Steps::with_learned(&untrained, &untrained.model, Learned { steps, tolerance, ..Learned::default() });
        let trained =
            Arc::new(untrained.replanned(Steps { descent_net: Some(Arc::new(net)), ..learned }, untrained.scope)?);
        let solved = Case::solve(&teacher, &test, plan.problem.sense)?;
        let error = |setup: &Setup, steps: usize| error_after(setup, steps, &walkers, &solved);
        let mut notes = vec![format!(
            "the objective's mean relative error on {} held-out instances is {:.1e} at the start and {:.1e} after step {steps}; untrained, it is {:.1e} there",
            solved.len(),
            error(&trained, 0)?,
            error(&trained, steps)?,
            error(&untrained, steps)?
        )];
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
    let classical = Module { layers: Vec::new(), share: 1.0 };
    move_to(cases, walkers.starts(net, cases));
    let places = walkers.steps(&classical, 1, cases);
    let mut found: Vec<f64> =
        places.iter().flatten().map(|place| place.reach).filter(|reach| reach.is_normal()).collect();
    found.sort_by(f64::total_cmp);
    let Some(median) = found.get(found.len() / 2) else { return 0.0 };
    let trials = REACH_SHARES.map(|share| {
        cases.iter_mut().flat_map(|case| &mut case.place).for_each(|place| place.reach = share * median);
        (share * median, walkers.mean_error(cases, &walkers.steps(&classical, 1, cases)))
    });
    let least = trials.iter().map(|trial| trial.1).fold(f64::INFINITY, f64::min);
    trials.iter().find(|trial| trial.1 <= 1.1 * least + 0.1 * tolerance).map_or(*median, |trial| trial.0)
}

/// Each module begins as the one before it, or as it was trained before.
fn fit_modules(
    trainer: &mut Trainer,
    walkers: &Walkers,
    syllabus: &Syllabus,
    net: &DescentNet,
    earlier: &DescentNet,
    [cases, validation]: [&mut [Case]; 2],
) -> Vec<Module> {
    let &Syllabus { steps, layers, hidden, .. } = syllabus;
    let mut modules = Vec::new();
    let mut layers = classical_layers(layers, walkers.plan.problem.width, hidden, &mut trainer.random);
    move_to(cases, walkers.starts(net, cases));
    move_to(validation, walkers.starts(net, validation));
    let mut fresh = Walker::new(walkers.plan);
    let step_work = cases.iter().take(8).filter_map(|case| {
        case.resume(&mut fresh.walk)?;
        fresh.walk.step(&layers, 1.0);
        Some(fresh.walk.at.work)
    });
    let work = 1.5 * mean(step_work) + 3.0 * layers.iter().map(|layer| layer.map.work()).sum::<f64>();
    let epochs = (MODULE_WORK / (work * (steps * cases.len()) as f64)).min(MOST_EPOCHS);

    for k in 0..steps {
        let error_of =
            |module: &Module, count: usize| walkers.mean_error(validation, &walkers.steps(module, count, validation));
        let mut module = Module { layers: Vec::new(), share: 1.0 };
        let classical = error_of(&module, 1);
        if !layers.is_empty() && classical > NEGLIGIBLE && !trainer.watch.is_interrupted {
            let first =
                earlier.modules.get(k).map(|module| &module.layers).filter(|own| !own.is_empty()).unwrap_or(&layers);
            let trained = TrainedModule::new(trainer, first, walkers, [cases, validation], classical);
            let name = format!("fitting module {} of {steps}", k + 1);
            let (trained, error) = trainer.fit(trained, session(&name, trainer.training, cases.len(), epochs));
            layers = trained.export();
            if !syllabus.is_automatic || error < WORTH_THEIR_WORK * classical {
                module.layers = layers.clone();
            }
        }
        // The longest step is best for now, so a share is judged by where further steps lead.
        if syllabus.learns_shares && k + 1 < steps && classical > NEGLIGIBLE && !trainer.watch.is_interrupted {
            let errors = SHARES
                .map(|share| (error_of(&Module { share, ..module.clone() }, (steps - k).min(USUAL_STEPS)), share));
            module.share = errors.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or(1.0, |(_, share)| share);
        }
        for cases in [&mut *cases, &mut *validation] {
            move_to(cases, walkers.steps(&module, 1, cases));
        }
        modules.push(module);
        let errors =
            validation.iter().map(|case| walkers.error(case, case.place.as_ref().map(|place| place.objective)));
        if mean(errors) <= syllabus.enough {
            break;
        }
    }
    modules
}

/// The mean relative error of the objective where some steps end.
fn error_after(setup: &Setup, steps: usize, walkers: &Walkers, cases: &[Case]) -> Result<f64> {
    let options = Options { steps: Some(steps), ..Options::default() };
    let reached = instances_of(cases).solve(setup, &options, |_, solution| {
        solution.status.has_point().then(|| walkers.plan.problem.sense * solution.objective())
    })?;
    Ok(mean(cases.iter().zip(reached).map(|(case, objective)| walkers.error(case, objective))))
}
