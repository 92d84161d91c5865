//! Whether an engine tries a direct route before its steps.

use std::time::Instant;

use super::direct::Direct;
use super::engine::Engine;
use super::learned::Routing;
use super::run::{Limits, Run};
use super::{Options, Status};
use crate::error::{Error, Result};
use crate::model::Method;

impl Engine {
    /// With the route that its method names, or else as [`Self::routed`].
    pub fn with_named_route(mut self) -> Result<Self> {
        let method = self.recipe.method;
        if !method.is_direct() {
            return Ok(self.routed());
        }
        let needs = match method {
            Method::ActiveSet => {
                "a strictly convex quadratic, or one with terms on single variables only, beside bounds, `abs` and `pos`"
            }
            _ => "scalar functions, 2-norms, second-order cones and small semidefinite matrices",
        };
        let refusal = || {
            Error::new(format!("`{method}` cannot take this model"))
                .with_hint(format!("it takes {needs}; `admm` takes any model"))
        };
        self.direct = Some(Direct::find(&self.family.structure, Some(method)).ok_or_else(refusal)?);
        Ok(self)
    }

    /// With the family's best route, if no method is named and that takes less work than the steps.
    pub fn routed(mut self) -> Self {
        let routing = if self.hands_over { self.family.learned.routing } else { Routing::Steps };
        let direct = (routing != Routing::Steps).then(|| self.family.structure.direct()).flatten();
        self.direct = direct
            .filter(|direct| routing != Routing::ByTrial || direct.work.is_none_or(|work| !self.steps_beat(work)))
            .cloned();
        self
    }

    /// Whether the steps solve the trial instances in less mean work.
    fn steps_beat(&self, work: f64) -> bool {
        let (family, options) = (&*self.family, Options { tolerance: Direct::TRIAL_TOLERANCE, ..Options::default() });
        let (mut run, mut credit) = (Run::new(family), 0.0);
        family.structure.trials.iter().all(|parameters| {
            let limits = Limits { work: credit + 2.0 * work, ..self.limits(&options, Instant::now()) };
            let Ok(None) = run.load(family, parameters, limits) else { return true };
            let status = run.start(family, parameters, false).unwrap_or_else(|| run.complete(family));
            credit += if status == Status::Optimal { work - run.work } else { 0.0 };
            !matches!(status, Status::Stopped | Status::Failed)
        }) && credit > 0.0
    }
}
