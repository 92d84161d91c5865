//! The cone that stands for each kind of block.

use super::group::{Cones, Group, Place};
use super::matrix::{self, MatrixCone};
use super::nonsymmetric::{Exponential, NonsymmetricCone, Power};
use super::second_order::{SecondOrderCone, Short};
use super::soft_maximum::SoftMaximum;
use crate::compile::{BlockTerm, Form};
use crate::kkt::SMALL_BLOCK;
use crate::linalg::{Four, Lane};
use crate::prox::{Block, triangle_order};

/// Looking back only so many groups keeps a model with ever new exponents linear in time.
const RECENT_GROUPS: usize = 32;

pub fn takes(block: &BlockTerm) -> bool {
    match block.function {
        Block::SecondOrder | Block::Norm2 | Block::LogSumExp | Block::Exponential | Block::Power(_) => true,
        Block::Semidefinite | Block::NegLogDet => triangle_order(block.rows.len()) <= matrix::LARGEST,
        _ => false,
    }
}

/// The form's blocks in groups, and the group of each.
pub fn groups<T: Lane>(form: &Form) -> (Vec<Box<dyn Cones<T>>>, Vec<usize>) {
    let mut kinds: Vec<(Block, usize, Vec<Place>)> = Vec::new();
    let mut group_of = Vec::new();
    let mut coupling = 0;
    for BlockTerm { function, rows, .. } in &form.blocks {
        let is_small = rows.len() <= SMALL_BLOCK;
        let mut recent = (0..kinds.len()).rev().take(RECENT_GROUPS);
        let known = recent.find(|&k| is_small && (kinds[k].0, kinds[k].1) == (*function, rows.len()));
        let group = known.unwrap_or_else(|| {
            kinds.push((*function, rows.len(), Vec::new()));
            kinds.len() - 1
        });
        kinds[group].2.push(Place { row: rows.start, coupling });
        group_of.push(group);
        coupling += if is_small { rows.len() * (rows.len() - 1) / 2 } else { 0 };
    }
    (kinds.iter().map(|(function, len, places)| group(*function, *len, places)).collect(), group_of)
}

fn group<T: Lane>(function: Block, len: usize, places: &[Place]) -> Box<dyn Cones<T>> {
    let three = || Short([Four::zero(); 3]);
    let four = || Short([Four::zero(); 4]);
    match (function, len) {
        (Block::Norm2, 2) => Group::boxed(places, len, || SecondOrderCone::<_, _, 1>::new(three())),
        (Block::Norm2, 3) => Group::boxed(places, len, || SecondOrderCone::<_, _, 1>::new(four())),
        (Block::Norm2, _) => Group::boxed(places, len, || SecondOrderCone::<_, _, 1>::new(T::zeros(len + 1))),
        (Block::SecondOrder, 3) => Group::boxed(places, len, || SecondOrderCone::<_, _, 0>::new(three())),
        (Block::SecondOrder, 4) => Group::boxed(places, len, || SecondOrderCone::<_, _, 0>::new(four())),
        (Block::SecondOrder, _) => Group::boxed(places, len, || SecondOrderCone::<_, _, 0>::new(T::zeros(len))),
        (Block::Exponential, _) => Group::boxed(places, len, || NonsymmetricCone::<Four, _>::new(Exponential)),
        (Block::Power(share), _) => Group::boxed(places, len, || NonsymmetricCone::<Four, _>::new(Power(share))),
        (Block::LogSumExp, _) => Group::boxed(places, len, || SoftMaximum::<T>::new(len)),
        _ => Group::boxed(places, len, || MatrixCone::<T>::new(function, len)),
    }
}
