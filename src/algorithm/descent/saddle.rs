//! The KKT system `[H Jᵀ; J −D]` behind projections and Newton steps, on vectors over the limits.

use super::iterate::Iterate;
use super::problem::SmoothProblem;
use crate::error::Result;
use crate::kkt::{Factor, Kkt, Layout, Matrices, Weights};
use crate::linalg::kernels::single;
use crate::linalg::{Pattern, Sparse, dense};

pub struct Saddle {
    pub kkt: Kkt,
    /// The upper triangle of `H`.
    hessian: Pattern,
    /// The limit behind each of its rows: all the columns, then some of the problem's rows.
    pub limits: Vec<u32>,
}

impl Saddle {
    /// `entries` are those of `H`, in order.
    pub fn new(problem: &SmoothProblem, rows: Vec<usize>, mut entries: &[(u32, u32)]) -> Result<Self> {
        let width = problem.width;
        let mut hessian = Pattern::default();
        for row in 0..if entries.is_empty() { 0 } else { width as u32 } {
            let (own, rest) = entries.split_at(entries.partition_point(|&(i, _)| i == row));
            hessian.push_row(own.iter().map(|&(_, j)| j));
            entries = rest;
        }
        let limits = (0..width).chain(rows.iter().map(|row| width + row)).map(|k| k as u32).collect();
        Ok(Self { kkt: Kkt::new(&hessian, &problem.jacobian, width, Layout::keeping(rows))?, hessian, limits })
    }

    /// With the whole diagonal as given, and only the Jacobian's entries between limits that are both coupled.
    pub fn factor(
        &self,
        factor: &mut Factor,
        at: &Iterate,
        hessian: &[f64],
        is_coupled: &[bool],
        diagonal: impl Fn(usize) -> f64,
    ) -> bool {
        let SmoothProblem { width, jacobian: pattern, .. } = &*at.problem;
        dense::with_scratch(pattern.len(), |coupled| {
            for k in self.limits[*width..].iter().map(|&k| k as usize).filter(|&k| is_coupled[k]) {
                let entries = pattern.entries(k - width).filter(|&(_, column)| is_coupled[column]);
                entries.for_each(|(entry, _)| coupled[entry] = at.jacobian[entry]);
            }
            let matrices = Matrices {
                quadratic: Sparse { pattern: &self.hessian, values: hessian },
                quadratic_weight: 1.0,
                rows: Sparse { pattern, values: coupled },
            };
            let weights = Weights {
                row: |_| 0.0,
                compliance: |row: usize| -diagonal(width + row),
                blocks: None,
                diagonal: |column: usize, _| diagonal(column),
            };
            self.kkt.factor(factor, matrices, weights)
        })
    }

    /// Solves in place. The rows that it lacks are left alone.
    pub fn solve(&self, factor: &Factor, vector: &mut [f64], packed: &mut [f64]) {
        let places = || self.limits.iter().zip(&self.kkt.ldl.position).map(|(&k, &place)| (k as usize, place as usize));
        places().for_each(|(k, place)| packed[place] = vector[k]);
        self.kkt.solve(factor, single(packed));
        places().for_each(|(k, place)| vector[k] = packed[place]);
    }
}
