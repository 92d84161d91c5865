//! The end of an instance's way: the hand-over to Clarabel, and the answer.

use super::Lane;
use crate::error::Result;
use crate::model::Method;
use crate::solve::engine::Engine;
use crate::solve::family::Family;
use crate::solve::interior;
use crate::solve::point::{Quality, ROUNDING};
use crate::solve::rescale::Rescaled;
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
            self.hand_over(engine, parameters, solution)?;
        }
        if limits.steps.is_none() && !solution.status.is_settled() && has_time() {
            self.rescale(engine, parameters, solution);
        }
        let is_open = matches!(solution.status, Status::Stopped | Status::Failed) && limits.steps.is_none();
        if engine.hands_over && is_open && status == Status::Stopped && has_time() {
            self.resume(engine, solution);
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
        // `(x − 10⁸)²` has no digits left once it is multiplied out.
        let is_cancelled = engine.family.form().has_shifted_squares()
            && ROUNDING * self.run.instance.numbers.constant.abs() > limits.tolerance * solution.objective().abs();
        if (is_early || is_cancelled)
            && let Some(objective) = engine.objective()
        {
            let value = objective.value(parameters, &solution.values, &mut self.objective_slots);
            solution.quality.objective = if is_early || value.is_finite() { value } else { solution.objective() };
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
                Some("it found neither an answer nor a proof that there is none; name no method to try the others")
            }
            Status::Failed => Some("the iteration overflowed; rescale the model, or shorten the schedule's steps"),
            _ => None,
        };
        Ok(())
    }

    /// Clarabel; if its answer does not pass, steps from its best point.
    fn hand_over(&mut self, engine: &Engine, parameters: &[f64], solution: &mut Solution) -> Result<()> {
        let Ok(family) = engine.cone_family() else { return Ok(()) };
        let limits = Limits { work: 4.0 * self.run.limits.work, ..self.run.limits };
        let run = self.cone_run.get_or_insert_with(|| Box::new(Run::new(family)));
        let mut status = run.load(family, parameters, limits)?.unwrap_or_else(|| interior::solve(family, run));
        if status == Status::Failed && run.quality.error() < 1.0 && !is_late(limits.deadline) {
            run.make_complementary(family);
            status = run.start(family, parameters, true).unwrap_or_else(|| run.complete(family));
        }
        run.work += interior::expected_work(&family.structure);
        solution.consider(family, run, status, Method::Clarabel);
        Ok(())
    }

    fn rescale(&mut self, engine: &Engine, parameters: &[f64], solution: &mut Solution) {
        let Some(balanced) = engine.balanced() else { return };
        let own = self.rescaled.get_or_insert_with(|| Box::new(Rescaled::new(balanced)));
        let status = own.solve(balanced, parameters, self.run.limits);
        self.is_rescaled = solution.consider(&balanced.family, &own.run, status, balanced.method);
    }

    /// The first method goes on from where it stopped.
    fn resume(&mut self, engine: &Engine, solution: &mut Solution) {
        solution.iterations -= self.run.iterations;
        solution.work -= self.run.work;
        self.run.limits.work += 0.25 * Engine::most_work(&engine.family);
        let status = self.run.complete(&engine.family);
        self.is_rescaled &= !solution.consider(&engine.family, &self.run, status, engine.recipe.method);
    }
}

impl Solution {
    /// Counts a later run's work, takes its answer if that is the better one, and tells whether it did.
    fn consider(&mut self, family: &Family, run: &Run, status: Status, method: Method) -> bool {
        let iterations = self.iterations + run.iterations;
        let work = self.work + run.work;
        let is_better = match status {
            Status::Failed => false,
            Status::Stopped => self.status != Status::Feasible && run.quality.error() < self.quality.error(),
            Status::Feasible => self.status != Status::Feasible,
            _ => true,
        };
        if is_better {
            self.write(family, run, status, method);
        }
        (self.iterations, self.work) = (iterations, work);
        is_better
    }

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
