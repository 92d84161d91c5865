//! A small semidefinite cone, or a log-determinant: a pair of definite matrices whose product is led to a multiple of
//! the identity. That multiple is `σμ` for the cone, and the weight for the log-determinant.
//!
//! The direction is that of Helmberg, Rendl, Vanderbei and Wolkowicz, "An interior-point method for semidefinite
//! programming" (1996), known as HKM.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use super::cone::{Cone, Phase, product_after};
use super::guess::Margin;
use crate::linalg::{Lane, dense};
use crate::prox::{Block, pack, triangle_entries, triangle_order, unpack};

pub const LARGEST: usize = 40;
/// Up to so many entries, a vector is weighed entry by entry.
const FEW_ENTRIES: usize = 3;
/// The log-determinant's pair never nears the boundary, so its steps must fit this many times.
const LOG_DET_ROOM: f64 = 1.1;
/// A step that does not fit is shortened, at most so often: by the first share of the longest, then by twice as much
/// each time, but never by more than the second share of itself.
const MOST_TRIALS: usize = 60;
const FIRST_CUT: f64 = 0.01;
const LARGEST_CUT: f64 = 0.15;

pub struct MatrixCone<T> {
    n: usize,
    is_cone: bool,
    weight: T,
    primal: Vec<T>,
    dual: Vec<T>,
    primal_step: Vec<T>,
    dual_step: Vec<T>,
    inverse: Vec<T>,
    /// The multiplier after the step, were the slack not to move.
    aim: Vec<T>,
    scratch: Vec<T>,
    /// What `D` multiplies.
    argument: Vec<T>,
}

/// Visits each entry of the lower triangle of the symmetric part of a product of three symmetric matrices.
fn sandwich<T: Lane>(
    [left, middle, right]: [&[T]; 3],
    n: usize,
    scratch: &mut [T],
    mut visit: impl FnMut(usize, usize, T),
) {
    let (half, whole) = scratch.split_at_mut(n * n);
    multiply(half, left, middle, n);
    multiply(whole, half, right, n);
    for i in 0..n {
        for j in 0..=i {
            visit(i, j, (whole[i * n + j] + whole[j * n + i]) * 0.5);
        }
    }
}

fn multiply<T: Lane>(out: &mut [T], a: &[T], b: &[T], n: usize) {
    if let (Some(out), Some(a), Some(b)) = (T::scalars_mut(out), T::scalars(a), T::scalars(b)) {
        return dense::matmul(out, a, b, (n, n, n));
    }
    for (out, row) in out.chunks_exact_mut(n).zip(a.chunks_exact(n)) {
        for (j, out) in out.iter_mut().enumerate() {
            *out = row.iter().enumerate().map(|(k, &a)| a * b[k * n + j]).sum();
        }
    }
}

/// Inverts in place by sweeping each pivot, and tells whether the matrix is positive definite.
fn invert<T: Lane>(a: &mut [T], n: usize) -> bool {
    (0..n).all(|k| {
        let inverse = std::mem::replace(&mut a[k * n + k], T::one()).recip();
        a[k * n..][..n].iter_mut().for_each(|entry| *entry *= inverse);
        for i in (0..n).filter(|&i| i != k) {
            let factor = std::mem::take(&mut a[i * n + k]);
            (0..n).for_each(|j| a[i * n + j] -= factor * a[k * n + j]);
        }
        inverse.all(|inverse| inverse > 0.0 && inverse.is_finite())
    })
}

/// Leaves `fits` at 1 in the lanes where `point + share · step` is positive definite, and sets it to 0 in the others.
fn test_inside<T: Lane>(fits: &mut T, [point, step]: [&[T]; 2], share: T, n: usize, a: &mut [T]) {
    a.iter_mut().zip(point).zip(step).for_each(|((a, &point), &step)| *a = point + share * step);
    for k in 0..n {
        *fits = a[k * n + k].if_positive(*fits, T::zero());
        if fits.all(|fits| fits == 0.0) {
            return;
        }
        for i in k + 1..n {
            let factor = a[k * n + i] / a[k * n + k];
            (i..n).for_each(|j| a[i * n + j] -= factor * a[k * n + j]);
        }
    }
}

