//! Adds up `P + AᵀDA` and the rows that are kept, each term at a place that is found once.

use std::ops::Range;

use super::gram::{PADDING, gram};
use super::layout::{Clique, Layout, SHORT_ROW};
use crate::linalg::vectorised::{Fma, vectorised, with_known};
use crate::linalg::{Lane, Pattern, Sparse};

/// The work of a term, of beginning a clique, and of a clique's entry: in weighing it, and for each column that it meets.
const TERM_WORK: f64 = 6.0;
const CLIQUE_WORK: f64 = 300.0;
const WEIGHING_WORK: f64 = 1.0;
const BLOCK_WEIGHING_WORK: f64 = 30.0;
const GRAM_WORK: f64 = 0.4;
/// The same for all columns, where the clique is sparse.
const SPARSE_GRAM_WORK: f64 = 8.0;

#[derive(Clone, Copy)]
pub struct Matrices<'a, T = f64> {
    /// Only its upper triangle is read, and it may cover only the first columns.
    pub quadratic: Sparse<'a, T>,
    /// `P` is multiplied by this.
    pub quadratic_weight: T,
    pub rows: Sparse<'a, T>,
}

/// `D` beyond its diagonal.
pub struct Blocks<'a, 'b, T> {
    /// Its entry for each of [`Layout::coupled`].
    pub couplings: &'a [T],
    pub product: &'a mut BlockProduct<'b, T>,
}

impl<'b, T> Blocks<'_, 'b, T> {
    pub fn reborrow(&mut self) -> Blocks<'_, 'b, T> {
        Blocks { couplings: self.couplings, product: self.product }
    }
}

/// Takes a large block's index and a vector, and writes their product with that block of `D`.
pub type BlockProduct<'a, T> = dyn FnMut(usize, &[T], &mut [T]) + 'a;

/// An entry of `D` off its diagonal, and the two entries of `A` that it joins.
struct CrossTerm {
    coupling: u32,
    entries: [u32; 2],
}

pub struct Assembly {
    pub layout: Layout,
    /// The entries of `P` from the diagonal on.
    upper_entries: Vec<u32>,
    /// The folded rows, in stretches of consecutive ones of one length.
    folded: Vec<Range<usize>>,
    cross_terms: Vec<CrossTerm>,
    /// The entries of the kept rows.
    kept_entries: Vec<Range<usize>>,
    /// Where each term lies in the matrix, in the order in which [`Self::run`] meets them.
    pub places: Vec<u32>,
}

/// The cliques' parts of `A`, dense and by padded rows, and room for their products.
pub struct CliqueValues<T> {
    values: Vec<T>,
    /// `DA` and `AᵀDA` of one clique.
    weighted: Vec<T>,
    gram: Vec<T>,
    /// A column of a block, and its product with `D`.
    column: Vec<T>,
}

fn stride(clique: &Clique) -> usize {
    clique.columns.len().next_multiple_of(PADDING).max(PADDING)
}

fn padded_len(clique: &Clique) -> usize {
    clique.rows.len() * stride(clique)
}

/// Of multiplying out one row of a clique.
pub fn row_work(clique: &Clique) -> f64 {
    let weighing = if clique.block.is_some() { BLOCK_WEIGHING_WORK } else { WEIGHING_WORK };
    let multiplying = if clique.is_sparse { SPARSE_GRAM_WORK } else { GRAM_WORK * (stride(clique) + PADDING) as f64 };
    stride(clique) as f64 * (weighing + multiplying)
}

fn upper_pairs<I: Copy>(columns: &[I]) -> impl Iterator<Item = (I, I)> {
    columns.iter().enumerate().flat_map(move |(k, &i)| columns[k..].iter().map(move |&j| (i, j)))
}

