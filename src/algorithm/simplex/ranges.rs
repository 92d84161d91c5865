//! Numbers that must come to lie within their ranges: the basic rows' values, or else the held rows' multipliers.
//!
//! The primal and the dual method are mirror images, so both price and test ratios here. Pricing is the Devex rule of Harris,
//! "Pivot selection methods of the Devex LP code" (1973), from exact weights, and the ratio test has her two passes.

use crate::linalg::kernels::{inner_product, larger, largest_weighted};
use crate::linalg::vectorised::vectorised;

/// A miss below this share of the largest value is rounding.
const TOLERANCE: f64 = 1e-11;
/// An entry of the tableau below this is no pivot.
const LEAST_PIVOT: f64 = 1e-9;
/// One bit of a `u32` for each entry.
const STRIP: usize = 32;

/// The work of an entry in a pass over all, and of one that is looked at.
const PASS_WORK: f64 = 5.0;
const LOOK_WORK: f64 = 50.0;

pub struct Ranges {
    pub value: Vec<f64>,
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    /// About the squared length of the edge along which each would be corrected.
    pub weight: Vec<f64>,
    /// A line of the tableau, along which the values move.
    pub direction: Vec<f64>,
    /// Where that is not zero.
    support: Vec<u32>,
    pub tolerance: f64,
    pub work: f64,
}

/// The entry that ends a move, and the length of that move.
#[derive(Clone, Copy)]
pub struct Blocker {
    pub index: usize,
    pub length: f64,
    pub is_rising: bool,
}

/// Visits each index below `len` at which something holds. `test` gives the bits of a range of them.
#[inline(always)]
fn for_each_bit(len: usize, test: impl Fn(std::ops::Range<usize>) -> u32, mut visit: impl FnMut(usize)) {
    for first in (0..len).step_by(STRIP) {
        let mut bits = if first + STRIP <= len { test(first..first + STRIP) } else { test(first..len) };
        while bits != 0 {
            visit(first + bits.trailing_zeros() as usize);
            bits &= bits - 1;
        }
    }
}

impl Ranges {
    pub fn new(len: usize) -> Self {
        let zeros = || vec![0.0; len];
        let support = Vec::with_capacity(len);
        Self {
            value: zeros(),
            low: zeros(),
            high: zeros(),
            weight: zeros(),
            direction: zeros(),
            support,
            tolerance: 0.0,
            work: 0.0,
        }
    }

    /// Takes the tolerance from the values as they are.
    pub fn set_tolerance(&mut self) {
        self.direction.fill(1.0);
        self.tolerance = TOLERANCE * largest_weighted(&self.value, &self.direction);
    }

    pub fn set_range(&mut self, index: usize, low: f64, high: f64) {
        self.low[index] = low;
        self.high[index] = high;
    }

    /// The entry that misses its range most, for its weight, and 1 if it lies above it or else −1.
    pub fn worst(&mut self) -> Option<(usize, f64)> {
        let mut worst = None;
        let mut worst_score = 0.0;
        let mut misses = 0;
        let miss = |value: f64, low: f64, high: f64| larger(low - value, value - high);
        vectorised!(|_| {
            for_each_bit(
                self.value.len(),
                #[inline(always)]
                |strip| {
                    let entries = self.value[strip.clone()].iter().zip(&self.low[strip.clone()]).zip(&self.high[strip]);
                    let mut bits = 0;
                    for (k, ((&value, &low), &high)) in entries.enumerate() {
                        bits |= u32::from(miss(value, low, high) > 2.0 * self.tolerance) << k;
                    }
                    bits
                },
                #[inline(always)]
                |i| {
                    let score = miss(self.value[i], self.low[i], self.high[i]).powi(2) / self.weight[i];
                    if score > worst_score {
                        worst_score = score;
                        worst = Some(i);
                    }
                    misses += 1;
                },
            );
        });
        self.work += PASS_WORK * self.value.len() as f64 + LOOK_WORK * f64::from(misses);
        worst.map(|i| (i, if self.value[i] > self.high[i] { 1.0 } else { -1.0 }))
    }

    /// Takes the direction that has been written.
    pub fn find_support(&mut self) {
        self.support.clear();
        vectorised!(|_| {
            for_each_bit(
                self.direction.len(),
                #[inline(always)]
                |strip| {
                    let mut bits = 0;
                    for (k, entry) in self.direction[strip].iter().enumerate() {
                        bits |= u32::from(entry.abs() > LEAST_PIVOT) << k;
                    }
                    bits
                },
                #[inline(always)]
                |i| self.support.push(i as u32),
            );
        });
        self.work += PASS_WORK * self.direction.len() as f64 + LOOK_WORK * self.support.len() as f64;
    }

    /// What ends a move along `sign` times the direction before it has gone the `longest` way.
    pub fn first_blocker(&self, sign: f64, longest: f64) -> Option<Blocker> {
        let room = |i: usize| {
            let speed = sign * self.direction[i];
            (
                larger(0.0, [self.value[i] - self.low[i], self.high[i] - self.value[i]][usize::from(speed > 0.0)]),
                speed.abs(),
            )
        };

        let mut reach = longest;
        for &i in &self.support {
            let (room, speed) = room(i as usize);
            if room + self.tolerance < reach * speed {
                reach = (room + self.tolerance) / speed;
            }
        }
        (reach < longest).then_some(())?;
        let mut fastest = None;
        for &i in &self.support {
            let (room, speed) = room(i as usize);
            if room <= reach * speed && fastest.is_none_or(|(_, _, most)| speed > most) {
                fastest = Some((i as usize, room, speed));
            }
        }
        let (index, room, speed) = fastest?;
        Some(Blocker { index, length: room / speed, is_rising: sign * self.direction[index] > 0.0 })
    }

    pub fn advance(&mut self, length: f64) {
        vectorised!(|fma| {
            self.value
                .iter_mut()
                .zip(&self.direction)
                .for_each(|(value, &speed)| *value = fma.add(*value, length, speed));
        });
    }

    /// The squared norm of the direction.
    pub fn edge(&self) -> f64 {
        inner_product(&self.direction, &self.direction)
    }

    /// Raises the weights for a pivot whose own edge has this `weight` once it is divided by the pivot.
    pub fn reweigh(&mut self, weight: f64) {
        for &i in &self.support {
            let i = i as usize;
            self.weight[i] = larger(self.weight[i], self.direction[i].powi(2) * weight);
        }
    }
}
