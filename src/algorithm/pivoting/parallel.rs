//! Along a fine horizon, neighbouring constraints miss together and one of them cures all. So where `H` is at hand, a
//! coordinate does not enter beside another whose column is nearly parallel to its own.

use super::hessian::Hessian;
use super::subdifferential::Segment;
use crate::linalg::growing::NEWCOMERS;

/// So many misses are looked at for each that may enter.
pub const CANDIDATES: usize = 8;
/// Two columns are nearly parallel above this squared cosine.
const PARALLEL: f64 = 0.75;
const COMPARISON_WORK: f64 = 12.0;

/// Keeps at most the `count` first that are parallel to none before them, and returns its work.
pub fn drop_parallel(
    h: &impl Hessian,
    entering: &mut Vec<(usize, Segment)>,
    count: usize,
    diagonals: &mut Vec<f64>,
) -> f64 {
    // So few share one pass over the factor anyway.
    if entering.len() <= NEWCOMERS {
        return 0.0;
    }
    let mut compared = 0;
    diagonals.clear();
    for next in 0..entering.len() {
        let (i, _) = entering[next];
        let column = h.column(i);
        let mut earlier = entering.iter().zip(&*diagonals).rev().inspect(|_| compared += 1);
        if !earlier.any(|(&(j, _), diagonal)| column[j].powi(2) > PARALLEL * diagonal * column[i]) {
            entering[diagonals.len()] = entering[next];
            diagonals.push(column[i]);
        }
        if diagonals.len() == count {
            break;
        }
    }
    entering.truncate(diagonals.len());
    COMPARISON_WORK * compared as f64
}
