//! Networks as plain weights, and their fast forward pass.

mod convex;
mod range;

pub use convex::{Bend, Body, ConvexNet, Icnn, Layers, Pooled, Ramps, Scaling, Splines, Unit};

use crate::linalg::dense::with_buffers;
use crate::linalg::kernels::{add_matrix_product, inner_product, single};

/// An affine map. Its weights hold one row for each input.
#[derive(Clone, Debug, PartialEq)]
pub struct Layer {
    pub weights: Vec<f64>,
    pub bias: Vec<f64>,
}

impl Layer {
    fn apply(&self, input: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&self.bias);
        add_matrix_product(single(out), &self.weights, input.as_chunks().0);
    }
}

/// Hidden layers of rectified linear units, with a linear path beside them: the output layer reads both the
/// scaled input, unless that takes too many weights, and the last hidden layer. The solution of a quadratic program is piecewise affine in its data.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    /// The input is `(parameters − centre) · gain`.
    pub centre: Vec<f64>,
    pub gain: Vec<f64>,
    pub hidden: Vec<Layer>,
    pub output: Layer,
}

impl Network {
    /// Inputs are held to this many deviations, so that a parameter far from the training data, or infinite, does no harm.
    pub const REACH: f64 = 10.0;

    pub fn scale_input(centre: f64, gain: f64, value: f64) -> f64 {
        if gain == 0.0 { 0.0 } else { ((value - centre) * gain).clamp(-Self::REACH, Self::REACH) }
    }

    /// Makes its outputs those at these places, of which there are as many.
    pub fn pick_outputs(&mut self, places: &[usize]) {
        let Layer { weights, bias } = &mut self.output;
        *weights = weights.chunks(bias.len().max(1)).flat_map(|row| places.iter().map(|&at| row[at])).collect();
        *bias = places.iter().map(|&at| bias[at]).collect();
    }

    pub fn weight_count(&self) -> usize {
        self.hidden.iter().chain([&self.output]).map(|layer| layer.weights.len()).sum()
    }

    /// Counted in the time of one vectorised multiply-add.
    pub fn work(&self) -> f64 {
        2.0 * self.weight_count() as f64
    }

    fn last_width(&self) -> usize {
        self.hidden.last().map_or(0, |layer| layer.bias.len())
    }

    /// How many inputs the output layer reads: all or none.
    pub fn linear_inputs(&self) -> usize {
        (self.output.weights.len() / self.output.bias.len().max(1)).saturating_sub(self.last_width())
    }

    /// Whether the layers fit one another, from `inputs` to `outputs`.
    pub fn fits(&self, inputs: usize, outputs: usize) -> bool {
        let fits_after = |width: usize, layer: &Layer| {
            (layer.weights.len() == width * layer.bias.len() && !layer.bias.is_empty()).then_some(layer.bias.len())
        };
        self.hidden.iter().try_fold(inputs, fits_after).is_some()
            && [self.centre.len(), self.gain.len(), self.output.bias.len()] == [inputs, inputs, outputs]
            && [0, inputs].iter().any(|linear| self.output.weights.len() == (linear + self.last_width()) * outputs)
    }

    /// Adds to the derivative by the parameters, from that by the output.
    pub fn pull_back(&self, parameters: &[f64], out_bar: &[f64], parameters_bar: &mut [f64]) {
        let scaled = parameters
            .iter()
            .zip(&self.centre)
            .zip(&self.gain)
            .map(|((&value, &centre), &gain)| Self::scale_input(centre, gain, value));
        let mut values = vec![scaled.collect::<Vec<f64>>()];
        for layer in &self.hidden {
            let mut sums = layer.bias.clone();
            layer.apply(&values[values.len() - 1], &mut sums);
            values.push(sums.into_iter().map(|sum| sum.max(0.0)).collect());
        }
        let by_inputs = |layer: &Layer, bar: &[f64]| {
            layer.weights.chunks(bar.len().max(1)).map(|row| inner_product(row, bar)).collect::<Vec<f64>>()
        };
        let mut direct = by_inputs(&self.output, out_bar);
        let mut bar = direct.split_off(self.linear_inputs());
        direct.resize(parameters.len(), 0.0);
        for (layer, units) in self.hidden.iter().zip(&values[1..]).rev() {
            bar.iter_mut().zip(units).filter(|(_, unit)| **unit <= 0.0).for_each(|(bar, _)| *bar = 0.0);
            bar = by_inputs(layer, &bar);
        }
        for (k, direct) in direct.iter().enumerate().filter(|&(k, _)| values[0][k].abs() < Self::REACH) {
            parameters_bar[k] += self.gain[k] * (direct + bar.get(k).unwrap_or(&0.0));
        }
    }

    pub fn evaluate(&self, parameters: &[f64], out: &mut [f64]) {
        let inputs = self.centre.len();
        let widest = self.hidden.iter().map(|layer| layer.bias.len()).max().unwrap_or(0);
        with_buffers([inputs + widest, widest], |[features, next]| {
            for (((feature, &value), &centre), &gain) in
                features.iter_mut().zip(parameters).zip(&self.centre).zip(&self.gain)
            {
                *feature = Self::scale_input(centre, gain, value);
            }
            let mut last = 0..inputs;
            for layer in &self.hidden {
                let width = layer.bias.len();
                layer.apply(&features[last], &mut next[..width]);
                features[inputs..].iter_mut().zip(&next[..width]).for_each(|(feature, sum)| *feature = sum.max(0.0));
                last = inputs..inputs + width;
            }
            self.output.apply(&features[inputs - self.linear_inputs()..last.end], out);
        });
    }
}
