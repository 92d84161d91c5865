//! Fits a sum of splines: the slopes exactly, the directions and the context by Adam.

use dfdx::prelude::Cpu;

use super::frame;
use super::ridges::{Bars, Ridges};
use super::samples::{CONTEXT_SHARE, Dataset, RATE, Sample};
use crate::compile::Part;
use crate::learn::network::TrainedNetwork;
use crate::learn::tape;
use crate::learn::tape::{Derivatives, Weight, matrix};
use crate::learn::trainer::{Trainable, Trainer, WeightGroup};
use crate::linalg::kernels::inner_product;
use crate::net::{Bend, Body, ConvexNet, Network};
use crate::solve::instances::moments;

const UPDATES: usize = 3000;
/// The pieces of an activation while the directions move, and the most of all activations together at the end.
const COARSE_PIECES: usize = 12;
const MOST_PIECES: usize = 384;

struct Fitted {
    ridges: Ridges,
    context: Option<Network>,
    /// On the validation samples.
    loss: f64,
}

struct Fitter<'a, 'b, 'w> {
    data: &'a Dataset,
    updates: usize,
    trainer: &'a mut Trainer<'b, 'w>,
}

/// `effort` is a share of the usual updates.
pub fn fit(data: &Dataset, effort: f64, trainer: &mut Trainer) -> Part {
    Fitter { data, updates: (effort * UPDATES as f64).ceil() as usize, trainer }.run()
}

fn raws(context: Option<&Network>, samples: &[Sample]) -> Vec<Vec<f64>> {
    samples.iter().map(|sample| sample.outputs_of(context)).collect()
}

impl Fitter<'_, '_, '_> {
    /// Tries ever more units, and keeps more only where they cut the loss by a good share.
    fn run(&mut self) -> Part {
        let inputs = self.data.inputs();
        let mut best = self.fit(inputs);
        for units in [2 * inputs + 1, 4 * inputs + 4]
            .into_iter()
            .filter(|_| inputs > 1)
            .map(|units| units.min(ConvexNet::MOST_UNITS))
        {
            let wider = self.fit(units);
            best = if wider.loss < 0.7 * best.loss { wider } else { best };
        }
        let net = ConvexNet { scaling: self.data.part.net.scaling.clone(), body: Body::Splines(best.ridges.export()) };
        Part { net, context: best.context, ..self.data.part.clone() }
    }

    fn fit(&mut self, units: usize) -> Fitted {
        let inputs = self.data.inputs();
        let has_context = !self.data.part.features.is_empty();
        let spread = moments(self.data.samples.iter().map(|sample| [sample.value].into_iter()), 1).1[0];
        let directions = (0..units)
            .flat_map(|unit| {
                if unit < inputs { (0..inputs).map(|j| f64::from(j == unit)).collect() } else { self.bend_direction() }
            })
            .collect();
        // The value of a block with numbers of its own holds a function of those alone, which the prox does not need.
        let value_weight = if has_context { 1e-4 } else { 1.0 } / spread.powi(2).max(1.0);
        let mut ridges = Ridges {
            floor: self.data.floor(),
            directions,
            slopes: Vec::new(),
            grids: Vec::new(),
            affine: vec![0.0; inputs + 1],
            value_weight,
        };
        frame::tighten(&mut ridges.directions, inputs);
        let mut best = self.polish(ridges.clone(), None);
        if (inputs > 1 || has_context) && !self.trainer.watch.is_interrupted {
            ridges.fit_slopes(&self.data.samples, &raws(None, &self.data.samples), COARSE_PIECES);
            let (ridges, context) = self.descend(ridges);
            let moved = self.polish(ridges, context);
            best = if moved.loss < best.loss { moved } else { best };
        }
        best
    }

    /// The way in which the gradient differs between two near samples. Across a kink, that is the kink's normal.
    fn bend_direction(&mut self) -> Vec<f64> {
        let mut pick = || &self.data.samples[self.trainer.random.below(self.data.samples.len())];
        let difference = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<f64>>();
        let one = pick();
        let others = (0..30).map(|_| pick()).collect::<Vec<_>>();
        let distance = |other: &Sample| difference(&one.input, &other.input).iter().map(|gap| gap * gap).sum::<f64>();
        let near = others
            .into_iter()
            .filter(|other| distance(other) > 0.0)
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .unwrap_or(one);
        let direction = difference(&one.gradient, &near.gradient);
        let length = inner_product(&direction, &direction).sqrt().max(1e-9);
        direction.into_iter().map(|entry| entry / length + 0.1 * self.trainer.random.normal()).collect()
    }

    fn polish(&self, mut ridges: Ridges, context: Option<Network>) -> Fitted {
        let pieces = (MOST_PIECES / ridges.units()).min(self.data.samples.len() / 30).clamp(4, 256) / 2 * 2;
        ridges.fit_slopes(&self.data.samples, &raws(context.as_ref(), &self.data.samples), pieces);
        Fitted { loss: mean_loss(&ridges, context.as_ref(), &self.data.validation), ridges, context }
    }

    /// Adam on everything.
    fn descend(&mut self, ridges: Ridges) -> (Ridges, Option<Network>) {
        let Trainer { device, random, training, .. } = &mut *self.trainer;
        let context = self.data.new_context(Bend::RAW_LEN * ridges.units() + 1, device, random);
        let weights = ridges.arrays().map(|values| Weight::new(device, 1, values.len(), values.iter().copied()));

        let session = self.data.session("fitting splines", self.updates, training);
        let rate = training.rate.unwrap_or(RATE);
        let trained = TrainedRidges { ridges, weights, context, rate, data: self.data };
        let (trained, _) = self.trainer.fit(trained, session);
        (trained.ridges, trained.context.as_ref().map(TrainedNetwork::export))
    }
}

