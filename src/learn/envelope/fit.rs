//! Fits one convex network to its samples: the slopes exactly, the directions and the context by Adam.

use dfdx::prelude::Cpu;

use super::ridges::{Bars, Ridges, Sample};
use crate::learn::network::TrainedNetwork;
use crate::learn::tape;
use crate::learn::tape::{Derivatives, Weight, matrix};
use crate::learn::trainer::{Session, Trainable, Trainer, WeightGroup};
use crate::linalg::kernels::inner_product;
use crate::net::{Bend, ConvexNet, Network};
use crate::solve::instances::{Instances, moments};

const UPDATES: usize = 3000;
const BATCH: usize = 64;
const VALIDATIONS: usize = 6;
/// The context network learns at a share of the rate.
const RATE: f64 = 1e-2;
const CONTEXT_SHARE: f64 = 0.5;
const CONTEXT_LAYERS: [usize; 2] = [24, 24];
/// The pieces of an activation while the directions move, and the most of all activations together at the end.
const COARSE_PIECES: usize = 12;
const MOST_PIECES: usize = 384;

pub struct Fitted {
    pub ridges: Ridges,
    pub context: Option<Network>,
    /// On the validation samples.
    pub loss: f64,
}

pub struct Fitter<'a, 'w> {
    pub samples: &'a [Sample],
    pub validation: &'a [Sample],
    pub floor: f64,
    pub trainer: Trainer<'a, 'w>,
}

fn raws(context: Option<&Network>, samples: &[Sample]) -> Vec<Vec<f64>> {
    let raw = |sample: &Sample| {
        let mut raw = vec![0.0; context.map_or(0, |context| context.output.bias.len())];
        context.into_iter().for_each(|context| context.evaluate(&sample.features, &mut raw));
        raw
    };
    samples.iter().map(raw).collect()
}

impl Fitter<'_, '_> {
    /// Tries ever more units, and keeps more only where they cut the loss by a good share.
    pub fn run(&mut self) -> Fitted {
        let inputs = self.samples[0].input.len();
        let mut best = self.fit(inputs);
        for units in [2 * inputs + 1, 4 * inputs + 4]
            .into_iter()
            .filter(|_| inputs > 1)
            .map(|units| units.min(ConvexNet::MOST_UNITS))
        {
            let wider = self.fit(units);
            best = if wider.loss < 0.7 * best.loss { wider } else { best };
        }
        best
    }

    fn fit(&mut self, units: usize) -> Fitted {
        let inputs = self.samples[0].input.len();
        let has_context = !self.samples[0].features.is_empty();
        let spread = moments(self.samples.iter().map(|sample| [sample.value].into_iter()), 1).1[0];
        let directions = (0..units)
            .flat_map(|unit| {
                if unit < inputs { (0..inputs).map(|j| f64::from(j == unit)).collect() } else { self.bend_direction() }
            })
            .collect();
        // The value of a block with numbers of its own holds a function of those alone, which the prox does not need.
        let value_weight = if has_context { 1e-4 } else { 1.0 } / spread.powi(2).max(1.0);
        let mut ridges = Ridges {
            floor: self.floor,
            directions,
            slopes: Vec::new(),
            grids: Vec::new(),
            affine: vec![0.0; inputs + 1],
            value_weight,
        };
        ridges.tighten();
        let mut best = self.polish(ridges.clone(), None);
        if (inputs > 1 || has_context) && !self.trainer.watch.is_interrupted {
            ridges.fit_slopes(self.samples, &raws(None, self.samples), COARSE_PIECES);
            let (ridges, context) = self.descend(ridges);
            let moved = self.polish(ridges, context);
            best = if moved.loss < best.loss { moved } else { best };
        }
        best
    }

