//! The driver that runs a plan's stages, batches of instances, and the solver as users hold it.

mod batch;
pub mod driver;
mod error_bound;
pub mod history;
pub mod instances;
mod options;
mod rescale;
pub mod samples;
pub mod setup;
pub mod solution;
mod solver;

pub use options::Options;
pub use samples::Samples;
pub use solution::{NO_ERROR_BOUND, Residuals, Solution};
pub use solver::Solver;
