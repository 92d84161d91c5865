//! A [`Network`] in training.

use dfdx::prelude::{Cpu, Trace, TryMatMul};

use super::tape::{Taped, Weight, matrix};
use crate::linalg::dense;
use crate::model::Random;
use crate::net::{Layer, Network};
use crate::solve::instances::Instances;

/// Past this many weights the linear path is left out.
const LARGEST_LINEAR_PATH: usize = 4_000_000;

#[derive(Clone)]
pub struct TrainedNetwork {
    centre: Vec<f64>,
    gain: Vec<f64>,
    /// Weights and bias.
    hidden: Vec<[Weight; 2]>,
    /// From the inputs and from the last hidden layer to the output.
    linear: Option<Weight>,
    head: Option<Weight>,
    bias: Weight,
    /// The output is `mean + spread · (what the layers give)`, so that the layers work in units of about 1.
    pub mean: Vec<f64>,
    pub spread: Vec<f64>,
}

/// The weights of a network with these sizes.
pub fn weight_count(inputs: usize, hidden: &[usize], outputs: usize, linear_path: bool) -> usize {
    let layers = [inputs].iter().chain(hidden).zip(hidden).map(|(from, to)| from * to).sum::<usize>();
    layers + outputs * (hidden.last().unwrap_or(&0) + if linear_path { inputs } else { 0 })
}

pub fn has_room_for_linear_path(inputs: usize, outputs: usize) -> bool {
    inputs * outputs <= LARGEST_LINEAR_PATH
}

impl TrainedNetwork {
    /// It gives `mean` until it is trained.
    pub fn new(
        device: &Cpu,
        instances: &Instances,
        widths: &[usize],
        linear_path: bool,
        (mean, spread): (Vec<f64>, Vec<f64>),
        random: &mut Random,
    ) -> Self {
        let (centre, gain) = instances.standardise();
        let outputs = mean.len();
        let mut layer = |(&from, &to): (&usize, &usize)| {
            let deviation = (2.0 / from as f64).sqrt();
            [
                Weight::new(device, from, to, (0..from * to).map(|_| deviation * random.normal())),
                Weight::zeros(device, 1, to),
            ]
        };
        let hidden = [instances.width].iter().chain(widths).zip(widths).map(&mut layer).collect();
        let linear = linear_path.then(|| Weight::zeros(device, instances.width, outputs));
        let head = widths.last().map(|&last| Weight::zeros(device, last, outputs));
        Self { centre, gain, hidden, linear, head, bias: Weight::zeros(device, 1, outputs), mean, spread }
    }

    /// Goes on from a network that was trained before. No spread may be zero.
    pub fn resume(device: &Cpu, network: &Network, spread: Vec<f64>) -> Self {
        let outputs = spread.len();
        let layer = |layer: &Layer| {
            let width = layer.bias.len();
            [
                Weight::new(device, layer.weights.len() / width, width, layer.weights.iter().copied()),
                Weight::new(device, 1, width, layer.bias.iter().copied()),
            ]
        };
        let unscaled = |weights: &[f64]| {
            (!weights.is_empty()).then(|| {
                Weight::new(
                    device,
                    weights.len() / outputs,
                    outputs,
                    weights.iter().zip(spread.iter().cycle()).map(|(weight, spread)| weight / spread),
                )
            })
        };
        let (linear, head) = network.output.weights.split_at(network.linear_inputs() * outputs);
        let hidden = network.hidden.iter().map(layer).collect();
        let linear = unscaled(linear);
        let head = unscaled(head);
        Self {
            centre: network.centre.clone(),
            gain: network.gain.clone(),
            hidden,
            linear,
            head,
            bias: Weight::zeros(device, 1, outputs),
            mean: network.output.bias.clone(),
            spread,
        }
    }

    pub fn weights(&mut self) -> impl Iterator<Item = &mut Weight> {
        self.hidden.iter_mut().flatten().chain(&mut self.linear).chain(&mut self.head).chain([&mut self.bias])
    }

