//! The methods' steps, and the one driver that stops, checks and safeguards them.

mod adapt;
mod anderson;
mod batch;
pub mod certificate;
mod choice;
pub mod descent;
pub mod direct;
pub mod engine;
pub mod family;
pub mod finish;
pub mod gradient;
pub mod gradient_plan;
pub mod instance;
pub mod instances;
mod interior;
pub mod kkt;
pub mod lane;
pub mod learned;
pub mod linear_step;
mod membership;
mod options;
pub mod point;
mod routing;
pub mod run;
pub mod samples;
pub mod scaling;
pub mod schedule;
mod solution;
mod solver;
pub mod splitting;
pub mod stepper;
pub mod structure;

pub use options::Options;
pub use samples::Samples;
pub use solution::{Residuals, Solution, Status};
pub use solver::Solver;
