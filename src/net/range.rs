//! Bounds on a network's outputs over a box of inputs, by the zonotopes of Singh, Gehr, Mirman, Püschel and Vechev (2018).

use super::{Layer, Network};

/// `centre + Σ slopes[k] · εₖ ± error`, where each `εₖ` lies between −1 and 1.
#[derive(Clone)]
struct Affine {
    centre: f64,
    slopes: Vec<f64>,
    error: f64,
}

impl Affine {
    fn range(&self) -> [f64; 2] {
        let radius = self.error + self.slopes.iter().map(|slope| slope.abs()).sum::<f64>();
        [self.centre - radius, self.centre + radius]
    }

    fn rectified(mut self) -> Self {
        let [low, high] = self.range();
        let gain = if low >= 0.0 { 1.0 } else { high.max(0.0) / (high.max(0.0) - low) };
        let gap = -0.5 * gain * low.min(0.0);
        self.slopes.iter_mut().for_each(|slope| *slope *= gain);
        Self { centre: gain * self.centre + gap, slopes: self.slopes, error: gain * self.error + gap }
    }
}

fn apply<'a>(layer: &Layer, inputs: impl Iterator<Item = &'a Affine>, unknowns: usize) -> Vec<Affine> {
    let constant = |&centre: &f64| Affine { centre, slopes: vec![0.0; unknowns], error: 0.0 };
    let mut outputs: Vec<Affine> = layer.bias.iter().map(constant).collect();
    for (input, weights) in inputs.zip(layer.weights.chunks(outputs.len().max(1))) {
        for (output, weight) in outputs.iter_mut().zip(weights) {
            output.centre += weight * input.centre;
            output.slopes.iter_mut().zip(&input.slopes).for_each(|(sum, slope)| *sum += weight * slope);
            output.error += weight.abs() * input.error;
        }
    }
    outputs
}

impl Network {
    /// The least and the greatest value of each output, for parameters between `low` and `high`.
    pub fn range(&self, low: &[f64], high: &[f64]) -> Vec<[f64; 2]> {
        let varying: Vec<usize> = (0..low.len()).filter(|&k| low[k] != high[k]).collect();
        let input = |k: usize| {
            let [a, b] = [low[k], high[k]].map(|value| Self::scale_input(self.centre[k], self.gain[k], value));
            let slopes = varying.iter().map(|&own| if own == k { 0.5 * (b - a) } else { 0.0 }).collect();
            Affine { centre: a.midpoint(b), slopes, error: 0.0 }
        };
        let inputs: Vec<Affine> = (0..low.len()).map(input).collect();
        let mut units = Vec::new();
        for (depth, layer) in self.hidden.iter().enumerate() {
            let sums = apply(layer, if depth == 0 { inputs.iter() } else { units.iter() }, varying.len());
            units = sums.into_iter().map(Affine::rectified).collect();
        }
        let features = inputs.iter().take(self.linear_inputs()).chain(&units);
        apply(&self.output, features, varying.len()).iter().map(Affine::range).collect()
    }
}
