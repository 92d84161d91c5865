//! The input-convex network of the paper "LEAF: A Learning-Enabled ADMM Framework for Accelerated Convex Optimization",
//! with the softplus `s`, and with `W` and `v` not negative:
//!
//! ```text
//! h₁ = s(U₁u + b₁)       h₂ = s(W h₁ + U₂u + b₂)       M(u) = v·h₂ + a·u + floor · ‖u‖²/2
//! ```
//!
//! The paper assumes that the Hessian is at most the penalty. Here that is proven, from `0 < s′ < 1` and `s″ ≤ ¼`. The
//! argument of unit `j` of the second layer has the gradient `mⱼ + Σᵢ Wⱼᵢ ξᵢ U₁ᵢ`, with `mⱼ = U₂ⱼ + ½ Σᵢ Wⱼᵢ U₁ᵢ` and `|ξᵢ| ≤ ½`. By
//! Cauchy and Schwarz, the Hessian is therefore at most
//!
//! ```text
//! floor + Σᵢ αᵢ U₁ᵢU₁ᵢᵀ + ½ Σⱼ vⱼ mⱼmⱼᵀ,       αᵢ = ¼ Σⱼ vⱼ Wⱼᵢ (1 + ½ Σₗ Wⱼₗ)
//! ```
//!
//! whatever the biases are.

use super::ConvexNet;
use super::layers::{Layers, add_outer_product, add_product, add_transposed_product};
use crate::linalg::dense;
use crate::linalg::kernels::{axpy, dot};

type Units = [f64; ConvexNet::MOST_UNITS];
const ZEROS: Units = [0.0; ConvexNet::MOST_UNITS];

/// Each matrix holds one unit's weights after another's.
#[derive(Clone, Debug, PartialEq)]
pub struct Icnn {
    /// `U₁`, `U₂`, `W` and `v`.
    pub first: Vec<f64>,
    pub skip: Vec<f64>,
    pub second: Vec<f64>,
    pub output: Vec<f64>,
    /// `b₁`, `b₂` and `a`. A block's offsets are added to them.
    pub biases: Vec<f64>,
    pub floor: f64,
}

pub struct Trace {
    /// `h₁`
    hidden: Units,
    /// Of each layer: `s′`, and the derivative of `M` by the layer's arguments.
    gates: [Units; 2],
    by_arguments: [Units; 2],
}

/// The softplus and its slope.
#[inline(always)]
fn softplus(x: f64) -> [f64; 2] {
    let tail = libm::exp(-x.abs());
    [x.max(0.0) + libm::log1p(tail), if x > 0.0 { 1.0 } else { tail } / (1.0 + tail)]
}

impl Icnn {
    #[inline(always)]
    pub fn width(&self) -> usize {
        self.output.len()
    }

    pub fn weight_count(&self) -> usize {
        self.first.len() + self.skip.len() + self.second.len() + self.output.len() + self.biases.len()
    }

    pub fn work(&self) -> f64 {
        /// Of one unit's exponential and logarithm.
        const SOFTPLUS_WORK: usize = 80;
        (2 * self.weight_count() + 2 * self.width() * SOFTPLUS_WORK) as f64
    }

    pub fn fits(&self, inputs: usize) -> bool {
        let width = self.width();
        (1..=ConvexNet::MOST_UNITS).contains(&width)
            && [self.first.len(), self.skip.len()] == [width * inputs; 2]
            && [self.second.len(), self.biases.len()] == [width * width, 2 * width + inputs]
    }

    pub fn lipschitz(&self) -> f64 {
        let inputs = self.inputs();
        let bound = self.floor + dense::with_eigen(&self.hessian_bound(), inputs, |values, _| values[inputs - 1]);
        let is_convex = self.second.iter().chain(&self.output).chain([&self.floor]).all(|&weight| weight >= 0.0);
        if is_convex && bound.is_finite() { bound } else { f64::INFINITY }
    }

    /// The `αᵢ`, and the `mⱼ` one after another.
    fn bound_terms(&self) -> (Vec<f64>, Vec<f64>) {
        let width = self.width();
        let mut alphas = vec![0.0; width];
        for (row, v) in self.second.chunks(width).zip(&self.output) {
            axpy(&mut alphas, 0.25 * v * (1.0 + 0.5 * row.iter().sum::<f64>()), row);
        }
        let halves: Vec<f64> = self.second.iter().map(|weight| 0.5 * weight).collect();
        let mut middles = self.skip.clone();
        dense::add_product(&mut middles, &halves, false, &self.first, false, (width, width, self.inputs()));
        (alphas, middles)
    }

    /// A matrix that the Hessian of the layers never exceeds.
    pub fn hessian_bound(&self) -> Vec<f64> {
        let inputs = self.inputs();
        let (alphas, middles) = self.bound_terms();
        let weights = alphas.into_iter().chain(self.output.iter().map(|v| 0.5 * v));
        let mut bound = vec![0.0; inputs * inputs];
        for (row, weight) in self.first.chunks(inputs).chain(middles.chunks(inputs)).zip(weights) {
            bound.chunks_mut(inputs).zip(row).for_each(|(sums, entry)| axpy(sums, weight * entry, row));
        }
        bound
    }

