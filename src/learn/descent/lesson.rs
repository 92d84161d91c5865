//! The loop that fits the start's network and each module.

use dfdx::prelude::Cpu;

use crate::learn::Training;
use crate::learn::settings::Watch;
use crate::learn::tape::{Derivatives, Weight};
use crate::model::Random;

const VALIDATIONS: usize = 6;
const USUAL_RATE: f64 = 3e-3;
const USUAL_BATCH: usize = 32;

/// Weights, with the loss that they are fitted to.
pub trait Pupil: Clone {
    fn weights(&mut self) -> Vec<&mut Weight>;

    /// Of the loss on some training cases.
    fn derivatives(&self, device: &Cpu, batch: &[usize]) -> Option<Derivatives>;

    /// The mean error on the validation cases.
    fn validate(&self) -> f64;
}

pub struct Lessons<'a, 'w> {
    pub device: Cpu,
    pub random: Random,
    pub training: &'a Training,
    pub watch: &'a mut Watch<'w>,
}

impl Lessons<'_, '_> {
    /// Adam on shuffled batches of `count` cases, for so many epochs unless the user has chosen. It gives the best weights.
    pub fn teach<P: Pupil>(&mut self, stage: &str, mut pupil: P, count: usize, epochs: f64) -> (P, f64) {
        let (batch, rate) =
            (self.training.batch.unwrap_or(USUAL_BATCH).min(count), self.training.rate.unwrap_or(USUAL_RATE));
        let updates =
            (self.training.epochs.map_or(epochs, |epochs| epochs as f64) * count as f64 / batch as f64).ceil() as usize;
        pupil.weights().into_iter().for_each(Weight::forget_moments);
        let (mut best, mut order) = ((pupil.clone(), pupil.validate()), Vec::new());
        for update in 1..=updates {
            let done = update as f64 / updates as f64;
            if !self.watch.tell(stage, done, Some(best.1)) {
                break;
            }
            if order.len() < batch {
                order = (0..count).collect();
                self.random.shuffle(&mut order);
            }
            if let Some(mut derivatives) = pupil.derivatives(&self.device, &order.split_off(order.len() - batch)) {
                let pace = crate::learn::tape::pace(done, 0.01);
                pupil.weights().into_iter().for_each(|weight| weight.update(&mut derivatives, update, rate * pace));
            }
            if update.is_multiple_of(updates.div_ceil(VALIDATIONS)) || update == updates {
                let error = pupil.validate();
                best = if error < best.1 { (pupil.clone(), error) } else { best };
            }
        }
        best
    }
}
