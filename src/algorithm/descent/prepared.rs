//! What the descents of all instances share.

use std::collections::HashMap;
use std::sync::Arc;

use super::barrier_system::BarrierSystem;
use super::face::FaceSystem;
use super::problem::{Condition, SmoothProblem};
use super::saddle::Saddle;
use crate::compile::Form;
use crate::error::Result;
use crate::model::{Model, Recipe};

/// The steps that are taken, and trained, where nothing says how many.
pub const USUAL_STEPS: usize = 8;

/// For a condition's lower and upper end: a row of the form, and the factor that turns its multiplier into that row's.
type RowsInForm = [Option<(usize, f64)>; 2];

pub struct Descent {
    pub problem: Arc<SmoothProblem>,
    pub(super) face: Arc<FaceSystem>,
    pub(super) newton: Arc<Saddle>,
    /// A point well inside the linear constraints of a typical instance, where the middle of the bounds is not.
    pub(super) centre: Option<Vec<f64>>,
    /// Of the problem's rows and then its bounds, for a convex model whose form has no rows or columns of its own.
    pub(super) rows_in_form: Option<Vec<RowsInForm>>,
    pub(super) is_plain: bool,
}

impl Descent {
    pub(super) fn without_centre(model: &Model, recipe: &Recipe, form: &Form) -> Result<Self> {
        let problem = Arc::new(SmoothProblem::new(model, recipe.nonconvex)?);
        let is_alike = !recipe.nonconvex && !form.has_added_columns() && form.blocks.is_empty();
        Ok(Self {
            face: Arc::new(FaceSystem::new(&problem)?),
            newton: Arc::new(BarrierSystem::system(&problem)?),
            centre: None,
            rows_in_form: is_alike.then(|| rows_in_form(&problem, form)),
            is_plain: recipe.plain,
            problem,
        })
    }

    /// Its projection, in words.
    pub fn describe(&self) -> String {
        let ldl = &self.face.saddle.kkt.ldl;
        let when = match (self.problem.is_curved(), self.face.equalities_vary) {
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

/// The compiler scales, fuses and reorders rows, but each of its bounds records what it came from.
fn rows_in_form(problem: &SmoothProblem, form: &Form) -> Vec<RowsInForm> {
    let bounds: HashMap<_, _> = form.bounds.iter().map(|bound| (bound.origin, bound)).collect();
    let of_condition = |condition: &Condition| {
        condition.origins.map(|end| {
            let (origin, sign) = end?;
            bounds.get(&origin).map(|bound| (bound.row as usize, sign * bound.factor))
        })
    };
    problem.rows.iter().chain(&problem.bounds).map(of_condition).collect()
}
