//! Statistical guarantees, each counted by running the solve that it is about on held-out instances.

use super::claim::{Claim, DISTANCE_ERROR, Solvable};
use super::evidence::Evidence;
use super::expected;
use super::expected::ExpectedResidual;
use super::gauge::{Gauge, SOLUTION_TOLERANCE, distance};
use super::worst_case::WorstCase;
use crate::error::Result;
use crate::plan::{Shortcut, Steps};
use crate::solve::Options;
use crate::solve::driver::Driver;
use crate::solve::instances::{Instances, none_solvable};
use crate::solve::setup::Setup;
use crate::termination::Status;

/// A union bound: half the risk goes to the failure rate, and an eighth to each of the four other statements.
const FAILURE_RISK: f64 = 0.5;
const OTHER_RISK: f64 = 0.125;

/// What holds for instances that are drawn as the held-out ones were, and that have a solution.
/// All of it holds at once, with the stated confidence, for solves that are given no start and no time limit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HeldOut {
    /// The steps after which an instance counts as a failure, whether or not a solve takes all of them.
    pub steps: usize,
    /// The tolerance that it must meet by then.
    pub tolerance: f64,
    /// The instances that were counted.
    pub instances: usize,
    /// The instances that were left out as infeasible or unbounded.
    pub left_out: usize,
    /// The samples that training saw and that do not recur. The bounds hold whether these are training's own
    /// rows or instances that were met again.
    pub seen: usize,
    /// The counted instances that missed the tolerance.
    pub failures: usize,
    /// The true share of failures is at most this.
    pub failure_rate_bound: f64,
    /// The chance that all these statements hold.
    pub confidence: f64,
    /// The share of instances that the next three are for.
    pub share: f64,
    /// A whole solve that names the method, and so has no other stage ahead of it, meets the tolerance within this many steps.
    /// `None` if there are too few instances to tell.
    pub sufficient_steps: Option<usize>,
    /// The start lies within this distance of a solution, in the worst-case bound's norm.
    pub distance: Option<f64>,
    /// The worst-case bound's measure is at most this after all the steps.
    pub absolute_bound: Option<f64>,
    /// Where the steps contract by a known factor: a bound on the expected fixed-point residual after them.
    pub expected_residual: Option<ExpectedResidual>,
    /// The samples that count as failures whatever became of them.
    pub(super) unknown: usize,
}

impl Solvable {
    /// `found` is what a reference solve made of each row, or `None` where it proved that there is no solution.
    pub fn of<T>(evidence: &Evidence, found: &[Option<T>]) -> Result<Self> {
        let solvable = evidence.filter(|index| found[index].is_some());
        if solvable.rows.is_empty() {
            return Err(none_solvable());
        }
        let readings = solvable.readings()?;
        let seen = solvable.suspects();
        Ok(Self { left_out: found.len() - solvable.rows.len(), instances: solvable.instances, readings, seen })
    }

    /// The guarantee that makes only the statement about the failure rate.
    pub fn failure_rate(&self, claim: &Claim, misses: &[bool], risk: f64) -> HeldOut {
        let rate = self.readings.failure_rate(misses, risk);
        HeldOut {
            steps: claim.steps,
            tolerance: claim.tolerance,
            instances: rate.instances,
            left_out: self.left_out,
            seen: self.seen,
            failures: rate.failures,
            failure_rate_bound: rate.bound,
            confidence: claim.confidence,
            share: claim.share,
            sufficient_steps: None,
            distance: None,
            absolute_bound: None,
            expected_residual: None,
            unknown: self.readings.unknown(),
        }
    }
}

/// How far an instance's start lies from its solution.
#[derive(Clone, Copy)]
pub(super) struct Start {
    pub distance: f64,
    /// The instance's `L` where the worst-case bound is in units of it, and else 1.
    pub unit: f64,
}

impl Start {
    const UNKNOWN: Self = Self { distance: f64::INFINITY, unit: 1.0 };

    /// `driver` holds the solution.
    pub fn measure(setup: &Setup, driver: &Driver, parameters: &[f64]) -> Self {
        let mut gauge = Gauge::new(setup);
        let Some(start) = gauge.start(parameters) else { return Self::UNKNOWN };
        let distance = (1.0 + DISTANCE_ERROR) * distance(&start, &gauge.state_at(&driver.answering_run().point));
        if distance.is_nan() { Self::UNKNOWN } else { Self { distance, unit: gauge.unit() } }
    }
}

pub fn guarantee(setup: &Setup, evidence: &Evidence, claim: &Claim, warnings: &mut Vec<String>) -> Result<HeldOut> {
    let exact = Options { tolerance: claim.tolerance.min(SOLUTION_TOLERANCE), ..Options::default() };
    let starts =
        evidence.instances.solve_with_parameters(&setup.teacher()?, &exact, |driver, solution, parameters| {
            match solution.status {
                Status::Infeasible | Status::Unbounded => None,
                Status::Optimal => Some(Start::measure(setup, driver, parameters)),
                _ => Some(Start::UNKNOWN),
            }
        })?;
    let solvable = Solvable::of(evidence, &starts)?;
    let starts: Vec<Start> = starts.into_iter().flatten().collect();
    let distances: Vec<f64> = starts.iter().map(|start| start.distance).collect();
    let measures = |worst: &WorstCase| -> Vec<f64> {
        starts.iter().map(|start| worst.bound * start.unit * start.distance.powi(2)).collect()
    };

    let risk = 1.0 - claim.confidence;
    let quantile = |figures: &[f64]| solvable.readings.quantile(figures, claim.share, OTHER_RISK * risk);
    Ok(HeldOut {
        sufficient_steps: quantile(&steps_needed(setup, &solvable.instances, claim)?).map(|steps| steps as usize),
        distance: quantile(&distances),
        absolute_bound: claim.worst_case.and_then(|worst| quantile(&measures(worst))),
        expected_residual: expected::residual(setup, &solvable, &distances, claim, OTHER_RISK * risk, warnings)?,
        ..solvable.failure_rate(claim, &misses(setup, &solvable.instances, claim)?, FAILURE_RISK * risk)
    })
}

/// Which instances the steps leave short of optimal. Their error does not fall at every step, so a solve that may stop
/// sooner can pass where one that takes them all does not. An instance must pass in both.
fn misses(setup: &Setup, instances: &Instances, claim: &Claim) -> Result<Vec<bool>> {
    let passes = |all_steps: bool| {
        let bare = Options { tolerance: claim.tolerance, steps: Some(claim.steps), all_steps, ..Options::default() };
        instances.solve(setup, &bare, |_, solution| solution.status == Status::Optimal)
    };
    Ok(passes(false)?.into_iter().zip(passes(true)?).map(|(sooner, at_last)| !(sooner && at_last)).collect())
}

/// The steps of each whole solve that names the method, or infinity.
fn steps_needed(setup: &Setup, instances: &Instances, claim: &Claim) -> Result<Vec<f64>> {
    let whole = Options { tolerance: claim.tolerance, ..Options::default() };
    // A method that may hand over gives up sooner, and takes the named one's steps only until then.
    let alone = setup.replanned(Steps::clone(setup), setup.scope_with(Shortcut::Never))?;
    let budget = alone.program.plan.stages[alone.program.main].budget.unwrap_or(f64::INFINITY);
    instances.solve(&alone, &whole, |_, solution| {
        let is_own = solution.method == setup.recipe.method && solution.work < budget;
        if solution.status == Status::Optimal && is_own { solution.iterations as f64 } else { f64::INFINITY }
    })
}
