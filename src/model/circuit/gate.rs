//! One scalar operation, with its first and second derivatives.

use std::ops::Range;

use crate::linalg::dense::with_scratch;
use crate::linalg::kernels::{add_scaled, inner_product};
use crate::model::atoms::Atom;
use crate::model::{Op, Ref};

/// The slots that a gate reads.
pub enum Slots {
    /// Many in a row, as a dense matrix gives them, which the vector kernels can take.
    Run(Range<usize>),
    List(Box<[u32]>),
}

impl Slots {
    pub fn new(slots: Vec<u32>) -> Self {
        match slots.len() >= 12 && slots.windows(2).all(|pair| pair[1] == pair[0] + 1) {
            true => Self::Run(slots[0] as usize..slots[0] as usize + slots.len()),
            false => Self::List(slots.into()),
        }
    }

    #[inline]
    fn get(&self, k: usize) -> usize {
        match self {
            Self::Run(run) => run.start + k,
            Self::List(list) => list[k] as usize,
        }
    }
}

pub enum Gate {
    /// `Σ weights[k] · terms[k]`
    Sum { terms: Slots, weights: Box<[f64]> },
    /// `Σ weights[k] · left[k] · right[k]`
    Products {
        left: Slots,
        right: Slots,
        weights: Box<[f64]>,
        /// `right` is a constant symmetric matrix times `left`, so both sides pass back the same.
        is_symmetric: bool,
    },
    /// The atom of a node, on one group.
    Call { node: Ref, members: Box<[u32]> },
}

fn atom(node: &Ref) -> &dyn Atom {
    match &node.op {
        Op::Call(call) => &*call.atom,
        _ => unreachable!("only a call is recorded as one"),
    }
}

/// Lends `f` the members' values, and `extra` zeros.
#[inline]
fn with_group<R>(values: &[f64], members: &[u32], extra: usize, f: impl FnOnce(&[f64], &mut [f64]) -> R) -> R {
    let fill = |buffer: &mut [f64]| {
        let (group, rest) = buffer.split_at_mut(members.len());
        group.iter_mut().zip(members).for_each(|(value, &slot)| *value = values[slot as usize]);
        rest[..extra].fill(0.0);
        f(group, &mut rest[..extra])
    };
    if members.len() + extra <= 6 { fill(&mut [0.0; 6]) } else { with_scratch(members.len() + extra, fill) }
}

impl Gate {
    #[inline]
    pub fn value(&self, values: &[f64]) -> f64 {
        match self {
            Self::Sum { terms: Slots::Run(run), weights } => inner_product(weights, &values[run.clone()]),
            Self::Sum { terms: Slots::List(list), weights } => {
                list.iter().zip(weights).map(|(&slot, weight)| weight * values[slot as usize]).sum()
            }
            Self::Products { left, right, weights, .. } => {
                weights.iter().enumerate().map(|(k, weight)| weight * values[left.get(k)] * values[right.get(k)]).sum()
            }
            Self::Call { node, members } => with_group(values, members, 0, |group, _| atom(node).value(group)),
        }
    }

    /// Visits each slot that it reads, with the derivative by it.
    #[inline]
    pub fn for_each_slope(&self, values: &[f64], mut visit: impl FnMut(usize, f64)) {
        match self {
            Self::Sum { terms, weights } => {
                weights.iter().enumerate().for_each(|(k, &weight)| visit(terms.get(k), weight))
            }
            Self::Products { left, right, weights, .. } => {
                for (k, weight) in weights.iter().enumerate() {
                    visit(left.get(k), weight * values[right.get(k)]);
                    visit(right.get(k), weight * values[left.get(k)]);
                }
            }
            Self::Call { node, members } => with_group(values, members, members.len(), |group, slopes| {
                atom(node).gradient(group, slopes);
                members.iter().zip(slopes).for_each(|(&slot, slope)| visit(slot as usize, *slope));
            }),
        }
    }

    /// The rate at which it changes, from those of the slots that it reads.
    pub fn rate(&self, values: &[f64], rates: &[f64]) -> f64 {
        if let Self::Sum { .. } = self {
            return self.value(rates);
        }
        let mut rate = 0.0;
        // A slope by a slot that stands still may be infinite.
        self.for_each_slope(values, |slot, slope| rate += if rates[slot] == 0.0 { 0.0 } else { slope * rates[slot] });
        rate
    }

    /// Adds `seed` times its derivatives to `bars`.
    #[inline]
    pub fn pull_back(&self, values: &[f64], seed: f64, bars: &mut [f64]) {
        match self {
            Self::Sum { terms: Slots::Run(run), weights } => add_scaled(&mut bars[run.clone()], seed, weights),
            Self::Products { left, right, weights, is_symmetric: true } => {
                for (k, weight) in weights.iter().enumerate() {
                    bars[left.get(k)] += 2.0 * seed * weight * values[right.get(k)];
                }
            }
            _ => self.for_each_slope(values, |slot, slope| bars[slot] += seed * slope),
        }
    }

    /// Visits each ordered pair of slots by which it may have a second derivative, with that derivative.
    #[inline]
    pub fn for_each_curvature(&self, values: &[f64], mut visit: impl FnMut(usize, usize, f64)) {
        match self {
            Self::Sum { .. } => {}
            Self::Products { left, right, weights, .. } => {
                for (k, &weight) in weights.iter().enumerate() {
                    visit(left.get(k), right.get(k), weight);
                    visit(right.get(k), left.get(k), weight);
                }
            }
            Self::Call { node, members } => with_group(values, members, members.len().pow(2), |group, hessian| {
                atom(node).hessian(group, hessian);
                for (row, &a) in hessian.chunks(members.len()).zip(members) {
                    row.iter().zip(members).for_each(|(&entry, &b)| visit(a as usize, b as usize, entry));
                }
            }),
        }
    }

    /// Counted in the time of one vectorised multiply-add.
    pub fn work(&self) -> f64 {
        20.0 + match self {
            Self::Sum { terms: Slots::Run(run), .. } => 2.0 * run.len() as f64,
            Self::Sum { weights, .. } | Self::Products { weights, .. } => 8.0 * weights.len() as f64,
            Self::Call { members, .. } => 150.0 * members.len() as f64,
        }
    }
}
