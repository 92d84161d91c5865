//! Checks multipliers in exact rational arithmetic.
//!
//! With multipliers `λ`, `bound · ‖start‖² − measure + Σ λ · constraint` must hold no function value and be a positive
//! semidefinite form. Every constraint is at most zero, so the measure is then at most `bound · ‖start‖²`.

use std::collections::BTreeMap;

use dashu_ratio::Relaxed;

use super::estimation::{Estimation, Quantity, Sense, Vector};
use crate::linalg::dense;
use crate::prox::{triangle_entries, triangle_order};

/// All denominators here are powers of two, for which this type needs no common divisors.
pub type Exact = Relaxed;

/// `None` unless it is finite.
pub fn exact(value: f64) -> Option<Exact> {
    Exact::try_from(value).ok()
}

impl Estimation {
    pub fn is_proven(&self, bound: f64, multipliers: &[f64]) -> bool {
        self.check(bound, multipliers).is_some()
    }

    fn check(&self, bound: f64, multipliers: &[f64]) -> Option<()> {
        (multipliers.len() == self.constraints.len()).then_some(())?;
        let mut signed = self.constraints.iter().zip(multipliers).filter(|((sense, _), _)| *sense == Sense::Inequality);
        signed.all(|(_, &multiplier)| multiplier >= 0.0).then_some(())?;
        let mut multipliers: Vec<Exact> = multipliers.iter().map(|&own| exact(own)).collect::<Option<_>>()?;
        self.check_matrix_multipliers(&multipliers)?;
        self.cancel_values(&mut multipliers)?;
        let mut form = self.form(&multipliers)?;
        form[0] += exact(bound)?;
        check_semidefinite(&form, self.dimension)
    }

    /// Each multiplies the weights of its constraint, in which one off the diagonal has its packed scale.
    fn check_matrix_multipliers(&self, multipliers: &[Exact]) -> Option<()> {
        let first = self.first_matrix_entry();
        let n = triangle_order(multipliers.len() - first);
        let mut matrix = vec![Exact::ZERO; n * n];
        for (k, (i, j)) in (first..).zip(triangle_entries(n)) {
            let weight = exact(-self.constraints[k].1.products[0].0)? * &multipliers[k];
            matrix[i * n + j] += &weight;
            matrix[j * n + i] += weight;
        }
        check_semidefinite(&matrix, n)
    }

    /// Each value stands alone, with either sign, in its two constraints with the solution. One of them takes what is left of it.
    fn cancel_values(&self, multipliers: &mut [Exact]) -> Option<()> {
        let mut left = vec![Exact::ZERO; self.value_count];
        for (quantity, multiplier) in self.weighted(multipliers) {
            for &(weight, value) in &quantity.values {
                left[value] += exact(weight)? * &multiplier;
            }
        }
        for ((_, quantity), multiplier) in self.constraints.iter().zip(multipliers) {
            if let [(weight, value)] = quantity.values[..]
                && exact(weight)? * &left[value] < Exact::ZERO
            {
                *multiplier -= std::mem::take(&mut left[value]) / exact(weight)?;
            }
        }
        left.iter().all(Exact::is_zero).then_some(())
    }

    fn weighted<'a>(&'a self, multipliers: &'a [Exact]) -> impl Iterator<Item = (&'a Quantity, Exact)> {
        let constraints = self.constraints.iter().map(|(_, quantity)| quantity);
        constraints.zip(multipliers.iter().cloned()).chain([(&self.measure, Exact::NEG_ONE)])
    }

    /// `Σ λ · constraint − measure` on the basis. It is summed on the vectors first, where its numbers are short.
    fn form(&self, multipliers: &[Exact]) -> Option<Vec<Exact>> {
        let mut couplings: Vec<BTreeMap<usize, Exact>> = vec![BTreeMap::new(); self.vectors.len()];
        for (quantity, multiplier) in self.weighted(multipliers) {
            for (weight, left, right) in &quantity.products {
                for &(a, i) in left {
                    let scale = &multiplier * exact(*weight)? * exact(a)?;
                    for &(b, j) in right {
                        *couplings[i].entry(j).or_default() += &scale * exact(b)?;
                    }
                }
            }
        }
        let n = self.dimension;
        let coordinates = self.exact_coordinates()?;
        let mut form = vec![Exact::ZERO; n * n];
        for (own, couplings) in coordinates.iter().zip(&couplings) {
            let mut partner = vec![Exact::ZERO; n];
            couplings.iter().for_each(|(&j, weight)| add_scaled(&mut partner, weight, &coordinates[j]));
            form.chunks_mut(n).zip(own).for_each(|(row, weight)| add_scaled(row, weight, &partner));
        }
        Some(form)
    }

    fn exact_coordinates(&self) -> Option<Vec<Vec<Exact>>> {
        let mut coordinates: Vec<Vec<Exact>> = Vec::new();
        for vector in &self.vectors {
            let mut own = vec![Exact::ZERO; self.dimension];
            match vector {
                Vector::Basis(axis) => own[*axis] = Exact::ONE,
                Vector::Mix(terms) => {
                    for &(weight, earlier) in terms {
                        add_scaled(&mut own, &exact(weight)?, &coordinates[earlier]);
                    }
                }
            }
            coordinates.push(own);
        }
        Some(coordinates)
    }
}

fn add_scaled(sum: &mut [Exact], weight: &Exact, vector: &[Exact]) {
    let terms = sum.iter_mut().zip(vector).filter(|(_, entry)| !weight.is_zero() && !entry.is_zero());
    terms.for_each(|(sum, entry)| *sum += weight * entry);
}

/// Of a matrix's symmetric part. Floating point only proposes a factor `L`. The matrix is semidefinite if what `LLᵀ` leaves of
/// it is diagonally dominant.
fn check_semidefinite(matrix: &[Exact], n: usize) -> Option<()> {
    if matrix.iter().all(Exact::is_zero) {
        return Some(());
    }
    let doubled = |i: usize, j: usize| &matrix[i * n + j] + &matrix[j * n + i];
    let mut rounded: Vec<f64> = (0..n * n).map(|at| doubled(at / n, at % n).to_f64().value()).collect();
    let least = dense::with_eigen(&rounded, n, |values, _| values[0]);
    (0..n).for_each(|i| rounded[i * n + i] -= 0.5 * least);
    let mut factor = vec![0.0; n * n];
    dense::cholesky(&mut factor, &rounded, n).then_some(())?;
    let factor: Vec<Exact> = factor.into_iter().map(exact).collect::<Option<_>>()?;
    let rest = |i: usize, j: usize| {
        (0..=i.min(j)).fold(doubled(i, j), |rest, k| rest - &factor[i * n + k] * &factor[j * n + k])
    };
    let magnitude = |value: Exact| if value < Exact::ZERO { -value } else { value };
    let surplus = |i: usize| (0..n).filter(|&j| j != i).fold(rest(i, i), |surplus, j| surplus - magnitude(rest(i, j)));
    (0..n).all(|i| surplus(i) >= Exact::ZERO).then_some(())
}
