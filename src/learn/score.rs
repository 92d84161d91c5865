//! The counted work of some solves, by which training makes its choices.

use crate::certify::percentile;
use crate::error::Result;
use crate::solve::Options;
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;
use crate::termination::Status;

/// The instances that tell how much work a solve takes.
pub const PILOT_INSTANCES: usize = 16;
/// The shares of the mean, the median and the 99th percentile in a score.
const SHARES: [f64; 3] = [0.65, 0.3, 0.05];

#[derive(Clone, Copy)]
pub struct Score {
    pub mean: f64,
    pub median: f64,
    /// What is made small: mostly the mean, with some of the median and of the 99th percentile.
    pub value: f64,
    pub mean_iterations: f64,
    /// As many as nearly all instances need.
    pub iterations: usize,
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

impl Score {
    /// From those of at least one instance.
    pub fn of(mut works: Vec<f64>, mut iterations: Vec<f64>) -> Self {
        works.sort_by(f64::total_cmp);
        iterations.sort_by(f64::total_cmp);
        // The median of a count jumps, so the middle third stands for it.
        let median = mean(&works[works.len() / 3..works.len() - works.len() / 3]);
        let figures = [mean(&works), median, percentile(&works, 0.99)];
        Self {
            mean: figures[0],
            median,
            value: figures.iter().zip(SHARES).map(|(figure, share)| figure * share).sum(),
            mean_iterations: mean(&iterations),
            iterations: percentile(&iterations, 0.9) as usize,
        }
    }
}

/// Of whole solves. An instance that is left open counts with all that it spent.
pub fn score(setup: &Setup, instances: &Instances, tolerance: f64) -> Result<Score> {
    let options = Options { tolerance, ..Options::default() };
    let mut each =
        instances.solve(setup, &options, |_, solution| (solution.status, solution.work, solution.iterations as f64))?;
    each.retain(|(status, ..)| !matches!(status, Status::Infeasible | Status::Unbounded));
    each.extend(each.is_empty().then_some((Status::Stopped, 0.0, 0.0)));
    // Loading the instance and writing the answer take about as much as a stopping test.
    let handling = setup.structure().check_work;
    let (works, iterations) = each.into_iter().map(|(_, work, iterations)| (work + handling, iterations)).unzip();
    Ok(Score::of(works, iterations))
}
