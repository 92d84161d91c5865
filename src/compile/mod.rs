//! From a model to its split form or its cone form.

mod assemble;
mod balance;
mod builder;
mod definitions;
mod duals;
mod envelope;
mod form;
mod numbers;
mod products;
mod pull_back;
mod quadratic;
mod rows;
mod statements;

pub use balance::{Cones, Mix};
pub use definitions::Magnitudes;
pub use envelope::{Envelope, Part, Stages};
pub use form::{BlockTerm, Form, Label, Side, Source, Target};
pub use numbers::Numbers;
pub use pull_back::NumberBars;

use self::assemble::Frame;
use self::builder::Builder;
use self::envelope::Cut;
use self::rows::Lowering;
use crate::error::{Error, Result};
use crate::model::Model;

pub fn compile(model: &Model, target: Target, cones: Cones) -> Result<Form> {
    let mut builder = Builder::new(model, target);
    builder.cones = cones;
    let (mut builder, frame, _) = lower(model, builder, None)?;
    builder.expand_squares()?;
    if target == Target::Split {
        builder.drop_implied_cones();
    }
    builder.assemble(frame)
}

fn lower(model: &Model, mut builder: Builder, cut: Option<Cut>) -> Result<(Builder, Frame, Option<Cut>)> {
    if model.variables.is_empty() {
        return Err(Error::new("the model has no variable").with_hint("declare what is solved for, as in `var x[3]`"));
    }
    let (outputs, mut sources) = (statements::assign_columns(model, &mut builder), Vec::new());
    let mut lowering = Lowering::new(model, builder, &outputs, cut)?;
    let sense = lowering.objective(model)?;
    lowering.attributes(model, &outputs, &mut sources);
    let labels = lowering.constraints(model, &mut sources)?;
    lowering.functions()?;
    lowering.builder.span = model.objective.as_ref().and_then(|objective| objective.node.span().cloned());
    Ok((lowering.builder, Frame { outputs, sense, sources, labels }, lowering.cut))
}
