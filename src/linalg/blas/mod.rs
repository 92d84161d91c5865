//! The BLAS and LAPACK that Clarabel's semidefinite cones call.

#[cfg(all(feature = "bundled-blas", not(feature = "system-blas")))]
mod bundled;
#[cfg(all(test, any(feature = "bundled-blas", feature = "system-blas")))]
mod tests;

#[cfg(feature = "system-blas")]
#[link(name = "lapack")]
#[link(name = "blas")]
// SAFETY: the block declares nothing; it only names the libraries.
unsafe extern "C" {}
