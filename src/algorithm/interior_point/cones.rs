//! The cone that stands for each kind of block.

use super::cone::Cone;
use super::matrix::MatrixCone;
use super::second_order::second_order_cone;
use super::soft_maximum::SoftMaximum;
use crate::compile::BlockTerm;
use crate::linalg::Lane;
use crate::prox::Block;

pub fn cone_of<T: Lane>(block: &BlockTerm) -> Option<Box<dyn Cone<T>>> {
    let len = block.rows.len();
    match block.function {
        Block::SecondOrder | Block::Norm2 => Some(second_order_cone(block.function, len)),
        Block::Semidefinite | Block::NegLogDet => Some(Box::new(MatrixCone::new(block.function, len)?)),
        Block::LogSumExp => Some(Box::new(SoftMaximum::new(len))),
        _ => None,
    }
}
