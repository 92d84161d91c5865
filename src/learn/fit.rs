//! The loop that trains a start, a metric and a schedule: Adam on shuffled batches, with validation, early stopping and the best weights kept.

use super::aim::Aim;
use super::guard::Guard;
use super::objective::{Objective, Want, losses};
use super::parts::{Group, Parts};
use super::pool::Pool;
use super::settings::Watch;
use super::tape::Derivatives;
use crate::model::Random;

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
    pub random: Random,
    /// Where the schedule must keep a worst-case bound.
    pub guard: Option<Guard>,
    pub watch: &'a mut Watch<'w>,
}

impl Fitting<'_, '_> {
    pub fn validate(&self, parts: &Parts, aim: Aim) -> f64 {
        let all: Vec<usize> = (0..self.validation.len()).collect();
        let pieces = all.chunks(256).map(|piece| {
            piece.len() as f64
                * aim.of_batch(&losses(&self.objective.evaluate(parts, aim, self.validation, piece, Want::Loss).0))
        });
        pieces.sum::<f64>() / all.len() as f64
    }

    /// The validation loss. A schedule that misses its bound ranks behind all that keep it, by how far it misses.
    fn score(&mut self, parts: &Parts, stage: &Stage) -> f64 {
        let guard = self.guard.as_mut().filter(|_| stage.rates.iter().any(|(group, _)| *group == Group::Schedule));
        match guard.map(|guard| guard.excess(&parts.export_schedule())) {
            Some(excess) if excess > 0.0 => OUT_OF_BOUND * (1.0 + excess),
            _ => self.validate(parts, stage.aim),
        }
    }

    /// Leaves the best weights in `parts`, and returns their validation loss.
    pub fn run(&mut self, parts: &mut Parts, stage: &Stage) -> f64 {
        parts.weights().into_iter().for_each(|(_, weight)| weight.forget_moments());
        let (mut best, mut best_loss, mut stale) = (parts.clone(), self.score(parts, stage), 0);
        let (mut order, mut usual_norms) = (Vec::new(), vec![f64::INFINITY; stage.rates.len()]);
        for update in 1..=stage.updates {
            let done = update as f64 / stage.updates as f64;
            if stale == PATIENCE || !self.watch.tell(&stage.name, done, Some(best_loss)) {
                break;
            }
            let batch = stage.batch.min(self.training.len());
            if order.len() < batch {
                order = (0..self.training.len()).collect();
                self.random.shuffle(&mut order);
            }
            let indices = order.split_off(order.len() - batch);
            let Some(mut derivatives) =
                self.objective.evaluate(parts, stage.aim, self.training, &indices, Want::Derivatives).1
            else {
                break;
            };
            if let Some(schedule) = &parts.schedule {
                let (bars, steps) = (schedule.derivative(&mut derivatives), parts.export_schedule());
                let pushes = self
                    .guard
                    .iter_mut()
                    .flat_map(|guard| guard.push(&steps))
                    .zip(&steps)
                    .flat_map(|(push, step)| [step.size * push.size, push.momentum]);
                bars.iter_mut().zip(pushes).for_each(|(bar, push)| *bar += push as f32);
                bars[..2 * stage.frozen_steps].fill(0.0);
                // The answer comes before the last momentum, so a loss on the answer must not lean on that.
                if stage.aim.horizon == steps.len() + 1 {
                    bars[2 * steps.len() - 1] = 0.0;
                }
            }
            let pace = crate::learn::tape::pace(done, 0.01);
            for (&(group, rate), usual_norm) in stage.rates.iter().zip(&mut usual_norms) {
                step_group(parts, group, &mut derivatives, usual_norm, update, rate * pace);
            }
            if update.is_multiple_of(stage.updates.div_ceil(VALIDATIONS)) || update == stage.updates {
                let loss = self.score(parts, stage);
                stale += usize::from(self.guard.is_none());
                if loss < best_loss {
                    (best, best_loss, stale) = (parts.clone(), loss, 0);
                }
            }
        }
        *parts = best;
        best_loss
    }
}

/// One update of a group of weights. A derivative far above its usual size is scaled back.
fn step_group(
    parts: &mut Parts,
    group: Group,
    derivatives: &mut Derivatives,
    usual_norm: &mut f64,
    update: usize,
    rate: f64,
) {
    let mut weights: Vec<_> =
        parts.weights().into_iter().filter(|(own, _)| *own == group).map(|(_, weight)| weight).collect();
    let squares = |values: &[f32]| {
        values.chunks(1024).map(|piece| f64::from(piece.iter().map(|value| value * value).sum::<f32>())).sum::<f64>()
    };
    let norm = weights.iter().map(|weight| squares(weight.derivative(derivatives))).sum::<f64>().sqrt();
    if !norm.is_normal() {
        return;
    }
    let clipped = norm.min(3.0 * *usual_norm);
    *usual_norm = if usual_norm.is_finite() { 0.9 * *usual_norm + 0.1 * clipped } else { norm };
    for weight in &mut weights {
        if clipped < norm {
            weight.derivative(derivatives).iter_mut().for_each(|value| *value *= (clipped / norm) as f32);
        }
        weight.update(derivatives, update, rate);
    }
}
