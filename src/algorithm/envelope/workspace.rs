//! One instance's iteration with the network, and what becomes of its answer.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use super::subproblem::Subsolver;
use super::surrogate::Surrogate;
use crate::algorithm::anderson::Anderson;
use crate::algorithm::first_order::FirstOrderWorkspace;
use crate::algorithm::{Algorithm, Budget, End, Flow, Limits, Run, Start, Workspace};
use crate::problem::Structure;
use crate::termination::Status;
use crate::termination::quality::Quality;

/// The steps after which the network's iteration ends wherever it is.
const MOST_STEPS: usize = 2000;
/// The constraints are met at least this well, however rough the answer may be otherwise.
const FEASIBILITY: f64 = 1e-6;
/// The typical instance is solved to this tolerance.
const TYPICAL_TOLERANCE: f64 = 1e-3;

impl Algorithm for Surrogate {
    fn workspace(self: Arc<Self>, _: &Structure) -> Box<dyn Workspace> {
        Box::new(EnvelopeWorkspace::new(self))
    }
}

impl Surrogate {
    /// With the end of sMEL-ADMM on an instance as the point that it starts from.
    pub fn starting_at_end_of(self, parameters: &[f64]) -> Self {
        let mut trial = EnvelopeWorkspace::new(Arc::new(self.clone()));
        let is_solved = trial.iterate(parameters, &mut Budget::new(Limits::new(TYPICAL_TOLERANCE, f64::INFINITY)));
        Self { typical: is_solved.then(|| Arc::new(trial.split.point.without_residuals())), ..self }
    }
}

struct EnvelopeWorkspace {
    surrogate: Arc<Surrogate>,
    split: Run,
    steps: FirstOrderWorkspace,
    /// Its run holds the answer.
    projection: Subsolver,
    /// The parameters, and then the point that is projected.
    inputs: Vec<f64>,
    /// MEL-ADMM's state `t`, and the two halves of its step.
    state: Vec<f64>,
    z: Vec<f64>,
    s: Vec<f64>,
    anderson: Anderson,
    /// The answer's variables and objective, where it is the last word.
    values: Vec<f64>,
    objective_slots: Vec<f64>,
    objective: Option<f64>,
}

impl Workspace for EnvelopeWorkspace {
    fn start(&mut self, run: &mut Run, start: Start) -> Flow {
        self.objective = None;
        // The last answer is a better start for the exact steps than any that it would find.
        let is_needless = matches!(start, Start::Warm) && !run.budget.limits.learned_only;
        if is_needless { Break(End::handing_on(None)) } else { Continue(()) }
    }

    /// Its own iteration stops where its calibration says, so here that is all one step.
    fn step(&mut self, run: &mut Run) -> Flow {
        if !self.iterate(run.instance.parameters(), &mut run.budget) {
            return run.give_up();
        }
        if run.budget.limits.learned_only {
            // Outside the objective's domain there is no answer yet.
            self.objective = self.evaluate_objective(run.instance.parameters()).filter(|value| value.is_finite());
        }
        if self.objective.is_some() {
            return Break(End::FEASIBLE);
        }
        self.hand_on(run);
        Break(End::handing_on(None))
    }

    fn read_off(&mut self, run: &mut Run) -> Flow {
        self.step(run)
    }

    fn write_own_answer(&mut self, values: &mut [f64], duals: &mut [f64]) -> Option<Quality> {
        let objective = self.objective?;
        Some(Quality { primal: self.projection.run.write_answer(values, duals).primal, objective, ..Quality::UNKNOWN })
    }
}

impl EnvelopeWorkspace {
    fn new(surrogate: Arc<Surrogate>) -> Self {
        let rows = surrogate.envelope.rows();
        Self {
            split: Run::new(surrogate.first_order.structure()),
            steps: FirstOrderWorkspace::new(&surrogate.first_order),
            projection: Subsolver::new(&surrogate.projection),
            inputs: vec![0.0; surrogate.parameter_len + rows],
            state: vec![0.0; rows],
            z: vec![0.0; rows],
            s: vec![0.0; rows],
            anderson: Anderson::new(rows),
            values: vec![0.0; surrogate.projection.structure.form.outputs.len()],
            objective_slots: surrogate.objective.slots(),
            objective: None,
            surrogate,
        }
    }

    /// Tells whether it found a point that meets the constraints.
    fn iterate(&mut self, parameters: &[f64], budget: &mut Budget) -> bool {
        let residual = self.surrogate.residual_for(budget.limits.tolerance);
        self.inputs[..parameters.len()].copy_from_slice(parameters);
        let Ok(Continue(())) = self.split.load(parameters, residual) else { return false };
        if self.surrogate.is_split {
            self.iterate_split(residual, budget)
        } else {
            self.iterate_whole(residual, budget)
        }
    }

