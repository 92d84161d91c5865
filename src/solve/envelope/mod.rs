//! ADMM with a network in place of a prox: MEL-ADMM and sMEL-ADMM.
//!
//! Both are the one splitting. sMEL-ADMM gives every other term its own rows, as the exact method does. MEL-ADMM
//! takes them all in one step, by solving a problem with the constraints. Both end on such a step, so their
//! answer is feasible.

mod links;
pub mod subproblem;

use std::fmt;
use std::sync::Arc;

use self::links::Links;
use self::subproblem::{Subproblem, Subsolver};
use super::Status;
use super::anderson::Anderson;
use super::family::Family;
use super::learned::Learned;
use super::point::Point;
use super::run::{Limits, Run};
use super::structure::Structure;
use crate::compile::Envelope;
use crate::error::Result;
use crate::model::{Method, Model, Recipe};

/// The steps after which the network's iteration ends wherever it is.
const MOST_STEPS: usize = 2000;
/// The constraints are met at least this well, however rough the answer may be otherwise.
const FEASIBILITY: f64 = 1e-6;

/// A trained envelope with all that its iteration needs.
#[derive(Clone)]
pub struct Surrogate {
    pub envelope: Arc<Envelope>,
    /// Of sMEL-ADMM, with its own learned parts.
    pub family: Arc<Family>,
    pub projection: Arc<Subproblem>,
    /// To the exact form: from the envelope's rows, and from the projection's.
    pub links: Arc<[Links; 2]>,
    /// The end of sMEL-ADMM on a typical instance, from which it starts where nothing better is learned.
    pub typical: Option<Arc<Point>>,
    pub is_split: bool,
    /// Falling residuals, each with the mean gap that stopping there left on validation instances.
    pub calibration: Vec<[f64; 2]>,
}

impl Surrogate {
    pub fn split_structure(model: &Model, envelope: &Arc<Envelope>, typical: &[f64]) -> Result<Arc<Structure>> {
        Structure::of_form(envelope.split_form(model)?, Method::Admm, Some(typical.to_vec()), Vec::new())
    }

    /// sMEL-ADMM with nothing else learned, and not yet calibrated.
    pub fn new(model: &Model, envelope: Arc<Envelope>, exact: &Structure) -> Result<Self> {
        let typical = exact.typical.clone().unwrap_or_else(|| vec![1.0; model.parameter_len()]);
        let structure = Self::split_structure(model, &envelope, &typical)?;
        let projection = Subproblem::new(
            envelope.projection_form(model)?,
            [typical.clone(), envelope.centre.clone()].concat(),
            None,
        )?;
        let rest = &projection.family.structure;
        let links = Arc::new([
            Links::new(&structure, 0..envelope.rows(), exact),
            Links::new(rest, 0..rest.form.prox_rows, exact),
        ]);
        let family = Self::family(structure, Learned::default());
        let mut surrogate = Self {
            envelope,
            family,
            projection: Arc::new(projection),
            links,
            typical: None,
            is_split: true,
            calibration: Vec::new(),
        };
        let mut trial = Approximation::new(&surrogate, typical.len());
        let is_solved = trial.solve(
            &surrogate,
            &typical,
            Limits { tolerance: 1e-3, steps: None, all_steps: false, deadline: None, work: f64::INFINITY },
        );
        surrogate.typical = is_solved.then(|| Arc::new(trial.split.point.without_residuals()));
        Ok(surrogate)
    }

    pub fn family(structure: Arc<Structure>, learned: Learned) -> Arc<Family> {
        Arc::new(Family::new(structure, &Recipe::new(Method::Admm), learned, f64::INFINITY))
    }

    pub fn name(&self) -> &'static str {
        if self.is_split { "sMEL-ADMM" } else { "MEL-ADMM" }
    }

    /// The residual at which the mean gap was well within a tolerance, or else as small as it gets.
    pub fn residual_for(&self, tolerance: f64) -> f64 {
        let enough = self.calibration.iter().find(|[_, gap]| *gap <= 0.5 * tolerance);
        enough.or(self.calibration.last()).map_or(tolerance, |[residual, _]| *residual)
    }

    /// What there is, in words.
    pub fn parts(&self) -> Vec<String> {
        let weights =
            self.envelope.parts.iter().map(|part| {
                part.net.weight_count() + part.context.as_ref().map_or(0, |context| context.weight_count())
            });
        let own = format!(
            "envelope on {} of the objective's blocks with {} weights, for {}",
            self.envelope.stages.blocks.len(),
            weights.sum::<usize>(),
            self.name()
        );
        [own].into_iter().chain(self.family.learned.parts()).collect()
    }
}

impl PartialEq for Surrogate {
    fn eq(&self, other: &Self) -> bool {
        (&self.envelope.parts, &self.family.learned, self.is_split, &self.calibration)
            == (&other.envelope.parts, &other.family.learned, other.is_split, &other.calibration)
    }
}

impl fmt::Debug for Surrogate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.parts()).finish()
    }
}

/// The working memory of one instance.
pub struct Approximation {
    split: Run,
    /// Its run holds the answer.
    pub projection: Subsolver,
    /// The parameters, and then the point that is projected.
    inputs: Vec<f64>,
    /// MEL-ADMM's state, and the two halves of its step.
    state: [Vec<f64>; 3],
    anderson: Anderson,
    pub iterations: usize,
    pub work: f64,
}

