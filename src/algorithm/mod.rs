//! The algorithms, a folder each, and what they share.
//!
//! An [`Algorithm`] is prepared once for a form. Its [`Workspace`] takes one instance at a time: it starts, steps, and
//! proposes a point or a ray to the [`Run`], which judges it. No algorithm chooses another, or reads the clock.

pub mod active_set;
mod anderson;
mod budget;
pub mod clarabel;
pub mod descent;
pub mod dual_newton;
pub mod envelope;
pub mod first_order;
pub mod guide;
mod interface;
pub mod interior_point;
pub mod linear_step;
mod list;
pub mod metric;
mod pivoting;
mod polish;
pub mod prox_gradient;
mod regularised;
mod run;
pub mod schedule;
pub mod simplex;
pub mod splitting;
mod start;

pub use budget::{Budget, Deadline, Limits};
pub use interface::{Algorithm, Entry, Learns, Memory, SideBySide, Workspace};
pub use list::ALGORITHMS;
pub use pivoting::{Decision, Trail};
pub use run::{End, Flow, Run, TIME_LIMIT};
pub use start::{Predictor, Start};
