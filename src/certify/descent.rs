//! What can be guaranteed of `descent`: no bound for every instance, but a rate of failure on held-out ones.

use super::binomial::rate_bound;
use super::held_out::{Claim, HeldOut};
use crate::error::{Error, Result};
use crate::solve::Options;
use crate::solve::engine::Engine;
use crate::solve::instances::{Instances, none_solvable};

pub fn obstacle() -> Error {
    Error::new("`descent` searches along each direction, so its steps have no worst-case bound")
        .with_hint("every iterate is feasible, and sample instances give a held-out guarantee of its objective")
}

/// An instance fails unless the steps end within the tolerance of the objective that a whole solve reaches.
pub fn guarantee(engine: &Engine, instances: &Instances, claim: &Claim) -> Result<HeldOut> {
    let exact = Options { tolerance: claim.tolerance.min(1e-7), ..Options::default() };
    let references = instances.solve(engine, &exact, |_, solution| solution.reference())?;
    let brief = Options { tolerance: claim.tolerance, steps: Some(claim.steps), ..Options::default() };
    let reached = instances.solve(engine, &brief, |_, solution| solution.objective())?;
    let misses: Vec<bool> = (references.into_iter().zip(reached))
        .filter_map(|(reference, reached)| Some(!engine.is_within(reached, reference?, claim.tolerance)))
        .collect();
    if misses.is_empty() {
        return Err(none_solvable());
    }
    let failures = misses.iter().filter(|&&missed| missed).count();
    Ok(HeldOut {
        steps: claim.steps,
        tolerance: claim.tolerance,
        instances: misses.len(),
        failures,
        failure_rate_bound: rate_bound(failures, misses.len(), 1.0 - claim.confidence),
        confidence: claim.confidence,
        share: claim.share,
        sufficient_steps: None,
        distance: None,
        absolute_bound: None,
        expected_residual: None,
    })
}
