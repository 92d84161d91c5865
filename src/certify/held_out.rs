//! Statistical guarantees, from instances that neither training nor any choice has seen.

use std::time::Instant;

use super::binomial::{quantile_bound, rate_bound};
use super::worst_case::WorstCase;
use crate::error::{Error, Result};
use crate::linalg::kernels::inner_product;
use crate::net::Network;
use crate::solve::engine::Engine;
use crate::solve::instances::{Instances, none_solvable};
use crate::solve::lane::Lane;
use crate::solve::run::Run;
use crate::solve::{Options, Solution, Status};

/// What holds for instances that are drawn as the held-out ones were, and that have a solution.
/// All of it holds at once, with the stated confidence.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HeldOut {
    /// The steps after which an instance counts as a failure.
    pub steps: usize,
    /// The tolerance that it must meet by then.
    pub tolerance: f64,
    /// The instances that were tried.
    pub instances: usize,
    /// Those that missed the tolerance.
    pub failures: usize,
    /// The true share of failures is at most this.
    pub failure_rate_bound: f64,
    /// The chance that all these statements hold.
    pub confidence: f64,
    /// The share of instances that the next three are for.
    pub share: f64,
    /// A whole solve by the steps, without a direct route, meets the tolerance within this many steps. `None` if there are too few instances to tell.
    pub sufficient_steps: Option<usize>,
    /// The start lies within this distance of a solution, in the worst-case bound's norm.
    pub distance: Option<f64>,
    /// The worst-case bound's measure is at most this after the steps.
    pub absolute_bound: Option<f64>,
    /// Where the steps contract by a known factor: a bound on the expected fixed-point residual after them.
    pub expected_residual: Option<ExpectedResidual>,
}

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

/// What is asked for.
pub struct Claim<'a> {
    pub steps: usize,
    pub tolerance: f64,
    pub confidence: f64,
    pub share: f64,
    pub contraction: Option<f64>,
    pub radius: Option<f64>,
    pub worst_case: Option<&'a WorstCase>,
}

/// The distance from the start to the solution in `lane`, and the `L` that a bound in its units is multiplied by.
pub(super) fn distance_to_solution(engine: &Engine, lane: &Lane, parameters: &[f64]) -> Result<(f64, f64)> {
    // A bare run, since a route or an envelope would leave it somewhere else than at the start of the steps.
    let (family, mut run) = (&*engine.family, Run::new(&engine.family));
    run.load(family, parameters, engine.limits(&Options::default(), Instant::now()))?;
    run.start(family, parameters, false);
    let (problem, stepper) = (run.instance.problem(family), &mut run.stepper);
    let start = stepper.states()[0].clone();
    stepper.place(problem, &lane.run.point);
    let weight = |i: usize| if family.structure.kind.plan().is_some() { 1.0 } else { problem.metric.penalty[i] };
    let squares = start.iter().zip(stepper.states()[0].iter()).map(|(start, solution)| (start - solution).powi(2));
    let distance = squares.enumerate().map(|(i, square)| weight(i) * square).sum::<f64>().sqrt();
    Ok((distance, stepper.lipschitz().filter(|_| family.structure.curvature.is_none()).unwrap_or(1.0)))
}

