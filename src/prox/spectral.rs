//! Functions of a matrix's eigenvalues or singular values.
//!
//! The prox keeps the vectors and applies the [`Spectrum`]'s prox to the values. In the basis of those vectors its
//! derivative is that of the vector prox on the diagonal, and a divided difference off it.

use super::spectrum::{Passage, Spectrum};
use super::triangle::{pack, with_unpacked};
use crate::linalg::dense::{self, add_product, with_buffers, with_eigen, with_scratch, with_svd};

pub fn lambda_max(packed: &[f64]) -> f64 {
    with_unpacked(packed, |matrix, n| {
        with_eigen(matrix, n, |values, _| values.last().copied().unwrap_or(f64::NEG_INFINITY))
    })
}

pub fn neg_log_det(packed: &[f64]) -> f64 {
    with_unpacked(packed, |matrix, n| {
        with_scratch(n * n, |factor| match dense::cholesky(factor, matrix, n) {
            true => -2.0 * factor.iter().step_by(n + 1).map(|pivot| pivot.ln()).sum::<f64>(),
            false => f64::INFINITY,
        })
    })
}

pub fn symmetric_prox(spectrum: Spectrum, z: &mut [f64], v: &[f64], t: f64) {
    with_unpacked(v, |matrix, n| {
        with_buffers([n, n, n * n], |[before, after, vectors]| {
            dense::symmetric_eigen(matrix, n, before, vectors);
            spectrum.prox(after, before, t);
            dense::recompose(matrix, after, vectors, vectors, (n, n));
        });
        pack(z, matrix, n);
    });
}

pub fn symmetric_adjoint(spectrum: Spectrum, v_bar: &mut [f64], z_bar: &[f64], v: &[f64], t: f64) -> f64 {
    with_unpacked(z_bar, |gradient, n| {
        with_buffers([n, n, n * n], |[before, after, vectors]| {
            with_unpacked(v, |matrix, _| dense::symmetric_eigen(matrix, n, before, vectors));
            spectrum.prox(after, before, t);
            let passage = spectrum.passages(before, after, t);
            let t_bar = dense::weigh_in_basis(gradient, vectors, n, |core| {
                for (i, j) in pairs(n) {
                    let ratio = spectrum.gap_ratio(passage(i), passage(j), t);
                    core[i * n + j] *= ratio;
                    core[j * n + i] *= ratio;
                }
                diagonal_adjoint(spectrum, core, before, after, t)
            });
            pack(v_bar, gradient, n);
            t_bar
        })
    })
}

pub fn singular_prox(spectrum: Spectrum, z: &mut [f64], v: &[f64], (rows, cols): (usize, usize), t: f64) {
    with_svd(v, rows, cols, |before, left, right| {
        with_scratch(before.len(), |after| {
            spectrum.prox(after, before, t);
            dense::recompose(z, after, left, right, (rows, cols));
        });
    });
}

pub fn singular_adjoint(
    spectrum: Spectrum,
    v_bar: &mut [f64],
    z_bar: &[f64],
    v: &[f64],
    (rows, cols): (usize, usize),
    t: f64,
) -> f64 {
    let k = rows.min(cols);
    with_svd(v, rows, cols, |before, left, right| {
        with_buffers([k, k, k * k, k * cols, k * rows], |[after, kept, core, by_left, by_right]| {
            spectrum.prox(after, before, t);
            let passage = spectrum.passages(before, after, t);
            (0..k).for_each(|i| kept[i] = sum_ratio(passage(i), passage(i)));
            add_product(by_left, left, false, z_bar, false, (k, rows, cols));
            add_product(by_right, right, false, z_bar, true, (k, cols, rows));
            add_product(core, by_left, false, right, true, (k, cols, k));

            // What lies outside the span of the thin vectors is scaled as its singular value is. All of `by_left`
            // and `by_right` is scaled so, and the core takes back the part within the span.
            for i in 0..k {
                let of_left = &mut by_left[i * cols..][..cols];
                let of_right = &mut by_right[i * rows..][..rows];
                of_left.iter_mut().chain(of_right).for_each(|entry| *entry *= kept[i]);
            }
            for (i, j) in pairs(k) {
                let upper = core[i * k + j];
                let lower = core[j * k + i];
                let taken = kept[i] + kept[j];
                let symmetric = 0.5 * (upper + lower) * (spectrum.gap_ratio(passage(i), passage(j), t) - taken);
                let skew = 0.5 * (upper - lower) * (sum_ratio(passage(i), passage(j)) - taken);
                core[i * k + j] = symmetric + skew;
                core[j * k + i] = symmetric - skew;
            }
            (0..k).for_each(|i| kept[i] *= 2.0 * core[i * k + i]);
            let t_bar = diagonal_adjoint(spectrum, core, before, after, t);
            (0..k).for_each(|i| core[i * k + i] -= kept[i]);

            add_product(by_left, core, false, right, false, (k, k, cols));
            v_bar.fill(0.0);
            add_product(v_bar, left, true, by_left, false, (rows, k, cols));
            add_product(v_bar, by_right, true, right, false, (rows, k, cols));
            t_bar
        })
    })
}

fn pairs(n: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..n).flat_map(|j| (0..j).map(move |i| (i, j)))
}

/// The factor by which the prox shrinks the sum of two singular values.
fn sum_ratio(a: Passage, b: Passage) -> f64 {
    if a.before + b.before == 0.0 { a.slope } else { (a.after + b.after) / (a.before + b.before) }
}

/// Takes the diagonal of `core` back through the vector prox, and returns the gradient by `t`.
fn diagonal_adjoint(spectrum: Spectrum, core: &mut [f64], before: &[f64], after: &[f64], t: f64) -> f64 {
    let n = before.len();
    with_buffers([n, n], |[before_bar, after_bar]| {
        (0..n).for_each(|i| after_bar[i] = core[i * n + i]);
        let t_bar = spectrum.adjoint(before_bar, after_bar, before, after, t);
        (0..n).for_each(|i| core[i * n + i] = before_bar[i]);
        t_bar
    })
}
