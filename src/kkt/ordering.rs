//! The order of elimination: faer's approximate minimum degree, searched and adjusted where the matrix is small.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::amd::{self, FlopCount};
use sprs::{CsMatI, TriMatI};

use super::backend::{Backend, view, with_columns};
use crate::limits;

/// Up to this many entries of L, a more accurate order is looked for. It may have this share more of them, and so many.
const FEW_ENTRIES: f64 = 1e5;
const MORE_ENTRIES: (f64, f64) = (0.1, 200.0);
/// Minimum degree has many ties, and how they fall changes the work by a third. So it is run on up to so many numberings, as
/// long as those take about so many entries of L in all, unless the factor has only so few products for each entry.
const MOST_NUMBERINGS: f64 = 24.0;
const SEARCHED_ENTRIES: f64 = 4e5;
const FEW_PRODUCTS: f64 = 3.0;

/// A chain is cut in so many pieces, if each is then so many times as long as its columns are tall.
const PIECES: [usize; 2] = [2, 4];
const SHORTEST_PIECE: usize = 4;
/// In a factorisation and two solves, against one product: the wait for each column of a chain, and the work of each entry.
const CHAIN_WORK: f64 = 50.0;
const ENTRY_WORK: f64 = 4.0;

pub struct Ordering {
    /// Where each row stands.
    pub position: Vec<u32>,
    pub counts: FlopCount,
}

impl Ordering {
    /// `None` if the factor is too large.
    pub fn new(order: usize, entries: &[(u32, u32)], weak: usize) -> Option<Self> {
        let mut best = Self::minimum_degree(entries, (0..order as u32).collect())?;
        let FlopCount { n_div: len, n_mult_subs_ldl: products, .. } = best.counts;
        (len <= limits::FACTOR_ENTRIES as f64).then_some(())?;
        let numberings =
            if products > FEW_PRODUCTS * len { (SEARCHED_ENTRIES / len).min(MOST_NUMBERINGS) } else { 0.0 };
        for seed in 1..numberings as u64 {
            let other = Self::minimum_degree(entries, numbering(order, seed))?;
            if other.counts.n_mult_subs_ldl < best.counts.n_mult_subs_ldl {
                best = other;
            }
        }
        if len < FEW_ENTRIES {
            best = best.with_shorter_chains(entries)?;
        }
        let Self { position, counts } = &mut best;
        let triangle = |position: &[u32]| upper_triangle(order, entries, |k| position[k as usize]);
        if weak < order && counts.n_div < FEW_ENTRIES {
            let delayed = delay_weak_rows(position, entries, weak);
            let most = (1.0 + MORE_ENTRIES.0) * (counts.n_div + order as f64) + MORE_ENTRIES.1;
            if with_columns(&triangle(&delayed), |columns| columns.rows.len() as f64 <= most)? {
                *position = delayed;
            }
        }
        if Backend::is_listed(counts) {
            let places = with_columns(&triangle(position), |columns| columns.by_level())?;
            position.iter_mut().for_each(|at| *at = places[*at as usize]);
        }
        Some(best)
    }

    /// A chain of stages is eliminated from one end, so each column waits for the one before. Cutting it in the middle lets the
    /// processor work from both ends at once, with no more fill, and further cuts pay where the chain is thin. This is nested
    /// dissection (George, 1973), with the separators that the elimination tree shows.
    fn with_shorter_chains(self, entries: &[(u32, u32)]) -> Option<Self> {
        let order = self.position.len();
        let survey = |own: &Self, pieces: usize| {
            with_columns(&upper_triangle(order, entries, |k| own.position[k as usize]), |columns| {
                let chain = columns.longest_chain();
                let cuts = (1..pieces).filter_map(|k| chain.get(k * chain.len() / pieces));
                let separators: Vec<u32> = cuts.flat_map(|&j| columns.below(j)).copied().collect();
                let waiting = CHAIN_WORK * chain.len() as f64;
                let working = own.counts.n_mult_subs_ldl + ENTRY_WORK * columns.rows.len() as f64;
                (waiting.hypot(working), separators, (0..order).map(|j| columns.below(j).len()).max().unwrap_or(0))
            })
        };
        let mut sequence = vec![0; order];
        self.position.iter().zip(0..).for_each(|(&at, row)| sequence[at as usize] = row);
        let mut best = (survey(&self, 1)?.0, None);
        for pieces in PIECES {
            let (_, mut separators, tallest) = survey(&self, pieces)?;
            separators.sort_unstable();
            separators.dedup();
            if order < SHORTEST_PIECE * pieces * tallest.max(1) {
                break;
            }
            // A clique of further rows, which the separators meet, keeps them to the last.
            let anchors = order as u32..(order + 4 * tallest) as u32;
            let held = separators.iter().map(|&at| sequence[at as usize]).chain(anchors.clone());
            let links = held
                .flat_map(|row| anchors.clone().filter(move |&anchor| anchor > row).map(move |anchor| (row, anchor)));
            let mut cut = Self::minimum_degree(
                &entries.iter().copied().chain(links).collect::<Vec<_>>(),
                (0..anchors.end).collect(),
            )?;
            let mut rows: Vec<usize> = (0..order).collect();
            rows.sort_by_key(|&row| cut.position[row]);
            cut.position.truncate(order);
            rows.into_iter().zip(0..).for_each(|(row, at)| cut.position[row] = at);
            cut.counts = with_columns(&upper_triangle(order, entries, |k| cut.position[k as usize]), |columns| {
                columns.counts()
            })?;
            let work = survey(&cut, 1)?.0;
            if work < best.0 {
                best = (work, Some(cut));
            }
        }
        Some(best.1.unwrap_or(self))
    }

    fn minimum_degree(entries: &[(u32, u32)], numbers: Vec<u32>) -> Option<Self> {
        let order = numbers.len();
        let given = upper_triangle(order, entries, |k| numbers[k as usize]);
        let mut sequence = vec![0; order];
        let mut places = vec![0; order];
        let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(order, given.nnz()));
        let counts =
            amd::order(&mut sequence, &mut places, view(&given), amd::Control::default(), MemStack::new(&mut scratch))
                .ok()?;
        Some(Self { position: numbers.into_iter().map(|number| places[number as usize]).collect(), counts })
    }
}

/// The rows in reverse, and for later seeds shuffled.
fn numbering(order: usize, seed: u64) -> Vec<u32> {
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
    let mut numbers: Vec<u32> = (0..order as u32).rev().collect();
    if seed > 1 {
        numbers.sort_by_key(|&k| {
            ((u64::from(k) + (seed << 32)).wrapping_mul(GOLDEN).rotate_left(29)).wrapping_mul(GOLDEN)
        });
    }
    numbers
}

/// The upper triangle by columns. Each entry holds its index in `entries`, with the diagonal's after those.
pub fn upper_triangle(order: usize, entries: &[(u32, u32)], position: impl Fn(u32) -> u32) -> CsMatI<u32, u32> {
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
