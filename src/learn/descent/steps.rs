//! Some steps in training. Their modules are fitted together, on the objective after the last.

use dfdx::prelude::Cpu;

use super::cases::{Case, Walkers, mean};
use super::module::{Lengths, TrainedModule};
use super::session::rate;
use crate::algorithm::descent::Walker;
use crate::algorithm::descent::module::Module;
use crate::algorithm::descent::walk::Walk;
use crate::diff::descent::{Adjoint, ModuleBars, Wanted};
use crate::learn::tape::{Derivatives, backward};
use crate::learn::trainer::{Trainable, Trainer, WeightGroup};
use crate::linalg::kernels::inner_product;

/// The most that one case's derivative counts, as a multiple of its batch's median.
const LARGEST_NORM: f64 = 2.0;
/// The logarithms of the lengths have further to go than a map's weights, so their rate is this many times as high.
const LENGTH_RATE: f64 = 5.0;

#[derive(Clone)]
pub struct TrainedSteps<'a> {
    modules: Vec<TrainedModule>,
    lengths: Lengths,
    rate: f64,
    walkers: &'a Walkers<'a>,
    cases: &'a [Case],
    validation: &'a [Case],
}

/// One case's error after the steps, and its derivatives by each module.
struct Outcome {
    error: f64,
    bars: Vec<ModuleBars>,
}

impl<'a> TrainedSteps<'a> {
    pub fn new(
        trainer: &Trainer,
        modules: &[Module],
        lengths: Lengths,
        walkers: &'a Walkers<'a>,
        [cases, validation]: [&'a [Case]; 2],
    ) -> Self {
        let width = walkers.plan.problem.width;
        Self {
            modules: modules.iter().map(|module| TrainedModule::new(&trainer.device, module, width)).collect(),
            lengths,
            rate: rate(trainer.training),
            walkers,
            cases,
            validation,
        }
    }

    pub fn export(&self) -> Vec<Module> {
        self.modules.iter().map(TrainedModule::export).collect()
    }

    fn outcome(&self, walk: &mut Walk, modules: &[Module], case: &Case) -> Option<Outcome> {
        case.resume(walk)?;
        let (objective, bars) = through_steps(walk, modules, 1.0 / self.walkers.size(case));
        Some(Outcome { error: self.walkers.error(case, Some(objective)), bars }).filter(|own| own.norm().is_normal())
    }
}

/// Takes the modules' steps, and gives the objective there with the derivatives of a multiple of it. Those of the modules
/// after one that found no way down are left out.
pub fn through_steps(walk: &mut Walk, modules: &[Module], weight: f64) -> (f64, Vec<ModuleBars>) {
    let tape = walk.taped(|walk| _ = modules.iter().all(|module| walk.step(module, module.share)));
    let objective = walk.at.objective;
    let mut adjoint = Adjoint::new(walk, Wanted::Modules);
    adjoint.seed_objective(weight);
    let steps = tape.iter().zip(modules).rev();
    let mut bars: Vec<_> = steps.map(|(record, module)| adjoint.undo_step(record, &module.layers)).collect();
    bars.reverse();
    (objective, bars)
}

impl Outcome {
    fn norm(&self) -> f64 {
        let squares = |bars: &ModuleBars| {
            let layers = bars.layers.iter().map(|own| inner_product(&own.output, &own.output) + own.log_step.powi(2));
            layers.sum::<f64>() + bars.log_share.powi(2) + bars.log_stretch.powi(2)
        };
        self.bars.iter().map(squares).sum::<f64>().sqrt()
    }
}

/// A case far above the batch's mean error counts by the share of its error that is left. A line search makes a few
/// derivatives far larger than the rest, so each is also cut to a multiple of the median.
fn weights(outcomes: &[Outcome]) -> Vec<f64> {
    let usual_error = mean(outcomes.iter().map(|outcome| outcome.error)) + f64::EPSILON;
    let relative = |outcome: &Outcome| 1.0 / (outcome.error + usual_error);
    let mut norms: Vec<f64> = outcomes.iter().map(|outcome| relative(outcome) * outcome.norm()).collect();
    norms.sort_by(f64::total_cmp);
    let largest = LARGEST_NORM * norms[norms.len() / 2];
    outcomes.iter().map(|outcome| relative(outcome).min(largest / outcome.norm())).collect()
}

impl Trainable for TrainedSteps<'_> {
    fn groups(&mut self) -> Vec<WeightGroup<'_>> {
        let (maps, lengths): (Vec<_>, _) = self.modules.iter_mut().map(TrainedModule::weights).unzip();
        vec![
            WeightGroup { rate: self.rate, weights: maps.into_iter().flatten().collect() },
            WeightGroup { rate: LENGTH_RATE * self.rate, weights: lengths },
        ]
    }

    fn derivatives(&self, device: &Cpu, batch: &[usize]) -> Option<Derivatives> {
        let modules = self.export();
        let outcomes =
            self.walkers.each(batch, |Walker { walk, .. }, &index| self.outcome(walk, &modules, &self.cases[index]));
        let outcomes: Vec<Outcome> = outcomes.into_iter().flatten().collect();
        if outcomes.is_empty() {
            return None;
        }
        let weights = weights(&outcomes);
        let outputs = self.modules.iter().enumerate().flat_map(|(s, module)| {
            let walks = weights.iter().zip(&outcomes).filter_map(|(&weight, own)| Some((weight, own.bars.get(s)?)));
            module.outputs(device, &walks.collect::<Vec<_>>(), self.lengths)
        });
        Some(backward(device, 0.0, outputs.collect()))
    }

    fn project(&mut self, device: &Cpu) {
        self.modules.iter_mut().for_each(|module| module.project(device));
    }

    fn validate(&self) -> f64 {
        self.walkers.error_after(&self.export(), self.validation)
    }
}
