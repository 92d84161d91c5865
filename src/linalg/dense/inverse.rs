//! The inverse, with a test for singularity that does not depend on the units of rows and columns.

use faer::MatRef;

use super::kernels::{self, view, view_mut};
use super::product::{add_product, matmul};
use super::scale::{binade, largest_magnitude};
use super::scratch::{with_buffers, with_scratch};

const BALANCING_SWEEPS: usize = 30;
const POWER_ITERATIONS: usize = 50;
/// A sum this small beside its terms is zero to the accuracy of a stable factorisation.
const ROUNDING: f64 = 1e-12;

/// False, with `out` all NaN, if `a` is singular to working precision.
pub fn inverse(out: &mut [f64], a: &[f64], n: usize) -> bool {
    let out = &mut out[..n * n];
    let a = &a[..n * n];
    let regular = with_buffers([n, n, n * n, n * n], |[row_scales, col_scales, balanced, factors]| {
        balance(row_scales, col_scales, view(a, n, n));
        for (position, entry) in balanced.iter_mut().enumerate() {
            *entry = a[position] * col_scales[position % n] * row_scales[position / n];
        }
        if !largest_magnitude(balanced).is_finite() {
            return false;
        }
        factors.copy_from_slice(balanced);
        out.fill(0.0);
        out.iter_mut().step_by(n + 1).for_each(|entry| *entry = 1.0);
        // Inverting the transpose lets faer work by columns.
        kernels::lu_solve(view_mut(factors, n, n).transpose_mut(), view_mut(out, n, n).transpose_mut(), &mut |_| ());
        let regular = is_well_conditioned(view(balanced, n, n), view(out, n, n));
        refine(out, balanced, n);
        for (position, entry) in out.iter_mut().enumerate() {
            *entry = *entry * col_scales[position / n] * row_scales[position % n];
        }
        regular && largest_magnitude(out).is_finite()
    });
    if !regular {
        out.fill(f64::NAN);
    }
    regular
}

/// Adds the reverse pass of [`inverse`] to `a_bar`.
pub fn inverse_adjoint(a_bar: &mut [f64], out_bar: &[f64], _a: &[f64], out: &[f64], n: usize) {
    let mut half = vec![0.0; n * n];
    add_product(&mut half, out, true, out_bar, false, (n, n, n));
    half.iter_mut().for_each(|entry| *entry = -*entry);
    add_product(a_bar, &half, false, out, true, (n, n, n));
}

/// One Newton step, `x += (I - x a) x`. Unlike pivoting it is blind to scaling, so it repairs the small entries of
/// a sparse matrix's inverse where balancing has not converged.
fn refine(x: &mut [f64], a: &[f64], n: usize) {
    with_buffers([n * n; 5], |[excess, correction, x_sizes, a_sizes, term_sizes]| {
        matmul(excess, x, a, (n, n, n));
        excess.iter_mut().step_by(n + 1).for_each(|entry| *entry -= 1.0);
        // Correcting for what is only rounding in that product would spoil the other residual, I - a x.
        (0..n * n).for_each(|i| (x_sizes[i], a_sizes[i]) = (x[i].abs(), a[i].abs()));
        matmul(term_sizes, x_sizes, a_sizes, (n, n, n));
        if excess.iter().zip(term_sizes).all(|(excess, size)| excess.abs() <= ROUNDING * *size) {
            return;
        }
        matmul(correction, excess, x, (n, n, n));
        x.iter_mut().zip(correction).for_each(|(x, correction)| *x -= *correction);
    });
}

/// Powers of two that bring the absolute sum of each row and column near one, by Sinkhorn's iteration.
fn balance(row_scales: &mut [f64], col_scales: &mut [f64], a: MatRef<f64>) {
    // Gives each row of `a` a unit sum, and tells whether all were within a factor of two of that already.
    let normalise = |scales: &mut [f64], a: MatRef<f64>, others: &[f64]| {
        with_scratch(scales.len(), |sums| {
            absolute_product(sums, a, others);
            let settled = scales.iter().zip(&*sums).all(|(scale, sum)| (0.5..2.0).contains(&(scale * sum)));
            scales.iter_mut().zip(&*sums).for_each(|(scale, sum)| *scale = sum.recip());
            settled
        })
    };
    col_scales.fill(1.0);
    for _ in 0..BALANCING_SWEEPS {
        normalise(row_scales, a, col_scales);
        if normalise(col_scales, a.transpose(), row_scales) {
            break;
        }
    }
    row_scales.iter_mut().chain(col_scales).for_each(|scale| *scale = binade(*scale));
}

/// Whether the spectral radius of `|a⁻¹| |a|` is below `1 / nε`. That radius is the least condition number that any
/// scaling of rows and columns can reach.
fn is_well_conditioned(a: MatRef<f64>, inverse: MatRef<f64>) -> bool {
    let n = a.nrows();
    let limit = 1.0 / (n as f64 * f64::EPSILON);
    with_buffers([n; 3], |[x, half, image]| {
        x.fill(1.0);
        (0..POWER_ITERATIONS).any(|_| {
            absolute_product(half, a, x);
            absolute_product(image, inverse, half);
            // For any positive x, the largest ratio of image to x bounds the radius from above.
            let bounded = image.iter().zip(&*x).all(|(image, x)| *image < limit * x);
            let largest = largest_magnitude(image);
            x.iter_mut().zip(&*image).for_each(|(x, image)| *x = image / largest);
            bounded
        })
    })
}

/// `out = |a| x`.
fn absolute_product(out: &mut [f64], a: MatRef<f64>, x: &[f64]) {
    for (sum, row) in out.iter_mut().zip(a.row_iter()) {
        *sum = row.iter().zip(x).map(|(entry, x)| entry.abs() * x).sum();
    }
}
