//! `learn envelope`: trains the networks, then what else is learned around them, and last finds where to stop.

mod choice;
mod fit;
mod frame;
mod gather;
mod icnn;
mod layers;
mod parts;
mod pooled;
mod ridges;
mod samples;
mod saved;
mod slopes;

use std::sync::Arc;

use self::choice::Search;
use self::parts::instances_for;
use super::compare::{Contender, compare};
use super::settings::{Training, Watch};
use super::supply::{Purpose, Supply};
use super::train::Report;
use crate::algorithm::envelope::Surrogate;
use crate::algorithm::first_order::Learned;
use crate::compile::Stages;
use crate::error::{Error, Result};
use crate::model::{Component, Recipe};
use crate::plan::{Scope, Steps};
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;
use crate::solve::{Options, Solver};
use crate::termination::Status;

/// The residuals at which stopping is tried.
const RESIDUALS: [f64; 14] = [0.1, 5e-2, 2e-2, 1e-2, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 5e-5, 2e-5, 1e-5, 1e-6];
/// No smaller mean gap is sought.
const LEAST_GAP: f64 = 2e-5;

/// Instances with their optimal objectives.
struct Solved {
    instances: Instances,
    optima: Vec<f64>,
    left_out: usize,
}

impl Solved {
    fn new(exact: &Setup, all: &Instances) -> Result<Self> {
        let optima = all.solve(exact, &Options::default(), |_, solution| {
            (solution.status == Status::Optimal).then(|| solution.objective())
        })?;
        let instances = all.select((0..all.len()).filter(|&index| optima[index].is_some()));
        if instances.len() == 0 {
            return Err(Error::new(format!("too little data: none of {} instances has a solution", all.len()))
                .with_hint(
                    "`l2o solve` shows what becomes of them; narrow the distributions, or bring more instances",
                ));
        }
        Ok(Self { left_out: all.len() - instances.len(), instances, optima: optima.into_iter().flatten().collect() })
    }

    fn typical_size(&self) -> f64 {
        Some(self.optima.iter().map(|optimum| optimum.abs()).sum::<f64>() / self.optima.len() as f64)
            .filter(|size| size.is_normal())
            .unwrap_or(1.0)
    }

    /// The mean relative gap and the mean counted work of the envelope alone.
    fn measure(&self, setup: &Setup, tolerance: f64) -> Result<[f64; 2]> {
        let options = Options { tolerance, learned_only: true, ..Options::default() };
        let answers = self.instances.solve(setup, &options, |_, solution| (solution.objective(), solution.work))?;
        let floor = 0.1 * self.typical_size();
        let each = answers.into_iter().zip(&self.optima).map(|((objective, work), optimum)| {
            [((objective - optimum).abs() / optimum.abs().max(floor)).min(1.0), work]
        });
        Ok(each.fold([0.0; 2], |sums, own| [0, 1].map(|k| sums[k] + own[k] / self.optima.len() as f64)))
    }
}

fn with_surrogate(untrained: &Setup, surrogate: &Surrogate, tolerance: f64) -> Result<Setup> {
    let exact = Steps::with_learned(untrained, &untrained.model, Learned { tolerance, ..Learned::default() });
    untrained.replanned(Steps { envelope: Some(Arc::new(surrogate.clone())), ..exact }, untrained.scope)
}

/// Stops at ever smaller residuals until the gap no longer falls. Returns the last gap and its work.
fn calibrate(untrained: &Setup, surrogate: &mut Surrogate, validation: &Solved) -> Result<[f64; 2]> {
    surrogate.calibration.clear();
    let setup = with_surrogate(untrained, surrogate, 0.0)?;
    let mut measured = Vec::<[f64; 2]>::new();
    for residual in RESIDUALS {
        measured.push(validation.measure(&setup, residual)?);
        let is_level =
            matches!(measured[..], [.., [before, _], _, _, [gap, _]] if gap > 0.8 * before && residual < 1e-3);
        if is_level || matches!(measured[..], [.., [before, _], _] if before <= LEAST_GAP) {
            break;
        }
    }
    let enough = (1.25 * measured.iter().map(|[gap, _]| *gap).fold(f64::INFINITY, f64::min)).max(LEAST_GAP);
    // One residual further, for the rare instances that validation has not met.
    let last =
        measured.iter().position(|[gap, _]| *gap <= enough).map_or(0, |first| (first + 1).min(measured.len() - 1));
    surrogate.calibration =
        RESIDUALS.iter().zip(&measured[..=last]).map(|(&residual, &[gap, _])| [residual, gap]).collect();
    Ok(measured[last])
}

