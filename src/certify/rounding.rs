//! Makes a solver's rounded multipliers fit to be a proof, and tells in floating point whether they will be one.

use super::estimation::{Estimation, Sense};
use crate::linalg::dense;
use crate::prox::{triangle_entries, triangle_order, with_unpacked};

/// The least eigenvalue of a symmetric matrix, less all that rounding can have added to it.
/// `size` bounds the sum of the magnitudes of the terms in any entry.
fn proven_least_eigenvalue(matrix: &[f64], n: usize, size: f64) -> f64 {
    let rounding = 16.0 * f64::EPSILON * n as f64 * (size + dense::largest_magnitude(matrix));
    dense::with_eigen(matrix, n, |values, _| values.first().map_or(f64::INFINITY, |least| least - rounding))
}

/// A matrix's least eigenvalue from its packed triangle.
fn least_of_packed(packed: &[f64]) -> f64 {
    with_unpacked(packed, |matrix, n| proven_least_eigenvalue(matrix, n, 0.0))
}

impl Estimation {
    /// Moves multipliers into their cones, and makes the function values cancel. What that costs shows in [`Self::slack`].
    pub fn repair(&self, multipliers: &mut [f64]) {
        let mut left = vec![0.0; self.value_count];
        self.measure.values.iter().for_each(|&(weight, value)| left[value] -= weight);
        for ((sense, quantity), multiplier) in self.constraints.iter().zip(multipliers.iter_mut()) {
            *multiplier = if *sense == Sense::Inequality { multiplier.max(0.0) } else { *multiplier };
            quantity.values.iter().for_each(|&(weight, value)| left[value] += weight * *multiplier);
        }
        // Each value stands alone, with either sign, in its two constraints with the solution.
        for ((_, quantity), multiplier) in self.constraints.iter().zip(multipliers.iter_mut()) {
            if let [(weight, value)] = quantity.values[..]
                && weight * left[value] < 0.0
            {
                *multiplier -= std::mem::take(&mut left[value]) / weight;
            }
        }
        let packed = &mut multipliers[self.first_matrix_entry()..];
        let lift = 2.0 * (-least_of_packed(packed)).max(0.0);
        triangle_entries(triangle_order(packed.len()))
            .zip(packed)
            .filter(|((i, j), _)| i == j)
            .for_each(|(_, entry)| *entry += lift);
    }

    /// By how much the form of repaired multipliers is positive definite. They fail if this is negative or NaN.
    pub fn slack(&self, bound: f64, multipliers: &[f64]) -> f64 {
        let n = self.dimension;
        let mut form = vec![0.0; n * n];
        let mut sizes = vec![0.0; n * n];
        form[0] = bound;
        let weighted = self
            .constraints
            .iter()
            .map(|(_, quantity)| quantity)
            .zip(multipliers.iter().copied())
            .chain([(&self.measure, -1.0)]);
        for (quantity, multiplier) in weighted {
            self.for_each_term(quantity, |i, j, coefficient| {
                form[i * n + j] += multiplier * coefficient;
                sizes[i * n + j] += (multiplier * coefficient).abs();
            });
        }
        let is_in_cone = least_of_packed(&multipliers[self.first_matrix_entry()..]) >= 0.0;
        if is_in_cone { proven_least_eigenvalue(&form, n, dense::largest_magnitude(&sizes)) } else { f64::NAN }
    }
}