    /// Adds to the derivatives by the weights, from the symmetric one by that matrix.
    pub fn pull_back_bound(&self, bound_bar: &[f64], bars: &mut Self) {
        let inputs = self.inputs();
        let width = self.width();
        let (alphas, middles) = self.bound_terms();
        let image = |row: &[f64]| bound_bar.chunks(inputs).map(|bar| dot(bar, row)).collect::<Vec<f64>>();
        let mut alpha_bars = vec![0.0; width];
        for (i, row) in self.first.chunks(inputs).enumerate() {
            let image = image(row);
            alpha_bars[i] = dot(row, &image);
            axpy(&mut bars.first[i * inputs..][..inputs], 2.0 * alphas[i], &image);
        }
        for (j, (middle, row)) in middles.chunks(inputs).zip(self.second.chunks(width)).enumerate() {
            let v = self.output[j];
            let image = image(middle);
            let growth = 1.0 + 0.5 * row.iter().sum::<f64>();
            let through_alphas = dot(row, &alpha_bars);
            bars.output[j] += 0.5 * dot(middle, &image) + 0.25 * growth * through_alphas;
            axpy(&mut bars.skip[j * inputs..][..inputs], v, &image);
            for (i, first) in self.first.chunks(inputs).enumerate() {
                let through_alpha = 0.25 * (growth * alpha_bars[i] + 0.5 * through_alphas);
                bars.second[j * width + i] += v * (through_alpha + 0.5 * dot(first, &image));
                axpy(&mut bars.first[i * inputs..][..inputs], 0.5 * v * row[i], &image);
            }
        }
    }
}

impl Layers for Icnn {
    type Trace = Trace;

    #[inline(always)]
    fn inputs(&self) -> usize {
        self.first.len() / self.width()
    }

    fn offset_len(&self) -> usize {
        self.biases.len()
    }

    #[inline(always)]
    fn gradient(&self, u: &[f64], offsets: &[f64], out: &mut [f64]) -> Trace {
        let width = self.width();
        let bias = |at: usize| self.biases[at] + offsets.get(at).unwrap_or(&0.0);
        let mut trace = Trace { hidden: ZEROS, gates: [ZEROS; 2], by_arguments: [ZEROS; 2] };
        let Trace { hidden, gates, by_arguments } = &mut trace;
        let mut arguments = [ZEROS; 2];
        add_product(&mut arguments[0], &self.first, u);
        (0..width).for_each(|i| [hidden[i], gates[0][i]] = softplus(arguments[0][i] + bias(i)));
        add_product(&mut arguments[1], &self.skip, u);
        add_product(&mut arguments[1], &self.second, &hidden[..width]);
        (0..width).for_each(|j| [_, gates[1][j]] = softplus(arguments[1][j] + bias(width + j)));

        (0..width).for_each(|j| by_arguments[1][j] = self.output[j] * gates[1][j]);
        let mut by_hidden = ZEROS;
        add_transposed_product(&mut by_hidden[..width], &self.second, &by_arguments[1]);
        (0..width).for_each(|i| by_arguments[0][i] = by_hidden[i] * gates[0][i]);
        out.iter_mut().zip(u).enumerate().for_each(|(k, (out, u))| *out = self.floor * u + bias(2 * width + k));
        add_transposed_product(out, &self.first, &by_arguments[0]);
        add_transposed_product(out, &self.skip, &by_arguments[1]);
        trace
    }

    #[inline(always)]
    fn adjoint(&self, u: &[f64], trace: &Trace, out_bar: &[f64], u_bar: &mut [f64], bars: Option<&mut Self>) {
        let Trace { hidden, gates, by_arguments } = trace;
        let width = self.width();
        // The Hessian is symmetric, so this is also how each layer moves as `u` does along `out_bar`.
        let mut moves = [ZEROS; 2];
        let mut hidden_moves = ZEROS;
        add_product(&mut moves[0], &self.first, out_bar);
        (0..width).for_each(|i| hidden_moves[i] = gates[0][i] * moves[0][i]);
        add_product(&mut moves[1], &self.skip, out_bar);
        add_product(&mut moves[1], &self.second, &hidden_moves[..width]);

        let through_gate = |layer: usize, k: usize| moves[layer][k] * by_arguments[layer][k] * (1.0 - gates[layer][k]);
        let [mut first_bars, mut second_bars] = [ZEROS; 2];
        (0..width).for_each(|j| second_bars[j] = through_gate(1, j));
        add_transposed_product(&mut first_bars[..width], &self.second, &second_bars);
        (0..width).for_each(|i| first_bars[i] = first_bars[i] * gates[0][i] + through_gate(0, i));
        axpy(u_bar, self.floor, out_bar);
        add_transposed_product(u_bar, &self.first, &first_bars);
        add_transposed_product(u_bar, &self.skip, &second_bars);

        let Some(bars) = bars else { return };
        add_outer_product(&mut bars.first, &by_arguments[0], out_bar);
        add_outer_product(&mut bars.first, &first_bars, u);
        add_outer_product(&mut bars.skip, &by_arguments[1], out_bar);
        add_outer_product(&mut bars.skip, &second_bars, u);
        add_outer_product(&mut bars.second, &by_arguments[1], &hidden_moves[..width]);
        add_outer_product(&mut bars.second, &second_bars, &hidden[..width]);
        (0..width).for_each(|j| bars.output[j] += gates[1][j] * moves[1][j]);
        let bias_bars = first_bars[..width].iter().chain(&second_bars[..width]).chain(out_bar);
        bars.biases.iter_mut().zip(bias_bars).for_each(|(total, own)| *total += own);
    }
}
