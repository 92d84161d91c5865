//! The length of a Newton step that meets no inequality.

use super::change::Shares;
use super::iterate::Iterate;
use crate::linalg::Lane;
use crate::problem::LaneProblem;

/// The search goes up to so many times as far as its first trial, and ends after so many trials or once this share of the
/// slope is left.
const FURTHEST: f64 = 4.0;
const MOST_TRIALS: usize = 20;
const SLOPE_LEFT: f64 = 0.05;
/// A step that is within this of Newton's leaves only a residual of the second order. Any other is taken to leave this share.
const ABOUT_RIGHT: f64 = 0.25;
const SHARE_LEFT: f64 = 0.9;

impl<T: Lane> Iterate<T> {
    /// Goes to the least objective along the direction, which for a logistic loss lies well beyond Newton's step, and
    /// returns the share of the residuals that it leaves. It is Newton's method on the slope, kept within a bracket.
    pub(super) fn search_line(&mut self, problem: &LaneProblem<T>, mut share: T) -> Option<T> {
        let product = &mut self.buffer[..self.direction.dx.len()];
        product.fill(T::zero());
        T::add_transposed_product(problem.quadratic, &self.direction.dx, product);
        let quadratic_curvature = T::inner_product(product, &self.direction.dx);
        let quadratic_slope = T::inner_product(&self.gradient, &self.direction.dx);
        let first_slope = quadratic_slope + T::inner_product(&self.smooth.slope, &self.direction.ds);
        // Going beyond Newton's step would break the equalities.
        let may_lengthen = problem.form.equalities().is_empty();
        let mut low = T::zero();
        let mut high = share * FURTHEST;
        for _ in 0..MOST_TRIALS {
            self.smooth
                .argument
                .iter_mut()
                .zip(&self.s)
                .zip(&self.direction.ds)
                .for_each(|((own, &s), &ds)| *own = s + share * ds);
            self.smooth.expand(problem);
            let slope = quadratic_slope
                + share * quadratic_curvature
                + T::inner_product(&self.smooth.slope, &self.direction.ds);
            let is_done = slope.zip_with(first_slope, |slope, first| {
                f64::from(slope.abs() <= SLOPE_LEFT * first.abs() || first >= 0.0 || (slope < 0.0 && !may_lengthen))
            });
            if is_done.all(|is_done| is_done > 0.0) {
                break;
            }
            low = (-slope).if_positive(share, low);
            high = (-slope).if_positive(high, share);
            let curvatures =
                self.smooth.curvature.iter().zip(&self.direction.ds).map(|(&curvature, &ds)| curvature * ds * ds);
            let newton = share - slope / (quadratic_curvature + curvatures.sum::<T>());
            let next = ((newton - low) * (high - newton)).if_positive(newton, (low + high) * 0.5);
            share = is_done.if_positive(share, next);
        }
        self.move_by(problem, Shares::both(share));
        self.smooth.argument.copy_from_slice(&self.s[..problem.form.scalar_rows]);
        share
            .all(f64::is_finite)
            .then(|| share.map(|share| if (share - 1.0).abs() < ABOUT_RIGHT { 0.0 } else { SHARE_LEFT }))
    }
}
