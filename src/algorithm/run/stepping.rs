//! The one loop that steps any algorithm.

use std::ops::ControlFlow::{Break, Continue};

use super::{End, Flow, OVERFLOW, Outcome, Run};
use crate::algorithm::{Budget, Limits, Start, Workspace};

impl Run {
    pub fn solve(&mut self, workspace: &mut dyn Workspace, start: Start, limits: Limits) -> End {
        let flow = self.start(workspace, start, limits);
        self.finish(workspace, flow)
    }

    pub fn start(&mut self, workspace: &mut dyn Workspace, start: Start, limits: Limits) -> Flow {
        self.budget = Budget::new(limits);
        self.instance.tolerance = limits.tolerance;
        workspace.start(self, start)
    }

    /// Steps until there is a verdict, the algorithm gives up, or the budget is over.
    pub fn finish(&mut self, workspace: &mut dyn Workspace, mut flow: Flow) -> End {
        loop {
            flow = match flow {
                Continue(()) if self.budget.is_over() => return self.stop(workspace),
                Continue(()) => workspace.step(self),
                Break(end) if end.outcome == Outcome::Descent => self.seek_feasibility(workspace),
                Break(end) => return end,
            }
        }
    }

    /// Runs another algorithm within a step of the one in charge, whose budget is charged for it.
    pub fn solve_within(&mut self, workspace: &mut dyn Workspace, start: Start, limits: Limits) -> End {
        let mut outer = self.budget;
        let end = self.solve(workspace, start, limits);
        outer.work += self.budget.work;
        outer.iterations += if outer.limits.steps.is_none() { self.budget.iterations } else { 0 };
        self.instance.tolerance = outer.limits.tolerance;
        self.budget = outer;
        end
    }

    fn stop(&mut self, workspace: &mut dyn Workspace) -> End {
        self.is_stopping = true;
        let flow = workspace.read_off(self);
        self.is_stopping = false;
        match flow {
            Break(end) => end,
            Continue(()) if !self.point.x.iter().all(|x| x.is_finite()) => End::failed(OVERFLOW),
            Continue(()) => self.end_at_limit(),
        }
    }

    /// A direction of endless descent proves the problem unbounded only if it is feasible.
    fn seek_feasibility(&mut self, workspace: &mut dyn Workspace) -> Flow {
        self.seeks_feasibility = true;
        self.instance.data.linear.fill(0.0);
        self.instance.data.weight.fill(0.0);
        workspace.start(self, Start::Cold)
    }
}
