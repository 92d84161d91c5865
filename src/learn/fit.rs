//! A start, a metric and a schedule in training.

use std::cell::RefCell;

use dfdx::prelude::Cpu;

use super::aim::Aim;
use super::guard::Guard;
use super::objective::{Objective, Want};
use super::parts::{Group, Parts};
use super::pool::Pool;
use super::tape::Derivatives;
use super::trainer::{Session, Trainable, Trainer, WeightGroup};

/// Validations in a stage, and how many without a gain end it.
const VALIDATIONS: usize = 20;
const PATIENCE: usize = 10;
/// The least score of a schedule that misses its bound, which is above any loss.
pub const OUT_OF_BOUND: f64 = 1e9;

pub struct Stage {
    pub name: String,
    pub aim: Aim,
    pub updates: usize,
    pub batch: usize,
    /// The groups that move, each with its learning rate.
    pub rates: Vec<(Group, f64)>,
    /// The steps of the schedule that stay as they are.
    pub frozen_steps: usize,
}

pub struct Fitting<'a, 'w> {
    pub objective: Objective<'a>,
    pub training: &'a Pool,
    pub validation: &'a Pool,
    pub trainer: Trainer<'a, 'w>,
    /// Where the schedule must keep a worst-case bound.
    pub guard: Option<Guard>,
}

impl Fitting<'_, '_> {
    pub fn validate(&self, parts: &Parts, aim: Aim) -> f64 {
        self.objective.mean_loss(parts, aim, self.validation)
    }

    /// Leaves the best weights in `parts`.
    pub fn run(&mut self, parts: &mut Parts, stage: &Stage) {
        let session = Session {
            name: &stage.name,
            cases: self.training.len(),
            batch: stage.batch,
            updates: stage.updates,
            validations: VALIDATIONS,
            // A guarded schedule may take long to come back within its bound.
            patience: self.guard.is_none().then_some(PATIENCE),
        };
        let moves_schedule = stage.rates.iter().any(|(group, _)| *group == Group::Schedule);
        let guard = self.guard.as_mut().filter(|_| moves_schedule).map(RefCell::new);
        let Self { objective, training, validation, .. } = self;
        let unrolled = Unrolled { parts: parts.clone(), stage, objective, training, validation, guard: guard.as_ref() };
        *parts = self.trainer.fit(unrolled, session).0.parts;
    }
}

#[derive(Clone)]
struct Unrolled<'a, 'g> {
    parts: Parts,
    stage: &'a Stage,
    objective: &'a Objective<'a>,
    training: &'a Pool,
    validation: &'a Pool,
    guard: Option<&'a RefCell<&'g mut Guard>>,
}

impl Trainable for Unrolled<'_, '_> {
    fn groups(&mut self) -> Vec<WeightGroup<'_>> {
        let mut rest = self.parts.weights();
        let of_group = |&(group, rate): &(Group, f64)| {
            let weights = rest.extract_if(.., |(own, _)| *own == group).map(|(_, weight)| weight).collect();
            WeightGroup { rate, weights }
        };
        self.stage.rates.iter().map(of_group).collect()
    }

    fn derivatives(&self, _: &Cpu, batch: &[usize]) -> Option<Derivatives> {
        let mut derivatives =
            self.objective.evaluate(&self.parts, self.stage.aim, self.training, batch, Want::Derivatives).1?;
        if let Some(schedule) = &self.parts.schedule {
            self.constrain_schedule(schedule.derivative(&mut derivatives));
        }
        Some(derivatives)
    }

    /// A schedule that misses its bound ranks behind all that keep it, by how far it misses.
    fn validate(&self) -> f64 {
        match self.guard.map(|guard| guard.borrow_mut().excess(&self.parts.export_schedule())) {
            Some(excess) if excess > 0.0 => OUT_OF_BOUND * (1.0 + excess),
            _ => self.objective.mean_loss(&self.parts, self.stage.aim, self.validation),
        }
    }
}

impl Unrolled<'_, '_> {
    /// Adds the guard's push to the derivatives by the schedule, and clears those of the entries that must stay.
    fn constrain_schedule(&self, bars: &mut [f32]) {
        let steps = self.parts.export_schedule();
        if let Some(guard) = self.guard {
            let pushes = guard.borrow_mut().push(&steps);
            let pushes = pushes.into_iter().zip(&steps).flat_map(|(push, step)| [step.size * push.size, push.momentum]);
            bars.iter_mut().zip(pushes).for_each(|(bar, push)| *bar += push as f32);
        }
        bars[..2 * self.stage.frozen_steps].fill(0.0);
        // The answer comes before the last momentum, so a loss on the answer must not lean on that.
        if self.stage.aim.horizon == steps.len() + 1 {
            bars[2 * steps.len() - 1] = 0.0;
        }
    }
}
