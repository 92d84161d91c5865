//! Seeded inputs and comparisons for numerical tests.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use super::largest_magnitude;

pub struct Sampler(ChaCha8Rng);

impl Sampler {
    pub fn seeded(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    /// Uniform from -1 to 1.
    pub fn number(&mut self) -> f64 {
        self.0.next_u64() as i64 as f64 / i64::MAX as f64
    }

    pub fn numbers(&mut self, len: usize) -> Vec<f64> {
        (0..len).map(|_| self.number()).collect()
    }

    /// Log-uniform within this many decades of one.
    pub fn magnitude(&mut self, decades: f64) -> f64 {
        10_f64.powf(decades * self.number())
    }
}

/// `a + factor · b`.
pub fn shifted(a: &[f64], factor: f64, b: &[f64]) -> Vec<f64> {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

/// The largest difference, or NaN if there is one.
pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    largest_magnitude(&shifted(a, -1.0, b))
}
