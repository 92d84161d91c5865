//! A KKT system whose equalities hold exactly, but for shifts on the diagonal that let it be factored without pivoting.

use crate::kkt::{BOOSTS, Blocks, Factor, Kkt, Matrices, Weights};
use crate::linalg::Lane;
use crate::problem::LaneProblem;

/// Beside its shift, a column's diagonal grows by this share, which is what rounding may have taken from it.
const ROUNDING: f64 = 1e-14;
/// A row that is kept weighs at least this much in equilibrated units.
const LEAST_WEIGHT: f64 = 1e-20;

/// Too small a shift loses digits to cancellation, and too large a one bends the step.
pub struct Regularised<T = f64> {
    pub factor: Factor<T>,
    /// Added to the diagonal.
    pub column_shifts: Vec<T>,
    /// Taken from it.
    pub equality_shifts: Vec<T>,
}

/// `D⁻¹` of an inequality that is kept as a row of the system.
pub fn compliance_of<T: Lane>(problem: &LaneProblem<T>, weights: &[T], row: usize) -> T {
    weights[row].max(problem.unit_weight(row) * LEAST_WEIGHT).recip()
}

impl<T: Lane> Regularised<T> {
    pub fn new(kkt: &Kkt) -> Self {
        Self {
            factor: kkt.new_factor(),
            column_shifts: T::zeros(kkt.width),
            equality_shifts: T::zeros(kkt.kept_rows().1.len()),
        }
    }

    /// Sets the shifts to a share of what is 1 in equilibrated units.
    pub fn shift_by(&mut self, problem: &LaneProblem<T>, share: f64) {
        let cost = problem.cost_scale;
        for (shift, &scale) in self.column_shifts.iter_mut().zip(problem.column_scale) {
            *shift = T::splat(share) / (cost * scale * scale);
        }
        for (shift, &scale) in self.equality_shifts.iter_mut().zip(&problem.row_scale[problem.form.prox_rows..]) {
            *shift = cost * share / (scale * scale);
        }
    }

    /// `weights` is the diagonal of `D` on the prox rows that the system has.
    pub fn factor(
        &mut self,
        kkt: &Kkt,
        problem: &LaneProblem<T>,
        weights: &[T],
        mut blocks: Option<Blocks<T>>,
    ) -> Option<()> {
        let matrices = Matrices { quadratic: problem.quadratic, quadratic_weight: T::one(), rows: problem.matrix };
        let attempt = |boost: f64| {
            let compliance = |row: usize| match row.checked_sub(problem.form.prox_rows) {
                Some(equality) => self.equality_shifts[equality] * boost,
                None => compliance_of(problem, weights, row),
            };
            let diagonal = |column: usize, sum: T| sum + (sum * ROUNDING + self.column_shifts[column]) * boost;
            let blocks = blocks.as_mut().map(Blocks::reborrow);
            kkt.factor(
                &mut self.factor,
                matrices,
                Weights { row: |row: usize| weights[row], compliance, blocks, diagonal },
            )
        };
        // A boost would reach all lanes, and no answer may depend on its neighbours.
        BOOSTS.into_iter().take(if T::WIDTH == 1 { BOOSTS.len() } else { 1 }).any(attempt).then_some(())
    }
}
