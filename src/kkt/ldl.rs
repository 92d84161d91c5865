//! LDLᵀ of a quasi-definite matrix: ordered by faer, factored by a back end, and solved by our own kernels.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::amd;
use sprs::{CsMat, CsMatI, TriMatI};

use super::backend::{Backend, Choice, view};
use super::triangular::Triangular;
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::Lane;
use crate::linalg::kernels::single;

/// Up to this many entries of L, a more accurate order of elimination is looked for.
const FEW_ENTRIES: f64 = 1e5;

/// What is known of a matrix from its pattern alone.
pub struct Ldl {
    /// Where each row of the matrix stands in the order of elimination. Vectors to solve are in that order.
    pub position: Vec<u32>,
    /// Where each entry that was given to [`Self::new`] lies in [`LdlFactor::matrix`].
    pub place: Vec<u32>,
    /// Likewise each diagonal entry.
    pub diagonal: Vec<u32>,
    /// Counted in the time of one vectorised multiply-add.
    pub factor_work: f64,
    solve_work: f64,
    upper: CsMatI<u32, u32>,
    backend: Backend,
    triangular: Triangular,
    len: usize,
}

/// The numbers of one matrix and of its factorisation.
pub struct LdlFactor<T = f64> {
    /// The upper triangle, to be filled before [`Ldl::factor`].
    pub matrix: Vec<T>,
    lower: Vec<T>,
    inverse_pivots: Vec<T>,
    scratch: MemBuffer,
}

impl LdlFactor {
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
        let a = position(a) as usize;
        let b = position(b) as usize;
        triplets.add_triplet(a.min(b), a.max(b), index as u32);
    }
    triplets.to_csc()
}

/// A weak row that is eliminated first costs half the digits of a solve. This order has each wait for a neighbour of its own.
fn delay_weak_rows(position: &[u32], entries: &[(u32, u32)], weak: usize) -> Vec<u32> {
    let mut links: Vec<(u32, u32)> = entries.iter().copied().filter(|&(_, row)| row as usize >= weak).collect();
    links.sort_by_key(|&(neighbour, row)| (position[neighbour as usize], position[row as usize]));
    let mut keys: Vec<(u32, bool)> = position.iter().map(|&at| (at, false)).collect();
    let mut is_matched = vec![false; position.len()];
    for (neighbour, row) in links.into_iter().map(|(neighbour, row)| (neighbour as usize, row as usize)) {
        if !is_matched[neighbour] && !is_matched[row] {
            is_matched[neighbour] = true;
            is_matched[row] = true;
            keys[row] = keys[row].max((position[neighbour], true));
        }
    }
    let mut sequence = (0..position.len()).collect::<Vec<_>>();
    let mut delayed = position.to_vec();
    sequence.sort_by_key(|&row| keys[row]);
    sequence.into_iter().enumerate().for_each(|(at, row)| delayed[row] = at as u32);
    delayed
}

impl Ldl {
    /// `entries` are the distinct pairs off the diagonal. The rows from `weak` on have next to nothing on theirs.
    pub fn new(order: usize, entries: &[(u32, u32)], weak: usize) -> Result<Self> {
        let given = upper_triangle(order, entries, |k| k);
        let mut sequence = vec![0; order];
        let mut position = vec![0; order];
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
        let most_entries = 1.1 * (counts.n_div + order as f64) + 200.0;
        match delayed
            .filter(|delayed| delayed.len() as f64 <= most_entries || matches!(delayed.backend, Backend::Dense))
        {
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
        let Choice { backend, triangular, len, work } = Backend::choose(&upper, counts).ok_or_else(too_dense)?;
        let solve_work = triangular.work();
        Ok(Self { position, place, diagonal, factor_work: work, solve_work, upper, backend, triangular, len })
    }

    pub fn order(&self) -> usize {
        self.position.len()
    }

    /// The stored entries of L.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn solve_work(&self) -> f64 {
        self.solve_work
    }

    pub fn new_factor<T: Lane>(&self) -> LdlFactor<T> {
        LdlFactor {
            matrix: T::zeros(self.upper.nnz()),
            lower: T::zeros(self.len),
            inverse_pivots: T::zeros(self.order()),
            scratch: self.backend.new_scratch(self.order()),
        }
    }

    /// Factors [`LdlFactor::matrix`], and tells whether just the first `positive` rows have positive pivots, as they must.
    pub fn factor<T: Lane>(&self, factor: &mut LdlFactor<T>, positive: usize) -> bool {
        let is_done = self.backend.factor(&self.upper, &factor.matrix, &mut factor.lower, &mut factor.scratch);
        self.triangular.invert_pivots(&factor.lower, &mut factor.inverse_pivots);
        let has_its_sign = |(row, &at): (usize, &u32)| {
            let sign = if row < positive { 1.0 } else { -1.0 };
            factor.inverse_pivots[at as usize].all(|inverse| inverse.is_finite() && sign * inverse > 0.0)
        };
        is_done && self.position.iter().enumerate().all(has_its_sign)
    }

    /// Solves one matrix for `L` right-hand sides.
    pub fn solve<const L: usize>(&self, factor: &LdlFactor, x: &mut [[f64; L]]) {
        self.triangular.solve(&factor.lower, &factor.inverse_pivots, x);
    }

    /// Solves each lane's matrix for its own right-hand side.
    pub fn solve_in_lanes<T: Lane>(&self, factor: &LdlFactor<T>, x: &mut [T]) {
        match (T::scalars(&factor.lower), T::scalars(&factor.inverse_pivots), T::scalars_mut(x)) {
            (Some(lower), Some(inverse_pivots), Some(x)) => self.triangular.solve(lower, inverse_pivots, single(x)),
            _ => self.triangular.solve_in_lanes(&factor.lower, &factor.inverse_pivots, x),
        }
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
    let mut factor = ldl.new_factor::<f64>();
    above().zip(&ldl.place).for_each(|((&value, _), &at)| factor.matrix[at as usize] = value);
    for (row, &at) in ldl.diagonal.iter().enumerate() {
        factor.matrix[at as usize] = doubled.get(row, row).unwrap_or(&0.0) + 1e-9 * size;
    }
    size == 0.0 || ldl.factor(&mut factor, matrix.rows())
}