    /// sMEL-ADMM, and then one projection.
    fn iterate_split(&mut self, residual: f64, budget: &mut Budget) -> bool {
        let Surrogate { first_order, typical, .. } = &*self.surrogate;
        let start = match (first_order.own_start(), typical) {
            (Start::Cold, Some(typical)) => Start::Typical(typical),
            (own, _) => own,
        };
        let limits = Limits::new(residual, MOST_STEPS as f64 * first_order.scheme.step_work);
        let end = self.split.solve(&mut self.steps, start, Limits { deadline: budget.limits.deadline, ..limits });
        budget.iterations += self.split.budget.iterations;
        budget.work += self.split.budget.work;
        matches!(end.status(), Status::Optimal | Status::Stopped) && self.project(Start::Cold, budget)
    }

    /// MEL-ADMM.
    fn iterate_whole(&mut self, residual: f64, budget: &mut Budget) -> bool {
        self.state.copy_from_slice(&self.surrogate.envelope.centre);
        if let Some(predictor) = &self.surrogate.first_order.learned.start {
            predictor.network.evaluate(self.split.instance.parameters(), &mut self.split.point.z);
            self.state.copy_from_slice(&self.split.point.z[..self.z.len()]);
        }
        self.anderson.reset();
        for step in 0..MOST_STEPS {
            self.apply_network();
            if !self.project(if step == 0 { Start::Cold } else { Start::Warm }, budget) {
                return false;
            }
            let squared_residual = self.read_projection();
            budget.iterations += 1;
            budget.work += self.surrogate.envelope.work() + Anderson::work(self.state.len());
            if self.surrogate.envelope.error(squared_residual) <= residual || budget.is_over() {
                break;
            }
            self.advance(squared_residual);
        }
        true
    }

    fn apply_network(&mut self) {
        let envelope = &self.surrogate.envelope;
        envelope.prox(&self.split.instance.data.conditions, &self.state, &mut self.z);
        for (k, (&t, &z)) in self.state.iter().zip(&self.z).enumerate() {
            self.split.point.z[k] = z;
            self.split.point.y[k] = envelope.penalty[k] * (t - z);
        }
    }

    /// The prox of all other terms, at the reflection of the split run's point.
    fn project(&mut self, start: Start, budget: &mut Budget) -> bool {
        let point = &self.split.point;
        let targets = &mut self.inputs[self.surrogate.parameter_len..];
        for (k, (target, penalty)) in targets.iter_mut().zip(&self.surrogate.envelope.penalty).enumerate() {
            *target = point.z[k] - point.y[k] / penalty;
        }
        let is_solved = self.projection.solve(&self.inputs, budget.limits.tolerance.min(FEASIBILITY), start);
        budget.work += self.projection.work + self.surrogate.projection.structure.check_work;
        is_solved
    }

    /// Sets `s`, and returns the squared fixed-point residual.
    fn read_projection(&mut self) -> f64 {
        let data = &self.split.instance.data;
        self.s.copy_from_slice(&data.offset[..self.z.len()]);
        self.surrogate.first_order.form().matrix.add_rows(&data.matrix, 0, &self.projection.run.point.x, &mut self.s);
        let penalties = &self.surrogate.envelope.penalty;
        self.s.iter().zip(&self.z).zip(penalties).map(|((s, z), penalty)| penalty * (s - z).powi(2)).sum()
    }

    fn advance(&mut self, squared_residual: f64) {
        let Self { surrogate, state, z, s, anderson, .. } = self;
        if !anderson.revert(state, squared_residual) {
            let relaxation = surrogate.first_order.schedule.steady.size;
            state.iter_mut().zip(s.iter().zip(&*z)).for_each(|(t, (s, z))| *t += relaxation * (s - z));
            anderson.extrapolate(state, (z, s), &surrogate.envelope.penalty, squared_residual);
        }
    }

    fn evaluate_objective(&mut self, parameters: &[f64]) -> Option<f64> {
        let Run { instance, point, .. } = &self.projection.run;
        let outputs = &instance.structure.form.outputs;
        self.values.iter_mut().zip(outputs).for_each(|(value, &column)| *value = point.x[column as usize]);
        Some(self.surrogate.objective.value(parameters, &self.values, &mut self.objective_slots))
    }

    /// Makes the answer the point from which a run on the exact form goes on.
    fn hand_on(&self, Run { instance, point, .. }: &mut Run) {
        let form = &instance.structure.form;
        let answer = &self.projection.run;
        point.clear();
        form.outputs.iter().for_each(|&column| point.x[column as usize] = answer.point.x[column as usize]);
        point.z.copy_from_slice(&instance.data.offset[..form.prox_rows]);
        form.matrix.add_rows(&instance.data.matrix, 0, &point.x, &mut point.z);
        for (links, from) in self.surrogate.links.iter().zip([&self.split, answer]) {
            links.add(&from.instance, &from.point.y, instance, &mut point.y);
        }
    }
}