    /// The way in which the gradient differs between two near samples. Across a kink, that is the kink's normal.
    fn bend_direction(&mut self) -> Vec<f64> {
        let mut pick = || &self.samples[self.trainer.random.below(self.samples.len())];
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
        let pieces = (MOST_PIECES / ridges.units()).min(self.samples.len() / 30).clamp(4, 256) / 2 * 2;
        ridges.fit_slopes(self.samples, &raws(context.as_ref(), self.samples), pieces);
        Fitted { loss: mean_loss(&ridges, context.as_ref(), self.validation), ridges, context }
    }

    /// Adam on everything.
    fn descend(&mut self, ridges: Ridges) -> (Ridges, Option<Network>) {
        let Trainer { device, random, training, .. } = &mut self.trainer;
        let outputs = Bend::RAW_LEN * ridges.units() + 1;
        let mut features = Instances::new(self.samples[0].features.len());
        self.samples.iter().for_each(|sample| features.push(&sample.features));
        let units = (vec![0.0; outputs], vec![1.0; outputs]);
        let context =
            (features.width > 0).then(|| TrainedNetwork::new(device, &features, &CONTEXT_LAYERS, true, units, random));
        let weights = ridges.arrays().map(|values| Weight::new(device, 1, values.len(), values.iter().copied()));

        let cases = self.samples.len();
        let batch = training.batch.unwrap_or(BATCH).min(cases);
        let usual_updates = if context.is_some() { 2 * UPDATES } else { UPDATES };
        let updates = training.epochs.map_or(usual_updates, |epochs| epochs.saturating_mul(cases / batch));
        let session =
            Session { name: "fitting the envelope", cases, batch, updates, validations: VALIDATIONS, patience: None };
        let rate = training.rate.unwrap_or(RATE);
        let trained =
            TrainedRidges { ridges, weights, context, rate, samples: self.samples, validation: self.validation };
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
    samples: &'a [Sample],
    validation: &'a [Sample],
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
        let samples = || batch.iter().map(|&index| &self.samples[index]);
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
        self.ridges.keep_frame(&mut bars[0]);

        let mean = |bars: Vec<f64>| bars.into_iter().map(|bar| (bar / batch.len() as f64) as f32).collect();
        let inputs = self.weights.iter().map(Weight::taped).chain(taped);
        Some(tape::backward(device, loss, inputs.zip(bars.into_iter().chain([raw_bars]).map(mean)).collect()))
    }

    fn project(&mut self, device: &Cpu) {
        let Self { ridges, weights, .. } = self;
        [ridges.directions, ridges.slopes, ridges.affine] = weights.each_ref().map(Weight::values);
        ridges.tighten();
        ridges.slopes.iter_mut().for_each(|slope| *slope = slope.clamp(0.0, 1.0 - ridges.floor));
        for (weight, values) in weights.iter_mut().zip([&ridges.directions, &ridges.slopes]) {
            weight.value = matrix(device, 1, values.len(), values.iter().map(|&value| value as f32).collect());
        }
    }

    fn validate(&self) -> f64 {
        mean_loss(&self.ridges, self.context.as_ref().map(TrainedNetwork::export).as_ref(), self.validation)
    }
}

impl Ridges {
    fn arrays(&self) -> [&Vec<f64>; 3] {
        [&self.directions, &self.slopes, &self.affine]
    }
    /// Takes out of a derivative by the directions the part that [`Self::tighten`] would undo.
    fn keep_frame(&self, bar: &mut [f64]) {
        let inputs = self.inputs();
        let units = self.units();
        let mut overlap = vec![0.0; inputs * inputs];
        crate::linalg::dense::add_product(&mut overlap, &self.directions, true, bar, false, (inputs, units, inputs));
        let symmetric: Vec<f64> =
            (0..overlap.len()).map(|at| -0.5 * (overlap[at] + overlap[at % inputs * inputs + at / inputs])).collect();
        crate::linalg::dense::add_product(bar, &self.directions, false, &symmetric, false, (units, inputs, inputs));
    }
}
