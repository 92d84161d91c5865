//! The modes of a function of eigenvalues or singular values, from the derivative `J` of its prox.
//!
//! `dz = J (dz + step · dy)`, so the modes are the eigenvectors of `J`. Those of a large block are never formed:
//! its rows stand in for them in the factorisation, and GMRES makes up the difference.

use std::ops::Range;

use super::blocks::{BlockModes, BlockPoint};
use super::probe;
use crate::linalg::dense::{largest_magnitude, with_eigen};
use crate::linalg::kernels::add_scaled;
use crate::prox::Block;

/// The most rows of a block whose modes are formed: a symmetric matrix of order 10.
const MOST_FORMED: usize = 55;
/// An eigenvalue of `J` this near to 0 or 1 is that.
const ROUNDING: f64 = 1e-12;
/// A smooth `J` changes by far less than this across a gap as narrow as a kink's.
const JUMP: f64 = 0.01;

/// A block that is known only by the derivative of its prox.
#[derive(Clone)]
pub struct Opaque {
    pub modes: Range<usize>,
    /// Whether its modes are `J`'s eigenvectors, and not just its rows.
    pub is_formed: bool,
    pub step: f64,
    function: Block,
    weight: f64,
    v: Vec<f64>,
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

    fn derivative_at(&self, v: &[f64], direction: &[f64]) -> Vec<f64> {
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

impl BlockModes {
    pub fn add_spectral(&mut self, mut point: BlockPoint) {
        if point.block.function.is_cone() {
            point.project();
        } else {
            point.shrink();
        }
        let rows = point.block.rows.clone();
        let block = Opaque::new(&point, self.next_mode());
        if block.is_formed {
            let unit = |k: usize| rows.clone().map(|row| f64::from(row == k)).collect::<Vec<_>>();
            let jacobian: Vec<f64> = rows.clone().flat_map(|row| block.derivative(&unit(row))).collect();
            with_eigen(&jacobian, rows.len(), |values, vectors| {
                for (&kept, vector) in values.iter().zip(vectors.chunks(rows.len())) {
                    self.push(rows.clone().zip(vector.iter().copied()), block.stiffness(kept));
                }
            });
        } else {
            for row in rows {
                self.push([(row, 1.0)], 1.0 / block.step);
            }
        }
        self.rounded.push(block.modes.clone());
        self.opaque.push(block);
    }
}
