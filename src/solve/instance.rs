//! The numbers of one instance, and the metric that it runs on.

use super::certificate::Judged;
use super::family::Family;
use super::kkt::{Kkt, Metric};
use super::linear_step::Problem;
use super::scaling::Scaling;
use super::splitting::Splitting;
use crate::compile::Numbers;
use crate::error::Result;

pub struct Instance {
    pub numbers: Numbers,
    own_scaling: Scaling,
    own_metric: Metric,
    pub has_own_metric: bool,
    /// The step whose learned penalty is in force.
    pub stage: Option<usize>,
}

impl Instance {
    pub fn new(family: &Family) -> Self {
        let form = family.form();
        Self {
            numbers: form.new_numbers(),
            own_scaling: Scaling::identity(form),
            own_metric: family.kkt().new_metric(),
            has_own_metric: false,
            stage: None,
        }
    }

    pub fn problem<'a>(&'a self, family: &'a Family) -> Problem<'a> {
        let metric = family
            .shared
            .as_ref()
            .filter(|_| !self.has_own_metric)
            .map_or(&self.own_metric, |shared| shared.at(self.stage));
        Problem { form: family.form(), kkt: family.kkt(), numbers: &self.numbers, metric }
    }

    pub fn judged<'a>(&'a self, family: &'a Family, tolerance: f64) -> Judged<'a> {
        Judged { form: family.form(), numbers: &self.numbers, scaling: self.scaling(family), tolerance }
    }

    pub fn scaling<'a>(&'a self, family: &'a Family) -> &'a Scaling {
        family.structure.scaling.as_ref().unwrap_or(&self.own_scaling)
    }

    /// Replaces the units that loading found, in a form whose matrices vary.
    pub fn set_scaling(&mut self, write: impl FnOnce(&Numbers, &mut Scaling)) {
        write(&self.numbers, &mut self.own_scaling);
    }

    /// Takes the parameters' values. A metric must be chosen before any step.
    pub fn load(&mut self, family: &Family, parameters: &[f64]) -> Result<()> {
        family.form().load(&mut self.numbers, parameters)?;
        if family.structure.scaling.is_none() {
            self.own_scaling.follow(&family.structure.typical_scaling, family.form(), &self.numbers);
        }
        Ok(())
    }

    /// Goes to the metric that a solve begins with, and tells whether that could be factored.
    pub fn first_metric(&mut self, family: &Family, parameters: &[f64]) -> bool {
        (self.has_own_metric, self.stage) = (false, family.stage(0));
        let write = |scaling: &Scaling, penalty: &mut [f64]| family.first_penalties(scaling, parameters, penalty);
        family.shared.is_some() || self.change_metric(family, family.structure.kind.plan().is_none(), write)
    }

    /// Whether it cannot share a pass over the family's factors.
    pub fn is_apart(&self) -> bool {
        self.has_own_metric || self.stage.is_some()
    }

    /// After a step with a learned penalty, restates the splitting's point in the next step's metric.
    pub fn next_stage(&mut self, family: &Family, splitting: &mut Splitting) {
        let (Some(stage), Some(shared)) = (self.stage, &family.shared) else { return };
        self.stage = family.stage(stage + 1);
        splitting.v.copy_from_slice(&splitting.state);
        splitting.place_at_guess(self.problem(family), &shared.at(Some(stage)).inverse);
        splitting.start(self.problem(family));
    }

    /// Goes to a metric of its own, whose penalties `write` sets.
    pub fn refactor(&mut self, family: &Family, write: impl FnOnce(&Scaling, &mut [f64])) -> bool {
        self.change_metric(family, true, write)
    }

    /// The classical metric, for a prox alone.
    pub fn unfactored_metric(&mut self, family: &Family) {
        self.change_metric(family, false, |scaling, penalty| family.classical_penalties(scaling, penalty));
    }

    /// Gradient steps solve no linear system, so their metric is not factored.
    fn change_metric(&mut self, family: &Family, factors: bool, write: impl FnOnce(&Scaling, &mut [f64])) -> bool {
        let (scaling, metric) = (family.structure.scaling.as_ref().unwrap_or(&self.own_scaling), &mut self.own_metric);
        write(scaling, &mut metric.penalty[..family.form().prox_rows]);
        (self.has_own_metric, self.stage) = (true, None);
        if !factors {
            metric.invert();
            return true;
        }
        let level = Kkt::level(family.form(), scaling, &metric.penalty);
        family.kkt().factor(metric, family.form(), &self.numbers, scaling, level)
    }
}
