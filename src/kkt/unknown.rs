//! What a triangular solve does to its right-hand sides.

use crate::linalg::Lane;
use crate::linalg::vectorised::Fma;

/// An entry of the right-hand sides, for a factor whose entries are `T`.
pub trait Unknown<T>: Copy {
    /// How many of them fill a vector register.
    const IN_A_VECTOR: usize;

    fn nothing() -> Self;

    /// `self − entry · other`
    fn less(self, entry: T, other: Self, fma: Fma) -> Self;

    fn times(self, factor: T) -> Self;

    fn plus_other(self, other: Self) -> Self;
}

/// With a factor of its own in each lane.
impl<T: Lane> Unknown<T> for T {
    const IN_A_VECTOR: usize = if T::WIDTH == 1 { 4 } else { 1 };

    #[inline(always)]
    fn nothing() -> Self {
        T::zero()
    }

    #[inline(always)]
    fn less(self, entry: T, other: Self, fma: Fma) -> Self {
        self.plus(-entry, other, fma)
    }

    #[inline(always)]
    fn times(self, factor: T) -> Self {
        self * factor
    }

    #[inline(always)]
    fn plus_other(self, other: Self) -> Self {
        self + other
    }
}

/// Several right-hand sides for one factor.
impl<const L: usize> Unknown<f64> for [f64; L] {
    const IN_A_VECTOR: usize = 1;

    #[inline(always)]
    fn nothing() -> Self {
        [0.0; L]
    }

    #[inline(always)]
    fn less(mut self, entry: f64, other: Self, fma: Fma) -> Self {
        for (own, other) in self.iter_mut().zip(other) {
            *own = fma.add(*own, -entry, other);
        }
        self
    }

    #[inline(always)]
    fn times(mut self, factor: f64) -> Self {
        self.iter_mut().for_each(|own| *own *= factor);
        self
    }

    #[inline(always)]
    fn plus_other(mut self, other: Self) -> Self {
        self.iter_mut().zip(other).for_each(|(own, other)| *own += other);
        self
    }
}