impl<T: Lane> MatrixCone<T> {
    pub fn new(function: Block, len: usize) -> Self {
        let n = triangle_order(len);
        let square = || T::zeros(n * n);
        Self {
            n,
            is_cone: function.is_cone(),
            weight: T::zero(),
            primal: square(),
            dual: square(),
            primal_step: square(),
            dual_step: square(),
            inverse: square(),
            aim: square(),
            scratch: T::zeros(2 * n * n),
            argument: square(),
        }
    }

    /// Adds the product of `D` with one packed entry, which is a sum of outer products.
    fn add_response(&self, (k, l): (usize, usize), v: T, mut out: &mut [T]) {
        let n = self.n;
        let [s_k, s_l] = [k, l].map(|row| &self.inverse[row * n..][..n]);
        let [z_k, z_l] = [k, l].map(|row| &self.dual[row * n..][..n]);
        let weight = v * if k == l { 0.25 * SQRT_2 } else { 0.5 };
        for i in 0..n {
            let column;
            (column, out) = out.split_at_mut(i + 1);
            let [a, b, c, d] = [s_k[i], s_l[i], z_k[i], z_l[i]].map(|entry| weight * entry);
            let term = |j: usize| (a * z_l[j] + b * z_k[j]) + (c * s_l[j] + d * s_k[j]);
            column[..i].iter_mut().enumerate().for_each(|(j, out)| *out += term(j));
            column[i] += term(i) * FRAC_1_SQRT_2;
        }
    }

    /// Sets the steps for a move of the block's rows from `s` by what is unpacked in `primal_step`.
    fn complete_step(&mut self, s: &[T]) {
        let n = self.n;
        let Self { primal, dual, primal_step, dual_step, inverse, aim, scratch, .. } = self;
        unpack(scratch, s, n);
        primal_step.iter_mut().zip(&*scratch).zip(&*primal).for_each(|((step, &s), &t)| *step += s - t);
        sandwich([inverse, primal_step, dual], n, scratch, |i, j, pull| {
            dual_step[i * n + j] = aim[i * n + j] - pull - dual[i * n + j];
            dual_step[j * n + i] = dual_step[i * n + j];
        });
    }
}

impl<T: Lane> Cone<T> for MatrixCone<T> {
    fn degree(&self) -> T {
        T::splat(if self.is_cone { self.n as f64 } else { 0.0 })
    }

    fn start(&mut self, s: &[T], weight: T, margin: T, mu: T) {
        unpack(&mut self.primal, s, self.n);
        self.weight = weight;
        // Gershgorin's discs tell how far to shift it.
        let lack = |(i, row): (usize, &[T])| row.iter().map(|entry| entry.abs()).sum::<T>() - row[i].abs() - row[i];
        let shift = self.primal.chunks(self.n).enumerate().map(lack).fold(-margin, T::max) + margin;
        self.primal.iter_mut().step_by(self.n + 1).for_each(|entry| *entry += shift);
        self.dual.copy_from_slice(&self.primal);
        invert(&mut self.dual, self.n);
        self.dual.iter_mut().for_each(|entry| *entry *= weight + mu);
    }

    /// The eigenvalues of the difference are each split into a pair.
    fn start_near(&mut self, s: &[T], y: &[T], weight: T, margin: Margin<T>) {
        let n = self.n;
        self.weight = weight;
        unpack(&mut self.argument, s, n);
        unpack(&mut self.aim, y, n);
        T::add_scaled(&mut self.argument, margin.ratio, &self.aim);
        for lane in 0..T::WIDTH {
            let floor = if self.is_cone { margin.floor } else { weight.if_positive(weight, margin.floor) };
            let margin = Margin { ratio: margin.ratio.lane(lane), floor: floor.lane(lane) };
            dense::with_buffers([n * n, n * n, n, n], |[square, vectors, values, parts]| {
                square.iter_mut().zip(&self.argument).for_each(|(entry, own)| *entry = own.lane(lane));
                dense::symmetric_eigen(square, n, values, vectors);
                for (side, matrix) in [&mut self.primal, &mut self.dual].into_iter().enumerate() {
                    parts
                        .iter_mut()
                        .zip(&*values)
                        .for_each(|(part, &value)| *part = <[f64; 2]>::from(margin.split(value))[side]);
                    dense::recompose(square, parts, vectors, vectors, (n, n));
                    for (own, &entry) in matrix.iter_mut().zip(&*square) {
                        *own = T::from_fn(|l| if l == lane { entry } else { own.lane(l) });
                    }
                }
            });
        }
    }

