//! Counts the work of some stages on instances that no forecast was fitted to.

use std::cell::Cell;
use std::f64::consts::GOLDEN_RATIO;
use std::ops::ControlFlow::Continue;
use std::sync::Arc;

use rayon::prelude::*;

use crate::algorithm::guide::{Forecast, Guide};
use crate::algorithm::{Algorithm, Entry, Limits, Run};
use crate::learn::score::Score;
use crate::plan::Opening;
use crate::problem::Structure;
use crate::problem::point::Point;
use crate::solve::instances::Instances;
use crate::termination::Status;

/// Each instance has its own tolerance, within this factor of the user's, so that no choice rests on where that cuts an iteration.
const TOLERANCE_SPREAD: f64 = 3.0;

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

    /// Solves on all cores the instances that are given `limits`, and keeps what `read` makes of each.
    pub fn solve<T: Send>(
        &self,
        instances: &Instances,
        limits: impl Fn(usize) -> Option<Limits> + Sync,
        read: impl Fn(&Run, Status) -> T + Sync,
    ) -> Vec<Option<T>> {
        let algorithm = self.untrained.guided(&self.structure, &self.guide).unwrap_or_else(|| self.untrained.clone());
        let start = self.opening.with(self.typical.as_deref(), None, self.guide.forecast.as_deref());
        let new_memory = || (Run::new(&self.structure), algorithm.clone().workspace(&self.structure));
        let piece = instances.len().div_ceil(2 * rayon::current_num_threads()).max(1);
        let all = (0..instances.len()).into_par_iter().with_min_len(piece);
        all.map_init(new_memory, |(run, workspace), index| {
            let limits = limits(index)?;
            let Ok(Continue(())) = run.load(instances.get(index), limits.tolerance) else { return None };
            let status = run.solve(&mut **workspace, start, limits).status();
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
        let mut iterations = vec![0.0; works.len()];
        for &(runner, budget) in stages {
            let tolerance = self.tolerance;
            let limits = |index: usize| is_open[index].then(|| Limits::new(tolerance * spread_of(index), budget));
            let outcomes = runner.solve(&self.instances, limits, |run, status| (status, run.budget));
            for (index, outcome) in outcomes.into_iter().enumerate() {
                is_open[index] = outcome.is_some_and(|(status, _)| !status.is_settled());
                let Some((_, spent)) = outcome else { continue };
                works[index] += spent.work;
                iterations[index] += spent.iterations as f64;
            }
        }
        self.spent.update(|spent| spent + works.iter().sum::<f64>());
        works.iter_mut().zip(is_open).filter(|(_, is_open)| *is_open).for_each(|(work, _)| *work += self.patience);
        Score::of(works, iterations)
    }
}

/// The factor on an instance's tolerance.
fn spread_of(index: usize) -> f64 {
    libm::pow(TOLERANCE_SPREAD, 2.0 * (index as f64 * GOLDEN_RATIO).fract() - 1.0)
}
