//! A small semidefinite cone, or a log-determinant: a pair of definite matrices whose product is led to a multiple of
//! the identity. That multiple is the barrier's for the cone, and the weight for the log-determinant.
//!
//! The direction is that of Helmberg, Kojima and Monteiro.

use super::{Cone, Target};
use crate::prox::{pack, triangle_order, unpack};

const LARGEST: usize = 12;
type Square = [f64; LARGEST * LARGEST];

pub struct MatrixCone {
    n: usize,
    is_cone: bool,
    weight: f64,
    primal: Vec<f64>,
    dual: Vec<f64>,
    primal_step: Vec<f64>,
    dual_step: Vec<f64>,
    inverse: Vec<f64>,
    /// The multiplier after the step, were the point not to move.
    aim: Vec<f64>,
    scratch: Vec<f64>,
}

fn multiply(out: &mut [f64], a: &[f64], b: &[f64], n: usize) {
    for (out, row) in out.chunks_exact_mut(n).zip(a.chunks_exact(n)) {
        for (j, out) in out.iter_mut().enumerate() {
            *out = row.iter().enumerate().map(|(k, a)| a * b[k * n + j]).sum();
        }
    }
}

/// Visits each entry of the lower triangle of the symmetric part of `left · middle · right`, for symmetric factors.
fn sandwich(
    left: &[f64],
    middle: &[f64],
    right: &[f64],
    n: usize,
    half: &mut [f64],
    mut visit: impl FnMut(usize, usize, f64),
) {
    multiply(half, left, middle, n);
    for i in 0..n {
        for j in 0..=i {
            visit(
                i,
                j,
                0.5 * (0..n)
                    .map(|k| half[i * n + k] * right[j * n + k] + half[j * n + k] * right[i * n + k])
                    .sum::<f64>(),
            );
        }
    }
}

/// Inverts in place by sweeping each pivot, and tells whether the matrix is positive definite.
fn invert(a: &mut [f64], n: usize) -> bool {
    (0..n).all(|k| {
        let inverse = 1.0 / std::mem::replace(&mut a[k * n + k], 1.0);
        a[k * n..][..n].iter_mut().for_each(|entry| *entry *= inverse);
        for i in (0..n).filter(|&i| i != k) {
            let factor = std::mem::take(&mut a[i * n + k]);
            (0..n).for_each(|j| a[i * n + j] -= factor * a[k * n + j]);
        }
        inverse > 0.0 && inverse.is_finite()
    })
}

/// Whether `point + share · step` is positive definite.
fn is_inside(point: &[f64], step: &[f64], share: f64, n: usize, a: &mut [f64]) -> bool {
    a.iter_mut().zip(point).zip(step).for_each(|((a, point), step)| *a = point + share * step);
    (0..n).all(|k| {
        for i in k + 1..n {
            let factor = a[k * n + i] / a[k * n + k];
            (i..n).for_each(|j| a[i * n + j] -= factor * a[k * n + j]);
        }
        a[k * n + k] > 0.0
    })
}

impl MatrixCone {
    pub const MOST_ENTRIES: usize = LARGEST * (LARGEST + 1) / 2;

    pub fn new(len: usize, is_cone: bool) -> Self {
        let n = triangle_order(len);
        let [primal, dual, primal_step, dual_step, inverse, aim, scratch] = [0; 7].map(|_| vec![0.0; n * n]);
        Self { n, is_cone, weight: 0.0, primal, dual, primal_step, dual_step, inverse, aim, scratch }
    }

    /// Sets the steps for a move of the block's rows from `s` by what is unpacked in `primal_step`.
    fn complete_step(&mut self, s: &[f64]) {
        let Self { n, primal, dual, primal_step, dual_step, inverse, aim, scratch, .. } = self;
        unpack(scratch, s, *n);
        primal_step.iter_mut().zip(&*scratch).zip(&*primal).for_each(|((step, s), t)| *step += s - t);
        sandwich(inverse, primal_step, dual, *n, scratch, |i, j, pull| {
            let step = aim[i * *n + j] - pull - dual[i * *n + j];
            (dual_step[i * *n + j], dual_step[j * *n + i]) = (step, step);
        });
    }
}

impl Cone for MatrixCone {
    fn degree(&self) -> f64 {
        if self.is_cone { self.n as f64 } else { 0.0 }
    }

