//! What the rules of disciplined convex programming know of one entry: its sign and its curvature.

use std::ops::{BitAnd, BitOr};

/// A set of possibilities, so that the facts of a sum are the union of its terms'.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Facts(u8);

impl Facts {
    pub const ZERO: Self = Self(0);
    pub const NONNEG: Self = Self(1);
    pub const NONPOS: Self = Self(2);
    pub const ANY_SIGN: Self = Self(3);
    pub const CONVEX: Self = Self(4);
    pub const CONCAVE: Self = Self(8);
    pub const ANY_CURVATURE: Self = Self(12);

    pub fn of_number(value: f64) -> Self {
        Self(u8::from(value > 0.0) | u8::from(value < 0.0) << 1)
    }

    /// Whether any of the given possibilities is open.
    pub fn may_be(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn sign(self) -> Self {
        self & Self::ANY_SIGN
    }

    pub fn curvature(self) -> Self {
        self & Self::ANY_CURVATURE
    }

    pub fn is_nonneg(self) -> bool {
        !self.may_be(Self::NONPOS)
    }

    pub fn is_nonpos(self) -> bool {
        !self.may_be(Self::NONNEG)
    }

    pub fn breaks_rules(self) -> bool {
        self.curvature() == Self::ANY_CURVATURE
    }

    pub fn negated(self) -> Self {
        Self((self.0 & 0b0101) << 1 | (self.0 & 0b1010) >> 1)
    }

    /// The facts after multiplying by a number of the given sign.
    pub fn times(self, factor: Self) -> Self {
        let kept = if factor.may_be(Self::NONNEG) { self } else { Self::ZERO };
        let flipped = if factor.may_be(Self::NONPOS) { self.negated() } else { Self::ZERO };
        kept | flipped
    }

    pub fn union(all: impl IntoIterator<Item = Self>) -> Self {
        all.into_iter().fold(Self::ZERO, Self::bitor)
    }
}

impl BitOr for Facts {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Facts {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}
