//! Whether an engine tries a direct route before its steps.

use std::time::Instant;

use super::direct::Direct;
use super::engine::Engine;
use super::family::Family;
use super::learned::Routing;
use super::run::{Limits, Run};
use super::structure::Structure;
use super::{Options, Status};
use crate::compile::BlockTerm;
use crate::error::{Error, Result};
use crate::model::Method;
use crate::prox::Block;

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
            _ => "scalar functions, norms, maxima, `log_sum_exp`, second-order cones and small semidefinite matrices",
        };
        let refusal = || {
            Error::new(format!("`{method}` cannot take this model"))
                .with_hint(format!("it takes {needs}; `admm` takes any model"))
                .at(self.model.block_span.as_ref().filter(|_| self.model.recipe.as_ref() == Some(&self.recipe)))
        };
        self.direct = Some(
            Direct::find(&self.family.structure, Some(method))
                .or_else(|| Direct::find(self.epigraphs()?, Some(method)))
                .ok_or_else(refusal)?,
        );
        Ok(self)
    }

    /// With the family's best route, if no method is named and that takes less work than the steps.
    pub fn routed(mut self) -> Self {
        let routing = if self.hands_over { self.family.learned.routing } else { Routing::Steps };
        let direct = (routing != Routing::Steps)
            .then(|| self.family.structure.direct().or_else(|| self.epigraphs()?.direct()))
            .flatten();
        self.direct = direct
            .filter(|direct| routing != Routing::ByTrial || direct.work.is_none_or(|work| !self.steps_beat(work)))
            .cloned();
        self
    }

    /// The cone form, where it states in plain rows some maximum that no route takes as a block.
    fn epigraphs(&self) -> Option<&Structure> {
        let is_maximum =
            |block: &BlockTerm| matches!(block.function, Block::Max | Block::NormInf | Block::SumLargest(_));
        let is_worth_compiling = self.family.structure.is_parametric || self.recipe.method.is_direct();
        (is_worth_compiling && self.family.form().blocks.iter().any(is_maximum))
            .then(|| Some(&*self.cone_family().ok()?.structure))?
    }

    /// The family that its direct route runs on.
    pub fn direct_family(&self) -> &Family {
        self.direct
            .as_ref()
            .filter(|direct| direct.is_on_cones)
            .and_then(|_| self.cone_family().ok())
            .unwrap_or(&self.family)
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
