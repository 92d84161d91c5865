//! One instance's way: a feasible start, the steps, and what goes on from them to the tolerance.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use super::module::DescentNet;
use super::prepared::{Descent, USUAL_STEPS};
use super::walker::Walker;
use crate::algorithm::first_order::{FirstOrder, FirstOrderWorkspace};
use crate::algorithm::{Algorithm, End, Flow, Limits, Run, Start, TIME_LIMIT, Workspace};
use crate::error::Result;
use crate::problem::Structure;
use crate::termination::Status;
use crate::termination::quality::Quality;

/// ADMM is asked for this share of its last tolerance, at most so often, where its answer does not stay optimal once it
/// is made feasible.
const TIGHTENING: f64 = 1e-2;
const TIGHTENINGS: usize = 2;

/// Descent with what it has learned or was told.
pub struct DescentSteps {
    pub descent: Arc<Descent>,
    pub net: Arc<DescentNet>,
    /// The `solver` block's share of the longest step for each step, and its number of steps.
    pub shares: Vec<f64>,
    pub written_steps: Option<usize>,
    /// It decides infeasibility and a convex model's optimum. It knows only the affine constraints of any other model.
    pub admm: Arc<FirstOrder>,
    pub admm_budget: f64,
}

impl Algorithm for DescentSteps {
    fn workspace(self: Arc<Self>, _: &Structure) -> Box<dyn Workspace> {
        Box::new(DescentWorkspace {
            walker: Walker::new(&self.descent),
            admm: FirstOrderWorkspace::new(&self.admm),
            algorithm: self,
            steps: 0,
            has_answer: false,
        })
    }
}

struct DescentWorkspace {
    algorithm: Arc<DescentSteps>,
    walker: Walker,
    admm: FirstOrderWorkspace,
    steps: usize,
    /// The answer is the walker's point, and not the run's.
    has_answer: bool,
}

impl Workspace for DescentWorkspace {
    fn load(&mut self, parameters: &[f64]) -> Result<()> {
        self.walker.load(parameters)
    }

    fn start(&mut self, run: &mut Run, start: Start) -> Flow {
        let DescentSteps { descent, net, .. } = &*self.algorithm;
        self.steps = 0;
        self.has_answer = true;
        let is_found =
            self.walker.find_start(descent, net, run.instance.parameters(), start, run.budget.limits.deadline);
        self.count_work(run);
        if is_found { Continue(()) } else { self.start_by_admm(run) }
    }

    fn step(&mut self, run: &mut Run) -> Flow {
        let DescentSteps { net, shares, written_steps, .. } = &*self.algorithm;
        let limits = run.budget.limits;
        let trained_steps = Some(net.modules.len()).filter(|&steps| steps > 0);
        if limits.steps.is_none() && self.steps >= trained_steps.or(*written_steps).unwrap_or(USUAL_STEPS) {
            return self.converge(run);
        }
        let (module, share) = net.step(self.steps, shares);
        let has_moved = self.walker.walk.step(module, share);
        self.count_work(run);
        if !has_moved && !limits.takes_all_steps() {
            return if limits.steps.is_some() { self.read_off(run) } else { self.converge(run) };
        }
        self.steps += 1;
        run.budget.iterations += 1;
        Continue(())
    }

    fn read_off(&mut self, run: &mut Run) -> Flow {
        self.walker.assess(1.0);
        run.quality = self.walker.quality;
        let has_stalled = run.budget.limits.steps.is_some() && !run.budget.is_over();
        Break(if has_stalled && run.is_feasible() { End::FEASIBLE } else { run.end_at_limit() })
    }

    fn write_own_answer(&mut self, values: &mut [f64], duals: &mut [f64]) -> Option<Quality> {
        self.has_answer.then(|| self.walker.write_answer(values, duals))
    }
}

impl DescentWorkspace {
    fn count_work(&mut self, run: &mut Run) {
        run.budget.work += std::mem::take(&mut self.walker.walk.at.work);
    }

    fn solve_by_admm(&mut self, run: &mut Run, start: Start, tolerance: f64) -> End {
        let limits =
            Limits { deadline: run.budget.limits.deadline, ..Limits::new(tolerance, self.algorithm.admm_budget) };
        run.solve_within(&mut self.admm, start, limits)
    }

    /// Where it finds no feasible point itself.
    fn start_by_admm(&mut self, run: &mut Run) -> Flow {
        let end = self.solve_by_admm(run, Start::Cold, run.instance.tolerance);
        let is_convex = !self.algorithm.descent.problem.is_nonconvex;
        let has_point = end.status().has_point();
        if has_point && (self.walker.has_room || is_convex) && self.walker.adopt(run) {
            self.walker.set_out(&self.algorithm.net);
            return Continue(());
        }
        self.has_answer = false;
        if end.status() == Status::Infeasible || (is_convex && (run.budget.limits.steps.is_none() || !has_point)) {
            return Break(end);
        }
        Break(End::failed(match run.budget.limits.deadline.has_passed() {
            true => "the time limit was reached before a feasible start was found",
            false => "no feasible start was found, and the constraints may have none; check them, or give a start",
        }))
    }

    fn converge(&mut self, run: &mut Run) -> Flow {
        let is_convex = !self.algorithm.descent.problem.is_nonconvex;
        let flow = if is_convex { self.go_on_by_admm(run) } else { Break(self.walker.converge(&mut run.budget)) };
        self.count_work(run);
        flow
    }

    /// ADMM's iterates are not feasible, so its answer is projected, and is kept only if it is still optimal.
    fn go_on_by_admm(&mut self, run: &mut Run) -> Flow {
        self.has_answer = false;
        self.walker.remember_point();
        let mut start = Start::Cold;
        if self.walker.lend_multipliers(&self.algorithm.descent, run) {
            run.propose_point()?;
            start = if run.quality.error().is_finite() { Start::Warm } else { Start::Cold };
        }
        let mut tolerance = run.instance.tolerance;
        for _ in 0..=TIGHTENINGS {
            let end = self.solve_by_admm(run, start, tolerance);
            if end.status() == Status::Unbounded {
                return Break(end);
            }
            if end.status().has_point() && self.walker.adopt(run) {
                self.walker.lend_variables(run);
                run.propose_point()?;
            }
            if end.status() != Status::Optimal {
                break;
            }
            start = Start::Warm;
            tolerance *= TIGHTENING;
        }
        self.has_answer = true;
        self.walker.return_to_remembered_point();
        self.walker.assess(1.0);
        Break(End::stopped(match run.budget.limits.deadline.has_passed() {
            true => TIME_LIMIT,
            false => "the point is feasible, but could not be shown optimal; try a looser tolerance, or `admm`",
        }))
    }
}
