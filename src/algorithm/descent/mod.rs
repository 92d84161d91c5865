//! Steps along feasible directions, for a smooth objective and smooth constraints:
//!
//! ```text
//! minimize f(x)    subject to    l ≤ c(x) ≤ u
//! ```
//!
//! A step projects the gradient on the constraints that hold, lets a module of learned layers bend that direction, and goes
//! along it as far as stays feasible, so that every iterate meets the constraints and the objective never rises. This is the
//! method of the paper "Descent-Net: Learning Descent Directions for Constrained Optimization".
//!
//! To reach the tolerance, a convex model then goes on by ADMM, and a non-convex one by Newton steps on a barrier.

mod barrier;
mod barrier_system;
mod converge;
pub mod face;
mod handover;
pub mod iterate;
pub mod module;
mod prepared;
pub mod problem;
pub mod projection;
mod saddle;
pub mod start;
pub mod tape;
#[cfg(test)]
mod tests;
pub mod walk;
mod walker;
mod workspace;

pub use prepared::{Descent, USUAL_STEPS};
pub use walker::Walker;
pub use workspace::DescentSteps;
