//! Constraints.

use super::build::broadcast;
use super::convexity::{Need, refuse_draws, require};
use super::node::Ref;
use crate::error::{Error, Result, Span};
use crate::linalg::Shape;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    /// `a == b`
    Equal,
    /// `a <= b`, or the chain `a <= b <= c`.
    Rising,
    /// `a >> b`
    Semidefinite,
}

/// One relation, with `>=` and `<<` turned around.
#[derive(Clone, Debug)]
pub struct Comparison {
    pub order: Order,
    pub sides: Vec<Ref>,
    pub shape: Shape,
}

impl Comparison {
    pub fn new(order: Order, sides: Vec<Ref>) -> Result<Self> {
        let shape = broadcast(&sides)?;
        sides.iter().try_for_each(refuse_draws)?;
        let is_square = matches!(shape, Shape::Matrix(rows, cols) if rows == cols);
        if order == Order::Semidefinite
            && !(is_square && sides.iter().all(|side| side.shape == shape || side.as_number() == Some(0.0)))
        {
            return Err(Error::new(format!(
                "a semidefinite order cannot compare the shapes {} and {}",
                sides[0].shape, sides[1].shape
            ))
            .with_hint("each side must be a square matrix or 0; for a multiple of the identity write `t * eye(n)`"));
        }
        Ok(Self { order, sides, shape })
    }

    pub fn require_convex(&self) -> Result<()> {
        let (needs, role) = match self.order {
            Order::Equal => ([Need::Affine; 2], ["each side of `==`"; 2]),
            Order::Semidefinite => ([Need::Affine; 2], ["each side of a semidefinite order"; 2]),
            Order::Rising => (
                [Need::Convex, Need::Concave],
                ["the smaller side of an inequality", "the larger side of an inequality"],
            ),
        };
        self.sides.windows(2).try_for_each(|pair| (0..2).try_for_each(|k| require(&pair[k], needs[k], role[k])))
    }
}

/// One line under `subject to`, with its loops written out.
#[derive(Clone, Debug)]
pub struct Constraint {
    pub label: Option<String>,
    pub comparisons: Vec<Comparison>,
    pub looped: bool,
    pub span: Option<Span>,
}

impl Constraint {
    /// The shape of its dual: a leading axis for the loops, or one flat axis where their passes differ in shape.
    pub fn dual_dims(&self) -> Vec<usize> {
        let first = self.comparisons.first().map_or(Shape::Scalar, |comparison| comparison.shape);
        if !self.looped {
            first.dims()
        } else if self.comparisons.iter().all(|comparison| comparison.shape == first) {
            [vec![self.comparisons.len()], first.dims()].concat()
        } else {
            vec![self.comparisons.iter().map(|comparison| comparison.shape.len()).sum()]
        }
    }
}
