//! A vector without any pattern.

use crate::model::Random;

/// Pseudo-random numbers from ½ to 1½ in size, which stand for a generic vector. They are the same on every call.
pub fn probe(purpose: &str, len: usize) -> Vec<f64> {
    let mut random = Random::new(purpose, 0, 0);
    (0..len).map(|_| 2.0 * random.uniform() - 1.0).map(|draw| draw + 0.5_f64.copysign(draw)).collect()
}
