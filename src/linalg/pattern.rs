//! Where a sparse matrix has entries. Its values lie apart, since instances share the pattern.

use std::ops::Range;

use super::kernels::{axpy, dot, larger, largest_product, simd};

const SHORTEST_RUN: usize = 12;

/// By rows, with rising columns in each.
#[derive(Clone, Debug)]
pub struct Pattern {
    pub starts: Vec<usize>,
    pub columns: Vec<u32>,
    /// How many of each row's first entries have no gap between them, where that is many; else 0.
    runs: Vec<u32>,
    /// The row of each entry, for as long as no row has a run. One loop over all entries suits short rows best.
    owners: Option<Vec<u32>>,
}

impl Default for Pattern {
    fn default() -> Self {
        Self { starts: vec![0], columns: Vec::new(), runs: Vec::new(), owners: Some(Vec::new()) }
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
        let row = &self.columns[self.starts[self.rows()]..];
        let run = row.iter().zip(0..).take_while(|&(&column, k)| column == row[0] + k).count();
        self.runs.push(if run >= SHORTEST_RUN { run as u32 } else { 0 });
        match &mut self.owners {
            Some(owners) if run < SHORTEST_RUN => owners.resize(self.columns.len(), self.runs.len() as u32 - 1),
            _ => self.owners = None,
        }
        self.starts.push(self.columns.len());
    }

