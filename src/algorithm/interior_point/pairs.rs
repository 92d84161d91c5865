//! The complementary pairs of the scalar rows: one for each finite bound, and two for each kink.
//!
//! A bound pairs its slack with its multiplier, so it adds `multiplier / slack` to `D`. At a kink `s = c y + p − n`, where
//! `p` and `n` pair with the room that `y` has below and above its extreme slopes. `c` is zero but for Huber's function.
//!
//! The pairs of consecutive rows lie side by side, so that all loops here vectorise.

use std::ops::Range;

use super::change::Shares;
use super::cone::Phase;
use super::guess::{Margin, Margins};
use crate::compile::Form;
use crate::linalg::Lane;
use crate::linalg::kernels::larger;
use crate::linalg::vectorised::vectorised;
use crate::problem::LaneProblem;
use crate::prox::Scalar;

/// A bound further out than this, in equilibrated units, is only checked.
const FURTHEST: f64 = 1e12;
/// A guessed multiplier at a kink keeps this share of its range from either end.
const KINK_MARGIN: f64 = 0.05;

/// Consecutive rows with a pair each.
#[derive(Clone, PartialEq)]
pub struct Stretch {
    rows: Range<usize>,
    first_pair: usize,
    /// 1 for upper bounds, −1 for lower ones and 0 for kinks.
    sign: f64,
}

impl Stretch {
    /// Its part of a list of pairs.
    #[inline(always)]
    fn of<'a, T>(&self, pairs: &'a [T]) -> &'a [T] {
        &pairs[self.first_pair..][..self.rows.len()]
    }

    #[inline(always)]
    fn of_mut<'a, T>(&self, pairs: &'a mut [T]) -> &'a mut [T] {
        &mut pairs[self.first_pair..][..self.rows.len()]
    }

    /// Its part of five lists by row.
    #[inline(always)]
    fn rows_of<'a, T>(&self, [a, b, c, d, e]: [&'a [T]; 5]) -> [&'a [T]; 5] {
        let own = |all: &'a [T]| &all[self.rows.start..][..self.rows.len()];
        [own(a), own(b), own(c), own(d), own(e)]
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (self.first_pair..).zip(self.rows.clone())
    }
}

pub struct Pairs<T> {
    /// The bounds' pairs come first, then the kinks' pairs of `p`, and then those of `n`.
    stretches: Vec<Stretch>,
    bound_stretches: usize,
    kinks: usize,
    /// A bound, or a kink's greatest slope and, beside `n`, its least.
    levels: Vec<T>,
    primal: Vec<T>,
    dual: Vec<T>,
    primal_step: Vec<T>,
    dual_step: Vec<T>,
    primal_inverse: Vec<T>,
    dual_inverse: Vec<T>,
    /// What each product should come to.
    aims: Vec<T>,
    /// By row, for the kinks: `c`, the same with the damping, the part of `D`, and the change of `y` where `s` does not move.
    softness: Vec<T>,
    damped_softness: Vec<T>,
    weight: Vec<T>,
    drift: Vec<T>,
}

pub fn has_kink(function: Scalar) -> bool {
    matches!(function, Scalar::Abs | Scalar::Hinge | Scalar::Huber)
}

impl<T: Lane> Pairs<T> {
    pub fn new(form: &Form) -> Self {
        let list = || Vec::with_capacity(4 * form.scalar_rows);
        Self {
            stretches: Vec::with_capacity(3 * form.scalar_rows),
            bound_stretches: 0,
            kinks: 0,
            levels: list(),
            primal: list(),
            dual: list(),
            primal_step: list(),
            dual_step: list(),
            primal_inverse: list(),
            dual_inverse: list(),
            aims: list(),
            softness: T::zeros(form.scalar_rows),
            damped_softness: T::zeros(form.scalar_rows),
            weight: T::zeros(form.scalar_rows),
            drift: T::zeros(form.scalar_rows),
        }
    }

