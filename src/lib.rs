//! Write a convex problem once, then learn a fast solver for its instances.
//!
//! ```
//! let model: l2o::Model = "
//!     param target[2] ~ uniform(-2, 2)
//!     var x[2] nonneg
//!     minimize sum_squares(x - target)
//!     subject to
//!       budget: sum(x) <= 1
//! ".parse()?;
//! let mut solver = model.solver()?;
//! solver.set("target", [2.0, 0.5])?;
//! let solution = solver.solve()?;
//! assert_eq!(solution.status(), l2o::Status::Optimal);
//! assert!((solution.value("x")?[0] - 1.0).abs() < 1e-5);
//! # Ok::<(), l2o::Error>(())
//! ```
//!
//! | To | Begin at |
//! |---|---|
//! | Read a model, or build one | [`Model`], [`Expr`], [`functions`] |
//! | Solve one instance, or many | [`Solver`], [`Options`], [`Samples`], [`Solution`] |
//! | Train a solver, and keep it | [`Solver::train`], [`Training`], [`Solver::save`], [`Solver::load`] |
//! | Compare and certify it | [`Solver::compare`], [`Solver::certify`], [`Certification`] |
//! | Differentiate a solution | [`Solver::gradient`], [`Seed`] |
//!
//! Arrays cross the interface as flat slices of `f64`, row by row. The tutorials are in the package's `book/`.

#![deny(missing_docs)]

mod error;
mod limits;
mod words;

mod algorithm;
#[doc(hidden)]
pub mod bench;
mod certify;
mod cli;
mod compile;
mod data;
mod diff;
mod kkt;
mod lang;
mod learn;
mod linalg;
mod model;
mod net;
mod plan;
mod problem;
mod prox;
mod report;
mod solve;
mod termination;

pub use certify::{
    Certificate, Certification, Class, ErrorBound, ExpectedResidual, HeldOut, Region, WholeSolve, WorstCase,
};
#[doc(hidden)]
pub use cli::run as run_command;
pub use data::TableLayout;
pub use diff::{Exactness, Gradient, Seed};
pub use error::{Error, Result};
pub use learn::{Comparison, Loss, Measurement, Progress, Report, Saving, Spread, Training};
pub use model::modeller::{Expr, Index, Lines, Relation, functions};
pub use model::{Attribute, Component, Method, Model, Recipe};
pub use solve::{Options, Residuals, Samples, Solution, Solver};
pub use termination::Status;

/// The pages whose Rust snippets run as documentation tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../book/src/rust.md")]
mod pages {}
