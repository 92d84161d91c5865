//! The slots that training fills. With all of them empty, the solver is the classical method.

use std::sync::Arc;

use super::descent::module::DescentNet;
use serde::{Deserialize, Serialize};

use super::envelope::Surrogate;
use super::schedule::Step;
use crate::net::Network;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Learned {
    /// The number of steps that were trained.
    pub steps: usize,
    /// The tolerance that they were trained for.
    pub tolerance: f64,
    pub start: Option<Start>,
    pub metric: Option<LearnedMetric>,
    pub descent: Option<Arc<DescentNet>>,
    /// Empty where the schedule is not learned.
    pub schedule: Vec<Step>,
    /// A factor on the metric for each of the first steps, or none.
    pub penalties: Vec<f64>,
    pub routing: Routing,
    /// It has its own start, metric and schedule, and the exact steps after it have none.
    pub envelope: Option<Arc<Surrogate>>,
}

/// Whether a direct route runs ahead of the steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Routing {
    /// If it takes less work on the typical instances.
    #[default]
    ByTrial,
    Steps,
    Direct,
    /// With the active set of the learned start.
    DirectFromStart,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Start {
    /// From the parameters to a guess: the variables for gradient steps, else `z + y/ρ₀` on the prox rows.
    pub network: Network,
    /// `1/ρ₀`
    pub inverse: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct LearnedMetric {
    /// Of each prox row.
    pub penalty: Vec<f64>,
    /// From the parameters to a factor on each penalty, by [`LearnedMetric::factor`]. A block takes its first row's.
    pub network: Option<Network>,
}

impl LearnedMetric {
    /// The logarithm of the largest factor.
    const RANGE: f64 = 7.0;

    /// The factor that a raw value stands for, and the derivative of its logarithm.
    pub fn factor(raw: f64) -> (f64, f64) {
        let ratio = raw / Self::RANGE;
        let damping = 1.0 / (1.0 + ratio * ratio).sqrt();
        (libm::exp(raw * damping), damping.powi(3))
    }

    /// The raw value that stands for a factor.
    pub fn raw(factor: f64) -> f64 {
        libm::log(factor) / (1.0 - (libm::log(factor) / Self::RANGE).powi(2)).max(1e-6).sqrt()
    }
}

impl Learned {
    /// What there is, in words.
    pub fn parts(&self) -> Vec<String> {
        let start =
            self.start.as_ref().map(|start| format!("warm start with {} weights", start.network.weight_count()));
        let metric = self.metric.as_ref().map(|metric| match &metric.network {
            Some(network) => format!("metric for each instance with {} weights", network.weight_count()),
            None => "shared metric".into(),
        });
        let schedule = (!self.schedule.is_empty()).then(|| {
            format!(
                "schedule of {} steps{}",
                self.schedule.len(),
                if self.penalties.is_empty() { "" } else { " with penalties" }
            )
        });
        [start, metric, schedule]
            .into_iter()
            .flatten()
            .chain(self.descent.iter().flat_map(|net| net.parts()))
            .chain(self.envelope.iter().flat_map(|surrogate| surrogate.parts()))
            .collect()
    }

    pub fn metric_network(&self) -> Option<&Network> {
        self.metric.as_ref()?.network.as_ref()
    }
}
