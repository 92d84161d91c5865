//! An active-set method for a dense convex quadratic plus a piecewise linear function of each coordinate.
//!
//! It finds `u` with `w = w₀ − H (u − u₀)` on each coordinate's staircase. A coordinate is either held, at a knot,
//! or free, on a tread whose level its `w` must equal. Each round frees several at once and solves for all the free
//! ones. While that makes progress, every one that leaves its tread is dropped at once; after that only the first
//! to leave is, which cannot cycle.

use super::Budget;
use super::stairs::{Stairs, Tread};
use crate::linalg::growing::{GrowingLdl, NEWCOMERS};
use crate::linalg::kernels::{add_chosen_columns, inner_product, larger, largest_weighted, simd};

/// The most coordinates that are free at once.
pub const MOST_FREE: usize = 5000;
/// Coordinates are priced in strips of this many, and a strip that has been quiet only at the end.
const STRIP: usize = 64;
/// Against the diagonal: the shift that gives dependent columns a pivot, and the pivot under which one counts as such.
const SHIFT: f64 = 1e-13;
const DEPENDENT: f64 = 1e-8;
/// A miss below this share of the largest at the start is rounding.
const NEGLIGIBLE: f64 = 1e-11;
/// A step that meets less curvature than this share of the diagonal's, and no knot, may go on for ever.
const FLAT: f64 = 1e-7;
/// The rounds without progress after which coordinates are dropped one at a time.
const PATIENCE: usize = 3;

/// `H` and the staircases.
pub trait Quadratic {
    fn stairs(&self, i: usize) -> Stairs;

    fn column(&self, j: usize) -> &[f64];

    /// Makes columns ready to be read, and returns the work of that, or `None` if there is no room for them.
    fn fetch(&mut self, _columns: [usize; NEWCOMERS]) -> Option<f64> {
        Some(0.0)
    }

    /// The coordinates whose entries are right only in their own columns.
    fn apart(&self) -> &[usize] {
        &[]
    }

    /// Is shown a move of some coordinates that nothing seems to stop, and tells whether it proves that there is no solution.
    fn is_ray(&mut self, _moves: impl Iterator<Item = (usize, f64)>) -> bool {
        false
    }

    fn entry(&self, i: usize, j: usize) -> f64 {
        if self.apart().contains(&i) { self.column(i)[j] } else { self.column(j)[i] }
    }
}

/// The free coordinates, and the factor of their part of `H`.
struct Basis {
    members: Vec<(usize, Tread)>,
    factor: GrowingLdl,
}

impl Basis {
    fn new(capacity: usize) -> Self {
        Self { members: Vec::with_capacity(capacity), factor: GrowingLdl::with_capacity(capacity) }
    }

    fn copy_from(&mut self, other: &Self) {
        self.members.clone_from(&other.members);
        self.factor.copy_from(&other.factor);
    }
}

pub struct Pivoting {
    pub u: Vec<f64>,
    pub w: Vec<f64>,
    /// Turns a miss of `w` into the metric's units.
    pub gain: Vec<f64>,
    origin: [Vec<f64>; 2],
    /// What a held coordinate's `w` may be. A free one's may be anything.
    low: Vec<f64>,
    high: Vec<f64>,
    basis: Basis,
    /// The basis of the last guess, with that guess.
    remembered: (Basis, Vec<(usize, Tread)>),
    /// Of each free coordinate: `w` less its level, and the move that cancels that.
    excess: Vec<f64>,
    step: Vec<f64>,
    /// The coordinates that have been free, and how far each is back to where it began.
    pub moved: Vec<usize>,
    way_back: Vec<f64>,
    has_moved: Vec<bool>,
    is_watched: Vec<bool>,
    misses: Vec<(f64, usize)>,
    entering: Vec<(usize, Tread)>,
    negligible: f64,
}

impl Pivoting {
    pub fn new(len: usize) -> Self {
        let ([u, w, gain, low, high], most) = ([0; 5].map(|_| vec![1.0; len]), len.min(MOST_FREE) + NEWCOMERS);
        let [excess, step, way_back] = [0; 3].map(|_| Vec::with_capacity(len));
        Self {
            origin: [u.clone(), w.clone()],
            u,
            w,
            gain,
            low,
            high,
            basis: Basis::new(most),
            remembered: (Basis::new(most), Vec::with_capacity(len)),
            excess,
            step,
            moved: Vec::with_capacity(len),
            way_back,
            has_moved: vec![false; len],
            is_watched: vec![false; len.div_ceil(STRIP)],
            misses: Vec::with_capacity(len),
            entering: Vec::with_capacity(len),
            negligible: 0.0,
        }
    }

