//! The rows and columns of the tableau after some pivots, from the stored ones and a list of eta vectors.
//!
//! The variables obey `[−T I] s = constant`. With `B` the columns of the basic ones in that, a column of the tableau is
//! `−B⁻¹` times a variable's own, and `B⁻¹` is the product of one elementary matrix for each pivot.

use super::tableau::{NEGLIGIBLE, Tableau};
use crate::linalg::kernels::axpy;
use crate::linalg::vectorised::vectorised;

/// The work of an entry of an eta vector: in a pass over it, and where it is picked out.
const STREAMED_WORK: f64 = 2.0;
const PICKED_WORK: f64 = 12.0;

pub struct Updates {
    /// The position of each pivot.
    positions: Vec<usize>,
    /// What each pivot adds to a column, for each unit that the column has at its position.
    etas: Vec<f64>,
    capacity: usize,
    /// A combination of the basic positions, and where that may not be zero.
    combination: Vec<f64>,
    support: Vec<usize>,
    is_in_support: Vec<bool>,
    pub work: f64,
}

impl Updates {
    pub fn new(basic: usize, capacity: usize) -> Self {
        Self {
            positions: Vec::with_capacity(capacity),
            etas: Vec::with_capacity(capacity * basic),
            capacity,
            combination: vec![0.0; basic],
            support: Vec::with_capacity(basic),
            is_in_support: vec![false; basic],
            work: 0.0,
        }
    }

    pub fn clear(&mut self) {
        self.positions.clear();
        self.etas.clear();
    }

    pub fn is_full(&self) -> bool {
        self.positions.len() == self.capacity
    }

    /// The variable with this `column` takes a position.
    pub fn push(&mut self, position: usize, column: &[f64]) {
        let inverse = -1.0 / column[position];
        let first = self.etas.len();
        vectorised!(|_| self.etas.extend(column.iter().map(|entry| entry * inverse)));
        self.etas[first + position] = inverse - 1.0;
        self.positions.push(position);
    }

    /// How the basic variables answer to a held one.
    pub fn write_column(&mut self, tableau: &Tableau, variable: usize, column: &mut [f64]) {
        vectorised!(|fma| {
            column.fill(0.0);
            match variable.checked_sub(tableau.held) {
                Some(position) => column[position] = -1.0,
                None => self.work += tableau.columns.add_to(column, 1.0, variable, fma),
            }
            for (&position, eta) in self.positions.iter().zip(self.etas.chunks_exact(column.len().max(1))) {
                let entry = column[position];
                if entry.abs() > NEGLIGIBLE {
                    axpy(column, entry, eta);
                    self.work += STREAMED_WORK * eta.len() as f64;
                }
            }
            self.work += PICKED_WORK * self.positions.len() as f64;
        });
    }

    /// How a combination of the basic positions answers to each held variable. A basic variable gets its own weight, negated.
    pub fn write_row(&mut self, tableau: &Tableau, weights: impl Iterator<Item = (usize, f64)>, row: &mut [f64]) {
        weights.for_each(|(position, weight)| self.add(position, weight));
        vectorised!(|fma| {
            let len = self.combination.len();
            for k in (0..self.positions.len()).rev() {
                let eta = &self.etas[k * len..][..len];
                let mut change = 0.0;
                for &i in &self.support {
                    change += eta[i] * self.combination[i];
                }
                self.work += PICKED_WORK * (1 + self.support.len()) as f64;
                if change.abs() > NEGLIGIBLE {
                    self.add(self.positions[k], change);
                }
            }
            row.fill(0.0);
            for position in self.support.drain(..) {
                self.is_in_support[position] = false;
                let weight = std::mem::take(&mut self.combination[position]);
                if weight.abs() > NEGLIGIBLE {
                    self.work += tableau.rows.add_to(row, weight, position, fma);
                    row[tableau.held + position] = -weight;
                }
            }
        });
    }

    #[inline(always)]
    fn add(&mut self, position: usize, weight: f64) {
        if !std::mem::replace(&mut self.is_in_support[position], true) {
            self.support.push(position);
        }
        self.combination[position] += weight;
    }
}
