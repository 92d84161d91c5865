//! Moves a ray's entries into their cone, each by a share of itself.
//!
//! A projection would not do: it moves a tiny entry as far as a large one, and a ray whose entries differ greatly in
//! size is just what a distant solution looks like. A rotated cone has the entries `a`, `b` and `2x` here.

use crate::compile::BlockTerm;
use crate::linalg::dense;
use crate::prox::{Block, triangle_entries, triangle_order};

/// Of a direction of the rows. `push` is 1 to end on the boundary, and more to go further in.
pub fn move_into_cone(block: &BlockTerm, s: &mut [f64], push: f64) {
    match block.function {
        Block::SecondOrder if block.is_rotated => under_mean(s, 0.5, 2.0, push),
        Block::Power(share) => under_mean(s, share, 1.0, push),
        Block::SecondOrder => s[0] += push * (norm(&s[1..]) - s[0]).max(0.0),
        Block::Exponential if s[1] > 0.0 && s[2] > 0.0 => s[0] -= push * (s[0] - s[1] * (s[2] / s[1]).ln()).max(0.0),
        Block::Exponential => s.copy_from_slice(&[s[0].min(0.0), 0.0, s[2].max(0.0)]),
        Block::Semidefinite | Block::NegLogDet => raise_diagonal(s, push),
        _ => {}
    }
}

/// Of the rows' multipliers, which must make an obtuse angle with every point of the domain.
pub fn move_into_polar_cone(block: &BlockTerm, y: &mut [f64], push: f64) {
    y.iter_mut().for_each(|y| *y = -*y);
    match block.function {
        Block::SecondOrder if block.is_rotated => under_mean(y, 0.5, 1.0, push),
        Block::Power(share) => under_mean(y, share, share.powf(-share) * (1.0 - share).powf(share - 1.0), push),
        // The dual cone is `u exp(−v/u − 1) ≤ w`, for the entries `−u`, `v` and `w`.
        Block::Exponential if y[0] < 0.0 && y[2] > 0.0 => {
            let least = -y[0] * ((-y[0] / y[2]).ln() - 1.0);
            y[1] += push * (least - y[1]).max(0.0);
        }
        Block::Exponential => y.copy_from_slice(&[0.0, y[1].max(0.0), y[2].max(0.0)]),
        Block::SecondOrder | Block::Semidefinite | Block::NegLogDet => move_into_cone(block, y, push),
        _ => y.fill(0.0),
    }
    y.iter_mut().for_each(|y| *y = -*y);
}

fn norm(entries: &[f64]) -> f64 {
    Block::Norm2.value(entries)
}

/// `‖s[2..]‖ ≤ gain · s[0]ᵃ s[1]¹⁻ᵃ`
fn under_mean(s: &mut [f64], share: f64, gain: f64, push: f64) {
    let (factors, rest) = s.split_at_mut(2);
    factors.iter_mut().for_each(|factor| *factor = factor.max(0.0));
    let mean = gain * factors[0].powf(share) * factors[1].powf(1.0 - share);
    if mean > 0.0 {
        let lack = (norm(rest) / mean - 1.0).max(0.0);
        factors.iter_mut().for_each(|factor| *factor *= 1.0 + push * lack);
    } else {
        rest.fill(0.0);
    }
}

/// By the least eigenvalue of the matrix scaled to a unit diagonal.
fn raise_diagonal(s: &mut [f64], push: f64) {
    let n = triangle_order(s.len());
    let diagonal = |i: usize| i * (i + 3) / 2;
    dense::with_buffers([n, n * n], |[roots, scaled]| {
        roots.iter_mut().enumerate().for_each(|(i, root)| *root = s[diagonal(i)].max(0.0).sqrt());
        for (entry, (i, j)) in s.iter_mut().zip(triangle_entries(n)) {
            let unit = roots[i] * roots[j];
            if unit > 0.0 {
                scaled[i * n + j] = if i == j { 1.0 } else { *entry / unit * std::f64::consts::FRAC_1_SQRT_2 };
                scaled[j * n + i] = scaled[i * n + j];
            } else {
                *entry = 0.0;
            }
        }
        // Eigenvalues are known only to rounding.
        let lack = dense::with_eigen(scaled, n, |values, _| -values[0] - f64::EPSILON * values[n - 1]).max(0.0);
        (0..n).for_each(|i| s[diagonal(i)] *= 1.0 + push * lack);
    });
}