    /// Holds every coordinate at zero, where its `w` may lie between these. [`Self::hold`] sets the exceptions.
    pub fn reset(&mut self, low: &[f64], high: &[f64]) {
        self.u.fill(0.0);
        self.low.iter_mut().zip(low).for_each(|(own, low)| *own = *low);
        self.high.iter_mut().zip(high).for_each(|(own, high)| *own = *high);
        self.basis.members.clear();
        self.basis.factor.clear();
        self.moved.drain(..).for_each(|i| self.has_moved[i] = false);
    }

    pub fn hold(&mut self, i: usize, at: f64, stairs: Stairs) {
        let [below, above] = stairs.around(at);
        (self.u[i], self.low[i], self.high[i]) = (at, below.level, above.level);
    }

    /// Takes the `u` and `w` that the caller has written as `u₀` and `w₀`.
    pub fn anchor(&mut self) {
        self.origin[0].copy_from_slice(&self.u);
        self.origin[1].copy_from_slice(&self.w);
        self.negligible = NEGLIGIBLE * largest_weighted(&self.w, &self.gain);
    }

    /// Frees the coordinates that a guess of `u` has elsewhere. Where `H` is the same as last time, and so are
    /// those coordinates, their factor is not made again.
    pub fn guess(&mut self, h: &mut impl Quadratic, guess: &[f64], is_fixed: bool, budget: &mut Budget) -> Option<()> {
        self.entering.clear();
        for (i, (&guess, &u)) in guess.iter().zip(&self.u).enumerate().filter(|(_, (guess, u))| guess != u) {
            let tread = h.stairs(i).around(u)[usize::from(guess > u)];
            self.entering.extend(tread.level.is_finite().then_some((i, tread)));
        }
        if is_fixed && self.entering == self.remembered.1 {
            self.basis.copy_from(&self.remembered.0);
            (0..self.basis.members.len()).for_each(|k| self.mark_free(self.basis.members[k].0));
        } else {
            // Work is counted as if the factor were remembered, so that it does not depend on earlier solves.
            let mut own = Budget { limit: f64::INFINITY, ..*budget };
            self.release(h, if is_fixed { &mut own } else { budget })?;
            if is_fixed {
                self.remembered.0.copy_from(&self.basis);
                self.remembered.1.clone_from(&self.entering);
            }
        }
        budget.spend((self.basis.members.len().pow(2) + 4 * guess.len() + 100 * self.entering.len()) as f64)
    }

    /// The point of each coordinate's staircase that its `w` stands for.
    pub fn write_levels(&self, levels: &mut [f64]) {
        for (level, ((&w, &low), &high)) in levels.iter_mut().zip(self.w.iter().zip(&self.low).zip(&self.high)) {
            *level = -larger(-high, -larger(low, w));
        }
        self.basis.members.iter().for_each(|&(i, tread)| levels[i] = tread.level);
    }

    /// `w` must be up to date, and is so again on success.
    pub fn solve(&mut self, h: &mut impl Quadratic, budget: &mut Budget) -> Option<()> {
        let (mut is_settled, mut is_priced_whole) = (self.basis.members.is_empty(), true);
        let (mut fewest_misses, mut most_free, mut stale) = (usize::MAX, 0, 0);
        self.is_watched.fill(false);
        self.basis.members.iter().for_each(|&(i, _)| self.is_watched[i / STRIP] = true);
        for _ in 0..10 * self.u.len() + 20 {
            self.entering.clear();
            if is_settled {
                self.find_misses(is_priced_whole, budget)?;
                if self.misses.is_empty() {
                    if is_priced_whole {
                        return Some(());
                    }
                    self.price(h, false, budget)?;
                    is_priced_whole = true;
                    continue;
                }
                let free = self.basis.members.len();
                let is_better = self.misses.len() < fewest_misses || free > most_free;
                stale = if is_better && stale < PATIENCE { 0 } else { stale + 1 };
                (fewest_misses, most_free) = (fewest_misses.min(self.misses.len()), most_free.max(free));
                self.choose(h);
            }
            self.excess.clear();
            let excess = |&(i, tread): &(usize, Tread)| self.w[i] - tread.level;
            self.excess.extend(self.basis.members.iter().map(excess));
            let before = self.excess.len();
            self.release(h, budget)?;
            self.excess.extend(self.basis.members[before..].iter().map(|&(i, tread)| self.w[i] - tread.level));
            self.settle(h, stale < PATIENCE, budget)?;
            self.price(h, true, budget)?;
            budget.iterations += 1;
            (is_settled, is_priced_whole) = (true, self.is_watched.iter().all(|&is_watched| is_watched));
        }
        None
    }

