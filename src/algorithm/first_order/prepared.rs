//! What the steps of all instances share: the scheme, what was learned, and whatever is factored once.

use std::sync::Arc;

use super::learned::Learned;
use super::scheme::Scheme;
use crate::algorithm::Start;
use crate::algorithm::metric::Metric;
use crate::algorithm::prox_gradient::composite::Composite;
use crate::algorithm::prox_gradient::fista_momentum;
use crate::algorithm::schedule::{Schedule, Step};
use crate::compile::Form;
use crate::kkt::Kkt;
use crate::model::Recipe;
use crate::problem::point::Snap;
use crate::problem::scaling::{Scaling, coarse};
use crate::problem::{Problem, Structure};

/// The classical metric is at most so many times the equilibrated one: in general, and beside an envelope.
const LEAST_CURVATURE: f64 = 1e-4;
const LEAST_CURVATURE_WITH_ENVELOPE: f64 = 1e-9;
/// A learned penalty, and a learned factor on one step's, are believed only within these.
const SANE_PENALTIES: std::ops::Range<f64> = 1e-100..1e100;
const SANE_FACTORS: std::ops::Range<f64> = 1e-6..1e6;

pub struct FirstOrder {
    pub scheme: Arc<Scheme>,
    pub plain: bool,
    pub schedule: Schedule,
    pub learned: Learned,
    /// The metric that every instance begins with, where there is one and the matrices do not vary.
    pub shared: Option<Shared>,
    uses_dual_hessian: bool,
}

/// How many steps to expect over its life, which decides what is worth preparing.
#[derive(Clone, Copy)]
pub enum Use {
    Solving(f64),
    /// One batch, with the classical metric that the trained solver will have.
    Training(f64),
}

impl Use {
    pub const SELDOM: Self = Self::Solving(0.0);
    pub const ENDLESS: Self = Self::Solving(f64::INFINITY);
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

impl FirstOrder {
    pub fn new(scheme: Arc<Scheme>, recipe: &Recipe, learned: Learned, usage: Use) -> Self {
        let mut schedule = Schedule::of(recipe);
        if !learned.schedule.is_empty() {
            schedule.steps = learned.schedule.clone();
            schedule.repeats = false;
        }
        let (steps, repays_dual_hessian) = match usage {
            Use::Solving(steps) => (steps, steps > scheme.structure.form.prox_rows as f64),
            Use::Training(steps) => (steps, true),
        };
        let uses_dual_hessian = repays_dual_hessian && !recipe.plain && scheme.kind.composite().is_none();
        let mut first_order = Self { plain: recipe.plain, schedule, learned, shared: None, uses_dual_hessian, scheme };
        first_order.shared = first_order.share(steps);
        first_order
    }

    pub fn structure(&self) -> &Arc<Structure> {
        &self.scheme.structure
    }

    pub fn form(&self) -> &Form {
        &self.structure().form
    }

    pub fn kkt(&self) -> &Kkt {
        &self.structure().kkt
    }

    /// How the objective is split, if the steps are gradient steps.
    pub fn composite(&self) -> Option<&Composite> {
        self.scheme.kind.composite()
    }

    pub fn snap(&self) -> Snap {
        if self.plain { Snap::IntoDomains } else { Snap::All }
    }

    /// The learned start, or else a cold one.
    pub fn own_start(&self) -> Start<'_> {
        self.learned.start.as_ref().map_or(Start::Cold, |predictor| Start::Predicted(predictor, None))
    }

    /// Step `k`, counted from 0, of the unrolled solver, in which nothing depends on the iterates.
    pub fn bare_step(&self, k: usize) -> Step {
        let is_accelerated = !self.plain && self.composite().is_some();
        let steady = || Step {
            momentum: if is_accelerated { fista_momentum(k - self.schedule.steps.len()) } else { 0.0 },
            ..self.schedule.steady
        };
        self.schedule.get(k).unwrap_or_else(steady)
    }

    /// Step `k`, counted from 0, if it has a metric of its own.
    pub fn stage(&self, k: usize) -> Option<usize> {
        self.shared.as_ref().is_some_and(|shared| k < shared.stages.len()).then_some(k)
    }

    pub fn step_work(&self, metric: &Metric) -> f64 {
        if metric.operator.is_some() { self.scheme.dense_step_work } else { self.scheme.step_work }
    }

    /// `S` as a dense matrix, where the dense polish applies.
    pub fn dense_dual_hessian(&self) -> Option<&[f64]> {
        let is_dense = self.uses_dual_hessian && self.scheme.operator_pays(f64::INFINITY);
        is_dense.then(|| self.scheme.dual_hessian()?.matrix.as_deref()).flatten()
    }

    /// Writes the penalties of the untrained method. Where set-up can afford it, they give the dual Hessian a unit
    /// diagonal (Giselsson and Boyd, "Metric selection in fast dual forward-backward splitting", 2015).
    pub fn classical_penalties(&self, scaling: &Scaling, penalty: &mut [f64]) {
        if self.plain {
            return penalty.fill(1.0);
        }
        let form = self.form();
        penalty.iter_mut().enumerate().for_each(|(i, penalty)| *penalty = scaling.penalty(i));
        if let Some(hessian) = self.uses_dual_hessian.then(|| self.scheme.dual_hessian()).flatten() {
            let least = if form.envelope.is_some() { LEAST_CURVATURE_WITH_ENVELOPE } else { LEAST_CURVATURE };
            for (penalty, entry) in penalty.iter_mut().zip(&hessian.diagonal).take(form.scalar_rows) {
                *penalty = coarse(1.0 / entry.max(least / *penalty));
            }
        }
        form.pin_penalties(penalty);
    }

    /// Writes the penalties that a solve begins with. Learned ones that are not sane give way to the classical ones.
    pub fn first_penalties(&self, scaling: &Scaling, parameters: &[f64], penalty: &mut [f64]) {
        let Some(learned) = &self.learned.metric else { return self.classical_penalties(scaling, penalty) };
        penalty.fill(0.0);
        learned.network.iter().for_each(|network| network.evaluate(parameters, penalty));
        learned.apply(self.form(), penalty);
        if !penalty.iter().all(|value| SANE_PENALTIES.contains(value)) {
            self.classical_penalties(scaling, penalty);
        }
    }

    fn share(&self, steps: f64) -> Option<Shared> {
        let problem @ Problem { form, kkt, scaling, .. } = Problem::typical(self.structure());
        let is_same_for_all = !form.matrices_vary() && self.learned.metric_network().is_none();
        (is_same_for_all && steps > 0.0 && self.composite().is_none()).then_some(())?;
        let mut metric = Metric::new(kkt);
        self.first_penalties(scaling, &[], &mut metric.penalty[..form.prox_rows]);
        let level = Metric::level(form, scaling, &metric.penalty);
        metric.factor(problem, level).then_some(())?;
        if self.scheme.operator_pays(steps) {
            metric.eliminate(problem);
        }
        let stage = |factor: &f64| {
            let mut own = Metric::new(kkt);
            own.penalty.iter_mut().zip(&metric.penalty).for_each(|(own, usual)| *own = factor * usual);
            (SANE_FACTORS.contains(factor) && own.factor(problem, factor * level)).then_some(own)
        };
        Some(Shared { stages: self.learned.penalties.iter().map_while(stage).collect(), metric })
    }
}
