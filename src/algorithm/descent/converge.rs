//! From a feasible point of a non-convex model to one that meets the first-order conditions.

use super::walker::Walker;
use crate::algorithm::budget::Budget;
use crate::algorithm::run::{End, TIME_LIMIT};
use crate::linalg::dense::largest_magnitude;

/// The barrier's first `μ` and push. A weaker barrier is tried where the first leads to a higher point or to none.
const OPENINGS: [(f64, f64); 3] = [(1e-4, 1e-3), (1e-8, 1e-6), (1e-1, 1e-2)];
const MOST_STEPS: usize = 500;
/// Columns past this size are taken to run away.
const ENDLESS: f64 = 1e20;

impl Walker {
    /// If it does not get there, it ends at the lowest feasible point that it met.
    pub(super) fn converge(&mut self, budget: &mut Budget) -> End {
        let limits = budget.limits;
        let at = &self.walk.at;
        let first = self.walk.at.objective;
        // The objective is weighed so that its gradient is about 1. One in small units must not pass for that alone.
        let slope = largest_magnitude(&at.gradient).max(first.abs() / (1.0 + largest_magnitude(at.x())));
        let weight = if slope.is_normal() { 1.0 / slope.max(1e-6) } else { 1.0 };
        let mut lowest = first;
        let floor = weight.recip().min(1.0);
        self.best.copy_from_slice(at.x());
        self.assess(floor);
        if self.quality.error() <= limits.tolerance {
            return End::FEASIBLE;
        }
        for (mu, push) in OPENINGS {
            self.barrier.begin(&mut self.walk.at, [weight, mu, push], &self.walk.multipliers);
            let is_stationary = self.follow_barrier(budget, floor, &mut lowest);
            if is_stationary && self.quality.objective <= first + limits.tolerance * first.abs().max(floor) {
                return End::FEASIBLE;
            }
            self.return_to_remembered_point();
            self.walk.multipliers.fill(0.0);
            if limits.deadline.has_passed() || largest_magnitude(&self.best) > ENDLESS {
                break;
            }
        }
        self.walk.at.differentiate();
        self.walk.projection.face.release(&self.walk.at);
        self.walk.hold_what_is_reached();
        self.walk.reach = 1e-6 * weight;
        self.walk.project_gradient();
        self.assess(floor);
        if self.quality.error() <= limits.tolerance {
            return End::FEASIBLE;
        }
        End::stopped(match largest_magnitude(&self.best) > ENDLESS {
            _ if limits.deadline.has_passed() => TIME_LIMIT,
            true => "the objective keeps improving as the variables grow; the model may be unbounded",
            false => {
                "the point is feasible, but the first-order conditions were not met; try a looser tolerance or another start"
            }
        })
    }

    /// Lowers `μ` whenever the point is near enough to the barrier's minimum, until the conditions are met.
    fn follow_barrier(&mut self, budget: &mut Budget, floor: f64, lowest: &mut f64) -> bool {
        let limits = budget.limits;
        for _ in 0..MOST_STEPS {
            if limits.deadline.has_passed()
                || largest_magnitude(&self.best) > ENDLESS
                || !self.barrier.step(&mut self.walk.at)
            {
                return false;
            }
            budget.iterations += 1;
            self.barrier.write_multipliers(&self.walk.at, &mut self.walk.multipliers);
            let at = &mut self.walk.at;
            let barrier = &mut self.barrier;
            self.quality = at.assess(&self.walk.multipliers, floor);
            if at.is_feasible() {
                if self.quality.error() <= limits.tolerance {
                    return true;
                }
                if at.objective < *lowest {
                    *lowest = at.objective;
                    self.best.copy_from_slice(at.x());
                }
            }
            let gap = barrier.weight * at.objective.abs().max(floor) / barrier.wall_count().max(1) as f64;
            let least = 0.01 * limits.tolerance * gap.min(1.0);
            let dual = at.assess(&self.walk.multipliers, barrier.weight.recip()).dual;
            if dual.max(barrier.off_centre()).max(self.quality.primal) <= 100.0 * barrier.mu {
                barrier.mu = (0.1 * barrier.mu).min(barrier.mu.powf(1.3)).max(least.min(barrier.mu));
            }
        }
        false
    }
}
