//! `log_sum_exp`, as the largest `pᵀs − Σ pᵢ log pᵢ` over shares `p` that add up to 1.
//!
//! Its own curvature says nothing once the entries lie far apart, where it is all but a maximum. So the shares are
//! unknowns, each paired with a slack `w` as those of a maximum would be:
//!
//! ```text
//! sᵢ − log pᵢ + wᵢ = t,    Σ pᵢ = 1,    weight · pᵢwᵢ = μ
//! ```

use super::{Cone, Target};

#[derive(Clone, Copy, Default)]
struct Entry {
    share: f64,
    slack: f64,
    share_step: f64,
    slack_step: f64,
    /// How the share answers to its row while `t` stays: `p / (1 + w)`.
    give: f64,
    /// What its pair's product should come to.
    aim: f64,
    /// The share's step where no row moves.
    drift: f64,
}

pub struct SoftMaximum {
    weight: f64,
    entries: Vec<Entry>,
    total_give: f64,
}

impl SoftMaximum {
    pub fn new(len: usize) -> Self {
        Self { weight: 0.0, entries: vec![Entry::default(); len], total_give: 0.0 }
    }

    /// The change of `t` that keeps the shares' sum while the rows change by `v`.
    fn level(&self, v: &[f64]) -> f64 {
        self.entries.iter().zip(v).map(|(entry, v)| entry.give * v).sum::<f64>() / self.total_give
    }
}

impl Cone for SoftMaximum {
    fn degree(&self) -> f64 {
        if self.weight > 0.0 { self.entries.len() as f64 } else { 0.0 }
    }

    fn start(&mut self, s: &[f64], weight: f64, _: f64, mean: f64) {
        self.weight = weight;
        let count = s.len() as f64;
        let top = s.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let least_slack = if weight > 0.0 { count * mean / weight } else { 1.0 };
        for (entry, s) in self.entries.iter_mut().zip(s) {
            *entry = Entry { share: 1.0 / count, slack: least_slack + (top - s), ..Entry::default() };
        }
    }

    fn scale(&mut self) -> Option<()> {
        self.entries.iter_mut().for_each(|entry| entry.give = entry.share / (1.0 + entry.slack));
        self.total_give = self.entries.iter().map(|entry| entry.give).sum();
        self.total_give.is_normal().then_some(())
    }

    fn weigh(&self, v: &[f64], out: &mut [f64]) {
        let level = self.level(v);
        for ((out, entry), v) in out.iter_mut().zip(&self.entries).zip(v) {
            *out = self.weight * entry.give * (v - level);
        }
    }

    fn predict(&mut self, s: &[f64], target: Target, y: &mut [f64]) {
        if self.weight == 0.0 {
            return y.fill(0.0);
        }
        let pulls = &mut *y;
        for ((pull, entry), s) in pulls.iter_mut().zip(&mut self.entries).zip(s) {
            let second_order = if target.corrects { entry.share_step * entry.slack_step } else { 0.0 };
            entry.aim = target.mean / self.weight - second_order;
            *pull = s - entry.share.ln() + entry.aim / entry.share;
        }
        let excess = self.entries.iter().map(|entry| entry.share).sum::<f64>() - 1.0;
        let level = self.level(pulls) + excess / self.total_give;
        for (y, entry) in y.iter_mut().zip(&mut self.entries) {
            entry.drift = entry.give * (*y - level);
            *y = self.weight * (entry.share + entry.drift);
        }
    }

    fn follow(&mut self, _: &[f64], ds: &[f64], most: f64) -> f64 {
        if self.weight == 0.0 {
            return most;
        }
        let level = self.level(ds);
        let mut fastest_fall = 1.0 / most;
        for (entry, ds) in self.entries.iter_mut().zip(ds) {
            entry.share_step = entry.drift + entry.give * (ds - level);
            entry.slack_step = (entry.aim - entry.slack * entry.share_step) / entry.share - entry.slack;
            fastest_fall = fastest_fall.max(-entry.share_step / entry.share).max(-entry.slack_step / entry.slack);
        }
        1.0 / fastest_fall
    }

    fn product(&self, share: f64) -> f64 {
        let product = |own: &Entry| (own.share + share * own.share_step) * (own.slack + share * own.slack_step);
        self.weight * self.entries.iter().map(product).sum::<f64>()
    }

    fn advance(&mut self, share: f64) {
        for entry in &mut self.entries {
            entry.share += share * entry.share_step;
            entry.slack += share * entry.slack_step;
        }
    }

    fn write(&self, z: &mut [f64], y: &mut [f64]) {
        let total: f64 = self.entries.iter().map(|entry| entry.share).sum();
        for ((z, y), entry) in z.iter_mut().zip(y).zip(&self.entries) {
            *z = entry.share.ln();
            *y = self.weight * entry.share / total;
        }
    }
}
