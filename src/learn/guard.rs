//! Holds a schedule to a worst-case bound while it is trained.

use crate::algorithm::schedule::Step;
use crate::certify::Measure;
use crate::certify::search::find;
use crate::certify::worst_case::Setting;

/// The weight of the penalty on the logarithm of the bound.
const STIFFNESS: f64 = 20.0;

pub struct Guard {
    setting: Setting,
    limit: f64,
    /// Rises while the bound is missed, as the multiplier of an augmented Lagrangian does.
    pressure: f64,
    /// The least bound of any schedule so far.
    pub least: f64,
}

impl Guard {
    pub fn new(setting: Setting, limit: f64) -> Self {
        Self { setting, limit, pressure: 0.0, least: f64::INFINITY }
    }

    /// The logarithm of the proven bound over the limit. A schedule may be delivered only if that is not positive.
    pub fn excess(&mut self, steps: &[Step]) -> f64 {
        let bound = self.setting.bound_of(steps).unwrap_or(f64::INFINITY);
        self.least = self.least.min(bound);
        (bound / self.limit).ln()
    }

    /// The penalty's derivative by each step's size and momentum.
    pub fn push(&mut self, steps: &[Step]) -> Vec<Step> {
        let Some(found) = find(self.setting.oracle, steps, Measure::Progress) else {
            // Where nothing can be proven, shorter steps with less momentum lead back.
            return steps
                .iter()
                .map(|step| Step { size: STIFFNESS * (step.size - 1.0), momentum: STIFFNESS * step.momentum })
                .collect();
        };
        // It aims a little inside, since the updates jitter.
        let excess = (found.link.bound * self.setting.unit() / self.limit).ln() + 0.01;
        self.pressure = (self.pressure + 0.05 * STIFFNESS * excess).clamp(0.0, 1e3);
        let weight = (self.pressure + STIFFNESS * excess).max(0.0) / found.link.bound;
        found
            .derivatives(steps)
            .into_iter()
            .map(|bar| Step { size: weight * bar.size, momentum: weight * bar.momentum })
            .collect()
    }
}
