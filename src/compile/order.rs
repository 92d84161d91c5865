//! The pass that puts the rows in order: plain bounds, scalar functions, blocks, equalities.
//!
//! Solvers of format 1 hold their learned parts in this order, and know no other.

use super::builder::BlockRows;
use super::form::{BlockTerm, Bound, ScalarGroup};
use super::fuse::{Fused, Row};
use crate::model::affine::Coef;
use crate::prox::Scalar;

/// Looking back only so many functions keeps a model with ever new exponents linear in time.
const RECENT_FUNCTIONS: usize = 32;

pub struct Ordered {
    pub rows: Vec<Row>,
    pub scalar_rows: usize,
    pub prox_rows: usize,
    pub scalars: Vec<ScalarGroup>,
    pub blocks: Vec<BlockTerm>,
    /// Sorted by row.
    pub bounds: Vec<Bound>,
}

pub fn order_rows(Fused { mut rows, mut bounds, .. }: Fused, drafts: Vec<BlockRows>) -> Ordered {
    let mut order: Vec<usize> =
        (0..rows.len()).filter(|&row| rows[row].function.is_none() && !rows[row].is_equality()).collect();
    let equalities: Vec<usize> = (0..rows.len()).filter(|&row| rows[row].is_equality()).collect();
    let scalars = group_by_function(&rows, &mut order);
    let scalar_rows = order.len();
    let blocks = drafts.into_iter().map(|block| append_block(block, &mut rows, &mut order)).collect();
    let prox_rows = order.len();
    order.extend(equalities);

    let mut position = vec![0; order.len()];
    order.iter().enumerate().for_each(|(at, &row)| position[row] = at as u32);
    bounds.iter_mut().for_each(|bound| bound.row = position[bound.row as usize]);
    bounds.sort_by_key(|bound| bound.row);
    let mut rows: Vec<Option<Row>> = rows.into_iter().map(Some).collect();
    let rows = order.iter().filter_map(|&row| rows[row].take()).collect();
    Ordered { rows, scalar_rows, prox_rows, scalars, blocks, bounds }
}

fn append_block(block: BlockRows, rows: &mut Vec<Row>, order: &mut Vec<usize>) -> BlockTerm {
    let first = order.len();
    order.extend(rows.len()..rows.len() + block.rows.len());
    for (k, affine) in block.rows.into_iter().enumerate() {
        let weight = if k == 0 { block.weight } else { Coef::ZERO };
        rows.push(Row { weight, ..Row::new(affine, block.origin.after(k), block.place.clone()) });
    }
    let BlockRows { function, is_rotated, balance, owner, .. } = block;
    BlockTerm { function, is_rotated, balance, rows: first..order.len(), owner }
}

/// Appends the rows with a function to `order`, those of one function together.
fn group_by_function(rows: &[Row], order: &mut Vec<usize>) -> Vec<ScalarGroup> {
    let mut members: Vec<(Scalar, Vec<usize>)> = Vec::new();
    for (row, function) in rows.iter().enumerate().filter_map(|(index, row)| Some((index, row.function?))) {
        match members.iter_mut().rev().take(RECENT_FUNCTIONS).find(|(known, _)| *known == function) {
            Some((_, list)) => list.push(row),
            None => members.push((function, vec![row])),
        }
    }
    let group = |(function, list): (Scalar, Vec<usize>)| {
        order.extend(&list);
        ScalarGroup { function, rows: order.len() - list.len()..order.len() }
    };
    members.into_iter().map(group).collect()
}
