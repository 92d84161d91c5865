//! Lowers a model's attributes, constraints and objective, and then the functions inside them.

use super::builder::Builder;
use super::definitions::Rule;
use super::form::{Label, Owner, Source};
use super::origin::{Origin, Statement};
use super::rows::{Entries, Lowering, Pending};
use crate::error::Result;
use crate::model::affine::{Affine, Coef, Graph, pack_triangle, symmetric_part};
use crate::model::linear::broadcast_source;
use crate::model::relation::{Comparison, Order};
use crate::model::{Attribute, Facts, Model, Node, Op, Ref};
use crate::prox::{Block, triangle_entries};

/// The column of each entry of the variables. A symmetric matrix has one for each pair.
pub fn assign_columns(model: &Model, builder: &mut Builder) -> Vec<u32> {
    let mut outputs = Vec::new();
    for variable in &model.variables {
        if variable.attribute.is_some_and(Attribute::is_symmetric) {
            let n = variable.node.shape.as_matrix().0;
            outputs.resize(variable.range.end, 0);
            for (i, j) in triangle_entries(n) {
                let own = &mut outputs[variable.range.clone()];
                let column = builder.add_columns(1);
                own[i * n + j] = column;
                own[j * n + i] = column;
            }
        } else {
            let first = builder.add_columns(variable.range.len());
            outputs.extend(first..first + variable.range.len() as u32);
        }
    }
    outputs
}

impl Lowering {
    pub fn objective(&mut self, model: &Model) -> Result<f64> {
        let Some(objective) = &model.objective else { return Ok(1.0) };
        let sense = if objective.maximize { -1.0 } else { 1.0 };
        let mut row = self.side(&objective.node)?.row(0);
        self.builder.merge(&mut row);
        self.builder.linear_term(&row, Coef::constant(sense));
        self.builder.spend(0).map(|()| sense)
    }

    fn side(&mut self, node: &Ref) -> Result<Entries> {
        self.builder.span = node.span().cloned();
        match node.value() {
            Some(value) if value.stored().len() != node.len() => {
                self.take(&Node::array(node.shape, value.to_dense()?.into_owned())?)
            }
            _ => self.take(node),
        }
    }

    pub fn attributes(&mut self, model: &Model, outputs: &[u32], sources: &mut Vec<Source>) {
        for (variable, index) in model.variables.iter().zip(0..) {
            let Some(attribute) = variable.attribute else { continue };
            self.builder.origin = Origin::first_of(Statement::Attribute(index));
            let owner = Owner { source: Some(sources.len() as u32), dual: None };
            sources.push(Source::Named(format!("{} {}", variable.name, attribute.name())));
            let columns = &outputs[variable.range.clone()];
            let n = variable.node.shape.as_matrix().0;
            match attribute {
                Attribute::Nonneg => {
                    columns.iter().for_each(|&column| self.builder.limit(-&Affine::column(column), false, 1.0, owner))
                }
                Attribute::Nonpos => {
                    columns.iter().for_each(|&column| self.builder.limit(Affine::column(column), false, 1.0, owner))
                }
                Attribute::Psd => self.builder.block(
                    Block::Semidefinite,
                    pack_triangle(n, |i, j| Affine::column(columns[i * n + j])),
                    Coef::ZERO,
                    owner,
                ),
                Attribute::Symmetric => {}
            }
        }
    }

    pub fn constraints(&mut self, model: &Model, sources: &mut Vec<Source>) -> Result<Vec<Label>> {
        let mut labels: Vec<Label> = Vec::new();
        for (index, constraint) in model.constraints.iter().enumerate() {
            self.builder.origin = Origin::first_of(Statement::Constraint(index as u32));
            let first = labels.last().map_or(0, |label| label.range.end);
            let mut next = first;
            let source = Some(sources.len() as u32);
            sources.push(match (&constraint.label, &constraint.span) {
                (Some(label), _) => Source::Named(label.clone()),
                (None, Some(span)) => Source::Line(span.clone()),
                (None, None) => Source::Named(format!("constraint {}", index + 1)),
            });
            for comparison in &constraint.comparisons {
                let dual = constraint.label.as_ref().map(|_| next as u32);
                self.comparison(comparison, Owner { source, dual }, constraint.span.as_ref())
                    .map_err(|error| error.at(constraint.span.as_ref()))?;
                next += comparison.shape.len();
            }
            labels.extend(constraint.label.clone().map(|name| Label {
                name,
                dims: constraint.dual_dims(),
                range: first..next,
            }));
        }
        Ok(labels)
    }

