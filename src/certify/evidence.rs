//! Which rows of a sample speak for the distribution that it came from, and the bounds that they give.
//!
//! A row that recurs counts as often as it occurs, for that is how often a new instance will be that one. It also
//! counts if training saw it: training takes each instance once, so it would have gone the same way without this row.
//!
//! A row that training saw and that occurs only once has two readings. It may be an instance that was met again by
//! chance, and then to drop it changes the distribution. Or it may be the very row that training took, and then it
//! stands for the instances that training has not met, as in Good's (1953) estimate of the missing mass, and only
//! unseen rows tell how those fare. Nothing in the sample says which, so each bound is the weaker of the two.

use std::collections::{HashMap, HashSet};

use super::binomial::{quantile_bound, rate_bound};
use crate::error::{Error, Result};
use crate::model::Random;
use crate::solve::instances::{Instances, fingerprint};
use crate::solve::{Samples, Solver};

/// The counts of this many distinct rows have a common factor by chance about once in a million samples.
const DISTINCT_ROWS_TO_TELL_COPIES: usize = 20;
/// The risk at which two ways to set rows aside are compared. The choice hardly depends on it.
const TYPICAL_RISK: f64 = 1e-4;

/// The rows of a sample, in their order.
pub struct Evidence {
    pub instances: Instances,
    pub rows: Vec<Row>,
    /// The sample held this many copies of these rows, as a file does that was appended to itself.
    pub copies: usize,
}

#[derive(Clone, Copy)]
pub struct Row {
    pub fingerprint: u64,
    /// How many rows are this instance.
    pub occurrences: usize,
    is_seen: bool,
}

impl Row {
    /// Whether it may be in the sample only because training's rows are.
    fn is_suspect(&self) -> bool {
        self.is_seen && self.occurrences == 1
    }
}

/// Rows that can be taken for independent draws which the solver does not depend on.
pub struct Reading {
    pub rows: Vec<usize>,
    /// Further draws, of which the worst must be assumed.
    pub unknown: usize,
}

/// One reading with every row as it is, and one without the suspect rows if there are any.
pub struct Readings(Vec<Reading>);

/// A count of failures, and the most that their true share can be.
pub struct FailureRate {
    pub instances: usize,
    pub failures: usize,
    pub bound: f64,
}

