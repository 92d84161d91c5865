//! Symmetric matrices packed as Clarabel packs them: the upper triangle by columns, with the entries off the
//! diagonal times √2, so that inner products are kept.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use crate::linalg::Lane;
use crate::linalg::dense::with_scratch;

/// The order of the matrix whose triangle has `len` entries.
pub fn triangle_order(len: usize) -> usize {
    (2 * len).isqrt()
}

/// The row and column of each packed entry, in order.
pub fn triangle_entries(n: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..n).flat_map(|col| (0..=col).map(move |row| (row, col)))
}

/// Lends `f` the full matrix and its order.
pub fn with_unpacked<R>(packed: &[f64], f: impl FnOnce(&mut [f64], usize) -> R) -> R {
    let n = triangle_order(packed.len());
    with_scratch(n * n, |matrix| {
        unpack(matrix, packed, n);
        f(matrix, n)
    })
}

pub fn unpack<T: Lane>(matrix: &mut [T], packed: &[T], n: usize) {
    for col in 0..n {
        for (row, &entry) in packed[col * (col + 1) / 2..][..=col].iter().enumerate() {
            let entry = if row == col { entry } else { entry * FRAC_1_SQRT_2 };
            matrix[row * n + col] = entry;
            matrix[col * n + row] = entry;
        }
    }
}

pub fn pack<T: Lane>(packed: &mut [T], matrix: &[T], n: usize) {
    for col in 0..n {
        for (row, entry) in packed[col * (col + 1) / 2..][..=col].iter_mut().enumerate() {
            *entry = matrix[col * n + row] * if row == col { 1.0 } else { SQRT_2 };
        }
    }
}
