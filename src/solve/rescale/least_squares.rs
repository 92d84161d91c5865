//! A sparse, robust linear regression: conjugate gradients on the normal equations, reweighted as Huber's estimator is.

use crate::linalg::kernels::{add_scaled, inner_product};

/// A residual beyond this weighs as its size, not as its square.
const OUTLIER: f64 = 1.5;
const REWEIGHTINGS: usize = 5;
/// The most passes over the observations for one set of weights, and the most observations visited in them.
const MOST_PASSES: usize = 200;
const MOST_VISITS: usize = 30_000_000;

/// Says that `value + Σ share · unknown` should be zero.
pub struct Observation {
    pub terms: [(usize, f64); 3],
    pub value: f64,
    pub weight: f64,
}

impl Observation {
    fn along(&self, unknowns: &[f64]) -> f64 {
        self.terms.iter().map(|&(k, share)| share * unknowns[k]).sum()
    }

    fn spread(&self, amount: f64, out: &mut [f64]) {
        self.terms.iter().for_each(|&(k, share)| out[k] += share * amount);
    }
}

/// What the observations leave open stays near zero.
pub fn fit(observations: &[Observation], count: usize) -> Vec<f64> {
    let mut unknowns = vec![0.0; count];
    let mut weights: Vec<f64> = observations.iter().map(|own| own.weight).collect();
    for _ in 0..REWEIGHTINGS {
        improve(observations, &weights, &mut unknowns);
        for (weight, own) in weights.iter_mut().zip(observations) {
            *weight = own.weight * (OUTLIER / (own.value + own.along(&unknowns)).abs()).min(1.0);
        }
    }
    unknowns
}

/// Conjugate gradients with Jacobi's preconditioner.
fn improve(observations: &[Observation], weights: &[f64], unknowns: &mut [f64]) {
    let mut diagonal = vec![1e-6; unknowns.len()];
    let mut residual = vec![0.0; unknowns.len()];
    for (own, weight) in observations.iter().zip(weights) {
        own.terms.iter().for_each(|&(k, share)| diagonal[k] += weight * share * share);
        own.spread(-weight * (own.value + own.along(unknowns)), &mut residual);
    }
    let mut direction = vec![0.0; unknowns.len()];
    let mut product = vec![0.0; unknowns.len()];
    let mut last_size = f64::INFINITY;
    for _ in 0..(MOST_VISITS / observations.len().max(1)).clamp(10, MOST_PASSES) {
        let size: f64 = residual.iter().zip(&diagonal).map(|(residual, entry)| residual * residual / entry).sum();
        if size < 1e-8 {
            break;
        }
        for ((direction, residual), entry) in direction.iter_mut().zip(&residual).zip(&diagonal) {
            *direction = residual / entry + size / last_size * *direction;
        }
        product.fill(0.0);
        observations
            .iter()
            .zip(weights)
            .for_each(|(own, weight)| own.spread(weight * own.along(&direction), &mut product));
        let step = size / inner_product(&direction, &product);
        add_scaled(unknowns, step, &direction);
        add_scaled(&mut residual, -step, &product);
        last_size = size;
    }
}