fn greatest_common_divisor(a: usize, b: usize) -> usize {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

impl Evidence {
    pub fn gather(solver: &Solver, samples: &Samples) -> Result<Self> {
        let instances = Instances::read(solver, samples)?;
        if instances.len() == 0 {
            return Err(Error::new("there are no instances to measure")
                .with_hint("they need a model with a `param`, and at least one row or draw"));
        }
        let fingerprints: Vec<u64> = instances.iter().map(fingerprint).collect();
        let mut counts: HashMap<u64, usize> = HashMap::new();
        for &fingerprint in &fingerprints {
            *counts.entry(fingerprint).or_default() += 1;
        }
        // One copy has the same distribution as all of them, and no less evidence.
        let copies = match counts.len() >= DISTINCT_ROWS_TO_TELL_COPIES {
            true => counts.values().copied().fold(0, greatest_common_divisor),
            false => 1,
        };
        let row = |fingerprint: u64| Row {
            fingerprint,
            occurrences: counts[&fingerprint] / copies,
            is_seen: solver.seen.binary_search(&fingerprint).is_ok(),
        };
        let all = Self { instances, rows: fingerprints.into_iter().map(row).collect(), copies };
        if copies == 1 {
            return Ok(all);
        }
        let mut taken: HashMap<u64, usize> = HashMap::new();
        Ok(all.filter(|index| {
            let count = taken.entry(all.rows[index].fingerprint).or_default();
            *count += 1;
            *count <= all.rows[index].occurrences
        }))
    }

    /// The rows whose indices pass a test.
    pub fn filter(&self, mut keeps: impl FnMut(usize) -> bool) -> Self {
        let kept: Vec<usize> = (0..self.rows.len()).filter(|&index| keeps(index)).collect();
        let rows = kept.iter().map(|&index| self.rows[index]).collect();
        Self { instances: self.instances.select(kept), rows, copies: self.copies }
    }

    /// The instances that training saw, each once.
    pub fn seen(&self) -> Instances {
        let mut distinct = HashSet::new();
        self.filter(|index| self.rows[index].is_seen && distinct.insert(self.rows[index].fingerprint)).instances
    }

    /// The rows that training saw and that occur only once.
    pub fn suspects(&self) -> usize {
        self.rows.iter().filter(|row| row.is_suspect()).count()
    }

    fn indices(&self, keeps: impl Fn(&Row) -> bool) -> Vec<usize> {
        (0..self.rows.len()).filter(|&index| keeps(&self.rows[index])).collect()
    }

    /// The reading in which the suspect rows are training's own, and say nothing of other instances.
    ///
    /// The unseen single rows stand in for them, and the recurring rows are thinned to keep their share. Where that
    /// leaves too few, the suspect rows stay as draws of unknown outcome. No outcome enters this choice.
    pub fn without_suspects(&self) -> Result<Reading> {
        let suspects = self.suspects();
        let cleared = self.indices(|row| !row.is_suspect());
        if cleared.is_empty() {
            return Err(Error::new("there is no instance here that training has not seen")
                .with_hint("bring other data, or draw instances with --samples"));
        }
        if suspects == 0 {
            return Ok(Reading { rows: cleared, unknown: 0 });
        }
        let mut rows = self.indices(|row| row.occurrences == 1 && !row.is_seen);
        let mut recurring = self.indices(|row| row.occurrences > 1);
        let kept_share = rows.len() as f64 / (rows.len() + suspects) as f64;
        Random::new("thinning", 0, 0).shuffle(&mut recurring);
        rows.extend(&recurring[..(kept_share * recurring.len() as f64).round() as usize]);
        rows.sort_unstable();
        if rows.is_empty()
            || rate_bound(suspects, self.rows.len(), TYPICAL_RISK) < rate_bound(0, rows.len(), TYPICAL_RISK)
        {
            return Ok(Reading { rows: cleared, unknown: suspects });
        }
        Ok(Reading { rows, unknown: 0 })
    }

    pub fn readings(&self) -> Result<Readings> {
        let as_they_are = (self.suspects() > 0).then(|| Reading { rows: self.indices(|_| true), unknown: 0 });
        Ok(Readings(as_they_are.into_iter().chain([self.without_suspects()?]).collect()))
    }
}

impl Readings {
    /// The rows of which the worst is assumed.
    pub fn unknown(&self) -> usize {
        self.0.iter().map(|reading| reading.unknown).sum()
    }

    /// Each reading's share of the rows' outcomes, with `worst` for those that are unknown.
    pub fn outcomes<'a, T: Copy>(&'a self, of_rows: &'a [T], worst: T) -> impl Iterator<Item = Vec<T>> + 'a {
        self.0.iter().map(move |reading| {
            reading.rows.iter().map(|&row| of_rows[row]).chain(std::iter::repeat_n(worst, reading.unknown)).collect()
        })
    }

    pub fn failure_rate(&self, misses: &[bool], risk: f64) -> FailureRate {
        let rate = |misses: Vec<bool>| {
            let failures = misses.iter().filter(|&&missed| missed).count();
            FailureRate { instances: misses.len(), failures, bound: rate_bound(failures, misses.len(), risk) }
        };
        self.outcomes(misses, true).map(rate).max_by(|a, b| a.bound.total_cmp(&b.bound)).expect("there is a reading")
    }

    /// As [`quantile_bound`].
    pub fn quantile(&self, figures: &[f64], share: f64, risk: f64) -> Option<f64> {
        self.outcomes(figures, f64::INFINITY)
            .try_fold(f64::NEG_INFINITY, |most, figures| Some(most.max(quantile_bound(figures, share, risk)?)))
    }
}
