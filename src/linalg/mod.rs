//! Numbers, factorisations and SIMD kernels.

mod array;
mod blas;
pub mod dense;
mod elimination;
pub mod growing;
pub mod kernels;
mod ldl;
mod pattern;
mod triangular;

pub use array::{Array, Shape, Value};
pub use ldl::{Factor, Ldl, sparse_is_semidefinite};
pub use pattern::{Pattern, Sums};
