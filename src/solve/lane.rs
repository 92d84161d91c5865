//! The route that one instance takes through an engine's methods.

mod conclude;

use std::time::Instant;

use super::descent::Descent;
use super::direct::Attempt;
use super::engine::Engine;
use super::envelope::Approximation;
use super::family::Family;
use super::interior;
use super::options::Options;
use super::point::{Point, Quality};
use super::rescale::Rescaled;
use super::run::Run;
use super::solution::{Solution, Status};
use crate::error::Result;
use crate::linalg::dense;
use crate::model::{Formula, Method};

/// Past this much work in a step, growing the scratch is no cost worth rehearsing for.
const REHEARSAL_WORK: f64 = 1e8;

/// The working memory of one instance at a time.
pub struct Lane {
    pub run: Run,
    cone_run: Option<Box<Run>>,
    rescaled: Option<Box<Rescaled>>,
    direct: Option<Box<dyn Attempt>>,
    approximation: Option<Box<Approximation>>,
    /// The answer is the envelope's, and the run has none.
    is_approximate: bool,
    /// The answer is that of a direct route on the cone form.
    is_on_cones: bool,
    /// The answer was found in the instance's own units.
    is_rescaled: bool,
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
        let objective = engine.family.form().has_shifted_squares().then(|| engine.objective()).flatten();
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
            is_rescaled: false,
            rescaled: None,
            approximation: engine
                .family
                .learned
                .envelope
                .as_ref()
                .map(|surrogate| Box::new(Approximation::new(surrogate, engine.model.parameter_len()))),
            is_warm: false,
            objective_slots: objective.map(Formula::slots).unwrap_or_default(),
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
            let on_cones =
                self.cone_run.as_deref_mut().filter(|_| self.is_on_cones).map(|run| (engine.direct_family(), run));
            for (family, run) in on_cones.into_iter().chain([(&*engine.family, &mut self.run)]) {
                run.point.rehearse(run.instance.judged(family, 0.0));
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
        self.is_rescaled = false;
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
        let status = match self.cone_run.as_deref_mut().filter(|_| direct.is_on_cones) {
            Some(run) => {
                let is_loaded = matches!(run.load(family, parameters, limits), Ok(None));
                is_loaded.then(|| run.go_direct(family, direct, worker, parameters, false)).flatten()
            }
            None => self.run.go_direct(family, direct, worker, parameters, is_warm),
        };
        if status.is_some() {
            (self.method, self.is_on_cones) = (direct.method(), direct.is_on_cones);
            return status;
        }
        if is_named { Some(Status::Failed) } else { self.run.start(&engine.family, parameters, false) }
    }

    /// The family and run behind an optimal answer.
    pub fn solved_point<'a>(&'a self, engine: &'a Engine, solution: &Solution) -> (&'a Family, &'a Run) {
        match (&self.cone_run, self.is_on_cones || solution.method != self.method) {
            _ if self.is_rescaled
                && let Some((balanced, own)) = engine.balanced().zip(self.rescaled.as_ref()) =>
            {
                (&balanced.family, &own.run)
            }
            (Some(run), true) if let Ok(family) = engine.cone_family() => (family, run),
            _ => (&engine.family, &self.run),
        }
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
