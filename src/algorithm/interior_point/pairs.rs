//! The complementary pairs of the scalar rows: one for each finite bound, and two for each kink.
//!
//! A bound pairs its slack with its multiplier, so it adds `multiplier / slack` to `D`. At a kink `s = c y + p − n`, where
//! `p` and `n` pair with the room that `y` has below and above its extreme slopes. `c` is zero but for Huber's function.

use super::cone::Phase;
use crate::compile::Form;
use crate::linalg::Lane;
use crate::linalg::kernels::{larger, simd};
use crate::problem::LaneProblem;
use crate::prox::Scalar;

/// A bound further out than this, in equilibrated units, is only checked.
const FURTHEST: f64 = 1e12;
/// A guessed multiplier at a kink keeps this share of its range from either end.
const KINK_MARGIN: f64 = 0.05;

struct Side<T> {
    row: usize,
    /// 1 for an upper bound, −1 for a lower one.
    sign: f64,
    level: T,
}

struct Kink<T> {
    row: usize,
    least_slope: T,
    most_slope: T,
    /// `c`
    softness: T,
    /// Its part of `D`.
    weight: T,
    /// The change of `y` where `s` does not move.
    drift: T,
}

pub struct Pairs<T> {
    sides: Vec<Side<T>>,
    kinks: Vec<Kink<T>>,
    /// The sides' pairs come first, then two for each kink.
    primal: Vec<T>,
    dual: Vec<T>,
    primal_step: Vec<T>,
    dual_step: Vec<T>,
    primal_inverse: Vec<T>,
    dual_inverse: Vec<T>,
    /// What each product should come to.
    aims: Vec<T>,
}

pub fn has_kink(function: Scalar) -> bool {
    matches!(function, Scalar::Abs | Scalar::Hinge | Scalar::Huber)
}

impl<T: Lane> Pairs<T> {
    pub fn new(form: &Form) -> Self {
        let list = || Vec::with_capacity(4 * form.scalar_rows);
        Self {
            sides: Vec::with_capacity(2 * form.scalar_rows),
            kinks: Vec::with_capacity(form.scalar_rows),
            primal: list(),
            dual: list(),
            primal_step: list(),
            dual_step: list(),
            primal_inverse: list(),
            dual_inverse: list(),
            aims: list(),
        }
    }

    pub fn len(&self) -> usize {
        self.primal.len()
    }

    /// Finds the pairs that the instances have. Fails unless all lanes have the same.
    pub fn list(&mut self, problem: &LaneProblem<T>) -> Option<()> {
        self.sides.clear();
        self.kinks.clear();
        for row in 0..problem.form.scalar_rows {
            for (sign, level) in [(-1.0, problem.lower[row]), (1.0, problem.upper[row])] {
                if (level * sign * problem.row_scale[row]).agree(|distance| distance < FURTHEST)? {
                    self.sides.push(Side { row, sign, level });
                }
            }
        }
        for group in problem.form.scalars.iter().filter(|group| has_kink(group.function)) {
            for row in group.rows.clone() {
                let weight = problem.weight[row];
                let least_slope = weight * problem.width[row].map(|width| group.function.slopes(width).0);
                let most_slope = weight * problem.width[row].map(|width| group.function.slopes(width).1);
                let softness = if group.function == Scalar::Huber { weight.recip() * 0.5 } else { T::zero() };
                if (most_slope - least_slope).agree(|range| range > 0.0)? {
                    self.kinks.push(Kink {
                        row,
                        least_slope,
                        most_slope,
                        softness,
                        weight: T::zero(),
                        drift: T::zero(),
                    });
                }
            }
        }
        let Self { primal, dual, primal_step, dual_step, primal_inverse, dual_inverse, aims, .. } = self;
        for list in [primal, dual, primal_step, dual_step, primal_inverse, dual_inverse, aims] {
            list.clear();
            list.resize(self.sides.len() + 2 * self.kinks.len(), T::zero());
        }
        Some(())
    }

    /// Keeps the slacks at least `margin` from zero, in equilibrated units, and the products at least `mu`.
    pub fn start(&mut self, problem: &LaneProblem<T>, s: &[T], guess: Option<&[T]>, margin: T, mu: T) {
        for (k, &Side { row, sign, level }) in self.sides.iter().enumerate() {
            self.primal[k] = ((level - s[row]) * sign).max(margin / problem.row_scale[row]);
            self.dual[k] = guess.map_or(T::zero(), |y| y[row] * sign).max(mu / self.primal[k]);
        }
        for (k, &Kink { row, least_slope, most_slope, .. }) in (self.sides.len()..).step_by(2).zip(&self.kinks) {
            let range = most_slope - least_slope;
            let room = guess.map_or(range * 0.5, |y| most_slope - y[row]);
            self.dual[k] = room.max(range * KINK_MARGIN).min(range * (1.0 - KINK_MARGIN));
            self.dual[k + 1] = range - self.dual[k];
            self.primal[k] = mu / self.dual[k] + s[row].max(T::zero());
            self.primal[k + 1] = mu / self.dual[k + 1] - s[row].min(T::zero());
        }
    }

    /// Each row with a lower bound, and the point above it that its pair stands for.
    pub fn above_lower_bounds(&self) -> impl Iterator<Item = (usize, T)> {
        let lower = self.sides.iter().zip(&self.primal).filter(|(side, _)| side.sign < 0.0);
        lower.map(|(side, &slack)| (side.row, side.level + slack))
    }

