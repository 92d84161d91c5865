//! The size and momentum of each step.

use crate::model::{Method, Recipe};

/// `y⁺ = t + size · (Tt − t)`, or a gradient step of `size / L`; then `t⁺ = y⁺ + momentum · (y⁺ − y)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    pub size: f64,
    pub momentum: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    /// Set by hand or learned. Nothing adapts or accelerates while they run.
    pub steps: Vec<Step>,
    /// The last of `steps` goes on for as long as it makes progress.
    pub repeats: bool,
    /// The step after those, which is proven to converge.
    pub steady: Step,
}

impl Schedule {
    pub fn of(recipe: &Recipe) -> Self {
        let steady =
            Step { size: if recipe.plain || recipe.method == Method::ProxGradient { 1.0 } else { 1.6 }, momentum: 0.0 };
        if recipe.schedules().iter().all(|(_, values)| values.is_empty()) {
            return Self { steps: Vec::new(), repeats: false, steady };
        }
        let value =
            |values: &[f64], k: usize, default: f64| values.get(k).or(values.first()).copied().unwrap_or(default);
        let step = |k| Step {
            size: value(&recipe.step_size, k, 1.0) * value(&recipe.relaxation, k, 1.0),
            momentum: value(&recipe.momentum, k, 0.0),
        };
        Self {
            steps: (0..recipe.step_count().unwrap_or(1)).map(step).collect(),
            repeats: recipe.step_count().is_none(),
            steady,
        }
    }

    /// Step `k`, counted from 0, if the schedule sets it.
    pub fn get(&self, k: usize) -> Option<Step> {
        self.steps.get(k).or(self.steps.last().filter(|_| self.repeats)).copied()
    }
}
