//! The subgradients of a piecewise linear function of one number, and of its conjugate.

use crate::compile::{Form, ProblemData};
use crate::prox::Scalar;

const INFINITY: f64 = f64::INFINITY;

/// The slope is `levels[k]` between `knots[k]` and `knots[k + 1]`, and infinite outside.
#[derive(Clone, Copy)]
pub struct Subdifferential {
    knots: [f64; 4],
    levels: [f64; 3],
}

/// A stretch between two knots, on which the slope is `level`.
#[derive(Clone, Copy, PartialEq)]
pub struct Segment {
    pub level: f64,
    pub start: f64,
    pub end: f64,
}

/// Whether every prox row is a bound, an absolute value or a hinge.
pub fn is_piecewise_linear(form: &Form) -> bool {
    form.blocks.is_empty() && form.scalars.iter().all(|group| matches!(group.function, Scalar::Abs | Scalar::Hinge))
}

/// A row's bounds with its kink between them, and its slopes on both sides of the kink.
#[inline]
fn shape(form: &Form, data: &ProblemData, row: usize) -> ([f64; 3], [f64; 2]) {
    let lower = data.lower[row];
    let upper = data.upper[row];
    let weight = data.weight[row];
    match (weight > 0.0).then(|| form.function_of(row)).flatten().map(|function| function.slopes(0.0)) {
        Some((least, most)) => ([lower, 0.0f64.max(lower).min(upper), upper], [weight * least, weight * most]),
        None => ([lower, lower, upper], [0.0; 2]),
    }
}

impl Subdifferential {
    /// Of a variable that no row acts on.
    pub const FLAT: Self = Self { knots: [-INFINITY, INFINITY, INFINITY, INFINITY], levels: [0.0; 3] };
    /// Of a multiplier that stays at zero, whatever its row's value.
    pub const PINNED: Self = Self { knots: [0.0; 4], levels: [0.0; 3] };

    /// A row's value as a function of its multiplier.
    pub fn of_multiplier(form: &Form, data: &ProblemData, row: usize) -> Self {
        let (points, [least, most]) = shape(form, data, row);
        Self { knots: [-INFINITY, least, most, INFINITY], levels: points }
    }

    /// The slope of a row's function along the one variable that the row holds.
    pub fn of_variable(form: &Form, data: &ProblemData, row: usize) -> Self {
        let a = data.matrix[form.matrix.starts[row]];
        let (points, slopes) = shape(form, data, row);
        let mut points = points.map(|s| (s - data.offset[row]) / a);
        let mut slopes = slopes.map(|y| a * y);
        if a < 0.0 {
            points.reverse();
            slopes.reverse();
        }
        Self { knots: [points[0], points[1], points[2], points[2]], levels: [slopes[0], slopes[1], slopes[1]] }
    }

    /// The slope of a row's function along `Ax`, with the row multiplied by `scale`.
    #[inline]
    pub fn of_row(form: &Form, data: &ProblemData, row: usize, scale: f64) -> Self {
        let (points, slopes) = shape(form, data, row);
        let [lower, kink, upper] = points.map(|s| (s - data.offset[row]) * scale);
        let [least, most] = if slopes == [0.0; 2] { slopes } else { slopes.map(|y| y / scale) };
        Self { knots: [lower, kink, upper, upper], levels: [least, most, most] }
    }

    /// The knot of this index, or else one that is finite, or else zero.
    #[inline]
    pub fn knot_near(&self, index: usize) -> f64 {
        [self.knots[index], self.knots[1], self.knots[2]].into_iter().find(|knot| knot.is_finite()).unwrap_or(0.0)
    }

    /// The first or the second segment, or the other of them if that one is empty.
    #[inline]
    pub fn segment_near(&self, index: usize) -> Segment {
        self.segment(if self.knots[index] < self.knots[index + 1] { index } else { 1 - index })
    }

    /// The slopes of a row's function just below and just above a point.
    #[inline]
    pub fn slopes_at(&self, at: f64) -> [f64; 2] {
        let [lower, kink, upper, _] = self.knots;
        let [least, most, _] = self.levels;
        let below = if at <= kink { least } else { most };
        let above = if at >= kink { most } else { least };
        [if at <= lower { -INFINITY } else { below }, if at >= upper { INFINITY } else { above }]
    }

    pub fn index_of_knot(&self, knot: f64) -> usize {
        self.knots[..3].iter().position(|&own| own == knot).unwrap_or(0)
    }

    pub fn index_of_segment(&self, segment: Segment) -> usize {
        usize::from(segment != self.segment(0))
    }

    /// The point between the first and the last knot that is nearest to zero.
    pub fn origin(&self) -> f64 {
        0.0f64.max(self.knots[0]).min(self.knots[3])
    }

    fn segment(&self, k: usize) -> Segment {
        Segment { level: self.levels[k], start: self.knots[k], end: self.knots[k + 1] }
    }

    /// The segments just below and just above a point, which are the same unless it is a knot.
    pub fn around(&self, at: f64) -> [Segment; 2] {
        let wall = |level| Segment { level, start: at, end: at };
        [
            (0..3).rev().find(|&k| self.knots[k] < at).map_or(wall(-INFINITY), |k| self.segment(k)),
            (0..3).find(|&k| self.knots[k + 1] > at).map_or(wall(INFINITY), |k| self.segment(k)),
        ]
    }
}
