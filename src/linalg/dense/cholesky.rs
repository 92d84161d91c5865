//! The Cholesky factor, and the test for semidefiniteness that rests on it.

use super::kernels::{self, view, view_mut};
use super::product::add_product;
use super::scale::{binade, largest_magnitude, symmetric_part};
use super::scratch::with_buffers;

/// How negative an eigenvalue of a semidefinite matrix may be, as a fraction of the largest.
const SEMIDEFINITE_TOLERANCE: f64 = 1e-9;

/// The lower factor of the symmetric part of `a`. False, with `out` all NaN, unless that is positive definite.
pub fn cholesky(out: &mut [f64], a: &[f64], n: usize) -> bool {
    let out = &mut out[..n * n];
    symmetric_part(out, a, n, 1.0);
    // faer is quickest by columns, which leaves the factor's transpose in the upper triangle.
    if !largest_magnitude(out).is_finite() || kernels::cholesky(view_mut(out, n, n).transpose_mut()).is_err() {
        out.fill(f64::NAN);
        return false;
    }
    for i in 0..n {
        for j in 0..i {
            out[i * n + j] = std::mem::take(&mut out[j * n + i]);
        }
    }
    true
}

/// Adds the reverse pass of [`cholesky`] to `a_bar`.
pub fn cholesky_adjoint(a_bar: &mut [f64], out_bar: &[f64], _a: &[f64], out: &[f64], n: usize) {
    // Ā = L⁻ᵀ S L⁻¹, where the symmetric S has half the lower triangle of Lᵀ L̄.
    let mut s = vec![0.0; n * n];
    add_product(&mut s, out, true, out_bar, false, (n, n, n));
    for i in 0..n {
        for j in 0..=i {
            s[i * n + j] *= 0.5;
            s[j * n + i] = s[i * n + j];
        }
    }
    let upper = view(out, n, n).transpose();
    kernels::solve_upper(upper, view_mut(&mut s, n, n));
    kernels::solve_upper(upper, view_mut(&mut s, n, n).transpose_mut());
    a_bar.iter_mut().zip(s).for_each(|(sum, term)| *sum += term);
}

/// Whether the symmetric part of `a` has no eigenvalue that is negative by more than 1e-9 of the largest.
pub fn is_semidefinite(a: &[f64], n: usize) -> bool {
    let unit = binade(largest_magnitude(&a[..n * n]));
    if n == 0 || !unit.is_finite() {
        return n == 0;
    }
    with_buffers([n * n, n], |[matrix, values]| {
        symmetric_part(matrix, a, n, unit);
        // No diagonal entry is above the largest eigenvalue, so this shift stays within the tolerance.
        let shift = SEMIDEFINITE_TOLERANCE * matrix.iter().step_by(n + 1).copied().fold(0.0, f64::max);
        matrix.iter_mut().step_by(n + 1).for_each(|entry| *entry += shift);
        if kernels::cholesky(view_mut(matrix, n, n).transpose_mut()).is_ok() {
            return true;
        }
        symmetric_part(matrix, a, n, unit);
        kernels::eigen(view(matrix, n, n).transpose(), values, None);
        values[0] >= -SEMIDEFINITE_TOLERANCE * values[n - 1]
    })
}
