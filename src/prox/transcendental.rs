//! The proxes of logarithms and exponentials, for `t > 0`.

const NEWTON_STEPS: usize = 20;

pub fn sigmoid(s: f64) -> f64 {
    let small = (-s.abs()).exp();
    (if s < 0.0 { small } else { 1.0 }) / (1.0 + small)
}

pub fn softplus(s: f64) -> f64 {
    s.max(0.0) + (-s.abs()).exp().ln_1p()
}

/// Wright's ω: the `w` with `w + log w = x`.
pub fn omega(x: f64) -> f64 {
    if x < -13.0 {
        // Three terms of the series in eˣ are exact to rounding.
        let small = x.exp();
        return small * (1.0 - small * (1.0 - 1.5 * small));
    }
    if x > 1e20 {
        return x;
    }
    // The guess is within 2%, and each of Halley's steps cubes the error.
    let rough = if x > 10.0 { x } else { (1.0 + x.exp()).ln() };
    let mut w = rough * (1.0 - (1.0 + rough).ln() / (2.0 + rough));
    for _ in 0..2 {
        let newton = (x - w - w.ln()) / (1.0 + w);
        w += w * newton / (1.0 - 0.5 * newton / (1.0 + w));
    }
    w
}

/// The positive root of `z² - vz = t`.
pub fn neg_log_prox(v: f64, t: f64) -> f64 {
    let half = 0.5 * v;
    let square = half * half + t;
    let radical = if square.is_normal() { square.sqrt() } else { half.hypot(t.sqrt()) };
    if v >= 0.0 { half + radical } else { t / (radical - half) }
}

/// Solves `z + t (log z + 1) = v`.
pub fn neg_entropy_prox(v: f64, t: f64) -> f64 {
    let exponent = v / t - 1.0;
    if exponent > 1e20 {
        return v;
    }
    let ratio = omega(exponent - t.ln());
    // A small z / t may have underflowed although z does not.
    if ratio < 1.0 { (exponent - ratio).exp() } else { t * ratio }
}

/// Solves `z + t eᶻ = v`.
pub fn exp_prox(v: f64, t: f64) -> f64 {
    let log_t = t.ln();
    let pull = omega(v + log_t);
    let z = if pull < 1.0 { v - pull } else { pull.ln() - log_t };
    // One Newton step restores the digits that went in adding log t.
    let pull = t * z.exp();
    let step = (z - v + pull) / (1.0 + pull);
    if step.is_finite() { z - step } else { z }
}

/// Solves `z + t σ(z) = v`.
pub fn logistic_prox(v: f64, t: f64) -> f64 {
    // By symmetry the root can be taken as negative. There the equation is convex, so Newton's method descends to
    // it from any upper bound, and σ(z) ≥ eᶻ / 2 gives one within log 2.
    let (v, side) = if v > 0.5 * t { (t - v, -1.0) } else { (v, 1.0) };
    let mut z = if t < 8.0 { v } else { exp_prox(v, 0.5 * t) }.min(0.0);
    if z.is_infinite() {
        return side * z;
    }
    for _ in 0..NEWTON_STEPS {
        let slope = sigmoid(z);
        let step = (z - v + t * slope) / (1.0 + t * slope * (1.0 - slope));
        z -= step;
        if step.abs() < 1e-9 {
            break;
        }
    }
    side * z
}
