//! The saddle-point system of `P`, `A` and the rows' weights: its factorisation, and solves with it.

use super::assembly::{Assembly, Blocks, CliqueValues, Matrices, row_work};
use super::layout::Layout;
use super::ldl::{Ldl, LdlFactor};

use crate::error::Result;
use crate::linalg::vectorised::vectorised;
use crate::linalg::{Lane, Pattern, Sparse, dense};

/// Rounding can turn a pivot's sign where rows or columns are dependent; this much more regularisation cures that.
pub const BOOSTS: [f64; 4] = [1.0, 1e2, 1e4, 1e6];

/// The work of an entry of the diagonal.
const DIAGONAL_WORK: f64 = 10.0;

/// What is known of the system from its patterns alone.
pub struct Kkt {
    pub ldl: Ldl,
    /// The number of columns.
    pub width: usize,
    /// Where each row's right-hand side joins the system: at its own place if it is kept, or at its only column's.
    pub slots: Vec<u32>,
    /// 0 for a row that is kept, else 1.
    pub is_folded: Vec<f64>,
    /// Of assembling and factoring it.
    pub work: f64,
    assembly: Assembly,
}

/// The numbers of one system, and its factorisation.
pub struct Factor<T = f64> {
    ldl: LdlFactor<T>,
    cliques: CliqueValues<T>,
}

/// `D` and `σ`.
pub struct Weights<'a, 'b, T, Row, Compliance, Diagonal> {
    /// `D` of a row that is multiplied out.
    pub row: Row,
    /// `D⁻¹` of a row that is kept. Where that is infinite, the row is left out.
    pub compliance: Compliance,
    pub blocks: Option<Blocks<'a, 'b, T>>,
    /// From a column and its diagonal entry in `P + AᵀDA`, to that entry with `σ`.
    pub diagonal: Diagonal,
}

impl Kkt {
    pub fn new(quadratic: &Pattern, matrix: &Pattern, width: usize, layout: Layout) -> Result<Self> {
        let (mut assembly, terms) = Assembly::new(quadratic, matrix, width, layout);
        let layout = &assembly.layout;
        let mut entries: Vec<(u32, u32)> = terms.iter().copied().filter(|(i, j)| i != j).collect();
        let may_overlap = !layout.cliques.is_empty()
            || !layout.coupled.is_empty()
            || layout.folded.iter().any(|&row| matrix.row(row).len() > 1);
        if may_overlap {
            entries.sort_unstable();
            entries.dedup();
        }
        let order = width + layout.kept.len();
        let ldl = Ldl::new(order, &entries, width, order - layout.equalities)?;

        let mut in_turn = 0..;
        let place = |&(i, j): &(u32, u32)| {
            let entry = match i == j {
                true => None,
                false if may_overlap => entries.binary_search(&(i, j)).ok(),
                false => in_turn.next(),
            };
            entry.map_or(ldl.diagonal[i as usize], |entry| ldl.place[entry])
        };
        let places: Vec<u32> = terms.iter().map(place).collect();

        let first_column = |row: usize| matrix.entries(row).next().map_or(0, |(_, column)| ldl.position[column]);
        let mut slots: Vec<u32> = (0..matrix.rows()).map(first_column).collect();
        let mut is_folded = vec![1.0; matrix.rows()];
        for (&row, &slot) in layout.kept.iter().zip(&ldl.position[width..]) {
            slots[row] = slot;
            is_folded[row] = 0.0;
        }
        assembly.places = places;
        let work = ldl.factor_work + assembly.work() + DIAGONAL_WORK * order as f64;
        Ok(Self { work, ldl, width, slots, is_folded, assembly })
    }

    /// The part of [`Self::work`] that is in dense products.
    pub fn dense_work(&self) -> f64 {
        self.assembly.clique_work()
    }

    /// The dense stacks of rows that are weighed one by one: their rows, their number of columns, and the work of each row.
    pub fn stacks(&self) -> impl Iterator<Item = (&[usize], usize, f64)> {
        let stacks = self.assembly.layout.cliques.iter().filter(|clique| clique.block.is_none());
        stacks.map(|clique| (clique.rows.as_slice(), clique.columns.len(), row_work(clique)))
    }

    pub fn new_factor<T: Lane>(&self) -> Factor<T> {
        Factor { ldl: self.ldl.new_factor(), cliques: self.assembly.new_values() }
    }

    /// Takes the cliques' entries of `A`, before any [`Self::factor`] with them.
    pub fn load<T: Lane>(&self, factor: &mut Factor<T>, matrix: Sparse<T>) {
        self.assembly.load(&mut factor.cliques, matrix);
    }