    /// Adds their part of `D`.
    pub fn add_weights(&mut self, weights: &mut [T]) {
        invert(&mut self.primal_inverse, &self.primal);
        invert(&mut self.dual_inverse, &self.dual);
        for ((side, &dual), &inverse) in self.sides.iter().zip(&self.dual).zip(&self.primal_inverse) {
            weights[side.row] += dual * inverse;
        }
        for (k, kink) in (self.sides.len()..).step_by(2).zip(&mut self.kinks) {
            let ratio = |k: usize| self.primal[k] * self.dual_inverse[k];
            kink.weight = (kink.softness + ratio(k) + ratio(k + 1)).recip();
            weights[kink.row] += kink.weight;
        }
    }

    /// Adds their part of `ŷ`.
    pub fn add_estimates(&mut self, s: &[T], phase: Phase<T>, y: &mut [T]) {
        for ((aim, &primal), &dual) in self.aims.iter_mut().zip(&self.primal_step).zip(&self.dual_step) {
            *aim = phase.aim(primal, dual);
        }
        let count = self.sides.len();
        let [aims, dual, inverse] = [&self.aims, &self.dual, &self.primal_inverse].map(|all| &all[..count]);
        for (k, &Side { row, sign, level }) in self.sides.iter().enumerate() {
            let room = (level - s[row]) * sign;
            y[row] += (dual[k] + (aims[k] - dual[k] * room) * inverse[k]) * sign;
        }
        for (k, kink) in (count..).step_by(2).zip(&mut self.kinks) {
            let multiplier = kink.most_slope - self.dual[k];
            let above = self.aims[k] * self.dual_inverse[k];
            let below = self.aims[k + 1] * self.dual_inverse[k + 1];
            kink.drift = kink.weight * (s[kink.row] - kink.softness * multiplier - above + below);
            y[kink.row] += multiplier + kink.drift;
        }
    }

    /// Finds the pairs' steps from the rows', and returns the share of them that reaches the boundary.
    pub fn step_length(&mut self, s: &[T], ds: &[T]) -> T {
        let count = self.sides.len();
        let [aims, primal, dual, inverse] =
            [&self.aims, &self.primal, &self.dual, &self.primal_inverse].map(|all| &all[..count]);
        let steps = self.primal_step.iter_mut().zip(&mut self.dual_step);
        for (k, (&Side { row, sign, level }, (primal_step, dual_step))) in self.sides.iter().zip(steps).enumerate() {
            let room = (level - s[row] - ds[row]) * sign;
            *primal_step = room - primal[k];
            *dual_step = (aims[k] - dual[k] * room) * inverse[k];
        }
        for (first, kink) in (count..).step_by(2).zip(&self.kinks) {
            let change = kink.drift + kink.weight * ds[kink.row];
            for (k, change) in [(first, -change), (first + 1, change)] {
                self.dual_step[k] = change;
                self.primal_step[k] = (self.aims[k] - self.primal[k] * change) * self.dual_inverse[k] - self.primal[k];
            }
        }
        fastest_fall(&self.primal_step, &self.primal_inverse)
            .max(fastest_fall(&self.dual_step, &self.dual_inverse))
            .recip()
    }

    pub fn complementarity(&self) -> T {
        T::inner_product(&self.primal, &self.dual)
    }

    pub fn complementarity_after(&self, share: T) -> T {
        let linear = T::inner_product(&self.primal, &self.dual_step) + T::inner_product(&self.primal_step, &self.dual);
        self.complementarity() + share * (linear + share * T::inner_product(&self.primal_step, &self.dual_step))
    }

    pub fn advance(&mut self, share: T) {
        T::add_scaled(&mut self.primal, share, &self.primal_step);
        T::add_scaled(&mut self.dual, share, &self.dual_step);
    }

    pub fn add_multipliers(&self, lane: usize, y: &mut [f64]) {
        self.sides.iter().zip(&self.dual).for_each(|(side, dual)| y[side.row] += side.sign * dual.lane(lane));
        for (kink, &room) in self.kinks.iter().zip(self.dual[self.sides.len()..].iter().step_by(2)) {
            y[kink.row] += (kink.most_slope - room).lane(lane);
        }
    }
}

simd! {
    fn invert<T: Lane>(inverses: &mut [T], values: &[T]) {
        inverses.iter_mut().zip(values).for_each(|(inverse, value)| *inverse = value.recip());
    }

    /// The largest share of itself by which any value falls in a whole step.
    fn fastest_fall<T: Lane>(steps: &[T], inverses: &[T]) -> T {
        let (steps, last_steps) = steps.as_chunks::<4>();
        let (inverses, last_inverses) = inverses.as_chunks::<4>();
        let mut falls = [T::zero(); 4];
        for (step, inverse) in steps.iter().zip(inverses) {
            (0..4).for_each(|k| falls[k] = falls[k].zip_with(-step[k] * inverse[k], larger));
        }
        let last = last_steps.iter().zip(last_inverses).map(|(&step, &inverse)| -step * inverse);
        last.chain(falls).fold(T::splat(f64::MIN_POSITIVE), |fastest, fall| fastest.zip_with(fall, larger))
    }
}
