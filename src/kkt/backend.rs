//! The ways to factor an ordered matrix. Each writes `L` and `D` where a [`Triangular`] then finds them.
//!
//! A further one, such as a Riccati recursion for a chain of stages, is a variant here and a case in [`Backend::choose`].

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::cholesky::ldlt::factor::{LdltRegularization, cholesky_in_place, cholesky_in_place_scratch};
use faer::sparse::linalg::amd::FlopCount;
use faer::sparse::linalg::cholesky::{
    SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{MatMut, Par, Side};
use sprs::CsMatI;

use super::elimination::Elimination;
use super::triangular::Triangular;
use crate::linalg::{Lane, dense};

/// A factor of at least this order, with at least this share of a triangle's entries, is taken as dense.
const LEAST_DENSE_ORDER: usize = 48;
const LEAST_DENSITY: f64 = 0.9;
/// The work of a product in a sparse column, where one in a dense panel counts 1.
const SCATTERED_PRODUCT: f64 = 5.0;
/// The work beside the products, for each entry of `L` and for each column. A list saves half of it.
const ENTRY_WORK: f64 = 40.0;
const COLUMN_WORK: f64 = 100.0;

pub enum Backend {
    /// Our own list of operations, for a small and very sparse factor. Only this one takes several lanes.
    Listed(Elimination),
    /// faer's, by columns or by supernodes.
    Sparse(Box<SymbolicCholesky<u32>>),
    /// faer's, on a whole square.
    Dense,
}

pub struct Choice {
    pub backend: Backend,
    pub triangular: Triangular,
    /// The numbers that a factor stores.
    pub len: usize,
    pub work: f64,
}

pub fn view(upper: &CsMatI<u32, u32>) -> SymbolicSparseColMatRef<'_, u32> {
    let starts = upper.indptr().into_raw_storage();
    SymbolicSparseColMatRef::new_checked(upper.rows(), upper.cols(), starts, None, upper.indices())
}

impl Backend {
    /// For an upper triangle in the order of elimination. `None` if its factor is too large to index.
    pub fn choose(upper: &CsMatI<u32, u32>, counts: &FlopCount) -> Option<Choice> {
        let order = upper.cols();
        let products = counts.n_mult_subs_ldl;
        let overhead = ENTRY_WORK * counts.n_div + COLUMN_WORK * order as f64;
        if order >= LEAST_DENSE_ORDER && counts.n_div >= LEAST_DENSITY * (order * (order - 1) / 2) as f64 {
            let triangular = Triangular::dense(order);
            return Some(Choice { backend: Self::Dense, triangular, len: order * order, work: products + overhead });
        }
        let symbolic =
            factorize_symbolic_cholesky(view(upper), Side::Upper, SymmetricOrdering::Identity, Default::default())
                .ok()?;
        let len = symbolic.len_val();
        let (triangular, work) = match symbolic.raw() {
            SymbolicCholeskyRaw::Supernodal(factor) => (Triangular::from_supernodes(factor), products + overhead),
            SymbolicCholeskyRaw::Simplicial(factor) => {
                let triangular = Triangular::from_columns(factor.col_ptr(), factor.row_idx());
                if products <= Elimination::MOST_PRODUCTS {
                    let backend = Self::Listed(Elimination::new(upper, factor.col_ptr(), factor.row_idx()));
                    return Some(Choice {
                        backend,
                        triangular,
                        len,
                        work: SCATTERED_PRODUCT * products + 0.5 * overhead,
                    });
                }
                (triangular, SCATTERED_PRODUCT * products + overhead)
            }
        };
        Some(Choice { backend: Self::Sparse(Box::new(symbolic)), triangular, len, work })
    }

    pub fn new_scratch(&self, order: usize) -> MemBuffer {
        MemBuffer::new(match self {
            Self::Listed(_) => StackReq::EMPTY,
            Self::Sparse(symbolic) => symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default()),
            Self::Dense => cholesky_in_place_scratch::<f64>(order, Par::Seq, Default::default()),
        })
    }

    /// Factors the values of `upper` into `lower`, and tells whether it came to the end.
    pub fn factor<T: Lane>(
        &self,
        upper: &CsMatI<u32, u32>,
        values: &[T],
        lower: &mut [T],
        scratch: &mut MemBuffer,
    ) -> bool {
        if let Self::Listed(elimination) = self {
            elimination.run(values, lower);
            return true;
        }
        let scalars = T::scalars(values).zip(T::scalars_mut(lower));
        scalars.is_some_and(|(values, lower)| self.factor_by_faer(upper, values, lower, MemStack::new(scratch)))
    }

    fn factor_by_faer(
        &self,
        upper: &CsMatI<u32, u32>,
        values: &[f64],
        lower: &mut [f64],
        stack: &mut MemStack,
    ) -> bool {
        let unregularised = LdltRegularization::default();
        let is_done = if let Self::Sparse(symbolic) = self {
            let matrix = SparseColMatRef::new(view(upper), values);
            symbolic
                .factorize_numeric_ldlt(lower, matrix, Side::Upper, unregularised, Par::Seq, stack, Default::default())
                .is_ok()
        } else {
            let order = upper.cols();
            lower.fill(0.0);
            for ((_, (row, column)), &value) in upper.iter().zip(values) {
                lower[row as usize * order + column as usize] = value;
            }
            let square = MatMut::from_column_major_slice_mut(lower, order, order);
            cholesky_in_place(square, unregularised, Par::Seq, stack, Default::default()).is_ok()
        };
        dense::settle_registers();
        is_done
    }
}
