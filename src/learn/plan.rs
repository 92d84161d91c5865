//! What to learn, and how much effort to spend on it. All of it follows from counted work, never from a clock.

use super::network::{has_room_for_linear_path, weight_count};
use super::settings::{Loss, Training};
use crate::algorithm::first_order::{FirstOrder, Learned};
use crate::model::{Component, Recipe};

/// The work that goes into solving the instances, into fitting the start to their solutions, and into the unrolled steps.
const SOLVING_WORK: f64 = 1.4e11;
const REGRESSION_WORK: f64 = 1.1e11;
const UNROLLED_WORK: f64 = 3.2e11;
/// The numbers that the training instances and their solutions may take up.
const MOST_NUMBERS: f64 = 1e8;

/// Steps that take so many times a shortcut's work get this share of the usual effort.
const EFFORT_BEHIND: [(f64, f64); 2] = [(6.0, 0.05), (3.0, 0.2)];

/// The sizes of one network.
#[derive(Clone, PartialEq)]
pub struct Sizes {
    pub hidden: Vec<usize>,
    pub linear_path: bool,
}

impl Sizes {
    fn with(hidden: &[usize], inputs: usize, outputs: usize) -> Self {
        Self { hidden: hidden.to_vec(), linear_path: hidden.is_empty() || has_room_for_linear_path(inputs, outputs) }
    }

    pub fn weights(&self, inputs: usize, outputs: usize) -> f64 {
        weight_count(inputs, &self.hidden, outputs, self.linear_path) as f64
    }
}

/// What the untrained solver does on a few instances.
#[derive(Clone, Copy)]
pub struct Baseline {
    pub iterations: f64,
    pub work: f64,
    /// Of the shortcut, where there is one.
    pub shortcut_work: Option<f64>,
}

pub struct Plan {
    pub steps: usize,
    /// The sizes to try for the warm start; none if it is not learned.
    pub starts: Vec<Sizes>,
    pub learns_metric: bool,
    pub metric_network: Option<Sizes>,
    pub learns_schedule: bool,
    pub learns_penalties: bool,
    /// The library chose the components, and so may drop them.
    pub is_automatic: bool,
    pub loss: Loss,
    /// A multiple of the usual work.
    effort: f64,
    inputs: usize,
    outputs: usize,
}

impl Plan {
    pub fn new(
        first_order: &FirstOrder,
        recipe: &Recipe,
        earlier: &Learned,
        inputs: usize,
        baseline: Baseline,
        training: &Training,
    ) -> Self {
        let outputs = first_order.scheme.state_len();
        let is_splitting = first_order.composite().is_none();
        let is_automatic = recipe.learn.is_empty();
        let usual_steps = match first_order.dense_dual_hessian() {
            // The finish needs only the active set.
            Some(_) => 4,
            None => (0.5 * baseline.iterations).round().clamp(4.0, 30.0) as usize,
        };
        let steps = recipe.step_count().or(Some(earlier.steps).filter(|&steps| steps > 1)).unwrap_or(usual_steps);
        let mut plan = Self {
            steps,
            starts: Vec::new(),
            learns_metric: false,
            metric_network: None,
            learns_schedule: false,
            learns_penalties: false,
            is_automatic,
            loss: Loss::Steps,
            effort: 1.0,
            inputs,
            outputs,
        };
        // A network may cost this share of an untrained solve.
        let affordable = |sizes: &Sizes| {
            2.0 * sizes.weights(inputs, outputs)
                <= (0.2 * baseline.work).min(baseline.shortcut_work.map_or(f64::INFINITY, |work| 0.35 * work))
        };
        let ladder = |widths: &[usize]| {
            widths.iter().map(|&width| Sizes::with(&[width, width], inputs, outputs)).find(affordable)
        };
        if is_automatic {
            let linear = Some(Sizes::with(&[], inputs, outputs))
                .filter(|sizes| affordable(sizes) && has_room_for_linear_path(inputs, outputs));
            plan.starts = linear.into_iter().chain(ladder(&[128, 64, 32, 16])).collect();
            plan.learns_metric = is_splitting;
            plan.learns_schedule = first_order.schedule.steps.is_empty();
        }
        for component in &recipe.learn {
            match component {
                Component::WarmStart { hidden: Some(hidden) } => {
                    plan.starts = vec![Sizes::with(hidden, inputs, outputs)]
                }
                Component::WarmStart { hidden: None } => {
                    plan.starts = vec![ladder(&[256, 128, 64]).unwrap_or(Sizes::with(&[32, 32], inputs, outputs))]
                }
                Component::Metric { per_instance } => {
                    plan.learns_metric = true;
                    plan.metric_network = per_instance.then(|| Sizes { hidden: vec![128, 128], linear_path: false });
                }
                Component::Descent { .. } | Component::Envelope { .. } => {}
                Component::Schedule { penalties, .. } => {
                    (plan.learns_schedule, plan.learns_penalties) = (true, *penalties && outputs > 0)
                }
            }
        }
        // A plain method has nothing but its start to shorten thousands of steps.
        if recipe.plain && !is_automatic && !plan.starts.is_empty() {
            plan.effort = 5.0;
        }
        // Steps that will only stand behind a shortcut are worth less training.
        let lag = baseline.shortcut_work.map_or(0.0, |work| baseline.work / work);
        plan.effort =
            EFFORT_BEHIND.into_iter().find(|&(least, _)| lag > least).map_or(plan.effort, |(_, effort)| effort);
        // With no rows to step through, the first linear system is the answer.
        if outputs == 0 {
            plan.starts = Vec::new();
            plan.learns_metric = false;
            plan.metric_network = None;
            plan.learns_schedule = false;
        }
        let usual_loss = match (recipe.plain && baseline.iterations > 2.0 * steps as f64, plan.learns_metric) {
            (false, _) => Loss::Steps,
            (true, false) => Loss::Residual,
            // Small penalties make the residual small without bringing the solution nearer.
            (true, true) => Loss::Distance,
        };
        plan.loss = training.loss.unwrap_or(usual_loss);
        plan
    }

