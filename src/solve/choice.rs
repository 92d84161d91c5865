//! The library's choice of a method, by counted work.

use std::sync::Arc;

use super::structure::Structure;
use crate::error::Result;
use crate::model::{Method, Model, Recipe};

/// The steps that a solve is expected to take.
const SPLITTING_STEPS: f64 = 60.0;
const GRADIENT_STEPS: f64 = 600.0;

pub struct Choice {
    pub method: Method,
    pub structure: Arc<Structure>,
    pub why: &'static str,
}

pub fn choose(model: &Model) -> Result<Choice> {
    let split = Structure::new(model, &Recipe::new(Method::Admm))?;
    let factors_each_time = split.scaling.is_none() || model.parameters.is_empty();
    let splitting_work = SPLITTING_STEPS * split.work.sparse_step.min(split.work.dense_step)
        + if factors_each_time { split.kkt.ldl.factor_work } else { 0.0 };
    // A gradient step costs about as much as a check, so this tells whether to look further.
    let is_simple = split.form.box_rows().all(|row| split.form.matrix.row(row).len() <= 1);
    if is_simple
        && split
            .direct()
            .is_none_or(|direct| direct.work.is_some_and(|work| work > 0.1 * GRADIENT_STEPS * split.work.check))
        && splitting_work > 0.5 * GRADIENT_STEPS * split.work.check
        && let Ok(smooth) = Structure::new(model, &Recipe::new(Method::ProxGradient))
        && let Some(plan) = smooth.kind.plan()
        && GRADIENT_STEPS * smooth.work.sparse_step
            + if smooth.curvature.is_none() { plan.curvature_work(&smooth.form) } else { 0.0 }
            < splitting_work
    {
        let why = "the objective is smooth but for simple terms, and gradient steps cost less than factoring";
        return Ok(Choice { method: Method::ProxGradient, structure: smooth, why });
    }
    let why = if factors_each_time {
        "it takes any model, and its linear system is cheap enough to factor for each solve"
    } else {
        "it takes any model, and its linear system is factored only once"
    };
    Ok(Choice { method: Method::Admm, structure: split, why })
}
