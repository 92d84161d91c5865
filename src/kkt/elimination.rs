//! A right-looking LDLᵀ in place, as a list of steps that is made once from the pattern.
//!
//! A chain of small stages has columns of a few entries each. There, finding where each product goes costs more than the
//! product, so the places are stored and the loops unrolled. Eliminating such a chain stage by stage is the Riccati
//! recursion, on only those entries that are not zero. Tall columns with the same rows update the rest together.

use super::columns::Columns;
use crate::linalg::Lane;
use crate::linalg::vectorised::{Fma, UNROLLED, repeat, vectorised, with_known};

/// The most columns of a panel.
const PANEL: usize = 4;
/// Marks a target that is the first of consecutive ones.
const CONSECUTIVE: u32 = 1 << 31;

/// The work of a column, of an entry, and of a product that goes to a stored place.
const COLUMN_WORK: f64 = 15.0;
const ENTRY_WORK: f64 = 4.0;
const PRODUCT_WORK: f64 = 5.0;
/// The work of beginning a panel's update of one column, and of each of its products.
const UPDATE_WORK: f64 = 50.0;
const PANEL_PRODUCT_WORK: f64 = 0.8;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// Short columns, one after the other.
    Short,
    /// Tall ones that are dense among themselves.
    Supernode,
    /// Tall ones that do not meet.
    Siblings,
}

/// Consecutive columns.
struct Step {
    kind: Kind,
    count: usize,
    /// The rows of each, below those of the step's own pivots.
    height: usize,
}

pub struct Elimination {
    steps: Vec<Step>,
    /// For each column or panel and each pair of its rows, the entry that their product is taken from.
    targets: Vec<u32>,
    pub work: f64,
}

impl Elimination {
    pub fn new(columns: Columns) -> Self {
        let work = COLUMN_WORK * columns.order() as f64 + ENTRY_WORK * columns.rows.len() as f64;
        let mut list = Self { steps: Vec::new(), targets: Vec::new(), work };
        let mut first = 0;
        while first < columns.order() {
            first += if columns.below(first).len() <= UNROLLED {
                list.push_short(columns, first)
            } else {
                list.push_panel(columns, first)
            };
        }
        list
    }

    fn push_short(&mut self, columns: Columns, j: usize) -> usize {
        let below = columns.below(j);
        match self.steps.last_mut() {
            Some(Step { kind: Kind::Short, count, height }) if *height == below.len() => *count += 1,
            _ => self.steps.push(Step { kind: Kind::Short, count: 1, height: below.len() }),
        }
        for (k, &column) in below.iter().enumerate() {
            self.targets.extend(below[k..].iter().map(|&row| columns.place(row, column as usize)));
            self.work += PRODUCT_WORK * (below.len() - k) as f64;
        }
        1
    }

    /// Returns the columns that it took.
    fn push_panel(&mut self, columns: Columns, first: usize) -> usize {
        let others = || first + 1..columns.order().min(first + PANEL);
        let linked = others().take_while(|&j| columns.below(j - 1) == columns.whole(j)).count();
        let siblings = others().take_while(|&j| columns.below(j) == columns.below(first)).count();
        let kind = if linked > 0 { Kind::Supernode } else { Kind::Siblings };
        let count = 1 + linked.max(siblings);
        let below = columns.below(first + count - 1);
        self.steps.push(Step { kind, count, height: below.len() });
        for (k, &column) in below.iter().enumerate() {
            let rows = &below[k..];
            self.work += UPDATE_WORK + PANEL_PRODUCT_WORK * (count * rows.len()) as f64;
            if columns.whole(column as usize).starts_with(rows) {
                self.targets.push(CONSECUTIVE | columns.starts[column as usize]);
            } else {
                self.targets.extend(rows.iter().map(|&row| columns.place(row, column as usize)));
                self.work += PRODUCT_WORK * rows.len() as f64;
            }
        }
        count
    }

    /// Replaces the matrix, which lies in the factor's pattern, by `L` and `D`.
    pub fn run<T: Lane>(&self, factor: &mut [T], inverse_pivots: &mut [T]) {
        vectorised!(|fma| {
            let mut cursor = Cursor { factor, at: 0, targets: &self.targets, fma };
            let mut rest = inverse_pivots;
            for &Step { kind, count, height } in &self.steps {
                let inverses;
                (inverses, rest) = rest.split_at_mut(count);
                if kind == Kind::Short {
                    with_known::<UNROLLED>(
                        height,
                        #[inline(always)]
                        |height| {
                            for inverse in inverses.iter_mut() {
                                *inverse = cursor.eliminate_short(height);
                            }
                        },
                    );
                } else {
                    with_known::<PANEL>(
                        count,
                        #[inline(always)]
                        |count| cursor.eliminate_panel(kind, height, &mut inverses[..count]),
                    );
                }
            }
        });
    }
}

