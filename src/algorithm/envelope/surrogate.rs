//! A trained envelope with all that its iteration needs.

use crate::error::Result;
use std::sync::Arc;

use super::links::Links;
use super::subproblem::Subproblem;
use crate::algorithm::first_order::{FirstOrder, Learned, Scheme, Use};
use crate::compile::Envelope;
use crate::error::Error;
use crate::model::{Formula, Method, Model, Recipe};
use crate::problem::Structure;
use crate::problem::point::Point;

#[derive(Clone)]
pub struct Surrogate {
    pub envelope: Arc<Envelope>,
    /// Of sMEL-ADMM, with its own learned parts.
    pub first_order: Arc<FirstOrder>,
    pub projection: Arc<Subproblem>,
    /// To the exact form: from the envelope's rows, and from the projection's.
    pub(super) links: Arc<[Links; 2]>,
    /// As the model writes it, since the forms no longer have all of it.
    pub(super) objective: Arc<Formula>,
    pub(super) parameter_len: usize,
    /// The end of sMEL-ADMM on a typical instance, from which it starts where nothing better is learned.
    pub typical: Option<Arc<Point>>,
    pub is_split: bool,
    /// Falling residuals, each with the mean gap that stopping there left on validation instances.
    pub calibration: Vec<[f64; 2]>,
}

impl Surrogate {
    pub fn split_scheme(model: &Model, envelope: &Arc<Envelope>, typical: &[f64]) -> Result<Arc<Scheme>> {
        let structure = Structure::of_form(envelope.split_form(model)?, Some(typical.to_vec()), Vec::new())?;
        Scheme::new(&Arc::new(structure), Method::Admm)
    }

    /// sMEL-ADMM with nothing else learned, and not yet calibrated. `typical` are the parameters of an instance.
    pub fn new(
        model: &Model,
        envelope: Arc<Envelope>,
        projection: Subproblem,
        exact: &Structure,
        typical: &[f64],
    ) -> Result<Self> {
        let objective = model.objective.as_ref().ok_or_else(|| Error::new("an envelope needs an objective"))?;
        let scheme = Self::split_scheme(model, &envelope, typical)?;
        let rest = &projection.structure;
        let links =
            [Links::new(&scheme.structure, 0..envelope.rows(), exact), Links::new(rest, 0..rest.form.prox_rows, exact)];
        Ok(Self {
            envelope,
            first_order: Self::first_order(scheme, Learned::default()),
            projection: Arc::new(projection),
            links: Arc::new(links),
            objective: Arc::new(Formula::new(model, &objective.node)?),
            parameter_len: typical.len(),
            typical: None,
            is_split: true,
            calibration: Vec::new(),
        })
    }

    pub fn first_order(scheme: Arc<Scheme>, learned: Learned) -> Arc<FirstOrder> {
        Arc::new(FirstOrder::new(scheme, &Recipe::new(Method::Admm), learned, Use::ENDLESS))
    }

    pub fn name(&self) -> &'static str {
        if self.is_split { "sMEL-ADMM" } else { "MEL-ADMM" }
    }

    /// The residual at which the mean gap was well within a tolerance, or else as small as it gets.
    pub fn residual_for(&self, tolerance: f64) -> f64 {
        let enough = self.calibration.iter().find(|[_, gap]| *gap <= 0.5 * tolerance);
        enough.or(self.calibration.last()).map_or(tolerance, |[residual, _]| *residual)
    }

    /// What there is, in words.
    pub fn parts(&self) -> Vec<String> {
        let weights =
            self.envelope.parts.iter().map(|part| {
                part.net.weight_count() + part.context.as_ref().map_or(0, |context| context.weight_count())
            });
        let own = format!(
            "envelope on {} of the objective's blocks with {} weights, for {}",
            self.envelope.stages.blocks.len(),
            weights.sum::<usize>(),
            self.name()
        );
        [own].into_iter().chain(self.first_order.learned.parts()).collect()
    }
}
