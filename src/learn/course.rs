//! The stages of training, from the parts' first values to the learned slots.

use dfdx::prelude::Cpu;

use super::aim::Aim;
use super::fit::{Fitting, Stage};
use super::network::TrainedNetwork;
use super::objective::Want;
use super::parts::{Group, MetricPart, Parts, schedule_weight};
use super::plan::{Plan, Sizes};
use super::pool::Pool;
use super::settings::{Loss, Training};
use super::tape::Weight;
use crate::algorithm::first_order::{FirstOrder, Learned, LearnedMetric};
use crate::algorithm::prox_gradient::fista_momentum;
use crate::algorithm::schedule::Step;
use crate::problem::scaling::typical;
use crate::solve::instances::moments;

/// The networks' learning rate, unless the user gives one.
const RATE: f64 = 2e-3;
/// A schedule longer than this is first trained in stretches of [`STRETCH`] steps.
const LONGEST_AT_ONCE: usize = 30;
const STRETCH: usize = 10;

pub struct Course<'a, 'w> {
    pub fitting: Fitting<'a, 'w>,
    /// The untrained solver.
    pub first_order: &'a FirstOrder,
    pub plan: &'a Plan,
    pub training: &'a Training,
    pub tolerance: f64,
}

/// The mean and spread of each entry of the solutions. A spread of zero would freeze an output.
fn target_units(pool: &Pool, inverse: &[f64], is_gradient: bool) -> (Vec<f64>, Vec<f64>) {
    let (mean, mut spread) =
        moments(pool.targets.iter().map(|target| target.iter().map(|&value| f64::from(value))), pool.targets[0].len());
    let root = |i: usize| if is_gradient { 1.0 } else { inverse[i].sqrt() };
    let usual = (spread.iter().enumerate().map(|(i, spread)| (spread / root(i)).powi(2)).sum::<f64>()
        / spread.len() as f64)
        .sqrt();
    spread
        .iter_mut()
        .enumerate()
        .for_each(|(i, spread)| *spread = spread.max(root(i) * if usual > 0.0 { 1e-2 * usual } else { 1e-3 }));
    (mean, spread)
}