    pub fn len(&self) -> usize {
        self.primal.len()
    }

    /// Which pairs there are.
    pub fn stretches(&self) -> &[Stretch] {
        &self.stretches
    }

    fn bounds(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let stretches = self.stretches[..self.bound_stretches].iter();
        stretches.flat_map(|stretch| stretch.pairs().map(|(k, row)| (k, row, stretch.sign)))
    }

    /// Finds the pairs that the instances have. Fails unless all lanes have the same.
    ///
    /// A kink's part of `D` stays below the inverse of the `damping`, in equilibrated units. That is a proximal term on its
    /// multiplier, so it changes the steps and not the solution.
    pub fn list(&mut self, problem: &LaneProblem<T>, damping: f64) -> Option<()> {
        self.stretches.clear();
        self.levels.clear();
        for (sign, levels) in [(-1.0, problem.lower), (1.0, problem.upper)] {
            for (row, &level) in levels[..problem.form.scalar_rows].iter().enumerate() {
                if (level * sign * problem.row_scale[row]).agree(|distance| distance < FURTHEST)? {
                    self.push(row, sign, level);
                }
            }
        }
        self.bound_stretches = self.stretches.len();
        let bounds = self.levels.len();
        for group in problem.form.scalars.iter().filter(|group| has_kink(group.function)) {
            for row in group.rows.clone() {
                let weight = problem.weight[row];
                let least_slope = weight * problem.width[row].map(|width| group.function.slopes(width).0);
                let most_slope = weight * problem.width[row].map(|width| group.function.slopes(width).1);
                self.softness[row] = if group.function == Scalar::Huber { weight.recip() * 0.5 } else { T::zero() };
                self.damped_softness[row] = self.softness[row]
                    + problem.cost_scale * damping / (problem.row_scale[row] * problem.row_scale[row]);
                // It waits there until all kinks are counted.
                self.drift[row] = least_slope;
                if (most_slope - least_slope).agree(|range| range > 0.0)? {
                    self.push(row, 0.0, most_slope);
                }
            }
        }
        self.kinks = self.levels.len() - bounds;
        for stretch in &self.stretches[self.bound_stretches..] {
            self.levels.extend_from_slice(&self.drift[stretch.rows.clone()]);
        }
        let Self { primal, dual, primal_step, dual_step, primal_inverse, dual_inverse, aims, .. } = self;
        for list in [primal, dual, primal_step, dual_step, primal_inverse, dual_inverse, aims] {
            list.clear();
            list.resize(self.levels.len(), T::zero());
        }
        Some(())
    }

    fn push(&mut self, row: usize, sign: f64, level: T) {
        match self.stretches.last_mut() {
            Some(last) if last.rows.end == row && last.sign == sign => last.rows.end += 1,
            _ => self.stretches.push(Stretch { rows: row..row + 1, first_pair: self.levels.len(), sign }),
        }
        self.levels.push(level);
    }

    /// Keeps the slacks at least `margin` from zero, in equilibrated units, and the products at least `mu`.
    pub fn start(&mut self, problem: &LaneProblem<T>, s: &[T], guess: Option<&[T]>, margin: T, mu: T) {
        let (bounds, kinks) = self.stretches.split_at(self.bound_stretches);
        for stretch @ &Stretch { sign, .. } in bounds {
            for (k, row) in stretch.pairs() {
                self.primal[k] = ((self.levels[k] - s[row]) * sign).max(margin / problem.row_scale[row]);
                self.dual[k] = guess.map_or(T::zero(), |y| y[row] * sign).max(mu / self.primal[k]);
            }
        }
        for (p, row) in kinks.iter().flat_map(Stretch::pairs) {
            let n = p + self.kinks;
            let range = self.levels[p] - self.levels[n];
            let room = guess.map_or(range * 0.5, |y| self.levels[p] - y[row]);
            self.dual[p] = room.max(range * KINK_MARGIN).min(range * (1.0 - KINK_MARGIN));
            self.dual[n] = range - self.dual[p];
            self.primal[p] = mu / self.dual[p] + s[row].max(T::zero());
            self.primal[n] = mu / self.dual[n] - s[row].min(T::zero());
        }
    }

