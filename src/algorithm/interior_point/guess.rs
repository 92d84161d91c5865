//! A start from a forecast, which keeps clear of the boundary by the forecast's own uncertainty.
//!
//! Each pair keeps its slack less a multiple of its multiplier, while its product rises to a floor. That is the smoothing of
//! Chen and Harker, "A non-interior-point continuation method for linear complementarity problems" (1993). The multiple is the
//! ratio of their errors, so the one that is known less well gives way.

use serde::{Deserialize, Serialize};

use crate::algorithm::guide::Forecast;
use crate::linalg::Lane;
use crate::linalg::vectorised::vectorised;
use crate::problem::LaneProblem;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Caution {
    /// A pair's floor is so many times the mean product of all pairs' two errors, plus so many times its own.
    pub common: f64,
    pub own: f64,
    /// A factor on the ratio of the errors.
    pub ratio: f64,
    /// What the stopping test is expected to find at the start: the residuals, and the size of the objective.
    pub first_error: f64,
    pub objective_size: f64,
}

impl Default for Caution {
    fn default() -> Self {
        Self { common: 1.0, own: 0.3, ratio: 1.0, first_error: 0.3, objective_size: f64::MAX }
    }
}

/// How a pair is moved inside.
#[derive(Clone, Copy, Default)]
pub struct Margin<T> {
    /// How much slack a unit of multiplier is worth.
    pub ratio: T,
    /// The least product.
    pub floor: T,
}

impl<T: Lane> Margin<T> {
    /// From a guess of a slack and its multiplier, which may have any sign.
    #[inline(always)]
    pub fn lift(self, primal: T, dual: T) -> (T, T) {
        let dual = dual.if_positive(dual, T::zero());
        let product = primal * dual;
        let floor = (product - self.floor).if_positive(product, self.floor);
        Self { floor, ..self }.split(primal - self.ratio * dual)
    }

    /// The two pairs of a kink, from a guess of `p − n` and of the multiplier, which lies between two slopes.
    /// Only the pair of the nearer slope is lifted, and the other takes what is left of the range.
    #[inline(always)]
    pub fn lift_kink(self, excess: T, y: T, [least, most]: [T; 2]) -> [(T, T); 2] {
        let half = (most - least) * 0.5;
        let lean = excess + self.ratio * (y - least - half);
        let (_, near) = self.split(lean.abs() - self.ratio * half + self.floor / half);
        let near = (near - half).if_positive(half, near);
        let far = half * 2.0 - near;
        let [p_room, n_room] = [lean.if_positive(near, far), lean.if_positive(far, near)];
        let [p, n] = [self.floor / p_room, self.floor / n_room];
        let shortfall = excess - (p - n);
        [(shortfall.if_positive(p + shortfall, p), p_room), (shortfall.if_positive(n, n - shortfall), n_room)]
    }

    /// The pair on the floor that has this difference.
    #[inline(always)]
    pub fn split(self, difference: T) -> (T, T) {
        let product = self.ratio * self.floor;
        let larger = (difference.abs() + (difference * difference + product * 4.0).sqrt()) * 0.5;
        let smaller = product / larger;
        (difference.if_positive(larger, smaller), difference.if_positive(smaller, larger) / self.ratio)
    }
}

/// The margin of each prox row.
pub struct Margins<T> {
    pub ratios: Vec<T>,
    pub floors: Vec<T>,
}

impl<T: Lane> Margins<T> {
    pub fn new(rows: usize) -> Self {
        Self { ratios: T::zeros(rows), floors: T::zeros(rows) }
    }

    /// For errors that are `doubt` times the usual ones.
    pub fn set(&mut self, problem: &LaneProblem<T>, forecast: &Forecast, caution: Caution, doubt: T) {
        let form = problem.form;
        vectorised!(|_| {
            let errors = forecast.value_errors.iter().zip(&forecast.multiplier_errors);
            let mut sum = T::zero();
            for (((ratio, floor), (&of_value, &of_multiplier)), &weight) in
                self.ratios.iter_mut().zip(&mut self.floors).zip(errors).zip(problem.weight)
            {
                let unit = if form.functions_vary() { weight.if_positive(weight, T::one()) } else { T::one() };
                *ratio = T::splat(caution.ratio * of_value) / (unit * of_multiplier);
                *floor = unit * (of_value * of_multiplier);
                sum += *floor;
            }
            let common = sum * (caution.common / self.floors.len() as f64);
            self.floors.iter_mut().for_each(|floor| *floor = (common + *floor * caution.own) * doubt * doubt);
        });
    }
}
