//! The complementary pairs of the scalar rows: one for each finite bound, and two for each kink.
//!
//! At a kink `s = c y + p − n`, where `p` and `n` pair with the room that `y` has below and above its extreme
//! slopes. `c` is zero but for Huber's function.

use super::Target;
use crate::compile::Form;
use crate::linalg::kernels::{add_scaled, inner_product, larger, simd};
use crate::prox::Scalar;
use crate::solve::certificate::Judged;

/// A bound further out than this, in equilibrated units, is only checked.
const FURTHEST: f64 = 1e12;

struct Side {
    row: usize,
    /// 1 for an upper bound, −1 for a lower one.
    sign: f64,
    level: f64,
}

struct Kink {
    row: usize,
    slopes: [f64; 2],
    give: f64,
    stiffness: f64,
    /// The change of `y` where `s` does not move.
    drift: f64,
}

pub struct Pairs {
    sides: Vec<Side>,
    kinks: Vec<Kink>,
    /// The sides' pairs come first, then two for each kink.
    primal: Vec<f64>,
    dual: Vec<f64>,
    primal_step: Vec<f64>,
    dual_step: Vec<f64>,
    /// `1 / primal` and `1 / dual`.
    inverses: [Vec<f64>; 2],
    aims: Vec<f64>,
}

pub fn has_kink(function: Scalar) -> bool {
    matches!(function, Scalar::Abs | Scalar::Hinge | Scalar::Huber)
}

impl Pairs {
    pub fn new(form: &Form) -> Self {
        let list = || Vec::with_capacity(4 * form.scalar_rows);
        let (sides, kinks) = (Vec::with_capacity(2 * form.scalar_rows), Vec::with_capacity(form.scalar_rows));
        Self {
            sides,
            kinks,
            primal: list(),
            dual: list(),
            primal_step: list(),
            dual_step: list(),
            inverses: [list(), list()],
            aims: list(),
        }
    }

    pub fn degree(&self) -> f64 {
        self.primal.len() as f64
    }

    /// Finds the pairs that this instance has.
    pub fn list(&mut self, Judged { form, numbers, scaling, .. }: Judged) {
        self.sides.clear();
        self.kinks.clear();
        for row in 0..form.scalar_rows {
            let sides =
                [(-1.0, numbers.lower[row]), (1.0, numbers.upper[row])].map(|(sign, level)| Side { row, sign, level });
            self.sides.extend(sides.into_iter().filter(|side| side.sign * side.level * scaling.row[row] < FURTHEST));
        }
        for group in form.scalars.iter().filter(|group| has_kink(group.function)) {
            for row in group.rows.clone() {
                let (weight, (least, most)) = (numbers.weight[row], group.function.slopes(numbers.width[row]));
                let give = if group.function == Scalar::Huber { 0.5 / weight } else { 0.0 };
                let kink = Kink { row, slopes: [weight * least, weight * most], give, stiffness: 0.0, drift: 0.0 };
                self.kinks.extend((weight * (most - least) > 0.0).then_some(kink));
            }
        }
        let Self { primal, dual, primal_step, dual_step, inverses: [first, second], aims, .. } = self;
        for list in [primal, dual, primal_step, dual_step, first, second, aims] {
            list.clear();
            list.resize(self.sides.len() + 2 * self.kinks.len(), 0.0);
        }
    }

    pub fn start(&mut self, Judged { scaling, .. }: Judged, s: &[f64], margin: f64, product: f64) {
        for (k, &Side { row, sign, level }) in self.sides.iter().enumerate() {
            self.primal[k] = larger(sign * (level - s[row]), margin / scaling.row[row]);
            self.dual[k] = product / self.primal[k];
        }
        for (k, &Kink { row, slopes: [least, most], .. }) in (self.sides.len()..).step_by(2).zip(&self.kinks) {
            let room = 0.5 * (most - least);
            self.dual[k..k + 2].fill(room);
            (self.primal[k], self.primal[k + 1]) = (product / room + s[row].max(0.0), product / room - s[row].min(0.0));
        }
    }

    /// Each row with a lower bound, and the point above it that its pair stands for.
    pub fn above_lower_bounds(&self) -> impl Iterator<Item = (usize, f64)> {
        self.sides
            .iter()
            .zip(&self.primal)
            .filter(|(side, _)| side.sign < 0.0)
            .map(|(side, room)| (side.row, side.level + room))
    }

