//! A form as the algorithms take it: its typical instances, the data and units of one instance, and its points.

mod instance;
mod lanes;
pub mod point;
pub mod prox;
pub mod scaling;
mod structure;

pub use instance::{Instance, Problem};
pub use lanes::{LaneData, LaneProblem};
pub use structure::{Structure, prox_work};
