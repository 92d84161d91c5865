//! Solved instances, as a forecast is fitted to them.

use super::practice::Runner;
use crate::algorithm::guide::Forecast;
use crate::algorithm::{Limits, Run};
use crate::certify::percentile;
use crate::solve::instances::Instances;
use crate::termination::Status;

/// The instances that have a solution.
pub struct Examples {
    pub instances: Instances,
    /// A row for each: what a forecast should give.
    pub targets: Vec<f64>,
    objectives: Vec<f64>,
}

impl Examples {
    pub fn new(inputs: usize) -> Self {
        Self { instances: Instances::new(inputs), targets: Vec::new(), objectives: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.instances.len()
    }

    pub fn outputs(&self) -> usize {
        self.targets.len() / self.len().max(1)
    }

    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.targets.chunks(self.outputs().max(1))
    }

    /// A size that most of their objectives stay under.
    pub fn objective_size(&self) -> f64 {
        let mut sizes: Vec<f64> = self.objectives.iter().map(|objective| objective.abs()).collect();
        sizes.sort_by(f64::total_cmp);
        percentile(&sizes, 0.9)
    }

    pub fn add(&mut self, instances: &Instances, teacher: &Runner, limits: Limits) {
        let target = |run: &Run, status: Status| {
            let form = &run.instance.structure.form;
            let multipliers = run.point.y.iter().enumerate();
            let shares = multipliers.map(|(row, y)| y / Forecast::unit(form, &run.instance.data.weight, row));
            let target = || run.point.x.iter().copied().chain(shares).collect::<Vec<f64>>();
            (status == Status::Optimal).then(|| (target(), run.quality.objective))
        };
        for (parameters, target) in instances.iter().zip(teacher.solve(instances, |_| Some(limits), target)) {
            if let Some((target, objective)) = target.flatten() {
                self.objectives.push(objective);
                self.instances.push(parameters);
                self.targets.extend(target);
            }
        }
    }
}
