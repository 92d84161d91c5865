//! Solves the linearised system itself, to a residual that is checked, and finds out whether it is singular.
//!
//! Each equation is judged against the size of its own terms (Oettli and Prager, 1964), with a floor for those whose
//! terms all vanish (Arioli, Demmel and Duff, 1989). Iterative refinement removes the regularisation where the
//! system is well conditioned, and GMRES takes over for the few directions in which it is not.

use std::cell::OnceCell;

use super::conditions::Conditions;
use super::face::Face;
use super::generic::probe;
use super::gmres;
use super::gmres::Search;
use super::preconditioner::Preconditioner;
use super::system::System;
use crate::linalg::dense::largest_magnitude;
use crate::linalg::kernels::{add_scaled, larger, largest_weighted};

/// An equation's terms count for at least this share of the whole solution.
const FLOOR: f64 = 1e-6;
/// A singular system has no solution to the rounding in its right-hand side, and needs a higher floor.
const SINGULAR_FLOOR: f64 = 1e-3;
/// A vector that leaves this little of its terms lies in the null space.
const NULL_ERROR: f64 = 1e-11;
/// GMRES gains each digit slowly on an unformed block, so there no more than this is asked of it.
const UNFORMED_ERROR: f64 = 1e-9;
/// A probe that shrinks to this has no part in the null space.
const VANISHED: f64 = 1e-5;
/// The part of a right-hand side in the null space is rounding under the first share, and counts above the second.
const ROUNDING: f64 = 1e-15;
const INCONSISTENCY: f64 = 1e-7;
/// Refinement goes on for as long as each round leaves at most this share of the residual.
const BRISK: f64 = 1e-2;
/// A cycle of GMRES aims to leave this share, within so many steps.
const CYCLE_GAIN: f64 = 1e-10;
const CYCLE_STEPS: usize = 150;
const MOST_ROUNDS: usize = 40;

/// A system, with what is known of its null space.
pub struct Refinement<'a> {
    pub system: System<'a>,
    preconditioner: Preconditioner<'a>,
    null: OnceCell<Option<Vec<f64>>>,
}

pub struct Solved {
    pub vector: Vec<f64>,
    /// The largest residual, as a share of its equation's terms.
    pub error: f64,
    /// There is no solution, and this is the least-squares one.
    pub is_inconsistent: bool,
}

struct Residual {
    values: Vec<f64>,
    /// The size against which each is judged.
    sizes: Vec<f64>,
    error: f64,
}

impl<'a> Refinement<'a> {
    /// `None` if the system cannot be factored.
    pub fn new(conditions: &'a Conditions<'a>, face: &Face, stiffness: Vec<f64>) -> Option<Self> {
        let mut system = System::new(conditions, face, stiffness)?;
        if let Some(preconditioner) = Preconditioner::borrowed(&system) {
            let refinement = Self { system, preconditioner, null: OnceCell::new() };
            // A least-squares solution needs `Δ` to be known exactly.
            if refinement.null_vector().is_none() {
                return Some(refinement);
            }
            system = refinement.system;
        }
        Some(Self { preconditioner: Preconditioner::new(&system)?, system, null: OnceCell::new() })
    }

    /// A solution without refinement.
    pub fn precondition(&self, right: &[f64]) -> Vec<f64> {
        self.preconditioner.apply(&self.system, right)
    }

    /// Pseudo-random values of about 1 in equilibrated units, for all unknowns.
    pub fn probe(&self, purpose: &str) -> Vec<f64> {
        let System { unit, stiffness, width, .. } = &self.system;
        let mut vector = probe(purpose, unit.len());
        vector.iter_mut().zip(unit).for_each(|(entry, unit)| *entry *= unit);
        vector[*width..].iter_mut().zip(stiffness).filter(|(_, own)| **own == 0.0).for_each(|(entry, _)| *entry = 0.0);
        vector
    }

    /// A generic vector of the null space: it moves each variable and multiplier that the conditions leave open.
    pub fn null_vector(&self) -> Option<&[f64]> {
        let find = || {
            let mut vector = self.probe("null space");
            if self.system.unformed.is_empty() {
                // This is the first round of refinement, which needs no product.
                vector.iter_mut().zip(&self.preconditioner.shift).for_each(|(entry, shift)| *entry *= shift);
                vector = self.precondition(&vector);
            }
            self.project_on_null_space(vector, VANISHED)
        };
        self.null.get_or_init(find).as_deref()
    }

    /// Refinement never changes a vector's part in the null space, so on `K w = 0` it leaves just that.
    fn project_on_null_space(&self, mut vector: Vec<f64>, negligible: f64) -> Option<Vec<f64>> {
        self.refine(&vec![0.0; vector.len()], &mut vector, NULL_ERROR, negligible);
        (self.system.norm(&vector) > negligible).then_some(vector)
    }

