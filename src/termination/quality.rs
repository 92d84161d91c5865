//! How good a point is, and what that is measured against.

/// A slope above this share of its terms has met nothing that balances it.
pub const UNBALANCED: f64 = 1e-3;

/// Residuals as multiples of what a tolerance of 1 allows: the point is optimal to any tolerance above all three.
#[derive(Clone, Copy, Debug)]
pub struct Quality {
    pub primal: f64,
    pub dual: f64,
    pub gap: f64,
    pub objective: f64,
}

impl Quality {
    pub const UNKNOWN: Self = Self { primal: f64::NAN, dual: f64::NAN, gap: f64::NAN, objective: f64::NAN };

    /// Infinite where anything is not a number.
    pub fn error(&self) -> f64 {
        if (self.primal + self.dual + self.gap + self.objective).is_finite() {
            self.primal.max(self.dual).max(self.gap)
        } else {
            f64::INFINITY
        }
    }
}

/// What the test takes for small at one point.
#[derive(Clone, Copy)]
pub struct Floors {
    /// The size of the variables, in equilibrated units.
    pub variables: f64,
    /// Likewise of the multipliers.
    pub multipliers: f64,
    /// What the gap is measured against.
    pub objective: f64,
    /// The objective's own size, which may be less.
    pub own_objective: f64,
}