fn mean_loss(ridges: &Ridges, context: Option<&Network>, samples: &[Sample]) -> f64 {
    let losses = samples.iter().zip(raws(context, samples)).map(|(sample, raw)| ridges.loss(sample, &raw, None));
    losses.sum::<f64>() / samples.len() as f64
}

#[derive(Clone)]
struct TrainedRidges<'a> {
    ridges: Ridges,
    /// Its arrays, on the tape.
    weights: [Weight; 3],
    context: Option<TrainedNetwork>,
    rate: f64,
    data: &'a Dataset,
}

impl Trainable for TrainedRidges<'_> {
    fn groups(&mut self) -> Vec<WeightGroup<'_>> {
        let of_context = self.context.iter_mut().flat_map(TrainedNetwork::weights).collect();
        vec![
            WeightGroup { rate: self.rate, weights: self.weights.iter_mut().collect() },
            WeightGroup { rate: CONTEXT_SHARE * self.rate, weights: of_context },
        ]
    }

    fn derivatives(&self, device: &Cpu, batch: &[usize]) -> Option<Derivatives> {
        let samples = || batch.iter().map(|&index| &self.data.samples[index]);
        let features: Vec<&[f64]> = samples().map(|sample| sample.features.as_slice()).collect();
        let taped = self.context.as_ref().map(|network| network.forward(device, &features));
        let raws: Vec<f64> = taped.iter().flat_map(|taped| taped.as_vec()).map(f64::from).collect();
        let len = raws.len() / batch.len();
        let mut raw_bars = vec![0.0; raws.len()];
        let mut bars: Bars = self.ridges.arrays().map(|values| vec![0.0; values.len()]);
        let loss_of = |(k, sample)| {
            self.ridges.loss(sample, &raws[k * len..][..len], Some((&mut bars, &mut raw_bars[k * len..][..len])))
        };
        let loss: f64 = samples().enumerate().map(loss_of).sum();
        frame::keep_tight(&self.ridges.directions, self.ridges.inputs(), &mut bars[0]);

        let mean = |bars: Vec<f64>| bars.into_iter().map(|bar| (bar / batch.len() as f64) as f32).collect();
        let inputs = self.weights.iter().map(Weight::taped).chain(taped);
        Some(tape::backward(device, loss, inputs.zip(bars.into_iter().chain([raw_bars]).map(mean)).collect()))
    }

    fn project(&mut self, device: &Cpu) {
        let Self { ridges, weights, .. } = self;
        [ridges.directions, ridges.slopes, ridges.affine] = weights.each_ref().map(Weight::values);
        let inputs = ridges.inputs();
        frame::tighten(&mut ridges.directions, inputs);
        ridges.slopes.iter_mut().for_each(|slope| *slope = slope.clamp(0.0, 1.0 - ridges.floor));
        for (weight, values) in weights.iter_mut().zip([&ridges.directions, &ridges.slopes]) {
            weight.value = matrix(device, 1, values.len(), values.iter().map(|&value| value as f32).collect());
        }
    }

    fn validate(&self) -> f64 {
        mean_loss(&self.ridges, self.context.as_ref().map(TrainedNetwork::export).as_ref(), &self.data.validation)
    }
}

impl Ridges {
    fn arrays(&self) -> [&Vec<f64>; 3] {
        [&self.directions, &self.slopes, &self.affine]
    }
}
