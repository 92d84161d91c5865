//! Assembles the saddle-point system from `P`, `A` and the rows' weights, and solves with it.

use super::layout::{Clique, Layout};
use super::ldl::{Ldl, LdlFactor};
use crate::error::Result;
use crate::linalg::{Lane, Pattern, Sparse};

/// Rounding can turn a pivot's sign where rows or columns are dependent; this much more regularisation cures that.
pub const BOOSTS: [f64; 4] = [1.0, 1e2, 1e4, 1e6];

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
    layout: Layout,
    /// Where each term lies in the matrix, in the order in which [`Self::assemble`] meets them.
    places: Vec<u32>,
}

/// The numbers of one system, and its factorisation.
pub struct Factor<T = f64> {
    ldl: LdlFactor<T>,
    /// The cliques' parts of `A`, dense and by columns.
    cliques: Vec<T>,
    /// `DA` and `AᵀDA` of one clique.
    weighted: Vec<T>,
    gram: Vec<T>,
}

#[derive(Clone, Copy)]
pub struct Matrices<'a, T = f64> {
    /// Only its upper triangle is read, and it may cover only the first columns.
    pub quadratic: Sparse<'a, T>,
    /// `P` is multiplied by this.
    pub quadratic_weight: T,
    pub rows: Sparse<'a, T>,
}

/// `D` and `σ`.
pub struct Weights<'a, T, Row, Compliance, Diagonal> {
    /// `D` of a row that is multiplied out.
    pub row: Row,
    /// `D⁻¹` of a row that is kept. Where that is infinite, the row is left out.
    pub compliance: Compliance,
    pub blocks: &'a BlockProduct<'a, T>,
    /// From a column and its diagonal entry in `P + AᵀDA`, to that entry with `σ`.
    pub diagonal: Diagonal,
}

/// Takes a block's index and a vector, and writes their product with that block of `D`.
pub type BlockProduct<'a, T> = dyn Fn(usize, &[T], &mut [T]) + 'a;

pub const NO_BLOCKS: &BlockProduct<f64> = &|_, _, _| {};

/// The entries of a row from the diagonal on.
fn upper_part(quadratic: &Pattern, row: usize) -> std::ops::Range<usize> {
    let entries = quadratic.row(row);
    let lower = quadratic.columns[entries.clone()].partition_point(|&column| (column as usize) < row);
    entries.start + lower..entries.end
}

/// The row and column of each term of the upper triangle.
fn terms(quadratic: &Pattern, matrix: &Pattern, width: usize, layout: &Layout) -> Vec<(u32, u32)> {
    let mut terms = Vec::new();
    for i in 0..quadratic.rows() {
        terms.extend(quadratic.columns[upper_part(quadratic, i)].iter().map(|&j| (i as u32, j)));
    }
    for columns in layout.folded.iter().map(|&row| &matrix.columns[matrix.row(row)]) {
        for (k, &i) in columns.iter().enumerate() {
            terms.extend(columns[k..].iter().map(|&j| (i, j)));
        }
    }
    for Clique { columns, .. } in &layout.cliques {
        for (k, &i) in columns.iter().enumerate() {
            terms.extend(columns[k..].iter().map(|&j| (i as u32, j as u32)));
        }
    }
    for (node, &row) in (width as u32..).zip(&layout.kept) {
        terms.extend(matrix.columns[matrix.row(row)].iter().map(|&j| (j, node)));
    }
    terms
}

impl Kkt {
    pub fn new(quadratic: &Pattern, matrix: &Pattern, width: usize, layout: Layout) -> Result<Self> {
        let terms = terms(quadratic, matrix, width, &layout);
        let mut entries: Vec<(u32, u32)> = terms.iter().copied().filter(|(i, j)| i != j).collect();
        let may_overlap = !layout.cliques.is_empty() || layout.folded.iter().any(|&row| matrix.row(row).len() > 1);
        if may_overlap {
            entries.sort_unstable();
            entries.dedup();
        }
        let order = width + layout.kept.len();
        let ldl = Ldl::new(order, &entries, order - layout.equalities)?;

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
        let gram_work = |clique: &Clique| 300 + clique.len() * (8 + clique.columns.len() / 2);
        let assembly_work = 12 * places.len() + 20 * order + layout.cliques.iter().map(gram_work).sum::<usize>();
        Ok(Self { work: ldl.factor_work + assembly_work as f64, ldl, width, slots, is_folded, layout, places })
    }

    pub fn new_factor<T: Lane>(&self) -> Factor<T> {
        let cliques = || self.layout.cliques.iter();
        Factor {
            ldl: self.ldl.new_factor(),
            cliques: T::zeros(cliques().map(Clique::len).sum()),
            weighted: T::zeros(cliques().map(Clique::len).max().unwrap_or(0)),
            gram: T::zeros(cliques().map(|clique| clique.columns.len().pow(2)).max().unwrap_or(0)),
        }
    }

