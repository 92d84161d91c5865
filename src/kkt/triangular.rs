//! Solves with `L D Lᵀ`, taking columns that share their rows as dense panels.

use std::ops::Range;

use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;

use crate::linalg::kernels::{add_columns, dot_lanes, simd};
use crate::linalg::{Lane, dense};

/// Panels with fewer rows or entries than these gain nothing from gathering their rows.
const SHORTEST_PANEL: usize = 12;
const SMALLEST_PANEL: usize = 48;

/// Consecutive columns, dense among themselves and with the same rows below.
struct Panel {
    columns: Range<u32>,
    /// Of [`Triangular::rows`].
    below: Range<u32>,
}

#[derive(Default)]
pub struct Triangular {
    panels: Vec<Panel>,
    rows: Vec<u32>,
    /// Where each column's pivot lies among the values. The rest of the column follows it.
    pivots: Vec<u32>,
    tallest: usize,
}

impl Triangular {
    /// From a factor stored by columns, each with its pivot first.
    pub fn from_columns(starts: &[u32], rows: &[u32]) -> Self {
        let mut factor = Self::default();
        let order = starts.len().saturating_sub(1);
        let column = |j: usize| &rows[starts[j] as usize..starts[j + 1] as usize];
        let mut first = 0;
        factor.pivots = starts[..order].to_vec();
        for j in 0..order {
            if j + 1 < order && column(j)[1..] == *column(j + 1) {
                continue;
            }
            let width = j + 1 - first;
            let height = column(first).len();
            if width > 1 && height >= SHORTEST_PANEL && width * height >= SMALLEST_PANEL {
                factor.push(first..j + 1, &column(j)[1..]);
            } else {
                (first..=j).filter(|&k| column(k).len() > 1).for_each(|k| factor.push(k..k + 1, &column(k)[1..]));
            }
            first = j + 1;
        }
        factor
    }

    pub fn from_supernodes(symbolic: &SymbolicSupernodalCholesky<u32>) -> Self {
        let mut factor = Self::default();
        for s in 0..symbolic.n_supernodes() {
            let columns = symbolic.supernode_begin()[s] as usize..symbolic.supernode_end()[s] as usize;
            let below = symbolic.supernode(s).pattern();
            let height = columns.len() + below.len();
            factor.pivots.extend((0..columns.len()).map(|j| symbolic.col_ptr_for_val()[s] + (j * height + j) as u32));
            factor.push(columns, below);
        }
        factor
    }

    /// From a whole square, stored by columns.
    pub fn dense(order: usize) -> Self {
        let mut factor = Self { pivots: (0..order).map(|j| (j * order + j) as u32).collect(), ..Self::default() };
        factor.push(0..order, &[]);
        factor
    }

    fn push(&mut self, columns: Range<usize>, below: &[u32]) {
        let first = self.rows.len() as u32;
        self.rows.extend_from_slice(below);
        if columns.len() > 1 {
            self.tallest = self.tallest.max(below.len());
        }
        self.panels
            .push(Panel { columns: columns.start as u32..columns.end as u32, below: first..self.rows.len() as u32 });
    }

    /// Counted in the time of one vectorised multiply-add.
    pub fn work(&self) -> f64 {
        let panel = |panel: &Panel| match (panel.columns.len() as f64, panel.below.len() as f64) {
            (1.0, height) => 30.0 + 9.0 * height,
            (width, height) => 10.0 * height + width * (100.0 + 1.5 * width + 2.5 * height),
        };
        self.panels.iter().map(panel).sum::<f64>() + 2.0 * self.pivots.len() as f64
    }

    pub fn invert_pivots<T: Lane>(&self, values: &[T], inverses: &mut [T]) {
        inverses.iter_mut().zip(&self.pivots).for_each(|(inverse, &at)| *inverse = values[at as usize].recip());
    }

    /// With a factor of its own in each lane.
    pub fn solve_in_lanes<T: Lane>(&self, values: &[T], inverse_pivots: &[T], x: &mut [T]) {
        let columns = self.panels.iter().flat_map(|panel| {
            let (first, end, below) = self.parts(panel);
            (first..end).map(move |j| (j, (j + 1..end).chain(below.iter().map(|&row| row as usize))))
        });
        for (j, rows) in columns.clone() {
            let known = x[j];
            rows.zip(self.column(values, j)).for_each(|(row, &entry)| x[row] -= entry * known);
        }
        x.iter_mut().zip(inverse_pivots).for_each(|(x, &inverse)| *x *= inverse);
        for (j, rows) in columns.rev() {
            let known: T = rows.zip(self.column(values, j)).map(|(row, &entry)| entry * x[row]).sum();
            x[j] -= known;
        }
    }

