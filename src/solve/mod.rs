//! The methods' steps, and the one driver that stops, checks and safeguards them.

mod adapt;
mod anderson;
mod batch;
mod certificate;
pub mod engine;
pub mod family;
mod finish;
mod interior;
pub mod kkt;
pub mod linear_step;
mod options;
mod point;
pub mod run;
mod samples;
pub mod scaling;
pub mod schedule;
mod solution;
mod solver;
pub mod splitting;

pub use options::Options;
pub use samples::Samples;
pub use solution::{Residuals, Solution, Status};
pub use solver::Solver;
