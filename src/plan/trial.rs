//! Counts an algorithm's work on a few typical instances.

use std::ops::ControlFlow::Continue;
use std::sync::Arc;

use super::cost::{STEPS_TRIAL_PATIENCE, TRIAL_TOLERANCE, has_tried_enough};
use crate::algorithm::first_order::FirstOrder;
use crate::algorithm::{Algorithm, Limits, Run, Start, Workspace};
use crate::problem::Structure;
use crate::problem::point::Point;
use crate::termination::Status;

pub struct Trial {
    structure: Arc<Structure>,
    run: Run,
    workspace: Box<dyn Workspace>,
}

/// The solution of the first instance that has one.
pub struct Typical {
    pub point: Arc<Point>,
    pub work: f64,
    /// The index of the instance after it.
    pub next: usize,
}

impl Trial {
    pub fn new(structure: &Arc<Structure>, algorithm: Arc<dyn Algorithm>) -> Self {
        Self { structure: structure.clone(), run: Run::new(structure), workspace: algorithm.workspace(structure) }
    }

    /// The status and the work, unless the instance is not well defined or its bounds cross.
    fn solve(&mut self, index: usize, start: Start, budget: f64) -> Option<(Status, f64)> {
        let Ok(Continue(())) = self.run.load(&self.structure.trials[index], TRIAL_TOLERANCE) else { return None };
        let end = self.run.solve(&mut *self.workspace, start, Limits::new(TRIAL_TOLERANCE, budget));
        Some((end.status(), self.run.budget.work))
    }

    pub fn find_typical(&mut self, budget: f64) -> Option<Typical> {
        (0..self.structure.trials.len()).find_map(|index| {
            let (_, work) = self.solve(index, Start::Cold, budget).filter(|(status, _)| *status == Status::Optimal)?;
            Some(Typical { point: Arc::new(self.run.point.without_residuals()), work, next: index + 1 })
        })
    }

    /// On the instances from the `first` that have a solution. One of them may well be hard, but each further one that is not
    /// solved within the `budget` is charged the `penalty`.
    pub fn mean_work(&mut self, first: usize, start: Start, budget: f64, penalty: f64) -> f64 {
        let mut works = Vec::new();
        let mut spent = 0.0;
        for index in first..self.structure.trials.len() {
            let Some((status, work)) = self.solve(index, start, budget) else { continue };
            match status {
                Status::Optimal => works.push(work),
                Status::Infeasible | Status::Unbounded => {}
                _ => works.push(f64::INFINITY),
            }
            spent += work;
            if has_tried_enough(index + 1 - first, spent) {
                break;
            }
        }
        works.sort_by(f64::total_cmp);
        works.pop_if(|last| last.is_infinite());
        if works.is_empty() {
            penalty
        } else {
            works.iter().map(|work| work.min(penalty)).sum::<f64>() / works.len() as f64
        }
    }

    /// The steps' mean work, unless they fall so far behind `to_beat` that the trial is cut short.
    pub fn steps_work(first_order: &Arc<FirstOrder>, to_beat: f64) -> Option<f64> {
        let mut trial = Self::new(first_order.structure(), first_order.clone());
        let mut saved = 0.0;
        let mut solved = 0;
        for index in 0..trial.structure.trials.len() {
            match trial.solve(index, first_order.own_start(), saved + STEPS_TRIAL_PATIENCE * to_beat) {
                Some((Status::Stopped | Status::Failed, _)) => return None,
                Some((Status::Optimal, work)) => {
                    saved += to_beat - work;
                    solved += 1;
                }
                _ => {}
            }
            if has_tried_enough(index + 1, f64::from(solved) * to_beat - saved) {
                break;
            }
        }
        (solved > 0).then(|| to_beat - saved / f64::from(solved))
    }
}
