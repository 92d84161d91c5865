//! `log Σ exp(sᵢ)`, whose prox is `z = v - t p` with `p = softmax(z)`.

use super::largest::max;
use super::root::rising_root;
use super::transcendental::omega;
use super::{dot, map_into};
use crate::linalg::dense::with_scratch;

pub fn value(s: &[f64]) -> f64 {
    let top = max(s);
    if top.is_infinite() { top } else { top + s.iter().map(|s| (s - top).exp()).sum::<f64>().ln() }
}

/// Sets `p` to the softmax of the prox.
fn softmax_at_prox(p: &mut [f64], v: &[f64], t: f64) {
    let top = max(v);
    if t < f64::EPSILON {
        map_into(p, v, |v| (v - top).exp());
    } else {
        // Each t pᵢ is ω(vᵢ - top + shift), for the shift at which they sum to t. The top one is from t / n to t.
        let shift_for = |pull: f64| pull + pull.ln();
        let bracket = (shift_for(t / v.len() as f64), shift_for(t));
        // As ω(x) ≤ eˣ, this is a lower bound too, and a close one while the pulls are small.
        let start = t.ln() - (value(v) - top);
        let shift = rising_root(bracket, start, 1e-9_f64.max(4.0 * f64::EPSILON * t), |shift| {
            let pulls = v.iter().map(|v| omega(v - top + shift));
            let (total, slope) = pulls.fold((0.0, 0.0), |(total, slope), w| (total + w, slope + w / (1.0 + w)));
            // ω is exponential where it is small and linear where it is large.
            if t < v.len() as f64 { ((total / t).ln(), slope / total) } else { (total - t, slope) }
        });
        map_into(p, v, |v| omega(v - top + shift));
    }
    let total: f64 = p.iter().sum();
    p.iter_mut().for_each(|p| *p /= total);
}

pub fn prox(z: &mut [f64], v: &[f64], t: f64) {
    softmax_at_prox(z, v, t);
    z.iter_mut().zip(v).for_each(|(z, v)| *z = v - t * *z);
}

pub fn adjoint(v_bar: &mut [f64], z_bar: &[f64], v: &[f64], t: f64) -> f64 {
    // The Jacobian is the inverse of I + t (diag p - p pᵀ), a diagonal matrix less one of rank one.
    with_scratch(v.len(), |p| {
        softmax_at_prox(p, v, t);
        let damped = |p: f64| p / (1.0 + t * p);
        let total: f64 = p.iter().map(|&p| damped(p)).sum();
        let mean: f64 = p.iter().zip(z_bar).map(|(&p, z_bar)| damped(p) / total * z_bar).sum();
        for ((v_bar, z_bar), &p) in v_bar.iter_mut().zip(z_bar).zip(&*p) {
            *v_bar = z_bar / (1.0 + t * p) + t * damped(p) * mean;
        }
        -dot(v_bar, p)
    })
}
