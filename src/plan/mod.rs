//! Which algorithms run on a family, in which order, and for how long.
//!
//! [`choose`] makes a [`Plan`] by counted work, never by the clock, so the same model always gets the same one.
//! A [`Program`] is a plan with its algorithms prepared.

mod catalogue;
mod choose;
mod contest;
pub mod cost;
mod data;
mod lead;
mod program;
mod steps;
mod subproblem;
mod trial;

pub use catalogue::Catalogue;
pub use choose::{Scope, Shortcut, UNDERSTUDY, choose, contested_form};
pub use data::{Opening, Plan, Role, Stage};
pub use lead::Lead;
pub use program::{Prepared, Program};
pub use steps::Steps;
pub use subproblem::{plan_envelope, plan_subproblem};
pub use trial::Trial;
