//! A certificate in plain words, each statement with the command that it holds for.

use std::fmt;

use super::descent::reference_tolerance;
use super::expected::proven_contraction;
use super::{Certificate, Class, ExpectedResidual, HeldOut, WorstCase};
use crate::model::Method;

/// To four significant digits.
pub(super) fn rounded_up(value: f64) -> f64 {
    let unit = 10f64.powf(value.abs().max(f64::MIN_POSITIVE).log10().floor() - 3.0);
    format!("{:.3e}", (value / unit).ceil() * unit).parse().unwrap_or(value)
}

/// With all its digits.
fn exactly(value: f64) -> String {
    if (1e-3..1e5).contains(&value) || value == 0.0 { value.to_string() } else { format!("{value:e}") }
}

/// Four significant digits, rounded up, since these are upper bounds.
pub fn up(value: f64) -> String {
    exactly(rounded_up(value))
}

/// Seven significant digits.
fn nearly(value: f64) -> String {
    exactly(format!("{value:.6e}").parse().unwrap_or(value))
}

pub fn percent(share: f64) -> String {
    format!("{}%", format!("{:.12}", 100.0 * share).trim_end_matches('0').trim_end_matches('.'))
}

/// The options of `solve` that each statement holds for, on the model or solver that was certified.
impl Certificate {
    fn method_option(&self) -> String {
        if self.is_named { format!("--method {} ", self.method) } else { String::new() }
    }

    fn steps_options(&self, steps: usize) -> String {
        format!("{}--steps {steps}", self.method_option())
    }

    /// Of a whole solve, unless it is given `steps`.
    pub(crate) fn solve_options(&self, steps: Option<usize>) -> String {
        let opening = steps.map_or_else(|| self.method_option(), |steps| self.steps_options(steps) + " ");
        format!("{opening}--tol {:e}", self.tolerance)
    }

    /// Also those of what follows from the bound. The tolerance does not matter.
    pub(crate) fn worst_case_covers(&self, steps: usize) -> String {
        format!("{} --all-steps", self.steps_options(steps))
    }

    pub(crate) fn failure_rate_covers(&self, held: &HeldOut) -> String {
        self.solve_options(Some(held.steps))
    }

    /// The method is always named, for else a shortcut may answer in the steps' place.
    pub(crate) fn sufficient_steps_cover(&self, held: &HeldOut) -> String {
        format!("--method {} --tol {:e}", self.method, held.tolerance)
    }
}

impl Certificate {
    /// The name of what the worst-case bound is on.
    pub(crate) fn measure(&self) -> &'static str {
        if self.method == Method::ProxGradient { "objective_gap" } else { "squared_residual" }
    }

    fn worst_case(&self, f: &mut fmt::Formatter<'_>, worst: &WorstCase) -> fmt::Result {
        writeln!(f, "Worst case, proven: after {} steps of {},", worst.steps, self.method)?;
        match worst.class {
            Class::Convex | Class::StronglyConvex => residual_bound(f, worst)?,
            Class::Smooth => gap_bound(f, worst, "a smooth convex function")?,
            Class::Quadratic => gap_bound(f, worst, "a convex quadratic")?,
        }
        writeln!(
            f,
            "  It covers `solve {}` from any start and leaves out rounding. It says nothing of a solve that stops sooner, or of a whole one.",
            self.worst_case_covers(worst.steps)
        )
    }

    fn held_out(&self, f: &mut fmt::Formatter<'_>, held: &HeldOut) -> fmt::Result {
        writeln!(
            f,
            "Held out, with {} confidence, for instances drawn as these {} were that have a solution:",
            percent(held.confidence),
            held.instances
        )?;
        self.failure_rate(f, held)?;
        if self.method != Method::Descent {
            self.quantiles(f, held)?;
        }
        held.expected_residual.iter().try_for_each(|expected| self.expected_residual(f, expected, held.steps))?;
        if held.left_out > 0 {
            writeln!(f, "  Left out as infeasible or unbounded: {}.", held.left_out)?;
        }
        if held.seen > 0 {
            let consequence = match held.unknown {
                0 => "each figure is the weaker of those with and without them",
                _ => "they count as misses, for too few new rows can stand in for them",
            };
            writeln!(f, "  Training saw {} of the rows that do not recur, so {consequence}.", held.seen)?;
        }
        Ok(())
    }

    fn failure_rate(&self, f: &mut fmt::Formatter<'_>, held: &HeldOut) -> fmt::Result {
        let HeldOut { steps, tolerance, failures, .. } = *held;
        let rate = up(100.0 * held.failure_rate_bound);
        if self.method == Method::Descent {
            writeln!(
                f,
                "  after {steps} steps, at most {rate}% lack a feasible point whose objective is within {tolerance:e} of a whole solve's ({failures} did)."
            )?;
            writeln!(
                f,
                "  The whole solve is to {:e}, and the difference is relative to its objective where that exceeds 1 in size.",
                reference_tolerance(tolerance)
            )?;
        } else {
            writeln!(
                f,
                "  at most {rate}% miss the tolerance {tolerance:e} after {steps} steps with no acceleration or finish ({failures} did)."
            )?;
        }
        writeln!(f, "  That covers `solve {}`, with or without `--all-steps`.", self.failure_rate_covers(held))
    }

    fn quantiles(&self, f: &mut fmt::Formatter<'_>, held: &HeldOut) -> fmt::Result {
        let share = percent(held.share);
        match held.sufficient_steps {
            Some(enough) => writeln!(
                f,
                "  A whole solve meets it within {enough} steps on at least {share}. That covers `solve {}`.",
                self.sufficient_steps_cover(held)
            )?,
            None => writeln!(
                f,
                "  These instances do not show how many steps suffice for {share}; bring more, or ask for a smaller share."
            )?,
        }
        if let Some(distance) = held.distance {
            let norm = if self.method == Method::ProxGradient { "" } else { ", in the norm of the solver's metric" };
            writeln!(f, "  On at least {share}, the start is within {} of a solution{norm}.", up(distance))?;
        }
        if let Some(bound) = held.absolute_bound {
            writeln!(
                f,
                "  On at least {share}, the {} after all {} steps is therefore at most {}.",
                self.measure().replace('_', " "),
                held.steps,
                up(bound)
            )?;
        }
        Ok(())
    }

    /// An assumption is printed exactly, since the bound does not follow from a weaker one.
    fn expected_residual(&self, f: &mut fmt::Formatter<'_>, expected: &ExpectedResidual, steps: usize) -> fmt::Result {
        let proven = self.worst_case.as_ref().and_then(proven_contraction);
        let opening = match proven.is_some_and(|proven| proven <= expected.contraction) {
            true => format!("Each step contracts by {}. If", up(expected.contraction)),
            false => format!("If each step contracts by {} and", exactly(expected.contraction)),
        };
        writeln!(
            f,
            "  {opening} no start is further than {} from a solution, the expected residual ‖Tz − z‖ after all {steps} steps is at most {}.",
            exactly(expected.radius),
            up(expected.bound)
        )
    }
}

