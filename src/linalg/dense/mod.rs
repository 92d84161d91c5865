//! Dense matrices as row-major slices.
//!
//! Everything here is sequential and, the adjoints apart, allocates only until the thread's scratch has grown to
//! fit. A factorisation or function of a matrix that is not finite is NaN throughout.

mod cholesky;
mod eigen;
mod exponential;
mod inverse;
pub(super) mod kernels;
mod product;
#[cfg(test)]
pub mod sample;
mod scale;
mod scratch;
mod svd;
#[cfg(test)]
mod tests;
mod tridiagonal;

pub use cholesky::{cholesky, cholesky_adjoint, is_semidefinite};
pub use eigen::{square_root, square_root_adjoint, symmetric_eigen, with_eigen};
pub use exponential::{exponential, exponential_adjoint};
pub use inverse::{inverse, inverse_adjoint};
pub use kernels::settle_registers;
pub use product::{add_product, gram, matmul, recompose, symmetric_product, weigh_in_basis};
pub use scale::{binade, largest_magnitude};
pub use scratch::{with_buffers, with_scratch};
pub use svd::{pseudo_inverse, pseudo_inverse_adjoint, with_svd};
