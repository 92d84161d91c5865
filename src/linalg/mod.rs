//! Numbers, factorisations and SIMD kernels.

mod array;
mod blas;
pub mod dense;
mod four;
pub mod growing;
pub mod kernels;
mod lane;
mod pattern;
pub mod vectorised;

pub use array::{Array, Shape, Value};
pub use four::Four;
pub use lane::{Lane, Sparse};
pub use pattern::{Pattern, Sums};
