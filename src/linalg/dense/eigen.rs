//! Eigenvalues of symmetric matrices, and the square root.

use super::kernels::{self, view, view_mut};
use super::product::{recompose, weigh_in_basis};
use super::scale::{binade, largest_magnitude, symmetric_part};
use super::scratch::{with_buffers, with_scratch};
use super::tridiagonal;

/// Up to this order, Jacobi's method is quicker than reducing to a tridiagonal matrix.
const JACOBI_ORDER: usize = 4;
/// And up to this one, our own reduction is quicker than faer's.
const TRIDIAGONAL_ORDER: usize = 64;
/// Convergence is quadratic, so about five are used.
const JACOBI_SWEEPS: usize = 30;

/// The ascending eigenvalues of the symmetric part of `matrix`, with the eigenvectors as the rows of `vectors`.
pub fn symmetric_eigen(matrix: &[f64], n: usize, values: &mut [f64], vectors: &mut [f64]) {
    let matrix = &matrix[..n * n];
    let values = &mut values[..n];
    let vectors = &mut vectors[..n * n];
    let unit = binade(largest_magnitude(matrix));
    if !unit.is_finite() {
        values.fill(f64::NAN);
        return vectors.fill(f64::NAN);
    }
    with_scratch(n * n, |a| {
        symmetric_part(a, matrix, n, unit);
        if n <= JACOBI_ORDER {
            jacobi(a, n, values, vectors);
            sort(values, vectors);
        } else if n <= TRIDIAGONAL_ORDER {
            tridiagonal::eigen(a, n, values, vectors);
            sort(values, vectors);
        } else {
            kernels::eigen(view(a, n, n).transpose(), values, Some(view_mut(vectors, n, n).transpose_mut()));
        }
    });
    values.iter_mut().for_each(|value| *value *= unit);
}

/// Lends `f` the values and vectors of [`symmetric_eigen`].
pub fn with_eigen<R>(matrix: &[f64], n: usize, f: impl FnOnce(&[f64], &[f64]) -> R) -> R {
    with_buffers([n, n * n], |[values, vectors]| {
        symmetric_eigen(matrix, n, values, vectors);
        f(values, vectors)
    })
}

/// Cyclic Jacobi rotations on a symmetric matrix of about unit size.
fn jacobi(a: &mut [f64], n: usize, values: &mut [f64], vectors: &mut [f64]) {
    vectors.fill(0.0);
    for i in 0..n {
        values[i] = a[i * n + i];
        vectors[i * n + i] = 1.0;
    }
    for _ in 0..JACOBI_SWEEPS {
        let mut diagonal = true;
        for (p, q) in (1..n).flat_map(|q| (0..q).map(move |p| (p, q))) {
            let coupling = a[p * n + q];
            if coupling.abs() <= 0.01 * f64::EPSILON {
                continue;
            }
            diagonal = false;
            let gap = 0.5 * (values[q] - values[p]);
            let tan = coupling / (gap + (gap * gap + coupling * coupling).sqrt().copysign(gap));
            let cos = (1.0 + tan * tan).sqrt().recip();
            let rotate = |x: f64, y: f64| (cos * (x - tan * y), cos * (y + tan * x));
            (values[p], values[q]) = (values[p] - tan * coupling, values[q] + tan * coupling);
            a[p * n + q] = 0.0;
            a[q * n + p] = 0.0;
            for k in 0..n {
                (vectors[p * n + k], vectors[q * n + k]) = rotate(vectors[p * n + k], vectors[q * n + k]);
                if k != p && k != q {
                    (a[p * n + k], a[q * n + k]) = rotate(a[p * n + k], a[q * n + k]);
                    (a[k * n + p], a[k * n + q]) = (a[p * n + k], a[q * n + k]);
                }
            }
        }
        if diagonal {
            break;
        }
    }
}

fn sort(values: &mut [f64], vectors: &mut [f64]) {
    let n = values.len();
    for i in 0..n {
        let least = (i..n).fold(i, |least, j| if values[j] < values[least] { j } else { least });
        values.swap(i, least);
        (0..n).for_each(|k| vectors.swap(i * n + k, least * n + k));
    }
}

/// The symmetric root of the symmetric part of `a`, with negative eigenvalues taken as zero.
pub fn square_root(out: &mut [f64], a: &[f64], n: usize) {
    with_buffers([n, n * n, n * n], |[values, vectors, root]| {
        symmetric_eigen(a, n, values, vectors);
        values.iter_mut().for_each(|value| *value = if *value < 0.0 { 0.0 } else { value.sqrt() });
        recompose(root, values, vectors, vectors, (n, n));
        symmetric_part(out, root, n, 1.0);
    });
}

/// Adds the reverse pass of [`square_root`] to `a_bar`. The infinite slope within the null space is taken as zero.
pub fn square_root_adjoint(a_bar: &mut [f64], out_bar: &[f64], a: &[f64], _out: &[f64], n: usize) {
    let mut gradient = vec![0.0; n * n];
    symmetric_part(&mut gradient, out_bar, n, 1.0);
    with_eigen(a, n, |values, vectors| {
        let noise = n as f64 * f64::EPSILON * largest_magnitude(values);
        let divided_difference = |low: f64, high: f64| match (low > noise, high > noise) {
            (true, _) => 1.0 / (low.sqrt() + high.sqrt()),
            (false, true) => high.sqrt() / (high - low.min(0.0)),
            (false, false) => 0.0,
        };
        weigh_in_basis(&mut gradient, vectors, n, |rotated| {
            for (position, entry) in rotated.iter_mut().enumerate() {
                let i = position / n;
                let j = position % n;
                *entry *= divided_difference(values[i.min(j)], values[i.max(j)]);
            }
        });
    });
    a_bar.iter_mut().zip(gradient).for_each(|(sum, term)| *sum += term);
}
