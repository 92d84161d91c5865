//! Projection on the closure of `y exp(x / y) ≤ z`, `y > 0`.
//!
//! The curved surface is swept by the rays `(ρ, 1, e^ρ)`, whose outward normals are `(1, 1 - ρ, -e^-ρ)`. The
//! projection lies on the ray whose plane with its normal holds the point. That is one equation in ρ, as in Friberg,
//! "Projection onto the exponential cone: a univariate root-finding problem".

use super::dot;
use super::root::rising_root;
use super::surface::{Jacobian, Point, Projection};

/// Above this ρ the ray is the z axis to working precision, and below its negative the normal is.
const STEEP: f64 = 50.0;

pub fn project(v: &[f64]) -> Projection {
    Projection::at_unit_scale(v, |v @ [x, y, z]| {
        let above = f64::from(z > 0.0);
        if y > 0.0 && z > 0.0 && y * (x / y).exp() <= z {
            return Projection::diagonal(v, [1.0; 3]);
        }
        if x > 0.0 && z < 0.0 && x * (y / x - 1.0).exp() <= -z {
            return Projection::diagonal(v, [0.0; 3]);
        }
        if x <= 0.0 && y <= 0.0 {
            return Projection::diagonal(v, [1.0, 0.0, above]);
        }
        // Between these ends the point's coefficients on the ray and the normal are both positive.
        let lower = if x > 0.0 { 1.0 - y / x } else { -STEEP }.clamp(-STEEP, STEEP);
        let upper = if y > 0.0 { x / y } else { STEEP }.clamp(-STEEP, STEEP);
        match rising_root((lower, upper), 0.0, 1e-9, |rho| distance_from_plane(v, rho)) {
            STEEP.. => Projection::diagonal(v, [0.0, 0.0, above]),
            rho if rho <= -STEEP => Projection::diagonal(v, [1.0, 1.0, 0.0]),
            rho => project_on_ray(v, rho),
        }
    })
}

/// The triple product of ray, normal and point, and its slope in ρ. The slope is that of the product over cosh ρ,
/// on the same scale, because the quotient is nearly linear where the product is exponential.
fn distance_from_plane([x, y, z]: Point, rho: f64) -> (f64, f64) {
    let grow = rho.exp();
    let decay = grow.recip();
    let on_ray = (rho - 1.0) * x + y;
    let on_normal = x - rho * y;
    let value = on_ray * grow - on_normal * decay - (rho * (rho - 1.0) + 1.0) * z;
    let slope = (on_ray + x) * grow + (on_normal + y) * decay - (2.0 * rho - 1.0) * z;
    (value, slope - value * (grow - decay) / (grow + decay))
}

fn project_on_ray(v: Point, rho: f64) -> Projection {
    let grow = rho.exp();
    let decay = grow.recip();
    let ray = [rho, 1.0, grow];
    let normal = [1.0, 1.0 - rho, -decay];
    // The coefficients from x and y alone would cancel, and e^ρ would magnify what was left.
    let coefficient = |direction: Point| (dot(&v, &direction) / dot(&direction, &direction)).max(0.0);
    let on_ray = coefficient(ray);
    let on_normal = coefficient(normal);
    let ray_speed = on_ray * (((rho - 1.0).powi(2) + 1.0) * grow + decay);
    let normal_speed = on_normal * ((rho * rho + 1.0) * decay + grow);
    Projection {
        point: ray.map(|entry| on_ray * entry),
        jacobian: Jacobian::Curved { ray, normal, ray_speed, normal_speed },
    }
}
