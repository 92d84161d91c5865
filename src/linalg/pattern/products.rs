//! Products with a sparse matrix, band by band: short rows unrolled, panels in tiles, and long rows by their runs.

use super::panel::Panel;
use super::{Band, LONG_WORK, Pattern, RUN_SAVING, SHORT_ROW, Sums};
use crate::linalg::Lane;
use crate::linalg::kernels::{axpy, dot, larger, largest_product};
use crate::linalg::vectorised::{Fma, vectorised};

impl Pattern {
    /// `out += A x`
    pub fn add_product(&self, values: &[f64], x: &[f64], Sums { value, size }: &mut Sums) {
        vectorised!(|fma| self.multiply(values, 0, x, value, Some(size), fma));
    }

    pub fn add_plain_product(&self, values: &[f64], x: &[f64], out: &mut [f64]) {
        self.add_rows(values, 0, x, out);
    }

    /// `out += A x` for as many rows as `out` has, from the `first`.
    pub fn add_rows(&self, values: &[f64], first: usize, x: &[f64], out: &mut [f64]) {
        vectorised!(|fma| self.multiply(values, first, x, out, None, fma));
    }

    /// `out += Aᵀ y`
    pub fn add_transposed_product(&self, values: &[f64], y: &[f64], Sums { value, size }: &mut Sums) {
        vectorised!(|fma| self.multiply_transposed(values, y, value, Some(size), fma));
    }

    pub fn add_plain_transposed_product(&self, values: &[f64], y: &[f64], out: &mut [f64]) {
        vectorised!(|fma| self.multiply_transposed(values, y, out, None, fma));
    }

    /// Adds a multiple of one row to a dense vector, and returns the work of that.
    #[inline(always)]
    pub fn add_row(&self, values: &[f64], row: usize, factor: f64, out: &mut [f64], fma: Fma) -> f64 {
        let (run, columns, entries) = self.parts(values, row);
        axpy(&mut out[self.first_column(row, run)..], factor, run);
        for (&a, &column) in entries.iter().zip(columns) {
            out[column as usize] = fma.add(out[column as usize], a, factor);
        }
        LONG_WORK.0 + LONG_WORK.1 * (run.len() + entries.len()) as f64 - RUN_SAVING * run.len() as f64
    }

    /// `out = A x` for several `x` at once, and for as many rows as `out` has.
    pub fn write_rows_of_several<const L: usize>(&self, values: &[f64], x: &[[f64; L]], out: &mut [[f64; L]]) {
        /// Rows with the same columns go together, so that their sums do not wait for each other.
        const TOGETHER: usize = 4;
        vectorised!(|fma| {
            for mut band in self.bands(0..out.len()) {
                while !band.is_short() && band.rows.len() >= TOGETHER {
                    let first = band.rows.start;
                    let rows: [&[f64]; TOGETHER] =
                        std::array::from_fn(|k| &values[self.starts[first + k]..][..band.len]);
                    let mut sums = [[0.0; L]; TOGETHER];
                    for (at, &column) in self.columns[self.starts[first]..][..band.len].iter().enumerate() {
                        for (sum, row) in sums.iter_mut().zip(rows) {
                            add_scaled_lanes(sum, row[at], &x[column as usize], fma);
                        }
                    }
                    out[first..][..TOGETHER].copy_from_slice(&sums);
                    band.rows.start += TOGETHER;
                }
                self.for_each_row(
                    &band,
                    values,
                    #[inline(always)]
                    |row, columns, entries| {
                        let mut sum = [0.0; L];
                        for (&a, &column) in entries.iter().zip(columns) {
                            add_scaled_lanes(&mut sum, a, &x[column as usize], fma);
                        }
                        out[row] = sum;
                    },
                );
            }
        });
    }

    pub(in crate::linalg) fn add_rows_in_lanes<T: Lane>(&self, values: &[T], first: usize, x: &[T], out: &mut [T]) {
        vectorised!(|fma| {
            for band in self.bands(first..first + out.len()) {
                self.for_each_row(
                    &band,
                    values,
                    #[inline(always)]
                    |row, columns, entries| {
                        let mut sum = out[row - first];
                        for (&a, &column) in entries.iter().zip(columns) {
                            sum = sum.plus(a, x[column as usize], fma);
                        }
                        out[row - first] = sum;
                    },
                );
            }
        });
    }

    pub(in crate::linalg) fn add_transposed_in_lanes<T: Lane>(&self, values: &[T], y: &[T], out: &mut [T]) {
        vectorised!(|fma| {
            for band in self.bands(0..y.len()) {
                self.for_each_row(
                    &band,
                    values,
                    #[inline(always)]
                    |row, columns, entries| {
                        let y = y[row];
                        for (&a, &column) in entries.iter().zip(columns) {
                            out[column as usize] = out[column as usize].plus(a, y, fma);
                        }
                    },
                );
            }
        });
    }

    /// The length of a row's run. That a short row has none is known at compile time, once its loop is unrolled.
    #[inline(always)]
    fn run_of(&self, row: usize, columns: &[u32]) -> usize {
        if columns.len() <= SHORT_ROW { 0 } else { self.runs[row] as usize }
    }

    #[inline(always)]
    fn panel<'a>(&'a self, band: &Band, values: &'a [f64]) -> Panel<'a> {
        let entries = self.starts[band.rows.start]..self.starts[band.rows.end];
        Panel { columns: &self.columns[self.row(band.rows.start)], values: &values[entries] }
    }