    fn for_each_unknown(&mut self, visit: impl FnMut(&mut T)) {
        self.primal.iter_mut().chain(&mut self.dual).for_each(visit);
    }

    fn adopt(&mut self, weight: T) {
        self.weight = weight;
    }

    fn update_scaling(&mut self) -> Option<()> {
        self.inverse.copy_from_slice(&self.primal);
        invert(&mut self.inverse, self.n).then_some(())
    }

    fn weigh(&mut self, v: &[T], out: &mut [T]) {
        let n = self.n;
        let entries = || triangle_entries(n).zip(v).filter(|(_, v)| v.any(|v| v != 0.0));
        if entries().nth(FEW_ENTRIES).is_none() {
            out.fill(T::zero());
            return entries().for_each(|(entry, &v)| self.add_response(entry, v, out));
        }
        unpack(&mut self.argument, v, n);
        sandwich([&self.inverse, &self.argument, &self.dual], n, &mut self.scratch, |i, j, pull| {
            out[i * (i + 1) / 2 + j] = if i == j { pull } else { pull * SQRT_2 };
        });
    }

    fn estimate_multipliers(&mut self, s: &[T], phase: Phase<T>, y: &mut [T]) {
        let n = self.n;
        let Self { primal_step, dual_step, inverse, aim, scratch, .. } = self;
        let multiple = self.weight + phase.aim(T::zero(), T::zero());
        aim.iter_mut().zip(&*inverse).for_each(|(aim, &inverse)| *aim = multiple * inverse);
        if let Phase::Corrector { share, .. } = phase {
            sandwich([inverse, primal_step, dual_step], n, scratch, |i, j, second_order| {
                aim[i * n + j] -= share * second_order
            });
        }
        self.primal_step.fill(T::zero());
        self.complete_step(s);
        self.scratch
            .iter_mut()
            .zip(&self.dual)
            .zip(&self.dual_step)
            .for_each(|((out, &dual), &step)| *out = -(dual + step));
        pack(y, &self.scratch, n);
    }

    fn step_length(&mut self, s: &[T], ds: &[T], most: T) -> T {
        unpack(&mut self.primal_step, ds, self.n);
        self.complete_step(s);
        let room = if self.is_cone { 1.0 } else { LOG_DET_ROOM };
        let mut share = most;
        let mut fits = T::zero();
        for _ in 0..MOST_TRIALS {
            fits = T::one();
            test_inside(&mut fits, [&self.primal, &self.primal_step], share * room, self.n, &mut self.scratch);
            test_inside(&mut fits, [&self.dual, &self.dual_step], share * room, self.n, &mut self.scratch);
            if fits.all(|fits| fits > 0.0) {
                break;
            }
            share = fits.if_positive(share, share - (most * FIRST_CUT + (most - share)).min(share * LARGEST_CUT));
        }
        share * fits
    }

    fn complementarity(&self) -> T {
        if self.is_cone { T::inner_product(&self.primal, &self.dual) } else { T::zero() }
    }

    fn complementarity_after(&self, share: T) -> T {
        let Self { primal, primal_step, dual, dual_step, .. } = self;
        if self.is_cone { product_after([primal, primal_step, dual, dual_step], share) } else { T::zero() }
    }

    fn advance(&mut self, share: T) {
        T::add_scaled(&mut self.primal, share, &self.primal_step);
        T::add_scaled(&mut self.dual, share, &self.dual_step);
    }

    fn write(&self, lane: usize, z: &mut [f64], y: &mut [f64]) {
        dense::with_scratch(self.dual.len(), |square| {
            square.iter_mut().zip(&self.dual).for_each(|(entry, dual)| *entry = dual.lane(lane));
            pack(y, square, self.n);
            y.iter_mut().for_each(|y| *y = -*y);
            // The multiplier is the log-determinant's gradient at `weight` times its inverse.
            invert(square, self.n);
            pack(z, square, self.n);
        });
        z.iter_mut().for_each(|z| *z *= self.weight.lane(lane));
    }
}