impl Assembly {
    /// Also returns the row and column of each term of the upper triangle, for which the caller sets [`Self::places`].
    pub fn new(quadratic: &Pattern, matrix: &Pattern, width: usize, layout: Layout) -> (Self, Vec<(u32, u32)>) {
        let mut terms = Vec::new();
        let mut upper_entries = Vec::new();
        for i in 0..quadratic.rows() {
            for (at, j) in quadratic.entries(i).filter(|&(_, j)| j >= i) {
                upper_entries.push(at as u32);
                terms.push((i as u32, j as u32));
            }
        }
        terms.extend(layout.folded.iter().flat_map(|&row| upper_pairs(&matrix.columns[matrix.row(row)])));
        let mut cross_terms = Vec::new();
        for (&(first, second), coupling) in layout.coupled.iter().zip(0..) {
            for ((a, i), (b, j)) in matrix.entries(first).flat_map(|a| matrix.entries(second).map(move |b| (a, b))) {
                // The term and its transpose meet on the diagonal.
                for _ in 0..if i == j { 2 } else { 1 } {
                    cross_terms.push(CrossTerm { coupling, entries: [a as u32, b as u32] });
                    terms.push((i.min(j) as u32, i.max(j) as u32));
                }
            }
        }
        terms.extend(
            layout.cliques.iter().flat_map(|clique| upper_pairs(&clique.columns)).map(|(i, j)| (i as u32, j as u32)),
        );
        for (node, &row) in (width as u32..).zip(&layout.kept) {
            terms.extend(matrix.columns[matrix.row(row)].iter().map(|&j| (j, node)));
        }
        let span = |rows: &[usize]| rows[0]..rows[0] + rows.len();
        let folded = layout
            .folded
            .chunk_by(|&a, &b| a + 1 == b && matrix.row(a).len() == matrix.row(b).len())
            .map(span)
            .collect();
        let kept = layout.kept.chunk_by(|&a, &b| a + 1 == b).map(span);
        let kept_entries = kept.map(|rows| matrix.starts[rows.start]..matrix.starts[rows.end]).collect();
        (Self { layout, upper_entries, folded, cross_terms, kept_entries, places: Vec::new() }, terms)
    }

    pub fn work(&self) -> f64 {
        TERM_WORK * self.places.len() as f64 + self.clique_work()
    }

    pub fn clique_work(&self) -> f64 {
        self.layout.cliques.iter().map(|clique| CLIQUE_WORK + clique.rows.len() as f64 * row_work(clique)).sum()
    }

    pub fn new_values<T: Lane>(&self) -> CliqueValues<T> {
        let most = |size: fn(&Clique) -> usize| T::zeros(self.layout.cliques.iter().map(size).max().unwrap_or(0));
        CliqueValues {
            values: T::zeros(self.layout.cliques.iter().map(padded_len).sum()),
            weighted: most(padded_len),
            gram: most(|clique| stride(clique).pow(2)),
            column: most(|clique| 2 * clique.rows.len()),
        }
    }

    pub fn load<T: Lane>(&self, cliques: &mut CliqueValues<T>, matrix: Sparse<T>) {
        let mut rest = cliques.values.as_mut_slice();
        for clique in &self.layout.cliques {
            let values;
            (values, rest) = rest.split_at_mut(padded_len(clique));
            for (&row, values) in clique.rows.iter().zip(values.chunks_exact_mut(stride(clique))) {
                if matrix.pattern.row(row).len() == clique.columns.len() {
                    values[..clique.columns.len()].copy_from_slice(&matrix.values[matrix.pattern.row(row)]);
                    continue;
                }
                let mut place = 0;
                for (at, column) in matrix.pattern.entries(row) {
                    while clique.columns[place] < column {
                        place += 1;
                    }
                    values[place] = matrix.values[at];
                }
            }
        }
    }

    /// Writes all but the shifts of the diagonal. `weight` is that of `D` on a row that is multiplied out.
    pub fn run<T: Lane>(
        &self,
        matrix: &mut [T],
        cliques: &mut CliqueValues<T>,
        Matrices { quadratic, quadratic_weight, rows }: Matrices<T>,
        weight: impl Fn(usize) -> T,
        mut blocks: Option<Blocks<T>>,
    ) {
        vectorised!(|fma| {
            matrix.fill(T::zero());
            let mut sums = Sums { matrix, places: &self.places, fma };
            for (&place, &at) in sums.take(self.upper_entries.len()).iter().zip(&self.upper_entries) {
                sums.matrix[place as usize] = quadratic_weight * quadratic.values[at as usize];
            }
            for stretch in &self.folded {
                let mut entries = &rows.values[rows.pattern.starts[stretch.start]..];
                with_known::<SHORT_ROW>(
                    rows.pattern.row(stretch.start).len(),
                    #[inline(always)]
                    |len| {
                        for row in stretch.clone() {
                            sums.add_outer(weight(row), &entries[..len]);
                            entries = &entries[len..];
                        }
                    },
                );
            }
            let couplings = blocks.as_ref().map_or(&[][..], |blocks| blocks.couplings);
            for (&place, &CrossTerm { coupling, entries: [a, b] }) in
                sums.take(self.cross_terms.len()).iter().zip(&self.cross_terms)
            {
                sums.add(place, couplings[coupling as usize], rows.values[a as usize] * rows.values[b as usize]);
            }
            let mut first = 0;
            for clique in &self.layout.cliques {
                cliques.multiply_out(first, clique, &weight, blocks.as_mut());
                first += padded_len(clique);
                for (k, row) in cliques.gram.chunks_exact(stride(clique)).enumerate().take(clique.columns.len()) {
                    let terms = &row[k..clique.columns.len()];
                    sums.take(terms.len())
                        .iter()
                        .zip(terms)
                        .for_each(|(&place, &term)| sums.matrix[place as usize] += term);
                }
            }
            for entries in self.kept_entries.iter().map(|entries| &rows.values[entries.clone()]) {
                sums.take(entries.len()).iter().zip(entries).for_each(|(&place, &a)| sums.matrix[place as usize] = a);
            }
        });
    }

