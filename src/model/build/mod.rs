//! Checked constructors of nodes, shared by the text and the Rust modeller.

mod arithmetic;
mod arrange;
mod index;
mod quadratic;

pub use arithmetic::{
    add, broadcast, broadcasts_to, divide, kron, matmul, multiply, negate, power, remainder, subtract,
};
pub use arrange::{cumsum, diag, diff, hstack, list, mark, reshape, sparse, sum, transpose, vstack};
pub use index::{Subscript, index, whole_number};
pub use quadratic::{is_symmetric, quad_form};

use super::atoms::{Atom, Call, Grouping};
use super::node::{Node, Op, Ref};
use crate::error::{Error, Result};
use crate::linalg::Shape;

/// Applies an atom entry by entry.
pub fn entrywise(name: &'static str, atom: impl Atom + 'static, args: Vec<Ref>, setting: Option<f64>) -> Result<Ref> {
    let shape = broadcast(&args)?;
    Node::apply(Op::Call(Call { name, atom: Box::new(atom), grouping: Grouping::Entrywise, setting }), args, shape)
}

/// Applies an atom to each line of the first argument along `axis`, or to all of it.
pub fn reduce(
    name: &'static str,
    atom: impl Atom + 'static,
    args: Vec<Ref>,
    axis: Option<usize>,
    setting: Option<f64>,
) -> Result<Ref> {
    let (shape, axis) = reduced_shape(args[0].shape, axis)?;
    Node::apply(Op::Call(Call { name, atom: Box::new(atom), grouping: Grouping::Lines(axis), setting }), args, shape)
}

/// The shape that is left, and the axis where it makes a difference.
fn reduced_shape(shape: Shape, axis: Option<usize>) -> Result<(Shape, Option<usize>)> {
    match (shape, axis) {
        (_, None) | (Shape::Vector(_), Some(0)) => Ok((Shape::Scalar, None)),
        (Shape::Matrix(_, cols), Some(0)) => Ok((Shape::Vector(cols), axis)),
        (Shape::Matrix(rows, _), Some(1)) => Ok((Shape::Vector(rows), axis)),
        (_, Some(axis)) => Err(no_such_axis(shape, axis)),
    }
}

pub fn no_such_axis(shape: Shape, axis: usize) -> Error {
    Error::new(format!("the shape {shape} has no axis {axis}"))
        .with_hint("a matrix has axes 0 (down the columns) and 1 (along the rows); a vector has only 0")
}
