//! Where a sparse matrix has entries. Its values lie apart, since instances share the pattern.

use std::ops::Range;

use super::kernels::{axpy, dot, larger, simd};

/// By rows, with rising columns in each.
#[derive(Clone, Debug)]
pub struct Pattern {
    pub starts: Vec<usize>,
    pub columns: Vec<u32>,
}

impl Default for Pattern {
    fn default() -> Self {
        Self { starts: vec![0], columns: Vec::new() }
    }
}

/// Sums together with the size of their largest terms, against which rounding and tolerances are judged.
#[derive(Clone, Debug)]
pub struct Sums {
    pub value: Vec<f64>,
    pub size: Vec<f64>,
}

impl Sums {
    pub fn zeros(len: usize) -> Self {
        Self { value: vec![0.0; len], size: vec![0.0; len] }
    }

    /// Starts each sum with one term.
    pub fn start_from(&mut self, terms: &[f64]) {
        self.value.copy_from_slice(terms);
        self.size.iter_mut().zip(terms).for_each(|(size, term)| *size = term.abs());
    }

    pub fn clear(&mut self) {
        self.value.fill(0.0);
        self.size.fill(0.0);
    }
}

impl Pattern {
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn len(&self) -> usize {
        self.columns.len()
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    /// Each entry of a row as (position among all entries, column).
    #[inline(always)]
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, usize)> {
        self.row(row).zip(&self.columns[self.row(row)]).map(|(at, &column)| (at, column as usize))
    }

    pub fn push_row(&mut self, columns: impl IntoIterator<Item = u32>) {
        self.columns.extend(columns);
        self.starts.push(self.columns.len());
    }

    /// The columns of a row that is long and has no gap.
    #[inline(always)]
    fn run(&self, entries: &Range<usize>) -> Option<Range<usize>> {
        let columns = &self.columns[entries.clone()];
        let first = *columns.first().filter(|_| columns.len() >= 12)? as usize;
        (columns[columns.len() - 1] as usize == first + columns.len() - 1).then_some(first..first + columns.len())
    }

    /// Counted in the time of one vectorised multiply-add.
    pub fn product_work(&self) -> f64 {
        (0..self.rows())
            .map(|row| 12.0 + self.row(row).len() as f64 * if self.run(&self.row(row)).is_some() { 2.0 } else { 8.0 })
            .sum()
    }

    /// `out += A x`
    pub fn add_product(&self, values: &[f64], x: &[f64], out: &mut Sums) {
        add_product(self, values, x, out);
    }

    pub fn add_plain_product(&self, values: &[f64], x: &[f64], out: &mut [f64]) {
        add_plain_product(self, values, x, out);
    }

    pub fn add_plain_transposed_product(&self, values: &[f64], y: &[f64], out: &mut [f64]) {
        add_plain_transposed_product(self, values, y, out);
    }

    /// Adds `factor · left rightᵀ` to the values that the pattern has.
    pub fn add_outer(&self, values: &mut [f64], factor: f64, left: &[f64], right: &[f64]) {
        for (row, &left) in left.iter().enumerate().filter(|(_, left)| **left != 0.0) {
            self.entries(row).for_each(|(at, column)| values[at] += factor * left * right[column]);
        }
    }

    /// `out += Aᵀ y`
    pub fn add_transposed_product(&self, values: &[f64], y: &[f64], out: &mut Sums) {
        add_transposed_product(self, values, y, out);
    }
}

#[inline(always)]
fn largest_product(a: &[f64], b: &[f64]) -> f64 {
    let ((a_wide, a_rest), (b_wide, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sizes = [0.0; 8];
    for (a, b) in a_wide.iter().zip(b_wide) {
        (0..8).for_each(|k| sizes[k] = larger(sizes[k], (a[k] * b[k]).abs()));
    }
    a_rest.iter().zip(b_rest).map(|(a, b)| (a * b).abs()).chain(sizes).fold(0.0, larger)
}

simd! {
    fn add_plain_product(pattern: &Pattern, values: &[f64], x: &[f64], out: &mut [f64]) {
        for (ends, sum) in pattern.starts.windows(2).zip(out) {
            let (entries, row) = (ends[0]..ends[1], &values[ends[0]..ends[1]]);
            *sum += match pattern.run(&entries) {
                Some(run) => dot(row, &x[run]),
                None => row.iter().zip(&pattern.columns[entries]).map(|(a, &column)| a * x[column as usize]).sum(),
            };
        }
    }

    fn add_plain_transposed_product(pattern: &Pattern, values: &[f64], y: &[f64], out: &mut [f64]) {
        for (ends, &y) in pattern.starts.windows(2).zip(y).filter(|(_, y)| **y != 0.0) {
            let (entries, row) = (ends[0]..ends[1], &values[ends[0]..ends[1]]);
            match pattern.run(&entries) {
                Some(run) => axpy(&mut out[run], y, row),
                None => row.iter().zip(&pattern.columns[entries]).for_each(|(a, &column)| out[column as usize] += a * y),
            }
        }
    }

    fn add_product(pattern: &Pattern, values: &[f64], x: &[f64], out: &mut Sums) {
        for ((ends, sum), size) in pattern.starts.windows(2).zip(&mut out.value).zip(&mut out.size) {
            let (entries, row) = (ends[0]..ends[1], &values[ends[0]..ends[1]]);
            let (total, largest) = match pattern.run(&entries) {
                Some(run) => (dot(row, &x[run.clone()]), largest_product(row, &x[run])),
                None => row.iter().zip(&pattern.columns[entries]).fold((0.0, 0.0), |(total, largest), (a, &column)| {
                    let term = a * x[column as usize];
                    (total + term, larger(largest, term.abs()))
                }),
            };
            (*sum, *size) = (*sum + total, larger(*size, largest));
        }
    }

    fn add_transposed_product(pattern: &Pattern, values: &[f64], y: &[f64], out: &mut Sums) {
        let (sums, sizes) = (out.value.as_mut_slice(), out.size.as_mut_slice());
        for (ends, &y) in pattern.starts.windows(2).zip(y).filter(|(_, y)| **y != 0.0) {
            let (entries, row) = (ends[0]..ends[1], &values[ends[0]..ends[1]]);
            if let Some(run) = pattern.run(&entries) {
                axpy(&mut sums[run.clone()], y, row);
                sizes[run].iter_mut().zip(row).for_each(|(size, a)| *size = larger(*size, (a * y).abs()));
                continue;
            }
            for (a, &column) in row.iter().zip(&pattern.columns[entries]) {
                sums[column as usize] += a * y;
                sizes[column as usize] = larger(sizes[column as usize], (a * y).abs());
            }
        }
    }
}
