//! `log_sum_exp`, as the largest `pᵀs − Σ pᵢ log pᵢ` over shares `p` that add up to 1.
//!
//! Its own curvature says nothing once the entries lie far apart, where it is all but a maximum. So the shares are
//! unknowns, each paired with a slack `w` as those of a maximum would be:
//!
//! ```text
//! sᵢ − log pᵢ + wᵢ = t,    Σ pᵢ = 1,    weight · pᵢwᵢ = μ
//! ```

use super::cone::{Cone, Phase};
use super::guess::Margin;
use crate::linalg::Lane;

#[derive(Clone, Copy, Default)]
struct Entry<T> {
    share: T,
    slack: T,
    share_step: T,
    slack_step: T,
    /// How the share answers to its row while `t` stays: `p / (1 + w)`.
    give: T,
    /// What its pair's product should come to.
    aim: T,
    /// The share's step where no row moves.
    drift: T,
}

/// Where its weight is zero it takes no step, and adds nothing.
pub struct SoftMaximum<T> {
    weight: T,
    entries: Vec<Entry<T>>,
    total_give: T,
}

impl<T: Lane> SoftMaximum<T> {
    pub fn new(len: usize) -> Self {
        Self { weight: T::zero(), entries: vec![Entry::default(); len], total_give: T::zero() }
    }

    /// The change of `t` that keeps the shares' sum while the rows change by `v`.
    fn level(&self, v: &[T]) -> T {
        self.entries.iter().zip(v).map(|(entry, &v)| entry.give * v).sum::<T>() / self.total_give
    }

    fn total_share(&self) -> T {
        self.entries.iter().map(|entry| entry.share).sum()
    }
}

impl<T: Lane> Cone<T> for SoftMaximum<T> {
    fn degree(&self) -> T {
        self.weight.if_positive(T::splat(self.entries.len() as f64), T::zero())
    }

    fn start(&mut self, s: &[T], weight: T, _: T, mu: T) {
        self.weight = weight;
        let count = s.len() as f64;
        let top = s.iter().copied().fold(T::splat(f64::NEG_INFINITY), T::max);
        let least_slack = weight.if_positive(mu * count / weight, T::one());
        for (entry, &s) in self.entries.iter_mut().zip(s) {
            *entry = Entry { share: T::splat(1.0 / count), slack: least_slack + (top - s), ..Entry::default() };
        }
    }

    /// The shares are those that `s` gives, but none so small that its slack would have to exceed 1.
    fn start_near(&mut self, s: &[T], _: &[T], weight: T, margin: Margin<T>) {
        self.weight = weight;
        let count = s.len() as f64;
        let top = s.iter().copied().fold(T::splat(f64::NEG_INFINITY), T::max);
        let level = top + s.iter().map(|&s| (s - top).map(f64::exp)).sum::<T>().map(f64::ln);
        let product = weight.if_positive(margin.floor / weight, T::one());
        for (entry, &s) in self.entries.iter_mut().zip(s) {
            let share = (s - level).map(f64::exp).max(product.min(T::splat(1.0 / count)));
            *entry = Entry { share, slack: (product / share).max(level - s + share.map(f64::ln)), ..Entry::default() };
        }
    }

    fn for_each_unknown(&mut self, visit: impl FnMut(&mut T)) {
        self.entries.iter_mut().flat_map(|entry| [&mut entry.share, &mut entry.slack]).for_each(visit);
    }

    fn adopt(&mut self, weight: T) {
        self.weight = weight;
    }

    fn update_scaling(&mut self) -> Option<()> {
        self.entries.iter_mut().for_each(|entry| entry.give = entry.share / (entry.slack + 1.0));
        self.total_give = self.entries.iter().map(|entry| entry.give).sum();
        self.total_give.all(f64::is_normal).then_some(())
    }

    fn weigh(&mut self, v: &[T], out: &mut [T]) {
        let level = self.level(v);
        for ((out, entry), &v) in out.iter_mut().zip(&self.entries).zip(v) {
            *out = self.weight * entry.give * (v - level);
        }
    }

    fn estimate_multipliers(&mut self, s: &[T], phase: Phase<T>, y: &mut [T]) {
        let phase = match phase {
            Phase::Corrector { target, share } => {
                Phase::Corrector { target: self.weight.if_positive(target / self.weight, T::zero()), share }
            }
            predictor => predictor,
        };
        let pulls = &mut *y;
        for ((pull, entry), &s) in pulls.iter_mut().zip(&mut self.entries).zip(s) {
            entry.aim = phase.aim(entry.share_step, entry.slack_step);
            *pull = s - entry.share.map(f64::ln) + entry.aim / entry.share;
        }
        let level = self.level(pulls) + (self.total_share() - T::one()) / self.total_give;
        for (y, entry) in y.iter_mut().zip(&mut self.entries) {
            entry.drift = entry.give * (*y - level);
            *y = self.weight * (entry.share + entry.drift);
        }
    }

    fn step_length(&mut self, _: &[T], ds: &[T], most: T) -> T {
        let level = self.level(ds);
        let mut fastest_fall = most.recip();
        for (entry, &ds) in self.entries.iter_mut().zip(ds) {
            let share_step = entry.drift + entry.give * (ds - level);
            let slack_step = (entry.aim - entry.slack * share_step) / entry.share - entry.slack;
            entry.share_step = self.weight.if_positive(share_step, T::zero());
            entry.slack_step = self.weight.if_positive(slack_step, T::zero());
            fastest_fall = fastest_fall.max(-entry.share_step / entry.share).max(-entry.slack_step / entry.slack);
        }
        fastest_fall.recip()
    }

    fn complementarity(&self) -> T {
        self.weight * self.entries.iter().map(|entry| entry.share * entry.slack).sum::<T>()
    }

    fn complementarity_after(&self, share: T) -> T {
        let product = |own: &Entry<T>| (own.share + share * own.share_step) * (own.slack + share * own.slack_step);
        self.weight * self.entries.iter().map(product).sum::<T>()
    }

    fn advance(&mut self, share: T) {
        for entry in &mut self.entries {
            entry.share += share * entry.share_step;
            entry.slack += share * entry.slack_step;
        }
    }

    fn write(&self, lane: usize, z: &mut [f64], y: &mut [f64]) {
        let total = self.total_share();
        for ((z, y), entry) in z.iter_mut().zip(y).zip(&self.entries) {
            *z = entry.share.lane(lane).ln();
            *y = (self.weight * entry.share / total).lane(lane);
        }
    }
}