    pub fn solve<const L: usize>(&self, values: &[f64], inverse_pivots: &[f64], x: &mut [[f64; L]]) {
        dense::with_scratch(self.tallest * L, |gathered| {
            let gathered = gathered.as_chunks_mut().0;
            forward(self, values, x, gathered);
            backward(self, values, inverse_pivots, x, gathered);
        });
    }

    /// A column from just under its pivot.
    #[inline(always)]
    fn column<'a, T>(&self, values: &'a [T], j: usize) -> &'a [T] {
        &values[self.pivots[j] as usize + 1..]
    }

    #[inline(always)]
    fn parts(&self, panel: &Panel) -> (usize, usize, &[u32]) {
        (
            panel.columns.start as usize,
            panel.columns.end as usize,
            &self.rows[panel.below.start as usize..panel.below.end as usize],
        )
    }
}

/// `target − factor · x` in each lane.
#[inline(always)]
fn less<const L: usize>(target: [f64; L], factor: f64, x: [f64; L]) -> [f64; L] {
    std::array::from_fn(|l| target[l] - factor * x[l])
}

simd! {
    fn forward<const L: usize>(factor: &Triangular, values: &[f64], x: &mut [[f64; L]], gathered: &mut [[f64; L]]) {
        for panel in &factor.panels {
            let (first, end, below) = factor.parts(panel);
            if end - first == 1 {
                let known = x[first];
                for (&row, &entry) in below.iter().zip(factor.column(values, first)) {
                    x[row as usize] = less(x[row as usize], entry, known);
                }
                continue;
            }
            // Four columns at a time: their own small triangle, then the rest of the panel's.
            for top in (first..end).step_by(4) {
                let bottom = (top + 4).min(end);
                let mut negated = [[0.0; L]; 4];
                for j in top..bottom {
                    let known = x[j];
                    negated[j - top] = known.map(|value| -value);
                    x[j + 1..bottom].iter_mut().zip(factor.column(values, j)).for_each(|(x, &entry)| *x = less(*x, entry, known));
                }
                add_columns(&mut x[bottom..end], &negated[..bottom - top], |k| &factor.column(values, top + k)[bottom - top - k - 1..]);
            }
            let sums = &mut gathered[..below.len()];
            sums.fill([0.0; L]);
            add_columns(sums, &x[first..end], |k| &factor.column(values, first + k)[end - first - k - 1..]);
            below.iter().zip(sums).for_each(|(&row, sum)| x[row as usize] = less(x[row as usize], 1.0, *sum));
        }
    }

    fn backward<const L: usize>(factor: &Triangular, values: &[f64], inverse_pivots: &[f64], x: &mut [[f64; L]], gathered: &mut [[f64; L]]) {
        x.iter_mut().zip(inverse_pivots).for_each(|(x, inverse)| *x = x.map(|value| value * inverse));
        for panel in factor.panels.iter().rev() {
            let (first, end, below) = factor.parts(panel);
            if end - first == 1 {
                let entries = below.iter().zip(&factor.column(values, first)[..below.len()]);
                // From the bottom, so that the rows solved last are needed last.
                x[first] = entries.rev().fold(x[first], |rest, (&row, &entry)| less(rest, entry, x[row as usize]));
                continue;
            }
            let known = &mut gathered[..below.len()];
            known.iter_mut().zip(below).for_each(|(known, &row)| *known = x[row as usize]);
            for (j, x) in (first..end).zip(&mut x[first..end]) {
                *x = less(*x, 1.0, dot_lanes(&factor.column(values, j)[end - j - 1..][..below.len()], known));
            }
            for top in (first..end).step_by(4).rev() {
                let bottom = (top + 4).min(end);
                for j in top..bottom {
                    x[j] = less(x[j], 1.0, dot_lanes(&factor.column(values, j)[bottom - j - 1..end - j - 1], &x[bottom..end]));
                }
                for j in (top..bottom).rev() {
                    x[j] = x[j + 1..bottom].iter().zip(factor.column(values, j)).fold(x[j], |rest, (&x, &entry)| less(rest, entry, x));
                }
            }
        }
    }
}
