//! Models written in Rust.

mod expr;
pub mod functions;

pub use expr::{Expr, Index, Lines, Relation};

use super::declaration::Attribute;
use super::filler::draw_constant;
use super::node::Op;
use super::problem::Model;
use super::program::foreign_symbol;
use super::recipe::Recipe;
use super::relation::Constraint;
use crate::error::{Error, Result};
use crate::linalg::Shape;

impl Model {
    /// A model with nothing in it yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names a constant. Draws in `value` are made once, as for `const NAME ~ DRAW`.
    pub fn constant(&mut self, name: &str, value: impl Into<Expr>) -> Result<Expr> {
        let value = draw_constant(name, &value.into().0?)?;
        self.add_constant(name, value.clone())?;
        Ok(Expr(Ok(value)))
    }

    fn declare_expr(
        &mut self,
        is_variable: bool,
        name: &str,
        shape: &[usize],
        attribute: Option<Attribute>,
    ) -> Result<Expr> {
        Ok(Expr(Ok(self.declare(is_variable, name, Shape::from_dims(shape)?, attribute)?)))
    }

    /// Declares a parameter of the shape `[]`, `[n]` or `[rows, columns]`.
    pub fn param<const N: usize>(&mut self, name: &str, shape: [usize; N]) -> Result<Expr> {
        self.declare_expr(false, name, &shape, None)
    }

    /// Declares a parameter whose every value must have the attribute.
    pub fn param_with<const N: usize>(&mut self, name: &str, shape: [usize; N], attribute: Attribute) -> Result<Expr> {
        self.declare_expr(false, name, &shape, Some(attribute))
    }

    /// Declares a variable of the shape `[]`, `[n]` or `[rows, columns]`.
    pub fn var<const N: usize>(&mut self, name: &str, shape: [usize; N]) -> Result<Expr> {
        self.declare_expr(true, name, &shape, None)
    }

    /// Declares a variable that is constrained to have the attribute.
    pub fn var_with<const N: usize>(&mut self, name: &str, shape: [usize; N], attribute: Attribute) -> Result<Expr> {
        self.declare_expr(true, name, &shape, Some(attribute))
    }

    fn index_of(&self, parameter: &Expr) -> Result<usize> {
        let node = parameter.0.clone()?;
        let Op::Parameter(symbol) = &node.op else {
            return Err(Error::new("only a parameter has a default or a draw").with_hint("pass what `param` returned"));
        };
        let is_own = self.parameters.get(symbol.index).is_some_and(|own| std::sync::Arc::ptr_eq(&own.node, &node));
        if is_own { Ok(symbol.index) } else { Err(foreign_symbol(&symbol.name)) }
    }

    /// Gives a parameter the value that it has until it is set, as `=` does in the text.
    pub fn set_default(&mut self, parameter: &Expr, value: impl Into<Expr>) -> Result<()> {
        self.set_source(self.index_of(parameter)?, value.into().0?, false)
    }

    /// Says where a parameter's samples come from, as `~` does in the text.
    pub fn set_draw(&mut self, parameter: &Expr, draw: impl Into<Expr>) -> Result<()> {
        self.set_source(self.index_of(parameter)?, draw.into().0?, true)
    }

    /// Sets a convex scalar as the objective.
    pub fn minimize(&mut self, objective: impl Into<Expr>) -> Result<()> {
        self.set_objective(objective.into().0?, false)
    }

    /// Sets a concave scalar as the objective.
    pub fn maximize(&mut self, objective: impl Into<Expr>) -> Result<()> {
        self.set_objective(objective.into().0?, true)
    }

    fn constrain(&mut self, label: Option<&str>, relation: Relation) -> Result<()> {
        let Relation { comparisons, looped } = relation;
        self.add_constraint(Constraint {
            label: label.map(str::to_owned),
            comparisons: comparisons?,
            looped,
            span: None,
        })
    }

    /// Adds a constraint.
    pub fn subject_to(&mut self, relation: Relation) -> Result<()> {
        self.constrain(None, relation)
    }

    /// Adds a constraint whose dual is reported under `label`.
    pub fn subject_to_labelled(&mut self, label: &str, relation: Relation) -> Result<()> {
        self.constrain(Some(label), relation)
    }

    /// Sets the `solver` block. One with [`Recipe::nonconvex`] must be set before the objective and constraints that need it.
    pub fn set_recipe(&mut self, recipe: Recipe) -> Result<()> {
        recipe.check()?;
        if !recipe.nonconvex {
            self.require_convex()?;
        }
        self.recipe = Some(recipe);
        self.block_span = None;
        self.origin = None;
        Ok(())
    }

    /// The names and shapes of the parameters, in the order of their declaration.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, Vec<usize>)> {
        self.parameters.iter().map(|parameter| (parameter.name.as_str(), parameter.node.shape.dims()))
    }

    /// The names and shapes of the variables, in the order of their declaration.
    pub fn variables(&self) -> impl Iterator<Item = (&str, Vec<usize>)> {
        self.variables.iter().map(|variable| (variable.name.as_str(), variable.node.shape.dims()))
    }

    /// The constant, parameter or variable of this name, to build on a model that was read from text.
    pub fn get(&self, name: &str) -> Result<Expr> {
        let declared = self.parameters.iter().chain(&self.variables).map(|own| (own.name.as_str(), &own.node));
        let all = declared.chain(self.constants.iter().map(|(own, node)| (own.as_str(), node)));
        let found = all.clone().find(|(own, _)| *own == name).map(|(_, node)| Expr(Ok(node.clone())));
        found.ok_or_else(|| super::problem::unknown("name", name, all.map(|(own, _)| own)))
    }
}
