//! What the plan takes as it runs, counted on sample instances.

use std::collections::BTreeMap;

use super::evidence::Evidence;
use super::{Certification, percentile};
use crate::error::Result;
use crate::model::Method;
use crate::solve::driver::Driver;
use crate::solve::{Options, Solution, Solver};

/// The iterations, the work and the handovers share the risk.
pub const STATEMENTS: f64 = 3.0;

/// What a whole solve takes on instances that are drawn as the samples were, whichever stages answer.
/// The first three hold at once with the stated confidence, for solves with no start and no time limit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WholeSolve {
    /// On at least the share, it ends within this many iterations, with an answer or a proof that there is none.
    /// `None` if the instances are too few to tell, or too many of them end otherwise.
    pub iterations: Option<usize>,
    /// Likewise for its counted work, whose unit is one vectorised multiply-add.
    pub work: Option<f64>,
    /// A later stage takes over on at most this share of instances.
    pub handover_rate_bound: f64,
    /// The share that the first two are for.
    pub share: f64,
    /// The chance that the three hold.
    pub confidence: f64,
    /// The tolerance of the solves.
    pub tolerance: f64,
    /// The method that answered most often.
    pub method: Method,
    /// The instances that were counted.
    pub instances: usize,
    /// Those of them on which a later stage took over.
    pub handovers: usize,
    /// The samples that proved to have no solution.
    pub unsolvable: usize,
    /// Those that ended with neither an answer nor such a proof.
    pub unsettled: usize,
    /// A measurement on this machine, and no guarantee.
    pub median_seconds: f64,
    /// Likewise, the time within which the share of the samples ended.
    pub share_seconds: f64,
}

struct Account {
    is_settled: bool,
    is_solvable: bool,
    has_handed_over: bool,
    method: Method,
    iterations: f64,
    work: f64,
    seconds: f64,
}

impl WholeSolve {
    pub(super) fn count(solver: &Solver, evidence: &Evidence, certification: &Certification) -> Result<Self> {
        let Certification { share, confidence, .. } = *certification;
        let tolerance = solver.options.tolerance;
        let account = |driver: &mut Driver, solution: &Solution| Account {
            is_settled: solution.status.is_settled() || solver.setup.has_converged(solution),
            is_solvable: solution.reference().is_some(),
            has_handed_over: driver.has_handed_over(),
            method: solution.method,
            iterations: solution.iterations as f64,
            work: solution.work,
            seconds: solution.seconds,
        };
        let accounts =
            evidence.instances.solve(&solver.setup, &Options { tolerance, ..Options::default() }, account)?;

        let readings = evidence.readings()?;
        let risk = (1.0 - confidence) / STATEMENTS;
        let quantile = |figure: fn(&Account) -> f64| {
            let figures = accounts.iter().map(|own| if own.is_settled { figure(own) } else { f64::INFINITY });
            readings.quantile(&figures.collect::<Vec<_>>(), share, risk)
        };
        let handovers =
            readings.failure_rate(&accounts.iter().map(|own| own.has_handed_over).collect::<Vec<_>>(), risk);
        let mut answers: BTreeMap<&str, (usize, Method)> = BTreeMap::new();
        accounts.iter().for_each(|own| answers.entry(own.method.name()).or_insert((0, own.method)).0 += 1);
        let mut seconds: Vec<f64> = accounts.iter().map(|own| own.seconds).collect();
        seconds.sort_by(f64::total_cmp);
        Ok(Self {
            iterations: quantile(|own| own.iterations).map(|iterations| iterations as usize),
            work: quantile(|own| own.work),
            handover_rate_bound: handovers.bound,
            share,
            confidence,
            tolerance,
            method: answers.into_values().max_by_key(|(count, _)| *count).map_or(solver.method(), |(_, method)| method),
            instances: handovers.instances,
            handovers: handovers.failures,
            unsolvable: accounts.iter().filter(|own| !own.is_solvable).count(),
            unsettled: accounts.iter().filter(|own| !own.is_settled).count(),
            median_seconds: percentile(&seconds, 0.5),
            share_seconds: percentile(&seconds, share),
        })
    }
}
