//! Products: each entry is a sum of products of one entry from each side.

use super::linear::broadcast_source;
use super::node::Node;
use crate::linalg::{Shape, Value};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bilinear {
    Entrywise,
    Matrix,
    Kron,
}

/// The sizes `(m, k, n)` of a matrix product, with a vector as a row on the left and a column on the right.
pub fn product_sizes(left: Shape, right: Shape) -> (usize, usize, usize) {
    let (m, k) = left.as_matrix();
    (m, k, if let Shape::Matrix(_, n) = right { n } else { 1 })
}

impl Bilinear {
    /// Visits each product as (position in the result, on the left, on the right).
    ///
    /// A sparse constant, which only a matrix product keeps, is addressed by its stored entries.
    #[inline]
    pub fn for_each(self, left: &Node, right: &Node, shape: Shape, mut visit: impl FnMut(usize, usize, usize)) {
        match self {
            Self::Entrywise => (0..shape.len()).for_each(|at| {
                visit(at, broadcast_source(left.shape, shape, at), broadcast_source(right.shape, shape, at));
            }),
            Self::Matrix => {
                let (m, k, n) = product_sizes(left.shape, right.shape);
                if let Some(Value::Sparse(matrix)) = left.value() {
                    for (stored, (_, (i, p))) in matrix.iter().enumerate() {
                        (0..n).for_each(|j| visit(i * n + j, stored, p * n + j));
                    }
                } else if let Some(Value::Sparse(matrix)) = right.value() {
                    for (stored, (_, (p, j))) in matrix.iter().enumerate() {
                        (0..m).for_each(|i| visit(i * n + j, i * k + p, stored));
                    }
                } else {
                    for i in 0..m {
                        for p in 0..k {
                            (0..n).for_each(|j| visit(i * n + j, i * k + p, p * n + j));
                        }
                    }
                }
            }
            Self::Kron => {
                let left_cols = left.shape.as_matrix().1;
                let (rows, cols) = right.shape.as_matrix();
                for at in 0..shape.len() {
                    let i = at / (left_cols * cols);
                    let j = at % (left_cols * cols);
                    visit(at, i / rows * left_cols + j / cols, i % rows * cols + j % cols);
                }
            }
        }
    }

    /// How many products [`Self::for_each`] visits.
    pub fn count(self, left: &Node, right: &Node, shape: Shape) -> usize {
        let (m, k, n) = product_sizes(left.shape, right.shape);
        match (self, left.value(), right.value()) {
            (Self::Matrix, Some(Value::Sparse(matrix)), _) => matrix.nnz().saturating_mul(n),
            (Self::Matrix, _, Some(Value::Sparse(matrix))) => matrix.nnz().saturating_mul(m),
            (Self::Matrix, ..) => m.saturating_mul(k).saturating_mul(n),
            _ => shape.len(),
        }
    }
}
