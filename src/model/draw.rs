//! Random draws, the same on every machine and in every release.
//!
//! ChaCha's stream is fixed by its specification, and the transforms here use only `libm`.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use sha2::{Digest, Sha256};

use super::evaluate::Inputs;
use super::linear::broadcast_source;
use super::node::Node;

pub struct Random(ChaCha8Rng);

impl Random {
    /// Streams that differ in any argument are independent.
    pub fn new(purpose: &str, seed: u64, index: u64) -> Self {
        let key = Sha256::new().chain_update(seed.to_le_bytes()).chain_update(purpose).finalize();
        let mut generator = ChaCha8Rng::from_seed(key.into());
        generator.set_stream(index);
        Self(generator)
    }

    /// In `[0, 1)`.
    pub fn uniform(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Standard normal, by the Box-Muller transform.
    pub fn normal(&mut self) -> f64 {
        let radius = (-2.0 * libm::log(1.0 - self.uniform())).sqrt();
        radius * libm::cos(std::f64::consts::TAU * self.uniform())
    }

    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.0.next_u64()) * count as u128) >> 64) as usize
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).rev().for_each(|i| items.swap(i, self.below(i + 1)));
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distribution {
    Uniform,
    Normal,
    LogUniform,
    Bernoulli,
    RandomRow,
}

impl Distribution {
    pub fn name(self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Normal => "normal",
            Self::LogUniform => "loguniform",
            Self::Bernoulli => "bernoulli",
            Self::RandomRow => "random_row",
        }
    }

    pub fn requirement(self) -> &'static str {
        match self {
            Self::Uniform => "finite ends with low <= high",
            Self::Normal => "a finite mean and a deviation of at least 0",
            Self::LogUniform => "finite ends with 0 < low <= high",
            Self::Bernoulli => "a probability between 0 and 1",
            Self::RandomRow => "a table with at least one row",
        }
    }

    /// Arguments that miss the [`requirement`](Self::requirement) give NaN.
    pub(super) fn sample(self, node: &Node, out: &mut [f64], inputs: &Inputs, random: &mut Random) {
        if self == Self::RandomRow {
            let table = inputs.get(0);
            let len = out.len();
            return out.copy_from_slice(&table[random.below(table.len() / len.max(1)) * len..][..len]);
        }
        for (at, out) in out.iter_mut().enumerate() {
            let argument = |k: usize| inputs.get(k)[broadcast_source(node.args[k].shape, node.shape, at)];
            let a = argument(0);
            let b = argument(node.args.len() - 1);
            *out = match self {
                _ if !(a.is_finite() && b.is_finite()) => f64::NAN,
                Self::Uniform if a <= b => a + (b - a) * random.uniform(),
                Self::Normal if b >= 0.0 => a + b * random.normal(),
                Self::LogUniform if 0.0 < a && a <= b => a * libm::pow(b / a, random.uniform()),
                Self::Bernoulli if (0.0..=1.0).contains(&a) => f64::from(random.uniform() < a),
                _ => f64::NAN,
            };
        }
    }
}
