//! Fits the paper's softplus network, held to its Lipschitz bound after every update.

use super::layers::{Constrained, TrainedLayers};
use super::samples::Dataset;
use crate::compile::Part;
use crate::learn::trainer::Trainer;
use crate::linalg::dense;
use crate::model::Random;
use crate::net::{Body, ConvexNet, Icnn, Layers};

const UPDATES: usize = 12_000;
/// A softplus is at its most curved at one point only, so the bound needs room above the envelope's own curvature.
/// Larger penalties give that room, and cost ADMM more steps.
const PENALTY_FACTOR: f64 = 8.0;
/// The units of each layer for each input, and the fewest, which is the paper's width.
const UNITS_PER_INPUT: usize = 8;
const LEAST_WIDTH: usize = 16;
/// Eigenvalues of the bound are pushed back with this weight from this share of their limit, so that Adam knows of it.
const BOUND_WEIGHT: f64 = 1.0;
const BOUND_ONSET: f64 = 0.9;
/// Keeps the bound in spite of rounding.
const MARGIN: f64 = 1e-10;
/// The weights that may not be negative are small, and add up over a layer.
const POSITIVE_SHARE: f64 = 0.1;

/// `effort` is a share of the usual updates.
pub fn fit(data: &Dataset, effort: f64, trainer: &mut Trainer) -> Part {
    let data = data.with_penalties_times(PENALTY_FACTOR);
    let net = start(&data, &mut trainer.random);
    let updates = (effort * UPDATES as f64).ceil() as usize;
    TrainedLayers::new(net, &data, trainer).fit(trainer, "fitting softplus layers", updates, 1.0).into_part()
}

fn start(data: &Dataset, random: &mut Random) -> Icnn {
    let inputs = data.inputs();
    let width = (UNITS_PER_INPUT * inputs).clamp(LEAST_WIDTH, ConvexNet::MOST_UNITS);
    let mut draw = |count: usize, spread: f64| (0..count).map(|_| spread * random.normal()).collect::<Vec<f64>>();
    let unit_length = 1.0 / (inputs as f64).sqrt();
    let first = draw(width * inputs, unit_length);
    let skip = draw(width * inputs, unit_length);
    let second = draw(width * width, 1.0 / width as f64).into_iter().map(f64::abs).collect();
    let biases = [draw(2 * width, 1.0), data.gradient_moments().0].concat();
    Icnn { first, skip, second, output: vec![1.0 / width as f64; width], biases, floor: data.floor() }
}

impl Constrained for Icnn {
    fn arrays(&mut self) -> Vec<(&mut Vec<f64>, f64)> {
        let Self { first, skip, second, output, biases, .. } = self;
        vec![(first, 1.0), (skip, 1.0), (second, POSITIVE_SHARE), (output, POSITIVE_SHARE), (biases, 1.0)]
    }

    fn offset_array(&mut self) -> &mut [f64] {
        &mut self.biases
    }

    fn constrain(&mut self) {
        self.second.iter_mut().chain(&mut self.output).for_each(|weight| *weight = weight.max(0.0));
        // The bound on the layers is in proportion to the output weights.
        let room = ((1.0 - MARGIN) * (1.0 - self.floor) / (self.lipschitz() - self.floor)).min(1.0);
        self.output.iter_mut().for_each(|weight| *weight *= room);
    }

    fn regularise(&self, bars: &mut Self) {
        let inputs = self.inputs();
        let onset = BOUND_ONSET * (1.0 - self.floor);
        let mut bound_bar = vec![0.0; inputs * inputs];
        dense::with_eigen(&self.hessian_bound(), inputs, |values, vectors| {
            let pushes: Vec<f64> = values.iter().map(|value| BOUND_WEIGHT * (value - onset).max(0.0)).collect();
            dense::recompose(&mut bound_bar, &pushes, vectors, vectors, (inputs, inputs));
        });
        self.pull_back_bound(&bound_bar, bars);
    }

    fn into_body(self) -> Body {
        Body::Icnn(self)
    }
}
