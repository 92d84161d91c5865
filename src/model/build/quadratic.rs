//! Quadratic forms, by name or written out as `e' @ P @ e`.

use super::{matmul, multiply, reduce, reshape, transpose};
use crate::error::{Error, Result};
use crate::kkt::sparse_is_semidefinite;
use crate::linalg::{Shape, Value, dense};
use crate::model::atoms::SumSquares;
use crate::model::bilinear::Bilinear;
use crate::model::facts::Facts;
use crate::model::linear::Linear;
use crate::model::node::{Node, Op, Ref};

/// Whether a row-major matrix is symmetric up to rounding.
pub fn is_symmetric(matrix: &[f64], n: usize) -> bool {
    let slack = 1e-9 * matrix.iter().fold(0.0, |most: f64, entry| most.max(entry.abs()));
    (0..n).all(|i| {
        (0..i).all(|j| matrix[i * n + j] == matrix[j * n + i] || (matrix[i * n + j] - matrix[j * n + i]).abs() <= slack)
    })
}

fn curvature_of(matrix: &Value) -> Facts {
    let is_semidefinite = |sign: f64| match matrix {
        Value::Sparse(sparse) => sparse_is_semidefinite(&sparse.map(|entry| sign * entry)),
        Value::Dense(array) => {
            let signed: Vec<f64> = array.values.iter().map(|entry| sign * entry).collect();
            dense::is_semidefinite(&signed, array.shape.as_matrix().0)
        }
    };
    if is_semidefinite(1.0) {
        Facts::CONVEX
    } else if is_semidefinite(-1.0) {
        Facts::CONCAVE
    } else {
        Facts::ANY_CURVATURE
    }
}

pub fn quad_form(x: Ref, matrix: Ref) -> Result<Ref> {
    let n = x.len();
    let (rows, cols) = x.shape.as_matrix();
    let matrix = if matrix.len() == 1 { reshape(matrix, Shape::Matrix(1, 1))? } else { matrix };
    if rows.min(cols) > 1 || matrix.shape != Shape::Matrix(n, n) {
        return Err(Error::new(format!("`quad_form` cannot take the shapes {} and {}", x.shape, matrix.shape))
            .with_hint("it needs a vector of n entries and an n by n matrix"));
    }
    let x = reshape(x, Shape::Vector(n))?;
    if !x.has_variables || matrix.has_variables {
        return matmul(matmul(x.clone(), matrix)?, x);
    }
    let curvature = match &matrix.op {
        Op::Constant(constant) => *constant.curvature.get_or_init(|| curvature_of(&constant.value)),
        _ => Facts::CONVEX,
    };
    Node::apply(Op::QuadForm { concave: curvature == Facts::CONCAVE }, vec![x, matrix], Shape::Scalar)
}

/// One side of a product, as `factors · core @ matrices` on the left or `factors · matrices @ core` on the right.
#[derive(Clone)]
struct Peeled {
    core: Ref,
    factors: Vec<Ref>,
    /// From the middle of the product towards the core.
    matrices: Vec<Ref>,
}

/// Each way to read `side`, from the whole of it inwards.
fn peel(side: &Ref, is_left: bool) -> Result<Vec<Peeled>> {
    const DEEPEST: usize = 16;
    let mut readings = vec![Peeled { core: side.clone(), factors: Vec::new(), matrices: Vec::new() }];
    while readings.len() < DEEPEST {
        let mut next = readings[readings.len() - 1].clone();
        let node = next.core.clone();
        let fixed = node.args.iter().position(|arg| !arg.has_variables);
        next.core = match (&node.op, fixed) {
            (Op::Linear(Linear::Transpose | Linear::Mark(_)), _) => node.args[0].clone(),
            (Op::Linear(Linear::Add(subtracted)), _) if subtracted == &[true] => {
                next.factors.push(Node::number(-1.0)?);
                node.args[0].clone()
            }
            (Op::Bilinear(Bilinear::Entrywise), Some(k)) if node.args[k].shape == Shape::Scalar => {
                next.factors.push(node.args[k].clone());
                node.args[1 - k].clone()
            }
            (Op::Bilinear(Bilinear::Matrix), Some(k)) if matches!(node.args[k].shape, Shape::Matrix(..)) => {
                let matrix = node.args[k].clone();
                let core = &node.args[1 - k];
                let (rows, cols) = core.shape.as_matrix();
                let meets_whole_core =
                    if k == 0 { matrix.shape.as_matrix().1 } else { matrix.shape.as_matrix().0 } == core.len();
                if rows.min(cols) > 1 || !meets_whole_core {
                    break;
                }
                next.matrices.push(if is_left == (k == 1) { matrix } else { transpose(matrix)? });
                core.clone()
            }
            _ => break,
        };
        readings.push(next);
    }
    Ok(readings)
}

/// Reads a product with the same expression on both sides as a quadratic form.
pub(super) fn written_quadratic_form(left: &Ref, right: &Ref, kind: Bilinear) -> Result<Option<Ref>> {
    if !(left.has_variables && right.has_variables) || (kind != Bilinear::Matrix && left.len().max(right.len()) != 1) {
        return Ok(None);
    }
    let lefts = peel(left, true)?;
    let rights = peel(right, false)?;
    let mut pairs = lefts.iter().flat_map(|a| rights.iter().map(move |b| (a, b)));
    let Some((a, b)) = pairs.find(|(a, b)| a.core.same_as(&b.core)) else { return Ok(None) };
    let mut matrices = a.matrices.iter().rev().chain(&b.matrices).cloned();
    let form = match matrices.next() {
        Some(first) => quad_form(a.core.clone(), matrices.try_fold(first, matmul)?)?,
        None => reduce("sum_squares", SumSquares, vec![a.core.clone()], None, None)?,
    };
    let scaled = a.factors.iter().chain(&b.factors).try_fold(form, |form, factor| multiply(factor.clone(), form))?;
    let shape = if kind == Bilinear::Matrix { Shape::Scalar } else { super::broadcast([left, right])? };
    reshape(scaled, shape).map(Some)
}
