//! The one training loop: Adam (Kingma and Ba, 2015) on shuffled batches, with validation and the best weights kept.

use dfdx::prelude::Cpu;

use super::settings::{Training, Watch};
use super::tape::{Derivatives, Weight};
use crate::model::Random;

/// The learning rate warms up over this share of the updates, and then falls along half a cosine to this share of itself.
const WARM_UP: f64 = 0.03;
const LAST_PACE: f64 = 0.01;
/// A group's derivative is scaled back to so many times its usual size, which follows each new one by this share.
const LARGEST_NORM: f64 = 3.0;
const NORM_MEMORY: f64 = 0.1;

/// Weights, with the loss that they are fitted to: a start, a metric and a schedule, an envelope, or a part of descent.
pub trait Trainable: Clone {
    /// The weights that move. The groups are the same each time.
    fn groups(&mut self) -> Vec<WeightGroup<'_>>;

    /// Of the loss on some training cases, if they have one.
    fn derivatives(&self, device: &Cpu, batch: &[usize]) -> Option<Derivatives>;

    /// Puts the weights back within their limits after an update.
    fn project(&mut self, _device: &Cpu) {}

    /// The loss on the validation cases.
    fn validate(&self) -> f64;
}

pub struct WeightGroup<'a> {
    pub rate: f64,
    pub weights: Vec<&'a mut Weight>,
}

pub struct Session<'a> {
    /// As the progress names it.
    pub name: &'a str,
    /// The number of training cases.
    pub cases: usize,
    pub batch: usize,
    pub updates: usize,
    /// How often it validates, and after how many validations without a gain it ends.
    pub validations: usize,
    pub patience: Option<usize>,
}

pub struct Trainer<'a, 'w> {
    pub device: Cpu,
    pub random: Random,
    /// What the user has chosen.
    pub training: &'a Training,
    pub watch: &'a mut Watch<'w>,
}

impl<'a, 'w> Trainer<'a, 'w> {
    /// `purpose` names its stream of random numbers.
    pub fn new(purpose: &str, training: &'a Training, watch: &'a mut Watch<'w>) -> Self {
        Self { device: Cpu::default(), random: Random::new(purpose, training.seed, 0), training, watch }
    }
    /// Returns the best weights and their validation loss.
    pub fn fit<T: Trainable>(&mut self, mut part: T, session: Session) -> (T, f64) {
        part.groups().into_iter().flat_map(|group| group.weights).for_each(Weight::forget_moments);
        let mut best = part.clone();
        let mut best_loss = part.validate();
        let mut stale = 0;
        let mut order = Vec::new();
        let mut usual_norms = vec![f64::INFINITY; part.groups().len()];
        for update in 1..=session.updates {
            let done = update as f64 / session.updates as f64;
            if session.patience == Some(stale) || !self.watch.tell(session.name, done, Some(best_loss)) {
                break;
            }
            let batch = self.next_batch(&mut order, &session);
            if let Some(mut derivatives) = part.derivatives(&self.device, &batch) {
                for (group, usual_norm) in part.groups().into_iter().zip(&mut usual_norms) {
                    group.update(&mut derivatives, usual_norm, update, pace(done));
                }
                part.project(&self.device);
            }
            if update.is_multiple_of(session.updates.div_ceil(session.validations)) || update == session.updates {
                let loss = part.validate();
                stale += 1;
                if loss < best_loss {
                    best = part.clone();
                    best_loss = loss;
                    stale = 0;
                }
            }
        }
        (best, best_loss)
    }

    /// `order` holds what is left of the present epoch.
    fn next_batch(&mut self, order: &mut Vec<usize>, session: &Session) -> Vec<usize> {
        let batch = session.batch.min(session.cases);
        if order.len() < batch {
            order.clear();
            order.extend(0..session.cases);
            self.random.shuffle(order);
        }
        order.split_off(order.len() - batch)
    }
}

impl WeightGroup<'_> {
    fn update(self, derivatives: &mut Derivatives, usual_norm: &mut f64, count: usize, pace: f64) {
        let squares = |values: &[f32]| {
            values
                .chunks(1024)
                .map(|piece| f64::from(piece.iter().map(|value| value * value).sum::<f32>()))
                .sum::<f64>()
        };
        let norm = self.weights.iter().map(|weight| squares(weight.derivative(derivatives))).sum::<f64>().sqrt();
        if !norm.is_normal() {
            return;
        }
        let clipped = norm.min(LARGEST_NORM * *usual_norm);
        *usual_norm =
            if usual_norm.is_finite() { (1.0 - NORM_MEMORY) * *usual_norm + NORM_MEMORY * clipped } else { norm };
        for weight in self.weights {
            if clipped < norm {
                weight.derivative(derivatives).iter_mut().for_each(|value| *value *= (clipped / norm) as f32);
            }
            weight.update(derivatives, count, self.rate * pace);
        }
    }
}

/// The share of the learning rate to use when a share of the updates is `done`.
fn pace(done: f64) -> f64 {
    (done / WARM_UP).min(1.0) * (LAST_PACE + 0.5 * (1.0 - LAST_PACE) * (1.0 + libm::cos(std::f64::consts::PI * done)))
}
