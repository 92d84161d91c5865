//! Products with rows that share their columns, in tiles whose part of the short vector stays in registers.

use crate::linalg::kernels::larger;
use crate::linalg::vectorised::{Fma, with_known};
use crate::linalg::{Four, Lane};

/// The registers of a tile.
const REGISTERS: usize = 8;

/// At least four columns, and the values of all rows one after another.
#[derive(Clone, Copy)]
pub struct Panel<'a> {
    pub columns: &'a [u32],
    pub values: &'a [f64],
}

/// Some columns in fours. The panel's last four may overlap those before them.
#[derive(Clone, Copy)]
struct Tile {
    first: usize,
    fours: usize,
    width: usize,
}

impl Tile {
    #[inline(always)]
    fn start(self, four: usize) -> usize {
        if four + 1 < self.fours { self.first + 4 * four } else { (self.first + 4 * four).min(self.width - 4) }
    }

    /// Whether a lane is the first to hold its column.
    #[inline(always)]
    fn is_own(self, four: usize, lane: usize) -> bool {
        self.start(four) + lane >= self.first + 4 * four
    }
}

impl Panel<'_> {
    #[inline(always)]
    fn for_each_tile(self, mut visit: impl FnMut(Tile)) {
        let width = self.columns.len();
        for first in (0..width).step_by(4 * REGISTERS) {
            let fours = (width - first).div_ceil(4).min(REGISTERS);
            with_known::<REGISTERS>(
                fours,
                #[inline(always)]
                |fours| visit(Tile { first, fours, width }),
            );
        }
    }

    /// `sums += A x`, and raises the `sizes` to the terms'.
    #[inline(always)]
    pub fn add_product(self, x: &[f64], sums: &mut [f64], mut sizes: Option<&mut [f64]>, fma: Fma) {
        self.for_each_tile(
            #[inline(always)]
            |tile| {
                let mut gathered = [Four::zero(); REGISTERS];
                for (k, four) in gathered.iter_mut().enumerate().take(tile.fours) {
                    *four = Four::from_fn(|l| {
                        if tile.is_own(k, l) { x[self.columns[tile.start(k) + l] as usize] } else { 0.0 }
                    });
                }
                for (i, row) in self.values.chunks_exact(tile.width).enumerate() {
                    let mut sum = Four::zero();
                    let mut size = Four::zero();
                    for (k, &x) in gathered.iter().enumerate().take(tile.fours) {
                        let entries = Four::load(&row[tile.start(k)..][..4]);
                        sum = sum.plus(entries, x, fma);
                        size = size.zip_with((entries * x).abs(), larger);
                    }
                    sums[i] += sum.total();
                    if let Some(sizes) = &mut sizes {
                        sizes[i] = size.0.into_iter().fold(sizes[i], larger);
                    }
                }
            },
        );
    }

    /// `sums += Aᵀ y`, and raises the `sizes` to the terms'.
    #[inline(always)]
    pub fn add_transposed_product(self, y: &[f64], sums: &mut [f64], mut sizes: Option<&mut [f64]>, fma: Fma) {
        self.for_each_tile(
            #[inline(always)]
            |tile| {
                let mut own_sums = [Four::zero(); REGISTERS];
                let mut own_sizes = [Four::zero(); REGISTERS];
                for (row, &y) in self.values.chunks_exact(tile.width).zip(y) {
                    for k in 0..tile.fours.min(REGISTERS) {
                        let entries = Four::load(&row[tile.start(k)..][..4]);
                        own_sums[k] = own_sums[k].plus(entries, Four::splat(y), fma);
                        own_sizes[k] = own_sizes[k].zip_with((entries * y).abs(), larger);
                    }
                }
                for k in 0..tile.fours.min(REGISTERS) {
                    for l in (0..4).filter(|&l| tile.is_own(k, l)) {
                        let column = self.columns[tile.start(k) + l] as usize;
                        sums[column] += own_sums[k].0[l];
                        if let Some(sizes) = &mut sizes {
                            sizes[column] = larger(sizes[column], own_sizes[k].0[l]);
                        }
                    }
                }
            },
        );
    }
}
