//! Numbers, factorisations and SIMD kernels.

mod array;
mod blas;
pub mod dense;

pub use array::{Array, Shape, Value};
