//! The plan of a form that is solved as one step of something else.

use std::sync::Arc;

use super::contest::Contest;
use super::cost;
use crate::algorithm::Algorithm;
use crate::algorithm::envelope::{Subproblem, Surrogate};
use crate::algorithm::first_order::FirstOrder;
use crate::compile::{Envelope, Form};
use crate::error::Result;
use crate::model::{Method, Model};
use crate::problem::Structure;

/// The first competitor that takes the form, or the first of a `named` method, with ADMM behind it. `typical` holds the
/// values of the parameters and of the form's further inputs.
pub fn plan_subproblem(form: Form, typical: Vec<f64>, named: Option<Method>) -> Result<Subproblem> {
    let structure = Arc::new(Structure::of_form(form, Some(typical), Vec::new())?);
    let budget = if named.is_some() { cost::named_budget(&structure) } else { cost::shortcut_budget(&structure) };
    let first = Contest::hold(&structure, named).winner.map(|winner| (winner.algorithm, budget));
    let admm = FirstOrder::untrained(&structure, Method::Admm)?;
    let admm_budget = cost::SUBPROBLEM_STEPS * admm.scheme.step_work;
    let stages = first.into_iter().chain([(admm as Arc<dyn Algorithm>, admm_budget)]).collect();
    Ok(Subproblem { structure, stages })
}

/// sMEL-ADMM with nothing else learned, and not yet calibrated, for a solver whose exact steps run on `exact`.
pub fn plan_envelope(model: &Model, envelope: Arc<Envelope>, exact: &Structure) -> Result<Surrogate> {
    let typical = exact.typical.clone().unwrap_or_else(|| vec![1.0; model.parameter_len()]);
    let inputs = [typical.clone(), envelope.centre.clone()].concat();
    let projection = plan_subproblem(envelope.projection_form(model)?, inputs, None)?;
    Ok(Surrogate::new(model, envelope, projection, exact, &typical)?.starting_at_end_of(&typical))
}
