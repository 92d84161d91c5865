//! The route that one instance takes through an engine's methods.

use std::time::Instant;

use super::descent::Descent;
use super::direct::Attempt;
use super::engine::Engine;
use super::envelope::Approximation;
use super::family::Family;
use super::interior;
use super::options::Options;
use super::point::{Point, Quality};
use super::run::{Limits, Run};
use super::solution::{Solution, Status};
use crate::error::Result;
use crate::linalg::dense;
use crate::model::Method;

/// Past this much work in a step, growing the scratch is no cost worth rehearsing for.
const REHEARSAL_WORK: f64 = 1e8;

/// The working memory of one instance at a time.
pub struct Lane {
    pub run: Run,
    cone_run: Option<Box<Run>>,
    direct: Option<Box<dyn Attempt>>,
    approximation: Option<Box<Approximation>>,
    /// The answer is the envelope's, and the run has none.
    pub is_approximate: bool,
    /// The answer is that of a direct route on the cone form.
    is_on_cones: bool,
    /// The method behind the run's point.
    method: Method,
    /// The run's point is a good start for the next instance.
    is_warm: bool,
    objective_slots: Vec<f64>,
    descent: Option<Box<Descent>>,
}

impl Lane {
    pub fn new(engine: &Engine) -> Self {
        let descent = engine.descent.as_ref().map(|plan| Box::new(Descent::new(plan)));
        Self {
            run: Run::new(&engine.family),
            cone_run: engine
                .direct
                .as_ref()
                .filter(|direct| direct.is_on_cones)
                .map(|_| Box::new(Run::new(engine.direct_family()))),
            direct: engine.direct.as_ref().map(|direct| direct.worker(engine.direct_family().form())),
            method: engine.recipe.method,
            is_approximate: false,
            is_on_cones: false,
            approximation: engine
                .family
                .learned
                .envelope
                .as_ref()
                .map(|surrogate| Box::new(Approximation::new(surrogate, engine.model.parameter_len()))),
            is_warm: false,
            objective_slots: Vec::new(),
            descent,
        }
    }

    /// Takes a step on a typical instance, which grows this thread's scratch to what a solve needs.
    pub fn rehearse(&mut self, engine: &Engine, solution: &mut Solution) {
        let is_brief = engine.family.work().check
            + if engine.family.shared.is_some() { 0.0 } else { engine.family.kkt().ldl.factor_work }
            < REHEARSAL_WORK;
        let typical = engine
            .family
            .structure
            .typical
            .as_ref()
            .filter(|values| !values.is_empty() && engine.recipe.method != Method::Clarabel && is_brief);
        if let Some(parameters) = typical {
            let _ = self.solve(engine, parameters, &Options { steps: Some(1), ..Options::default() }, solution);
            if engine.direct.is_some() || self.approximation.is_some() {
                let _ = self.solve(
                    engine,
                    parameters,
                    &Options { learned_only: self.approximation.is_some(), tolerance: 1e-3, ..Options::default() },
                    solution,
                );
            }
        }
        self.is_warm = false;
    }

    /// Makes the next warm solve start from a point of its own.
    pub fn warm_from(&mut self, point: &Point) {
        self.run.point.copy_from(point);
        self.is_warm = true;
    }

    /// Takes an instance. Unless that already gives a status, the run is ready to step.
    pub fn begin(&mut self, engine: &Engine, parameters: &[f64], options: &Options) -> Result<Option<Status>> {
        let is_warm = std::mem::take(&mut self.is_warm) && options.warm;
        (self.method, self.is_approximate, self.is_on_cones) = (engine.recipe.method, false, false);
        Ok(match self.run.load(&engine.family, parameters, engine.limits(options, Instant::now()))? {
            early if let Some(descent) = &mut self.descent => {
                Some(descent.solve(engine, &mut self.run, early, parameters, &options.start, is_warm)?)
            }
            None if engine.recipe.method == Method::Clarabel => Some(interior::solve(&engine.family, &mut self.run)),
            None if self.approximation.is_some() && options.steps.is_none() && (options.learned_only || !is_warm) => {
                self.approximate(engine, parameters, options.learned_only)
            }
            None => self.set_out(engine, parameters, is_warm),
            early => early,
        })
    }