pub fn guarantee(engine: &Engine, instances: &Instances, claim: &Claim) -> Result<HeldOut> {
    let exact = Options { tolerance: claim.tolerance.min(1e-8), ..Options::default() };
    let distances = instances.solve_with_parameters(&engine.teacher(), &exact, |lane, solution, parameters| {
        match solution.status {
            Status::Infeasible | Status::Unbounded => None,
            Status::Optimal => Some(distance_to_solution(engine, lane, parameters).unwrap_or((f64::INFINITY, 1.0))),
            _ => Some((f64::INFINITY, 1.0)),
        }
    })?;
    let instances = instances.select((0..instances.len()).filter(|&index| distances[index].is_some()));
    let (distances, count): (Vec<(f64, f64)>, _) = (distances.into_iter().flatten().collect(), instances.len());
    if count == 0 {
        return Err(none_solvable());
    }

    let (whole, is_optimal) = (Options { tolerance: claim.tolerance, ..Options::default() }, |solution: &Solution| {
        solution.status == Status::Optimal
    });
    let failures = instances
        .solve(engine, &Options { steps: Some(claim.steps), ..whole.clone() }, |_, solution| !is_optimal(solution))?
        .into_iter()
        .filter(|&failed| failed)
        .count();
    let without_route = engine.named(!engine.hands_over);
    let needed = instances.solve(&without_route, &whole, |_, solution| {
        if is_optimal(solution) && solution.method == engine.recipe.method {
            solution.iterations as f64
        } else {
            f64::INFINITY
        }
    })?;
    // A union bound: half the risk goes to the failure rate, and an eighth to each other statement.
    let (risk, lesser_risk) = (0.5 * (1.0 - claim.confidence), 0.125 * (1.0 - claim.confidence));
    let quantile = |figures: Vec<f64>| quantile_bound(figures, claim.share, lesser_risk);
    let absolute = claim.worst_case.and_then(|worst| {
        quantile(distances.iter().map(|(distance, unit)| worst.bound * unit * distance * distance).collect())
    });
    let farthest = distances.iter().map(|distance| distance.0).fold(0.0, f64::max);
    Ok(HeldOut {
        steps: claim.steps,
        tolerance: claim.tolerance,
        instances: count,
        failures,
        failure_rate_bound: rate_bound(failures, count, risk),
        confidence: claim.confidence,
        share: claim.share,
        sufficient_steps: quantile(needed).map(|steps| steps as usize),
        distance: quantile(distances.iter().map(|distance| distance.0).collect()),
        absolute_bound: absolute,
        expected_residual: expected_residual(engine, &instances, claim, claim.radius.unwrap_or(farthest), lesser_risk)?,
    })
}

/// Theorem 1 of that paper, with the square root that its proof gives: `R ≤ R̂ + 4√2 βᵏ rad(H) + 2βᵏ B √(log(1/δ) / 2N)`.
fn expected_residual(
    engine: &Engine,
    instances: &Instances,
    claim: &Claim,
    radius: f64,
    risk: f64,
) -> Result<Option<ExpectedResidual>> {
    let (family, plan) = (&*engine.family, engine.family.structure.kind.plan());
    let repeats_one_step = family.plain && family.schedule.steps.is_empty() && family.learned.metric.is_none();
    let proven = claim
        .worst_case
        .and_then(|worst| worst.curvature)
        .filter(|(least, _)| *least > 0.0)
        .map(|(least, most)| 1.0 - least / most);
    let (Some(start), Some(contraction), true) =
        (&family.learned.start, claim.contraction.or(proven), repeats_one_step && radius.is_finite())
    else {
        return match claim.contraction {
            Some(_) => Err(Error::new(
                "a contraction factor bounds only a plain method whose one learned part is its warm start",
            )
            .with_hint("leave --contraction out")),
            None => Ok(None),
        };
    };
    // A gradient step's residual is that of the point it starts from.
    let bare =
        Options { tolerance: 1e-15, steps: Some(claim.steps + usize::from(plan.is_some())), ..Options::default() };
    let residuals = instances.solve(engine, &bare, |lane, _| lane.run.last_residual)?;
    let (count, shrink) = (instances.len() as f64, contraction.powi(claim.steps as i32));
    let stretch = plan.map_or(1.0, |plan| plan.stretch().sqrt());
    let (observed, complexity) =
        (residuals.iter().sum::<f64>() / count, stretch * complexity(&start.network) / count.sqrt());
    let bound = observed
        + shrink
            * (4.0 * std::f64::consts::SQRT_2 * complexity
                + 2.0 * stretch * radius * (-risk.ln() / (2.0 * count)).sqrt());
    Ok(Some(ExpectedResidual { contraction, radius, observed, bound }))
}

/// `√N` times the Rademacher complexity of the networks whose norms are no larger. With no hidden layer this is
/// the paper's Corollary 2; each hidden layer multiplies it by twice its Frobenius norm. A bias counts as an input of 1.
fn complexity(network: &Network) -> f64 {
    let inputs = Network::REACH * (network.centre.len() as f64).sqrt();
    let norm = |layer: &crate::net::Layer| {
        (inner_product(&layer.weights, &layer.weights) + inner_product(&layer.bias, &layer.bias)).sqrt()
    };
    let units = network.hidden.iter().fold(inputs, |before, layer| 2.0 * norm(layer) * (before + 1.0));
    let (output, features) = (&network.output, 1.0 + inputs + if network.hidden.is_empty() { 0.0 } else { units });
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