    fn comparison(&mut self, comparison: &Comparison, owner: Owner, span: Option<&crate::error::Span>) -> Result<()> {
        let shape = comparison.shape;
        let mut sides = Vec::new();
        for side in &comparison.sides {
            let mut entries = self.side(side)?;
            self.share(&mut entries, |_| shape.len() / side.len().max(1))?;
            sides.push(entries);
        }
        self.builder.span = span.cloned();
        let difference = |k: usize, at: usize| {
            let mut row = sides[k].row(broadcast_source(comparison.sides[k].shape, shape, at));
            sides[k + 1].add_to(&mut row, broadcast_source(comparison.sides[k + 1].shape, shape, at), -1.0);
            row
        };
        if comparison.order == Order::Semidefinite {
            let n = shape.as_matrix().0;
            let matrix = (0..shape.len()).map(|at| difference(0, at)).collect::<Vec<_>>();
            self.builder.block(
                Block::Semidefinite,
                pack_triangle(n, |i, j| symmetric_part(&matrix, n, i, j)),
                Coef::ZERO,
                owner,
            );
            return self.builder.spend(0);
        }
        for k in 0..sides.len() - 1 {
            let dual_sign = if k + 2 < sides.len() { -1.0 } else { 1.0 };
            for at in 0..shape.len() {
                let owner = Owner { dual: owner.dual.map(|first| first + at as u32), ..owner };
                self.builder.limit(difference(k, at), comparison.order == Order::Equal, dual_sign, owner);
            }
        }
        self.builder.spend(0)
    }

    /// Turns each function's value into a term of the objective where only the objective uses it,
    /// and otherwise bounds it by the function's graph. Outer functions go first, since they decide that.
    pub fn functions(&mut self) -> Result<()> {
        let mut calls = 0..;
        while let Some((mut pending, index)) = self.pending.pop().zip(calls.next()) {
            self.builder.origin = Origin::first_of(Statement::Function(index));
            self.builder.span = pending.node.span().cloned();
            self.builder.naming_for = Some(pending.first);
            let node = pending.node.clone();
            let Op::Call(call) = &node.op else {
                self.builder.quadratic_form(&pending)?;
                continue;
            };
            for (entries, arg) in pending.args.iter_mut().zip(&node.args) {
                self.share(entries, |_| (node.len() / arg.len().max(1)).max(1))?;
            }
            for at in 0..node.len() {
                let group = pending.group(call, at, &mut self.builder);
                let column = pending.first + at as u32;
                let weight = self.builder.weight_if_only_cost(column, call.atom.curvature() == Facts::CONCAVE);
                if weight.is_some_and(|weight| call.atom.term(&mut self.builder, &group, weight)) {
                    self.builder.columns[column as usize].is_dropped = true;
                } else {
                    call.atom.graph(&mut self.builder, &group, &Affine::column(column));
                    self.builder.define(column, Rule::Call(node.clone()), group);
                }
                self.builder.spend(0)?;
            }
        }
        self.builder.naming_for = None;
        Ok(())
    }
}

impl Builder {
    /// The weight on the convex function behind a column, if nothing but the objective uses it.
    pub fn weight_if_only_cost(&self, column: u32, is_concave: bool) -> Option<Coef> {
        let column = self.columns[column as usize];
        (!column.is_used).then(|| column.cost.scaled(if is_concave { -1.0 } else { 1.0 }))
    }
}

impl Pending {
    pub fn is_concave_form(&self) -> bool {
        self.node.op == Op::QuadForm { concave: true }
    }
}
