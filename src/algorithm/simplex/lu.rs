//! faer's sparse LU of a square matrix, with solves that allocate nothing.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::Perm;
use faer::sparse::SparseColMatRef;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::colamd;
use faer::sparse::linalg::lu::simplicial::{self, SimplicialLu};
use faer::{Conj, MatMut, Par};

use crate::linalg::Pattern;

/// The work of a solve, for each row and for each entry of the factors.
const ROW_WORK: f64 = 70.0;
const ENTRY_WORK: f64 = 6.0;

/// faer takes the matrix by columns, so it factors the transpose.
pub struct Lu {
    factors: SimplicialLu<usize, f64>,
    row_order: Perm<usize>,
    column_order: Perm<usize>,
    pub solve_work: f64,
}

/// Room for the solves.
pub struct Scratch(MemBuffer);

/// From an order and its inverse.
fn permutation([forward, inverse]: [Vec<usize>; 2]) -> Perm<usize> {
    let len = forward.len();
    Perm::new_checked(forward.into(), inverse.into(), len)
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
        let mut column_order = [vec![0; n], vec![0; n]];
        let mut row_order = column_order.clone();
        let [forward, inverse] = &mut column_order;
        colamd::order(forward, inverse, symbolic, colamd::Control::default(), stack).ok()?;
        let column_order = permutation(column_order);
        let mut factors = SimplicialLu::new();
        let [forward, inverse] = &mut row_order;
        let matrix = SparseColMatRef::new(symbolic, values);
        simplicial::factorize_simplicial_numeric_lu(
            forward,
            inverse,
            &mut factors,
            matrix,
            column_order.as_ref(),
            stack,
        )
        .ok()?;
        let entries = factors.l_factor_unsorted().val().len() + factors.u_factor_unsorted().val().len();
        Some(Self {
            factors,
            row_order: permutation(row_order),
            column_order,
            solve_work: ROW_WORK * n as f64 + ENTRY_WORK * entries as f64,
        })
    }

    pub fn new_scratch(&self) -> Scratch {
        let n = self.row_order.len();
        Scratch(MemBuffer::new(simplicial::solve_in_place_scratch::<usize, f64>(n, 1, Par::Seq)))
    }

    pub fn solve(&self, x: &mut [f64], Scratch(buffer): &mut Scratch) {
        let [rows, columns] = [self.row_order.as_ref(), self.column_order.as_ref()];
        let x = MatMut::from_column_major_slice_mut(x, rows.len(), 1);
        self.factors.solve_transpose_in_place_with_conj(rows, columns, Conj::No, x, Par::Seq, MemStack::new(buffer));
    }

    pub fn solve_transposed(&self, x: &mut [f64], Scratch(buffer): &mut Scratch) {
        let [rows, columns] = [self.row_order.as_ref(), self.column_order.as_ref()];
        let x = MatMut::from_column_major_slice_mut(x, rows.len(), 1);
        self.factors.solve_in_place_with_conj(rows, columns, Conj::No, x, Par::Seq, MemStack::new(buffer));
    }
}
