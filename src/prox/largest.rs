//! The largest entry, the largest magnitude and the sum of the k largest entries.
//!
//! Each prox pools the top entries at a common level, which is found without sorting.

use super::root::rising_root;
use super::{map_into, sign};
use crate::linalg::dense::with_scratch;

pub fn max(v: &[f64]) -> f64 {
    v.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

/// The level, not below `floor`, above which `entries` stick out by `t` in total.
fn level(entries: impl Iterator<Item = f64> + Clone, t: f64, floor: f64) -> f64 {
    // Newton's method on a convex, piecewise linear function. It rises to the root, and has reached it when no
    // entry has left the pool.
    let top = entries.clone().fold(floor, f64::max);
    let mut level = (top - t).max(floor);
    let mut pooled = usize::MAX;
    loop {
        let above = entries.clone().filter(|&entry| entry >= level);
        let (count, excess) = above.fold((0, 0.0), |(count, excess), entry| (count + 1, excess + (entry - level)));
        if count == pooled || excess <= t {
            return level;
        }
        level = (level + (excess - t) / count as f64).min(top);
        pooled = count;
    }
}

/// The reverse pass where the entries with a nonzero `side` equal that sign times a common level, and `t` takes
/// `drain` from their total for each unit of its own. The other entries pass their gradient through.
fn pool_adjoint(v_bar: &mut [f64], z_bar: &[f64], v: &[f64], t: f64, drain: f64, side: impl Fn(f64) -> f64) -> f64 {
    let count: f64 = v.iter().map(|&v| side(v).abs()).sum();
    let level_bar = v.iter().zip(z_bar).map(|(&v, z_bar)| side(v) * z_bar).sum::<f64>() / count.max(1.0);
    for ((v_bar, &z_bar), &v) in v_bar.iter_mut().zip(z_bar).zip(v) {
        // Without a step the prox is the identity, even among ties.
        *v_bar = if side(v) == 0.0 || t == 0.0 { z_bar } else { side(v) * level_bar };
    }
    -drain * level_bar
}

pub fn max_prox(z: &mut [f64], v: &[f64], t: f64) {
    let level = level(v.iter().copied(), t, f64::MIN);
    map_into(z, v, |v| v.min(level));
}

pub fn max_adjoint(v_bar: &mut [f64], z_bar: &[f64], v: &[f64], t: f64) -> f64 {
    let level = level(v.iter().copied(), t, f64::MIN);
    pool_adjoint(v_bar, z_bar, v, t, 1.0, |v| f64::from(v >= level))
}

pub fn norm_inf_prox(z: &mut [f64], v: &[f64], t: f64) {
    let level = level(v.iter().map(|v| v.abs()), t, 0.0);
    map_into(z, v, |v| v.abs().min(level).copysign(v));
}

pub fn norm_inf_adjoint(v_bar: &mut [f64], z_bar: &[f64], v: &[f64], t: f64) -> f64 {
    let level = level(v.iter().map(|v| v.abs()), t, 0.0);
    if level == 0.0 && t > 0.0 {
        v_bar.fill(0.0);
        return 0.0;
    }
    pool_adjoint(v_bar, z_bar, v, t, 1.0, |v| if v.abs() >= level { sign(v) } else { 0.0 })
}

/// Copies `v` to `work` and finds its ⌈k⌉ largest entries: all but the least of them, and that least.
fn select<'a>(work: &'a mut [f64], v: &[f64], k: f64) -> (&'a [f64], f64) {
    work.copy_from_slice(v);
    let (larger, pivot, _) =
        work.select_nth_unstable_by((k.ceil() as usize).clamp(1, v.len()) - 1, |a, b| b.total_cmp(a));
    (larger, *pivot)
}

pub fn sum_largest(v: &[f64], k: f64) -> f64 {
    with_scratch(v.len(), |work| {
        let (larger, pivot) = select(work, v, k);
        larger.iter().sum::<f64>() + (k - larger.len() as f64) * pivot
    })
}

/// The share of `t`, from 0 to 1, that the prox takes from an entry. The shares of `v` sum to `k`.
fn shares(work: &mut [f64], v: &[f64], k: f64, t: f64) -> impl Fn(f64) -> f64 + use<> {
    // The level lies within t below the pivot. Measuring from there in units of t keeps a tiny t from vanishing.
    let (_, pivot) = select(work, v, k);
    let height = move |v: f64| if v == pivot { 0.0 } else { (v - pivot) / t };
    map_into(work, v, height);
    let pivot_share = rising_root((0.0, 1.0), k + 1.0 - k.ceil(), 4.0 * f64::EPSILON, |pivot_share| {
        work.iter().map(|height| height + pivot_share).fold((-k, 0.0), |(total, pooled), share| {
            (total + share.clamp(0.0, 1.0), pooled + f64::from((0.0..=1.0).contains(&share)))
        })
    });
    move |v| (height(v) + pivot_share).clamp(0.0, 1.0)
}

pub fn sum_largest_prox(z: &mut [f64], v: &[f64], k: f64, t: f64) {
    let share = shares(z, v, k, t);
    map_into(z, v, |v| v - t * share(v));
}

pub fn sum_largest_adjoint(v_bar: &mut [f64], z_bar: &[f64], v: &[f64], k: f64, t: f64) -> f64 {
    let share = shares(v_bar, v, k, t);
    let above_pool = v.iter().zip(z_bar).filter(|&(&v, _)| share(v) == 1.0);
    let (count, total) = above_pool.fold((0.0, 0.0), |(count, total), (_, z_bar)| (count + 1.0, total + z_bar));
    pool_adjoint(v_bar, z_bar, v, t, k - count, |v| f64::from(share(v).fract() != 0.0)) - total
}
