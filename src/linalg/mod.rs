//! Numbers, factorisations and SIMD kernels.

mod array;

pub use array::{Array, Shape, Value};