    pub fn is_empty(&self) -> bool {
        self.starts.is_empty() && !self.learns_metric && !self.learns_schedule
    }

    /// How many instances to draw for training, given the work of solving one exactly.
    pub fn instance_count(&self, solve_work: f64) -> usize {
        let has_network = !self.starts.is_empty() || self.metric_network.is_some();
        let wanted =
            if has_network { (self.effort * 60_000.0).min(1500.0 * self.inputs as f64).max(4000.0) } else { 1000.0 };
        wanted
            .min(self.effort * SOLVING_WORK / solve_work)
            .min(MOST_NUMBERS / (self.inputs + self.outputs) as f64)
            .max(32.0) as usize
    }

    /// The evaluations to unroll for a schedule of so many steps.
    pub fn horizon(loss: Loss, steps: usize) -> usize {
        if loss == Loss::Steps { steps + (steps / 2).max(3) } else { steps + 1 }
    }

    /// The work of one update of a network, which runs on one core.
    fn network_work(&self, sizes: &Sizes, batch: usize) -> f64 {
        sizes.weights(self.inputs, self.outputs) * (0.6 * batch as f64 + 30.0)
            + 60.0 * (batch * (self.inputs + self.outputs)) as f64
            + 3e5
    }

    pub fn regression_updates(&self, sizes: &Sizes, batch: usize, instances: usize) -> usize {
        let passes = if sizes.hidden.is_empty() { 2 } else { 60 };
        ((self.effort * REGRESSION_WORK / self.network_work(sizes, batch)) as usize)
            .min(passes * instances / batch)
            .max(20)
    }

    pub fn unrolled_updates(
        &self,
        first_order: &FirstOrder,
        start: Option<&Sizes>,
        horizon: usize,
        batch: usize,
    ) -> usize {
        let factor_work = first_order.kkt().ldl.factor_work;
        let shared = first_order.shared.as_ref().filter(|_| self.metric_network.is_none());
        // Lanes share the linear system, and the adjoint adds passes over the rows.
        let step = shared.map_or(first_order.scheme.step_work, |shared| 0.5 * first_order.step_work(&shared.metric))
            + 60.0 * self.outputs as f64;
        let set_up = match first_order.composite() {
            Some(plan) if first_order.scheme.curvature.is_none() => plan.curvature_work(first_order.form()),
            None if shared.is_none() => factor_work + 2.0 * first_order.structure().check_work,
            _ => 0.0,
        };
        let factorisations = if self.learns_penalties { 1.0 + self.steps as f64 } else { 1.0 };
        let shared_set_up = if shared.is_some() {
            2.0 * (factorisations * factor_work
                + first_order.kkt().dual_hessian_work(self.outputs).min(batch as f64 * horizon as f64 * step))
        } else {
            0.0
        };
        let networks: f64 =
            start.into_iter().chain(&self.metric_network).map(|sizes| 2.0 * self.network_work(sizes, batch)).sum();
        let update = batch as f64 * (2.0 * horizon as f64 * step + set_up + first_order.structure().check_work)
            + shared_set_up
            + networks;
        let most = if self.metric_network.is_some() || (start.is_some() && !self.is_automatic) { 8000 } else { 1200 };
        ((self.effort * UNROLLED_WORK / update) as usize).clamp(30, (self.effort.min(1.0) * most as f64) as usize)
    }
}
