//! Anderson acceleration of a fixed-point iteration, with a safeguard.
//!
//! An extrapolated state is kept only if its residual is no larger than that of the state it came from.

use crate::linalg::dense;
use crate::linalg::kernels::{add_scaled, inner_product};

const MEMORY: usize = 10;

pub struct Anderson {
    /// Differences of successive plain steps, and of their residuals in the metric's units; a ring of each.
    step_changes: Vec<f64>,
    residual_changes: Vec<f64>,
    gram: [[f64; MEMORY]; MEMORY],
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
        let ([step_changes, residual_changes], [last_step, last_residual, roots]) =
            ([0; 2].map(|_| vec![0.0; MEMORY * len]), [0; 3].map(|_| vec![0.0; len]));
        Self {
            step_changes,
            residual_changes,
            gram: [[0.0; MEMORY]; MEMORY],
            lengths: [0.0; MEMORY],
            last_step,
            last_residual,
            roots,
            seen: 0,
            to_beat: None,
        }
    }

    /// Counted in the time of one vectorised multiply-add.
    pub fn work(len: usize) -> f64 {
        (4 * MEMORY * len + 4000) as f64
    }

    pub fn reset(&mut self) {
        (self.seen, self.to_beat) = (0, None);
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
        let (len, newest) = (state.len(), (self.seen + MEMORY - 1) % MEMORY);
        if self.seen == 0 {
            self.roots.iter_mut().zip(penalty).for_each(|(root, penalty)| *root = penalty.sqrt());
        }
        let (step_change, residual_change) =
            (&mut self.step_changes[newest * len..][..len], &mut self.residual_changes[newest * len..][..len]);
        self.lengths[newest] = 0.0;
        for i in 0..len {
            let residual = self.roots[i] * (to[i] - from[i]);
            (step_change[i], residual_change[i]) = (state[i] - self.last_step[i], residual - self.last_residual[i]);
            (self.last_step[i], self.last_residual[i]) = (state[i], residual);
            self.lengths[newest] += (self.roots[i] * step_change[i]).powi(2);
        }
        let count = self.seen.min(MEMORY);
        self.seen += 1;
        let change = |k: usize| &self.residual_changes[k * len..][..len];
        let mut weights = [0.0; MEMORY];
        for (k, weight) in weights.iter_mut().enumerate().take(count) {
            let product = inner_product(change(k), change(newest));
            (self.gram[k][newest], self.gram[newest][k]) = (product, product);
            *weight = inner_product(change(k), &self.last_residual);
        }
        let mut system = [0.0; MEMORY * MEMORY];
        for k in 0..count {
            system[k * count..][..count].copy_from_slice(&self.gram[k][..count]);
            system[k * count + k] += 1e-10 * self.gram[k][k] + 1e-12 * self.lengths[k];
        }
        if count >= 2 && dense::solve_definite(&mut system[..count * count], &mut weights[..count]) {
            (0..count).for_each(|k| add_scaled(state, -weights[k], &self.step_changes[k * len..][..len]));
            self.to_beat = Some(squared_residual);
        }
    }
}