impl Approximation {
    pub fn new(surrogate: &Surrogate, parameter_len: usize) -> Self {
        let rows = surrogate.envelope.rows();
        let (split, projection, inputs) =
            (Run::new(&surrogate.family), surrogate.projection.solver(), vec![0.0; parameter_len + rows]);
        Self {
            split,
            projection,
            inputs,
            state: [0; 3].map(|_| vec![0.0; rows]),
            anderson: Anderson::new(rows),
            iterations: 0,
            work: 0.0,
        }
    }

    /// Tells whether it found a point that meets the constraints.
    pub fn solve(&mut self, surrogate: &Surrogate, parameters: &[f64], limits: Limits) -> bool {
        let (family, tolerance) = (&*surrogate.family, surrogate.residual_for(limits.tolerance));
        let own_limits =
            Limits { tolerance, steps: None, work: MOST_STEPS as f64 * family.work().sparse_step, ..limits };
        (self.iterations, self.work) = (0, 0.0);
        self.inputs[..parameters.len()].copy_from_slice(parameters);
        let accuracy = limits.tolerance.min(FEASIBILITY);
        surrogate.typical.iter().for_each(|typical| self.split.point.copy_from(typical));
        matches!(self.split.load(family, parameters, own_limits), Ok(None))
            && match surrogate.is_split {
                true => self.iterate_split(surrogate, parameters) && self.project(surrogate, accuracy, false),
                false => self.iterate_whole(surrogate, parameters, accuracy),
            }
    }

    fn project(&mut self, surrogate: &Surrogate, accuracy: f64, is_warm: bool) -> bool {
        let (point, first) = (&self.split.point, self.inputs.len() - surrogate.envelope.rows());
        for (k, (target, penalty)) in self.inputs[first..].iter_mut().zip(&surrogate.envelope.penalty).enumerate() {
            *target = point.z[k] - point.y[k] / penalty;
        }
        let is_solved = surrogate.projection.solve(&mut self.projection, &self.inputs, accuracy, is_warm);
        self.work += self.projection.run.work + surrogate.projection.family.work().check;
        is_solved
    }

    fn iterate_split(&mut self, surrogate: &Surrogate, parameters: &[f64]) -> bool {
        let (family, run) = (&*surrogate.family, &mut self.split);
        let status = run
            .start(family, parameters, surrogate.typical.is_some() && family.learned.start.is_none())
            .unwrap_or_else(|| run.complete(family));
        (self.iterations, self.work) = (run.iterations, run.work);
        matches!(status, Status::Optimal | Status::Stopped)
    }

    fn iterate_whole(&mut self, surrogate: &Surrogate, parameters: &[f64], accuracy: f64) -> bool {
        let (Surrogate { envelope, family, .. }, limits) = (surrogate, self.split.limits);
        self.state[0].copy_from_slice(&envelope.centre);
        if let Some(start) = &family.learned.start {
            start.network.evaluate(parameters, &mut self.split.point.z);
            self.state[0].copy_from_slice(&self.split.point.z[..envelope.rows()]);
        }
        self.anderson.reset();
        loop {
            let ([t, z, _], Run { instance, point, .. }) = (&mut self.state, &mut self.split);
            envelope.prox(&instance.numbers.conditions, t, z);
            (0..t.len()).for_each(|k| (point.z[k], point.y[k]) = (z[k], envelope.penalty[k] * (t[k] - z[k])));
            if !self.project(surrogate, accuracy, self.iterations > 0) {
                return false;
            }
            let ([t, z, s], numbers) = (&mut self.state, &self.split.instance.numbers);
            s.copy_from_slice(&numbers.offset[..t.len()]);
            family.form().matrix.add_rows(&numbers.matrix, 0, &self.projection.run.point.x, s);
            let squared = |a: &[f64], b: &[f64]| {
                a.iter().zip(b).zip(&envelope.penalty).map(|((a, b), penalty)| penalty * (a - b).powi(2)).sum::<f64>()
            };
            let residual = squared(s, z);
            self.iterations += 1;
            self.work += envelope.work() + Anderson::work(t.len());
            let is_late = super::run::is_late(limits.deadline);
            if envelope.error(residual) <= limits.tolerance || self.iterations >= MOST_STEPS || is_late {
                return true;
            }
            if !self.anderson.revert(t, residual) {
                t.iter_mut().zip(s.iter().zip(&*z)).for_each(|(t, (s, z))| *t += family.schedule.steady.size * (s - z));
                self.anderson.extrapolate(t, (z, s), &envelope.penalty, residual);
            }
        }
    }

    /// Makes the answer the point from which a run on the exact form goes on.
    pub fn hand_on(&self, surrogate: &Surrogate, exact: &Family, run: &mut Run) {
        let (form, numbers, point, answer) =
            (exact.form(), &run.instance.numbers, &mut run.point, &self.projection.run);
        point.x.fill(0.0);
        form.outputs.iter().for_each(|&column| point.x[column as usize] = answer.point.x[column as usize]);
        point.z.copy_from_slice(&numbers.offset[..form.prox_rows]);
        form.matrix.add_rows(&numbers.matrix, 0, &point.x, &mut point.z);
        point.y.fill(0.0);
        for (links, (family, from)) in
            surrogate.links.iter().zip([(&*surrogate.family, &self.split), (&surrogate.projection.family, answer)])
        {
            links.add(
                (&family.structure, &from.instance.numbers),
                &from.point.y,
                (&exact.structure, numbers),
                &mut point.y,
            );
        }
    }
}