fn residual_bound(f: &mut fmt::Formatter<'_>, worst: &WorstCase) -> fmt::Result {
    writeln!(
        f,
        "  the squared fixed-point residual ‖Tz − z‖² is at most {} times the squared distance from the start to a solution.",
        up(worst.bound)
    )?;
    writeln!(
        f,
        "  Both are in the norm of the solver's metric, and T is the unrelaxed step. It holds for every instance that has a solution and multipliers."
    )?;
    if let Some(factor) = worst.contraction {
        writeln!(
            f,
            "  The model is strongly convex and smooth, so 2T − I contracts by {}, which gives a linear rate.",
            up(factor)
        )?;
    }
    worst.distance_bound.iter().try_for_each(|&bound| {
        writeln!(f, "  The squared distance from the solution is at most {} times that at the start.", up(bound))
    })
}

fn gap_bound(f: &mut fmt::Formatter<'_>, worst: &WorstCase, function: &str) -> fmt::Result {
    let unit = if worst.curvature.is_some() { "" } else { " L" };
    writeln!(
        f,
        "  the objective's gap is at most {}{unit} times the squared Euclidean distance from the start to a solution.",
        up(worst.bound)
    )?;
    match worst.curvature {
        Some((least, most)) => writeln!(
            f,
            "  It holds for {function} with curvature from μ = {} to L = {}, plus the simple terms, as every instance is.",
            nearly(least),
            nearly(most)
        )?,
        None => writeln!(
            f,
            "  It holds for {function} plus the simple terms. The curvature depends on the parameters, so μ = 0, and L is the bound on it that sets each instance's steps."
        )?,
    }
    if worst.is_scaled {
        writeln!(f, "  The curvature is that of the variables as the simple terms scale them.")?;
    }
    Ok(())
}

impl Certificate {
    /// What follows the summary.
    pub(crate) fn details(&self) -> String {
        let details = |f: &mut fmt::Formatter<'_>| {
            self.worst_case.iter().try_for_each(|worst| self.worst_case(f, worst))?;
            self.obstacle.iter().try_for_each(|error| {
                writeln!(f, "No worst-case bound: {}; {}.", error.message(), error.hint().unwrap_or_default())
            })?;
            self.held_out.iter().try_for_each(|held| self.held_out(f, held))?;
            self.warnings.iter().try_for_each(|warning| writeln!(f, "Warning: {warning}."))
        };
        fmt::from_fn(details).to_string()
    }
}

impl fmt::Display for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.summary().iter().try_for_each(|(basis, sentence)| writeln!(f, "{}: {sentence}", basis.label()))?;
        write!(f, "\n{}", self.details())
    }
}
