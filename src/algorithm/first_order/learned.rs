//! The slots that training fills. With all of them empty, the solver is the classical method.

use super::scheme::Scheme;
use crate::algorithm::Predictor;
use crate::algorithm::schedule::Step;
use crate::compile::Form;
use crate::net::Network;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Learned {
    /// The number of steps that were trained.
    pub steps: usize,
    /// The tolerance that they were trained for.
    pub tolerance: f64,
    pub start: Option<Predictor>,
    pub metric: Option<LearnedMetric>,
    /// Empty where the schedule is not learned.
    pub schedule: Vec<Step>,
    /// A factor on the metric for each of the first steps, or none.
    pub penalties: Vec<f64>,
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

    /// Turns raw values into penalties, one for all the rows of a block.
    pub fn apply(&self, form: &Form, values: &mut [f64]) {
        values.iter_mut().zip(&self.penalty).for_each(|(value, penalty)| *value = penalty * Self::factor(*value).0);
        for block in &form.blocks {
            let first = values[block.rows.start];
            values[block.rows.clone()].fill(first);
        }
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
        [start, metric, schedule].into_iter().flatten().collect()
    }

    pub fn follows_rows(&self) -> bool {
        self.start.is_some() || self.metric.is_some()
    }

    /// Gives each prox row of the scheme what was learned for the row at its place in `rows`.
    pub fn reorder(&mut self, rows: &[usize], scheme: &Scheme) {
        let pick = |values: &mut Vec<f64>| *values = rows.iter().map(|&row| values[row]).collect();
        if let Some(predictor) = &mut self.start {
            pick(&mut predictor.inverse);
            if scheme.kind.composite().is_none() {
                predictor.network.pick_outputs(rows);
            }
        }
        if let Some(metric) = &mut self.metric {
            pick(&mut metric.penalty);
            metric.network.iter_mut().for_each(|network| network.pick_outputs(rows));
        }
    }

    pub fn metric_network(&self) -> Option<&Network> {
        self.metric.as_ref()?.network.as_ref()
    }
}