    fn start(&mut self, s: &[f64], weight: f64, margin: f64, mean: f64) {
        unpack(&mut self.primal, s, self.n);
        self.weight = weight;
        // Gershgorin's discs tell how far to shift it.
        let lack = |(i, row): (usize, &[f64])| row.iter().map(|entry| entry.abs()).sum::<f64>() - row[i].abs() - row[i];
        let shift =
            (self.primal.chunks(self.n).enumerate().map(lack).fold(f64::NEG_INFINITY, f64::max) + margin).max(0.0);
        self.primal.iter_mut().step_by(self.n + 1).for_each(|entry| *entry += shift);
        self.dual.copy_from_slice(&self.primal);
        invert(&mut self.dual, self.n);
        self.dual.iter_mut().for_each(|entry| *entry *= weight + mean);
    }

    fn scale(&mut self) -> Option<()> {
        self.inverse.copy_from_slice(&self.primal);
        invert(&mut self.inverse, self.n).then_some(())
    }

    fn weigh(&self, v: &[f64], out: &mut [f64]) {
        let (n, [mut middle, mut half]): (_, [Square; 2]) = (self.n, [[0.0; _]; 2]);
        unpack(&mut middle, v, n);
        sandwich(&self.inverse, &middle, &self.dual, n, &mut half[..n * n], |i, j, pull| {
            out[i * (i + 1) / 2 + j] = if i == j { pull } else { std::f64::consts::SQRT_2 * pull };
        });
    }

    fn predict(&mut self, s: &[f64], target: Target, y: &mut [f64]) {
        let Self { n, primal_step, dual_step, inverse, aim, scratch, .. } = self;
        aim.iter_mut().zip(&*inverse).for_each(|(aim, inverse)| *aim = (self.weight + target.mean) * inverse);
        if target.corrects {
            sandwich(inverse, primal_step, dual_step, *n, scratch, |i, j, second_order| {
                aim[i * *n + j] -= second_order
            });
        }
        self.primal_step.fill(0.0);
        self.complete_step(s);
        self.scratch
            .iter_mut()
            .zip(&self.dual)
            .zip(&self.dual_step)
            .for_each(|((out, dual), step)| *out = -(dual + step));
        pack(y, &self.scratch, self.n);
    }

    fn follow(&mut self, s: &[f64], ds: &[f64], most: f64) -> f64 {
        unpack(&mut self.primal_step, ds, self.n);
        self.complete_step(s);
        // The log-determinant's pair never nears the boundary, so it keeps further from it.
        let room = if self.is_cone { 1.0 } else { 1.1 };
        let Self { n, primal, dual, primal_step, dual_step, scratch, .. } = self;
        let mut fits = |share: f64| {
            is_inside(primal, primal_step, room * share, *n, scratch)
                && is_inside(dual, dual_step, room * share, *n, scratch)
        };
        let mut shares =
            std::iter::successors(Some(most), |share| Some(share - (0.01 * most + (most - share)).min(0.15 * share)))
                .take(60);
        shares.find(|&share| fits(share)).unwrap_or(0.0)
    }

    fn product(&self, share: f64) -> f64 {
        let steps = self
            .primal_step
            .iter()
            .zip(&self.dual_step)
            .map(|(dt, step)| if share == 0.0 { (0.0, 0.0) } else { (share * dt, share * step) });
        self.primal
            .iter()
            .zip(&self.dual)
            .zip(steps)
            .take_while(|_| self.is_cone)
            .map(|((t, dual), (dt, step))| (t + dt) * (dual + step))
            .sum()
    }

    fn advance(&mut self, share: f64) {
        self.primal.iter_mut().zip(&self.primal_step).for_each(|(own, step)| *own += share * step);
        self.dual.iter_mut().zip(&self.dual_step).for_each(|(own, step)| *own += share * step);
    }

    fn write(&self, z: &mut [f64], y: &mut [f64]) {
        // The multiplier is the log-determinant's gradient at `weight` times its inverse.
        let mut point: Square = [0.0; _];
        point[..self.dual.len()].copy_from_slice(&self.dual);
        invert(&mut point, self.n);
        pack(z, &point, self.n);
        z.iter_mut().for_each(|z| *z *= self.weight);
        pack(y, &self.dual, self.n);
        y.iter_mut().for_each(|y| *y = -*y);
    }
}
