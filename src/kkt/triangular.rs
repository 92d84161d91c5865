//! Solves with `L D Lᵀ`: short columns by unrolled loops, and those that share their rows as dense panels.

use std::ops::Range;

use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;

use super::columns::Columns;
use super::unknown::Unknown;
use crate::linalg::Lane;
use crate::linalg::vectorised::{Fma, UNROLLED, vectorised, with_known};

/// The columns of a panel that share one pass over the right-hand side.
const GROUP: usize = 4;
/// A supernode whose columns are lower than this on average gains nothing from being a panel.
const LOWEST_PANEL: usize = 16;

/// The work of a column and of an entry, in both sweeps: of a lone one, and in a panel.
const LONE_WORK: (f64, f64) = (25.0, 9.0);
const PANEL_WORK: (f64, f64) = (80.0, 2.0);

/// Consecutive columns, with as many rows below each.
#[derive(Clone, Copy)]
struct Step {
    first: u32,
    count: u32,
    /// Where those rows begin in [`Triangular::rows`], and where the first pivot lies among the values.
    rows: u32,
    values: u32,
    height: u32,
    /// They are dense among themselves and have the same rows below. Otherwise each has its own.
    is_panel: bool,
}

#[derive(Default)]
pub struct Triangular {
    steps: Vec<Step>,
    rows: Vec<u32>,
    /// Where each column's pivot lies among the values. The rest of the column follows it.
    pivots: Vec<u32>,
}

impl Triangular {
    pub fn from_columns(columns: Columns) -> Self {
        let mut factor = Self { pivots: columns.starts[..columns.order()].to_vec(), ..Self::default() };
        let mut first = 0;
        while first < columns.order() {
            let supernode = columns.supernode(first);
            let below = columns.below(supernode.end - 1);
            first = supernode.end;
            if supernode.len() >= GROUP && below.len() + supernode.len() / 2 >= LOWEST_PANEL {
                factor.push(supernode, below);
            } else {
                supernode.for_each(|j| factor.push_column(j as u32, columns.below(j)));
            }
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
            match columns.len() {
                1 => factor.push_column(columns.start as u32, below),
                _ => factor.push(columns, below),
            }
        }
        factor
    }

    /// From a whole square, stored by columns.
    pub fn dense(order: usize) -> Self {
        let mut factor = Self { pivots: (0..order).map(|j| (j * order + j) as u32).collect(), ..Self::default() };
        factor.push(0..order, &[]);
        factor
    }

    fn push_column(&mut self, j: u32, below: &[u32]) {
        match self.steps.last_mut() {
            Some(last) if !last.is_panel && last.height as usize == below.len() => {
                last.count += 1;
                self.rows.extend_from_slice(below);
            }
            _ => self.push(j as usize..j as usize + 1, below),
        }
    }

    /// Several columns are a panel.
    fn push(&mut self, columns: Range<usize>, below: &[u32]) {
        self.steps.push(Step {
            first: columns.start as u32,
            count: columns.len() as u32,
            rows: self.rows.len() as u32,
            values: self.pivots[columns.start],
            height: below.len() as u32,
            is_panel: columns.len() > 1,
        });
        self.rows.extend_from_slice(below);
    }

    /// Counted in the time of one vectorised multiply-add.
    pub fn work(&self) -> f64 {
        let of_step = |step: &Step| {
            let width = f64::from(step.count);
            let height = f64::from(step.height);
            match step.is_panel {
                true => LONE_WORK.1 * height + width * (PANEL_WORK.0 + PANEL_WORK.1 * (height + 0.5 * width)),
                false => LONE_WORK.0 + width * (LONE_WORK.0 + LONE_WORK.1 * height),
            }
        };
        self.steps.iter().map(of_step).sum()
    }

    /// The entries of scratch that a solve needs.
    pub fn tallest_panel(&self) -> usize {
        let panels = self.steps.iter().filter(|step| step.is_panel);
        panels.map(|panel| (panel.count + panel.height) as usize).max().unwrap_or(0)
    }

    pub fn invert_pivots<T: Lane>(&self, values: &[T], inverses: &mut [T]) {
        inverses.iter_mut().zip(&self.pivots).for_each(|(inverse, &at)| *inverse = values[at as usize].recip());
    }

    pub fn solve<T: Copy, X: Unknown<T>>(&self, values: &[T], inverse_pivots: &[T], x: &mut [X], scratch: &mut [X]) {
        vectorised!(|fma| {
            for &step in &self.steps {
                if step.is_panel {
                    let panel = self.panel(step, values);
                    vectorised!(|fma| panel.forward(x, scratch, fma));
                    continue;
                }
                with_known::<UNROLLED>(
                    step.height as usize,
                    #[inline(always)]
                    |height| {
                        for c in 0..step.count as usize {
                            let (rows, entries) = self.column(step, c, height, values);
                            let known = x[step.first as usize + c];
                            for (&row, &entry) in rows.iter().zip(entries) {
                                x[row as usize] = x[row as usize].less(entry, known, fma);
                            }
                        }
                    },
                );
            }
        });
        vectorised!(|fma| {
            x.iter_mut().zip(inverse_pivots).for_each(|(x, &inverse)| *x = x.times(inverse));
            for &step in self.steps.iter().rev() {
                if step.is_panel {
                    let panel = self.panel(step, values);
                    vectorised!(|fma| panel.backward(x, scratch, fma));
                    continue;
                }
                with_known::<UNROLLED>(
                    step.height as usize,
                    #[inline(always)]
                    |height| {
                        for c in (0..step.count as usize).rev() {
                            let (rows, entries) = self.column(step, c, height, values);
                            let mut rest = x[step.first as usize + c];
                            // From the bottom, so that the rows solved last are needed last.
                            for k in (0..height).rev() {
                                rest = rest.less(entries[k], x[rows[k] as usize], fma);
                            }
                            x[step.first as usize + c] = rest;
                        }
                    },
                );
            }
        });
    }

