//! What all instances of a model share: its structure, what was learned, and whatever is factored once.

use std::sync::Arc;

use super::gradient::fista_momentum;
use super::kkt::{Kkt, Metric};
use super::learned::{Learned, LearnedMetric};
use super::scaling::{Scaling, coarse};
use super::schedule::{Schedule, Step};
use super::structure::{Structure, Work};
use crate::compile::Form;
use crate::model::Recipe;

pub struct Family {
    pub structure: Arc<Structure>,
    pub plain: bool,
    pub schedule: Schedule,
    pub learned: Learned,
    /// The metric that every instance begins with, where there is one and the matrices do not vary.
    pub shared: Option<Shared>,
    /// Set-up may look at how the prox rows answer to their multipliers.
    uses_compliance: bool,
}

pub struct Shared {
    pub metric: Metric,
    /// The metrics of the first steps, where each has a learned penalty of its own.
    stages: Vec<Metric>,
}

impl Shared {
    pub fn at(&self, stage: Option<usize>) -> &Metric {
        stage.map_or(&self.metric, |stage| &self.stages[stage])
    }
}

impl Family {
    /// `steps` is how many steps to expect over the family's life, which decides what is worth preparing.
    pub fn new(structure: Arc<Structure>, recipe: &Recipe, learned: Learned, steps: f64) -> Self {
        let uses_compliance = steps > structure.form.prox_rows as f64;
        Self::prepare(structure, recipe, learned, steps, uses_compliance)
    }

    /// For one batch, with the classical metric that the trained solver will have.
    pub fn for_training(structure: Arc<Structure>, recipe: &Recipe, learned: Learned, steps: f64) -> Self {
        Self::prepare(structure, recipe, learned, steps, true)
    }

    fn prepare(
        structure: Arc<Structure>,
        recipe: &Recipe,
        learned: Learned,
        steps: f64,
        uses_compliance: bool,
    ) -> Self {
        let mut schedule = Schedule::of(recipe);
        if !learned.schedule.is_empty() {
            (schedule.steps, schedule.repeats) = (learned.schedule.clone(), false);
        }
        let uses_compliance = uses_compliance && !recipe.plain && structure.kind.plan().is_none();
        let mut family = Self { plain: recipe.plain, schedule, learned, shared: None, uses_compliance, structure };
        family.shared = family.share(steps);
        family
    }

    pub fn form(&self) -> &Form {
        &self.structure.form
    }

    pub fn kkt(&self) -> &Kkt {
        &self.structure.kkt
    }

    pub fn work(&self) -> Work {
        self.structure.work
    }

    /// Step `k`, counted from 0, of the unrolled solver, in which nothing depends on the iterates.
    pub fn bare_step(&self, k: usize) -> Step {
        let is_accelerated = !self.plain && self.structure.kind.plan().is_some();
        let steady = || Step {
            momentum: if is_accelerated { fista_momentum(k - self.schedule.steps.len()) } else { 0.0 },
            ..self.schedule.steady
        };
        self.schedule.get(k).unwrap_or_else(steady)
    }

    pub fn bare_steps(&self, count: usize) -> Vec<Step> {
        (0..count).map(|k| self.bare_step(k)).collect()
    }

    /// Step `k`, counted from 0, if it has a metric of its own.
    pub fn stage(&self, k: usize) -> Option<usize> {
        self.shared.as_ref().is_some_and(|shared| k < shared.stages.len()).then_some(k)
    }

    /// The work of a step on a metric.
    pub fn step_work(&self, metric: &Metric) -> f64 {
        if metric.operator.is_some() { self.work().dense_step } else { self.work().sparse_step }
    }

    /// `S` as a dense matrix, where the dense finish applies.
    pub fn dense_compliance(&self) -> Option<&[f64]> {
        let is_dense = self.uses_compliance && self.structure.operator_pays(f64::INFINITY);
        is_dense.then(|| self.structure.compliance()?.matrix.as_deref()).flatten()
    }

    /// Writes the penalties of the untrained method.
    pub fn classical_penalties(&self, scaling: &Scaling, penalty: &mut [f64]) {
        if self.plain {
            return penalty.fill(1.0);
        }
        penalty.iter_mut().enumerate().for_each(|(i, penalty)| *penalty = scaling.penalty(i));
        if let Some(compliance) = self.uses_compliance.then(|| self.structure.compliance()).flatten() {
            // Giselsson and Boyd's metric gives the dual problem's curvature a unit diagonal.
            for (penalty, entry) in penalty.iter_mut().zip(&compliance.diagonal).take(self.form().scalar_rows) {
                *penalty = coarse(1.0 / entry.max(if self.form().envelope.is_some() { 1e-9 } else { 1e-4 } / *penalty));
            }
        }
        self.form().pin_penalties(penalty);
    }

    /// Writes the penalties that a solve begins with. Learned ones that are not sane give way to the classical ones.
    pub fn first_penalties(&self, scaling: &Scaling, parameters: &[f64], penalty: &mut [f64]) {
        let Some(learned) = &self.learned.metric else { return self.classical_penalties(scaling, penalty) };
        penalty.fill(0.0);
        learned.network.iter().for_each(|network| network.evaluate(parameters, penalty));
        learned.apply(self.form(), penalty);
        if !penalty.iter().all(|value| (1e-100..1e100).contains(value)) {
            self.classical_penalties(scaling, penalty);
        }
    }

    fn share(&self, steps: f64) -> Option<Shared> {
        let Structure { form, kkt, reference, scaling, kind, .. } = &*self.structure;
        let scaling = scaling
            .as_ref()
            .filter(|_| steps > 0.0 && kind.plan().is_none() && self.learned.metric_network().is_none())?;
        let mut metric = kkt.new_metric();
        self.first_penalties(scaling, &[], &mut metric.penalty[..form.prox_rows]);
        let level = Kkt::level(form, scaling, &metric.penalty);
        kkt.factor(&mut metric, form, reference, scaling, level).then_some(())?;
        if self.structure.operator_pays(steps) {
            kkt.eliminate(&mut metric, form, reference);
        }
        let stage = |factor: &f64| {
            let mut own = kkt.new_metric();
            own.penalty.iter_mut().zip(&metric.penalty).for_each(|(own, usual)| *own = factor * usual);
            ((1e-6..1e6).contains(factor) && kkt.factor(&mut own, form, reference, scaling, factor * level))
                .then_some(own)
        };
        Some(Shared { stages: self.learned.penalties.iter().map_while(stage).collect(), metric })
    }
}

impl LearnedMetric {
    /// Turns raw values into penalties, one for all the rows of a block.
    pub fn apply(&self, form: &Form, values: &mut [f64]) {
        values.iter_mut().zip(&self.penalty).for_each(|(value, penalty)| *value = penalty * Self::factor(*value).0);
        for block in &form.blocks {
            let first = values[block.rows.start];
            values[block.rows.clone()].fill(first);
        }
    }
}
