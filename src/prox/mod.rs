//! Proximal operators, each with its value and its derivative.
//!
//! The prox of `f` at `v` with step `t ≥ 0` is `z = argmin t f(z) + ½‖z - v‖²`. A [`Scalar`] acts on one entry and
//! a [`Block`] on several together. None allocates, beyond growing the thread's scratch.

mod block;
mod euclidean;
mod exponential_cone;
mod largest;
mod log_sum_exp;
mod monomial;
mod power_cone;
mod root;
mod scalar;
mod scalar_prox;
mod spectral;
mod spectrum;
mod surface;
#[cfg(test)]
mod tests;
mod transcendental;
mod triangle;

pub use block::Block;
pub use euclidean::norm;
pub use scalar::Scalar;
pub use triangle::{pack, triangle_entries, triangle_order, unpack, with_unpacked};

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Sets each entry of `out` to `f` of the same entry of `input`.
fn map_into(out: &mut [f64], input: &[f64], f: impl Fn(f64) -> f64) {
    out.iter_mut().zip(input).for_each(|(out, &input)| *out = f(input));
}

/// Unlike `f64::signum`, zero at zero.
pub fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}
