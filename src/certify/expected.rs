//! The expected residual of a learned warm start, where the steps contract.
//!
//! This is Theorem 1 of Sambharya, Hall, Amos and Stellato (2022), with the square root that its proof gives:
//! `R ≤ R̂ + 4√2 βᵏ rad(H) + 2βᵏ B √(log(1/δ) / 2N)`.

use super::claim::{Claim, DISTANCE_ERROR, Solvable};
use super::statement::{rounded_up, up};
use super::worst_case::WorstCase;
use crate::error::{Error, Result};
use crate::linalg::kernels::inner_product;
use crate::net::{Layer, Network};
use crate::solve::Options;
use crate::solve::setup::Setup;

/// The generalisation bound of Sambharya, Hall, Amos and Stellato (2022), for every network with these weights' norms.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ExpectedResidual {
    /// The factor by which each step cuts the distance to a solution.
    pub contraction: f64,
    /// The distance that no such network's start is assumed to exceed.
    pub radius: f64,
    /// The mean residual of the instances.
    pub observed: f64,
    /// The expected residual is at most this.
    pub bound: f64,
}

/// The factor by which a gradient step of 1/L contracts, where the class has one.
pub fn proven_contraction(worst_case: &WorstCase) -> Option<f64> {
    worst_case.curvature.filter(|(least, _)| *least > 0.0).map(|(least, most)| 1.0 - least / most)
}

/// `distances` are those from each instance's start to its solution. Assumptions that they contradict get a warning.
pub fn residual(
    setup: &Setup,
    solvable: &Solvable,
    distances: &[f64],
    claim: &Claim,
    risk: f64,
    warnings: &mut Vec<String>,
) -> Result<Option<ExpectedResidual>> {
    let first_order = &*setup.first_order;
    let repeats_one_step =
        first_order.plain && first_order.schedule.steps.is_empty() && first_order.learned.metric.is_none();
    let start = first_order.learned.start.as_ref().filter(|_| repeats_one_step);
    if start.is_none() && claim.contraction.is_some() {
        return Err(Error::new(
            "a contraction factor bounds only a plain method whose one learned part is its warm start",
        )
        .with_hint("leave --contraction out"));
    }
    let Some((start, contraction)) = start.zip(claim.contraction.or(claim.worst_case.and_then(proven_contraction)))
    else {
        return Ok(None);
    };
    let farthest = distances.iter().copied().fold(0.0, f64::max);
    if claim.radius.is_none() && farthest.is_infinite() {
        warnings.push("some instance's solution was not found, so the expected residual needs a --radius".into());
        return Ok(None);
    }
    let radius = claim.radius.unwrap_or_else(|| rounded_up(farthest));

    // A gradient step's residual is that of the point it starts from.
    let plan = first_order.composite();
    let steps = Some(claim.steps + usize::from(plan.is_some()));
    let bare = Options { steps, all_steps: true, ..Options::default() };
    let residuals = solvable.instances.solve(setup, &bare, |driver, _| driver.last_residual())?;
    let shrink = plan.map_or(1.0, |plan| plan.stretch().sqrt()) * contraction.powf(claim.steps as f64);

    // Within this, an instance contradicts no assumption.
    let error = |distance: f64| 2.0 * DISTANCE_ERROR * distance.max(1.0);
    if farthest.is_finite() && farthest > radius + error(radius) {
        warnings.push(format!(
            "a start lies {} from its solution, past the radius, so the expected residual's bound does not apply",
            up(farthest)
        ));
    }
    let contracts = |(&residual, &distance): (&f64, &f64)| residual <= 2.0 * shrink * distance + error(distance);
    if !residuals.iter().zip(distances).filter(|(_, distance)| distance.is_finite()).all(contracts) {
        warnings.push(format!(
            "some instance's steps do not contract by {contraction}, so the expected residual's bound does not apply"
        ));
    }

    let ceiling = 2.0 * shrink * radius;
    let spread =
        4.0 * std::f64::consts::SQRT_2 * shrink * complexity(&start.network) + ceiling * (-0.5 * risk.ln()).sqrt();
    let bound = |residuals: Vec<f64>| {
        let count = residuals.len() as f64;
        let observed = residuals.iter().sum::<f64>() / count;
        ExpectedResidual { contraction, radius, observed, bound: observed + spread / count.sqrt() }
    };
    let weakest = solvable.readings.outcomes(&residuals, ceiling).map(bound).max_by(|a, b| a.bound.total_cmp(&b.bound));
    Ok(weakest.filter(|_| residuals.iter().all(|residual| residual.is_finite())))
}

/// `√N` times the Rademacher complexity of the networks whose norms are no larger. With no hidden layer this is
/// the paper's Corollary 2; each hidden layer multiplies it by twice its Frobenius norm. A bias counts as an input of 1.
fn complexity(network: &Network) -> f64 {
    let inputs = Network::REACH * (network.centre.len() as f64).sqrt();
    let norm = |layer: &Layer| {
        (inner_product(&layer.weights, &layer.weights) + inner_product(&layer.bias, &layer.bias)).sqrt()
    };
    let units = network.hidden.iter().fold(inputs, |before, layer| 2.0 * norm(layer) * (before + 1.0));
    let output = &network.output;
    let features = 1.0 + inputs + if network.hidden.is_empty() { 0.0 } else { units };
    let column_norm = |k: usize| {
        output
            .weights
            .iter()
            .skip(k)
            .step_by(output.bias.len())
            .chain([&output.bias[k]])
            .map(|weight| weight * weight)
            .sum::<f64>()
            .sqrt()
    };
    features * (0..output.bias.len()).map(column_norm).sum::<f64>()
}
