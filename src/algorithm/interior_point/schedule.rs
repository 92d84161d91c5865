//! How bold each iteration is. Training may set that step by step.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    /// The share of the way to the boundary that it may take.
    pub reach: f64,
    /// A factor on Mehrotra's `σ`.
    pub centring: f64,
    /// The corrector's second-order term is weighed by the predictor's length to this power.
    pub damping: f64,
    /// Each further one takes its second-order term from the one before.
    pub correctors: usize,
    /// The multipliers take a length of their own, as they always do in a linear program.
    pub has_two_lengths: bool,
    /// The share of a tall stack's spare rows that the system leaves out.
    pub thinning: f64,
}

impl Step {
    pub const CLASSICAL: Self =
        Self { reach: 0.99, centring: 1.0, damping: 0.0, correctors: 1, has_two_lengths: false, thinning: 0.0 };
    pub const MOST_CORRECTORS: usize = 3;

    /// Whether it stays inside, and ends.
    pub fn is_sound(&self) -> bool {
        let shares = [self.reach, self.thinning];
        shares.iter().all(|share| (0.0..1.0).contains(share)) && (1..=Self::MOST_CORRECTORS).contains(&self.correctors)
    }
}

/// The first steps of an instance's first pass. Any later ones are classical.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Schedule {
    pub steps: Vec<Step>,
}

impl Schedule {
    pub fn step(&self, iteration: usize) -> Step {
        self.steps.get(iteration).copied().unwrap_or(Step::CLASSICAL)
    }
}
