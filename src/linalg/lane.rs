//! A number for each of several instances that go through the same operations at once.
//!
//! Code that is written over a [`Lane`] solves one instance with `f64`, and several with a wider type. It branches
//! only on what all lanes agree on; where they may differ, it makes each lane's choice in [`Lane::from_fn`].

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use super::vectorised::{Fma, vectorised};
use super::{Pattern, kernels};

pub trait Lane:
    Copy
    + Default
    + Send
    + Sync
    + 'static
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + Add<f64, Output = Self>
    + Mul<f64, Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
    + Sum
{
    const WIDTH: usize;

    fn from_fn(each: impl FnMut(usize) -> f64) -> Self;

    fn lane(self, lane: usize) -> f64;

    /// The same numbers as plain ones, if there is only one lane.
    fn scalars(_values: &[Self]) -> Option<&[f64]> {
        None
    }

    fn scalars_mut(_values: &mut [Self]) -> Option<&mut [f64]> {
        None
    }

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self::from_fn(|_| value)
    }

    #[inline(always)]
    fn zero() -> Self {
        Self::splat(0.0)
    }

    #[inline(always)]
    fn one() -> Self {
        Self::splat(1.0)
    }

    fn zeros(len: usize) -> Vec<Self> {
        vec![Self::zero(); len]
    }

    #[inline(always)]
    fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self::from_fn(|l| function(self.lane(l)))
    }

    #[inline(always)]
    fn zip_with(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        Self::from_fn(|l| function(self.lane(l), other.lane(l)))
    }

    #[inline(always)]
    fn all(self, holds: impl Fn(f64) -> bool) -> bool {
        (0..Self::WIDTH).all(|l| holds(self.lane(l)))
    }

    #[inline(always)]
    fn any(self, holds: impl Fn(f64) -> bool) -> bool {
        (0..Self::WIDTH).any(|l| holds(self.lane(l)))
    }

    /// Whether it holds, unless the lanes differ on that.
    #[inline(always)]
    fn agree(self, holds: impl Fn(f64) -> bool) -> Option<bool> {
        let first = holds(self.lane(0));
        self.all(|value| holds(value) == first).then_some(first)
    }

    /// `then` in the lanes where it is positive, and `otherwise` in the rest.
    #[inline(always)]
    fn if_positive(self, then: Self, otherwise: Self) -> Self {
        Self::from_fn(|l| if self.lane(l) > 0.0 { then.lane(l) } else { otherwise.lane(l) })
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        self.zip_with(other, f64::max)
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        self.zip_with(other, f64::min)
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.map(f64::abs)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.map(f64::sqrt)
    }

    #[inline(always)]
    fn recip(self) -> Self {
        Self::one() / self
    }

    /// `self + a · b`
    #[inline(always)]
    fn plus(self, a: Self, b: Self, fma: Fma) -> Self {
        Self::from_fn(
            #[inline(always)]
            |l| fma.add(self.lane(l), a.lane(l), b.lane(l)),
        )
    }

    // One instance is vectorised along its vectors, so `f64` has kernels of its own for all that follows.

    fn inner_product(a: &[Self], b: &[Self]) -> Self {
        vectorised!(|_| a.iter().zip(b).map(|(&a, &b)| a * b).sum())
    }

    fn add_scaled(y: &mut [Self], factor: Self, x: &[Self]) {
        vectorised!(|_| y.iter_mut().zip(x).for_each(|(y, &x)| *y += factor * x));
    }

    /// `out += A x` for as many rows as `out` has, from the `first`.
    fn add_rows(matrix: Sparse<Self>, first: usize, x: &[Self], out: &mut [Self]) {
        matrix.pattern.add_rows_in_lanes(matrix.values, first, x, out);
    }

    /// `out += Aᵀ y`
    fn add_transposed_product(matrix: Sparse<Self>, y: &[Self], out: &mut [Self]) {
        matrix.pattern.add_transposed_in_lanes(matrix.values, y, out);
    }
}

/// A sparse matrix, whose pattern all lanes share.
#[derive(Clone, Copy)]
pub struct Sparse<'a, T = f64> {
    pub pattern: &'a Pattern,
    pub values: &'a [T],
}

impl Lane for f64 {
    const WIDTH: usize = 1;

    #[inline(always)]
    fn from_fn(mut each: impl FnMut(usize) -> f64) -> Self {
        each(0)
    }

    #[inline(always)]
    fn lane(self, _: usize) -> f64 {
        self
    }

    fn scalars(values: &[Self]) -> Option<&[f64]> {
        Some(values)
    }

    fn scalars_mut(values: &mut [Self]) -> Option<&mut [f64]> {
        Some(values)
    }

    fn inner_product(a: &[Self], b: &[Self]) -> Self {
        kernels::inner_product(a, b)
    }

    fn add_scaled(y: &mut [Self], factor: Self, x: &[Self]) {
        kernels::add_scaled(y, factor, x);
    }

    fn add_rows(matrix: Sparse, first: usize, x: &[Self], out: &mut [Self]) {
        matrix.pattern.add_rows(matrix.values, first, x, out);
    }

    fn add_transposed_product(matrix: Sparse, y: &[Self], out: &mut [Self]) {
        matrix.pattern.add_plain_transposed_product(matrix.values, y, out);
    }
}
