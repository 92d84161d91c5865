//! The modules' course. Each is first fitted to its own step, and then all together on the objective after the last,
//! as Descent-Net is. From untrained layers the second stage alone is slow, since few steps then take their direction.

use std::slice::from_ref;

use super::Syllabus;
use super::cases::{Case, Walkers, mean, move_to};
use super::module::{Lengths, classical_layers};
use super::session::session;
use super::steps::TrainedSteps;
use crate::algorithm::descent::Walker;
use crate::algorithm::descent::module::{CLASSICAL, DescentNet, Module, written_share};
use crate::learn::trainer::Trainer;

/// The work that goes into each of the two stages, and their most epochs.
const STAGE_WORK: f64 = 1.2e11;
const MOST_EPOCHS_ALONE: f64 = 8.0;
const MOST_EPOCHS_TOGETHER: f64 = 30.0;
/// A step with its adjoint, as a multiple of the step; and a map's passes on the tape, as a multiple of its own.
const STEP_PASSES: f64 = 1.5;
const MAP_PASSES: f64 = 3.0;
/// The cases on which a step's work is counted.
const COUNTED_CASES: usize = 8;
/// Fewer updates of all modules together are not worth their validations.
const FEWEST_UPDATES: usize = 12;
/// A direction may gain little now to gain more later. Any fixed share of the classical gain keeps the steps convergent.
const LEAST_GAIN: f64 = 0.1;
/// Below this mean relative error there is nothing left to learn.
const NEGLIGIBLE: f64 = 1e-9;
/// Layers that were not asked for must cut the error to this share of the classical step's.
const WORTH_THEIR_WORK: f64 = 0.9;

pub(super) struct Course<'a> {
    pub walkers: &'a Walkers<'a>,
    pub syllabus: &'a Syllabus<'a>,
    /// With the start and the first reach.
    pub net: &'a DescentNet,
    /// The modules of the solver that goes on training.
    pub earlier: &'a [Module],
    pub cases: &'a mut [Case],
    pub validation: &'a mut [Case],
}

impl Course<'_> {
    /// Each module begins as the one before it, or as it was trained before.
    pub fn fit_one_by_one(&mut self, trainer: &mut Trainer) -> Vec<Module> {
        let &Syllabus { steps, layers, hidden, .. } = self.syllabus;
        let walkers = self.walkers;
        let mut layers = classical_layers(layers, walkers.plan.problem.width, hidden, &mut trainer.random);
        self.go_to_starts();
        let first = Module { layers: layers.clone(), ..CLASSICAL.clone() };
        let epochs = self.epochs(from_ref(&first)) / steps as f64;

        let mut modules = Vec::new();
        for k in 0..steps {
            let share = written_share(self.syllabus.written_shares, k).unwrap_or(1.0);
            let mut module = Module { share, least_gain: LEAST_GAIN, ..CLASSICAL.clone() };
            let classical = walkers.error_after(from_ref(&module), self.validation);
            if !layers.is_empty() && classical > NEGLIGIBLE && !trainer.watch.is_interrupted {
                let earlier = self.earlier.get(k).map(|own| &own.layers).filter(|own| !own.is_empty());
                let first = [Module { layers: earlier.unwrap_or(&layers).clone(), ..module.clone() }];
                let trained =
                    TrainedSteps::new(trainer, &first, Lengths::Written, walkers, [self.cases, self.validation]);
                let name = format!("fitting module {} of {steps}", k + 1);
                let session = session(&name, trainer.training, self.cases.len(), epochs.min(MOST_EPOCHS_ALONE));
                let (trained, error) = trainer.fit(trained, session);
                layers = trained.export().remove(0).layers;
                if !self.syllabus.is_automatic || error < WORTH_THEIR_WORK * classical {
                    module.layers = layers.clone();
                }
            }
            for cases in [&mut *self.cases, &mut *self.validation] {
                move_to(cases, walkers.steps(from_ref(&module), cases));
            }
            modules.push(module);
            if walkers.error_after(&[], self.validation) <= self.syllabus.enough {
                break;
            }
        }
        modules
    }

    /// Goes on from these modules, or from the earlier ones if they are better. The result is no worse than either.
    pub fn fit_together(&mut self, trainer: &mut Trainer, modules: &[Module]) -> Vec<Module> {
        self.go_to_starts();
        let candidates = [modules, self.earlier].into_iter().filter(|own| !own.is_empty());
        let judged = candidates.map(|own| (own, self.walkers.error_after(own, self.validation)));
        let (first, error) = judged.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((modules, 0.0));

        let lengths = self.syllabus.lengths;
        let has_weights = lengths != Lengths::Written || first.iter().any(|module| !module.layers.is_empty());
        if !has_weights || error <= NEGLIGIBLE || trainer.watch.is_interrupted {
            return first.to_vec();
        }
        let epochs = self.epochs(first).min(MOST_EPOCHS_TOGETHER);
        let session = session("training through the steps", trainer.training, self.cases.len(), epochs);
        if session.updates < FEWEST_UPDATES && trainer.training.epochs.is_none() {
            return first.to_vec();
        }
        let trained = TrainedSteps::new(trainer, first, lengths, self.walkers, [self.cases, self.validation]);
        trainer.fit(trained, session).0.export()
    }

    fn go_to_starts(&mut self) {
        for cases in [&mut *self.cases, &mut *self.validation] {
            move_to(cases, self.walkers.starts(self.net, cases));
        }
    }

    /// The epochs through some modules that a stage's work pays for. A fresh walker counts the same on any thread.
    fn epochs(&self, modules: &[Module]) -> f64 {
        let Walker { walk, .. } = &mut Walker::new(self.walkers.plan);
        let walks = self.cases.iter().take(COUNTED_CASES).filter_map(|case| {
            case.resume(walk)?;
            let _ = modules.iter().all(|module| walk.step(module, module.share));
            Some(walk.at.work)
        });
        let maps: f64 = modules.iter().flat_map(|module| &module.layers).map(|layer| layer.map.work()).sum();
        STAGE_WORK / ((STEP_PASSES * mean(walks) + MAP_PASSES * maps) * self.cases.len() as f64)
    }
}
