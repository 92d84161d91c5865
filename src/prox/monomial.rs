//! The prox of a power on `z ≥ 0`: the root of `z + t f'(z) = v`, where `f'(z) = ±|p| z^q` and `q = p - 1`.

const NEWTON_STEPS: usize = 60;

/// For `t > 0`.
pub fn prox(p: f64, v: f64, t: f64) -> f64 {
    let q = p - 1.0;
    if q > 0.0 && v <= 0.0 {
        return 0.0;
    }
    if p == 2.0 {
        return v / (1.0 + 2.0 * t);
    }
    if v.is_infinite() {
        return v.max(0.0);
    }
    // Of z, c z^q and |v|, with c = t|p|, one is the sum of the other two. Divide by that one.
    let log_c = t.ln() + p.abs().ln();
    let log_v = v.abs().ln();
    let log_z = if q > 0.0 {
        unit_sum_root((-log_v, 1.0), (log_c - log_v, q))
    } else if v > 0.0 {
        -unit_sum_root((log_v, 1.0), (log_c, 1.0 - q))
    } else {
        unit_sum_root((-log_c, 1.0 - q), (log_v - log_c, -q))
    };
    // One Newton step restores the digits that the logarithms took.
    let z = log_z.exp();
    let pull = scaled_slope(p, t, z);
    let relative_step = (z - v + pull) / (z + q * pull);
    if relative_step.abs() < 0.5 { z - z * relative_step } else { z }
}

/// `∂z/∂v` and `∂z/∂t` at the prox `z > 0`.
pub fn prox_derivative(p: f64, t: f64, z: f64) -> (f64, f64) {
    let q = p - 1.0;
    let slope = scaled_slope(p, 1.0, z);
    if t == 0.0 {
        return (1.0, -slope);
    }
    (z / (z + q * scaled_slope(p, t, z)), -(slope.recip() + q * (t / z)).recip())
}

/// `t f'(z)`, with the power taken in halves because it may be out of range when the product is not.
fn scaled_slope(p: f64, t: f64, z: f64) -> f64 {
    let half = z.powf(0.5 * (p - 1.0));
    t * half * half * p.abs().copysign(p - 1.0)
}

/// The `y` at which two terms `exp(offset + rate · y)` with positive rates sum to one.
fn unit_sum_root((offset_a, rate_a): (f64, f64), (offset_b, rate_b): (f64, f64)) -> f64 {
    // The logarithm of the sum is convex, so Newton's method descends from where the larger term alone is one.
    let mut y = (-offset_a / rate_a).min(-offset_b / rate_b);
    for _ in 0..NEWTON_STEPS {
        let a = (offset_a + rate_a * y).exp();
        let b = (offset_b + rate_b * y).exp();
        let step = (a + b).ln() * (a + b) / (rate_a * a + rate_b * b);
        y -= step;
        if step * rate_a.max(rate_b) < 1e-7 {
            break;
        }
    }
    y
}