    /// The rows and the entries below the pivot of a step's lone column `c`.
    #[inline(always)]
    fn column<'a, T>(&'a self, step: Step, c: usize, height: usize, values: &'a [T]) -> (&'a [u32], &'a [T]) {
        let rows = step.rows as usize + c * height;
        let entries = step.values as usize + c * (height + 1) + 1;
        (&self.rows[rows..rows + height], &values[entries..entries + height])
    }

    #[inline(always)]
    fn panel<'a, T>(&'a self, step: Step, values: &'a [T]) -> Panel<'a, T> {
        let first = step.first as usize;
        let pivots = &self.pivots[first..][..step.count as usize];
        Panel { first, pivots, rows: &self.rows[step.rows as usize..][..step.height as usize], values }
    }
}

#[derive(Clone, Copy)]
struct Panel<'a, T> {
    first: usize,
    pivots: &'a [u32],
    rows: &'a [u32],
    values: &'a [T],
}

impl<T: Copy> Panel<'_, T> {
    /// So many entries of its column `c`, from just under the pivot.
    #[inline(always)]
    fn column(&self, c: usize, len: usize) -> &[T] {
        &self.values[self.pivots[c] as usize + 1..][..len]
    }

    /// Brings the panel's own unknowns and those below it together.
    #[inline(always)]
    fn gather<'b, X: Copy>(&self, x: &[X], scratch: &'b mut [X]) -> &'b mut [X] {
        let width = self.pivots.len();
        scratch[..width].copy_from_slice(&x[self.first..][..width]);
        scratch[width..].iter_mut().zip(self.rows).for_each(|(own, &row)| *own = x[row as usize]);
        &mut scratch[..width + self.rows.len()]
    }

    /// The parts of a group's columns that lie below its own small triangle.
    #[inline(always)]
    fn below_group(&self, top: usize, count: usize, len: usize) -> [&[T]; GROUP] {
        let mut columns = [&self.values[..0]; GROUP];
        for (k, column) in columns.iter_mut().enumerate().take(count) {
            *column = &self.values[self.pivots[top + k] as usize + count - k..][..len];
        }
        columns
    }

    #[inline(always)]
    fn forward<X: Unknown<T>>(&self, x: &mut [X], scratch: &mut [X], fma: Fma) {
        let width = self.pivots.len();
        let dense = self.gather(x, scratch);
        for top in (0..width).step_by(GROUP) {
            with_known::<GROUP>(
                GROUP.min(width - top),
                #[inline(always)]
                |count| {
                    let (own, rest) = dense[top..].split_at_mut(count);
                    let mut known = [X::nothing(); GROUP];
                    for k in 0..count.min(GROUP) {
                        known[k] = own[k];
                        for (i, &entry) in self.column(top + k, count - k - 1).iter().enumerate() {
                            own[k + 1 + i] = own[k + 1 + i].less(entry, known[k], fma);
                        }
                    }
                    let columns = self.below_group(top, count, rest.len());
                    for (i, rest) in rest.iter_mut().enumerate() {
                        for k in 0..count.min(GROUP) {
                            *rest = rest.less(columns[k][i], known[k], fma);
                        }
                    }
                },
            );
        }
        x[self.first..][..width].copy_from_slice(&dense[..width]);
        dense[width..].iter().zip(self.rows).for_each(|(&own, &row)| x[row as usize] = own);
    }

    #[inline(always)]
    fn backward<X: Unknown<T>>(&self, x: &mut [X], scratch: &mut [X], fma: Fma) {
        let width = self.pivots.len();
        let dense = self.gather(x, scratch);
        for top in (0..width).step_by(GROUP).rev() {
            with_known::<GROUP>(
                GROUP.min(width - top),
                #[inline(always)]
                |count| {
                    let (own, known) = dense[top..].split_at_mut(count);
                    let columns = self.below_group(top, count, known.len());
                    let mut sums = [[X::nothing(); 4]; GROUP];
                    let vectors = known.chunks_exact(X::IN_A_VECTOR);
                    let whole = known.len() - vectors.remainder().len();
                    for (v, vector) in vectors.enumerate() {
                        for k in 0..count.min(GROUP) {
                            let entries = &columns[k][v * X::IN_A_VECTOR..][..X::IN_A_VECTOR];
                            for l in 0..X::IN_A_VECTOR {
                                sums[k][l] = sums[k][l].less(entries[l], vector[l], fma);
                            }
                        }
                    }
                    for k in (0..count.min(GROUP)).rev() {
                        let mut rest = sums[k][..X::IN_A_VECTOR].iter().fold(own[k], |rest, &sum| rest.plus_other(sum));
                        for (&entry, &known) in columns[k][whole..].iter().zip(&known[whole..]).take(3) {
                            rest = rest.less(entry, known, fma);
                        }
                        for (&entry, &known) in self.column(top + k, count - k - 1).iter().zip(&own[k + 1..]).rev() {
                            rest = rest.less(entry, known, fma);
                        }
                        own[k] = rest;
                    }
                },
            );
        }
        x[self.first..][..width].copy_from_slice(&dense[..width]);
    }
}
