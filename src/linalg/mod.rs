//! Numbers, factorisations and SIMD kernels.

mod array;
pub mod dense;

pub use array::{Array, Shape, Value};
