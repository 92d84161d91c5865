//! Eigenvalues of a small symmetric matrix, by Householder's reduction and the implicit QL method. See Golub and Van Loan,
//! *Matrix Computations* (2013), section 8.3. At these orders faer spends most of its time between its kernels.

use super::scratch::with_buffers;
use crate::linalg::vectorised::{Fma, vectorised};
use crate::linalg::{Four, Lane};

/// Each eigenvalue takes two or three.
const MOST_SWEEPS: usize = 60;
/// In a matrix of about unit size, the squares of entries below this may underflow.
const VANISHING: f64 = 1e-140;

/// A square matrix, by rows that are padded to whole vectors.
struct Square<'a> {
    entries: &'a mut [[f64; 4]],
    stride: usize,
    fma: Fma,
}

impl Square<'_> {
    /// From the vector that holds the entry `from`.
    #[inline(always)]
    fn row(&mut self, i: usize, from: usize) -> &mut [[f64; 4]] {
        &mut self.entries[i * self.stride..][from / 4..self.stride]
    }

    #[inline(always)]
    fn at(&mut self, i: usize, j: usize) -> &mut f64 {
        &mut self.entries[i * self.stride + j / 4][j % 4]
    }

    /// `out = Σ factor · v[i] · row i`, over the rows and columns `from` one on.
    #[inline(always)]
    fn combine(&self, v: &[f64], factor: f64, from: usize, out: &mut [f64]) {
        for (c, out) in out.as_chunks_mut::<4>().0.iter_mut().enumerate().skip(from / 4) {
            let mut sum = Four::zero();
            for (i, &v) in v.iter().enumerate().skip(from) {
                sum = sum.plus(Four::splat(v), Four(self.entries[i * self.stride + c]), self.fma);
            }
            *out = (sum * factor).0;
        }
    }

    /// Takes `factor · v` from a row.
    #[inline(always)]
    fn subtract(&mut self, i: usize, factor: f64, v: &[f64], from: usize) {
        let fma = self.fma;
        for (own, &v) in self.row(i, from).iter_mut().zip(&v.as_chunks::<4>().0[from / 4..]) {
            *own = Four(*own).plus(Four::splat(-factor), Four(v), fma).0;
        }
    }

    /// Turns rows `i` and `i + 1` in their plane.
    #[inline(always)]
    fn rotate(&mut self, i: usize, cos: f64, sin: f64) {
        let (upper, lower) = self.entries[i * self.stride..][..2 * self.stride].split_at_mut(self.stride);
        for (upper, lower) in upper.iter_mut().zip(lower) {
            let [a, b] = [Four(*upper), Four(*lower)];
            *upper = (a * cos).plus(Four::splat(-sin), b, self.fma).0;
            *lower = (b * cos).plus(Four::splat(sin), a, self.fma).0;
        }
    }
}

/// For a symmetric matrix of about unit size. The values come in no order, with their vectors as rows.
pub fn eigen(matrix: &[f64], n: usize, values: &mut [f64], vectors: &mut [f64]) {
    let width = n.next_multiple_of(4);
    with_buffers([n * width, n * width, width, width, n, n], |[a, q, v, w, couplings, gains]| {
        vectorised!(|fma| {
            a.chunks_exact_mut(width).zip(matrix.chunks_exact(n)).for_each(|(own, row)| own[..n].copy_from_slice(row));
            let mut a = Square { entries: a.as_chunks_mut().0, stride: width / 4, fma };
            let mut q = Square { entries: q.as_chunks_mut().0, stride: width / 4, fma };
            for k in 0..n {
                values[k] = *a.at(k, k);
                (couplings[k], gains[k]) = reflect(&mut a, k, n, v, w);
            }
            (0..n).for_each(|i| *q.at(i, i) = 1.0);
            for k in (0..n).rev().filter(|&k| gains[k] != 0.0) {
                let v = &a.row(k, 0).as_flattened()[..n];
                q.combine(v, gains[k], k + 1, w);
                for (i, &v) in v.iter().enumerate().skip(k + 1) {
                    q.subtract(i, v, w, k + 1);
                }
            }
            for i in 0..n {
                (0..n).for_each(|j| *a.at(i, j) = *q.at(j, i));
            }
            diagonalise(values, couplings, &mut a);
            vectors
                .chunks_exact_mut(n)
                .enumerate()
                .for_each(|(i, vector)| vector.copy_from_slice(&a.row(i, 0).as_flattened()[..n]));
        });
    });
}

