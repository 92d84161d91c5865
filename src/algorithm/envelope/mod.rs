//! ADMM with a network in place of a prox, for terms `f` that are dear and the rest `h` with the constraints:
//!
//! ```text
//! minimize f(Cx) + h(x)            z = t − ∇M(t)/ρ,   s = prox of h from 2z − t,   t⁺ = t + α (s − z)
//! ```
//!
//! `M` is a convex network that stands for the Moreau envelope of `f`. MEL-ADMM takes all of `h` in one step, by solving a
//! problem with the constraints. sMEL-ADMM gives each term of `h` its own rows, as the exact method does. Both end on a
//! step of the first kind, so their answer is feasible. They are those of the paper "LEAF: A Learning-Enabled ADMM
//! Framework for Accelerated Convex Optimization".

mod links;
mod subproblem;
mod surrogate;
mod workspace;

pub use subproblem::{Subproblem, Subsolver};
pub use surrogate::Surrogate;

/// As a plan names it.
pub const NAME: &str = "envelope";