    /// The entries of some rows as (row, column, value), where those are short.
    #[inline(always)]
    fn flat<'a>(&'a self, values: &'a [f64], rows: Range<usize>) -> Option<impl Iterator<Item = (usize, usize, f64)>> {
        let entries = self.starts[rows.start]..self.starts[rows.end];
        let owners = self.owners.as_ref().filter(|_| entries.len() <= 4 * rows.len())?;
        let places = owners[entries.clone()].iter().zip(&self.columns[entries.clone()]);
        Some(places.zip(&values[entries]).map(|((&row, &column), &a)| (row as usize, column as usize, a)))
    }

    /// The values of a row's run, and the columns and values of the rest.
    #[inline(always)]
    fn parts<'a>(&'a self, values: &'a [f64], row: usize) -> (&'a [f64], &'a [u32], &'a [f64]) {
        let entries = self.row(row);
        let run = self.runs[row] as usize;
        let (head, rest) = values[entries.clone()].split_at(run);
        (head, &self.columns[entries][run..], rest)
    }

    #[inline(always)]
    fn first_column(&self, row: usize, run: &[f64]) -> usize {
        if run.is_empty() { 0 } else { self.columns[self.starts[row]] as usize }
    }

    /// Counted in the time of one vectorised multiply-add.
    pub fn product_work(&self) -> f64 {
        (12 * self.rows() + 8 * self.len()) as f64 - 6.0 * self.runs.iter().map(|&run| f64::from(run)).sum::<f64>()
    }

    /// `out += A x`
    pub fn add_product(&self, values: &[f64], x: &[f64], out: &mut Sums) {
        add_product(self, values, x, out);
    }

    pub fn add_plain_product(&self, values: &[f64], x: &[f64], out: &mut [f64]) {
        add_rows(self, values, 0, x, out);
    }

    /// `out += A x` for as many rows as `out` has, from the `first`.
    pub fn add_rows(&self, values: &[f64], first: usize, x: &[f64], out: &mut [f64]) {
        add_rows(self, values, first, x, out);
    }

    /// Writes a row's entries into a dense vector.
    pub fn scatter_row(&self, values: &[f64], row: usize, dense: &mut [f64]) {
        let (run, columns, entries) = self.parts(values, row);
        dense[self.first_column(row, run)..][..run.len()].copy_from_slice(run);
        columns.iter().zip(entries).for_each(|(&column, &a)| dense[column as usize] = a);
    }

    /// The largest entry of each row after scaling the columns, and raises each column's norm to its largest
    /// entry after scaling the rows. A row with one entry counts for its column only if `counts` says so.
    pub fn measure(&self, values: &[f64], scales: [&[f64]; 2], counts: &dyn Fn(usize) -> bool, norms: [&mut [f64]; 2]) {
        measure(self, values, scales, counts, norms);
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
fn add_term(sums: &mut [f64], sizes: &mut [f64], at: usize, term: f64) {
    sums[at] += term;
    sizes[at] = larger(sizes[at], term.abs());
}

simd! {
    fn add_rows(pattern: &Pattern, values: &[f64], first: usize, x: &[f64], out: &mut [f64]) {
        if let Some(entries) = pattern.flat(values, first..pattern.rows().min(first + out.len())) {
            return entries.for_each(|(row, column, a)| out[row - first] += a * x[column]);
        }
        for (row, sum) in (first..pattern.rows()).zip(out) {
            let (run, columns, entries) = pattern.parts(values, row);
            let head = if run.is_empty() { *sum } else { *sum + dot(run, &x[pattern.first_column(row, run)..]) };
            *sum = entries.iter().zip(columns).fold(head, |sum, (a, &column)| sum + a * x[column as usize]);
        }
    }

    fn add_plain_transposed_product(pattern: &Pattern, values: &[f64], y: &[f64], out: &mut [f64]) {
        if let Some(entries) = pattern.flat(values, 0..pattern.rows().min(y.len())) {
            return entries.for_each(|(row, column, a)| out[column] += a * y[row]);
        }
        for (row, &y) in (0..pattern.rows()).zip(y).filter(|(_, y)| **y != 0.0) {
            let (run, columns, entries) = pattern.parts(values, row);
            if !run.is_empty() {
                axpy(&mut out[pattern.first_column(row, run)..], y, run);
            }
            entries.iter().zip(columns).for_each(|(a, &column)| out[column as usize] += a * y);
        }
    }

    fn add_product(pattern: &Pattern, values: &[f64], x: &[f64], out: &mut Sums) {
        if let Some(entries) = pattern.flat(values, 0..pattern.rows()) {
            let sums = out.value.as_mut_slice();
            let sizes = out.size.as_mut_slice();
            return entries.for_each(|(row, column, a)| add_term(sums, sizes, row, a * x[column]));
        }
        for ((row, sum), size) in (0..pattern.rows()).zip(&mut out.value).zip(&mut out.size) {
            let (run, columns, entries) = pattern.parts(values, row);
            let mut head = (*sum, *size);
            if !run.is_empty() {
                let x = &x[pattern.first_column(row, run)..][..run.len()];
                head = (*sum + dot(run, x), larger(*size, largest_product(run, x)));
            }
            for (a, &column) in entries.iter().zip(columns) {
                let term = a * x[column as usize];
                head = (head.0 + term, larger(head.1, term.abs()));
            }
            (*sum, *size) = head;
        }
    }

    fn add_transposed_product(pattern: &Pattern, values: &[f64], y: &[f64], out: &mut Sums) {
        let sums = out.value.as_mut_slice();
        let sizes = out.size.as_mut_slice();
        if let Some(entries) = pattern.flat(values, 0..pattern.rows().min(y.len())) {
            return entries.for_each(|(row, column, a)| add_term(sums, sizes, column, a * y[row]));
        }
        for (row, &y) in (0..pattern.rows()).zip(y).filter(|(_, y)| **y != 0.0) {
            let (run, columns, entries) = pattern.parts(values, row);
            if !run.is_empty() {
                let first = pattern.first_column(row, run);
                for ((sum, size), a) in sums[first..].iter_mut().zip(&mut sizes[first..]).zip(run) {
                    // In this order the size is stored whole. Otherwise it becomes a masked store, which takes twice as long.
                    let term = a * y;
                    let largest = larger(*size, term.abs());
                    *sum += term;
                    *size = largest;
                }
            }
            entries.iter().zip(columns).for_each(|(a, &column)| add_term(sums, sizes, column as usize, a * y));
        }
    }

    fn measure(pattern: &Pattern, values: &[f64], scales: [&[f64]; 2], counts: &dyn Fn(usize) -> bool, norms: [&mut [f64]; 2]) {
        let [row_scales, column_scales] = scales;
        let [row_norms, column_norms] = norms;
        for (row, (norm, &scale)) in row_norms.iter_mut().zip(row_scales).enumerate() {
            let (run, columns, entries) = pattern.parts(values, row);
            *norm = 0.0;
            if !run.is_empty() {
                let first = pattern.first_column(row, run);
                *norm = largest_product(run, &column_scales[first..][..run.len()]);
                column_norms[first..].iter_mut().zip(run).for_each(|(norm, a)| *norm = larger(*norm, a.abs() * scale));
            }
            let share = if run.len() + entries.len() > 1 || counts(row) { scale } else { 0.0 };
            for (a, &column) in entries.iter().zip(columns) {
                *norm = larger(*norm, a.abs() * column_scales[column as usize]);
                column_norms[column as usize] = larger(column_norms[column as usize], a.abs() * share);
            }
        }
    }
}
