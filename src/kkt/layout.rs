//! How each row of `A` enters the system.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::linalg::Pattern;

/// A row of up to this many entries fills in less when it is multiplied out than when it is kept.
pub const SHORT_ROW: usize = 4;
/// Long rows are multiplied out together if that makes at most this many times their entries.
const MOST_FILL: usize = 3;
/// A clique is sparse if less than one in so many of its entries is there.
const SPARSE: usize = 24;
/// A block of up to this many rows states its part of `D` entry by entry. A larger one only multiplies by it.
pub const SMALL_BLOCK: usize = 4;

/// A row that is listed nowhere takes no part.
#[derive(Default)]
pub struct Layout {
    /// Multiplied out one by one.
    pub folded: Vec<usize>,
    pub cliques: Vec<Clique>,
    /// The pairs of rows that have an entry of `D` between them: those of each small block, by the second and then the first.
    pub coupled: Vec<(usize, usize)>,
    /// They stay as rows of the system.
    pub kept: Vec<usize>,
    /// How many of the last kept rows are equalities, which have next to nothing on their diagonal.
    pub equalities: usize,
}

/// Rows that are multiplied out together, as a dense matrix.
pub struct Clique {
    /// The block of `D` that weighs them, unless its diagonal does.
    pub block: Option<usize>,
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
    /// Nearly all its entries are zero, as where a cone holds a matrix variable.
    pub is_sparse: bool,
}

impl Clique {
    fn new(matrix: &Pattern, block: Option<usize>, rows: Vec<usize>) -> Self {
        let mut columns: Vec<usize> = rows.iter().flat_map(|&row| matrix.entries(row)).map(|(_, j)| j).collect();
        columns.sort_unstable();
        columns.dedup();
        let entries: usize = rows.iter().map(|&row| matrix.row(row).len()).sum();
        Self { block, is_sparse: SPARSE * entries < rows.len() * columns.len(), rows, columns }
    }

    fn is_dense(&self, matrix: &Pattern) -> bool {
        let width = self.columns.len();
        let entries: usize = self.rows.iter().map(|&row| matrix.row(row).len()).sum();
        width > 0 && width * self.rows.len().max(width / 2) <= MOST_FILL * entries
    }
}

impl Layout {
    /// Only these rows, which may all be equalities.
    pub fn keeping(rows: Vec<usize>) -> Self {
        Self { equalities: rows.len(), kept: rows, ..Self::default() }
    }

    /// All rows are kept, but for those with one entry.
    pub fn augmented(matrix: &Pattern, first_equality: usize) -> Self {
        let (folded, kept): (_, Vec<usize>) = (0..matrix.rows()).partition(|&row| matrix.row(row).len() == 1);
        let equalities = kept.iter().filter(|&&row| row >= first_equality).count();
        Self { folded, kept, equalities, ..Self::default() }
    }

    /// The first `scalar_rows` are multiplied out where they are short or form a dense stack, and so are all `blocks`.
    pub fn condensed(
        matrix: &Pattern,
        scalar_rows: usize,
        blocks: impl Iterator<Item = Range<usize>>,
        equalities: Range<usize>,
    ) -> Self {
        let mut layout = Self { equalities: equalities.len(), ..Self::default() };
        let mut weighed: Vec<usize> = (0..scalar_rows).collect();
        for (block, rows) in blocks.enumerate() {
            if rows.len() <= SMALL_BLOCK {
                layout
                    .coupled
                    .extend(rows.clone().flat_map(|second| (rows.start..second).map(move |first| (first, second))));
                weighed.extend(rows);
            } else {
                layout.cliques.push(Clique::new(matrix, Some(block), rows.collect()));
            }
        }
        let long;
        (layout.folded, long) = weighed.into_iter().partition(|&row| matrix.row(row).len() <= SHORT_ROW);
        for row in layout.stack(matrix, long) {
            if row < scalar_rows { &mut layout.kept } else { &mut layout.folded }.push(row);
        }
        layout.kept.extend(equalities);
        layout
    }

    /// Makes a clique of all `long` rows, or else of those that begin with the same columns. Returns the rows that are left.
    fn stack(&mut self, matrix: &Pattern, long: Vec<usize>) -> Vec<usize> {
        let all = Clique::new(matrix, None, long);
        if all.is_dense(matrix) {
            self.cliques.push(all);
            return Vec::new();
        }
        let mut alike: BTreeMap<&[u32], Vec<usize>> = BTreeMap::new();
        for row in all.rows {
            alike.entry(&matrix.columns[matrix.row(row)][..SHORT_ROW]).or_default().push(row);
        }
        let mut left = Vec::new();
        for clique in alike.into_values().map(|rows| Clique::new(matrix, None, rows)) {
            if clique.is_dense(matrix) && 2 * clique.rows.len() >= clique.columns.len() {
                self.cliques.push(clique);
            } else {
                left.extend(clique.rows);
            }
        }
        left.sort_unstable();
        left
    }

    /// The entries of the cliques, and of all products that are multiplied out.
    pub fn dense_entries(&self, matrix: &Pattern) -> usize {
        let len = |row: usize| matrix.row(row).len();
        let cliques =
            self.cliques.iter().map(|clique| (clique.rows.len() + clique.columns.len()) * clique.columns.len());
        let folded = self.folded.iter().filter(|&&row| len(row) > SHORT_ROW).map(|&row| len(row).pow(2));
        cliques.chain(folded).chain(self.coupled.iter().map(|&(first, second)| len(first) * len(second))).sum()
    }
}
