//! Descent-Net: steps along feasible directions, so that every iterate meets the constraints and the objective never rises.
//!
//! A solve finds a feasible start, and walks from it by one module a step. To reach the tolerance, a convex model then goes
//! on by ADMM, and a non-convex one by Newton steps on a barrier.

mod barrier;
mod converge;
pub mod face;
mod handover;
pub mod iterate;
pub mod module;
mod newton;
pub mod problem;
mod projection;
mod route;
mod saddle;
mod start;
#[cfg(test)]
mod tests;
pub mod walk;

use std::sync::Arc;

use self::barrier::Barrier;
use self::face::FaceSystem;
use self::newton::Newton;
use self::problem::Problem;
use self::saddle::Saddle;
use self::walk::Walk;
use super::point::Quality;
use super::run::is_late;
use super::structure::Structure;
use crate::error::Result;
use crate::model::{Model, Recipe};

/// The steps that are taken, and trained, where nothing says how many.
pub const USUAL_STEPS: usize = 8;

/// What all instances share.
pub struct Plan {
    pub problem: Arc<Problem>,
    face: Arc<FaceSystem>,
    newton: Arc<Saddle>,
    /// A point well inside the linear constraints of a typical instance, where the middle of the bounds is not.
    centre: Option<Vec<f64>>,
    /// For a convex model: the limit that each row of ADMM's form is a multiple of, where that is known.
    twins: Vec<Option<u32>>,
    is_plain: bool,
}

impl Plan {
    pub fn new(model: &Model, recipe: &Recipe, structure: &Structure) -> Result<Self> {
        let problem = Arc::new(Problem::new(model, recipe.nonconvex)?);
        let (face, newton) = (Arc::new(FaceSystem::new(&problem)?), Arc::new(Newton::system(&problem)?));
        let mut plan = Self { problem, face, newton, centre: None, twins: Vec::new(), is_plain: recipe.plain };
        let typical = structure.typical.as_deref();
        if let Some(parameters) = typical.filter(|_| !recipe.nonconvex) {
            plan.twins = handover::twins(&plan.problem, structure, parameters);
        }
        if let Some(parameters) = typical.filter(|parameters| !parameters.is_empty() && !plan.problem.is_curved()) {
            plan.centre = Descent::new(&plan).find_centre(parameters);
        }
        Ok(plan)
    }

    /// Its projection, in words.
    pub fn describe(&self) -> String {
        let (problem, ldl) = (&self.problem, &self.face.saddle.ldl);
        let when = match (problem.is_curved(), self.face.equalities_vary) {
            (true, true) => "at each step",
            (false, true) => "for each instance",
            _ => "once",
        };
        format!(
            "projection by a sparse LDLᵀ of order {} with {} entries, its equalities factored {when}",
            ldl.order(),
            ldl.len()
        )
    }
}

/// The working memory of one instance at a time.
pub struct Descent {
    pub walk: Walk,
    barrier: Barrier,
    /// The columns of a point to start near.
    guess: Vec<f64>,
    /// The columns of the lowest feasible point so far.
    best: Vec<f64>,
    /// No limit of the instance is empty by itself.
    has_room: bool,
    iterations: usize,
    quality: Quality,
    reason: Option<&'static str>,
    /// The answer is in the lane's run, which has taken over.
    is_handed_on: bool,
}

impl Descent {
    pub fn new(plan: &Plan) -> Self {
        let zeros = vec![0.0; plan.problem.width];
        Self {
            walk: Walk::new(plan),
            barrier: Barrier::new(plan),
            guess: zeros.clone(),
            best: zeros,
            has_room: false,
            iterations: 0,
            quality: Quality::UNKNOWN,
            reason: None,
            is_handed_on: false,
        }
    }
}
