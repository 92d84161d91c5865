//! The matrix exponential, by scaling and squaring a Taylor polynomial.

use super::product::{add_product, matmul};
use super::scale::{binade, largest_magnitude};
use super::scratch::with_buffers;

/// A multiple of three. For a matrix of size at most one, the terms left out sum to less than 1e-19.
const TERMS: usize = 21;

pub fn exponential(out: &mut [f64], a: &[f64], n: usize) {
    let out = &mut out[..n * n];
    let a = &a[..n * n];
    let dims = (n, n, n);
    let norm = row_norm(a, n);
    if !norm.is_finite() {
        return out.fill(f64::NAN);
    }
    with_buffers([n * n; 4], |[scaled, square, cube, next]| {
        // Powers show the size that matters to the series. The norm of a badly scaled matrix is far larger, and
        // each needless squaring loses a bit.
        matmul(square, a, a, dims);
        matmul(cube, square, a, dims);
        let size = largest_magnitude(&[row_norm(square, n).sqrt(), row_norm(cube, n).cbrt()]).min(norm);
        let squarings = size.log2().ceil().max(0.0) as i32;
        let shrink = libm::scalbn(1.0, -squarings);
        scaled.iter_mut().zip(a).for_each(|(scaled, entry)| *scaled = shrink * entry);
        matmul(square, scaled, scaled, dims);
        matmul(cube, square, scaled, dims);

        // Horner's rule in the cube, three terms at a time.
        let mut coefficients = [1.0; TERMS];
        (1..TERMS).for_each(|k| coefficients[k] = coefficients[k - 1] / k as f64);
        out.fill(0.0);
        for &[constant, linear, quadratic] in coefficients.as_chunks().0.iter().rev() {
            (0..n * n).for_each(|i| next[i] = linear * scaled[i] + quadratic * square[i]);
            add_product(next, cube, false, out, false, dims);
            next.iter_mut().step_by(n + 1).for_each(|entry| *entry += constant);
            out.copy_from_slice(next);
        }
        for _ in 0..squarings {
            matmul(next, out, out, dims);
            out.copy_from_slice(next);
        }
    });
}

/// Adds the reverse pass of [`exponential`] to `a_bar`: the upper right block of `exp [Aᵀ G; 0 Aᵀ]`.
pub fn exponential_adjoint(a_bar: &mut [f64], out_bar: &[f64], a: &[f64], _out: &[f64], n: usize) {
    // The block is linear in G, whose size should not add squarings.
    let unit = binade(largest_magnitude(out_bar));
    let entries = (0..n).flat_map(|i| (0..n).map(move |j| (i, j)));
    let at = |i: usize, j: usize| i * 2 * n + j;
    let mut blocks = vec![0.0; 4 * n * n];
    let mut image = vec![0.0; 4 * n * n];
    for (i, j) in entries.clone() {
        blocks[at(i, j)] = a[j * n + i];
        blocks[at(n + i, n + j)] = a[j * n + i];
        blocks[at(i, n + j)] = out_bar[i * n + j] / unit;
    }
    exponential(&mut image, &blocks, 2 * n);
    entries.for_each(|(i, j)| a_bar[i * n + j] += unit * image[at(i, n + j)]);
}

/// The largest absolute row sum, or NaN if there is one.
fn row_norm(a: &[f64], n: usize) -> f64 {
    a.chunks(n.max(1)).fold(0.0, |norm, row| largest_magnitude(&[norm, row.iter().map(|entry| entry.abs()).sum()]))
}
