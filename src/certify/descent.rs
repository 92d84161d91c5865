//! What can be guaranteed of `descent`: no bound for every instance, but a rate of failure on held-out ones.

use super::claim::{Claim, Solvable};
use super::evidence::Evidence;
use super::held_out::HeldOut;
use crate::error::{Error, Result};
use crate::solve::Options;
use crate::solve::setup::Setup;
use crate::termination::Status;

/// The steps are judged against a whole solve of at least this accuracy.
const REFERENCE_TOLERANCE: f64 = 1e-7;

pub fn obstacle() -> Error {
    Error::new("`descent` searches along each direction, so its steps have no worst-case bound")
        .with_hint("every iterate is feasible, and sample instances give a held-out guarantee of its objective")
}

pub fn reference_tolerance(tolerance: f64) -> f64 {
    tolerance.min(REFERENCE_TOLERANCE)
}

/// An instance fails unless the steps end at a feasible point, within the tolerance of the objective that a whole
/// solve converges to.
pub fn guarantee(setup: &Setup, evidence: &Evidence, claim: &Claim) -> Result<HeldOut> {
    let exact = Options { tolerance: reference_tolerance(claim.tolerance), ..Options::default() };
    let references = evidence.instances.solve(setup, &exact, |_, solution| {
        solution.reference().map(|objective| setup.has_converged(solution).then_some(objective))
    })?;
    let solvable = Solvable::of(evidence, &references)?;
    let brief = Options { tolerance: claim.tolerance, steps: Some(claim.steps), ..Options::default() };
    let reached = solvable.instances.solve(setup, &brief, |_, solution| {
        matches!(solution.status, Status::Feasible | Status::Optimal).then_some(solution.objective())
    })?;
    let is_miss = |(reached, reference): (Option<f64>, Option<f64>)| {
        !reached.zip(reference).is_some_and(|(reached, reference)| setup.is_within(reached, reference, claim.tolerance))
    };
    let misses: Vec<bool> = reached.into_iter().zip(references.into_iter().flatten()).map(is_miss).collect();
    Ok(solvable.failure_rate(claim, &misses, 1.0 - claim.confidence))
}
