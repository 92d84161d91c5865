//! Functions of a matrix's eigenvalues or singular values.

use super::{Affine, Atom, Block, Coef, Facts, Graph, block_term};
use crate::linalg::dense;
use crate::model::affine::{pack_triangle, symmetric_part};
use crate::prox::triangle_entries;

/// Adds `weight · left rightᵀ` to a row-major matrix.
fn add_outer(matrix: &mut [f64], weight: f64, left: &[f64], right: &[f64]) {
    for (row, a) in matrix.chunks_mut(right.len()).zip(left) {
        row.iter_mut().zip(right).for_each(|(entry, b)| *entry += weight * a * b);
    }
}

fn require_symmetry(graph: &mut dyn Graph, x: &[Affine], n: usize) {
    for (i, j) in triangle_entries(n).filter(|&(i, j)| x[i * n + j] != x[j * n + i]) {
        graph.zero(&x[i * n + j] - &x[j * n + i]);
    }
}

fn on_diagonal(i: usize, j: usize, entry: &Affine) -> Affine {
    if i == j { entry.clone() } else { Affine::default() }
}

fn trace(matrix: &[Affine], n: usize) -> Affine {
    Affine::sum(matrix.iter().step_by(n + 1))
}

/// States `[[top, corner], [cornerᵀ, bottom]] ⪰ 0`, where `corner` is row-major of the given size.
fn semidefinite_blocks(
    graph: &mut dyn Graph,
    (rows, cols): (usize, usize),
    top: impl Fn(usize, usize) -> Affine,
    corner: &[Affine],
    bottom: impl Fn(usize, usize) -> Affine,
) {
    graph.semidefinite(rows + cols, |i, j| match (i < rows, j < rows) {
        (_, true) => top(i, j),
        (true, false) => corner[i * cols + j - rows].clone(),
        (false, false) => bottom(i - rows, j - rows),
    });
}

/// Of the symmetric part of a matrix of this order.
#[derive(Debug)]
pub struct LogDet(pub usize);

impl Atom for LogDet {
    fn curvature(&self) -> Facts {
        Facts::CONCAVE
    }

    fn value(&self, x: &[f64]) -> f64 {
        dense::with_eigen(x, self.0, |values, _| values.iter().map(|&value| libm::log(value)).sum())
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        dense::with_eigen(x, self.0, |values, vectors| {
            values.iter().zip(vectors.chunks(self.0)).for_each(|(value, u)| add_outer(slopes, 1.0 / value, u, u));
        });
    }

    // With Z lower triangular, [[X, Z], [Zᵀ, diag(Z)]] ⪰ 0 holds det X to at least the product of Z's diagonal.
    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        let n = self.0;
        let mut z = vec![Affine::default(); n * n];
        triangle_entries(n).for_each(|(i, j)| z[j * n + i] = graph.variable());
        semidefinite_blocks(
            graph,
            (n, n),
            |i, j| symmetric_part(x, n, i, j),
            &z,
            |i, j| on_diagonal(i, j, &z[i * n + i]),
        );
        let mut rest = -t;
        for pivot in z.iter().step_by(n + 1) {
            let log = graph.variable();
            rest.add_scaled(&log, 1.0);
            graph.exponential_cone(log, Affine::constant(1.0), pivot.clone());
        }
        graph.nonneg(rest);
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        block_term(graph, Block::NegLogDet, &pack_triangle(self.0, |i, j| symmetric_part(x, self.0, i, j)), weight)
    }
}

/// Of a matrix of this order, which it holds to be symmetric.
#[derive(Debug)]
pub struct LambdaMax(pub usize);

impl Atom for LambdaMax {
    fn value(&self, x: &[f64]) -> f64 {
        dense::with_eigen(x, self.0, |values, _| values[self.0 - 1])
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        dense::with_eigen(x, self.0, |_, vectors| {
            let top = &vectors[(self.0 - 1) * self.0..];
            add_outer(slopes, 1.0, top, top);
        });
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        require_symmetry(graph, x, self.0);
        graph.semidefinite(self.0, |i, j| &on_diagonal(i, j, t) - &symmetric_part(x, self.0, i, j));
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        let rows = pack_triangle(self.0, |i, j| symmetric_part(x, self.0, i, j));
        let added = block_term(graph, Block::LambdaMax, &rows, weight);
        if added {
            require_symmetry(graph, x, self.0);
        }
        added
    }
}

