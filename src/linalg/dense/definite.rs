//! Small positive definite systems, solved in place.

use crate::linalg::kernels::{axpy, dot, simd};

simd! {
    /// Solves `matrix · x = right` by Cholesky's method, reading the lower triangle. Both are overwritten,
    /// `right` with `x`. Fails unless the matrix is positive definite.
    pub fn solve_definite(matrix: &mut [f64], right: &mut [f64]) -> bool {
        let n = right.len();
        for i in 0..n {
            let (above, rest) = matrix.split_at_mut(i * n);
            let row = &mut rest[..=i];
            // The diagonal holds the inverses of the pivots.
            for (j, earlier) in above.chunks_exact(n).enumerate() {
                row[j] = (row[j] - dot(&row[..j], earlier)) * earlier[j];
            }
            let pivot = row[i] - dot(&row[..i], row);
            if pivot.is_nan() || pivot <= 0.0 {
                return false;
            }
            row[i] = 1.0 / pivot.sqrt();
            right[i] = (right[i] - dot(&row[..i], right)) * row[i];
        }
        for i in (0..n).rev() {
            let known = right[i] * matrix[i * n + i];
            right[i] = known;
            axpy(&mut right[..i], -known, &matrix[i * n..]);
        }
        true
    }
}