    pub fn add_stiffness(&mut self, stiffness: &mut [f64]) {
        invert(&mut self.inverses[0], &self.primal);
        invert(&mut self.inverses[1], &self.dual);
        for ((side, dual), inverse) in self.sides.iter().zip(&self.dual).zip(&self.inverses[0]) {
            stiffness[side.row] += dual * inverse;
        }
        for (k, kink) in (self.sides.len()..).step_by(2).zip(&mut self.kinks) {
            kink.stiffness =
                1.0 / (kink.give + self.primal[k] * self.inverses[1][k] + self.primal[k + 1] * self.inverses[1][k + 1]);
            stiffness[kink.row] += kink.stiffness;
        }
    }

    pub fn predict(&mut self, s: &[f64], target: Target, y: &mut [f64]) {
        for ((aim, primal), dual) in self.aims.iter_mut().zip(&self.primal_step).zip(&self.dual_step) {
            *aim = target.mean - if target.corrects { primal * dual } else { 0.0 };
        }
        let count = self.sides.len();
        let [aims, dual, inverse] = [&self.aims, &self.dual, &self.inverses[0]].map(|all| &all[..count]);
        for (k, &Side { row, sign, level }) in self.sides.iter().enumerate() {
            y[row] += sign * (dual[k] + (aims[k] - dual[k] * sign * (level - s[row])) * inverse[k]);
        }
        for (k, kink) in (count..).step_by(2).zip(&mut self.kinks) {
            let (own, [above, below]) =
                (kink.slopes[1] - self.dual[k], [k, k + 1].map(|k| self.aims[k] * self.inverses[1][k]));
            kink.drift = kink.stiffness * (s[kink.row] - kink.give * own - above + below);
            y[kink.row] += own + kink.drift;
        }
    }

    /// Finds the pairs' direction, and returns the share of it that reaches the boundary.
    pub fn follow(&mut self, s: &[f64], ds: &[f64]) -> f64 {
        let count = self.sides.len();
        let [aims, primal, dual, inverse] =
            [&self.aims, &self.primal, &self.dual, &self.inverses[0]].map(|all| &all[..count]);
        let steps = self.primal_step.iter_mut().zip(&mut self.dual_step);
        for (k, (&Side { row, sign, level }, (primal_step, dual_step))) in self.sides.iter().zip(steps).enumerate() {
            let room = sign * (level - s[row] - ds[row]);
            (*primal_step, *dual_step) = (room - primal[k], (aims[k] - dual[k] * room) * inverse[k]);
        }
        for (first, kink) in (count..).step_by(2).zip(&self.kinks) {
            let change = kink.drift + kink.stiffness * ds[kink.row];
            for (k, change) in [(first, -change), (first + 1, change)] {
                self.dual_step[k] = change;
                self.primal_step[k] = (self.aims[k] - self.primal[k] * change) * self.inverses[1][k] - self.primal[k];
            }
        }
        1.0 / fastest_fall(&self.primal_step, &self.inverses[0]).max(fastest_fall(&self.dual_step, &self.inverses[1]))
    }

    pub fn product(&self, share: f64) -> f64 {
        product(&self.primal, &self.primal_step, &self.dual, &self.dual_step, share)
    }

    pub fn advance(&mut self, share: f64) {
        add_scaled(&mut self.primal, share, &self.primal_step);
        add_scaled(&mut self.dual, share, &self.dual_step);
    }

    pub fn add_multipliers(&self, y: &mut [f64]) {
        self.sides.iter().zip(&self.dual).for_each(|(side, dual)| y[side.row] += side.sign * dual);
        self.kinks
            .iter()
            .zip(self.dual[self.sides.len()..].iter().step_by(2))
            .for_each(|(kink, room)| y[kink.row] += kink.slopes[1] - room);
    }
}

fn product(primal: &[f64], primal_step: &[f64], dual: &[f64], dual_step: &[f64], share: f64) -> f64 {
    let now = inner_product(primal, dual);
    if share == 0.0 {
        return now;
    }
    now + share
        * (inner_product(primal, dual_step)
            + inner_product(primal_step, dual)
            + share * inner_product(primal_step, dual_step))
}

simd! {
    fn invert(inverses: &mut [f64], values: &[f64]) {
        inverses.iter_mut().zip(values).for_each(|(inverse, value)| *inverse = 1.0 / value);
    }

    fn fastest_fall(steps: &[f64], inverses: &[f64]) -> f64 {
        let ((steps, last_steps), (inverses, last_inverses)) = (steps.as_chunks::<4>(), inverses.as_chunks::<4>());
        let mut falls = [0.0; 4];
        for (step, inverse) in steps.iter().zip(inverses) {
            (0..4).for_each(|k| falls[k] = larger(falls[k], -step[k] * inverse[k]));
        }
        last_steps.iter().zip(last_inverses).map(|(step, inverse)| -step * inverse).chain(falls).fold(f64::MIN_POSITIVE, larger)
    }
}