    /// Begins near a guess of the rows and of their multipliers.
    pub fn start_near(&mut self, problem: &LaneProblem<T>, s: &[T], y: &[T], margins: &Margins<T>) {
        let (bounds, kinks) = self.stretches.split_at(self.bound_stretches);
        vectorised!(|_| {
            for stretch @ &Stretch { sign, .. } in bounds {
                let [s, y, weight, ratios, floors] =
                    stretch.rows_of([s, y, problem.weight, &margins.ratios, &margins.floors]);
                let levels = stretch.of(&self.levels);
                let pairs = stretch.of_mut(&mut self.primal).iter_mut().zip(stretch.of_mut(&mut self.dual));
                for (k, (primal, dual)) in pairs.enumerate() {
                    // A function on the row is taken to account for as much of the multiplier as it weighs.
                    let pressure = y[k] * sign - weight[k];
                    (*primal, *dual) =
                        Margin { ratio: ratios[k], floor: floors[k] }.lift((levels[k] - s[k]) * sign, pressure);
                }
            }
            for stretch in kinks {
                let [s, y, softness, ratios, floors] =
                    stretch.rows_of([s, y, &self.softness, &margins.ratios, &margins.floors]);
                let [most, least] = both(stretch, self.kinks, &self.levels);
                let [p, n] = both_mut(stretch, self.kinks, &mut self.primal);
                let [p_room, n_room] = both_mut(stretch, self.kinks, &mut self.dual);
                for k in 0..s.len() {
                    let margin = Margin { ratio: ratios[k], floor: floors[k] };
                    [(p[k], p_room[k]), (n[k], n_room[k])] =
                        margin.lift_kink(s[k] - softness[k] * y[k], y[k], [least[k], most[k]]);
                }
            }
        });
    }

    pub fn for_each_unknown(&mut self, visit: impl FnMut(&mut T)) {
        self.primal.iter_mut().chain(&mut self.dual).for_each(visit);
    }

    /// Scales each kink's multipliers, which come from other instances, to its range of slopes.
    pub fn adopt(&mut self) {
        let first_n = self.len() - self.kinks;
        for (p, n) in (first_n - self.kinks..first_n).zip(first_n..) {
            let ratio = (self.levels[p] - self.levels[n]) / (self.dual[p] + self.dual[n]);
            self.dual[p] *= ratio;
            self.dual[n] *= ratio;
        }
    }

    /// Each row with a lower bound, and the point above it that its pair stands for.
    pub fn above_lower_bounds(&self) -> impl Iterator<Item = (usize, T)> {
        let lower = self.bounds().take_while(|&(_, _, sign)| sign < 0.0);
        lower.map(|(k, row, _)| (row, self.levels[k] + self.primal[k]))
    }

    /// Adds their part of `D`.
    pub fn add_weights(&mut self, weights: &mut [T]) {
        vectorised!(|_| {
            let pairs = self.primal.iter().zip(&self.dual);
            for ((&primal, &dual), (of_primal, of_dual)) in
                pairs.zip(self.primal_inverse.iter_mut().zip(&mut self.dual_inverse))
            {
                let of_product = (primal * dual).recip();
                *of_primal = dual * of_product;
                *of_dual = primal * of_product;
            }
            let (bounds, kinks) = self.stretches.split_at(self.bound_stretches);
            for stretch in bounds {
                let pairs = stretch.of(&self.dual).iter().zip(stretch.of(&self.primal_inverse));
                weights[stretch.rows.clone()]
                    .iter_mut()
                    .zip(pairs)
                    .for_each(|(weight, (&dual, &inverse))| *weight += dual * inverse);
            }
            for stretch in kinks {
                let [p, n] = both(stretch, self.kinks, &self.primal);
                let [p_inverse, n_inverse] = both(stretch, self.kinks, &self.dual_inverse);
                let softness = &self.damped_softness[stretch.rows.clone()];
                let own = &mut self.weight[stretch.rows.clone()];
                let weights = &mut weights[stretch.rows.clone()];
                for k in 0..p.len() {
                    own[k] = (softness[k] + p[k] * p_inverse[k] + n[k] * n_inverse[k]).recip();
                    weights[k] += own[k];
                }
            }
        });
    }

