//! A block that is known only by the derivative of its prox.

use std::ops::Range;

use super::blocks::BlockPoint;
use super::generic::probe;
use crate::linalg::dense::largest_magnitude;
use crate::linalg::kernels::add_scaled;
use crate::problem::point::ROUNDING;
use crate::prox::Block;

/// The most rows of a block whose modes are formed: a symmetric matrix of order 10.
const MOST_FORMED: usize = 55;
/// A smooth `J` changes by far less than this across a gap as narrow as a kink's.
const JUMP: f64 = 0.01;

#[derive(Clone)]
pub struct Opaque {
    pub modes: Range<usize>,
    /// Whether its modes are `J`'s eigenvectors, and not just its rows.
    pub is_formed: bool,
    pub step: f64,
    pub function: Block,
    pub weight: f64,
    pub v: Vec<f64>,
    resolution: f64,
}

impl Opaque {
    pub fn new(point: &BlockPoint, first_mode: usize) -> Self {
        Self {
            modes: first_mode..first_mode + point.v.len(),
            is_formed: point.v.len() <= MOST_FORMED,
            step: point.step,
            function: point.block.function,
            weight: point.weight,
            v: point.v.clone(),
            resolution: point.resolution,
        }
    }

    /// `J direction`
    pub fn derivative(&self, direction: &[f64]) -> Vec<f64> {
        self.derivative_at(&self.v, direction)
    }

    pub fn derivative_at(&self, v: &[f64], direction: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; v.len()];
        self.function.prox_adjoint(&mut image, direction, v, self.weight * self.step);
        image
    }

    /// Of a mode of which the prox keeps this share.
    pub fn stiffness(&self, kept: f64) -> f64 {
        match kept {
            ..ROUNDING => f64::INFINITY,
            _ if kept > 1.0 - ROUNDING => 0.0,
            _ => (1.0 - kept) / (kept * self.step),
        }
    }

    /// Whether `J` jumps within this share of the point's size.
    pub fn is_at_kink(&self, closeness: f64) -> bool {
        let direction = probe("block", self.v.len());
        let reach = (closeness * largest_magnitude(&self.v)).max(self.resolution).max(f64::MIN_POSITIVE);
        let [mut jump, behind] = [reach, -reach].map(|shift| {
            let mut moved = self.v.clone();
            add_scaled(&mut moved, shift, &direction);
            self.derivative_at(&moved, &direction)
        });
        add_scaled(&mut jump, -1.0, &behind);
        largest_magnitude(&jump) > JUMP
    }
}
