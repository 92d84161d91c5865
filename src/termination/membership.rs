//! Whether a point lies in a cone once each entry may move by its own allowance.
//!
//! The distance to a cone alone is too kind where the entries differ greatly in size: `t² ≤ x · 1` with
//! `x = 10⁸` is missed by 40% at a distance of 10⁻⁸ of the largest entry.

use crate::compile::BlockTerm;
use crate::prox::{Block, triangle_entries, triangle_order};

/// Each entry may move by `share` of its size, which is at least `floor`. Only what the distance misses is tested.
fn holds_within(block: &BlockTerm, s: &[f64], sizes: &[f64], floor: f64, share: f64) -> bool {
    let room = |k: usize| share * sizes[k].max(floor);
    let shrunk = |k: usize| (s[k].abs() - room(k)).max(0.0);
    match block.function {
        Block::SecondOrder if block.is_rotated => {
            let [a, b] = [1.0, -1.0]
                .map(|sign| s[0] + sign * s[1])
                .map(|factor| factor + share * factor.abs().max(floor) + 4.0 * f64::EPSILON * sizes[0]);
            (2..s.len()).map(|k| shrunk(k).powi(2)).sum::<f64>() <= a.max(0.0) * b.max(0.0)
        }
        Block::Power(exponent) => {
            shrunk(2) <= (s[0] + room(0)).max(0.0).powf(exponent) * (s[1] + room(1)).max(0.0).powf(1.0 - exponent)
        }
        Block::Exponential => {
            let x = s[0] - room(0);
            let z = s[2] + room(2);
            // `y exp(x / y)` is least at `y = x`, or towards 0 where `x` is not positive.
            let y = x.max(s[1] - room(1)).min(s[1] + room(1));
            if y > 0.0 { y * (x / y).exp() <= z } else { x <= 0.0 }
        }
        Block::Semidefinite => {
            let diagonal = |i: usize| (s[i * (i + 3) / 2] + room(i * (i + 3) / 2)).max(0.0);
            triangle_entries(triangle_order(s.len()))
                .enumerate()
                .all(|(k, (i, j))| i == j || 0.5 * shrunk(k).powi(2) <= diagonal(i) * diagonal(j))
        }
        _ => true,
    }
}

/// The least share, to within a factor of 2, at which [`holds_within`] does, starting from a lower bound.
pub fn violation(block: &BlockTerm, s: &[f64], sizes: &[f64], floor: f64, at_least: f64) -> f64 {
    let mut share = at_least;
    while share < 1.0 && !holds_within(block, s, sizes, floor, share.max(1e-15)) {
        share = 2.0 * share.max(1e-15);
    }
    share
}

/// What it would add to the gap to bring a multiplier that rounding has left outside its cone
/// back inside. A miss of 10⁻¹⁵ is no rounding where it meets an entry of 10¹⁵: that is how `log(x)` looks bounded.
pub fn dual_deficit(block: &BlockTerm, y: &[f64], s: &[f64]) -> f64 {
    match block.function {
        Block::Exponential => exponential_deficit(y, s),
        Block::Power(share) => power_deficit(share, y, s),
        _ => 0.0,
    }
}

fn exponential_deficit(y: &[f64], s: &[f64]) -> f64 {
    // The dual cone is `u exp(−v/u − 1) ≤ w`, with its edge at `u = 0`.
    let u = y[0];
    let v = -y[1];
    let w = -y[2];
    let by_edge = (u * s[0]).abs() + (v.min(0.0) * s[1]).abs() + (w.min(0.0) * s[2]).abs();
    if u <= 0.0 {
        return by_edge;
    }
    let by_last = (u * (-v / u - 1.0).exp() - w).max(0.0) * s[2].abs();
    let by_middle = if w > 0.0 { (u * ((u / w).ln() - 1.0) - v).max(0.0) * s[1].abs() } else { f64::INFINITY };
    by_edge.min(by_last).min(by_middle)
}

/// The dual cone is `(u/a)ᵃ (v/(1 − a))¹⁻ᵃ ≥ |w|`.
fn power_deficit(a: f64, y: &[f64], s: &[f64]) -> f64 {
    let u = (-y[0] / a).max(0.0);
    let v = (-y[1] / (1.0 - a)).max(0.0);
    let w = y[2].abs();
    let raised =
        |own: f64, share: f64, other: f64| share * ((w / other.powf(1.0 - share)).powf(1.0 / share) - own).max(0.0);
    let by_last = (w - u.powf(a) * v.powf(1.0 - a)).max(0.0) * s[2].abs();
    let by_others = [(u, a, v, s[0]), (v, 1.0 - a, u, s[1])].map(|(own, share, other, entry)| {
        if other > 0.0 { raised(own, share, other) * entry.abs() } else { f64::INFINITY }
    });
    by_others.into_iter().fold(by_last, f64::min)
}
