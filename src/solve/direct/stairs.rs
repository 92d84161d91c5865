//! The subgradients of a piecewise linear function of one number, and of its conjugate.

use crate::compile::{Form, Numbers};
use crate::prox::Scalar;

const INFINITY: f64 = f64::INFINITY;

/// A rising staircase: `levels[k]` between `knots[k]` and `knots[k + 1]`, and infinite outside.
#[derive(Clone, Copy)]
pub struct Stairs {
    knots: [f64; 4],
    levels: [f64; 3],
}

/// One flat part of a staircase.
#[derive(Clone, Copy, PartialEq)]
pub struct Tread {
    pub level: f64,
    pub start: f64,
    pub end: f64,
}

/// Whether every prox row is a bound, an absolute value or a hinge.
pub fn is_piecewise_linear(form: &Form) -> bool {
    form.blocks.is_empty() && form.scalars.iter().all(|group| matches!(group.function, Scalar::Abs | Scalar::Hinge))
}

/// A row's bounds with its kink between them, and its slopes on both sides of the kink.
fn shape(form: &Form, numbers: &Numbers, row: usize) -> ([f64; 3], [f64; 2]) {
    let (lower, upper, weight) = (numbers.lower[row], numbers.upper[row], numbers.weight[row]);
    match (weight > 0.0).then(|| form.function_of(row)).flatten().map(|function| function.slopes(0.0)) {
        Some((least, most)) => ([lower, 0.0f64.max(lower).min(upper), upper], [weight * least, weight * most]),
        None => ([lower, lower, upper], [0.0; 2]),
    }
}

impl Stairs {
    /// Of a variable that no row acts on.
    pub const FLAT: Self = Self { knots: [-INFINITY, INFINITY, INFINITY, INFINITY], levels: [0.0; 3] };
    /// Of a multiplier that stays at zero, whatever its row's value.
    pub const PINNED: Self = Self { knots: [0.0; 4], levels: [0.0; 3] };

    /// A row's value as a function of its multiplier.
    pub fn of_multiplier(form: &Form, numbers: &Numbers, row: usize) -> Self {
        let (points, [least, most]) = shape(form, numbers, row);
        Self { knots: [-INFINITY, least, most, INFINITY], levels: points }
    }

    /// The slope of a row's function along the one variable that the row holds.
    pub fn of_variable(form: &Form, numbers: &Numbers, row: usize) -> Self {
        let (a, (points, slopes)) = (numbers.matrix[form.matrix.starts[row]], shape(form, numbers, row));
        let (mut points, mut slopes) = (points.map(|s| (s - numbers.offset[row]) / a), slopes.map(|y| a * y));
        if a < 0.0 {
            points.reverse();
            slopes.reverse();
        }
        Self { knots: [points[0], points[1], points[2], points[2]], levels: [slopes[0], slopes[1], slopes[1]] }
    }

    /// The point between the first and the last knot that is nearest to zero.
    pub fn origin(&self) -> f64 {
        0.0f64.max(self.knots[0]).min(self.knots[3])
    }

    fn tread(&self, k: usize) -> Tread {
        Tread { level: self.levels[k], start: self.knots[k], end: self.knots[k + 1] }
    }

    /// The treads just below and just above a point, which are the same unless it is a knot.
    pub fn around(&self, at: f64) -> [Tread; 2] {
        let wall = |level| Tread { level, start: at, end: at };
        [
            (0..3).rev().find(|&k| self.knots[k] < at).map_or(wall(-INFINITY), |k| self.tread(k)),
            (0..3).find(|&k| self.knots[k + 1] > at).map_or(wall(INFINITY), |k| self.tread(k)),
        ]
    }
}
