//! Active-set methods for a quadratic program with bounds, `abs` and `pos`:
//!
//! ```text
//! minimize ½xᵀPx + qᵀx + Σ gᵢ(aᵢᵀx + bᵢ)    subject to    Ex = d
//! ```
//!
//! Both state it as the problem of [`super::pivoting`], which holds the loop and its sources, and a step is one round of
//! that. [`dual`] pivots on the multipliers of the rows, and [`primal`] on the variables.

pub mod dual;
mod dual_hessian;
mod own_columns;
pub mod primal;
mod responses;
mod shifts;