    /// Solves to an error of `goal`, or as nearly as it can.
    pub fn solve(&self, mut right: Vec<f64>, goal: f64) -> Solved {
        let system = &self.system;
        system.restate(&mut right);
        let mut vector = self.precondition(&right);
        let mut is_inconsistent = false;
        if system.unformed.is_empty() && self.null_vector().is_some() {
            // The part of `right` that cannot be met has come back divided by `Δ`.
            let size = largest_weighted(&right, &system.unit);
            let regularisation = self.preconditioner.regularisation;
            if let Some(null) = self.project_on_null_space(vector.clone(), ROUNDING * size / regularisation) {
                is_inconsistent = regularisation * system.norm(&null) > INCONSISTENCY * size;
                right
                    .iter_mut()
                    .zip(null.iter().zip(&self.preconditioner.shift))
                    .for_each(|(entry, (null, shift))| *entry -= shift * null);
                vector = self.precondition(&right);
            }
        }
        let error = self.refine(&right, &mut vector, if is_inconsistent { goal.max(NULL_ERROR) } else { goal }, 0.0);
        Solved { vector, error, is_inconsistent }
    }

    /// Improves `vector` until its error is `goal`, its norm is `negligible` or nothing helps. Returns the error.
    fn refine(&self, right: &[f64], vector: &mut Vec<f64>, goal: f64, negligible: f64) -> f64 {
        let system = &self.system;
        let goal = if system.unformed.is_empty() { goal } else { goal.max(UNFORMED_ERROR) };
        let floor = match self.null.get() {
            _ if !system.unformed.is_empty() => 1.0,
            Some(Some(_)) => SINGULAR_FLOOR,
            _ => FLOOR,
        };
        let mut is_brisk = system.unformed.is_empty();
        let mut last_size = f64::INFINITY;
        let mut before_cycle: Option<(Vec<f64>, f64)> = None;
        let mut error = f64::INFINITY;
        for _ in 0..MOST_ROUNDS {
            let norm = system.norm(vector);
            if negligible > 0.0 && norm <= negligible {
                break;
            }
            let residual = self.residual(right, vector, norm * floor);
            let size = largest_weighted(&residual.values, &system.unit);
            error = residual.error;
            if error <= goal {
                break;
            }
            if let Some((earlier, earlier_error)) = before_cycle.take()
                && !(error < 0.5 * earlier_error || size < 0.5 * last_size)
            {
                if error.is_nan() || error > earlier_error {
                    *vector = earlier;
                    error = earlier_error;
                }
                break;
            }
            is_brisk &= size <= BRISK * last_size;
            last_size = size;
            if is_brisk {
                add_scaled(vector, 1.0, &self.precondition(&residual.values));
            } else {
                before_cycle = Some((vector.clone(), error));
                let enough = if negligible > 0.0 { 0.01 * negligible / norm } else { 0.0 };
                self.cycle(residual, vector, goal.max(if system.unformed.is_empty() { 0.0 } else { enough }));
            }
        }
        error
    }

    fn residual(&self, right: &[f64], vector: &[f64], floor: f64) -> Residual {
        let product = self.system.product(vector);
        let mut residual = Residual { values: product.value, sizes: product.size, error: 0.0 };
        for (k, (value, size)) in residual.values.iter_mut().zip(&mut residual.sizes).enumerate() {
            let terms = larger(*size, right[k].abs());
            let left = right[k] - *value;
            // Correcting for the rounding of a large equation would only spread it to the small ones.
            *value = if left.abs() <= 4.0 * f64::EPSILON * terms { 0.0 } else { left };
            *size = terms + floor / self.system.unit[k] + f64::MIN_POSITIVE;
            residual.error = larger(residual.error, value.abs() / *size);
        }
        if !largest_magnitude(&residual.values).is_finite() {
            residual.error = f64::NAN;
        }
        residual
    }

    /// One cycle of GMRES, in the norm that weighs each equation by its size.
    fn cycle(&self, Residual { mut values, sizes, error }: Residual, vector: &mut [f64], goal: f64) {
        let search = |weighed: &[f64]| {
            let right: Vec<f64> = weighed.iter().zip(&sizes).map(|(entry, size)| entry * size).collect();
            let direction = self.precondition(&right);
            let mut image = self.system.product(&direction).value;
            image.iter_mut().zip(&sizes).for_each(|(entry, size)| *entry /= size);
            Search { direction, image }
        };
        values.iter_mut().zip(&sizes).for_each(|(entry, size)| *entry /= size);
        gmres::improve(search, values, vector, CYCLE_STEPS, (0.5 * goal).max(CYCLE_GAIN * error));
    }
}
