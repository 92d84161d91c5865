//! The end of an instance's way: the hand-over to Clarabel, and the answer.

use super::Lane;
use crate::error::Result;
use crate::model::Method;
use crate::solve::engine::Engine;
use crate::solve::family::Family;
use crate::solve::interior;
use crate::solve::point::Quality;
use crate::solve::run::{Limits, Run, is_late};
use crate::solve::solution::{Solution, Status};

impl Lane {
    /// Writes the answer, after handing over to Clarabel if the run has none and may.
    pub fn conclude(
        &mut self,
        engine: &Engine,
        parameters: &[f64],
        status: Status,
        solution: &mut Solution,
    ) -> Result<()> {
        if let (true, Some(surrogate), Some(own)) =
            (self.is_approximate, &engine.family.learned.envelope, &self.approximation)
        {
            solution.write(&surrogate.projection.family, &own.projection.run, status, self.method);
            (solution.quality, solution.iterations, solution.work) =
                (self.run.quality, self.run.iterations, self.run.work);
            (solution.reason, solution.stopped_as_asked) = (None, false);
            return Ok(());
        }
        let on_cones = self.cone_run.as_deref().filter(|_| self.is_on_cones).map(|run| (engine.direct_family(), run));
        let (family, run) = on_cones.unwrap_or((&engine.family, &self.run));
        solution.write(family, run, status, self.method);
        self.is_warm = status.has_point() && self.run.quality.error().is_finite();
        if self.descent.as_mut().is_some_and(|descent| descent.write(status, solution)) {
            self.is_warm = status.has_point();
            return Ok(());
        }
        let limits = self.run.limits;
        let has_time = || !is_late(limits.deadline);
        let is_open = matches!(status, Status::Stopped | Status::Failed) && limits.steps.is_none();
        if engine.hands_over && is_open && has_time() {
            self.hand_over(engine, parameters, status, solution)?;
        }
        let is_large = || solution.in_conflict.iter().filter(|used| **used).count() > 2;
        if solution.status == Status::Infeasible && is_large() {
            if engine.recipe.method == Method::Clarabel {
                interior::shrink_conflict(&engine.family, &mut self.run, &mut solution.in_conflict);
            } else if engine.hands_over
                && let Ok(family) = engine.cone_family()
            {
                let run = self.cone_run.get_or_insert_with(|| Box::new(Run::new(family)));
                run.load(family, parameters, limits)?;
                interior::shrink_conflict(family, run, &mut solution.in_conflict);
            }
        }
        // Short of the optimum, the columns that the compiler added need not agree with what they stand for.
        let is_early = matches!(solution.status, Status::Feasible | Status::Stopped)
            && (solution.method != engine.recipe.method || engine.family.form().has_added_columns());
        if is_early && let Some(objective) = engine.objective() {
            solution.quality.objective = objective.value(parameters, &solution.values, &mut self.objective_slots);
        }
        solution.stopped_as_asked =
            solution.status == Status::Stopped && limits.steps.is_some_and(|steps| solution.iterations >= steps);
        solution.reason = match solution.status {
            Status::Stopped if solution.stopped_as_asked => Some("the step limit was reached"),
            Status::Feasible | Status::Stopped if limits.steps.is_none() && self.run.certificates.is_marginal => Some(
                "the constraints cannot hold exactly, but miss by about the tolerance; a tighter one would call them infeasible",
            ),
            Status::Stopped | Status::Failed if !has_time() => Some("the time limit was reached"),
            Status::Stopped => Some(
                "the residuals no longer fall; the model may be badly scaled, barely feasible, or have no attained optimum",
            ),
            Status::Failed if solution.method == Method::Clarabel => {
                Some("no answer of Clarabel's passed the check; try a looser tolerance, or rescale the model")
            }
            Status::Failed if solution.method.is_direct() => {
                Some("it found no answer in time, and cannot tell whether there is none; name no method to find out")
            }
            Status::Failed => Some("the iteration overflowed; rescale the model, or shorten the schedule's steps"),
            _ => None,
        };
        Ok(())
    }

    /// Clarabel first; if its answer does not pass, steps from its best point, and last the first method again.
    fn hand_over(&mut self, engine: &Engine, parameters: &[f64], first: Status, solution: &mut Solution) -> Result<()> {
        let is_settled = |status| !matches!(status, Status::Stopped | Status::Failed);
        let limits = self.run.limits;
        let has_time = || !is_late(limits.deadline);
        let mut spent = (0, 0.0);
        if let Ok(family) = engine.cone_family() {
            let run = self.cone_run.get_or_insert_with(|| Box::new(Run::new(family)));
            let mut status = run
                .load(family, parameters, Limits { work: 4.0 * limits.work, ..limits })?
                .unwrap_or_else(|| interior::solve(family, run));
            if status == Status::Failed && run.quality.error() < 1.0 && has_time() {
                run.make_complementary(family);
                status = run.start(family, parameters, true).unwrap_or_else(|| run.complete(family));
            }
            if is_settled(status) || (status == Status::Stopped && run.quality.error() < solution.quality.error()) {
                solution.write(family, run, status, Method::Clarabel);
            }
            spent = (run.iterations, run.work + interior::expected_work(&family.structure));
        }
        if !is_settled(solution.status) && first == Status::Stopped && has_time() {
            self.run.limits.work += 0.25 * Engine::most_work(&engine.family);
            let status = self.run.complete(&engine.family);
            if is_settled(status) || (status == Status::Stopped && self.run.quality.error() < solution.quality.error())
            {
                solution.write(&engine.family, &self.run, status, engine.recipe.method);
            }
        }
        (solution.iterations, solution.work) = (self.run.iterations + spent.0, self.run.work + spent.1);
        Ok(())
    }
}

impl Solution {
    fn write(&mut self, family: &Family, run: &Run, status: Status, method: Method) {
        let (form, point) = (family.form(), &run.point);
        (self.status, self.method, self.iterations, self.work) = (status, method, run.iterations, run.work);
        self.iterations = self.iterations.min(run.limits.steps.unwrap_or(usize::MAX));
        self.quality = Quality::UNKNOWN;
        if status == Status::Infeasible {
            self.in_conflict.copy_from_slice(&run.certificates.in_conflict);
        }
        if status.has_point() {
            // Adding zero turns −0 into 0.
            self.quality = Quality { objective: form.sense * run.quality.objective + 0.0, ..run.quality };
            self.values
                .iter_mut()
                .zip(&form.outputs)
                .for_each(|(value, &column)| *value = point.x[column as usize] + 0.0);
            form.write_duals(&run.instance.numbers, &point.z, &point.y, &mut self.duals);
        }
    }
}
