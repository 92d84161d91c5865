//! Flexible GMRES (Saad, 1993), for a linear system that is known only by its products.

use crate::linalg::kernels::{add_scaled, inner_product};

/// The preconditioned operator has a norm of about 1, so a pivot this small is a direction of its null space.
const SMALLEST_PIVOT: f64 = 1e-12;
/// It gives up once so many steps have left this share of the residual.
const WINDOW: usize = 20;
const STAGNATION: f64 = 0.9;

/// A preconditioned vector, and its product with the matrix.
pub struct Search {
    pub direction: Vec<f64>,
    pub image: Vec<f64>,
}

/// Adds to `x` the correction that leaves least of its `residual`, after at most `steps` searches.
/// It stops once the norm of what is left is under `goal`.
pub fn improve(mut search: impl FnMut(&[f64]) -> Search, residual: Vec<f64>, x: &mut [f64], steps: usize, goal: f64) {
    let norm = |v: &[f64]| inner_product(v, v).sqrt();
    let mut next = residual;
    let mut length = norm(&next);
    let mut basis: Vec<Vec<f64>> = Vec::new();
    let mut directions: Vec<Vec<f64>> = Vec::new();
    // The projected system is kept triangular by Givens rotations; `right` ends with the residual's norm.
    let mut columns: Vec<Vec<f64>> = Vec::new();
    let mut rotations: Vec<(f64, f64)> = Vec::new();
    let mut right = vec![length];
    let mut left = Vec::new();
    while columns.len() < steps && right[columns.len()].abs() > goal && length > 0.0 {
        let k = columns.len();
        next.iter_mut().for_each(|entry| *entry /= length);
        let Search { direction, image } = search(&next);
        basis.push(std::mem::replace(&mut next, image));
        let mut column = Vec::with_capacity(k + 1);
        for vector in &basis {
            let along = inner_product(vector, &next);
            add_scaled(&mut next, -along, vector);
            column.push(along);
        }
        length = norm(&next);
        for (i, &(cos, sin)) in rotations.iter().enumerate() {
            (column[i], column[i + 1]) = (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
        }
        let pivot = column[k].hypot(length);
        if !pivot.is_finite() || pivot < SMALLEST_PIVOT {
            break;
        }
        let cos = column[k] / pivot;
        let sin = length / pivot;
        column[k] = pivot;
        right.push(-sin * right[k]);
        right[k] *= cos;
        rotations.push((cos, sin));
        columns.push(column);
        directions.push(direction);
        left.push(right[k + 1].abs());
        if k >= WINDOW && left[k] > STAGNATION * left[k - WINDOW] {
            break;
        }
    }
    for (k, column) in columns.iter().enumerate().rev() {
        let weight = right[k] / column[k];
        add_scaled(&mut right[..k], -weight, column);
        add_scaled(x, weight, &directions[k]);
    }
}
