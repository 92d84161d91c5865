//! The barrier method's linear system, made convex along the constraints where the model is not.

use std::sync::Arc;

use super::iterate::Iterate;
use super::problem::SmoothProblem;
use super::saddle::Saddle;
use crate::error::Result;
use crate::kkt::Factor;
use crate::linalg::kernels::add_scaled;

/// How much an equality of unit length gives way, and the least curvature of a column.
const GIVE: f64 = 1e-10;
const LEAST_CURVATURE: f64 = 1e-10;
const FIRST_SHIFT: f64 = 1e-5;
const LARGEST_SHIFT: f64 = 1e20;

pub struct BarrierSystem {
    saddle: Arc<Saddle>,
    factor: Factor,
    /// The values of the problem's Hessian.
    pub hessian: Vec<f64>,
    /// Over the limits: the barrier's curvature, which is infinite where the ends meet.
    pub stiffness: Vec<f64>,
    /// What was last added to the columns' curvature, where anything was.
    pub last_shift: f64,
    diagonal: Vec<f64>,
    is_coupled: Vec<bool>,
    packed: Vec<f64>,
    residual: Vec<f64>,
    rates: Vec<f64>,
}

impl BarrierSystem {
    pub fn system(problem: &SmoothProblem) -> Result<Saddle> {
        Saddle::new(problem, (0..problem.rows.len()).collect(), &problem.hessian.entries)
    }

    pub fn new(problem: &SmoothProblem, saddle: &Arc<Saddle>) -> Self {
        let zeros = || vec![0.0; problem.len()];
        Self {
            saddle: saddle.clone(),
            factor: saddle.kkt.new_factor(),
            hessian: vec![0.0; problem.hessian.entries.len()],
            stiffness: zeros(),
            last_shift: 0.0,
            diagonal: zeros(),
            is_coupled: vec![true; problem.len()],
            packed: zeros(),
            residual: zeros(),
            rates: zeros(),
        }
    }

    /// Factors it with at least `shift` added to the columns' curvature, and with more until its step leads down.
    pub fn factor(&mut self, at: &mut Iterate, mut shift: f64) -> bool {
        let width = at.problem.width;
        let ldl = &self.saddle.kkt.ldl;
        for (k, &stiffness) in self.stiffness.iter().enumerate() {
            self.is_coupled[k] = k >= width || stiffness.is_finite();
            self.diagonal[k] = match k < width {
                true => stiffness.min(1e100) + LEAST_CURVATURE,
                false => -1.0 / stiffness.max(1e-100) - GIVE * at.norms[k].powi(2),
            };
        }

        for (&(i, j), entry) in at.problem.hessian.entries.iter().zip(&mut self.hessian) {
            *entry = if self.is_coupled[i as usize] && self.is_coupled[j as usize] { *entry } else { 0.0 };
            if i == j {
                self.diagonal[i as usize] += *entry;
            }
        }
        while shift < LARGEST_SHIFT {
            let diagonal = |k: usize| self.diagonal[k] + if k < width { shift } else { 0.0 };
            let is_definite = self.saddle.factor(&mut self.factor, at, &self.hessian, &self.is_coupled, diagonal);
            at.work += ldl.factor_work;
            // With a positive pivot for each column, and no more, the curvature along the constraints is positive.
            if is_definite || self.factor.positive_pivots() == Some(width) {
                self.diagonal[..width].iter_mut().for_each(|entry| *entry += shift);
                self.last_shift = if shift > 0.0 { shift } else { self.last_shift };
                return true;
            }
            shift = match shift {
                0.0 if self.last_shift > 0.0 => self.last_shift / 4.0,
                0.0 => FIRST_SHIFT,
                _ => 6.0 * shift,
            };
        }
        false
    }

    pub fn solve(&mut self, at: &mut Iterate, vector: &mut [f64]) {
        self.saddle.solve(&self.factor, vector, &mut self.packed);
        at.work += self.saddle.kkt.ldl.solve_work();
        vector
            .iter_mut()
            .zip(&self.is_coupled)
            .filter(|(_, is_coupled)| !**is_coupled)
            .for_each(|(entry, _)| *entry = 0.0);
    }

    /// Solves, and solves again for what that missed, since the factorisation does not pivot.
    pub fn solve_refined(&mut self, at: &mut Iterate, vector: &mut [f64]) {
        let width = at.problem.width;
        let mut residual = std::mem::take(&mut self.residual);
        residual.copy_from_slice(vector);
        self.solve(at, vector);
        self.rates.copy_from_slice(vector);
        at.fill_rates(&mut self.rates);
        self.rates[..width].fill(0.0);
        at.add_rows(&vector[width..], &mut self.rates[..width]);
        for (&(i, j), entry) in at.problem.hessian.entries.iter().zip(&self.hessian).filter(|((i, j), _)| i != j) {
            self.rates[i as usize] += entry * vector[j as usize];
            self.rates[j as usize] += entry * vector[i as usize];
        }
        (0..vector.len()).for_each(|k| residual[k] -= self.rates[k] + self.diagonal[k] * vector[k]);
        self.solve(at, &mut residual);
        add_scaled(vector, 1.0, &residual);
        self.residual = residual;
    }
}
