//! The saddle-point system behind every step, polish, projection and derivative:
//!
//! ```text
//! (P + σ) dx + Aᵀ dy = r_x
//!      A dx − D⁻¹ dy = r_y
//! ```
//!
//! `D` weighs the rows, and is very large on an equality. The matrix is quasi-definite, so it has an LDLᵀ in any order of
//! elimination (Vanderbei, "Symmetric quasidefinite matrices", 1995), and its pattern is analysed only once.
//!
//! A [`Layout`] says which rows stay in the system and which are multiplied out into `P + AᵀDA`. [`Kkt`] assembles the
//! matrix, and [`Ldl`] orders it and hands it to a back end.

mod assembly;
mod backend;
mod columns;
mod elimination;
mod gram;
mod layout;
mod ldl;
mod ordering;
mod system;
mod triangular;
mod unknown;

pub use assembly::{Blocks, Matrices};
pub use gram::gram;
pub use layout::{Layout, SMALL_BLOCK};
pub use ldl::{Ldl, LdlFactor, sparse_is_semidefinite};
pub use system::{BOOSTS, Factor, Kkt, Weights};
