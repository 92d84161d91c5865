//! Projection on `xᵃ y¹⁻ᵃ ≥ |z|`, `x, y ≥ 0`.
//!
//! The projection keeps a part of `|z|` and loses the rest. Given the two, optimality fixes x and y, which leaves
//! one equation: that the point is on the surface. Its unknown is the logarithm of their ratio, so that both keep
//! their relative precision when one is tiny.

use super::root::rising_root;
use super::surface::{Jacobian, Point, Projection};
use super::transcendental::neg_log_prox;

/// Past this log ratio even the square root of the smaller part is lost in rounding.
const LOPSIDED: f64 = 80.0;
/// Below this `|z|` the point is in the plane z = 0, and above it no product here underflows.
const FLAT: f64 = 1e-100;

pub fn project(a: f64, v: &[f64]) -> Projection {
    let b = 1.0 - a;
    Projection::at_unit_scale(v, |v @ [x, y, z]| {
        let encloses = |x: f64, y: f64| x >= 0.0 && y >= 0.0 && x.powf(a) * y.powf(b) >= z.abs();
        if encloses(x, y) {
            return Projection::diagonal(v, [1.0; 3]);
        }
        if encloses(-x / a, -y / b) {
            return Projection::diagonal(v, [0.0; 3]);
        }
        if z.abs() < FLAT {
            let of_z = if x > y { edge_slope(a, x, y) } else { edge_slope(b, y, x) };
            return Projection::diagonal(v, [f64::from(x > 0.0), f64::from(y > 0.0), of_z]);
        }
        let log_ratio = rising_root((-LOPSIDED, LOPSIDED), 0.0, 1e-9, |s| Candidate::new(a, v, s).excess(v));
        Candidate::new(a, v, log_ratio).into_projection(z.signum())
    })
}

/// How much of a small z survives beside the edge along which the coordinate with this exponent is positive.
fn edge_slope(exponent: f64, along: f64, across: f64) -> f64 {
    match exponent {
        _ if along <= 0.0 => 0.0,
        0.5 => along / (along + 2.0 * across.abs()),
        _ => f64::from(exponent > 0.5),
    }
}

/// A point that meets every condition of the projection but that of lying on the surface.
struct Candidate {
    a: f64,
    x: f64,
    y: f64,
    kept: f64,
    lost: f64,
}

impl Candidate {
    fn new(a: f64, [x, y, z]: Point, log_ratio: f64) -> Self {
        let ratio = log_ratio.exp();
        let lost = z.abs() / (1.0 + ratio);
        let kept = ratio * lost;
        Self { a, x: neg_log_prox(x, a * kept * lost), y: neg_log_prox(y, (1.0 - a) * kept * lost), kept, lost }
    }

    /// `log(kept / xᵃ y¹⁻ᵃ)`, zero once it is within rounding of that, and its slope in the log ratio.
    fn excess(&self, v: Point) -> (f64, f64) {
        let Self { a, x, y, kept, lost } = *self;
        let of_x = a * (kept / x).ln();
        let of_y = (1.0 - a) * (kept / y).ln();
        let noise = f64::EPSILON * (2.0 + of_x.abs() + of_y.abs());
        // The derivative of log xᵃ y¹⁻ᵃ by log(kept · lost).
        let elasticity = a * (x - v[0]) / (2.0 * x - v[0]) + (1.0 - a) * (y - v[1]) / (2.0 * y - v[1]);
        let slope = ((1.0 - elasticity) * lost + elasticity * kept) / (kept + lost);
        (if (of_x + of_y).abs() <= noise { 0.0 } else { of_x + of_y }, slope)
    }

    fn into_projection(self, side: f64) -> Projection {
        let Self { a, x, y, kept, lost } = self;
        let by_x = a * kept / x;
        let by_y = (1.0 - a) * kept / y;
        let across_x = (1.0 - a) * (y + kept * by_y);
        let across_y = a * (x + kept * by_x);
        let point = [x, y, side * kept];
        let jacobian = Jacobian::Curved {
            ray: point,
            normal: [-by_x, -by_y, side],
            ray_speed: x * across_x + y * across_y,
            normal_speed: lost * by_x * across_x + lost * by_y * across_y,
        };
        Projection { point, jacobian }
    }
}
