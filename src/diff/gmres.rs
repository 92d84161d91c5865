//! GMRES, for a linear system that is known only by its products.

use crate::linalg::kernels::{add_scaled, inner_product};

/// Improves `x` towards `A x = b` with at most `steps` products, and returns the norm of what is left.
/// On a singular system whose range is orthogonal to its null space, it ends at a least-squares solution.
pub fn solve(mut product: impl FnMut(&[f64]) -> Vec<f64>, b: &[f64], x: &mut [f64], steps: usize, goal: f64) -> f64 {
    let norm = |v: &[f64]| inner_product(v, v).sqrt();
    let mut residual = b.to_vec();
    if x.iter().any(|&entry| entry != 0.0) {
        add_scaled(&mut residual, -1.0, &product(x));
    }
    // The projected system is kept triangular by Givens rotations; `right` ends with the residual's norm.
    let (mut right, mut length) = (vec![norm(&residual)], norm(&residual));
    let (mut basis, mut columns, mut rotations) =
        (Vec::<Vec<f64>>::new(), Vec::<Vec<f64>>::new(), Vec::<(f64, f64)>::new());
    while columns.len() < steps && right[columns.len()].abs() > goal && length > 0.0 {
        let k = columns.len();
        residual.iter_mut().for_each(|entry| *entry /= length);
        basis.push(residual);
        residual = product(&basis[k]);
        let mut column = Vec::with_capacity(k + 1);
        for vector in &basis {
            column.push(inner_product(vector, &residual));
            add_scaled(&mut residual, -column[column.len() - 1], vector);
        }
        length = norm(&residual);
        for (i, &(cos, sin)) in rotations.iter().enumerate() {
            (column[i], column[i + 1]) = (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
        }
        let pivot = column[k].hypot(length);
        // The operator has norm at most 2, so a pivot this small is a direction of its null space.
        if pivot.is_nan() || pivot < 1e-7 {
            break;
        }
        let (cos, sin) = (column[k] / pivot, length / pivot);
        column[k] = pivot;
        right.push(-sin * right[k]);
        right[k] *= cos;
        rotations.push((cos, sin));
        columns.push(column);
    }
    for (k, column) in columns.iter().enumerate().rev() {
        let weight = right[k] / column[k];
        add_scaled(&mut right[..k], -weight, column);
        add_scaled(x, weight, &basis[k]);
    }
    right[columns.len()].abs()
}
