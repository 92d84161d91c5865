//! The pattern of a factor by columns, and an order for them that suits the processor.

use std::ops::Range;

use faer::sparse::linalg::amd::FlopCount;

use crate::linalg::vectorised::UNROLLED;

/// Each column has its pivot first, and then its rows rising.
#[derive(Clone, Copy)]
pub struct Columns<'a> {
    pub starts: &'a [u32],
    pub rows: &'a [u32],
}

impl<'a> Columns<'a> {
    pub fn order(self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    pub fn whole(self, j: usize) -> &'a [u32] {
        &self.rows[self.starts[j] as usize..self.starts[j + 1] as usize]
    }

    pub fn below(self, j: usize) -> &'a [u32] {
        &self.whole(j)[1..]
    }

    /// Where the entry of a row in a column lies.
    pub fn place(self, row: u32, j: usize) -> u32 {
        self.starts[j] + self.whole(j).partition_point(|&own| own < row) as u32
    }

    /// The supernode from a column on: those that are dense among themselves, and have the same rows below.
    pub fn supernode(self, first: usize) -> Range<usize> {
        let is_last = |j: usize| j + 1 == self.order() || self.below(j) != self.whole(j + 1);
        first..(first..self.order()).find(|&j| is_last(j)).map_or(first, |last| last + 1)
    }

    pub fn counts(self) -> FlopCount {
        let heights = || (0..self.order()).map(|j| self.below(j).len() as f64);
        let products = heights().map(|height| 0.5 * height * (height + 1.0)).sum::<f64>();
        FlopCount { n_div: heights().sum(), n_mult_subs_ldl: products, n_mult_subs_lu: 2.0 * products }
    }

    /// The longest path in the elimination tree, from its leaf to its root.
    pub fn longest_chain(self) -> Vec<usize> {
        let parent = |&j: &usize| self.below(j).first().map(|&row| row as usize);
        let mut depths = vec![0; self.order()];
        (0..self.order()).rev().for_each(|j| depths[j] = parent(&j).map_or(0, |parent| depths[parent] + 1));
        std::iter::successors((0..self.order()).max_by_key(|&j| depths[j]), parent).collect()
    }

    /// The new place of each column, by its height in the elimination tree. The fill stays the same.
    ///
    /// Neighbours then do not wait for each other, as those along a chain of stages would, and they have one shape.
    /// A tall supernode stays together.
    pub fn by_level(self) -> Vec<u32> {
        let mut levels = vec![0; self.order()];
        let mut units = Vec::new();
        let mut first = 0;
        while first < self.order() {
            let is_tall = self.below(first).len() > UNROLLED;
            let unit = if is_tall { self.supernode(first) } else { first..first + 1 };
            let level = levels[unit.clone()].iter().copied().max().unwrap_or(0);
            let below = self.below(unit.end - 1);
            if let Some(&parent) = below.first() {
                levels[parent as usize] = levels[parent as usize].max(level + 1);
            }
            first = unit.end;
            units.push(((level, unit.len(), below.len(), if is_tall { below } else { &[] }), unit));
        }
        units.sort_by_key(|(key, _)| *key);
        let mut places = vec![0; self.order()];
        units.into_iter().flat_map(|(_, unit)| unit).zip(0..).for_each(|(j, place)| places[j] = place);
        places
    }
}
