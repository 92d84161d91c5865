//! The adjoint of K steps, and of the solution itself.

pub mod bars;
pub mod descent;
mod gradient;
mod implicit;
pub mod product;
mod prox;
pub mod seed;
mod splitting;
mod steps;
pub mod unroll;

pub use seed::{Exactness, Gradient, Seed};