/// A factorisation in progress.
struct Cursor<'a, T> {
    factor: &'a mut [T],
    /// Of the next pivot.
    at: usize,
    targets: &'a [u32],
    fma: Fma,
}

impl<'a, T: Lane> Cursor<'a, T> {
    #[inline(always)]
    fn take_targets(&mut self, count: usize) -> &'a [u32] {
        let own;
        (own, self.targets) = self.targets.split_at(count);
        own
    }

    /// Returns the inverse of the pivot.
    #[inline(always)]
    fn eliminate_short(&mut self, height: usize) -> T {
        let column = &mut self.factor[self.at..][..=height];
        let inverse = column[0].recip();
        let mut entries = [T::zero(); UNROLLED];
        for (entry, stored) in entries.iter_mut().zip(&mut column[1..]) {
            *entry = *stored;
            *stored *= inverse;
        }
        self.at += height + 1;
        let mut targets = self.take_targets(height * (height + 1) / 2);
        repeat(
            height,
            #[inline(always)]
            |k| {
                let multiplier = -entries[k] * inverse;
                for (&target, &entry) in targets.iter().zip(&entries[k..height]) {
                    let target = &mut self.factor[target as usize];
                    *target = target.plus(multiplier, entry, self.fma);
                }
                targets = &targets[height - k..];
            },
        );
        inverse
    }

    #[inline(always)]
    fn eliminate_panel(&mut self, kind: Kind, height: usize, inverses: &mut [T]) {
        let count = inverses.len().min(PANEL);
        let fma = self.fma;
        let len = |c: usize| height + if kind == Kind::Supernode { count - c } else { 1 };
        let mut starts = [self.at; PANEL + 1];
        for c in 0..count {
            starts[c + 1] = starts[c] + len(c);
        }
        for c in 0..count {
            let (done, later) = self.factor.split_at_mut(starts[c + 1]);
            let column = &done[starts[c]..];
            inverses[c] = column[0].recip();
            for next in (c + 1..count).filter(|_| kind == Kind::Supernode) {
                let target = &mut later[starts[next] - starts[c + 1]..][..len(next)];
                add_combination(target, &[-column[next - c] * inverses[c]], &[&column[next - c..]], fma);
            }
        }

        let end = starts[count];
        let (done, later) = self.factor.split_at_mut(end);
        for k in 0..height {
            let mut columns = [&done[..0]; PANEL];
            let mut multipliers = [T::zero(); PANEL];
            for c in 0..count {
                columns[c] = &done[starts[c + 1] - height + k..][..height - k];
                multipliers[c] = -columns[c][0] * inverses[c];
            }
            let first = self.targets[0];
            if first & CONSECUTIVE != 0 {
                self.targets = &self.targets[1..];
                let target = &mut later[(first ^ CONSECUTIVE) as usize - end..][..height - k];
                add_combination(target, &multipliers[..count], &columns[..count], fma);
                continue;
            }
            let targets;
            (targets, self.targets) = self.targets.split_at(height - k);
            for (i, &target) in targets.iter().enumerate() {
                let target = &mut later[target as usize - end];
                *target = combined(*target, &multipliers[..count], &columns[..count], i, fma);
            }
        }
        for c in 0..count {
            done[starts[c] + 1..starts[c + 1]].iter_mut().for_each(|entry| *entry *= inverses[c]);
        }
        self.at = end;
    }
}

#[inline(always)]
fn combined<T: Lane>(mut sum: T, multipliers: &[T], columns: &[&[T]], i: usize, fma: Fma) -> T {
    for (&multiplier, column) in multipliers.iter().zip(columns) {
        sum = sum.plus(multiplier, column[i], fma);
    }
    sum
}

/// `target += Σ multiplier · column`. It goes in fours, since the compiler's own vector loop suits only long ones.
#[inline(always)]
fn add_combination<T: Lane>(target: &mut [T], multipliers: &[T], columns: &[&[T]], fma: Fma) {
    let len = target.len();
    let (fours, rest) = target.as_chunks_mut::<4>();
    for (k, four) in fours.iter_mut().enumerate() {
        let mut sums = *four;
        for (&multiplier, column) in multipliers.iter().zip(columns) {
            let entries = &column[..len].as_chunks::<4>().0[k];
            for l in 0..4 {
                sums[l] = sums[l].plus(multiplier, entries[l], fma);
            }
        }
        *four = sums;
    }
    for (i, target) in rest.iter_mut().enumerate().take(3) {
        *target = combined(*target, multipliers, columns, len / 4 * 4 + i, fma);
    }
}
