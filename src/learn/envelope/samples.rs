//! What the network of one part is fitted to.

use dfdx::prelude::Cpu;

use crate::compile::Part;
use crate::learn::network::TrainedNetwork;
use crate::learn::settings::Training;
use crate::learn::trainer::Session;
use crate::model::Random;
use crate::net::Network;
use crate::solve::instances::{Instances, moments};

const BATCH: usize = 64;
const VALIDATIONS: usize = 6;
/// The usual learning rate, and the share of it at which the network that reads a block's numbers learns.
pub const RATE: f64 = 1e-2;
pub const CONTEXT_SHARE: f64 = 0.5;
const CONTEXT_LAYERS: [usize; 2] = [24, 24];
/// An update takes as long as so many more inputs would, and a fit with a context so many times as long.
const UPDATE_COST: f64 = 4.0;
const CONTEXT_COST: f64 = 5.0;

/// One exact prox of one block.
#[derive(Clone)]
pub struct Sample {
    pub input: Vec<f64>,
    /// The envelope and its gradient there.
    pub value: f64,
    pub gradient: Vec<f64>,
    /// The function at the prox, `input − gradient`, which the envelope must not exceed.
    pub function: f64,
    pub features: Vec<f64>,
}

#[derive(Clone)]
pub struct Dataset {
    /// With the penalties and the scaling that the samples are in, and no network yet.
    pub part: Part,
    pub samples: Vec<Sample>,
    pub validation: Vec<Sample>,
    /// The curvature that the terms' squares prove, as a share of the penalties.
    pub convexity: f64,
}

impl Sample {
    /// The context network's outputs. Without one there are none.
    pub fn outputs_of(&self, context: Option<&Network>) -> Vec<f64> {
        let mut outputs = vec![0.0; context.map_or(0, |context| context.output.bias.len())];
        context.into_iter().for_each(|context| context.evaluate(&self.features, &mut outputs));
        outputs
    }
}

impl Dataset {
    pub fn inputs(&self) -> usize {
        self.part.penalty.len()
    }

    /// The time that fitting a network to it takes, against that for a block of four inputs and no numbers of its own.
    pub fn cost(&self) -> f64 {
        let with_context = if self.part.features.is_empty() { 1.0 } else { CONTEXT_COST };
        with_context * (self.inputs() as f64 + UPDATE_COST) / (4.0 + UPDATE_COST)
    }

    /// The least curvature of the envelope.
    pub fn floor(&self) -> f64 {
        self.convexity / (1.0 + self.convexity)
    }

    /// The mean and the spread of each entry of the samples' gradients.
    pub fn gradient_moments(&self) -> (Vec<f64>, Vec<f64>) {
        moments(self.samples.iter().map(|sample| sample.gradient.iter().copied()), self.inputs())
    }

    /// An untrained network that reads a block's own numbers, if it has any.
    pub fn new_context(&self, outputs: usize, device: &Cpu, random: &mut Random) -> Option<TrainedNetwork> {
        let mut features = Instances::new(self.part.features.len());
        self.samples.iter().for_each(|sample| features.push(&sample.features));
        let units = (vec![0.0; outputs], vec![1.0; outputs]);
        (features.width > 0).then(|| TrainedNetwork::new(device, &features, &CONTEXT_LAYERS, true, units, random))
    }

    /// Of so many updates unless the user chose the epochs, and of twice as many with a context.
    pub fn session<'a>(&self, name: &'a str, usual_updates: usize, training: &Training) -> Session<'a> {
        let cases = self.samples.len();
        let batch = training.batch.unwrap_or(BATCH).min(cases);
        let usual_updates = if self.part.features.is_empty() { usual_updates } else { 2 * usual_updates };
        let updates = training.epochs.map_or(usual_updates, |epochs| epochs.saturating_mul(cases / batch));
        Session { name, cases, batch, updates, validations: VALIDATIONS, patience: None }
    }

    /// For penalties so many times as large. A prox and its multiplier are then those of another input, so that takes no solve.
    pub fn with_penalties_times(&self, factor: f64) -> Self {
        let mut stiffer = self.clone();
        let moved = 1.0 - 1.0 / factor;
        let (means, _) = self.gradient_moments();
        let Part { penalty, net, .. } = &mut stiffer.part;
        for (j, mean) in means.iter().enumerate() {
            penalty[j] *= factor;
            net.scaling.centre[j] -= moved * mean / net.scaling.gain[j];
        }
        for Sample { input, value, gradient, function, .. } in stiffer.samples.iter_mut().chain(&mut stiffer.validation)
        {
            for (j, mean) in means.iter().enumerate() {
                input[j] -= moved * (gradient[j] - mean);
                gradient[j] /= factor;
            }
            *value = (*function + (*value - *function) / factor) / factor;
            *function /= factor;
        }
        stiffer.convexity /= factor;
        stiffer
    }
}
