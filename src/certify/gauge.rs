//! The state of the first-order steps at their start and at a solution, in the norm of the worst-case bound.

use crate::algorithm::first_order::{FirstOrder, FirstOrderWorkspace};
use crate::algorithm::{Limits, Run};
use crate::problem::point::Point;
use crate::solve::setup::Setup;

/// Distances are measured to a solution of at least this accuracy.
pub const SOLUTION_TOLERANCE: f64 = 1e-8;

/// A bare run, since a shortcut would leave it somewhere else than at the start of the steps.
pub struct Gauge<'a> {
    first_order: &'a FirstOrder,
    pub run: Run,
    workspace: FirstOrderWorkspace,
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

impl<'a> Gauge<'a> {
    pub fn new(setup: &'a Setup) -> Self {
        let first_order = &setup.first_order;
        Self { first_order, run: Run::new(first_order.structure()), workspace: FirstOrderWorkspace::new(first_order) }
    }

    /// Takes an instance. Its states come in units in which the norm is Euclidean.
    pub fn start(&mut self, parameters: &[f64]) -> Option<Vec<f64>> {
        self.run.load(parameters, SOLUTION_TOLERANCE).ok()?.continue_value()?;
        self.run.start(&mut self.workspace, self.first_order.own_start(), Limits::default()).continue_value()?;
        Some(self.state())
    }

    /// For a point on the steps' form.
    pub fn state_at(&mut self, point: &Point) -> Vec<f64> {
        let FirstOrderWorkspace { metric, stepper, .. } = &mut self.workspace;
        stepper.place(metric.step_data(self.first_order, &self.run.instance), point);
        self.state()
    }

    fn state(&mut self) -> Vec<f64> {
        let weights = self.weights();
        self.workspace.stepper.states()[0].iter().zip(weights).map(|(entry, weight)| entry * weight.sqrt()).collect()
    }

    /// Of each squared entry of the state.
    pub fn weights(&mut self) -> Vec<f64> {
        let form = self.first_order.form();
        if self.first_order.composite().is_none() {
            let problem = self.workspace.metric.step_data(self.first_order, &self.run.instance);
            return problem.metric.penalty[..form.prox_rows].to_vec();
        }
        // An entry off the diagonal of a symmetric variable is one column, but stands in the variable twice.
        let mut uses = vec![0.0; form.width];
        form.outputs.iter().for_each(|&column| uses[column as usize] += 1.0);
        uses.into_iter().map(|uses: f64| uses.max(1.0)).collect()
    }

    /// The instance's `L` where the worst-case bound is in units of it, and else 1.
    pub fn unit(&self) -> f64 {
        self.workspace.stepper.lipschitz().filter(|_| self.first_order.scheme.curvature.is_none()).unwrap_or(1.0)
    }
}