    /// The places of the kept rows' entries.
    pub fn kept_places(&self) -> &[u32] {
        &self.places[self.places.len() - self.kept_entries.iter().map(Range::len).sum::<usize>()..]
    }
}

impl<T: Lane> CliqueValues<T> {
    /// Writes `AᵀDA` of the clique whose values begin at `first`.
    #[inline(always)]
    fn multiply_out(
        &mut self,
        first: usize,
        clique: &Clique,
        weight: &impl Fn(usize) -> T,
        blocks: Option<&mut Blocks<T>>,
    ) {
        let stride = stride(clique);
        let values = &self.values[first..][..padded_len(clique)];
        let weighted = &mut self.weighted[..values.len()];
        let [values, weighted] = match clique.block.zip(blocks) {
            Some((block, blocks)) => {
                let (column, product) = self.column[..2 * clique.rows.len()].split_at_mut(clique.rows.len());
                for j in 0..clique.columns.len() {
                    column.iter_mut().enumerate().for_each(|(i, entry)| *entry = values[i * stride + j]);
                    (blocks.product)(block, column, product);
                    product.iter().enumerate().for_each(|(i, &entry)| weighted[i * stride + j] = entry);
                }
                [values, weighted]
            }
            None => [weigh_by_roots(clique, values, weight, weighted); 2],
        };
        if !clique.is_sparse {
            return gram(&mut self.gram, values, weighted, stride);
        }
        self.gram[..stride * stride].fill(T::zero());
        for (values, weighted) in values.chunks_exact(stride).zip(weighted.chunks_exact(stride)) {
            for (j, &a) in values.iter().enumerate().filter(|(_, a)| a.any(|a| a != 0.0)) {
                T::add_scaled(&mut self.gram[j * stride + j..(j + 1) * stride], a, &weighted[j..]);
            }
        }
    }
}

/// Writes `√D A`, without the rows that have no weight.
#[inline(always)]
fn weigh_by_roots<'a, T: Lane>(
    clique: &Clique,
    values: &[T],
    weight: &impl Fn(usize) -> T,
    out: &'a mut [T],
) -> &'a [T] {
    let stride = stride(clique);
    let mut len = 0;
    for (&row, values) in clique.rows.iter().zip(values.chunks_exact(stride)) {
        if weight(row).any(|weight| weight != 0.0) {
            let root = weight(row).sqrt();
            let fours = out[len..][..stride].as_chunks_mut::<PADDING>().0;
            for (out, values) in fours.iter_mut().zip(values.as_chunks::<PADDING>().0) {
                *out = values.map(|value| root * value);
            }
            len += stride;
        }
    }
    &out[..len]
}

/// The matrix, and the places of the terms that are still to come.
struct Sums<'a, T> {
    matrix: &'a mut [T],
    places: &'a [u32],
    fma: Fma,
}

impl<'a, T: Lane> Sums<'a, T> {
    #[inline(always)]
    fn take(&mut self, count: usize) -> &'a [u32] {
        let own;
        (own, self.places) = self.places.split_at(count);
        own
    }

    #[inline(always)]
    fn add(&mut self, place: u32, a: T, b: T) {
        self.matrix[place as usize] = self.matrix[place as usize].plus(a, b, self.fma);
    }

    #[inline(always)]
    fn add_outer(&mut self, weight: T, entries: &[T]) {
        let mut places = self.take(entries.len() * (entries.len() + 1) / 2);
        for (k, &a) in entries.iter().enumerate() {
            for (&place, &b) in places.iter().zip(&entries[k..]) {
                self.add(place, weight * a, b);
            }
            places = &places[entries.len() - k..];
        }
    }
}
