//! Fits a convex network of two layers by Adam.
//!
//! The loss is the length of the gradient's error. Only the gradient enters ADMM, and at a kink the gap grows with that
//! length and not with its square.

use dfdx::prelude::Cpu;

use super::samples::{CONTEXT_SHARE, Dataset, RATE, Sample};
use crate::compile::Part;
use crate::learn::network::TrainedNetwork;
use crate::learn::tape::{self, Derivatives, Weight, matrix};
use crate::learn::trainer::{Trainable, Trainer, WeightGroup};
use crate::linalg::kernels::{add_scaled, inner_product};
use crate::linalg::vectorised::vectorised;
use crate::net::{Body, ConvexNet, Layers};

/// The loss is rounded off below an error of this length, in units in which the inputs spread by about 1.
const ROUNDING: f64 = 1e-3;

/// What Adam needs of a network, beside its adjoint.
pub trait Constrained: Layers {
    /// Its weights, each array with the share of the rate at which it learns.
    fn arrays(&mut self) -> Vec<(&mut Vec<f64>, f64)>;

    /// The array that a block's offsets are added to.
    fn offset_array(&mut self) -> &mut [f64];

    /// Makes it convex again, and brings it within its bound.
    fn constrain(&mut self);

    /// Turns the derivatives of the mean loss into those that Adam follows.
    fn regularise(&self, bars: &mut Self);

    /// Drops the derivatives by those of a block's offsets that can go no further.
    fn limit_offsets(&self, _offsets: &[f64], _bars: &mut [f64]) {}

    fn into_body(self) -> Body;
}

#[derive(Clone)]
pub struct TrainedLayers<'a, N> {
    net: N,
    /// Its arrays on the tape, each with its share of the rate.
    weights: Vec<(Weight, f64)>,
    context: Option<TrainedNetwork>,
    data: &'a Dataset,
    rate: f64,
    /// On the validation samples.
    pub loss: f64,
}

/// Replaces the network's gradient by the derivative of the loss by it.
#[inline(always)]
fn loss_of(gradient: &mut [f64], sample: &Sample) -> f64 {
    add_scaled(gradient, -1.0, &sample.gradient);
    let length = (inner_product(gradient, gradient) + ROUNDING * ROUNDING).sqrt();
    gradient.iter_mut().for_each(|miss| *miss /= length);
    length - ROUNDING
}

impl<'a, N: Constrained> TrainedLayers<'a, N> {
    pub fn new(mut net: N, data: &'a Dataset, Trainer { device, random, .. }: &mut Trainer) -> Self {
        net.constrain();
        let context = data.new_context(net.offset_len(), device, random);
        let on_tape = |(values, share): (&mut Vec<f64>, f64)| {
            (Weight::new(device, 1, values.len(), values.iter().copied()), share)
        };
        let weights = net.arrays().into_iter().map(on_tape).collect();
        Self { net, weights, context, data, rate: RATE, loss: f64::INFINITY }
    }

    /// `pace` is a share of the learning rate.
    pub fn fit(mut self, trainer: &mut Trainer, name: &str, updates: usize, pace: f64) -> Self {
        self.rate = pace * trainer.training.rate.unwrap_or(RATE);
        let session = self.data.session(name, updates, trainer.training);
        let (trained, loss) = trainer.fit(self, session);
        Self { loss, ..trained }
    }

    pub fn into_part(self) -> Part {
        let net = ConvexNet { scaling: self.data.part.net.scaling.clone(), body: self.net.into_body() };
        Part { net, context: self.context.as_ref().map(TrainedNetwork::export), ..self.data.part.clone() }
    }

    /// Returns the mean loss, and its derivatives by the weights and by the offsets.
    fn adjoint(&self, batch: &[usize], offsets: &[f64]) -> (f64, N, Vec<f64>) {
        let len = offsets.len() / batch.len();
        let share = 1.0 / batch.len() as f64;
        let mut bars = self.net.clone();
        bars.arrays().into_iter().for_each(|(values, _)| values.fill(0.0));
        let mut offset_bars = vec![0.0; offsets.len()];
        let mut gradient = vec![0.0; self.data.inputs()];
        let mut unused = gradient.clone();
        let mut loss = 0.0;
        vectorised!(|_| for (k, &index) in batch.iter().enumerate() {
            let sample = &self.data.samples[index];
            let offsets = &offsets[k * len..][..len];
            let trace = self.net.gradient(&sample.input, offsets, &mut gradient);
            loss += share * loss_of(&mut gradient, sample);
            gradient.iter_mut().for_each(|bar| *bar *= share);
            // This sample's share of the sums is what they grow by.
            let offset_bars = &mut offset_bars[k * len..][..len];
            add_scaled(offset_bars, -1.0, bars.offset_array());
            self.net.adjoint(&sample.input, &trace, &gradient, &mut unused, Some(&mut bars));
            add_scaled(offset_bars, 1.0, bars.offset_array());
            self.net.limit_offsets(offsets, offset_bars);
        });
        (loss, bars, offset_bars)
    }
}

fn single_precision(values: &[f64]) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}

impl<N: Constrained> Trainable for TrainedLayers<'_, N> {
    fn groups(&mut self) -> Vec<WeightGroup<'_>> {
        let of_context = self.context.iter_mut().flat_map(TrainedNetwork::weights).collect();
        let own = self.weights.iter_mut().map(|(weight, share)| (*share, vec![weight]));
        let groups = own.chain([(CONTEXT_SHARE, of_context)]);
        groups.map(|(share, weights)| WeightGroup { rate: share * self.rate, weights }).collect()
    }

    fn derivatives(&self, device: &Cpu, batch: &[usize]) -> Option<Derivatives> {
        let features: Vec<&[f64]> = batch.iter().map(|&index| self.data.samples[index].features.as_slice()).collect();
        let taped = self.context.as_ref().map(|network| network.forward(device, &features));
        let offsets: Vec<f64> = taped.iter().flat_map(|taped| taped.as_vec()).map(f64::from).collect();
        let (loss, mut bars, offset_bars) = self.adjoint(batch, &offsets);
        self.net.regularise(&mut bars);

        let inputs = self.weights.iter().map(|(weight, _)| weight.taped()).chain(taped);
        let bars = bars.arrays().into_iter().map(|(bars, _)| single_precision(bars));
        Some(tape::backward(device, loss, inputs.zip(bars.chain([single_precision(&offset_bars)])).collect()))
    }

    fn project(&mut self, device: &Cpu) {
        for ((values, _), (weight, _)) in self.net.arrays().into_iter().zip(&self.weights) {
            *values = weight.values();
        }
        self.net.constrain();
        for ((values, _), (weight, _)) in self.net.arrays().into_iter().zip(&mut self.weights) {
            weight.value = matrix(device, 1, values.len(), single_precision(values));
        }
    }

    fn validate(&self) -> f64 {
        let context = self.context.as_ref().map(TrainedNetwork::export);
        let mut gradient = vec![0.0; self.data.inputs()];
        let losses = self.data.validation.iter().map(|sample| {
            self.net.gradient(&sample.input, &sample.outputs_of(context.as_ref()), &mut gradient);
            loss_of(&mut gradient, sample)
        });
        losses.sum::<f64>() / self.data.validation.len() as f64
    }
}
