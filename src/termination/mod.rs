//! The tests that end a solve: of a point for optimality, and of a ray for a proof that there is no solution.

pub mod certificate;
pub mod distance;
mod membership;
mod optimality;
pub mod quality;
mod status;
mod written;

pub use status::Status;
