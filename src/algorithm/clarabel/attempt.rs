//! The settings that Clarabel is tried with, one after another.

use clarabel::solver::DefaultSettings;

use crate::algorithm::Limits;

/// Clarabel's own tests are normwise and ours go row by row, so it is first asked for this share of the tolerance.
const FIRST_SHARE: f64 = 1e-2;
const FIRST_TOLERANCE: f64 = 1e-13;
const LATER_TOLERANCE: f64 = 1e-14;
const MOST_ITERATIONS: usize = 10_000;

/// Each changes what most often stands in the way of the one before.
#[derive(Clone, Copy, PartialEq)]
pub enum Attempt {
    Usual,
    WithoutFarBounds,
    LessRegularised,
    /// Without Clarabel's own scaling, and with bounds that are moved out by part of the tolerance.
    Widened,
}

impl Attempt {
    pub const ALL: [Self; 4] = [Self::Usual, Self::WithoutFarBounds, Self::LessRegularised, Self::Widened];

    /// Bounds further out than this are left out. They are still checked.
    pub fn reach(self) -> f64 {
        if self == Self::WithoutFarBounds { 1e9 } else { 1e20 }
    }

    /// `taken` of the steps that the limits allow are already spent.
    pub fn settings(self, limits: Limits, taken: usize) -> DefaultSettings<f64> {
        let default = DefaultSettings::<f64>::default();
        let is_first = self == Self::Usual;
        let is_cautious = matches!(self, Self::LessRegularised | Self::Widened);
        let tolerance = if is_first { (FIRST_SHARE * limits.tolerance).max(FIRST_TOLERANCE) } else { LATER_TOLERANCE };
        let regularisation = if self == Self::LessRegularised { 1e-12 } else { default.static_regularization_constant };
        DefaultSettings {
            verbose: false,
            max_threads: 1,
            presolve_enable: false,
            // It has been seen to call wrong answers solved.
            chordal_decomposition_enable: false,
            max_iter: limits.steps.map_or(default.max_iter, |steps| (steps - taken).min(MOST_ITERATIONS) as u32),
            time_limit: limits.deadline.seconds_left(),
            tol_gap_abs: tolerance,
            tol_gap_rel: tolerance,
            tol_feas: tolerance,
            tol_infeas_abs: 1e-12,
            tol_infeas_rel: if is_first { 1e-11 } else { 1e-15 },
            equilibrate_enable: self != Self::Widened,
            static_regularization_constant: regularisation,
            max_step_fraction: if is_cautious { 0.9 } else { default.max_step_fraction },
            ..default
        }
    }
}
