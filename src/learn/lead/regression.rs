//! Fits a network from an instance's features to the scores of its solution.

use dfdx::prelude::Cpu;

use crate::learn::network::{TrainedNetwork, weight_count};
use crate::learn::tape::{Derivatives, backward};
use crate::learn::trainer::{Session, Trainable, Trainer, WeightGroup};
use crate::net::Network;
use crate::solve::instances::{Instances, moments};

const RATE: f64 = 6e-3;
const BATCH: usize = 128;
/// The passes over the examples, within so much work, of which a weight takes so much for each example and for each update.
const MOST_EPOCHS: usize = 400;
const FITTING_WORK: f64 = 1.2e11;
const WEIGHT_WORK: (f64, f64) = (0.6, 30.0);
const UPDATE_WORK: f64 = 2e6;
const VALIDATIONS: usize = 20;
const PATIENCE: usize = 8;
/// One example in so many tells when to stop.
const ONE_IN: usize = 10;

#[derive(Clone)]
struct Regression<'a> {
    network: TrainedNetwork,
    rate: f64,
    features: &'a Instances,
    targets: &'a [Vec<f32>],
    /// The examples before this one train, and the others validate.
    cases: usize,
}

/// `scores` has a row for each instance.
pub fn fit_network(trainer: &mut Trainer, features: &Instances, scores: &[f64], hidden: &[usize]) -> Network {
    let rank = scores.len() / features.len();
    let targets: Vec<Vec<f32>> =
        scores.chunks(rank).map(|row| row.iter().map(|&score| score as f32).collect()).collect();
    let units = moments(scores.chunks(rank).map(|row| row.iter().copied()), rank);
    let mut network = TrainedNetwork::new(&trainer.device, features, hidden, true, units, &mut trainer.random);
    network.fit_linear_path(&trainer.device, features, &targets);

    let cases = features.len() - features.len().div_ceil(ONE_IN);
    let batch = trainer.training.batch.unwrap_or(BATCH);
    let weights = weight_count(features.width, hidden, rank, true) as f64;
    let affordable = FITTING_WORK / (UPDATE_WORK + weights * (WEIGHT_WORK.0 * batch as f64 + WEIGHT_WORK.1));
    let of_epochs = |epochs: usize| epochs.saturating_mul(cases.div_ceil(batch));
    let updates = trainer.training.epochs.map_or(of_epochs(MOST_EPOCHS).min(affordable as usize).max(1), of_epochs);
    let session = Session {
        name: "fitting the forecast",
        cases,
        batch,
        updates,
        validations: VALIDATIONS,
        patience: Some(PATIENCE),
    };
    let rate = trainer.training.rate.unwrap_or(RATE);
    trainer.fit(Regression { network, rate, features, targets: &targets, cases }, session).0.network.export()
}

impl Trainable for Regression<'_> {
    fn groups(&mut self) -> Vec<WeightGroup<'_>> {
        vec![WeightGroup { rate: self.rate, weights: self.network.weights().collect() }]
    }

    /// The loss is the mean distance to the scores, which a few unusual instances sway less than its square.
    fn derivatives(&self, device: &Cpu, batch: &[usize]) -> Option<Derivatives> {
        let TrainedNetwork { mean, spread, .. } = &self.network;
        let output =
            self.network.forward(device, &batch.iter().map(|&case| self.features.get(case)).collect::<Vec<_>>());
        let mut bars = output.as_vec();
        let mut loss = 0.0;
        for (bars, &case) in bars.chunks_mut(mean.len()).zip(batch) {
            for (k, bar) in bars.iter_mut().enumerate() {
                *bar = mean[k] as f32 + spread[k] as f32 * *bar - self.targets[case][k];
            }
            let distance = bars.iter().map(|miss| miss * miss).sum::<f32>().sqrt().max(f32::MIN_POSITIVE);
            bars.iter_mut().zip(spread).for_each(|(bar, &spread)| *bar *= spread as f32 / distance);
            loss += f64::from(distance);
        }
        Some(backward(device, loss, vec![(output, bars)]))
    }

    fn validate(&self) -> f64 {
        let network = self.network.export();
        let mut scores = vec![0.0; self.network.mean.len()];
        let distance = |case: usize| {
            network.evaluate(self.features.get(case), &mut scores);
            scores
                .iter()
                .zip(&self.targets[case])
                .map(|(score, &target)| (score - f64::from(target)).powi(2))
                .sum::<f64>()
                .sqrt()
        };
        (self.cases..self.targets.len()).map(distance).sum::<f64>() / (self.targets.len() - self.cases) as f64
    }
}