#[derive(Debug)]
pub struct SigmaMax {
    pub rows: usize,
    pub cols: usize,
}

impl Atom for SigmaMax {
    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn value(&self, x: &[f64]) -> f64 {
        dense::with_svd(x, self.rows, self.cols, |values, _, _| values[0])
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        dense::with_svd(x, self.rows, self.cols, |_, u, v| add_outer(slopes, 1.0, &u[..self.rows], &v[..self.cols]));
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        let level = |i, j| on_diagonal(i, j, t);
        semidefinite_blocks(graph, (self.rows, self.cols), level, x, level);
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        block_term(graph, Block::SigmaMax { rows: self.rows, cols: self.cols }, x, weight)
    }
}

#[derive(Debug)]
pub struct NormNuclear {
    pub rows: usize,
    pub cols: usize,
}

impl Atom for NormNuclear {
    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn value(&self, x: &[f64]) -> f64 {
        dense::with_svd(x, self.rows, self.cols, |values, _, _| values.iter().sum())
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        dense::with_svd(x, self.rows, self.cols, |_, left, right| {
            left.chunks(self.rows).zip(right.chunks(self.cols)).for_each(|(u, v)| add_outer(slopes, 1.0, u, v));
        });
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        let rows = self.rows;
        let cols = self.cols;
        let top = graph.symmetric_variable(rows);
        let bottom = graph.symmetric_variable(cols);
        semidefinite_blocks(
            graph,
            (rows, cols),
            |i, j| top[i * rows + j].clone(),
            x,
            |i, j| bottom[i * cols + j].clone(),
        );
        graph.nonneg(&(t * 2.0) - &(&trace(&top, rows) + &trace(&bottom, cols)));
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        block_term(graph, Block::NormNuclear { rows: self.rows, cols: self.cols }, x, weight)
    }
}

/// `trace(Xᵀ P⁻¹ X)`, of a group that holds `X` of this size and then `P`.
#[derive(Debug)]
pub struct MatrixFrac {
    pub rows: usize,
    pub cols: usize,
}

impl MatrixFrac {
    /// Calls `finish` with `X` and `P⁻¹X`, which is NaN unless `P` is positive definite.
    fn with_solution<R>(&self, group: &[f64], finish: impl FnOnce(&[f64], &[f64]) -> R) -> R {
        let n = self.rows;
        let (x, p) = group.split_at(self.rows * self.cols);
        dense::with_scratch(n * n + x.len(), |scratch| {
            let (inverse, solution) = scratch.split_at_mut(n * n);
            let is_definite = dense::cholesky(inverse, p, n) && dense::inverse(inverse, p, n);
            dense::matmul(solution, inverse, x, (n, n, self.cols));
            if !is_definite {
                solution.fill(f64::NAN);
            }
            finish(x, solution)
        })
    }
}

impl Atom for MatrixFrac {
    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn value(&self, x: &[f64]) -> f64 {
        self.with_solution(x, |x, solution| x.iter().zip(solution).map(|(a, b)| a * b).sum())
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        let (by_x, by_p) = slopes.split_at_mut(self.rows * self.cols);
        self.with_solution(x, |_, solution| {
            by_x.iter_mut().zip(solution).for_each(|(slope, entry)| *slope = 2.0 * entry);
            dense::add_product(by_p, solution, false, solution, true, (self.rows, self.cols, self.rows));
            by_p.iter_mut().for_each(|slope| *slope = -*slope);
        });
    }

    fn is_perspective(&self) -> bool {
        true
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        let rows = self.rows;
        let cols = self.cols;
        let (x, p) = x.split_at(self.rows * self.cols);
        require_symmetry(graph, p, rows);
        let bottom = graph.symmetric_variable(cols);
        semidefinite_blocks(
            graph,
            (rows, cols),
            |i, j| symmetric_part(p, rows, i, j),
            x,
            |i, j| bottom[i * cols + j].clone(),
        );
        graph.nonneg(t - &trace(&bottom, cols));
    }
}
