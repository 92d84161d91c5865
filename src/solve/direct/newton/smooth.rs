//! The smooth functions of the scalar rows, by their first two derivatives.

use super::pairs::{Pairs, has_kink};
use crate::compile::{Form, Numbers};
use crate::prox::Scalar;
use crate::solve::certificate::Judged;
use crate::solve::point::Point;

/// The most that one step adds to the argument of an exponential.
const LONGEST_RISE: f64 = 2.0;

/// The most that it takes from that of a function with a pole, as a share. The way back only doubles it at each step.
const LONGEST_FALL: f64 = 0.8;

pub struct Smooth {
    /// Where each function is expanded. It stays in the domain, and meets the row's value at a full step.
    pub argument: Vec<f64>,
    pub slope: Vec<f64>,
    pub curvature: Vec<f64>,
}

fn rows(form: &Form) -> impl Iterator<Item = (usize, Scalar)> {
    let groups = form.scalars.iter().filter(|group| !has_kink(group.function));
    groups.flat_map(|group| group.rows.clone().map(|row| (row, group.function)))
}

impl Smooth {
    pub fn start(&mut self, Judged { form, .. }: Judged, s: &[f64], pairs: &Pairs) {
        self.argument.copy_from_slice(&s[..form.scalar_rows]);
        pairs.above_lower_bounds().for_each(|(row, inside)| self.argument[row] = inside);
    }

    pub fn expand(&mut self, Judged { form, numbers, .. }: Judged) {
        for (row, function) in rows(form) {
            let (slope, curvature) = function.derivatives(self.argument[row]);
            (self.slope[row], self.curvature[row]) = (numbers.weight[row] * slope, numbers.weight[row] * curvature);
        }
    }

    pub fn predict(&self, s: &[f64], y: &mut [f64]) {
        let expansions = self.slope.iter().zip(&self.curvature).zip(&self.argument);
        for ((y, s), ((slope, curvature), argument)) in y.iter_mut().zip(s).zip(expansions) {
            *y = slope + curvature * (s - argument);
        }
    }

    pub fn longest_step(&self, form: &Form, s: &[f64], ds: &[f64]) -> f64 {
        let speed = |(row, function): (usize, Scalar)| {
            let (from, to) = (self.argument[row], s[row] + ds[row]);
            match function {
                Scalar::Exp => (to - from.max(0.0)) / LONGEST_RISE,
                Scalar::NegLog | Scalar::Power(..1.0) => (from - to) / (LONGEST_FALL * from),
                _ => 0.0,
            }
        };
        1.0 / rows(form).map(speed).fold(f64::MIN_POSITIVE, f64::max)
    }

    pub fn advance(&mut self, share: f64, s: &[f64], ds: &[f64]) {
        self.argument.iter_mut().zip(s).zip(ds).for_each(|((own, s), ds)| *own += share * (s + ds - *own));
    }

    pub fn write_slopes(&self, form: &Form, numbers: &Numbers, y: &mut [f64]) {
        y[..form.scalar_rows].fill(0.0);
        rows(form)
            .for_each(|(row, function)| y[row] = numbers.weight[row] * function.derivatives(self.argument[row]).0);
    }
}

/// Gives each scalar row the point `z` at which its multiplier is a subgradient: a bound, a kink, or else the
/// argument, whose slope then replaces the multiplier.
///
/// Beside a bound, `z` is rather the point that has the multiplier for its slope. Near the edge of a domain the slope
/// changes so fast that the argument's may be far off, although that costs the objective next to nothing.
pub fn place_rows(form: &Form, numbers: &Numbers, argument: &[f64], point: &mut Point) {
    let groups = form.scalars.iter().map(|group| (group.rows.clone(), Some(group.function)));
    for (rows, function) in [(form.box_rows(), None)].into_iter().chain(groups) {
        for row in rows {
            let (y, weight, width) = (point.y[row], numbers.weight[row], numbers.width[row]);
            let (lower, upper, function) = (numbers.lower[row], numbers.upper[row], function.filter(|_| weight > 0.0));
            let slopes = |at: f64| function.map_or((0.0, 0.0), |function| function.subgradient(at, width));
            let inside = match function {
                Some(Scalar::Huber) => 0.5 * y / weight,
                Some(Scalar::Abs | Scalar::Hinge) => 0.0,
                _ => argument[row],
            }
            .max(lower)
            .min(upper);
            (point.z[row], point.y[row]) = if upper.is_finite() && y >= weight * slopes(upper).0 {
                (upper, y)
            } else if lower.is_finite() && y <= weight * slopes(lower).1 {
                (lower, y)
            } else if (lower.is_finite() || upper.is_finite())
                && let Some(z) = function.and_then(|function| function.point_with_slope(y / weight))
            {
                (z.max(lower).min(upper), y)
            } else {
                let (least, most) = slopes(inside);
                (inside, y.max(weight * least).min(weight * most))
            };
        }
    }
}
