//! A form that is solved as one step of something else.

use std::ops::ControlFlow::Continue;
use std::sync::Arc;

use crate::algorithm::{Algorithm, Limits, Run, Start, Workspace};
use crate::problem::Structure;
use crate::termination::Status;

pub struct Subproblem {
    pub structure: Arc<Structure>,
    /// The algorithms that are tried in turn, each with its budget.
    pub stages: Vec<(Arc<dyn Algorithm>, f64)>,
}

/// Its working memory.
pub struct Subsolver {
    pub run: Run,
    /// Of the last solve.
    pub work: f64,
    stages: Vec<(Box<dyn Workspace>, f64)>,
}

impl Subsolver {
    pub fn new(Subproblem { structure, stages }: &Subproblem) -> Self {
        let stages =
            stages.iter().map(|(algorithm, budget)| (algorithm.clone().workspace(structure), *budget)).collect();
        Self { run: Run::new(structure), work: 0.0, stages }
    }

    /// Tells whether the run's point is optimal. Only the first algorithm takes the `start`.
    pub fn solve(&mut self, inputs: &[f64], tolerance: f64, mut start: Start) -> bool {
        self.work = 0.0;
        let Ok(Continue(())) = self.run.load(inputs, tolerance) else { return false };
        self.stages.iter_mut().any(|(workspace, budget)| {
            let start = std::mem::replace(&mut start, Start::Cold);
            let end = self.run.solve(&mut **workspace, start, Limits::new(tolerance, *budget));
            self.work += self.run.budget.work;
            end.status() == Status::Optimal
        })
    }
}
