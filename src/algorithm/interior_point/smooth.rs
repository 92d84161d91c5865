//! The smooth functions of the scalar rows, by their first two derivatives.

use super::pairs::{Pairs, has_kink};
use crate::compile::{Form, ProblemData};
use crate::linalg::Lane;
use crate::linalg::kernels::LANES;
use crate::problem::LaneProblem;
use crate::problem::point::Point;
use crate::prox::Scalar;

/// The most that one step adds to the argument of an exponential.
const LONGEST_RISE: f64 = 2.0;

/// The most that it takes from that of a function with a pole, as a share. The way back only doubles it at each step.
const LONGEST_FALL: f64 = 0.8;

pub struct Smooth<T> {
    /// Where each function is expanded. It stays in the domain, and meets the row's value at a full step.
    pub argument: Vec<T>,
    pub slope: Vec<T>,
    /// Its part of `D`.
    pub curvature: Vec<T>,
}

fn rows(form: &Form) -> impl Iterator<Item = (usize, Scalar)> {
    let groups = form.scalars.iter().filter(|group| !has_kink(group.function));
    groups.flat_map(|group| group.rows.clone().map(|row| (row, group.function)))
}

impl<T: Lane> Smooth<T> {
    pub fn new(form: &Form) -> Self {
        let zeros = || T::zeros(form.scalar_rows);
        Self { argument: zeros(), slope: zeros(), curvature: zeros() }
    }

    pub fn start(&mut self, s: &[T], pairs: &Pairs<T>) {
        self.argument.iter_mut().zip(s).for_each(|(argument, &s)| *argument = s);
        pairs.above_lower_bounds().for_each(|(row, inside)| self.argument[row] = inside);
    }

    pub fn expand(&mut self, problem: &LaneProblem<T>) {
        for (row, function) in rows(problem.form) {
            let mut curvatures = [0.0; LANES];
            let slope = T::from_fn(|l| {
                let (slope, curvature) = function.derivatives(self.argument[row].lane(l));
                curvatures[l] = curvature;
                slope
            });
            self.slope[row] = problem.weight[row] * slope;
            self.curvature[row] = problem.weight[row] * T::from_fn(|l| curvatures[l]);
        }
    }

    /// Writes `ŷ` on all scalar rows.
    pub fn estimate_multipliers(&self, s: &[T], y: &mut [T]) {
        let expansions = self.slope.iter().zip(&self.curvature).zip(&self.argument);
        for ((y, &s), ((&slope, &curvature), &argument)) in y.iter_mut().zip(s).zip(expansions) {
            *y = slope + curvature * (s - argument);
        }
    }

    /// The share of a step over which the expansions can be trusted.
    pub fn step_length(&self, form: &Form, s: &[T], ds: &[T]) -> T {
        let speed = |(row, function): (usize, Scalar)| {
            let from = self.argument[row];
            let to = s[row] + ds[row];
            match function {
                Scalar::Exp => (to - from.max(T::zero())) * LONGEST_RISE.recip(),
                Scalar::NegLog | Scalar::Power(..1.0) => (from - to) / (from * LONGEST_FALL),
                _ => T::zero(),
            }
        };
        rows(form).map(speed).fold(T::splat(f64::MIN_POSITIVE), T::max).recip()
    }

    pub fn advance(&mut self, share: T, s: &[T], ds: &[T]) {
        self.argument.iter_mut().zip(s).zip(ds).for_each(|((own, &s), &ds)| *own += share * (s + ds - *own));
    }

    /// Gives the scalar rows of a point one lane's arguments as `z`, and their slopes as `y`.
    pub fn write(&self, lane: usize, form: &Form, data: &ProblemData, point: &mut Point) {
        point.z.iter_mut().zip(&self.argument).for_each(|(z, argument)| *z = argument.lane(lane));
        point.y[..form.scalar_rows].fill(0.0);
        rows(form).for_each(|(row, function)| point.y[row] = data.weight[row] * function.derivatives(point.z[row]).0);
    }
}

/// Gives each scalar row the point `z` at which its multiplier is a subgradient: a bound, a kink, or else the
/// argument, whose slope then replaces the multiplier.
///
/// Beside a bound, `z` is rather the point that has the multiplier for its slope. Near the edge of a domain the slope
/// changes so fast that the argument's may be far off, although that costs the objective next to nothing.
pub fn place_rows(form: &Form, data: &ProblemData, point: &mut Point) {
    for row in form.box_rows() {
        let y = point.y[row];
        let pressed = if y >= 0.0 { data.upper[row] } else { data.lower[row] };
        (point.z[row], point.y[row]) = if pressed.is_finite() {
            (pressed, y)
        } else {
            (point.z[row].max(data.lower[row]).min(data.upper[row]), 0.0)
        };
    }
    for group in &form.scalars {
        group.function.with_known(
            #[inline(always)]
            |function| {
                for row in group.rows.clone() {
                    let y = point.y[row];
                    let weight = data.weight[row];
                    let width = data.width[row];
                    let lower = data.lower[row];
                    let upper = data.upper[row];
                    let function = Some(function).filter(|_| weight > 0.0);
                    let slopes = |at: f64| function.map_or((0.0, 0.0), |function| function.subgradient(at, width));
                    let inside = match function {
                        Some(Scalar::Huber) => 0.5 * y / weight,
                        Some(Scalar::Abs | Scalar::Hinge) => 0.0,
                        _ => point.z[row],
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
            },
        );
    }
}
