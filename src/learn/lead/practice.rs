//! Counts the work of some stages on instances that no forecast was fitted to.

use std::cell::Cell;
use std::ops::ControlFlow::Continue;
use std::sync::Arc;

use rayon::prelude::*;

use crate::algorithm::guide::{Forecast, Guide};
use crate::algorithm::{Algorithm, Entry, Limits, Run, Start};
use crate::learn::percentile;
use crate::plan::Opening;
use crate::problem::Structure;
use crate::problem::point::Point;
use crate::solve::instances::Instances;
use crate::termination::Status;

/// The shares of the mean, the median and the 99th percentile in a score.
const SHARES: [f64; 3] = [0.65, 0.3, 0.05];
/// Each instance has its own tolerance, within this factor of the user's, so that no choice rests on where that cuts an iteration.
const TOLERANCE_SPREAD: f64 = 3.0;
/// Its multiples spread evenly over the unit interval.
const GOLDEN: f64 = 0.618_033_988_749_895;

/// An algorithm with a start.
#[derive(Clone)]
pub struct Runner {
    pub entry: Entry,
    pub opening: Opening,
    pub guide: Guide,
    pub structure: Arc<Structure>,
    pub untrained: Arc<dyn Algorithm>,
    pub typical: Option<Arc<Point>>,
}

impl Runner {
    pub fn with_forecast(&self, forecast: &Arc<Forecast>) -> Self {
        let guide = Guide { forecast: Some(forecast.clone()), ..self.guide.clone() };
        Self { opening: Opening::Forecast, guide, ..self.clone() }
    }

    fn start(&self) -> Start<'_> {
        match (self.opening, &self.guide.forecast, &self.typical) {
            (Opening::Forecast, Some(forecast), _) => Start::Forecast(forecast),
            (Opening::Typical, _, Some(typical)) => Start::Typical(typical),
            _ => Start::Cold,
        }
    }

    /// Solves on all cores the instances that are given `limits`, and keeps what `read` makes of each.
    pub fn solve<T: Send>(
        &self,
        instances: &Instances,
        limits: impl Fn(usize) -> Option<Limits> + Sync,
        read: impl Fn(&Run, Status) -> T + Sync,
    ) -> Vec<Option<T>> {
        let algorithm = self.untrained.guided(&self.structure, &self.guide).unwrap_or_else(|| self.untrained.clone());
        let new_memory = || (Run::new(&self.structure), algorithm.clone().workspace(&self.structure));
        let piece = instances.len().div_ceil(2 * rayon::current_num_threads()).max(1);
        let all = (0..instances.len()).into_par_iter().with_min_len(piece);
        all.map_init(new_memory, |(run, workspace), index| {
            let limits = limits(index)?;
            let Ok(Continue(())) = run.load(instances.get(index), limits.tolerance) else { return None };
            let status = run.solve(&mut **workspace, self.start(), limits).status();
            Some(read(run, status))
        })
        .collect()
    }
}

pub struct Practice {
    pub instances: Instances,
    pub tolerance: f64,
    /// The work after which an algorithm is given up, and which is charged again for an instance that is left open.
    pub patience: f64,
    /// The work of all its scores so far.
    spent: Cell<f64>,
}

/// What some stages took on the instances.
#[derive(Clone, Copy)]
pub struct Score {
    pub mean: f64,
    pub median: f64,
    /// What is made small: mostly the mean, with some of the median and of the 99th percentile.
    pub value: f64,
    /// As many as nearly all instances need.
    pub iterations: usize,
}

impl Score {
    pub fn of(mut works: Vec<f64>, iterations: usize) -> Self {
        works.sort_by(f64::total_cmp);
        let mean = works.iter().sum::<f64>() / works.len() as f64;
        // The median of a count jumps, so the middle third stands for it.
        let middle = &works[works.len() / 3..works.len() - works.len() / 3];
        let median = middle.iter().sum::<f64>() / middle.len() as f64;
        let figures = [mean, median, percentile(&works, 0.99)];
        Self { mean, median, value: figures.iter().zip(SHARES).map(|(figure, share)| figure * share).sum(), iterations }
    }
}

impl Practice {
    pub fn new(instances: Instances, tolerance: f64, patience: f64) -> Self {
        Self { instances, tolerance, patience, spent: Cell::new(0.0) }
    }

    pub fn spent(&self) -> f64 {
        self.spent.get()
    }
    pub fn score(&self, runner: &Runner) -> Score {
        self.score_stages(&[(runner, self.patience)])
    }

    /// Each stage has a budget, and gets the instances that those before it leave open.
    pub fn score_stages(&self, stages: &[(&Runner, f64)]) -> Score {
        let mut works = vec![0.0; self.instances.len()];
        let mut is_open = vec![true; works.len()];
        let mut iterations = Vec::new();
        for &(runner, budget) in stages {
            let tolerance = self.tolerance;
            let limits = |index: usize| is_open[index].then(|| Limits::new(tolerance * spread_of(index), budget));
            let outcomes = runner.solve(&self.instances, limits, |run, status| (status, run.budget));
            for (index, outcome) in outcomes.into_iter().enumerate() {
                is_open[index] = outcome.is_some_and(|(status, _)| !status.is_settled());
                let Some((_, spent)) = outcome else { continue };
                works[index] += spent.work;
                iterations.push(spent.iterations as f64);
            }
        }
        self.spent.update(|spent| spent + works.iter().sum::<f64>());
        works.iter_mut().zip(is_open).filter(|(_, is_open)| *is_open).for_each(|(work, _)| *work += self.patience);
        iterations.sort_by(f64::total_cmp);
        Score::of(works, percentile(&iterations, 0.9) as usize)
    }
}

/// The factor on an instance's tolerance.
fn spread_of(index: usize) -> f64 {
    libm::pow(TOLERANCE_SPREAD, 2.0 * (index as f64 * GOLDEN).fract() - 1.0)
}
