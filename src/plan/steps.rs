//! The method whose steps a solver takes on request, and which is trained, differentiated and certified.

use std::sync::Arc;

use super::catalogue::Catalogue;
use super::cost;
use super::data::Rival;
use super::lead::Lead;
use crate::algorithm::clarabel;
use crate::algorithm::descent::Descent;
use crate::algorithm::descent::module::DescentNet;
use crate::algorithm::envelope::Surrogate;
use crate::algorithm::first_order::{FirstOrder, Learned, Scheme};
use crate::compile::{Cones, Stages, Target};
use crate::error::Result;
use crate::model::{Method, Model, Recipe};
use crate::problem::Structure;

#[derive(Clone)]
pub struct Steps {
    pub recipe: Recipe,
    /// For a method without first-order steps, these are ADMM's on its form. For a model that is not convex, that form is
    /// of its affine part.
    pub first_order: Arc<FirstOrder>,
    pub descent: Option<Arc<Descent>>,
    pub descent_net: Option<Arc<DescentNet>>,
    /// It has its own start, metric and schedule, and the exact steps after it have none.
    pub envelope: Option<Arc<Surrogate>>,
    /// What training has put ahead of them, or in their place where the method has no steps.
    pub lead: Option<Arc<Lead>>,
    /// Why this method runs, and what else was looked at.
    pub why: &'static str,
    pub rival: Option<Rival>,
}

impl Steps {
    /// The untrained steps of a named method.
    pub fn named(catalogue: &Catalogue, recipe: Recipe) -> Result<Self> {
        let model = &*catalogue.model;
        if recipe.envelope().is_some() {
            Stages::new(model)?;
        }
        let structure = match recipe.nonconvex {
            true => Structure::new(&model.affine_part()?, Target::Split, Cones::Fixed)?,
            false => catalogue.structure(target_of(&recipe), Cones::Fixed)?,
        };
        if recipe.method == Method::Clarabel {
            clarabel::check_size(&structure.form)?;
        }
        let is_descent = recipe.method == Method::Descent;
        let descent = is_descent.then(|| Descent::new(model, &recipe, &structure)).transpose()?.map(Arc::new);
        Ok(Self { descent, ..Self::on(model, Scheme::new(&structure, recipe.method)?, recipe, "it was named") })
    }

    /// Untrained first-order steps on a given scheme.
    pub fn on(model: &Model, scheme: Arc<Scheme>, recipe: Recipe, why: &'static str) -> Self {
        let first_order = first_order(model, scheme, &recipe, Learned::default());
        Self { recipe, first_order, descent: None, descent_net: None, envelope: None, lead: None, why, rival: None }
    }

    /// The same method on the same form, with no other learned parts than these.
    pub fn with_learned(&self, model: &Model, learned: Learned) -> Self {
        let is_same = learned == self.first_order.learned;
        let renewed = || first_order(model, self.first_order.scheme.clone(), &self.recipe, learned);
        Self {
            first_order: if is_same { self.first_order.clone() } else { renewed() },
            descent_net: None,
            envelope: None,
            lead: None,
            why: "it was trained",
            ..self.clone()
        }
    }

    pub fn structure(&self) -> &Arc<Structure> {
        self.first_order.structure()
    }

    /// What its own stage has learned, in words.
    pub fn own_parts(&self) -> Vec<String> {
        self.first_order
            .learned
            .parts()
            .into_iter()
            .chain(self.descent_net.iter().flat_map(|net| net.parts()))
            .collect()
    }

    /// With the envelope's and the lead's.
    pub fn learned_parts(&self) -> Vec<String> {
        let ahead = self.lead.iter().flat_map(|lead| lead.parts());
        ahead.chain(self.own_parts()).chain(self.envelope.iter().flat_map(|surrogate| surrogate.parts())).collect()
    }
}

fn target_of(recipe: &Recipe) -> Target {
    match recipe.method {
        Method::Admm if recipe.plain => Target::Written,
        Method::Admm | Method::ActiveSet | Method::Newton | Method::Descent => Target::Split,
        Method::DouglasRachford => Target::Textbook,
        Method::ProxGradient => Target::Smooth,
        Method::Clarabel => Target::Cone,
    }
}

fn first_order(model: &Model, scheme: Arc<Scheme>, recipe: &Recipe, learned: Learned) -> Arc<FirstOrder> {
    let stepped = if recipe.method == Method::Descent { &Recipe::new(Method::Admm) } else { recipe };
    Arc::new(FirstOrder::new(scheme, stepped, learned, cost::use_of(model, recipe)))
}