    fn scaled<'a>(&'a self, parameters: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        parameters
            .iter()
            .zip(&self.centre)
            .zip(&self.gain)
            .map(|((&value, &centre), &gain)| Network::scale_input(centre, gain, value))
    }

    /// What the layers give for each instance, before `mean` and `spread`.
    pub fn forward(&self, device: &Cpu, batch: &[&[f64]]) -> Taped {
        let inputs = matrix(
            device,
            batch.len(),
            self.centre.len(),
            batch.iter().flat_map(|parameters| self.scaled(parameters)).map(|value| value as f32).collect(),
        );
        // A product with a column of ones adds a bias much faster than a broadcast does.
        let repeated = |bias: &Weight| {
            matrix(device, batch.len(), 1, vec![1.0; batch.len()]).leaky_trace().matmul(bias.value.clone())
        };
        let units = self.hidden.iter().fold(inputs.leaky_trace(), |units, [weights, bias]| {
            (units.matmul(weights.value.clone()) + repeated(bias)).relu()
        });
        let paths = [
            self.head.as_ref().map(|head| (units, head)),
            self.linear.as_ref().map(|linear| (inputs.leaky_trace(), linear)),
        ];
        paths
            .into_iter()
            .flatten()
            .fold(repeated(&self.bias), |sum, (from, weights)| sum + from.matmul(weights.value.clone()))
    }

    pub fn export(&self) -> Network {
        let hidden = self
            .hidden
            .iter()
            .map(|[weights, bias]| Layer { weights: weights.values(), bias: bias.values() })
            .collect();
        let weights = self
            .linear
            .iter()
            .chain(&self.head)
            .flat_map(Weight::values)
            .zip(self.spread.iter().cycle())
            .map(|(weight, spread)| weight * spread)
            .collect();
        let bias = self
            .bias
            .values()
            .iter()
            .zip(&self.spread)
            .zip(&self.mean)
            .map(|((bias, spread), mean)| mean + spread * bias)
            .collect();
        Network { centre: self.centre.clone(), gain: self.gain.clone(), hidden, output: Layer { weights, bias } }
    }

    /// Sets the linear path by ridge regression on the targets, which is where gradient steps would slowly take it.
    pub fn fit_linear_path(&mut self, device: &Cpu, instances: &Instances, targets: &[Vec<f32>]) {
        const ROWS_AT_ONCE: usize = 256;
        let inputs = instances.width;
        let outputs = self.mean.len();
        let count = instances.len();
        if self.linear.is_none() || inputs > crate::limits::DENSE_ORDER / 2 {
            return;
        }
        let mut gram = vec![0.0; inputs * inputs];
        let mut cross = vec![0.0; inputs * outputs];
        for (k, targets) in targets.chunks(ROWS_AT_ONCE).enumerate() {
            let x: Vec<f64> =
                (0..targets.len()).flat_map(|row| self.scaled(instances.get(k * ROWS_AT_ONCE + row))).collect();
            let units = self.mean.iter().zip(&self.spread).cycle();
            let y: Vec<f64> = targets
                .iter()
                .flatten()
                .zip(units)
                .map(|(&target, (mean, spread))| (f64::from(target) - mean) / spread)
                .collect();
            dense::add_product(&mut gram, &x, true, &x, false, (inputs, targets.len(), inputs));
            dense::add_product(&mut cross, &x, true, &y, false, (inputs, targets.len(), outputs));
        }
        // The fewer instances there are for each input, the more the fit is held back.
        gram.iter_mut()
            .step_by(inputs + 1)
            .for_each(|entry| *entry += 1e-6 * count as f64 + (inputs * inputs) as f64 / count as f64);
        let mut inverse = gram.clone();
        let mut weights = cross.clone();
        if dense::inverse(&mut inverse, &gram, inputs) {
            dense::matmul(&mut weights, &inverse, &cross, (inputs, inputs, outputs));
            self.linear = Some(Weight::new(device, inputs, outputs, weights));
        }
    }
}