/// Applies `I − τ vvᵀ` on both sides, which clears row `k` beyond its next entry. Returns that entry and `τ`, and leaves `v` in
/// the row.
#[inline(always)]
fn reflect(a: &mut Square, k: usize, n: usize, v: &mut [f64], w: &mut [f64]) -> (f64, f64) {
    v.copy_from_slice(a.row(k, 0).as_flattened());
    v[..=k].fill(0.0);
    let head = v.get(k + 1).copied().unwrap_or(0.0);
    let tail: f64 = v[..n].iter().skip(k + 2).map(|entry| entry * entry).sum();
    if tail < VANISHING * VANISHING {
        return (head, 0.0);
    }
    let norm = (head * head + tail).sqrt().copysign(head);
    v[k + 1] += norm;
    let gain = (norm * v[k + 1]).recip();
    a.combine(&v[..n], gain, k + 1, w);
    w[..=k].fill(0.0);
    let along = 0.5 * gain * v[k + 1..n].iter().zip(&w[k + 1..]).map(|(v, w)| v * w).sum::<f64>();
    w.iter_mut().zip(&*v).for_each(|(w, v)| *w -= along * v);
    for i in k + 1..n {
        a.subtract(i, v[i], w, k + 1);
        a.subtract(i, w[i], v, k + 1);
    }
    a.row(k, 0).as_flattened_mut().copy_from_slice(v);
    (-norm, gain)
}

/// `couplings[i]` lies between the values `i` and `i + 1`.
#[inline(always)]
fn diagonalise(values: &mut [f64], couplings: &mut [f64], vectors: &mut Square) {
    let n = values.len();
    for first in 0..n {
        for _ in 0..MOST_SWEEPS {
            let is_split = |i: usize| {
                couplings[i].abs() <= 0.5 * f64::EPSILON * (values[i].abs() + values[i + 1].abs()) + VANISHING
            };
            let last = (first..n - 1).find(|&i| is_split(i)).unwrap_or(n - 1);
            if last == first {
                break;
            }
            sweep(&mut values[..=last], &mut couplings[..=last], first, vectors);
        }
    }
}

/// Chases the bulge of Wilkinson's shift up from the last value to the `first`.
#[inline(always)]
fn sweep(values: &mut [f64], couplings: &mut [f64], first: usize, vectors: &mut Square) {
    let last = values.len() - 1;
    let half_gap = 0.5 * (values[first + 1] - values[first]);
    let squared = couplings[first] * couplings[first];
    let shift = values[first] - squared / (half_gap + (half_gap * half_gap + squared).sqrt().copysign(half_gap));
    let mut pivot = values[last] - shift;
    let mut sin = 1.0;
    let mut cos = 1.0;
    let mut moved = 0.0;
    for i in (first..last).rev() {
        let bulge = sin * couplings[i];
        let coupling = cos * couplings[i];
        let squared = bulge * bulge + pivot * pivot;
        let radius = squared.sqrt();
        // The root and the quotient do not wait for each other.
        let inverse = radius * squared.recip();
        couplings[i + 1] = radius;
        (sin, cos) = if squared >= f64::MIN_POSITIVE { (bulge * inverse, pivot * inverse) } else { (0.0, 1.0) };
        let below = values[i + 1] - moved;
        let turn = (values[i] - below) * sin + 2.0 * cos * coupling;
        moved = sin * turn;
        values[i + 1] = below + moved;
        pivot = cos * turn - coupling;
        vectors.rotate(i, cos, sin);
    }
    values[first] -= moved;
    couplings[first] = pivot;
    couplings[last] = 0.0;
}
