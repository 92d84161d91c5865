//! Numbers, factorisations and SIMD kernels.

mod array;
mod blas;
pub mod dense;
pub mod growing;
pub mod kernels;
mod lane;
mod pattern;

pub use array::{Array, Shape, Value};
pub use lane::{Lane, Sparse};
pub use pattern::{Pattern, Sums};
