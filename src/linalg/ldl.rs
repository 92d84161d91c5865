//! Sparse LDLᵀ of a quasi-definite matrix: ordered and factored by faer, solved by our own kernels.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::{
    SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Par, Side};
use sprs::{CsMat, CsMatI, TriMatI};

use super::dense;
use super::elimination::Elimination;
use super::triangular::Triangular;
use crate::error::{Error, Result};
use crate::limits;

/// What is known of a matrix from its pattern alone.
pub struct Ldl {
    /// Where each row of the matrix stands in the order of elimination. Vectors to solve are in that order.
    pub position: Vec<u32>,
    /// Where each entry that was given to [`Self::new`] lies in [`Factor::matrix`].
    pub place: Vec<u32>,
    /// Likewise each diagonal entry.
    pub diagonal: Vec<u32>,
    /// Counted in the time of one vectorised multiply-add.
    pub factor_work: f64,
    solve_work: f64,
    upper: CsMatI<u32, u32>,
    symbolic: SymbolicCholesky<u32>,
    triangular: Triangular,
    /// Where the factor is sparse and small enough.
    elimination: Option<Elimination>,
}

/// The numbers of one matrix and of its factorisation.
pub struct Factor {
    /// The upper triangle, to be filled before [`Ldl::factor`].
    pub matrix: Vec<f64>,
    lower: Vec<f64>,
    inverse_pivots: Vec<f64>,
    scratch: MemBuffer,
}

impl Factor {
    /// How many eigenvalues of the matrix that was last factored are positive, unless a pivot was zero.
    pub fn positive_pivots(&self) -> Option<usize> {
        let pivots = || self.inverse_pivots.iter();
        pivots().all(|inverse| inverse.is_finite()).then(|| pivots().filter(|inverse| **inverse > 0.0).count())
    }
}

fn too_dense() -> Error {
    Error::new(format!(
        "the model's linear system is past the limit of {} entries once factored",
        limits::FACTOR_ENTRIES
    ))
    .with_hint("make the problem smaller or sparser")
}

/// The upper triangle by columns. Each entry holds its index in `entries`, with the diagonal's after those.
fn upper_triangle(order: usize, entries: &[(u32, u32)], position: impl Fn(u32) -> u32) -> CsMatI<u32, u32> {
    let mut triplets = TriMatI::with_capacity((order, order), entries.len() + order);
    for (index, (a, b)) in entries.iter().copied().chain((0..order as u32).map(|k| (k, k))).enumerate() {
        let (a, b) = (position(a) as usize, position(b) as usize);
        triplets.add_triplet(a.min(b), a.max(b), index as u32);
    }
    triplets.to_csc()
}

fn view(upper: &CsMatI<u32, u32>) -> SymbolicSparseColMatRef<'_, u32> {
    SymbolicSparseColMatRef::new_checked(
        upper.rows(),
        upper.cols(),
        upper.indptr().into_raw_storage(),
        None,
        upper.indices(),
    )
}

/// Up to this many entries of L, a more accurate order of elimination is looked for.
const FEW_ENTRIES: f64 = 1e5;

/// A weak row that is eliminated first costs half the digits of a solve. This order has each wait for a neighbour of its own.
fn delay_weak_rows(position: &[u32], entries: &[(u32, u32)], weak: usize) -> Vec<u32> {
    let mut links: Vec<(u32, u32)> = entries.iter().copied().filter(|&(_, row)| row as usize >= weak).collect();
    links.sort_by_key(|&(neighbour, row)| (position[neighbour as usize], position[row as usize]));
    let (mut keys, mut is_matched): (Vec<(u32, bool)>, _) =
        (position.iter().map(|&at| (at, false)).collect(), vec![false; position.len()]);
    for (neighbour, row) in links.into_iter().map(|(neighbour, row)| (neighbour as usize, row as usize)) {
        if !is_matched[neighbour] && !is_matched[row] {
            (is_matched[neighbour], is_matched[row]) = (true, true);
            keys[row] = keys[row].max((position[neighbour], true));
        }
    }
    let (mut sequence, mut delayed) = ((0..position.len()).collect::<Vec<_>>(), position.to_vec());
    sequence.sort_by_key(|&row| keys[row]);
    sequence.into_iter().enumerate().for_each(|(at, row)| delayed[row] = at as u32);
    delayed
}

impl Ldl {
    /// `entries` are the distinct pairs off the diagonal. The rows from `weak` on have next to nothing on theirs.
    pub fn new(order: usize, entries: &[(u32, u32)], weak: usize) -> Result<Self> {
        let given = upper_triangle(order, entries, |k| k);
        let (mut sequence, mut position) = (vec![0; order], vec![0; order]);
        let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(order, given.nnz()));
        let counts = amd::order(
            &mut sequence,
            &mut position,
            view(&given),
            amd::Control::default(),
            MemStack::new(&mut scratch),
        )
        .map_err(|_| too_dense())?;
        drop((given, scratch));
        if counts.n_div > limits::FACTOR_ENTRIES as f64 {
            return Err(too_dense());
        }

