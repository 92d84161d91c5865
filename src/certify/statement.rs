//! A certificate in plain words.

use std::fmt;

use super::{Certificate, Class, HeldOut, WorstCase};
use crate::model::Method;

/// Four significant digits, rounded up, since these are upper bounds.
pub fn up(value: f64) -> String {
    let unit = 10f64.powf(value.abs().max(f64::MIN_POSITIVE).log10().floor() - 3.0);
    let rounded: f64 = format!("{:.3e}", (value / unit).ceil() * unit).parse().unwrap_or(value);
    if (1e-3..1e5).contains(&rounded) || value == 0.0 { rounded.to_string() } else { format!("{rounded:e}") }
}

pub fn percent(share: f64) -> String {
    format!("{}%", format!("{:.8}", 100.0 * share).trim_end_matches('0').trim_end_matches('.'))
}

impl Certificate {
    /// The name of what the worst-case bound is on.
    pub(crate) fn measure(&self) -> &'static str {
        if self.method == Method::ProxGradient { "objective_gap" } else { "squared_residual" }
    }

    fn worst_case(&self, f: &mut fmt::Formatter<'_>, worst: &WorstCase) -> fmt::Result {
        let (steps, bound) = (worst.steps, up(worst.bound));
        writeln!(f, "Worst case, proven: after {steps} steps of {},", self.method)?;
        if worst.class == Class::Convex {
            writeln!(
                f,
                "  the squared fixed-point residual ‖Tz − z‖² is at most {bound} times the squared distance from the start to a solution."
            )?;
            writeln!(
                f,
                "  Both are in the norm of the solver's metric, and T is the unrelaxed step. It holds for every instance that has a solution and multipliers."
            )?;
        } else {
            let unit = if worst.curvature.is_some() { "" } else { " L" };
            writeln!(
                f,
                "  the objective's gap is at most {bound}{unit} times the squared Euclidean distance from the start to a solution."
            )?;
            let function =
                if worst.class == Class::Quadratic { "a convex quadratic" } else { "a smooth convex function" };
            match worst.curvature {
                Some((least, most)) => writeln!(
                    f,
                    "  It holds for {function} with curvature from μ = {least:.6} to L = {most:.6}, plus the simple terms, as every instance is."
                )?,
                None => writeln!(
                    f,
                    "  It holds for {function} plus the simple terms. L depends on the parameters, so the bound is in units of each instance's L, with μ = 0."
                )?,
            }
        }
        let left_out = if self.is_plain {
            "rounding"
        } else {
            "rounding, and what a whole solve adds to them: acceleration, restarts, the adaptive metric and the finish"
        };
        writeln!(f, "  It covers the steps of `solve --steps {steps}` from any start, and leaves out {left_out}.")
    }

    fn held_out(&self, f: &mut fmt::Formatter<'_>, held: &HeldOut) -> fmt::Result {
        let (steps, tolerance, share) = (held.steps, held.tolerance, percent(held.share));
        writeln!(
            f,
            "Held out, with {} confidence, for instances drawn as these {} were that have a solution:",
            percent(held.confidence),
            held.instances
        )?;
        if self.method == Method::Descent {
            let (rate, failures) = (up(100.0 * held.failure_rate_bound), held.failures);
            return writeln!(
                f,
                "  after {steps} steps, at most {rate}% lack a feasible point whose objective is within {tolerance:e} of a whole solve's ({failures} did)."
            );
        }
        writeln!(
            f,
            "  at most {}% miss the tolerance {tolerance:e} after {steps} steps with no acceleration or finish ({} did).",
            up(100.0 * held.failure_rate_bound),
            held.failures
        )?;
        match held.sufficient_steps {
            Some(enough) => writeln!(f, "  A whole solve meets it within {enough} steps on at least {share}.")?,
            None => writeln!(
                f,
                "  These instances do not show how many steps suffice for {share}; bring more, or ask for a smaller share."
            )?,
        }
        if let Some(distance) = held.distance {
            writeln!(f, "  On at least {share}, the start is within {} of a solution.", up(distance))?;
        }
        if let Some(bound) = held.absolute_bound {
            writeln!(
                f,
                "  On at least {share}, the {} after {steps} steps is therefore at most {}.",
                self.measure().replace('_', " "),
                up(bound)
            )?;
        }
        held.expected_residual.iter().try_for_each(|expected| {
            let (contraction, radius, bound) = (up(expected.contraction), up(expected.radius), up(expected.bound));
            writeln!(f, "  If each step contracts by {contraction} and no start is further than {radius} from a solution, the expected residual is at most {bound}.")
        })
    }
}

impl fmt::Display for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.worst_case.iter().try_for_each(|worst| self.worst_case(f, worst))?;
        self.obstacle.iter().try_for_each(|error| {
            writeln!(f, "No worst-case bound: {}; {}.", error.message(), error.hint().unwrap_or_default())
        })?;
        self.held_out.iter().try_for_each(|held| self.held_out(f, held))
    }
}