impl Solver {
    /// `split` is the splitting that was asked for, if any.
    pub(super) fn train_envelope(
        &mut self,
        split: Option<bool>,
        training: &Training,
        watch: &mut Watch,
    ) -> Result<Report> {
        let model = self.setup.model.clone();
        let tolerance = self.options.tolerance;
        let supply = Supply::new(self, training)?;
        let untrained = self.setup.untrained()?;
        let stages = Stages::new(&model)?;
        let exact = Setup::chosen(&untrained.program.catalogue)?;
        watch.tell("solving the instances", 0.0, None);
        let count = training.samples.unwrap_or(instances_for(&stages, 3000, 40));
        let pool = Solved::new(&exact, &supply.take(self, Purpose::Training, count)?)?;
        let validation = Solved::new(&exact, &supply.take(self, Purpose::Validation, count.clamp(8, 64))?)?;
        let search = Search { untrained: &untrained, pool: &pool, validation: &validation, split, training };
        let (mut surrogate, mut notes) = search.run(stages, watch)?;

        watch.tell("finding where to stop", 0.0, None);
        let mut outcome = calibrate(&untrained, &mut surrogate, &validation)?;
        let others: Vec<Component> =
            untrained.recipe.learn.iter().filter(|own| !matches!(own, Component::Envelope { .. })).cloned().collect();
        if !others.is_empty() && !watch.is_interrupted {
            let recipe = Recipe { learn: others, ..untrained.recipe.clone() };
            let steps = Steps::on(&model, surrogate.first_order.scheme.clone(), recipe, untrained.why);
            let setup = untrained.replanned(steps, Scope::Named)?;
            let mut inner = Solver::new(
                Arc::new(setup),
                None,
                Options { tolerance: surrogate.residual_for(tolerance), ..Options::default() },
            )?;
            std::mem::swap(&mut inner.parameters, &mut self.parameters);
            let report = inner.train_watched(training, watch);
            std::mem::swap(&mut inner.parameters, &mut self.parameters);
            notes.extend(report?.notes);
            surrogate.first_order =
                Surrogate::first_order(surrogate.first_order.scheme.clone(), inner.setup.first_order.learned.clone());
            self.seen.extend(inner.seen);
            outcome = calibrate(&untrained, &mut surrogate, &validation)?;
        } else if split.is_none() && !watch.is_interrupted {
            let mut whole = surrogate.clone();
            whole.is_split = false;
            let rival = calibrate(&untrained, &mut whole, &validation)?;
            let is_as_good = |own: [f64; 2], other: [f64; 2]| own[0] <= (2.0 * other[0]).max(5.0 * LEAST_GAP);
            if is_as_good(rival, outcome) && (rival[1] < outcome[1] || !is_as_good(outcome, rival)) {
                surrogate = whole;
                outcome = rival;
            }
        }

        watch.tell("comparing on fresh instances", 0.0, None);
        let trained = Arc::new(with_surrogate(&untrained, &surrogate, tolerance)?);
        let test = supply.take(self, Purpose::Test, if watch.is_interrupted { 8 } else { 40 })?;
        let gap = Solved::new(&exact, &test)
            .and_then(|test| test.measure(&trained, tolerance))
            .map_or(outcome[0], |[gap, _]| gap);
        notes.push(format!("on held-out instances, the envelope alone leaves a mean gap of {:.2e}", gap));
        notes.extend(watch.is_interrupted.then(|| "training was interrupted; this is the best so far".to_owned()));
        let contenders = [
            Contender::new("untrained", &untrained),
            Contender::new("trained", &trained),
            Contender::learned_only(&trained),
        ];
        let held_out = compare(&contenders, &test, &[tolerance.max(1e-3)])?;
        self.adopt(trained, &supply)?;
        Ok(Report {
            learned: surrogate.parts(),
            notes,
            instances: pool.instances.len(),
            left_out: pool.left_out + validation.left_out,
            held_out,
        })
    }
}