        let delayed = (weak < order && counts.n_div < FEW_ENTRIES)
            .then(|| Self::in_order(delay_weak_rows(&position, entries, weak), entries, &counts))
            .transpose()?;
        match delayed.filter(|delayed| delayed.len() as f64 <= 1.1 * (counts.n_div + order as f64) + 200.0) {
            Some(delayed) => Ok(delayed),
            None => Self::in_order(position, entries, &counts),
        }
    }

    fn in_order(position: Vec<u32>, entries: &[(u32, u32)], counts: &amd::FlopCount) -> Result<Self> {
        let order = position.len();
        let upper = upper_triangle(order, entries, |k| position[k as usize]);
        let mut place = vec![0; upper.nnz()];
        upper.data().iter().enumerate().for_each(|(at, &index)| place[index as usize] = at as u32);
        let diagonal = place.split_off(entries.len());
        let symbolic =
            factorize_symbolic_cholesky(view(&upper), Side::Upper, SymmetricOrdering::Identity, Default::default())
                .map_err(|_| too_dense())?;
        let (triangular, work_per_product) = match symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(factor) => {
                (Triangular::from_columns(factor.col_ptr(), factor.row_idx()), 5.0)
            }
            SymbolicCholeskyRaw::Supernodal(factor) => (Triangular::from_supernodes(factor), 1.0),
        };
        let elimination = match symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(factor) if counts.n_mult_subs_ldl <= Elimination::MOST_PRODUCTS => {
                Some(Elimination::new(&upper, factor.col_ptr(), factor.row_idx()))
            }
            _ => None,
        };
        let overhead = 40.0 * counts.n_div + 100.0 * order as f64;
        let factor_work =
            work_per_product * counts.n_mult_subs_ldl + if elimination.is_some() { 0.5 * overhead } else { overhead };
        let solve_work = triangular.work();
        Ok(Self { position, place, diagonal, factor_work, solve_work, upper, symbolic, triangular, elimination })
    }

    pub fn order(&self) -> usize {
        self.position.len()
    }

    /// The stored entries of L.
    pub fn len(&self) -> usize {
        self.symbolic.len_val()
    }

    pub fn solve_work(&self) -> f64 {
        self.solve_work
    }

    pub fn new_factor(&self) -> Factor {
        Factor {
            matrix: vec![0.0; self.upper.nnz()],
            lower: vec![0.0; self.len()],
            inverse_pivots: vec![0.0; self.order()],
            scratch: MemBuffer::new(self.symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default())),
        }
    }

    /// Factors [`Factor::matrix`], and tells whether just the first `positive` rows have positive pivots, as they must.
    pub fn factor(&self, factor: &mut Factor, positive: usize) -> bool {
        let done = match &self.elimination {
            Some(elimination) => {
                elimination.run(&factor.matrix, &mut factor.lower, &mut factor.inverse_pivots);
                true
            }
            None => self.factor_by_faer(factor),
        };
        done && self.position.iter().enumerate().all(|(row, &at)| {
            let inverse = factor.inverse_pivots[at as usize];
            inverse.is_finite() && if row < positive { inverse > 0.0 } else { inverse < 0.0 }
        })
    }

    fn factor_by_faer(&self, factor: &mut Factor) -> bool {
        let (matrix, stack) =
            (SparseColMatRef::new(view(&self.upper), &factor.matrix), MemStack::new(&mut factor.scratch));
        let none = LdltRegularization::default();
        let done = self
            .symbolic
            .factorize_numeric_ldlt(&mut factor.lower, matrix, Side::Upper, none, Par::Seq, stack, Default::default())
            .is_ok();
        dense::settle_registers();
        self.triangular.invert_pivots(&factor.lower, &mut factor.inverse_pivots);
        done
    }

    pub fn solve<const L: usize>(&self, factor: &Factor, x: &mut [[f64; L]]) {
        self.triangular.solve(&factor.lower, &factor.inverse_pivots, x);
    }
}

/// Whether the symmetric part has no eigenvalue below −1e-9 of the largest.
pub fn sparse_is_semidefinite(matrix: &CsMat<f64>) -> bool {
    let doubled = matrix + &matrix.transpose_view().to_csr();
    // The largest row norm lies between the largest eigenvalue and that over the root of the order.
    let size = doubled.outer_iterator().map(|row| row.l2_norm()).fold(0.0, f64::max);
    let above = || doubled.iter().filter(|(_, (row, col))| row < col);
    let entries: Vec<_> = above().map(|(_, (row, col))| (row as u32, col as u32)).collect();
    let Ok(ldl) = Ldl::new(matrix.rows(), &entries, matrix.rows()) else { return false };
    let mut factor = ldl.new_factor();
    above().zip(&ldl.place).for_each(|((&value, _), &at)| factor.matrix[at as usize] = value);
    for (row, &at) in ldl.diagonal.iter().enumerate() {
        factor.matrix[at as usize] = doubled.get(row, row).unwrap_or(&0.0) + 1e-9 * size;
    }
    size == 0.0 || ldl.factor(&mut factor, matrix.rows())
}
