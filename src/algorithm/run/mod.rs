//! One instance on one form, and the verdicts on what an algorithm proposes for it.
//!
//! Only this file can call an instance optimal, infeasible or unbounded, and it knows nothing of what was learned.

mod stepping;

use std::ops::ControlFlow;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use super::budget::Budget;
use crate::error::Result;
use crate::problem::point::Point;
use crate::problem::{Instance, Structure};
use crate::termination::Status;
use crate::termination::certificate::{Certificates, Ray};
use crate::termination::quality::Quality;

pub const TIME_LIMIT: &str = "the time limit was reached";
const STEP_LIMIT: &str = "the step limit was reached";
const WORK_LIMIT: &str =
    "the residuals no longer fall; the model may be badly scaled, barely feasible, or have no attained optimum";
const MARGINAL: &str =
    "the constraints cannot hold exactly, but miss by about the tolerance; a tighter one would call them infeasible";
const NO_FINDING: &str = "it found neither an answer nor a proof that there is none; name no method to try the others";
pub const OVERFLOW: &str = "the iteration overflowed; rescale the model, or shorten the schedule's steps";

/// Whether an algorithm goes on. `?` passes an end up to the loop.
pub type Flow<T = ()> = ControlFlow<End, T>;

#[derive(Clone, Copy)]
pub struct End {
    outcome: Outcome,
    /// Why there is no better answer.
    pub reason: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Status(Status),
    /// It has failed, but the run's point is a good start for another algorithm.
    HandsOn,
    /// There is a direction of endless descent, and no feasible point yet to follow it from.
    Descent,
}

impl End {
    /// With a point that meets the constraints, and no claim that it is optimal.
    pub const FEASIBLE: Self = Self::with(Status::Feasible);

    const fn with(status: Status) -> Self {
        Self { outcome: Outcome::Status(status), reason: None }
    }

    pub fn stopped(reason: &'static str) -> Self {
        Self { reason: Some(reason), ..Self::with(Status::Stopped) }
    }

    pub fn failed(reason: &'static str) -> Self {
        Self { reason: Some(reason), ..Self::with(Status::Failed) }
    }

    pub fn handing_on(reason: Option<&'static str>) -> Self {
        Self { outcome: Outcome::HandsOn, reason }
    }

    pub fn status(self) -> Status {
        if let Outcome::Status(status) = self.outcome { status } else { Status::Failed }
    }

    pub fn hands_on(self) -> bool {
        self.outcome == Outcome::HandsOn
    }

    pub fn is_as_asked(self) -> bool {
        self.reason == Some(STEP_LIMIT)
    }
}

pub struct Run {
    pub instance: Instance,
    /// The last point that was proposed, and how good it is.
    pub point: Point,
    pub quality: Quality,
    pub certificates: Certificates,
    pub budget: Budget,
    /// The objective is set aside, to find out whether there is any feasible point to descend from.
    seeks_feasibility: bool,
    /// The budget is over, and the last point is being read off.
    is_stopping: bool,
}

impl Run {
    pub fn new(structure: &Arc<Structure>) -> Self {
        Self {
            instance: Instance::new(structure),
            point: Point::new(&structure.form),
            quality: Quality::UNKNOWN,
            certificates: Certificates::new(&structure.form, &structure.kkt),
            budget: Budget::default(),
            seeks_feasibility: false,
            is_stopping: false,
        }
    }

    /// Takes an instance, which ends at once if its bounds contradict each other.
    pub fn load(&mut self, parameters: &[f64], tolerance: f64) -> Result<Flow> {
        if std::mem::take(&mut self.seeks_feasibility) {
            self.instance.structure.form.restore_objective(&mut self.instance.data);
        }
        self.budget = Budget::default();
        self.quality = Quality::UNKNOWN;
        self.certificates.is_marginal = false;
        self.instance.tolerance = tolerance;
        self.instance.load(parameters)?;
        let crosses = self.certificates.bounds_cross(self.instance.problem());
        Ok(if crosses { Break(End::with(Status::Infeasible)) } else { Continue(()) })
    }

