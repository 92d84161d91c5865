//! LDLᵀ of a quasi-definite matrix: ordered by faer, factored by a back end, and solved by our own kernels.

use faer::dyn_stack::{MemBuffer, MemStack};
use sprs::{CsMat, CsMatI};

use super::backend::{Backend, Choice};
use super::ordering::{Ordering, upper_triangle};
use super::triangular::Triangular;
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::vectorised::vectorised;
use crate::linalg::{Lane, dense};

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
    tallest_panel: usize,
    len: usize,
    /// What the sign of each pivot must be.
    signs: Vec<f64>,
}

/// The numbers of one matrix and of its factorisation.
pub struct LdlFactor<T = f64> {
    /// To be filled afresh before each [`Ldl::factor`], with zeros where the matrix has no entry.
    pub matrix: Vec<T>,
    /// Empty where the matrix is factored in place.
    lower: Vec<T>,
    inverse_pivots: Vec<T>,
    scratch: MemBuffer,
}

impl<T> LdlFactor<T> {
    fn values(&self) -> &[T] {
        if self.lower.is_empty() { &self.matrix } else { &self.lower }
    }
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

impl Ldl {
    /// `entries` are the distinct pairs off the diagonal. The first `positive` rows have positive pivots, and the others
    /// negative ones. The rows from `weak` on have next to nothing on their diagonal.
    pub fn new(order: usize, entries: &[(u32, u32)], positive: usize, weak: usize) -> Result<Self> {
        let Ordering { position, counts } = Ordering::new(order, entries, weak).ok_or_else(too_dense)?;
        let upper = upper_triangle(order, entries, |k| position[k as usize]);
        let Choice { backend, triangular, len, work, places } =
            Backend::choose(&upper, &counts).ok_or_else(too_dense)?;
        let mut place = vec![0; upper.nnz()];
        for (at, &index) in upper.data().iter().enumerate() {
            place[index as usize] = places.as_ref().map_or(at as u32, |places| places[at]);
        }
        let mut signs = vec![-1.0; order];
        position[..positive].iter().for_each(|&at| signs[at as usize] = 1.0);
        Ok(Self {
            position,
            diagonal: place.split_off(entries.len()),
            place,
            factor_work: work,
            solve_work: triangular.work(),
            tallest_panel: triangular.tallest_panel(),
            upper,
            backend,
            triangular,
            len,
            signs,
        })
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

    /// Whether it can factor several instances at once.
    pub fn takes_lanes(&self) -> bool {
        matches!(self.backend, Backend::Listed(_))
    }

    pub fn new_factor<T: Lane>(&self) -> LdlFactor<T> {
        LdlFactor {
            matrix: T::zeros(if self.takes_lanes() { self.len } else { self.upper.nnz() }),
            lower: T::zeros(if self.takes_lanes() { 0 } else { self.len }),
            inverse_pivots: T::zeros(self.order()),
            scratch: self.backend.new_scratch(self.order()),
        }
    }

    /// Factors [`LdlFactor::matrix`], and tells whether all pivots have the signs that they must, in some lane.
    pub fn factor<T: Lane>(&self, LdlFactor { matrix, lower, inverse_pivots, scratch }: &mut LdlFactor<T>) -> bool {
        let mut is_done = true;
        if let Backend::Listed(elimination) = &self.backend {
            elimination.run(matrix, inverse_pivots);
        } else {
            let scalars = T::scalars(matrix).zip(T::scalars_mut(lower));
            is_done = scalars.is_some_and(|(matrix, lower)| {
                self.backend.factor_by_faer(&self.upper, matrix, lower, MemStack::new(scratch))
            });
            self.triangular.invert_pivots(lower, inverse_pivots);
        }
        let soundness = vectorised!(|_| soundness(inverse_pivots, &self.signs));
        if T::WIDTH > 1 {
            // The other lanes go on, and this one's solutions all become NaN.
            let poison = soundness.if_positive(T::zero(), T::splat(f64::NAN));
            inverse_pivots.last_mut().into_iter().for_each(|inverse| *inverse += poison);
        }
        is_done && soundness.any(|soundness| soundness > 0.0)
    }

    /// Solves one matrix for `L` right-hand sides.
    pub fn solve<const L: usize>(&self, factor: &LdlFactor, x: &mut [[f64; L]]) {
        dense::with_scratch(self.tallest_panel * L, |scratch| match L {
            1 => self.solve_in_lanes(factor, x.as_flattened_mut(), scratch),
            _ => self.triangular.solve(factor.values(), &factor.inverse_pivots, x, scratch.as_chunks_mut().0),
        });
    }

    /// Solves each lane's matrix for its own right-hand side. The `scratch` is as long as [`Self::scratch_len`].
    pub fn solve_in_lanes<T: Lane>(&self, factor: &LdlFactor<T>, x: &mut [T], scratch: &mut [T]) {
        self.triangular.solve(factor.values(), &factor.inverse_pivots, x, scratch);
    }

    pub fn scratch_len(&self) -> usize {
        self.tallest_panel
    }
}

/// Positive in the lanes where all pivots are finite and have their `signs`.
#[inline(always)]
fn soundness<T: Lane>(inverse_pivots: &[T], signs: &[f64]) -> T {
    let mut least = [T::splat(f64::INFINITY); 4];
    let mut poison = [T::zero(); 4];
    let mut take = |k: usize, size: T| {
        least[k] = (size - least[k]).if_positive(least[k], size);
        poison[k] += size * 0.0;
    };
    let (fours, rest) = inverse_pivots.as_chunks::<4>();
    let (four_signs, last_signs) = signs.as_chunks::<4>();
    for (inverses, signs) in fours.iter().zip(four_signs) {
        (0..4).for_each(|k| take(k, inverses[k] * signs[k]));
    }
    rest.iter().zip(last_signs).for_each(|(&inverse, &sign)| take(0, inverse * sign));
    least.into_iter().fold(least[0], T::min) + poison.into_iter().sum::<T>()
}

/// Whether the symmetric part has no eigenvalue below −1e-9 of the largest.
pub fn sparse_is_semidefinite(matrix: &CsMat<f64>) -> bool {
    let doubled = matrix + &matrix.transpose_view().to_csr();
    // The largest row norm lies between the largest eigenvalue and that over the root of the order.
    let size = doubled.outer_iterator().map(|row| row.l2_norm()).fold(0.0, f64::max);
    let above = || doubled.iter().filter(|(_, (row, col))| row < col);
    let entries: Vec<_> = above().map(|(_, (row, col))| (row as u32, col as u32)).collect();
    let Ok(ldl) = Ldl::new(matrix.rows(), &entries, matrix.rows(), matrix.rows()) else { return false };
    let mut factor = ldl.new_factor::<f64>();
    above().zip(&ldl.place).for_each(|((&value, _), &at)| factor.matrix[at as usize] = value);
    for (row, &at) in ldl.diagonal.iter().enumerate() {
        factor.matrix[at as usize] = doubled.get(row, row).unwrap_or(&0.0) + 1e-9 * size;
    }
    size == 0.0 || ldl.factor(&mut factor)
}
