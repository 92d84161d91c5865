//! The operators.

use super::quadratic::written_quadratic_form;
use super::{entrywise, reshape};
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::{Shape, Value};
use crate::model::atoms::{Exp, Numeric, Power, SumSquares};
use crate::model::bilinear::Bilinear;
use crate::model::linear::Linear;
use crate::model::node::{Node, Op, Ref};

pub fn broadcasts_to(small: Shape, large: Shape) -> bool {
    let (rows, cols) = small.as_matrix();
    let (to_rows, to_cols) = large.as_matrix();
    let axes = |shape| match shape {
        Shape::Scalar => 0,
        Shape::Vector(_) => 1,
        Shape::Matrix(..) => 2,
    };
    (rows == to_rows || rows == 1) && (cols == to_cols || cols == 1) && axes(small) <= axes(large)
}

/// The shape of the operand that all the others broadcast to.
pub fn broadcast<'a>(args: impl IntoIterator<Item = &'a Ref>) -> Result<Shape> {
    args.into_iter().try_fold(Shape::Scalar, |shape, arg| match arg.shape {
        next if broadcasts_to(next, shape) => Ok(shape),
        next if broadcasts_to(shape, next) => Ok(next),
        next => Err(Error::new(format!("the shapes {shape} and {next} do not match")).with_hint(
            if shape.len() == next.len() {
                "`vec(…)` turns a row or column into a vector, and `'` transposes a matrix"
            } else {
                "one side must have the other's shape, or be a scalar, one row or one column of it"
            },
        )),
    })
}

fn as_sparse(node: &Node) -> Option<&sprs::CsMat<f64>> {
    match node.value() {
        Some(Value::Sparse(matrix)) => Some(matrix),
        _ => None,
    }
}

/// A sum; `true` marks a term that is subtracted.
pub fn add(terms: Vec<(bool, Ref)>) -> Result<Ref> {
    let shape = broadcast(terms.iter().map(|(_, term)| term))?;
    let sparse_term = |(subtracted, term): &(bool, Ref)| {
        as_sparse(term).filter(|_| term.shape == shape).map(|m| m.map(|&v| if *subtracted { -v } else { v }))
    };
    let sparse_terms: Option<Vec<_>> = terms.iter().map(sparse_term).collect();
    if let Some(total) = sparse_terms.and_then(|terms| terms.into_iter().reduce(|a, b| &a + &b)) {
        return Node::constant(Value::Sparse(total));
    }
    match terms.as_slice() {
        [] => Node::number(0.0),
        [(false, only)] => Ok(only.clone()),
        _ => {
            let (subtracted, args) = terms.into_iter().unzip();
            Node::apply(Op::Linear(Linear::Add(subtracted)), args, shape)
        }
    }
}

pub fn subtract(a: Ref, b: Ref) -> Result<Ref> {
    add(vec![(false, a), (true, b)])
}

pub fn negate(a: Ref) -> Result<Ref> {
    add(vec![(true, a)])
}

pub fn multiply(a: Ref, b: Ref) -> Result<Ref> {
    for (matrix, other) in [(&a, &b), (&b, &a)] {
        if let (Shape::Matrix(..), Shape::Vector(_), true) = (matrix.shape, other.shape, other.has_variables) {
            return Err(Error::new(
                "`*` multiplies entry by entry, which is rarely meant for a matrix and a vector of variables",
            )
            .with_hint("write `A @ x` for the matrix product, or `A @ diag(x)` to scale the columns"));
        }
        if let (Some(matrix), Some(factor)) = (as_sparse(matrix), other.as_number().filter(|f| f.is_finite())) {
            return Node::constant(Value::Sparse(matrix.map(|v| v * factor)));
        }
    }
    if let Some(form) = written_quadratic_form(&a, &b, Bilinear::Entrywise)? {
        return Ok(form);
    }
    let shape = broadcast([&a, &b])?;
    product(Bilinear::Entrywise, a, b, shape)
}

fn product(kind: Bilinear, a: Ref, b: Ref, shape: Shape) -> Result<Ref> {
    let is_infinite = |node: &Ref| node.value().is_some_and(|value| value.stored().iter().any(|v| v.is_infinite()));
    if (a.has_variables && is_infinite(&b)) || (b.has_variables && is_infinite(&a)) {
        return Err(Error::new("a variable is multiplied by an infinite number or divided by zero")
            .with_hint("only a bound may be infinite"));
    }
    let limit = if a.has_variables || b.has_variables { limits::COEFFICIENTS } else { limits::MULTIPLICATIONS };
    if kind.count(&a, &b, shape) > limit {
        return Err(Error::new(format!("this product is past the limit of {limit} multiplications"))
            .with_hint("regroup it so that matrices meet vectors first, or load sparse matrices from .mtx files"));
    }
    Node::apply(Op::Bilinear(kind), vec![a, b], shape)
}

