//! Keeps `w = w₀ − H (u − u₀)` up to date, and finds the held coordinates whose `w` misses its range.
//!
//! Most coordinates never miss. So they are priced in strips, and a strip that has been quiet only at the end.

use super::hessian::Hessian;
use super::trail::Trail;

use crate::linalg::kernels::{add_chosen_columns, larger, largest_weighted};
use crate::linalg::vectorised::vectorised;

/// One bit of a `u64` for each coordinate.
const STRIP: usize = 64;
/// A miss below this share of the largest `w₀` is rounding.
const NEGLIGIBLE: f64 = 1e-11;
/// A miss counts for this share more than the next coordinate's, so that rounding does not choose between equal ones.
const PRECEDENCE: f64 = 1e-6;

/// The counted work of looking at a coordinate, of a miss, of an entry of `H`, and the entries that a stretch of strips is worth.
const LOOK_WORK: usize = 8;
const MISS_WORK: usize = 60;
const ENTRY_WORK: f64 = 1.5;
const STRETCH_ENTRIES: usize = 20;

/// An entry takes this work once the columns in use no longer fit the second-level cache.
const CACHED_ENTRIES: usize = 64_000;
const UNCACHED_ENTRY_WORK: f64 = 2.5;

pub struct Pricing {
    /// The size of each miss, and its coordinate.
    pub misses: Vec<(f64, usize)>,
    /// The coordinates that have been free.
    pub moved: Vec<usize>,
    /// `w` is up to date on all strips, and not only on the watched ones.
    pub is_whole: bool,
    u0: Vec<f64>,
    w0: Vec<f64>,
    has_moved: Vec<bool>,
    /// `u₀ − u` of each that has moved.
    way_back: Vec<f64>,
    is_watched: Vec<bool>,
    negligible: f64,
}

impl Pricing {
    pub fn new(len: usize) -> Self {
        Self {
            misses: Vec::with_capacity(len),
            moved: Vec::with_capacity(len),
            is_whole: true,
            u0: vec![0.0; len],
            w0: vec![0.0; len],
            has_moved: vec![false; len],
            way_back: Vec::with_capacity(len),
            is_watched: vec![false; len.div_ceil(STRIP)],
            negligible: 0.0,
        }
    }

    pub fn reset(&mut self) {
        self.moved.drain(..).for_each(|i| self.has_moved[i] = false);
    }

    pub fn anchor(&mut self, u: &[f64], w: &[f64], gain: &[f64]) {
        self.u0.copy_from_slice(u);
        self.w0.copy_from_slice(w);
        self.negligible = NEGLIGIBLE * largest_weighted(w, gain);
        self.is_whole = true;
    }

    pub fn watch_only(&mut self, coordinates: impl Iterator<Item = usize>) {
        self.is_watched.fill(false);
        coordinates.for_each(|i| self.is_watched[i / STRIP] = true);
    }

    pub fn mark_moved(&mut self, i: usize) {
        if !std::mem::replace(&mut self.has_moved[i], true) {
            self.moved.push(i);
        }
    }

    /// Looks wherever `w` is up to date, and from then on watches the strips that miss. Returns its work.
    pub fn find_misses(&mut self, all @ [w, low, high, gain]: [&[f64]; 4], trail: &Trail) -> f64 {
        self.misses.clear();
        let mut looked_at = 0;
        for (strip, is_watched) in self.is_watched.iter_mut().enumerate().filter(|(_, own)| self.is_whole || **own) {
            let range = strip * STRIP..w.len().min((strip + 1) * STRIP);
            let earlier = self.misses.len();
            let mut candidates = match trail.is_followed() {
                true => u64::MAX >> (STRIP - range.len()),
                false => missed_in_strip(all.map(|all| &all[range.clone()]), self.negligible),
            };
            while candidates != 0 {
                let i = range.start + candidates.trailing_zeros() as usize;
                let mut sides = [w[i] - high[i], low[i] - w[i]].into_iter().map(|miss| gain[i] * miss);
                let miss = sides.find(|&miss| trail.is_positive(miss, self.negligible));
                self.misses.extend(miss.map(|miss| (miss * (1.0 + PRECEDENCE * (w.len() - i) as f64), i)));
                candidates &= candidates - 1;
            }
            *is_watched |= self.misses.len() > earlier;
            looked_at += range.len();
        }
        (LOOK_WORK * looked_at + MISS_WORK * self.misses.len()) as f64
    }

