//! faer's sparse LU of a square matrix, kept as plain lists of row operations.
//!
//! Most rows of a basis are bounds of single columns, and take no operation at all.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::Perm;
use faer::sparse::linalg::colamd;
use faer::sparse::linalg::lu::simplicial::{self, SimplicialLu};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};

use crate::linalg::Pattern;

/// The work of a solve, for each row and for each entry of the factors.
const ROW_WORK: f64 = 16.0;
const ENTRY_WORK: f64 = 12.0;

/// `x[row] −= factor · x[column]`
struct Operation {
    row: u32,
    column: u32,
    factor: f64,
}

/// faer takes the matrix by columns, so this is `L D U` of the transpose, with ones on the diagonals of `L` and `U`.
pub struct Lu {
    lower: Vec<Operation>,
    inverse_pivots: Vec<f64>,
    upper: Vec<Operation>,
    row_order: Vec<usize>,
    column_order: Vec<usize>,
    pub solve_work: f64,
}

/// Each entry as (row, column, value), column by column.
fn entries(matrix: SparseColMatRef<'_, usize, f64>) -> impl DoubleEndedIterator<Item = (usize, usize, f64)> {
    let column =
        move |j: usize| matrix.row_idx_of_col(j).zip(matrix.val_of_col(j)).map(move |(i, &value)| (i, j, value));
    (0..matrix.ncols()).flat_map(column)
}

impl Lu {
    /// `None` if the matrix is singular.
    pub fn new(pattern: &Pattern, values: &[f64]) -> Option<Self> {
        let n = pattern.rows();
        let indices: Vec<usize> = pattern.columns.iter().map(|&column| column as usize).collect();
        let symbolic = SymbolicSparseColMatRef::new_checked(n, n, &pattern.starts, None, &indices);
        let request = colamd::order_scratch::<usize>(n, n, indices.len());
        let mut buffer =
            MemBuffer::new(request.or(simplicial::factorize_simplicial_numeric_lu_scratch::<usize, f64>(n, n)));
        let stack = MemStack::new(&mut buffer);
        let [mut column_order, mut row_order, mut inverse] = [0; 3].map(|_| vec![0; n]);
        colamd::order(&mut column_order, &mut inverse, symbolic, colamd::Control::default(), stack).ok()?;
        let columns = Perm::new_checked(column_order.clone().into(), inverse.clone().into(), n);
        let mut factors = SimplicialLu::new();
        let matrix = SparseColMatRef::new(symbolic, values);
        simplicial::factorize_simplicial_numeric_lu(
            &mut row_order,
            &mut inverse,
            &mut factors,
            matrix,
            columns.as_ref(),
            stack,
        )
        .ok()?;

        let mut inverse_pivots = vec![f64::NAN; n];
        entries(factors.u_factor_unsorted())
            .filter(|(i, j, _)| i == j)
            .for_each(|(i, _, pivot)| inverse_pivots[i] = pivot.recip());
        let operation = |(i, j, factor): (usize, usize, f64)| {
            (i != j && factor != 0.0).then_some(Operation { row: i as u32, column: j as u32, factor })
        };
        let lower: Vec<_> = entries(factors.l_factor_unsorted()).filter_map(operation).collect();
        let scaled = entries(factors.u_factor_unsorted()).rev().map(|(i, j, value)| (i, j, value * inverse_pivots[i]));
        let upper: Vec<_> = scaled.filter_map(operation).collect();
        let solve_work = ROW_WORK * n as f64 + ENTRY_WORK * (lower.len() + upper.len()) as f64;
        Some(Self { lower, inverse_pivots, upper, row_order, column_order, solve_work })
    }

    pub fn solve(&self, x: &mut [f64], scratch: &mut [f64]) {
        let transposed = |own: &Operation| (own.column, own.row, own.factor);
        let sweeps = [&self.upper, &self.lower].map(|list| list.iter().rev().map(transposed));
        self.substitute(x, scratch, [&self.column_order, &self.row_order], sweeps);
    }

    pub fn solve_transposed(&self, x: &mut [f64], scratch: &mut [f64]) {
        let sweeps = [&self.lower, &self.upper].map(|list| list.iter().map(|own| (own.row, own.column, own.factor)));
        self.substitute(x, scratch, [&self.row_order, &self.column_order], sweeps);
    }

    fn substitute(
        &self,
        x: &mut [f64],
        ordered: &mut [f64],
        [inward, outward]: [&[usize]; 2],
        [forward, backward]: [impl Iterator<Item = (u32, u32, f64)>; 2],
    ) {
        ordered.iter_mut().zip(inward).for_each(|(own, &at)| *own = x[at]);
        forward.for_each(|(to, from, factor)| ordered[to as usize] -= factor * ordered[from as usize]);
        ordered.iter_mut().zip(&self.inverse_pivots).for_each(|(own, inverse)| *own *= inverse);
        backward.for_each(|(to, from, factor)| ordered[to as usize] -= factor * ordered[from as usize]);
        ordered.iter().zip(outward).for_each(|(&own, &at)| x[at] = own);
    }
}
