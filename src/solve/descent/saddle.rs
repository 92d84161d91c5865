//! The sparse system `[H Jᵀ; J −D]` behind projections and Newton steps.

use super::iterate::Iterate;
use super::problem::Problem;
use crate::error::Result;
use crate::linalg::kernels::single;
use crate::linalg::{Factor, Ldl};

pub struct Saddle {
    pub ldl: Ldl,
    /// The limit behind each of its rows: all the columns, then some of the problem's rows.
    pub limits: Vec<u32>,
}

impl Saddle {
    /// Its entries off the diagonal are `couplings` between columns, then those of the `rows`.
    pub fn new(problem: &Problem, rows: &[usize], mut couplings: Vec<(u32, u32)>) -> Result<Self> {
        let width = problem.width;
        for (k, &row) in rows.iter().enumerate() {
            couplings.extend(problem.jacobian.entries(row).map(|(_, column)| (column as u32, (width + k) as u32)));
        }
        let limits = (0..width).chain(rows.iter().map(|row| width + row)).map(|k| k as u32).collect();
        Ok(Self { ldl: Ldl::new(width + rows.len(), &couplings, width)?, limits })
    }

    /// Writes the diagonal, and the Jacobian's entries between limits that are both `coupled`. The first `couplings` entries stay.
    pub fn fill(
        &self,
        factor: &mut Factor,
        at: &Iterate,
        couplings: usize,
        is_coupled: &[bool],
        diagonal: impl Fn(usize) -> f64,
    ) {
        let (width, mut places) = (at.problem.width, self.ldl.place[couplings..].iter());
        for (&k, &place) in self.limits.iter().zip(&self.ldl.diagonal) {
            let k = k as usize;
            factor.matrix[place as usize] = diagonal(k);
            let Some(row) = k.checked_sub(width) else { continue };
            for ((entry, column), &place) in at.problem.jacobian.entries(row).zip(&mut places) {
                factor.matrix[place as usize] =
                    if is_coupled[k] && is_coupled[column] { at.jacobian[entry] } else { 0.0 };
            }
        }
    }

    /// Solves in place on a vector over the limits. The rows that it lacks are left alone.
    pub fn solve(&self, factor: &Factor, vector: &mut [f64], packed: &mut [f64]) {
        let places = || self.limits.iter().zip(&self.ldl.position).map(|(&k, &place)| (k as usize, place as usize));
        places().for_each(|(k, place)| packed[place] = vector[k]);
        self.ldl.solve(factor, single(packed));
        places().for_each(|(k, place)| vector[k] = packed[place]);
    }
}
