//! LDLᵀ of a very sparse matrix, as a list of operations that is made once from its pattern.
//!
//! A chain of small stages has columns of a few entries each. There, finding where each product goes costs more
//! than the product, so the places are stored.

use sprs::CsMatI;

use crate::linalg::Lane;

pub struct Elimination {
    /// Where each entry of the matrix lies in the factor.
    origins: Vec<u32>,
    starts: Vec<u32>,
    /// For each column and each pair of its entries, the entry that their product is taken from.
    targets: Vec<u32>,
}

impl Elimination {
    /// Past this many products, the list no longer stays in the cache.
    pub const MOST_PRODUCTS: f64 = 2e5;

    /// For a factor stored by columns, each with its pivot first and its rows rising.
    pub fn new(upper: &CsMatI<u32, u32>, starts: &[u32], rows: &[u32]) -> Self {
        let column = |j: usize| &rows[starts[j] as usize..starts[j + 1] as usize];
        let place = |i: u32, j: usize| starts[j] + column(j).partition_point(|&row| row < i) as u32;
        let mut targets = Vec::new();
        for below in (0..upper.cols()).map(|j| &column(j)[1..]) {
            for (k, &j) in below.iter().enumerate() {
                targets.extend(below[k..].iter().map(|&i| place(i, j as usize)));
            }
        }
        let origins = upper.iter().map(|(_, (j, i))| place(i, j as usize)).collect();
        Self { origins, starts: starts.to_vec(), targets }
    }

    pub fn run<T: Lane>(&self, matrix: &[T], factor: &mut [T]) {
        factor.fill(T::zero());
        self.origins.iter().zip(matrix).for_each(|(&at, &entry)| factor[at as usize] = entry);
        let mut targets = self.targets.as_slice();
        for ends in self.starts.windows(2) {
            let (done, later) = factor.split_at_mut(ends[1] as usize);
            let inverse = done[ends[0] as usize].recip();
            let column = &mut done[ends[0] as usize + 1..];
            for k in 0..column.len() {
                let multiplier = column[k] * inverse;
                let (own, rest) = targets.split_at(column.len() - k);
                for (&target, &entry) in own.iter().zip(&column[k..]) {
                    later[(target - ends[1]) as usize] -= multiplier * entry;
                }
                column[k] = multiplier;
                targets = rest;
            }
        }
    }
}
