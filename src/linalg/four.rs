//! Four lanes in one vector register.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use super::Lane;

/// Four instances, or four cones of one instance.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub struct Four(pub [f64; 4]);

impl Four {
    #[inline(always)]
    pub fn load(values: &[f64]) -> Self {
        Self([values[0], values[1], values[2], values[3]])
    }

    #[inline(always)]
    pub fn total(self) -> f64 {
        (self.0[0] + self.0[2]) + (self.0[1] + self.0[3])
    }
}

impl Lane for Four {
    const WIDTH: usize = 4;

    #[inline(always)]
    fn from_fn(mut each: impl FnMut(usize) -> f64) -> Self {
        Self([each(0), each(1), each(2), each(3)])
    }

    #[inline(always)]
    fn lane(self, lane: usize) -> f64 {
        self.0[lane]
    }
}

macro_rules! lanewise {
    ($($operator:ident $method:ident $($assigning:ident $assign:ident)?;)*) => {$(
        impl $operator for Four {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip_with(other, f64::$method)
            }
        }

        impl $operator<f64> for Four {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::splat(other))
            }
        }

        $(impl $assigning for Four {
            #[inline(always)]
            fn $assign(&mut self, other: Self) {
                *self = self.$method(other);
            }
        })?
    )*};
}

lanewise! { Add add AddAssign add_assign; Sub sub SubAssign sub_assign; Mul mul MulAssign mul_assign; Div div; }

impl Neg for Four {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self.map(f64::neg)
    }
}

impl Sum for Four {
    #[inline(always)]
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        let mut sum = Self::zero();
        for term in terms {
            sum += term;
        }
        sum
    }
}
