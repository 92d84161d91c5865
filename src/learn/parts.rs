//! The components in training, and the learned slots that they fill.

use dfdx::prelude::Cpu;

use super::network::TrainedNetwork;
use super::tape::Weight;
use crate::algorithm::Predictor;
use crate::algorithm::first_order::{Learned, LearnedMetric};
use crate::algorithm::schedule::Step;

/// Which learning rate a weight has.
#[derive(Clone, Copy, PartialEq)]
pub enum Group {
    Start,
    MetricNetwork,
    Metric,
    Schedule,
}

#[derive(Clone)]
pub struct Parts {
    pub steps: usize,
    /// `1/ρ₀`, the untrained metric of a typical instance. Guesses and residuals are stated in it.
    pub inverse: Vec<f64>,
    pub start: Option<TrainedNetwork>,
    pub metric: Option<MetricPart>,
    /// One row a step: the logarithm of its size, and its momentum.
    pub schedule: Option<Weight>,
    /// One raw value a step, for [`LearnedMetric::factor`].
    pub penalties: Option<Weight>,
}

#[derive(Clone)]
pub struct MetricPart {
    /// The penalties where all raw values are zero.
    pub base: Vec<f64>,
    /// One raw value a row, for [`LearnedMetric::factor`].
    pub shared: Weight,
    pub network: Option<TrainedNetwork>,
}

impl MetricPart {
    pub fn new(device: &Cpu, base: Vec<f64>, network: Option<TrainedNetwork>) -> Self {
        Self { shared: Weight::zeros(device, 1, base.len()), base, network }
    }

    /// Without the network.
    pub fn export_shared(&self) -> LearnedMetric {
        let penalty =
            self.base.iter().zip(self.shared.values()).map(|(base, raw)| base * LearnedMetric::factor(raw).0).collect();
        LearnedMetric { penalty, network: None }
    }
}

pub fn schedule_weight(device: &Cpu, steps: &[Step]) -> Weight {
    Weight::new(device, steps.len(), 2, steps.iter().flat_map(|step| [libm::log(step.size), step.momentum]))
}

impl Parts {
    pub fn weights(&mut self) -> Vec<(Group, &mut Weight)> {
        let mut weights: Vec<_> =
            self.start.iter_mut().flat_map(TrainedNetwork::weights).map(|weight| (Group::Start, weight)).collect();
        if let Some(MetricPart { shared, network, .. }) = &mut self.metric {
            weights.push((Group::Metric, shared));
            weights.extend(
                network.iter_mut().flat_map(TrainedNetwork::weights).map(|weight| (Group::MetricNetwork, weight)),
            );
        }
        weights.extend(self.schedule.iter_mut().map(|weight| (Group::Schedule, weight)));
        weights.extend(self.penalties.iter_mut().map(|weight| (Group::Metric, weight)));
        weights
    }

    pub fn export_penalties(&self) -> Vec<f64> {
        self.penalties.iter().flat_map(Weight::values).map(|raw| LearnedMetric::factor(raw).0).collect()
    }

    pub fn export_schedule(&self) -> Vec<Step> {
        let raw = self.schedule.iter().flat_map(Weight::values).collect::<Vec<_>>();
        raw.chunks(2).map(|pair| Step { size: libm::exp(pair[0]), momentum: pair[1] }).collect()
    }

    pub fn export(&self) -> Learned {
        let start =
            self.start.as_ref().map(|network| Predictor { network: network.export(), inverse: self.inverse.clone() });
        let metric = self.metric.as_ref().map(|part| LearnedMetric {
            network: part.network.as_ref().map(TrainedNetwork::export),
            ..part.export_shared()
        });
        Learned {
            steps: self.steps,
            start,
            metric,
            schedule: self.export_schedule(),
            penalties: self.export_penalties(),
            ..Learned::default()
        }
    }
}