    fn find_misses(&mut self, looks_everywhere: bool, budget: &mut Budget) -> Option<()> {
        self.misses.clear();
        let mut looked_at = 0;
        for (strip, is_watched) in self.is_watched.iter_mut().enumerate().filter(|(_, own)| looks_everywhere || **own) {
            let range = strip * STRIP..self.w.len().min((strip + 1) * STRIP);
            let [w, low, high, gain] = [&self.w, &self.low, &self.high, &self.gain].map(|all| &all[range.clone()]);
            let mut missed = missed_in_strip([w, low, high, gain], self.negligible);
            *is_watched |= missed != 0;
            while missed != 0 {
                let k = missed.trailing_zeros() as usize;
                self.misses.push((gain[k] * larger(low[k] - w[k], w[k] - high[k]), range.start + k));
                missed &= missed - 1;
            }
            looked_at += w.len();
        }
        budget.spend((8 * looked_at + 60 * self.misses.len()) as f64)
    }

    /// The worst misses enter, more of them as the basis grows.
    fn choose(&mut self, h: &impl Quadratic) {
        let count =
            (self.basis.members.len() / 2).max(self.misses.len() / 4).max(2 * NEWCOMERS).next_multiple_of(NEWCOMERS);
        let worst_first = |a: &(f64, usize), b: &(f64, usize)| b.0.total_cmp(&a.0);
        if self.misses.len() > count {
            self.misses.select_nth_unstable_by(count, worst_first);
            self.misses.truncate(count);
        }
        self.misses.sort_unstable_by(worst_first);
        let tread = |i: usize| h.stairs(i).around(self.u[i])[usize::from(self.w[i] > self.high[i])];
        self.entering.extend(self.misses.iter().map(|&(_, i)| (i, tread(i))));
    }

    fn mark_free(&mut self, i: usize) {
        (self.low[i], self.high[i]) = (f64::NEG_INFINITY, f64::INFINITY);
        if !std::mem::replace(&mut self.has_moved[i], true) {
            self.moved.push(i);
        }
    }

    /// Only the first to enter may depend on the others: its long step then pushes one of them out.
    fn release(&mut self, h: &mut impl Quadratic, budget: &mut Budget) -> Option<()> {
        for first in (0..self.entering.len()).step_by(NEWCOMERS) {
            let count = NEWCOMERS.min(self.entering.len() - first);
            let columns: [usize; NEWCOMERS] = std::array::from_fn(|l| self.entering[first + l.min(count - 1)].0);
            let order = self.basis.members.len();
            budget.spend(h.fetch(columns)? + (2 * order * order + 130 * order + 600) as f64)?;
            (order <= MOST_FREE).then_some(())?;
            let own = columns.map(|j| h.column(j));
            let entries = |i: usize| match h.apart().contains(&i) {
                true => columns.map(|j| h.column(i)[j]),
                false => own.map(|column| column[i]),
            };
            self.basis.factor.introduce(self.basis.members.iter().map(|&(i, _)| entries(i)));
            for (lane, &i) in columns.iter().enumerate().take(count) {
                let size = own[lane][i].max(1e-6 / self.gain[i].powi(2));
                let least = if first + lane == 0 { 0.0 } else { DEPENDENT * size };
                if self.basis.factor.admit(lane, entries(i), SHIFT * size, least) {
                    self.basis.members.push(self.entering[first + lane]);
                    self.mark_free(i);
                }
            }
        }
        Some(())
    }