    /// Adds their part of `ŷ`.
    pub fn add_estimates(&mut self, s: &[T], phase: Phase<T>, y: &mut [T]) {
        vectorised!(|_| {
            match phase {
                Phase::Predictor => self.aims.fill(T::zero()),
                Phase::Corrector { target, share } => {
                    for ((aim, &primal), &dual) in self.aims.iter_mut().zip(&self.primal_step).zip(&self.dual_step) {
                        *aim = Phase::Corrector { target, share }.aim(primal, dual);
                    }
                }
            }
            let (bounds, kinks) = self.stretches.split_at(self.bound_stretches);
            for stretch @ &Stretch { sign, .. } in bounds {
                let aims = stretch.of(&self.aims);
                let dual = stretch.of(&self.dual);
                let inverse = stretch.of(&self.primal_inverse);
                let levels = stretch.of(&self.levels);
                let s = &s[stretch.rows.clone()];
                for (k, y) in y[stretch.rows.clone()].iter_mut().enumerate() {
                    let room = (levels[k] - s[k]) * sign;
                    *y += (dual[k] + (aims[k] - dual[k] * room) * inverse[k]) * sign;
                }
            }
            for stretch in kinks {
                let [p_aim, n_aim] = both(stretch, self.kinks, &self.aims);
                let [p_inverse, n_inverse] = both(stretch, self.kinks, &self.dual_inverse);
                let most_slope = stretch.of(&self.levels);
                let room = stretch.of(&self.dual);
                let s = &s[stretch.rows.clone()];
                let softness = &self.softness[stretch.rows.clone()];
                let weight = &self.weight[stretch.rows.clone()];
                let drift = &mut self.drift[stretch.rows.clone()];
                for (k, drift) in drift.iter_mut().enumerate() {
                    let parts = p_aim[k] * p_inverse[k] - n_aim[k] * n_inverse[k];
                    *drift = weight[k] * (s[k] - softness[k] * (most_slope[k] - room[k]) - parts);
                }
                for (k, y) in y[stretch.rows.clone()].iter_mut().enumerate() {
                    *y += most_slope[k] - room[k] + drift[k];
                }
            }
        });
    }

