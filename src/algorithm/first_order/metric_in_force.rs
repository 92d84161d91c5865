//! The metric that one instance's steps run on: the family's, or one of its own.

use super::prepared::FirstOrder;
use crate::algorithm::linear_step::StepData;
use crate::algorithm::metric::Metric;
use crate::algorithm::splitting::Splitting;
use crate::problem::scaling::Scaling;
use crate::problem::{Instance, Problem};

pub struct MetricInForce {
    own: Metric,
    pub is_own: bool,
    /// The step whose learned penalty is in force.
    pub stage: Option<usize>,
}

impl MetricInForce {
    pub fn new(first_order: &FirstOrder) -> Self {
        Self { own: Metric::new(first_order.kkt()), is_own: false, stage: None }
    }

    pub fn get<'a>(&'a self, first_order: &'a FirstOrder) -> &'a Metric {
        first_order.shared.as_ref().filter(|_| !self.is_own).map_or(&self.own, |shared| shared.at(self.stage))
    }

    pub fn step_data<'a>(&'a self, first_order: &'a FirstOrder, instance: &'a Instance) -> StepData<'a> {
        StepData {
            form: first_order.form(),
            kkt: first_order.kkt(),
            data: &instance.data,
            metric: self.get(first_order),
        }
    }

    /// Goes to the metric that a solve begins with, and tells whether that could be factored.
    pub fn begin(&mut self, first_order: &FirstOrder, instance: &Instance) -> bool {
        self.is_own = false;
        self.stage = first_order.stage(0);
        first_order.shared.is_some()
            || self.change(first_order, instance, |scaling, penalty| {
                first_order.first_penalties(scaling, instance.parameters(), penalty)
            })
    }

    /// Whether it cannot share a pass over the family's factors.
    pub fn is_apart(&self) -> bool {
        self.is_own || self.stage.is_some()
    }

    /// After a step with a learned penalty, restates the splitting's point in the next step's metric.
    pub fn next_stage(&mut self, first_order: &FirstOrder, instance: &Instance, splitting: &mut Splitting) {
        let (Some(stage), Some(shared)) = (self.stage, &first_order.shared) else { return };
        self.stage = first_order.stage(stage + 1);
        let problem = self.step_data(first_order, instance);
        splitting.v.copy_from_slice(&splitting.state);
        splitting.place_at_guess(problem, &shared.at(Some(stage)).inverse);
        splitting.start(problem);
    }

    /// Goes to a metric of its own, whose penalties `write` sets, and tells whether that could be factored.
    pub fn change(
        &mut self,
        first_order: &FirstOrder,
        instance: &Instance,
        write: impl FnOnce(&Scaling, &mut [f64]),
    ) -> bool {
        let problem @ Problem { form, scaling, .. } = instance.problem();
        write(scaling, &mut self.own.penalty[..form.prox_rows]);
        self.is_own = true;
        self.stage = None;
        // Gradient steps solve no linear system.
        if first_order.composite().is_some() {
            self.own.invert();
            return true;
        }
        self.own.factor(problem, Metric::level(form, scaling, &self.own.penalty))
    }
}
