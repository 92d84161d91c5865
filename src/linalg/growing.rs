//! The LDLᵀ of a dense positive definite matrix that gains and loses rows, each at the cost of one solve.

use super::kernels::{axpy, dot, dot_lanes};
use super::vectorised::vectorised;

/// How many new rows share one pass over the factor.
pub const NEWCOMERS: usize = 4;

pub struct GrowingLdl {
    /// The rows of L without their ones, one after another.
    lower: Vec<f64>,
    pivots: Vec<f64>,
    /// `L⁻¹` times the columns that may join.
    waiting: Vec<[f64; NEWCOMERS]>,
    /// The vector and the gains of the rank-one update that closes the gap of a row.
    update: Vec<[f64; 2]>,
}

fn row_start(row: usize) -> usize {
    row * row.saturating_sub(1) / 2
}

impl GrowingLdl {
    /// It allocates nothing up to this order.
    pub fn with_capacity(order: usize) -> Self {
        Self {
            lower: Vec::with_capacity(row_start(order + 1)),
            pivots: Vec::with_capacity(order),
            waiting: Vec::with_capacity(order),
            update: Vec::with_capacity(order),
        }
    }

    pub fn clear(&mut self) {
        self.truncate(0);
    }

    /// Keeps only the first rows.
    pub fn truncate(&mut self, order: usize) {
        self.lower.truncate(row_start(order));
        self.pivots.truncate(order);
    }

    /// Factors a whole matrix from its lower triangle, and tells whether that is positive definite.
    pub fn factor(&mut self, order: usize, entry: impl Fn(usize, usize) -> f64) -> bool {
        self.clear();
        (0..order).all(|i| self.push((0..i).map(|j| entry(i, j)), entry(i, i), 0.0))
    }

    /// Adds one row, from its `entries` under the present ones, unless its pivot would not be positive. `shift` is added
    /// to its diagonal.
    pub fn push(&mut self, entries: impl Iterator<Item = f64>, diagonal: f64, shift: f64) -> bool {
        let start = self.lower.len();
        self.lower.extend(entries);
        let (earlier, row) = self.lower.split_at_mut(start);
        let pivot = (diagonal - eliminate(earlier, &self.pivots, row)).max(0.0) + shift;
        if pivot > 0.0 {
            self.pivots.push(pivot);
        } else {
            self.lower.truncate(start);
        }
        pivot > 0.0
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.lower.clone_from(&other.lower);
        self.pivots.clone_from(&other.pivots);
    }

    /// Takes, for each present row, its entries in the columns that [`Self::admit`] may then add.
    pub fn introduce(&mut self, entries: impl Iterator<Item = [f64; NEWCOMERS]>) {
        self.waiting.clear();
        self.waiting.extend(entries);
        forward_lanes(&self.lower, &mut self.waiting);
    }

    /// Adds a newcomer whose entries in the newcomers' columns are `entries`, unless its pivot would be
    /// `least_pivot` or less. `shift` is added to its diagonal.
    pub fn admit(&mut self, lane: usize, entries: [f64; NEWCOMERS], shift: f64, least_pivot: f64) -> bool {
        let start = self.lower.len();
        self.lower.extend(self.waiting.iter().zip(&self.pivots).map(|(solved, pivot)| solved[lane] / pivot));
        let known = dot_lanes(&self.lower[start..], &self.waiting);
        let rest: [f64; NEWCOMERS] = std::array::from_fn(|l| entries[l] - known[l]);
        let pivot = rest[lane].max(0.0) + shift;
        if pivot > least_pivot {
            self.pivots.push(pivot);
            self.waiting.push(rest);
        } else {
            self.lower.truncate(start);
        }
        pivot > least_pivot
    }

    /// Takes out a row and its column, by method C1 of Gill, Golub, Murray and Saunders (1974).
    pub fn remove(&mut self, gone: usize) {
        let mut weight = self.pivots.remove(gone);
        self.update.clear();
        for row in gone..self.pivots.len() {
            let to = row_start(row);
            let from = row_start(row + 1);
            let mut rest = self.lower[from + gone];
            self.lower.copy_within(from..from + gone, to);
            let (new, old) = self.lower.split_at_mut(from);
            for ((new, &old), &[along, gain]) in new[to + gone..].iter_mut().zip(&old[gone + 1..]).zip(&self.update) {
                rest -= along * old;
                *new = old + gain * rest;
            }
            let pivot = self.pivots[row] + weight * rest * rest;
            self.update.push([rest, weight * rest / pivot]);
            weight *= self.pivots[row] / pivot;
            self.pivots[row] = pivot;
        }
        self.lower.truncate(row_start(self.pivots.len()));
    }

    pub fn solve(&self, x: &mut [f64]) {
        solve(&self.lower, &self.pivots, x);
    }
}

fn forward_lanes(lower: &[f64], x: &mut [[f64; NEWCOMERS]]) {
    vectorised!(|_| {
        for i in 1..x.len() {
            let known = dot_lanes(&lower[row_start(i)..][..i], x);
            x[i] = std::array::from_fn(|l| x[i][l] - known[l]);
        }
    })
}

/// Turns a new row of the matrix into that of L, and returns what that takes from its diagonal.
fn eliminate(lower: &[f64], pivots: &[f64], row: &mut [f64]) -> f64 {
    vectorised!(|_| {
        for i in 1..row.len() {
            row[i] -= dot(&lower[row_start(i)..][..i], row);
        }
        let mut taken = 0.0;
        for (entry, pivot) in row.iter_mut().zip(pivots) {
            let multiplier = *entry / pivot;
            taken += multiplier * *entry;
            *entry = multiplier;
        }
        taken
    })
}

fn solve(lower: &[f64], pivots: &[f64], x: &mut [f64]) {
    vectorised!(|_| {
        // A right-hand side often begins with zeros: the rows that were already solved for.
        let first = x.iter().position(|&entry| entry != 0.0).unwrap_or(x.len());
        for i in first + 1..x.len() {
            x[i] -= dot(&lower[row_start(i)..][first..i], &x[first..]);
        }
        x.iter_mut().zip(pivots).for_each(|(x, pivot)| *x /= pivot);
        for i in (1..x.len()).rev() {
            let known = x[i];
            axpy(&mut x[..i], -known, &lower[row_start(i)..]);
        }
    })
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    #[test]
    fn rows_come_and_go_and_it_still_solves() {
        let entry = |i: usize, j: usize| 1.0 / (1 + i.abs_diff(j)) as f64 + f64::from(i == j);
        let mut factor = GrowingLdl::with_capacity(12);
        let mut members = Vec::new();
        for first in [0, 4, 8] {
            let columns = |i: usize| std::array::from_fn(|l| entry(i, first + l));
            factor.introduce(members.iter().map(|&i| columns(i)));
            for lane in 0..NEWCOMERS {
                assert!(factor.admit(lane, columns(first + lane), 0.0, 0.0));
                members.push(first + lane);
            }
            factor.remove(first / 4);
            members.remove(first / 4);
        }
        let mut x: Vec<f64> = members.iter().map(|&i| members.iter().map(|&j| entry(i, j) * j as f64).sum()).collect();
        factor.solve(&mut x);
        x.iter().zip(&members).for_each(|(&x, &j)| assert_abs_diff_eq!(x, j as f64, epsilon = 1e-12));
    }
}