    /// Finds the pairs' steps from the rows', and returns the shares of them that reach the boundary.
    pub fn step_length(&mut self, s: &[T], ds: &[T]) -> Shares<T> {
        vectorised!(|_| {
            let (bounds, kinks) = self.stretches.split_at(self.bound_stretches);
            for stretch @ &Stretch { sign, .. } in bounds {
                let rows = s[stretch.rows.clone()].iter().zip(&ds[stretch.rows.clone()]).zip(stretch.of(&self.levels));
                for (room, ((&s, &ds), &level)) in stretch.of_mut(&mut self.primal_step).iter_mut().zip(rows) {
                    *room = (level - s - ds) * sign;
                }
            }
            for stretch in kinks {
                let rows = self.drift[stretch.rows.clone()].iter().zip(&self.weight[stretch.rows.clone()]);
                let (of_p, of_n) = self.dual_step[stretch.first_pair..].split_at_mut(self.kinks);
                for ((of_p, of_n), ((&drift, &weight), &ds)) in
                    of_p.iter_mut().zip(of_n).zip(rows.zip(&ds[stretch.rows.clone()]))
                {
                    *of_n = drift + weight * ds;
                    *of_p = -*of_n;
                }
            }
            let len = self.primal.len();
            let first_kink = len - 2 * self.kinks;
            let (primal_step, kink_step) = self.primal_step[..len].split_at_mut(first_kink);
            let (dual_step, kink_change) = self.dual_step[..len].split_at_mut(first_kink);
            let primal = &self.primal[..first_kink];
            let dual = &self.dual[..first_kink];
            let aims = &self.aims[..first_kink];
            let inverse = &self.primal_inverse[..first_kink];
            for (k, (room, dual_step)) in primal_step.iter_mut().zip(dual_step).enumerate() {
                *dual_step = (aims[k] - dual[k] * *room) * inverse[k];
                *room -= primal[k];
            }
            let primal = &self.primal[first_kink..len];
            let aims = &self.aims[first_kink..len];
            let inverse = &self.dual_inverse[first_kink..len];
            for (k, (step, &change)) in kink_step.iter_mut().zip(&*kink_change).enumerate() {
                *step = (aims[k] - primal[k] * change) * inverse[k] - primal[k];
            }
            Shares {
                primal: fastest_fall(&self.primal_step, &self.primal_inverse).recip(),
                dual: fastest_fall(&self.dual_step, &self.dual_inverse).recip(),
            }
        })
    }

    pub fn complementarity(&self) -> T {
        T::inner_product(&self.primal, &self.dual)
    }

    pub fn complementarity_after(&self, Shares { primal, dual }: Shares<T>) -> T {
        let of_primal_step = T::inner_product(&self.primal_step, &self.dual)
            + dual * T::inner_product(&self.primal_step, &self.dual_step);
        self.complementarity() + dual * T::inner_product(&self.primal, &self.dual_step) + primal * of_primal_step
    }

    pub fn advance(&mut self, shares: Shares<T>) {
        T::add_scaled(&mut self.primal, shares.primal, &self.primal_step);
        T::add_scaled(&mut self.dual, shares.dual, &self.dual_step);
    }

    pub fn add_multipliers(&self, lane: usize, y: &mut [f64]) {
        for stretch in &self.stretches {
            let pairs = stretch.of(&self.dual).iter().zip(stretch.of(&self.levels));
            for (y, (&dual, &level)) in y[stretch.rows.clone()].iter_mut().zip(pairs) {
                *y += if stretch.sign == 0.0 { level - dual } else { dual * stretch.sign }.lane(lane);
            }
        }
    }
}

/// The entries of a stretch of kinks beside `p` and beside `n`, out of so many `kinks`.
#[inline(always)]
fn both<'a, T>(stretch: &Stretch, kinks: usize, pairs: &'a [T]) -> [&'a [T]; 2] {
    [stretch.of(pairs), stretch.of(&pairs[kinks..])]
}

#[inline(always)]
fn both_mut<'a, T>(stretch: &Stretch, kinks: usize, pairs: &'a mut [T]) -> [&'a mut [T]; 2] {
    let (of_p, of_n) = pairs[stretch.first_pair..].split_at_mut(kinks);
    [&mut of_p[..stretch.rows.len()], &mut of_n[..stretch.rows.len()]]
}

/// The largest share of itself by which any value falls in a whole step.
#[inline(always)]
fn fastest_fall<T: Lane>(steps: &[T], inverses: &[T]) -> T {
    let (steps, last_steps) = steps.as_chunks::<8>();
    let (inverses, last_inverses) = inverses.as_chunks::<8>();
    let mut falls = [T::zero(); 8];
    for (step, inverse) in steps.iter().zip(inverses) {
        for k in 0..8 {
            falls[k] = falls[k].zip_with(-step[k] * inverse[k], larger);
        }
    }
    let last = last_steps.iter().zip(last_inverses).map(|(&step, &inverse)| -step * inverse);
    last.chain(falls).fold(T::splat(f64::MIN_POSITIVE), |fastest, fall| fastest.zip_with(fall, larger))
}