    #[inline(always)]
    fn multiply(
        &self,
        values: &[f64],
        first: usize,
        x: &[f64],
        sums: &mut [f64],
        mut sizes: Option<&mut [f64]>,
        fma: Fma,
    ) {
        for band in self.bands(first..first + sums.len()) {
            if band.is_panel() {
                let own = band.rows.start - first..band.rows.end - first;
                let sizes = sizes.as_deref_mut().map(|sizes| &mut sizes[own.clone()]);
                self.panel(&band, values).add_product(x, &mut sums[own], sizes, fma);
                continue;
            }
            self.for_each_row(
                &band,
                values,
                #[inline(always)]
                |row, columns, entries| {
                    let run = self.run_of(row, columns);
                    let mut sum = sums[row - first];
                    let mut size = 0.0;
                    if run > 0 {
                        let x = &x[columns[0] as usize..][..run];
                        sum += dot(&entries[..run], x);
                        size = if sizes.is_some() { largest_product(&entries[..run], x) } else { 0.0 };
                    }
                    for (&a, &column) in entries[run..].iter().zip(&columns[run..]) {
                        sum = fma.add(sum, a, x[column as usize]);
                        size = larger(size, (a * x[column as usize]).abs());
                    }
                    sums[row - first] = sum;
                    if let Some(sizes) = &mut sizes {
                        sizes[row - first] = larger(sizes[row - first], size);
                    }
                },
            );
        }
    }

    #[inline(always)]
    fn multiply_transposed(
        &self,
        values: &[f64],
        y: &[f64],
        sums: &mut [f64],
        mut sizes: Option<&mut [f64]>,
        fma: Fma,
    ) {
        for band in self.bands(0..y.len()) {
            let is_dense = || 4 * y[band.rows.clone()].iter().filter(|&&y| y != 0.0).count() > band.rows.len();
            if band.is_panel() && is_dense() {
                self.panel(&band, values).add_transposed_product(&y[band.rows], sums, sizes.as_deref_mut(), fma);
                continue;
            }
            self.for_each_row(
                &band,
                values,
                #[inline(always)]
                |row, columns, entries| {
                    let y = y[row];
                    if columns.len() > SHORT_ROW && y == 0.0 {
                        return;
                    }
                    let run = self.run_of(row, columns);
                    if run > 0 {
                        let first = columns[0] as usize;
                        match &mut sizes {
                            Some(sizes) => add_terms(&mut sums[first..], &mut sizes[first..], y, &entries[..run]),
                            None => axpy(&mut sums[first..], y, &entries[..run]),
                        }
                    }
                    for (&a, &column) in entries[run..].iter().zip(&columns[run..]) {
                        sums[column as usize] = fma.add(sums[column as usize], a, y);
                        if let Some(sizes) = &mut sizes {
                            sizes[column as usize] = larger(sizes[column as usize], (a * y).abs());
                        }
                    }
                },
            );
        }
    }

    /// The largest entry of each row after scaling the columns, and raises each column's norm to its largest
    /// entry after scaling the rows. A row with one entry counts for its column only if `counts` says so.
    pub fn measure(&self, values: &[f64], scales: [&[f64]; 2], counts: &dyn Fn(usize) -> bool, norms: [&mut [f64]; 2]) {
        let [row_scales, column_scales] = scales;
        let [row_norms, column_norms] = norms;
        vectorised!(|_| {
            for band in self.bands(0..row_norms.len()) {
                self.for_each_row(
                    &band,
                    values,
                    #[inline(always)]
                    |row, columns, entries| {
                        let run = self.run_of(row, columns);
                        let share = if columns.len() > 1 || counts(row) { row_scales[row] } else { 0.0 };
                        let mut norm = 0.0;
                        if run > 0 {
                            norm = largest_product(&entries[..run], &column_scales[columns[0] as usize..][..run]);
                            raise(&mut column_norms[columns[0] as usize..], share, &entries[..run]);
                        }
                        for (a, &column) in entries[run..].iter().zip(&columns[run..]) {
                            norm = larger(norm, a.abs() * column_scales[column as usize]);
                            column_norms[column as usize] = larger(column_norms[column as usize], a.abs() * share);
                        }
                        row_norms[row] = norm;
                    },
                );
            }
        });
    }
}

#[inline(always)]
fn add_scaled_lanes<const L: usize>(sum: &mut [f64; L], factor: f64, x: &[f64; L], fma: Fma) {
    for l in 0..L {
        sum[l] = fma.add(sum[l], factor, x[l]);
    }
}

/// Adds `factor` times the entries to the sums, and raises their sizes, in one pass.
#[inline(always)]
fn add_terms(sums: &mut [f64], sizes: &mut [f64], factor: f64, entries: &[f64]) {
    for ((sum, size), a) in sums.iter_mut().zip(sizes).zip(entries) {
        // In this order the size is stored whole. Otherwise it becomes a masked store, which takes twice as long.
        let term = a * factor;
        let largest = larger(*size, term.abs());
        *sum += term;
        *size = largest;
    }
}

/// Raises each size to that of `factor` times its entry.
#[inline(always)]
fn raise(sizes: &mut [f64], factor: f64, entries: &[f64]) {
    // In fours, since a plain loop becomes a masked store, which takes twice as long.
    let (fours, rest) = sizes[..entries.len()].as_chunks_mut::<4>();
    let (four_entries, last_entries) = entries.as_chunks::<4>();
    for (sizes, entries) in fours.iter_mut().zip(four_entries) {
        *sizes = std::array::from_fn(|l| larger(sizes[l], (entries[l] * factor).abs()));
    }
    rest.iter_mut().zip(last_entries).for_each(|(size, a)| *size = larger(*size, (a * factor).abs()));
}
