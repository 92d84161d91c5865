//! What a user can choose for a solve.

use std::time::Duration;

use crate::error::{Error, Result};
use crate::model::Method;

/// How instances are solved. Start from `Options::default()` and change fields.
///
/// ```
/// # let mut solver = l2o::Model::from_file("examples/cart.l2o")?.solver()?;
/// let mut options = l2o::Options::default();
/// (options.tolerance, options.steps) = (1e-3, Some(5));
/// solver.set_options(options)?;
/// assert!(solver.solve()?.iterations() <= 5);
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The largest residual and gap of an optimal answer, relative to the size of their terms. Default 1e-6.
    pub tolerance: f64,
    /// A named method never hands over to another. Default: the `solver` block's, else the library's
    /// choice with Clarabel behind it.
    pub method: Option<Method>,
    /// Stop after this many steps, or sooner with an answer.
    pub steps: Option<usize>,
    /// Take all of `steps`, or all the trained ones with `learned_only`, even where an earlier point meets the
    /// tolerance. A [worst-case bound](crate::WorstCase) is on the point after all of them.
    pub all_steps: bool,
    /// Return what the trained steps give, without running on to the tolerance.
    pub learned_only: bool,
    /// For each instance.
    pub time_limit: Option<Duration>,
    /// Start each instance from the one before. Otherwise an answer does not depend on earlier ones.
    pub warm: bool,
    /// Shorten the conflict of an infeasible instance until every constraint in it is needed, which may take many solves.
    /// A model without parameters always gets that.
    pub shortest_conflict: bool,
    /// Prove a [bound on the error](crate::Solution::error_bound) of each answer. That takes dense matrices, and allocates.
    pub error_bound: bool,
    /// What [`Solver::set_start`](crate::Solver::set_start) gave for each entry of the variables; or empty.
    pub(crate) start: Vec<Option<f64>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            tolerance: 1e-6,
            method: None,
            steps: None,
            all_steps: false,
            learned_only: false,
            time_limit: None,
            warm: false,
            shortest_conflict: false,
            error_bound: false,
            start: Vec::new(),
        }
    }
}

pub fn check_tolerance(tolerance: f64) -> Result<()> {
    if (1e-15..=1e3).contains(&tolerance) {
        return Ok(());
    }
    Err(Error::new(format!("the tolerance cannot be {tolerance:e}"))
        .with_hint("choose one between 1e-15 and 1e3; 1e-6 is usual"))
}

impl Options {
    pub(crate) fn check(&self) -> Result<()> {
        if self.steps == Some(0) {
            return Err(Error::new("a solve cannot stop after 0 steps").with_hint("ask for at least 1"));
        }
        if self.all_steps && self.steps.is_none() && !self.learned_only {
            return Err(Error::new("a solve can take all its steps only if their number is given")
                .with_hint("add --steps K, or --learned-only for the trained steps"));
        }
        check_tolerance(self.tolerance)
    }
}