    /// Keeps at most so many misses, the worst first.
    pub fn keep_worst(&mut self, count: usize, trail: &Trail) {
        if trail.is_followed() {
            // The library's sorts may panic on dictated outcomes. This one ends in the same order.
            for next in 1..self.misses.len() {
                let size = self.misses[next].0;
                let place = self.misses[..next.min(count)].partition_point(|other| !trail.exceeds(size, other.0));
                self.misses[place..=next].rotate_right(1);
            }
            return self.misses.truncate(count);
        }
        let worst_first = |a: &(f64, usize), b: &(f64, usize)| b.0.total_cmp(&a.0);
        if self.misses.len() > count {
            self.misses.select_nth_unstable_by(count, worst_first);
            self.misses.truncate(count);
        }
        self.misses.sort_unstable_by(worst_first);
    }

    /// Returns its work.
    pub fn update_watched(&mut self, h: &impl Hessian, u: &[f64], low: &[f64], w: &mut [f64]) -> f64 {
        self.is_whole = self.is_watched.iter().all(|&is_watched| is_watched);
        self.update(h, u, low, w, |is_watched| is_watched)
    }

    pub fn update_rest(&mut self, h: &impl Hessian, u: &[f64], low: &[f64], w: &mut [f64]) -> f64 {
        self.is_whole = true;
        self.update(h, u, low, w, |is_watched| !is_watched)
    }

    fn update(&mut self, h: &impl Hessian, u: &[f64], low: &[f64], w: &mut [f64], is_due: fn(bool) -> bool) -> f64 {
        self.moved.retain(|&j| {
            self.has_moved[j] = u[j] != self.u0[j] || low[j] == f64::NEG_INFINITY;
            self.has_moved[j]
        });
        self.way_back.clear();
        self.way_back.extend(self.moved.iter().map(|&j| self.u0[j] - u[j]));
        let mut start = 0;
        let mut priced = 0;
        for strips in self.is_watched.chunk_by(|a, b| a == b) {
            let range = start..w.len().min(start + STRIP * strips.len());
            if is_due(strips[0]) {
                w[range.clone()].copy_from_slice(&self.w0[range.clone()]);
                add_chosen_columns(&mut w[range.clone()], &self.way_back, &|k| &h.column(self.moved[k])[start..]);
                priced += range.len() + STRETCH_ENTRIES;
            }
            start = range.end;
        }
        for &i in h.apart() {
            w[i] =
                self.w0[i] + self.moved.iter().zip(&self.way_back).map(|(&j, way)| h.column(i)[j] * way).sum::<f64>();
        }
        let entry_work = if self.moved.len() * w.len() > CACHED_ENTRIES { UNCACHED_ENTRY_WORK } else { ENTRY_WORK };
        entry_work * (priced * (self.moved.len() + 1)) as f64
    }
}

/// A bit for each coordinate of a strip that misses its range by more than rounding.
fn missed_in_strip(strip: [&[f64]; 4], negligible: f64) -> u64 {
    vectorised!(|_| {
        let len = strip[0].len().min(STRIP);
        let [w, low, high, gain] = [&strip[0][..len], &strip[1][..len], &strip[2][..len], &strip[3][..len]];
        let mut missed = 0;
        for k in 0..len {
            missed |= u64::from(gain[k] * larger(low[k] - w[k], w[k] - high[k]) > negligible) << k;
        }
        missed
    })
}
