//! The ways to factor an ordered matrix. Each writes `L` and `D` where a [`Triangular`] then finds them.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::cholesky::ldlt::factor::{LdltRegularization, cholesky_in_place, cholesky_in_place_scratch};
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::amd::FlopCount;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{MatMut, Par, Side};
use sprs::CsMatI;

use super::columns::Columns;
use super::elimination::Elimination;
use super::triangular::Triangular;
use crate::linalg::dense;

/// A list of steps beats faer up to so many products. Where each entry has only a few, it does up to the second count, past
/// which the list takes too much memory.
const FEW_PRODUCTS: f64 = 1e6;
const MOST_THIN_PRODUCTS: f64 = 2e7;
const THIN: f64 = 12.0;
/// A larger factor with at least this share of a triangle's entries is taken as dense.
const LEAST_DENSITY: f64 = 0.9;
/// The work of a product in a sparse column, where one in a dense panel counts 1.
const SCATTERED_PRODUCT: f64 = 5.0;
/// faer's work beside the products, for each entry of `L` and for each column.
const ENTRY_WORK: f64 = 40.0;
const COLUMN_WORK: f64 = 100.0;

pub enum Backend {
    /// Our own list of steps, for a small or thin factor. Only this one works in place, and takes several lanes.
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
    /// Where each entry of the matrix lies in the factor, if it is factored in place.
    pub places: Option<Vec<u32>>,
}

pub fn view(upper: &CsMatI<u32, u32>) -> SymbolicSparseColMatRef<'_, u32> {
    let starts = upper.indptr().into_raw_storage();
    SymbolicSparseColMatRef::new_checked(upper.rows(), upper.cols(), starts, None, upper.indices())
}

fn analyse(upper: &CsMatI<u32, u32>, threshold: SupernodalThreshold) -> Option<SymbolicCholesky<u32>> {
    let settings = CholeskySymbolicParams { supernodal_flop_ratio_threshold: threshold, ..Default::default() };
    factorize_symbolic_cholesky(view(upper), Side::Upper, SymmetricOrdering::Identity, settings).ok()
}

/// Lends the pattern of the factor, unless that is too large to index.
pub fn with_columns<R>(upper: &CsMatI<u32, u32>, read: impl FnOnce(Columns) -> R) -> Option<R> {
    match analyse(upper, SupernodalThreshold::FORCE_SIMPLICIAL)?.raw() {
        SymbolicCholeskyRaw::Simplicial(factor) => {
            Some(read(Columns { starts: factor.col_ptr(), rows: factor.row_idx() }))
        }
        SymbolicCholeskyRaw::Supernodal(_) => None,
    }
}

impl Backend {
    pub fn is_listed(counts: &FlopCount) -> bool {
        counts.n_mult_subs_ldl <= (THIN * counts.n_div).clamp(FEW_PRODUCTS, MOST_THIN_PRODUCTS)
    }

    /// For an upper triangle in the order of elimination. `None` if its factor is too large to index.
    pub fn choose(upper: &CsMatI<u32, u32>, counts: &FlopCount) -> Option<Choice> {
        if Self::is_listed(counts) {
            return with_columns(upper, |columns| {
                let elimination = Elimination::new(columns);
                Choice {
                    triangular: Triangular::from_columns(columns),
                    len: columns.rows.len(),
                    work: elimination.work,
                    places: Some(upper.iter().map(|(_, (j, i))| columns.place(i, j as usize)).collect()),
                    backend: Self::Listed(elimination),
                }
            });
        }
        let order = upper.cols();
        let products = counts.n_mult_subs_ldl;
        let overhead = ENTRY_WORK * counts.n_div + COLUMN_WORK * order as f64;
        if counts.n_div >= LEAST_DENSITY * (order * (order - 1) / 2) as f64 {
            let triangular = Triangular::dense(order);
            return Some(Choice {
                backend: Self::Dense,
                triangular,
                len: order * order,
                work: products + overhead,
                places: None,
            });
        }
        let symbolic = analyse(upper, SupernodalThreshold::AUTO)?;
        let len = symbolic.len_val();
        let (triangular, work) = match symbolic.raw() {
            SymbolicCholeskyRaw::Supernodal(factor) => (Triangular::from_supernodes(factor), products + overhead),
            SymbolicCholeskyRaw::Simplicial(factor) => {
                let columns = Columns { starts: factor.col_ptr(), rows: factor.row_idx() };
                (Triangular::from_columns(columns), SCATTERED_PRODUCT * products + overhead)
            }
        };
        Some(Choice { backend: Self::Sparse(Box::new(symbolic)), triangular, len, work, places: None })
    }

    pub fn new_scratch(&self, order: usize) -> MemBuffer {
        MemBuffer::new(match self {
            Self::Listed(_) => StackReq::EMPTY,
            Self::Sparse(symbolic) => symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default()),
            Self::Dense => cholesky_in_place_scratch::<f64>(order, Par::Seq, Default::default()),
        })
    }

    /// Factors the values of `upper` into `lower`, and tells whether it came to the end.
    pub fn factor_by_faer(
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
