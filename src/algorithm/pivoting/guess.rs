//! Begins the pivoting from a guess of its answer.

use super::parallel::drop_parallel;
use super::{Hessian, Pivoting, work};
use crate::algorithm::{Budget, Start};
use crate::linalg::growing::NEWCOMERS;

/// A guess that has crossed this share of a segment is taken to be at its end.
const SATURATED: f64 = 0.9;
/// A solve from a guess takes about so many times the work of factoring that guess.
const SOLVE_OVER_GUESS: f64 = 4.0;

/// What is known of a guessed basis.
#[derive(Clone, Copy, PartialEq)]
pub enum Guess {
    /// It is an answer's, or empty.
    Own,
    /// It is a forecast, which blurs one active constraint into its neighbours.
    Rough,
    /// It and its part of `H` are the same for every instance, so its factor can be kept.
    Standing,
}

impl Guess {
    pub fn of(start: Start, is_hessian_fixed: bool) -> Self {
        match start {
            Start::Typical(_) if is_hessian_fixed => Self::Standing,
            Start::Forecast(_) => Self::Rough,
            _ => Self::Own,
        }
    }
}

impl Pivoting {
    /// Marks the coordinates that a guess of `u` has elsewhere, for [`Self::begin`] to free.
    pub fn guess(&mut self, h: &impl Hessian, guess: &[f64]) {
        for (i, (&guess, &u)) in guess.iter().zip(&self.u).enumerate().filter(|(_, (guess, u))| guess != u) {
            let rises = self.trail.exceeds(guess, u);
            let segment = h.subdifferential(i).around(u)[usize::from(rises)];
            let (far_knot, sign) = if rises { (segment.end, 1.0) } else { (segment.start, -1.0) };
            let is_saturated = || !self.trail.exceeds(sign * SATURATED * (far_knot - u), sign * (guess - u));
            match segment.level.is_finite() {
                true if h.is_stored() && is_saturated() => self.saturated.push((i, far_knot)),
                true => self.entering.push((i, segment)),
                false => {}
            }
        }
    }

    /// Holds the coordinates that were guessed to cross a whole segment at its far end, which takes no pivot.
    fn hold_saturated(&mut self, h: &impl Hessian, budget: &mut Budget) -> Option<()> {
        while let Some((i, knot)) = self.saturated.pop() {
            self.hold(i, knot, h.subdifferential(i));
            self.pricing.mark_moved(i);
        }
        self.pricing.watch_only(std::iter::empty());
        budget.spend(self.update_rest(h))
    }

    pub(super) fn take_guess(&mut self, h: &mut impl Hessian, guess: Guess, budget: &mut Budget) -> Option<()> {
        if !self.saturated.is_empty() {
            self.hold_saturated(h, budget)?;
        }
        if guess == Guess::Rough && h.is_stored() {
            budget.spend(drop_parallel(h, &mut self.entering, usize::MAX, &mut self.excess))?;
        }
        if !self.entering.is_empty() {
            self.free_guessed(h, guess, budget)?;
        }
        Some(())
    }

    fn free_guessed(&mut self, h: &mut impl Hessian, guess: Guess, budget: &mut Budget) -> Option<()> {
        let guessed = self.entering.len();
        match guess {
            Guess::Own => self.free_entering(h, budget)?,
            Guess::Rough => {
                // Another algorithm should have the instance before any of this is spent.
                let admitting: f64 = (0..guessed).step_by(NEWCOMERS).map(work::admit).sum();
                (budget.work + SOLVE_OVER_GUESS * admitting <= budget.limits.work).then_some(())?;
                self.free_entering(h, budget)?
            }
            Guess::Standing if self.entering == self.standing_guess => {
                self.basis.copy_from(&self.standing_basis);
                self.entering.clear();
                (0..self.basis.members.len()).for_each(|k| self.mark_free(self.basis.members[k].0));
            }
            Guess::Standing => {
                // Work is counted as if the factor had been kept, so that it does not depend on earlier solves.
                let mut uncounted = *budget;
                uncounted.limits.work = f64::INFINITY;
                self.standing_guess.clone_from(&self.entering);
                if self.free_entering(h, &mut uncounted).is_none() {
                    self.standing_guess.clear();
                    return None;
                }
                self.standing_basis.copy_from(&self.basis);
            }
        }
        budget.spend(work::guess(self.basis.members.len(), guessed, self.u.len()))
    }
}
