//! Stacking, reshaping and summing.

use sprs::TriMat;

use super::{no_such_axis, reduced_shape};
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::{Shape, Value};
use crate::model::linear::{Linear, Mark, line_geometry};
use crate::model::node::{Node, Op, Ref};

/// A constant diagonal matrix past this order is stored sparse.
const LARGEST_DENSE_DIAGONAL: usize = 500;

fn linear(op: Linear, args: Vec<Ref>, shape: Shape) -> Result<Ref> {
    Node::apply(Op::Linear(op), args, shape)
}

/// A sparse constant from (row, column, value); repeated entries add up.
pub fn sparse((rows, cols): (usize, usize), entries: Vec<(usize, usize, f64)>) -> Result<Ref> {
    Shape::Vector(rows.max(cols).max(entries.len())).within_limit()?;
    let mut matrix = TriMat::with_capacity((rows, cols), entries.len());
    for (row, col, value) in entries {
        if row >= rows || col >= cols {
            return Err(Error::new(format!("the entry [{row}, {col}] lies outside the shape [{rows}, {cols}]"))
                .with_hint("indices count from 0"));
        }
        matrix.add_triplet(row, col, value);
    }
    Node::constant(Value::Sparse(matrix.to_csr()))
}

/// `[a, b, …]`
pub fn list(items: Vec<Ref>) -> Result<Ref> {
    let item = items.first().map_or(Shape::Scalar, |first| first.shape);
    if let Some(odd) = items.iter().find(|other| other.shape != item) {
        return Err(Error::new(format!(
            "the items of a list must have one shape, but these have {item} and {}",
            odd.shape
        ))
        .with_hint("every row needs the same length; `hstack` joins pieces of different lengths"));
    }
    let shape = Shape::from_dims(&[vec![items.len()], item.dims()].concat())?;
    linear(Linear::List, items, shape)
}

fn cannot_stack(name: &str, first: Shape, odd: Shape, hint: &str) -> Error {
    Error::new(format!("`{name}` cannot join the shapes {first} and {odd}")).with_hint(hint)
}

pub fn hstack(parts: Vec<Ref>) -> Result<Ref> {
    let height = |part: &Ref| if let Shape::Matrix(rows, _) = part.shape { Some(rows) } else { None };
    if let Some(odd) = parts.iter().find(|part| height(part) != height(&parts[0])) {
        let hint = "join matrices with the same number of rows, or only vectors and scalars; `reshape(v, [n, 1])` makes a column";
        return Err(cannot_stack("hstack", parts[0].shape, odd.shape, hint));
    }
    let width = parts.iter().map(|part| part.shape.as_matrix().1).sum();
    let shape = height(&parts[0]).map_or(Shape::Vector(width), |rows| Shape::Matrix(rows, width));
    stack(Linear::HStack, parts, shape)
}

pub fn vstack(parts: Vec<Ref>) -> Result<Ref> {
    let width = parts[0].shape.as_matrix().1;
    if let Some(odd) = parts.iter().find(|part| part.shape.as_matrix().1 != width) {
        return Err(cannot_stack("vstack", parts[0].shape, odd.shape, "all parts need the same number of columns"));
    }
    let shape = Shape::Matrix(parts.iter().map(|part| part.shape.as_matrix().0).sum(), width);
    stack(Linear::VStack, parts, shape)
}

/// Constants stay sparse where one of them is.
fn stack(op: Linear, parts: Vec<Ref>, shape: Shape) -> Result<Ref> {
    let values: Option<Vec<&Value>> = parts.iter().map(|part| part.value()).collect();
    let Some(values) = values.filter(|values| values.iter().any(|value| matches!(value, Value::Sparse(_)))) else {
        return linear(op, parts, shape);
    };
    Shape::Vector(values.iter().map(|value| value.stored().len()).sum()).within_limit()?;
    let mut entries = Vec::new();
    let mut top = 0;
    let mut left = 0;
    for value in values {
        value.for_each_nonzero(|row, col, entry| entries.push((top + row, left + col, entry)));
        let (rows, cols) = value.shape().as_matrix();
        if op == Linear::VStack { top += rows } else { left += cols }
    }
    sparse(shape.as_matrix(), entries)
}

pub fn transpose(a: Ref) -> Result<Ref> {
    match (a.value(), a.shape) {
        (Some(Value::Sparse(matrix)), _) => Node::constant(Value::Sparse(matrix.transpose_view().to_csr())),
        (_, Shape::Matrix(rows, cols)) => linear(Linear::Transpose, vec![a], Shape::Matrix(cols, rows)),
        _ => Ok(a),
    }
}

pub fn reshape(a: Ref, shape: Shape) -> Result<Ref> {
    if a.len() != shape.len() {
        return Err(Error::new(format!(
            "the shape {} has {} entries, but {shape} has {}",
            a.shape,
            a.len(),
            shape.len()
        ))
        .with_hint("reshaping keeps every entry, row by row"));
    }
    if a.shape == shape { Ok(a) } else { linear(Linear::Reshape, vec![a], shape) }
}

/// The matrix with a vector on its `k`th diagonal, or that diagonal of a matrix.
pub fn diag(a: Ref, k: isize) -> Result<Ref> {
    let above = k.max(0).unsigned_abs();
    let below = k.min(0).unsigned_abs();
    if let Shape::Matrix(rows, cols) = a.shape {
        let len = rows.saturating_sub(below).min(cols.saturating_sub(above));
        return match a.value() {
            Some(value) => {
                Node::array(Shape::Vector(len), (0..len).map(|i| value.get((i + below) * cols + i + above)).collect())
            }
            None => linear(Linear::Diag(k), vec![a], Shape::Vector(len)),
        };
    }
    let order = a.len().saturating_add(above + below);
    match a.value() {
        Some(value) if order > LARGEST_DENSE_DIAGONAL => {
            sparse((order, order), value.stored().iter().enumerate().map(|(i, &v)| (i + below, i + above, v)).collect())
        }
        _ => linear(Linear::Diag(k), vec![a], Shape::Matrix(order, order)),
    }
}

pub fn sum(a: Ref, axis: Option<usize>) -> Result<Ref> {
    let (shape, axis) = reduced_shape(a.shape, axis)?;
    if a.shape == shape { Ok(a) } else { linear(Linear::Sum(axis), vec![a], shape) }
}

fn check_axis(shape: Shape, axis: usize) -> Result<()> {
    if axis < shape.dims().len() { Ok(()) } else { Err(no_such_axis(shape, axis)) }
}

pub fn cumsum(a: Ref, axis: usize) -> Result<Ref> {
    let shape = a.shape;
    check_axis(shape, axis)?;
    Node::apply(Op::Cumsum { axis }, vec![a], shape)
}

/// The difference of the given order.
pub fn diff(mut a: Ref, order: usize, axis: usize) -> Result<Ref> {
    check_axis(a.shape, axis)?;
    let len = line_geometry(a.shape, Some(axis)).0;
    if order > len.min(limits::NESTING) {
        return Err(Error::new(format!("a difference of order {order} is too high for {len} entries"))
            .with_hint(format!("the limit is the length, and at most {}", limits::NESTING)));
    }
    for _ in 0..order {
        let mut dims = a.shape.dims();
        dims[axis] -= 1;
        a = linear(Linear::Diff(axis), vec![a], Shape::from_dims(&dims)?)?;
    }
    Ok(a)
}

/// What has no variables needs no mark.
pub fn mark(a: Ref, mark: Mark) -> Result<Ref> {
    let shape = a.shape;
    if a.has_variables { linear(Linear::Mark(mark), vec![a], shape) } else { Ok(a) }
}
