//! How each row of `A` enters the system.

use std::ops::Range;

use crate::linalg::Pattern;

/// A row of up to this many entries fills in less when it is multiplied out than when it is kept.
const SHORT_ROW: usize = 4;
/// Long rows are multiplied out together if that makes at most this many times their entries.
const MOST_FILL: usize = 3;

/// A row that is listed nowhere takes no part.
#[derive(Default)]
pub struct Layout {
    /// Multiplied out one by one.
    pub folded: Vec<usize>,
    pub cliques: Vec<Clique>,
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
}

impl Clique {
    fn new(matrix: &Pattern, block: Option<usize>, rows: Vec<usize>) -> Self {
        let mut columns: Vec<usize> = rows.iter().flat_map(|&row| matrix.entries(row)).map(|(_, j)| j).collect();
        columns.sort_unstable();
        columns.dedup();
        Self { block, rows, columns }
    }

    pub fn len(&self) -> usize {
        self.rows.len() * self.columns.len()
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
        Self { folded, cliques: Vec::new(), kept, equalities }
    }

    /// The first `scalar_rows` are multiplied out where they are short or form a dense stack, and so are all `blocks`.
    pub fn condensed(
        matrix: &Pattern,
        scalar_rows: usize,
        blocks: impl Iterator<Item = Range<usize>>,
        equalities: Range<usize>,
    ) -> Self {
        let (folded, long) = (0..scalar_rows).partition(|&row| matrix.row(row).len() <= SHORT_ROW);
        let mut cliques: Vec<Clique> =
            blocks.enumerate().map(|(block, rows)| Clique::new(matrix, Some(block), rows.collect())).collect();
        let stack = Clique::new(matrix, None, long);
        let width = stack.columns.len();
        let entries: usize = stack.rows.iter().map(|&row| matrix.row(row).len()).sum();
        let mut kept = Vec::new();
        if width > 0 && width * stack.rows.len().max(width / 2) <= MOST_FILL * entries {
            cliques.push(stack);
        } else {
            kept = stack.rows;
        }
        kept.extend(equalities.clone());
        Self { folded, cliques, kept, equalities: equalities.len() }
    }

    /// The entries of the cliques and of their products.
    pub fn dense_entries(&self) -> usize {
        self.cliques.iter().map(|clique| clique.len() + clique.columns.len().pow(2)).sum()
    }
}
