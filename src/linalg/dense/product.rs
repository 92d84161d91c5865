//! Matrix products.

use super::kernels::{accumulate, lower_product, view, view_mut};
use super::scratch::{with_buffers, with_scratch};
use crate::linalg::kernels::inner_product;

/// Up to this many multiplications, plain loops finish before faer has chosen a kernel.
const TINY: usize = 128;

/// `out = a · b`, where `a` is m×k and `b` is k×n.
pub fn matmul(out: &mut [f64], a: &[f64], b: &[f64], (m, k, n): (usize, usize, usize)) {
    out[..m * n].fill(0.0);
    add_product(out, a, false, b, false, (m, k, n));
}

/// `out += op(a) · op(b)`, where `op(a)` is m×k and `op(b)` is k×n.
pub fn add_product(
    out: &mut [f64],
    a: &[f64],
    transpose_a: bool,
    b: &[f64],
    transpose_b: bool,
    (m, k, n): (usize, usize, usize),
) {
    if m * k * n > TINY {
        let a = if transpose_a { view(a, k, m).transpose() } else { view(a, m, k) };
        let b = if transpose_b { view(b, n, k).transpose() } else { view(b, k, n) };
        return accumulate(view_mut(out, m, n), 1.0, a, b);
    }
    let (a_down, a_across) = if transpose_a { (1, m) } else { (k, 1) };
    let (b_down, b_across) = if transpose_b { (1, k) } else { (n, 1) };
    for i in 0..m {
        for j in 0..n {
            out[i * n + j] += (0..k).map(|l| a[i * a_down + l * a_across] * b[l * b_down + j * b_across]).sum::<f64>();
        }
    }
}

/// The upper triangle of `a · bᵀ`, for two `count`×`len` matrices whose product is symmetric.
pub fn symmetric_product(out: &mut [f64], a: &[f64], b: &[f64], (count, len): (usize, usize)) {
    if count > 12 && len >= 16 {
        return lower_product(
            view_mut(out, count, count).transpose_mut(),
            view(b, count, len),
            view(a, count, len).transpose(),
        );
    }
    for i in 0..count {
        for j in i..count {
            out[i * count + j] = inner_product(&a[i * len..][..len], &b[j * len..][..len]);
        }
    }
}

/// The upper triangle of `aᵀb`, for two matrices of one shape whose product is symmetric.
pub fn gram(out: &mut [f64], a: &[f64], b: &[f64], (rows, cols): (usize, usize)) {
    lower_product(view_mut(out, cols, cols).transpose_mut(), view(b, rows, cols).transpose(), view(a, rows, cols));
}

/// `out = Σ weights[i] · left[i] right[i]ᵀ` over the rows of `left` and `right`. Zero weights at either end are free.
pub fn recompose(out: &mut [f64], weights: &[f64], left: &[f64], right: &[f64], (rows, cols): (usize, usize)) {
    let end = weights.iter().rposition(|&weight| weight != 0.0).map_or(0, |last| last + 1);
    let start = weights[..end].iter().take_while(|&&weight| weight == 0.0).count();
    out[..rows * cols].fill(0.0);
    with_scratch((end - start) * cols, |weighted| {
        weighted.copy_from_slice(&right[start * cols..end * cols]);
        for (row, weight) in weighted.chunks_mut(cols.max(1)).zip(&weights[start..]) {
            row.iter_mut().for_each(|entry| *entry *= weight);
        }
        add_product(out, &left[start * rows..], true, weighted, false, (rows, end - start, cols));
    });
}

/// Replaces `matrix` by `Qᵀ weigh(Q matrix Qᵀ) Q`, where the rows of `Q` are the orthonormal `basis`.
pub fn weigh_in_basis<R>(matrix: &mut [f64], basis: &[f64], n: usize, weigh: impl FnOnce(&mut [f64]) -> R) -> R {
    with_buffers([n * n; 2], |[half, rotated]| {
        matmul(half, basis, matrix, (n, n, n));
        add_product(rotated, half, false, basis, true, (n, n, n));
        let result = weigh(rotated);
        matmul(half, rotated, basis, (n, n, n));
        matrix.fill(0.0);
        add_product(matrix, basis, true, half, false, (n, n, n));
        result
    })
}
