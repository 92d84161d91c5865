//! Parameters and variables as they are declared, and the values that a parameter accepts.

use std::ops::Range;

use super::build::{self, is_symmetric};
use super::facts::Facts;
use super::node::{Node, Ref};
use crate::error::{Error, Result};
use crate::linalg::{Shape, dense};

/// What is known of a variable or parameter. On a variable it is a constraint; on a parameter it is
/// checked whenever a value is set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attribute {
    /// No entry is negative.
    Nonneg,
    /// No entry is positive.
    Nonpos,
    /// A matrix that equals its transpose.
    Symmetric,
    /// A symmetric matrix that is positive semidefinite.
    Psd,
}

impl Attribute {
    pub(crate) const ALL: [Self; 4] = [Self::Nonneg, Self::Nonpos, Self::Symmetric, Self::Psd];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Nonneg => "nonneg",
            Self::Nonpos => "nonpos",
            Self::Symmetric => "symmetric",
            Self::Psd => "psd",
        }
    }

    pub(crate) fn sign(self) -> Facts {
        match self {
            Self::Nonneg => Facts::NONNEG,
            Self::Nonpos => Facts::NONPOS,
            _ => Facts::ANY_SIGN,
        }
    }

    pub(crate) fn is_symmetric(self) -> bool {
        matches!(self, Self::Symmetric | Self::Psd)
    }
}

/// A parameter or a variable.
#[derive(Clone, Debug)]
pub struct Declaration {
    pub name: String,
    pub node: Ref,
    pub attribute: Option<Attribute>,
    /// Where its entries lie among those of all parameters, or of all variables.
    pub range: Range<usize>,
    pub default: Option<Ref>,
    pub draw: Option<Ref>,
}

impl Declaration {
    /// Checks a parameter's value.
    pub fn check(&self, values: &[f64]) -> Result<()> {
        let name = &self.name;
        let shape = self.node.shape;
        if values.len() != shape.len() {
            return Err(Error::new(format!(
                "`{name}` has the shape {shape}, but the value has {} entries",
                values.len()
            ))
            .with_hint(format!("give {} entries, row by row", shape.len())));
        }
        if let Some(at) = values.iter().position(|value| value.is_nan()) {
            return Err(Error::new(format!("`{}` is not a number (NaN)", shape.entry_name(name, at)))
                .with_hint("give every entry a value"));
        }
        let Some(attribute) = self.attribute else { return Ok(()) };
        let n = shape.as_matrix().0;
        let wrong_sign =
            values.iter().position(|&value| (Facts::of_number(value) | attribute.sign()) != attribute.sign());
        let problem = match wrong_sign {
            Some(at) => format!("`{}` is {}", shape.entry_name(name, at), values[at]),
            None if attribute.is_symmetric() && !is_symmetric(values, n) => "the value is not symmetric".into(),
            None if attribute == Attribute::Psd && !dense::is_semidefinite(values, n) => {
                "the value is not positive semidefinite".into()
            }
            None => return Ok(()),
        };
        Err(Error::new(format!("`{name}` is declared `{}`, but {problem}", attribute.name()))
            .with_hint("correct the value, or drop the attribute")
            .at(self.node.span()))
    }
}

/// Gives `value` the shape that `name` was declared with: by broadcasting, or as a row or column laid out the other way.
pub fn fit(value: Ref, shape: Shape, name: &str) -> Result<Ref> {
    let is_line = |shape: Shape| shape.as_matrix().0 == 1 || shape.as_matrix().1 == 1;
    if value.shape == shape || (value.len() == shape.len() && is_line(value.shape) && is_line(shape)) {
        return build::reshape(value, shape);
    }
    if build::broadcasts_to(value.shape, shape) {
        return build::add(vec![(false, Node::array(shape, vec![0.0; shape.len()])?), (false, value)]);
    }
    Err(misfit(value.shape, shape, name))
}

/// As [`fit`], for a value from outside the model: only a scalar is repeated, since a short file is more likely a mistake.
pub fn fit_given(value: Ref, shape: Shape, name: &str) -> Result<Ref> {
    if value.shape == Shape::Scalar || value.len() == shape.len() {
        fit(value, shape, name)
    } else {
        Err(misfit(value.shape, shape, name))
    }
}

fn misfit(found: Shape, declared: Shape, name: &str) -> Error {
    Error::new(format!("`{name}` has the shape {declared}, but the value has the shape {found}"))
        .with_hint("give a value of the declared shape, or one number for all entries")
}
