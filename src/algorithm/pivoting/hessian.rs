//! `H` and the functions `φᵢ`, as the pivoting reads them.

use super::subdifferential::Subdifferential;
use crate::compile::{Form, ProblemData};

pub trait Hessian {
    fn subdifferential(&self, i: usize) -> Subdifferential;

    fn column(&self, j: usize) -> &[f64];

    /// Whether every column can be read without being fetched.
    fn is_stored(&self) -> bool {
        true
    }

    /// Makes up to eight columns ready to be read, and returns the work of that, or `None` if there is no room for them.
    fn fetch(&mut self, _columns: impl Iterator<Item = usize>) -> Option<f64> {
        Some(0.0)
    }

    /// The coordinates whose entries are right only in their own columns.
    fn apart(&self) -> &[usize] {
        &[]
    }

    fn entry(&self, i: usize, j: usize) -> f64 {
        if self.apart().contains(&i) { self.column(i)[j] } else { self.column(j)[i] }
    }
}

/// A dual Hessian that is stored whole. The coordinates are the multipliers of some rows, and `w` their values.
pub struct DenseDual<'a> {
    pub entries: &'a [f64],
    pub rows: &'a [usize],
    pub form: &'a Form,
    pub data: &'a ProblemData,
}

impl Hessian for DenseDual<'_> {
    fn subdifferential(&self, i: usize) -> Subdifferential {
        Subdifferential::of_multiplier(self.form, self.data, self.rows[i])
    }

    fn column(&self, j: usize) -> &[f64] {
        &self.entries[j * self.rows.len()..][..self.rows.len()]
    }
}
