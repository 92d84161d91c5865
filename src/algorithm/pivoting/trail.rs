//! Every comparison that steers the pivoting goes through here, so that a proof can follow the very code that solves.
//!
//! Along one sequence of outcomes, what is compared is affine in a problem's vectors. A proof therefore dictates that sequence
//! on a few instances, and reads off the half-space in which each outcome holds.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// In a solve it only compares.
#[derive(Default)]
pub struct Trail(Option<Mutex<Record>>);

#[derive(Default)]
pub struct Record {
    /// The outcomes that the first decisions are given, whatever the numbers say.
    pub dictated: Vec<bool>,
    pub decisions: Vec<Decision>,
    /// The run went on in a way that no decision describes.
    pub is_lost: bool,
}

/// Unless it is dictated, its outcome is `margin > slack`.
#[derive(Clone, Copy)]
pub struct Decision {
    pub outcome: bool,
    /// NaN where it is not affine.
    pub margin: f64,
    /// What is put down to rounding.
    pub slack: f64,
}

impl Trail {
    /// Notes the decisions from here on.
    pub fn follow(&mut self, dictated: &[bool]) {
        let record = self.0.get_or_insert_default().get_mut().unwrap_or_else(PoisonError::into_inner);
        dictated.clone_into(&mut record.dictated);
        record.decisions.clear();
        record.is_lost = false;
    }

    pub fn record(&self) -> Option<MutexGuard<'_, Record>> {
        Some(self.0.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner))
    }

    #[inline]
    pub fn is_followed(&self) -> bool {
        self.0.is_some()
    }

    #[inline]
    pub fn exceeds(&self, a: f64, b: f64) -> bool {
        self.decide(a > b, a - b, 0.0)
    }

    #[inline]
    pub fn is_positive(&self, margin: f64, slack: f64) -> bool {
        self.decide(margin > slack, margin, slack)
    }

    /// For a comparison that is not affine. A proof must allow for both outcomes.
    #[inline]
    pub fn either(&self, outcome: bool) -> bool {
        self.decide(outcome, f64::NAN, 0.0)
    }

    /// For an outcome that the earlier ones settle, but for rounding.
    #[inline]
    pub fn implied(&self, outcome: bool) -> bool {
        self.decide(outcome, 0.0, 0.0)
    }

    pub fn lose(&self) {
        self.record().iter_mut().for_each(|record| record.is_lost = true);
    }

    #[inline]
    fn decide(&self, outcome: bool, margin: f64, slack: f64) -> bool {
        // An infinite end is so in every instance.
        if self.is_followed() && !margin.is_infinite() {
            self.note(Decision { outcome, margin, slack })
        } else {
            outcome
        }
    }

    #[cold]
    fn note(&self, mut decision: Decision) -> bool {
        if let Some(mut record) = self.record().filter(|record| !record.is_lost) {
            decision.outcome = record.dictated.get(record.decisions.len()).copied().unwrap_or(decision.outcome);
            record.decisions.push(decision);
        }
        decision.outcome
    }
}