pub fn divide(a: Ref, b: Ref) -> Result<Ref> {
    if b.has_variables {
        let reciprocal = power(b, Node::number(-1.0)?)?;
        return multiply(a, reciprocal);
    }
    if a.has_variables || (as_sparse(&a).is_some() && b.len() == 1) {
        return multiply(a, divide(Node::number(1.0)?, b)?);
    }
    entrywise("/", Numeric::Quotient, vec![a, b], None)
}

pub fn remainder(a: Ref, b: Ref) -> Result<Ref> {
    entrywise("%", Numeric::Remainder, vec![a, b], None)
}

pub fn power(base: Ref, exponent: Ref) -> Result<Ref> {
    let p = exponent.as_number().filter(|_| exponent.shape == Shape::Scalar);
    if p == Some(2.0) {
        return entrywise("square", SumSquares, vec![base], None);
    }
    if let Some(base) = base.as_number().filter(|base| *base > 0.0 && exponent.has_variables) {
        return entrywise("exp", Exp, vec![multiply(Node::number(libm::log(base))?, exponent)?], None);
    }
    if !base.has_variables {
        return match p {
            Some(p) if p > 0.0 && Power(p).is_even() => entrywise("power", Power(p), vec![base], Some(p)),
            _ => entrywise("^", Numeric::Power, vec![base, exponent], None),
        };
    }
    if p.is_some_and(f64::is_infinite) {
        return Err(Error::new("the exponent of a variable must be finite").with_hint("only a bound may be infinite"));
    }
    // A power of unknown curvature stays as it is written, for the convexity rules to refuse.
    let is_ruled =
        |p: &f64| p.fract() != 0.0 || [0.0, 1.0].contains(p) || Power(*p).is_even() || base.facts.is_nonneg();
    let Some(p) = p.filter(is_ruled) else { return entrywise("^", Numeric::Power, vec![base, exponent], None) };
    if p == 0.0 {
        return Node::array(base.shape, vec![1.0; base.len()]);
    }
    if p == 1.0 {
        return Ok(base);
    }
    entrywise("power", Power(p), vec![base], Some(p))
}

pub fn matmul(a: Ref, b: Ref) -> Result<Ref> {
    let (shape, inner) = match (a.shape, b.shape) {
        (Shape::Vector(k), Shape::Vector(j)) => (Shape::Scalar, k == j),
        (Shape::Matrix(m, k), Shape::Vector(j)) => (Shape::Vector(m), k == j),
        (Shape::Vector(k), Shape::Matrix(j, n)) => (Shape::Vector(n), k == j),
        (Shape::Matrix(m, k), Shape::Matrix(j, n)) => (Shape::Matrix(m, n), k == j),
        _ => return Err(Error::new("`@` does not take a scalar").with_hint("write `*` to scale")),
    };
    if !inner {
        return Err(Error::new(format!("the shapes {} and {} cannot be multiplied", a.shape, b.shape))
            .with_hint("the last size on the left must equal the first on the right; `'` transposes"));
    }
    if let (Some(left), Some(right)) = (as_sparse(&a), as_sparse(&b)) {
        let row_len = |row: usize| right.outer_view(row).map_or(0, |entries| entries.nnz());
        if shape.len().min(left.indices().iter().map(|&row| row_len(row)).sum()) > limits::ENTRIES {
            return Err(Error::new(format!("this product may be past the limit of {} entries", limits::ENTRIES))
                .with_hint("multiply by the vector first: `A @ (B @ x)`"));
        }
        return Node::constant(Value::Sparse(left * right));
    }
    if shape.len() == 1
        && let Some(form) = written_quadratic_form(&a, &b, Bilinear::Matrix)?
    {
        return reshape(form, shape);
    }
    product(Bilinear::Matrix, a, b, shape)
}

pub fn kron(a: Ref, b: Ref) -> Result<Ref> {
    let (a_rows, a_cols) = a.shape.as_matrix();
    let (rows, cols) = b.shape.as_matrix();
    let shape = match (a.shape, b.shape) {
        (Shape::Matrix(..), _) | (_, Shape::Matrix(..)) => Shape::Matrix(a_rows * rows, a_cols * cols),
        _ => Shape::Vector(a_cols * cols),
    };
    if let (Some(left), Some(right), Err(too_large)) = (a.value(), b.value(), shape.within_limit()) {
        if left.stored().len().saturating_mul(right.stored().len()) > limits::ENTRIES {
            return Err(too_large);
        }
        let mut entries = Vec::new();
        left.for_each_nonzero(|i, j, u| {
            right.for_each_nonzero(|k, l, v| entries.push((i * rows + k, j * cols + l, u * v)))
        });
        return super::sparse(shape.as_matrix(), entries);
    }
    product(Bilinear::Kron, a, b, shape)
}
