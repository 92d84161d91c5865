//! The second step of a round: the free coordinates move to their levels, and those that meet a knot are held there.

use super::{Hessian, Pace, Pivoting, Segment, work};
use crate::algorithm::Budget;
use crate::linalg::kernels::inner_product;

/// A step that meets less curvature than this share of the diagonal's, and no knot, may go on for ever.
const FLAT: f64 = 1e-7;

impl Pivoting {
    pub(super) fn move_to_levels(&mut self, h: &impl Hessian, budget: &mut Budget) -> Option<()> {
        self.is_flat = false;
        self.excess.clear();
        self.excess.extend(self.basis.members.iter().map(|&(i, segment)| self.w[i] - segment.level));
        let mut has_advanced = false;
        loop {
            self.step.clone_from(&self.excess);
            self.basis.factor.solve(&mut self.step);
            let order = self.step.len();
            budget.spend(work::solve(order))?;
            let is_blocked = match self.progress.pace() {
                Pace::Block => self.hold_all_blocked(h, budget),
                Pace::Single => self.hold_first_blocked(h, &mut has_advanced, budget),
            };
            if !is_blocked {
                self.is_flat = self.trail.implied(self.meets_no_curvature());
                if self.is_flat {
                    // What follows so long a move is mostly rounding.
                    self.trail.lose();
                }
                self.advance(1.0);
                return self.step.iter().sum::<f64>().is_finite().then_some(());
            }
        }
    }

    /// Tells whether there was any.
    fn hold_all_blocked(&mut self, h: &impl Hessian, budget: &mut Budget) -> bool {
        let order = self.step.len();
        for k in (0..order).rev() {
            if let Some(knot) = self.knot_in_the_way(k) {
                self.hold_member(h, k, knot, budget);
            }
        }
        self.basis.members.len() < order
    }

    /// Goes as far as the first knot, and tells whether there was one.
    fn hold_first_blocked(&mut self, h: &impl Hessian, has_advanced: &mut bool, budget: &mut Budget) -> bool {
        let mut first: Option<(usize, f64, f64)> = None;
        for k in 0..self.step.len() {
            let Some(knot) = self.knot_in_the_way(k) else { continue };
            let room = knot - self.u[self.basis.members[k].0];
            // One that has just been freed is still at its knot, so no other comes before it.
            if !*has_advanced && self.trail.implied(room == 0.0) {
                self.hold_member(h, k, knot, budget);
                return true;
            }
            let share = room / self.step[k];
            if first.is_none_or(|(.., least)| self.comes_sooner(share, least)) {
                first = Some((k, knot, share));
            }
        }
        let Some((k, knot, share)) = first else { return false };
        // Rounding may leave a coordinate just past its knot. A dictated run must stay affine wherever it is.
        self.advance(if self.trail.is_followed() { share } else { share.clamp(0.0, 1.0) });
        *has_advanced = true;
        self.hold_member(h, k, knot, budget);
        true
    }

    /// Of two shares of the step. Where only the last member has an excess, the step is a fixed direction times that, and
    /// the shares times the same are affine.
    fn comes_sooner(&self, share: f64, other: f64) -> bool {
        match self.excess.last().filter(|_| self.frees_singly) {
            Some(&excess) => {
                let length = if self.trail.implied(excess > 0.0) { excess } else { -excess };
                self.trail.exceeds(other * length, share * length)
            }
            None => self.trail.either(share < other),
        }
    }

    /// The end of its segment that the step would take member `k` past.
    fn knot_in_the_way(&self, k: usize) -> Option<f64> {
        let (i, Segment { start, end, .. }) = self.basis.members[k];
        let target = self.u[i] + self.step[k];
        match () {
            () if self.trail.exceeds(target, end) => Some(end),
            () if self.trail.exceeds(start, target) => Some(start),
            () => None,
        }
    }

    fn advance(&mut self, share: f64) {
        for ((&(i, _), step), excess) in self.basis.members.iter().zip(&self.step).zip(&mut self.excess) {
            self.u[i] += share * step;
            *excess *= 1.0 - share;
        }
    }

    /// The step's curvature is its product with the excess that it cancels.
    fn meets_no_curvature(&self) -> bool {
        let moves = self.basis.members.iter().zip(&self.step);
        let on_diagonal: f64 = moves.map(|(&(i, _), step)| (step / self.gain[i]).powi(2)).sum();
        inner_product(&self.step, &self.excess) < FLAT * on_diagonal
    }

    fn hold_member(&mut self, h: &impl Hessian, k: usize, knot: f64, budget: &mut Budget) {
        let (j, _) = self.basis.members.remove(k);
        self.basis.factor.remove(k);
        self.excess.remove(k);
        let change = knot - self.u[j];
        if change != 0.0 {
            let members = self.basis.members.iter().zip(&mut self.excess);
            members.for_each(|(&(i, _), excess)| *excess -= change * h.entry(i, j));
        }
        self.hold(j, knot, h.subdifferential(j));
        budget.work += work::remove(k, self.excess.len() - k);
    }
}