    /// Takes the cliques' entries of `A`, before any [`Self::factor`] with them.
    pub fn load<T: Lane>(&self, factor: &mut Factor<T>, matrix: Sparse<T>) {
        let mut rest = factor.cliques.as_mut_slice();
        for clique in &self.layout.cliques {
            let (values, later) = rest.split_at_mut(clique.len());
            for (k, &row) in clique.rows.iter().enumerate() {
                let mut place = 0;
                for (at, column) in matrix.pattern.entries(row) {
                    while clique.columns[place] < column {
                        place += 1;
                    }
                    values[place * clique.rows.len() + k] = matrix.values[at];
                }
            }
            rest = later;
        }
    }

    /// Assembles and factors the system, and tells whether it is quasi-definite in spite of rounding.
    pub fn factor<T: Lane>(
        &self,
        factor: &mut Factor<T>,
        matrices: Matrices<T>,
        weights: Weights<T, impl Fn(usize) -> T, impl Fn(usize) -> T, impl Fn(usize, T) -> T>,
    ) -> bool {
        self.assemble(factor, matrices, weights);
        self.ldl.factor(&mut factor.ldl, self.width)
    }

    fn assemble<T: Lane>(
        &self,
        factor: &mut Factor<T>,
        Matrices { quadratic, quadratic_weight, rows }: Matrices<T>,
        weights: Weights<T, impl Fn(usize) -> T, impl Fn(usize) -> T, impl Fn(usize, T) -> T>,
    ) {
        let Factor { ldl: LdlFactor { matrix, .. }, cliques, weighted, gram } = factor;
        let matrix = matrix.as_mut_slice();
        let mut places = self.places.as_slice();
        let mut add = |matrix: &mut [T], weight: T, terms: &[T]| {
            let (own, rest) = places.split_at(terms.len());
            own.iter().zip(terms).for_each(|(&at, &term)| matrix[at as usize] += weight * term);
            places = rest;
        };
        matrix.fill(T::zero());
        for i in 0..quadratic.pattern.rows() {
            add(matrix, quadratic_weight, &quadratic.values[upper_part(quadratic.pattern, i)]);
        }
        for &row in &self.layout.folded {
            let weight = (weights.row)(row);
            let entries = &rows.values[rows.pattern.row(row)];
            entries.iter().enumerate().for_each(|(k, &a)| add(matrix, weight * a, &entries[k..]));
        }
        let mut rest = cliques.as_slice();
        for clique in &self.layout.cliques {
            let (values, later) = rest.split_at(clique.len());
            let height = clique.rows.len();
            let width = clique.columns.len();
            for (column, out) in values.chunks_exact(height).zip(weighted.chunks_exact_mut(height)) {
                match clique.block {
                    Some(block) => (weights.blocks)(block, column, out),
                    None => (0..height).for_each(|k| out[k] = column[k] * (weights.row)(clique.rows[k])),
                }
            }
            T::symmetric_product(gram, values, weighted, (width, height));
            (0..width).for_each(|k| add(matrix, T::one(), &gram[k * width + k..(k + 1) * width]));
            rest = later;
        }
        let (of_columns, of_rows) = self.ldl.diagonal.split_at(self.width);
        for (&row, &at) in self.layout.kept.iter().zip(of_rows) {
            let compliance = (weights.compliance)(row);
            let presence = compliance.map(|compliance| f64::from(compliance != f64::INFINITY));
            add(matrix, presence, &rows.values[rows.pattern.row(row)]);
            matrix[at as usize] = -presence.if_positive(compliance, T::one());
        }
        for (column, &at) in of_columns.iter().enumerate() {
            matrix[at as usize] = (weights.diagonal)(column, matrix[at as usize]);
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
        self.layout.kept.split_at(self.layout.kept.len() - self.layout.equalities)
    }

    /// Replaces a gradient and the kept rows' excess by the changes of `x` and of their multipliers that cancel them.
    /// `buffer` is as long as the system.
    pub fn cancel<T: Lane>(&self, factor: &Factor<T>, gradient: &mut [T], excess: &mut [T], buffer: &mut [T]) {
        let (columns, rows) = self.positions();
        for (positions, residuals) in [(columns, &*gradient), (rows, &*excess)] {
            positions.iter().zip(residuals).for_each(|(&at, &residual)| buffer[at as usize] = -residual);
        }
        self.ldl.solve_in_lanes(&factor.ldl, buffer);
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
        for (row, out) in out.iter_mut().enumerate() {
            *out = matrix.pattern.entries(row).fold([0.0; L], |sum, (at, column)| {
                let x = solved[self.ldl.position[column] as usize];
                std::array::from_fn(|l| sum[l] + matrix.values[at] * x[l])
            });
        }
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
