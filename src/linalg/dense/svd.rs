//! Singular values and the pseudo-inverse.

use faer::{Mat, MatRef};

use super::kernels::{self, accumulate, view, view_mut};
use super::product::recompose;
use super::scratch::{with_buffers, with_scratch};

/// Lends `f` the thin decomposition: the descending values, then the left and the right vectors, both as rows.
pub fn with_svd<R>(matrix: &[f64], rows: usize, cols: usize, f: impl FnOnce(&[f64], &[f64], &[f64]) -> R) -> R {
    let rank = rows.min(cols);
    with_buffers([rank, rank * rows, rank * cols], |[values, left, right]| {
        let u = view_mut(left, rank, rows).transpose_mut();
        let v = view_mut(right, rank, cols).transpose_mut();
        kernels::svd(view(matrix, rows, cols), values, u, v);
        f(values, left, right)
    })
}

/// The cols×rows Moore-Penrose inverse. Singular values at the level of rounding count as zero.
pub fn pseudo_inverse(out: &mut [f64], a: &[f64], rows: usize, cols: usize) {
    with_svd(a, rows, cols, |values, left, right| {
        let noise = rows.max(cols) as f64 * f64::EPSILON * values.first().unwrap_or(&0.0);
        with_scratch(values.len(), |reciprocals| {
            for (reciprocal, &value) in reciprocals.iter_mut().zip(values) {
                *reciprocal = if value <= noise { 0.0 } else { value.recip() };
            }
            recompose(out, reciprocals, right, left, (cols, rows));
        });
    });
}

/// Adds the reverse pass of [`pseudo_inverse`], at constant rank, to `a_bar`.
pub fn pseudo_inverse_adjoint(a_bar: &mut [f64], out_bar: &[f64], a: &[f64], out: &[f64], rows: usize, cols: usize) {
    let mut a_bar = view_mut(a_bar, rows, cols);
    let mut a = view(a, rows, cols);
    let mut g = view(out_bar, cols, rows);
    let mut x = view(out, cols, rows);
    // With `a` tall, every square product below has the smaller order.
    if rows < cols {
        a_bar = a_bar.transpose_mut();
        a = a.transpose();
        g = g.transpose();
        x = x.transpose();
    }
    // Ā = -Xᵀ G Xᵀ + (I - A X) Gᵀ X Xᵀ + Xᵀ X Gᵀ (I - X A)
    let gram = times(x, x.transpose());
    let mixed = times(x, g.transpose());
    let projector = times(x, a);
    accumulate(a_bar.as_mut(), -1.0, x.transpose(), mixed.transpose());
    accumulate(a_bar.as_mut(), 1.0, g.transpose(), gram.as_ref());
    accumulate(a_bar.as_mut(), -1.0, a, times(mixed.as_ref(), gram.as_ref()).as_ref());
    accumulate(a_bar.as_mut(), 1.0, x.transpose(), mixed.as_ref());
    accumulate(a_bar, -1.0, x.transpose(), times(mixed.as_ref(), projector.as_ref()).as_ref());
}

fn times(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    let mut product = Mat::zeros(a.nrows(), b.ncols());
    accumulate(product.as_mut(), 1.0, a, b);
    product
}