    /// Moves the free coordinates to their levels, holding those that reach the end of their treads.
    fn settle(&mut self, h: &mut impl Quadratic, is_bold: bool, budget: &mut Budget) -> Option<()> {
        loop {
            self.step.clone_from(&self.excess);
            self.basis.factor.solve(&mut self.step);
            let order = self.step.len();
            budget.spend((order * order + 100 * order + 200) as f64)?;
            let end = |own: &Self, k: usize| {
                let (i, tread) = own.basis.members[k];
                let end = if own.step[k] > 0.0 { tread.end } else { tread.start };
                ((end - own.u[i]).abs() < own.step[k].abs()).then(|| (end, (end - own.u[i]) / own.step[k]))
            };
            let first = (0..order).filter_map(|k| Some((k, end(self, k)?))).min_by(|a, b| a.1.1.total_cmp(&b.1.1));
            if first.is_none()
                && self.is_flat()
                && h.is_ray(self.basis.members.iter().zip(&self.step).map(|(&(i, _), &step)| (i, step)))
            {
                return None;
            }
            let share = first.map_or(1.0, |(_, (_, share))| share);
            if first.is_none() || !is_bold {
                for ((&(i, _), step), excess) in self.basis.members.iter().zip(&self.step).zip(&mut self.excess) {
                    (self.u[i], *excess) = (self.u[i] + share * step, (1.0 - share) * *excess);
                }
            }
            match first {
                None => return self.step.iter().sum::<f64>().is_finite().then_some(()),
                Some((k, (end, _))) if !is_bold => self.drop(h, k, end, budget),
                Some(_) => {
                    for k in (0..order).rev() {
                        end(self, k).into_iter().for_each(|(end, _)| self.drop(h, k, end, budget));
                    }
                }
            }
        }
    }

    /// The step's curvature is its product with the excess that it cancels.
    fn is_flat(&self) -> bool {
        let moves = self.basis.members.iter().zip(&self.step);
        let on_diagonal: f64 = moves.map(|(&(i, _), step)| (step / self.gain[i]).powi(2)).sum();
        inner_product(&self.step, &self.excess) < FLAT * on_diagonal
    }

    fn drop(&mut self, h: &impl Quadratic, k: usize, at: f64, budget: &mut Budget) {
        let (j, _) = self.basis.members.remove(k);
        self.basis.factor.remove(k);
        self.excess.remove(k);
        let (change, later) = (at - self.u[j], self.excess.len() - k);
        if change != 0.0 {
            let members = self.basis.members.iter().zip(&mut self.excess);
            members.for_each(|(&(i, _), excess)| *excess -= change * h.entry(i, j));
        }
        self.hold(j, at, h.stairs(j));
        budget.work += (later * (4 * later + k + 100) + 10 * k + 200) as f64;
    }

    /// Brings `w` up to date on the watched strips, or else on the others.
    fn price(&mut self, h: &impl Quadratic, watched: bool, budget: &mut Budget) -> Option<()> {
        let [u0, w0] = &self.origin;
        self.moved.retain(|&j| {
            self.has_moved[j] = self.u[j] != u0[j] || self.low[j] == f64::NEG_INFINITY;
            self.has_moved[j]
        });
        self.way_back.clear();
        self.way_back.extend(self.moved.iter().map(|&j| u0[j] - self.u[j]));
        let (mut start, mut priced) = (0, 0);
        for strips in self.is_watched.chunk_by(|a, b| a == b) {
            let range = start..w0.len().min(start + STRIP * strips.len());
            if strips[0] == watched {
                self.w[range.clone()].copy_from_slice(&w0[range.clone()]);
                add_chosen_columns(&mut self.w[range.clone()], &self.way_back, &|k| &h.column(self.moved[k])[start..]);
                priced += range.len() + 20;
            }
            start = range.end;
        }
        for &i in h.apart() {
            self.w[i] =
                w0[i] + self.moved.iter().zip(&self.way_back).map(|(&j, way)| h.column(i)[j] * way).sum::<f64>();
        }
        budget.spend(1.5 * (priced * (self.moved.len() + 1)) as f64)
    }
}

simd! {
    /// A bit for each coordinate of a strip that misses its range by more than rounding.
    fn missed_in_strip(strip: [&[f64]; 4], negligible: f64) -> u64 {
        let len = strip[0].len().min(STRIP);
        let (w, low, high, gain) = (&strip[0][..len], &strip[1][..len], &strip[2][..len], &strip[3][..len]);
        let mut missed = 0;
        for k in 0..len {
            missed |= u64::from(gain[k] * larger(low[k] - w[k], w[k] - high[k]) > negligible) << k;
        }
        missed
    }
}
