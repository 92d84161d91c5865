//! The vectors of a direction, and of its refinement.

use crate::compile::Form;
use crate::kkt::Kkt;
use crate::linalg::Lane;

/// A change of `x`, of the prox rows, and of the multipliers of the rows that the system keeps.
#[derive(Default)]
pub struct Change<T> {
    pub dx: Vec<T>,
    pub ds: Vec<T>,
    pub dy: Vec<T>,
}

impl<T: Lane> Change<T> {
    pub fn new(form: &Form, kkt: &Kkt) -> Self {
        Self { dx: T::zeros(form.width), ds: T::zeros(form.prox_rows), dy: T::zeros(kkt.positions().1.len()) }
    }

    pub fn parts_mut(&mut self) -> [&mut [T]; 3] {
        [&mut self.dx, &mut self.ds, &mut self.dy]
    }

    pub fn add_scaled(&mut self, factor: T, other: &Self) {
        for (own, other) in self.parts_mut().into_iter().zip([&other.dx, &other.ds, &other.dy]) {
            T::add_scaled(own, factor, other);
        }
    }
}

/// How much of a direction the variables and slacks take, and how much the multipliers do. These differ only in a linear
/// program, where neither side's residual depends on the other side.
#[derive(Clone, Copy)]
pub struct Shares<T> {
    pub primal: T,
    pub dual: T,
}

impl<T: Lane> Shares<T> {
    pub fn both(share: T) -> Self {
        Self { primal: share, dual: share }
    }

    pub fn least(self) -> T {
        self.primal.min(self.dual)
    }

    pub fn map(self, function: impl Fn(T) -> T) -> Self {
        Self { primal: function(self.primal), dual: function(self.dual) }
    }
}

#[derive(Default)]
pub struct Refinement<T> {
    /// The Lagrangian's gradient after the step, as the linearisation has it.
    pub residual: Vec<T>,
    /// What the factorisation makes of that.
    pub correction: Change<T>,
    /// The conjugate direction, and how it changes the gradient.
    pub conjugate: Change<T>,
    pub response: Vec<T>,
    pub multipliers: Vec<T>,
}

impl<T: Lane> Refinement<T> {
    pub fn new(form: &Form, kkt: &Kkt) -> Self {
        Self {
            residual: T::zeros(form.width),
            correction: Change::new(form, kkt),
            conjugate: Change::new(form, kkt),
            response: T::zeros(form.width),
            multipliers: T::zeros(form.rows()),
        }
    }
}