    /// Assembles and factors the system, and tells whether it is quasi-definite in spite of rounding.
    pub fn factor<T: Lane>(
        &self,
        factor: &mut Factor<T>,
        matrices: Matrices<T>,
        weights: Weights<T, impl Fn(usize) -> T, impl Fn(usize) -> T, impl Fn(usize, T) -> T>,
    ) -> bool {
        let matrix = factor.ldl.matrix.as_mut_slice();
        self.assembly.run(matrix, &mut factor.cliques, matrices, weights.row, weights.blocks);
        vectorised!(|_| {
            let (of_columns, of_rows) = self.ldl.diagonal.split_at(self.width);
            for (column, &at) in of_columns.iter().enumerate() {
                matrix[at as usize] = (weights.diagonal)(column, matrix[at as usize]);
            }
            let mut are_all_present = true;
            for (&row, &at) in self.assembly.layout.kept.iter().zip(of_rows) {
                let compliance = (weights.compliance)(row);
                are_all_present &= compliance.all(|compliance| compliance != f64::INFINITY);
                matrix[at as usize] = -compliance;
            }
            if !are_all_present {
                self.leave_out_rows(matrix, matrices.rows.pattern);
            }
        });
        self.ldl.factor(&mut factor.ldl)
    }

    /// Detaches the kept rows whose diagonal is infinite.
    fn leave_out_rows<T: Lane>(&self, matrix: &mut [T], rows: &Pattern) {
        let mut places = self.assembly.kept_places();
        for (&row, &at) in self.assembly.layout.kept.iter().zip(&self.ldl.diagonal[self.width..]) {
            let presence = matrix[at as usize].map(|diagonal| f64::from(diagonal != f64::NEG_INFINITY));
            matrix[at as usize] = presence.if_positive(matrix[at as usize], -T::one());
            let own;
            (own, places) = places.split_at(rows.row(row).len());
            own.iter().for_each(|&place| matrix[place as usize] *= presence);
        }
    }

    /// Solves in place for `L` right-hand sides, which are in the order of elimination.
    pub fn solve<const L: usize>(&self, factor: &Factor, x: &mut [[f64; L]]) {
        self.ldl.solve(&factor.ldl, x);
    }

    /// Where the columns and the kept rows stand in that order.
    pub fn positions(&self) -> (&[u32], &[u32]) {
        self.ldl.position.split_at(self.width)
    }

    /// The rows that are kept: the inequalities, and then the equalities.
    pub fn kept_rows(&self) -> (&[usize], &[usize]) {
        let Layout { kept, equalities, .. } = &self.assembly.layout;
        kept.split_at(kept.len() - equalities)
    }

    /// The entries of `D` off its diagonal that small blocks state.
    pub fn couplings(&self) -> usize {
        self.assembly.layout.coupled.len()
    }

    /// Of the buffer that [`Self::cancel`] takes.
    pub fn buffer_len(&self) -> usize {
        self.ldl.order() + self.ldl.scratch_len()
    }

    /// Replaces a gradient and the kept rows' excess by the changes of `x` and of their multipliers that cancel them.
    pub fn cancel<T: Lane>(&self, factor: &Factor<T>, gradient: &mut [T], excess: &mut [T], buffer: &mut [T]) {
        let (columns, rows) = self.positions();
        let (buffer, scratch) = buffer.split_at_mut(self.ldl.order());
        for (positions, residuals) in [(columns, &*gradient), (rows, &*excess)] {
            positions.iter().zip(residuals).for_each(|(&at, &residual)| buffer[at as usize] = -residual);
        }
        self.ldl.solve_in_lanes(&factor.ldl, buffer, scratch);
        for (positions, changes) in [(columns, gradient), (rows, excess)] {
            positions.iter().zip(changes).for_each(|(&at, change)| *change = buffer[at as usize]);
        }
    }

    /// Writes some rows of `A` as right-hand sides, one a lane. Their solutions are how `x` answers to those rows'
    /// multipliers, and [`Self::read_rows`] turns them into columns of the dual Hessian `S = A K⁻¹ Aᵀ`.
    pub fn push_rows<const L: usize>(&self, matrix: Sparse, rows: impl Iterator<Item = usize>, out: &mut [[f64; L]]) {
        for (lane, row) in rows.enumerate() {
            for (at, column) in matrix.pattern.entries(row) {
                out[self.ldl.position[column] as usize][lane] = matrix.values[at];
            }
        }
    }

    /// Multiplies the first rows of `A` with solutions of the system.
    pub fn read_rows<const L: usize>(&self, matrix: Sparse, solved: &[[f64; L]], out: &mut [[f64; L]]) {
        dense::with_scratch(self.width * L, |x| {
            let x = x.as_chunks_mut::<L>().0;
            x.iter_mut().zip(&self.ldl.position).for_each(|(x, &at)| *x = solved[at as usize]);
            matrix.pattern.write_rows_of_several(matrix.values, x, out);
        });
    }

    /// The work of all columns of the dual Hessian of so many rows.
    pub fn dual_hessian_work(&self, rows: usize) -> f64 {
        0.4 * rows as f64 * self.ldl.solve_work()
    }
}

impl Factor {
    /// How many eigenvalues of the matrix that was last factored are positive, unless a pivot was zero.
    pub fn positive_pivots(&self) -> Option<usize> {
        self.ldl.positive_pivots()
    }
}
