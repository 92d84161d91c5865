//! The compiler's passes, in the order in which they run.

use super::assemble::Frame;
use super::balance::Cones;
use super::builder::Builder;
use super::envelope::Cut;
use super::form::{Form, Target};
use super::order::order_rows;
use super::presolve::Presolve;
use super::rows::Lowering;
use super::statements::assign_columns;
use crate::error::{Error, Result};
use crate::model::Model;

pub fn compile(model: &Model, target: Target, cones: Cones) -> Result<Form> {
    let mut builder = Builder::new(model, target);
    builder.cones = cones;
    let (mut builder, mut frame, _) = lower(model, builder, None)?;
    if matches!(target, Target::Split | Target::Presolved) {
        builder.drop_implied_cones();
    }
    if target == Target::Presolved {
        frame.slacks = Presolve::new(&mut builder, model, &frame.outputs).run();
    }
    let gains_by_presolve = target == Target::Split && Presolve::new(&mut builder, model, &frame.outputs).finds_any();
    Ok(Form { gains_by_presolve, ..finish(builder, frame)? })
}

/// From the model's statements to affine rows under bounds, functions and cones.
pub(super) fn lower(model: &Model, mut builder: Builder, cut: Option<Cut>) -> Result<(Builder, Frame, Option<Cut>)> {
    if model.variables.is_empty() {
        return Err(Error::new("the model has no variable").with_hint("declare what is solved for, as in `var x[3]`"));
    }
    let outputs = assign_columns(model, &mut builder);
    let mut sources = Vec::new();
    let mut lowering = Lowering::new(model, builder, &outputs, cut)?;
    let sense = lowering.objective(model)?;
    lowering.attributes(model, &outputs, &mut sources);
    let labels = lowering.constraints(model, &mut sources)?;
    lowering.functions()?;
    lowering.builder.span = model.objective.as_ref().and_then(|objective| objective.node.span().cloned());
    Ok((lowering.builder, Frame { outputs, slacks: Vec::new(), sense, sources, labels }, lowering.cut))
}

/// From those rows to the form.
pub(super) fn finish(mut builder: Builder, frame: Frame) -> Result<Form> {
    builder.expand_squares()?;
    let fused = builder.fuse();
    let ordered = order_rows(fused, std::mem::take(&mut builder.blocks));
    builder.assemble(frame, ordered)
}