    /// How a run ends whose budget is over, by the quality of its point.
    pub fn end_at_limit(&self) -> End {
        match () {
            () if self.budget.has_taken_its_steps() && self.is_feasible() => End::FEASIBLE,
            () if self.budget.has_taken_its_steps() => End::stopped(STEP_LIMIT),
            () if self.certificates.is_marginal => End::stopped(MARGINAL),
            () if self.budget.limits.deadline.has_passed() => End::stopped(TIME_LIMIT),
            () => End::stopped(WORK_LIMIT),
        }
    }

    /// How a run ends whose constraints hold only to the tolerance, so that no multipliers can close its gap.
    pub fn end_as_marginal(&self) -> End {
        End { reason: Some(MARGINAL), ..End::with(if self.is_feasible() { Status::Feasible } else { Status::Stopped }) }
    }

    pub fn is_feasible(&self) -> bool {
        self.quality.primal <= self.instance.tolerance && self.quality.objective.is_finite()
    }

    /// Ends the run where a part of a step has failed, or has found the budget exhausted.
    pub fn or_give_up<T>(&self, outcome: Option<T>) -> Flow<T> {
        outcome.map_or_else(|| self.give_up(), Continue)
    }

    pub fn give_up<T>(&self) -> Flow<T> {
        Break(End::failed(if self.budget.limits.deadline.has_passed() { TIME_LIMIT } else { NO_FINDING }))
    }

    pub fn seeks_feasibility(&self) -> bool {
        self.seeks_feasibility
    }

    fn may_end(&self) -> bool {
        self.is_stopping || !self.budget.limits.takes_all_steps()
    }

    /// Applies the stopping test to [`Self::point`].
    pub fn propose_point(&mut self) -> Flow {
        self.assess_point();
        self.propose_error(self.quality.error())
    }

    /// Finds the quality of [`Self::point`], and draws no conclusion.
    pub fn assess_point(&mut self) {
        self.quality = self.point.judge(self.instance.problem());
        self.budget.work += self.instance.structure.check_work;
    }

    /// For a point whose [`Self::quality`] is known: its residuals, or a bound on them, or the fixed-point residual on which
    /// a textbook method stops.
    pub fn propose_error(&mut self, error: f64) -> Flow {
        if self.seeks_feasibility {
            self.quality.objective = f64::NAN;
            // A point that is read off early may lie so far out that it hides a violation.
            let is_feasible = !self.is_stopping && self.quality.primal <= self.instance.tolerance;
            return if is_feasible { Break(End::with(Status::Unbounded)) } else { Continue(()) };
        }
        if self.may_end() && error <= self.instance.tolerance {
            self.budget.iterations = self.budget.iterations.max(1);
            return Break(End::with(Status::Optimal));
        }
        Continue(())
    }

    /// Tests the certificates' `dual_ray` as a proof of infeasibility.
    pub fn propose_dual_ray(&mut self, ray: Ray) -> Flow {
        let is_proof = self.may_end() && self.certificates.proves_infeasible(self.instance.problem(), ray);
        self.budget.work += self.certificates.take_work();
        if is_proof { Break(End::with(Status::Infeasible)) } else { Continue(()) }
    }

    /// Tests their `primal_ray` as a direction of endless descent.
    pub fn propose_primal_ray(&mut self, ray: Ray) -> Flow {
        let is_proof = self.may_end()
            && !self.seeks_feasibility
            && self.certificates.proves_descent_without_end(self.instance.problem(), ray);
        self.budget.work += self.certificates.take_work();
        if is_proof { Break(End { outcome: Outcome::Descent, reason: None }) } else { Continue(()) }
    }

    /// Writes the model's variables and duals from [`Self::point`], and returns their quality in the model's sense.
    pub fn write_answer(&self, values: &mut [f64], duals: &mut [f64]) -> Quality {
        let form = &self.instance.structure.form;
        // Adding zero turns −0 into 0.
        values.iter_mut().zip(&form.outputs).for_each(|(value, &column)| *value = self.point.x[column as usize] + 0.0);
        form.write_slacks(&self.instance.data, &self.point.x, values);
        form.write_duals(&self.instance.data, &self.point.z, &self.point.y, duals);
        Quality { objective: form.sense * self.quality.objective + 0.0, ..self.quality }
    }
}
