//! Anderson acceleration of a fixed-point iteration (Walker and Ni, 2011), with a safeguard.
//!
//! An extrapolated state is kept only if its residual is no larger than that of the state it came from.

use crate::linalg::growing::GrowingLdl;
use crate::linalg::kernels::{add_scaled, inner_product};

const MEMORY: usize = 10;
/// The least squares are regularised by these shares of each residual change's and each step change's squared length.
const GRAM_SHIFT: f64 = 1e-10;
const LENGTH_SHIFT: f64 = 1e-12;

pub struct Anderson {
    /// Differences of successive plain steps, and of their residuals in the metric's units; a ring of each.
    step_changes: Vec<f64>,
    residual_changes: Vec<f64>,
    gram: [[f64; MEMORY]; MEMORY],
    factor: GrowingLdl,
    /// The squared length of each step change, against which the least squares are regularised.
    lengths: [f64; MEMORY],
    last_step: Vec<f64>,
    last_residual: Vec<f64>,
    roots: Vec<f64>,
    /// The steps seen since the last reset.
    seen: usize,
    /// After an extrapolation: the squared residual to beat.
    to_beat: Option<f64>,
}

impl Anderson {
    pub fn new(len: usize) -> Self {
        Self {
            step_changes: vec![0.0; MEMORY * len],
            residual_changes: vec![0.0; MEMORY * len],
            gram: [[0.0; MEMORY]; MEMORY],
            factor: GrowingLdl::with_capacity(MEMORY),
            lengths: [0.0; MEMORY],
            last_step: vec![0.0; len],
            last_residual: vec![0.0; len],
            roots: vec![0.0; len],
            seen: 0,
            to_beat: None,
        }
    }

    /// Counted in the time of one vectorised multiply-add.
    pub fn work(len: usize) -> f64 {
        (4 * MEMORY * len + 4000) as f64
    }

    pub fn reset(&mut self) {
        self.seen = 0;
        self.to_beat = None;
    }

    /// Puts back the plain step if the last extrapolation made things worse, and tells whether it did.
    pub fn revert(&mut self, state: &mut [f64], squared_residual: f64) -> bool {
        let is_worse = self.to_beat.take().is_some_and(|before| squared_residual.is_nan() || squared_residual > before);
        if is_worse {
            state.copy_from_slice(&self.last_step);
            self.reset();
        }
        is_worse
    }

    /// Extrapolates `state`, which has just taken a plain step along `to − from`.
    pub fn extrapolate(
        &mut self,
        state: &mut [f64],
        (from, to): (&[f64], &[f64]),
        penalty: &[f64],
        squared_residual: f64,
    ) {
        let len = state.len();
        let newest = (self.seen + MEMORY - 1) % MEMORY;
        if self.seen == 0 {
            self.roots.iter_mut().zip(penalty).for_each(|(root, penalty)| *root = penalty.sqrt());
        }
        let step_change = &mut self.step_changes[newest * len..][..len];
        let residual_change = &mut self.residual_changes[newest * len..][..len];
        self.lengths[newest] = 0.0;
        for i in 0..len {
            let residual = self.roots[i] * (to[i] - from[i]);
            step_change[i] = state[i] - self.last_step[i];
            residual_change[i] = residual - self.last_residual[i];
            self.last_step[i] = state[i];
            self.last_residual[i] = residual;
            self.lengths[newest] += (self.roots[i] * step_change[i]).powi(2);
        }
        let count = self.seen.min(MEMORY);
        self.seen += 1;
        let change = |k: usize| &self.residual_changes[k * len..][..len];
        let mut weights = [0.0; MEMORY];
        for (k, weight) in weights.iter_mut().enumerate().take(count) {
            let product = inner_product(change(k), change(newest));
            self.gram[k][newest] = product;
            self.gram[newest][k] = product;
            *weight = inner_product(change(k), &self.last_residual);
        }
        let shift = |k: usize| GRAM_SHIFT * self.gram[k][k] + LENGTH_SHIFT * self.lengths[k];
        if count >= 2 && self.factor.factor(count, |i, j| self.gram[i][j] + if i == j { shift(i) } else { 0.0 }) {
            self.factor.solve(&mut weights[..count]);
            (0..count).for_each(|k| add_scaled(state, -weights[k], &self.step_changes[k * len..][..len]));
            self.to_beat = Some(squared_residual);
        }
    }
}