    /// Runs the envelope, and readies exact steps from its answer unless that is all that is wanted.
    fn approximate(&mut self, engine: &Engine, parameters: &[f64], is_enough: bool) -> Option<Status> {
        let (family, run) = (&*engine.family, &mut self.run);
        let (Some(surrogate), Some(own)) = (&family.learned.envelope, &mut self.approximation) else { return None };
        let is_found = own.solve(surrogate, parameters, run.limits);
        (run.iterations, run.work) = (own.iterations, own.work);
        if is_found && is_enough {
            let outputs = &surrogate.projection.family.form().outputs;
            let objective = dense::with_scratch(outputs.len(), |values| {
                values
                    .iter_mut()
                    .zip(outputs)
                    .for_each(|(value, &column)| *value = own.projection.run.point.x[column as usize]);
                engine
                    .objective()
                    .map_or(f64::NAN, |objective| objective.value(parameters, values, &mut self.objective_slots))
            });
            // Outside the objective's domain there is no answer yet.
            if objective.is_finite() {
                run.quality = Quality { primal: own.projection.run.quality.primal, objective, ..Quality::UNKNOWN };
                self.is_approximate = true;
                return Some(Status::Feasible);
            }
        }
        if is_found {
            own.hand_on(surrogate, family, run);
        }
        run.start(family, parameters, is_found)
    }

    /// Tries the direct route, and else readies the steps.
    fn set_out(&mut self, engine: &Engine, parameters: &[f64], is_warm: bool) -> Option<Status> {
        let is_named = engine.recipe.method.is_direct();
        let route = engine
            .direct
            .as_ref()
            .zip(self.direct.as_deref_mut())
            .filter(|_| is_named || self.run.limits.steps.is_none());
        let Some((direct, worker)) = route else { return self.run.start(&engine.family, parameters, is_warm) };
        let (family, limits) = (engine.direct_family(), self.run.limits);
        let is_solved = match self.cone_run.as_deref_mut().filter(|_| direct.is_on_cones) {
            Some(run) => {
                matches!(run.load(family, parameters, limits), Ok(None))
                    && run.go_direct(family, direct, worker, parameters, false)
            }
            None => self.run.go_direct(family, direct, worker, parameters, is_warm),
        };
        if is_solved {
            (self.method, self.is_on_cones) = (direct.method(), direct.is_on_cones);
            return Some(Status::Optimal);
        }
        if is_named { Some(Status::Failed) } else { self.run.start(&engine.family, parameters, false) }
    }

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
        let has_time = || limits.deadline.is_none_or(|deadline| Instant::now() < deadline);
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
            Status::Stopped if !has_time() => Some("the time limit was reached"),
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
        let has_time = || limits.deadline.is_none_or(|deadline| Instant::now() < deadline);
        if let Ok(family) = engine.cone_family() {
            let run = self.cone_run.get_or_insert_with(|| Box::new(Run::new(family)));
            let mut status = run
                .load(family, parameters, Limits { work: 4.0 * limits.work, ..limits })?
                .unwrap_or_else(|| interior::solve(family, run));
            if status == Status::Failed && run.quality.error() < 1.0 && has_time() {
                interior::make_complementary(family, run);
                status = run.start(family, parameters, true).unwrap_or_else(|| run.complete(family));
            }
            if is_settled(status) || (status == Status::Stopped && run.quality.error() < solution.quality.error()) {
                solution.write(family, run, status, Method::Clarabel);
                solution.iterations += self.run.iterations;
                solution.work += self.run.work + interior::expected_work(&family.structure);
            }
        }
        if !is_settled(solution.status) && first == Status::Stopped && has_time() {
            self.run.limits.work += 0.25 * Engine::most_work(&engine.family);
            let status = self.run.complete(&engine.family);
            if is_settled(status) || self.run.quality.error() < solution.quality.error() {
                solution.write(&engine.family, &self.run, status, engine.recipe.method);
            }
        }
        Ok(())
    }

    /// The family and run behind an optimal answer, with a complementary point, and whether the run's metric is factored.
    pub fn solved_point<'a>(&'a mut self, engine: &'a Engine, solution: &Solution) -> (&'a Family, &'a mut Run, bool) {
        let (family, run) = match (&mut self.cone_run, self.is_on_cones || solution.method != self.method) {
            (Some(run), true) if let Ok(family) = engine.cone_family() => (&**family, &mut **run),
            _ => (&*engine.family, &mut self.run),
        };
        if solution.method == Method::Clarabel || solution.method.is_direct() || self.descent.is_some() {
            interior::make_complementary(family, run);
        }
        // An interior point leaves it open which constraints are active.
        if solution.method == Method::Newton {
            run.finish_sparsely(family, 4);
        }
        (family, run, matches!(solution.method, Method::Admm | Method::DouglasRachford))
    }

    pub fn solve(
        &mut self,
        engine: &Engine,
        parameters: &[f64],
        options: &Options,
        solution: &mut Solution,
    ) -> Result<()> {
        let began = Instant::now();
        let status = self.begin(engine, parameters, options)?.unwrap_or_else(|| self.run.complete(&engine.family));
        self.conclude(engine, parameters, status, solution)?;
        solution.seconds = began.elapsed().as_secs_f64();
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