impl<'a> Course<'a, '_> {
    fn device(&self) -> &Cpu {
        self.fitting.objective.device
    }

    fn rate(&self) -> f64 {
        self.training.rate.unwrap_or(RATE)
    }

    fn updates(&self, batch: usize, by_work: usize) -> usize {
        self.training
            .epochs
            .map_or(by_work, |epochs| epochs.saturating_mul(self.fitting.training.len().div_ceil(batch)))
    }

    /// `earlier` is what a resumed solver has already learned.
    pub fn run(&mut self, inverse: Vec<f64>, earlier: &Learned) -> Learned {
        let mut parts = self.first_parts(inverse, earlier);
        let mut start_sizes = self.plan.starts.last().filter(|_| parts.start.is_some());
        if parts.start.is_none() {
            start_sizes = self.regress(&mut parts);
        } else if let (Loss::Regression, Some(sizes)) = (self.plan.loss, start_sizes) {
            let stage = self.regression_stage(sizes);
            self.fitting.run(&mut parts, &stage);
        }
        let (loss, moves_start) =
            if self.plan.loss == Loss::Regression { (Loss::Residual, false) } else { (self.plan.loss, true) };
        let mut rates = vec![(Group::Metric, 25.0), (Group::MetricNetwork, 1.0), (Group::Schedule, 8.0)];
        rates.extend(moves_start.then_some((Group::Start, 0.1)));
        rates.retain(|(group, _)| parts.weights().iter().any(|(own, _)| own == group));
        rates.iter_mut().for_each(|(_, rate)| *rate *= self.rate());
        if rates.is_empty() {
            return parts.export();
        }

        let has_network = rates.iter().any(|(group, _)| matches!(group, Group::Start | Group::MetricNetwork));
        let steps = self.plan.steps;
        let batch = self.training.batch.unwrap_or(if has_network { 32 } else { 16 });
        let aim = self.aim(&parts, loss);
        let mut updates =
            self.updates(batch, self.plan.unrolled_updates(self.first_order, start_sizes, aim.horizon, batch));
        if self.fitting.guard.is_some() {
            // Each update solves a semidefinite program.
            updates = self.updates(batch, updates.min((3e6 / (steps as f64).powi(4)) as usize).clamp(60, 400));
        } else if parts.schedule.is_some() && steps > LONGEST_AT_ONCE && earlier.schedule.is_empty() {
            updates = updates.div_ceil(2);
            for first in (0..steps).step_by(STRETCH) {
                let end = steps.min(first + STRETCH);
                let name = format!("training steps {} to {end}", first + 1);
                let aim = Aim { loss: Loss::Residual, horizon: end + 1, ..aim };
                let updates = (2 * updates).div_ceil(steps.div_ceil(STRETCH));
                self.fitting
                    .run(&mut parts, &Stage { name, aim, updates, batch, rates: rates.clone(), frozen_steps: first });
            }
        }
        self.fitting.run(
            &mut parts,
            &Stage { name: format!("training through {steps} steps"), aim, updates, batch, rates, frozen_steps: 0 },
        );
        parts.export()
    }

    /// All but a new warm start. Untrained, they take the classical method's steps.
    fn first_parts(&mut self, inverse: Vec<f64>, earlier: &Learned) -> Parts {
        let device = self.fitting.objective.device;
        let pool = self.fitting.training;
        let plan = self.plan;
        let is_gradient = self.first_order.composite().is_some();
        let start = earlier
            .start
            .as_ref()
            .map(|start| TrainedNetwork::resume(device, &start.network, target_units(pool, &inverse, is_gradient).1));
        let metric = plan.learns_metric.then(|| {
            let units = (vec![0.0; inverse.len()], vec![1.0; inverse.len()]);
            let network = match (earlier.metric_network(), &plan.metric_network) {
                (Some(network), _) => Some(TrainedNetwork::resume(device, network, units.1)),
                (None, Some(Sizes { hidden, linear_path })) => Some(TrainedNetwork::new(
                    device,
                    &pool.instances,
                    hidden,
                    *linear_path,
                    units,
                    &mut self.fitting.trainer.random,
                )),
                (None, None) => None,
            };
            let base = earlier
                .metric
                .as_ref()
                .map_or_else(|| inverse.iter().map(|inverse| 1.0 / inverse).collect(), |metric| metric.penalty.clone());
            MetricPart::new(device, base, network)
        });
        let schedule = &self.first_order.schedule;
        let classical = |k: usize| Step {
            momentum: if is_gradient && (k + 1 < plan.steps || plan.loss == Loss::Steps) {
                fista_momentum(k)
            } else {
                0.0
            },
            ..schedule.steady
        };
        let steps: Vec<Step> = (0..plan.steps)
            .map(|k| earlier.schedule.get(k).copied().or(schedule.get(k)).unwrap_or(classical(k)))
            .collect();
        let raw = (0..plan.steps).map(|k| earlier.penalties.get(k).map_or(0.0, |&factor| LearnedMetric::raw(factor)));
        Parts {
            penalties: plan.learns_penalties.then(|| Weight::new(device, plan.steps, 1, raw)),
            steps: plan.steps,
            inverse,
            start,
            metric,
            schedule: plan.learns_schedule.then(|| schedule_weight(device, &steps)),
        }
    }

    fn regression_stage(&self, sizes: &Sizes) -> Stage {
        let batch = self.training.batch.unwrap_or(128);
        let updates = self.updates(batch, self.plan.regression_updates(sizes, batch, self.fitting.training.len()));
        let aim = Aim { loss: Loss::Regression, horizon: 0, threshold: 1.0, rate: 1.0, emphasis: 0.0 };
        Stage {
            name: "fitting the warm start".into(),
            aim,
            updates,
            batch,
            rates: vec![(Group::Start, self.rate())],
            frozen_steps: 0,
        }
    }

    /// Fits a warm start of each size to the solutions, and keeps the one that promises the least work.
    fn regress(&mut self, parts: &mut Parts) -> Option<&'a Sizes> {
        let pool = self.fitting.training;
        let plan = self.plan;
        let mut best = None::<(f64, Parts, &Sizes)>;
        let step_work = self
            .first_order
            .shared
            .as_ref()
            .map_or(self.first_order.scheme.step_work, |shared| self.first_order.step_work(&shared.metric));
        for sizes in &plan.starts {
            let device = self.fitting.objective.device;
            let units = target_units(pool, &parts.inverse, self.first_order.composite().is_some());
            let mut network = TrainedNetwork::new(
                device,
                &pool.instances,
                &sizes.hidden,
                sizes.linear_path,
                units,
                &mut self.fitting.trainer.random,
            );
            network.fit_linear_path(self.device(), &pool.instances, &pool.targets);
            let mut candidate = Parts { start: Some(network), ..parts.clone() };
            let stage = self.regression_stage(sizes);
            self.fitting.run(&mut candidate, &stage);
            let aim = self.aim(parts, Loss::Steps);
            let steps = if plan.starts.len() > 1 {
                self.fitting.validate(&candidate, aim).sqrt() * aim.horizon as f64
            } else {
                0.0
            };
            let work =
                steps * step_work + 2.0 * sizes.weights(pool.instances.width, self.first_order.scheme.state_len());
            if best.as_ref().is_none_or(|(least, ..)| work < *least) {
                best = Some((work, candidate, sizes));
            }
        }
        best.map(|(_, chosen, sizes)| {
            *parts = chosen;
            sizes
        })
    }

    /// Measures, on the untrained steps, the residual at which the stopping test passes and how fast the residual falls.
    fn aim(&self, parts: &Parts, loss: Loss) -> Aim {
        let untrained = Parts {
            steps: parts.steps,
            inverse: parts.inverse.clone(),
            start: None,
            metric: None,
            schedule: None,
            penalties: None,
        };
        let mut aim = Aim {
            loss,
            horizon: Plan::horizon(loss, self.plan.steps),
            threshold: self.tolerance,
            rate: 1.0,
            emphasis: 0.0,
        };
        // The mean logarithm would tune the parts to the easy instances.
        if loss != Loss::Steps {
            aim.emphasis = if self.plan.learns_metric || self.plan.learns_schedule { 1.0 } else { 0.5 };
        }
        let some: Vec<usize> = (0..self.fitting.training.len().min(32)).collect();
        let (outcomes, _) = self.fitting.objective.evaluate(
            &untrained,
            Aim { loss: Loss::Residual, ..aim },
            self.fitting.training,
            &some,
            Want::Errors,
        );
        if !self.first_order.plain {
            // Well before the tolerance, the dense polish takes over.
            let tolerance =
                if self.first_order.dense_dual_hessian().is_some() { self.tolerance.max(1e-3) } else { self.tolerance };
            aim.threshold =
                tolerance * typical(outcomes.iter().map(|outcome| outcome.residuals[1] / outcome.error)).unwrap_or(1.0);
        }
        let fall = typical(outcomes.iter().map(|outcome| outcome.residuals[0] / outcome.residuals[1])).unwrap_or(1.0);
        aim.rate = (0.7 * libm::log(fall) / aim.horizon as f64).clamp(0.02, 1.0);
        aim
    }
}
