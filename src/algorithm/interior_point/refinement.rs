//! Makes a direction accurate where the factorisation is not.

use super::change::{Change, Refinement};
use super::iterate::{Care, Iterate};

use crate::linalg::Lane;
use crate::problem::LaneProblem;

/// The rounds of plain refinement, which make up for the equalities' shifts.
const ROUNDS: usize = 3;
/// The most conjugate gradient steps after those. They end once the residual's size has fallen to this share.
pub const MOST_STEPS: usize = 12;
const SETTLED: f64 = 1e-16;

impl<T: Lane> Iterate<T> {
    pub(super) fn refine(&mut self, problem: &LaneProblem<T>) {
        let mut refinement = std::mem::take(&mut self.refinement);
        self.refine_plainly(problem, &mut refinement);
        if self.care == Care::Careful {
            (1..ROUNDS).for_each(|_| self.refine_plainly(problem, &mut refinement));
            self.refine_by_conjugate_gradients(problem, &mut refinement);
        }
        self.refinement = refinement;
    }

    fn refine_plainly(&mut self, problem: &LaneProblem<T>, refinement: &mut Refinement<T>) {
        let form = problem.form;
        self.find_residual(problem, refinement);
        let correction = &mut refinement.correction;
        correction.dx.copy_from_slice(&refinement.residual);
        let (inequalities, equalities) = self.kkt.kept_rows();
        for (excess, &row) in correction.dy.iter_mut().zip(inequalities.iter().chain(equalities)) {
            *excess = if row < form.prox_rows { -self.direction.ds[row] } else { self.s[row] - problem.upper[row] };
            T::add_rows(problem.matrix, row, &self.direction.dx, std::slice::from_mut(excess));
        }
        self.cancel(problem, correction);
        self.direction.add_scaled(if self.care == Care::Careful { T::one() } else { self.refines }, correction);
    }

    /// Multiplying out `AᵀDA` loses the directions of least curvature to rounding and regularisation. Conjugate
    /// gradients on the factors `A` and `D` find them again, with the factorisation as the preconditioner (Gould, Hribar
    /// and Nocedal, "On the solution of equality constrained quadratic programming problems arising in optimization", 2001).
    fn refine_by_conjugate_gradients(&mut self, problem: &LaneProblem<T>, refinement: &mut Refinement<T>) {
        self.find_residual(problem, refinement);
        let Refinement { residual, correction, conjugate, response, multipliers } = refinement;
        conjugate.parts_mut().into_iter().for_each(|part| part.fill(T::zero()));
        let mut goes_on = T::one();
        let mut least_size = None;
        let mut last_size = T::splat(f64::INFINITY);
        for _ in 0..MOST_STEPS {
            correction.dx.copy_from_slice(residual);
            correction.dy.fill(T::zero());
            self.cancel(problem, correction);
            let size = -T::inner_product(residual, &correction.dx);
            let momentum = goes_on.if_positive(size / last_size, T::zero());
            conjugate.parts_mut().into_iter().flatten().for_each(|entry| *entry *= momentum);
            conjugate.add_scaled(T::one(), correction);
            response.fill(T::zero());
            self.add_response(problem, conjugate, multipliers, response);
            let length = size / T::inner_product(&conjugate.dx, response);
            let surplus = size - *least_size.get_or_insert(size * SETTLED);
            goes_on *= surplus
                .zip_with(length, |surplus, length| f64::from(surplus > 0.0 && length > 0.0 && length.is_finite()));
            if goes_on.all(|goes_on| goes_on == 0.0) {
                break;
            }
            let length = goes_on.if_positive(length, T::zero());
            self.direction.add_scaled(length, conjugate);
            T::add_scaled(residual, length, response);
            last_size = size;
        }
    }

    fn find_residual(
        &mut self,
        problem: &LaneProblem<T>,
        Refinement { residual, multipliers, .. }: &mut Refinement<T>,
    ) {
        residual.copy_from_slice(&self.gradient);
        T::add_transposed_product(problem.matrix, &self.y, residual);
        let direction = std::mem::take(&mut self.direction);
        self.add_response(problem, &direction, multipliers, residual);
        self.direction = direction;
    }

    /// Adds `P dx + AᵀD ds + Eᵀ dy`, the change of the gradient along a direction.
    fn add_response(
        &mut self,
        problem: &LaneProblem<T>,
        Change { dx, ds, dy }: &Change<T>,
        multipliers: &mut [T],
        out: &mut [T],
    ) {
        multipliers.iter_mut().zip(&self.weights).zip(ds).for_each(|((change, &weight), &ds)| *change = weight * ds);
        self.cones.iter_mut().for_each(|cones| cones.weigh(ds, multipliers));
        let (inequalities, equalities) = self.kkt.kept_rows();
        inequalities.iter().chain(equalities).zip(dy).for_each(|(&row, &dy)| multipliers[row] = dy);
        T::add_transposed_product(problem.quadratic, dx, out);
        T::add_transposed_product(problem.matrix, multipliers, out);
    }
}
