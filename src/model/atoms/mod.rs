//! The nonlinear functions. All that is known of one stands in its `impl Atom`.

mod exponential;
mod matrix;
mod norms;
mod numeric;
mod piecewise;
mod powers;

use std::fmt::Debug;

pub use exponential::{Entropy, Exp, Log, LogSumExp, Logistic, RelativeEntropy};
pub use matrix::{LambdaMax, LogDet, MatrixFrac, NormNuclear, SigmaMax};
pub use norms::{Norm1, Norm2, NormInf, PNorm};
pub use numeric::{MatrixFunction, Numeric};
pub use piecewise::{Huber, Max, Pos, SumLargest};
pub use powers::{GeoMean, Power, QuadOverLin, SumSquares};

use super::affine::{Affine, Coef, Graph};
use super::facts::Facts;
use super::linear::{broadcast_source, line, line_geometry};
use super::node::{Node, Ref};
use crate::linalg::dense;
use crate::prox::{Block, Scalar};

#[derive(Clone, Copy)]
pub enum Slope {
    Rising,
    Falling,
    Mixed,
}

impl Slope {
    /// The slope of a function that grows with the size of its argument.
    fn away_from_zero(argument: Facts) -> Self {
        match (argument.is_nonneg(), argument.is_nonpos()) {
            (true, _) => Self::Rising,
            (_, true) => Self::Falling,
            _ => Self::Mixed,
        }
    }
}

/// A function from a group of numbers to one number.
pub trait Atom: Debug + Send + Sync {
    fn curvature(&self) -> Facts {
        Facts::CONVEX
    }

    fn sign(&self, _group: &[Facts]) -> Facts {
        Facts::ANY_SIGN
    }

    fn slope(&self, _member: usize, _facts: Facts) -> Slope {
        Slope::Mixed
    }

    fn value(&self, x: &[f64]) -> f64;

    /// A (sub)gradient, into `slopes`, which starts at zero.
    fn gradient(&self, x: &[f64], slopes: &mut [f64]);

    /// Whether it has a continuous gradient inside its domain, and gives its [`Self::hessian`].
    fn is_smooth(&self) -> bool {
        false
    }

    /// The second derivatives of a smooth function, row by row, into `out`, which starts at zero.
    fn hessian(&self, _x: &[f64], _out: &mut [f64]) {}

    /// Whether it is a ratio that has no value at the tip of its domain, although its graph is closed there.
    fn is_perspective(&self) -> bool {
        false
    }

    /// Where the domain ends for one member, which must lie above it.
    fn edge(&self, _member: usize) -> Option<f64> {
        None
    }

    /// States `f(x) ≤ t` in cones, or `f(x) ≥ t` for a concave function.
    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine);

    /// Adds `weight · f(x)` to the objective without a graph, if it can; `−f` for a concave function.
    fn term(&self, _graph: &mut dyn Graph, _x: &[Affine], _weight: Coef) -> bool {
        false
    }
}

/// Whether the slopes jump within rounding of `group`, or within `reach` of it, as the members move that have a 1 in
/// `moves`. That and `slopes` are overwritten.
pub fn has_kink(atom: &dyn Atom, group: &[f64], moves: &mut [f64], reach: f64, slopes: &mut [f64]) -> bool {
    /// The share of the arguments that is rounding, and the least move whose square is still a number.
    const ROUNDING: f64 = 1e-13;
    const LEAST_MOVE: f64 = 1e-100;
    /// A smooth function's slopes change by far less than this over such a move.
    const JUMP: f64 = 1e-3;
    let largest = group.iter().filter(|entry| entry.is_finite()).fold(0.0, |largest, entry| entry.abs().max(largest));
    let length = reach + ROUNDING * largest + LEAST_MOVE;
    // Unequal moves part the members that are tied.
    moves.iter_mut().enumerate().for_each(|(k, entry)| *entry *= length * (k as f64 + 2.0).ln());
    dense::with_buffers([group.len(); 2], |[moved, others]| {
        for (side, slopes) in [(1.0, &mut *slopes), (-1.0, &mut *others)] {
            moved.iter_mut().zip(group.iter().zip(&*moves)).for_each(|(moved, (at, by))| *moved = at + side * by);
            slopes.fill(0.0);
            atom.gradient(moved, slopes);
        }
        slopes.iter().zip(others).any(|(ahead, behind)| (ahead - *behind).abs() > JUMP * ahead.abs().max(1.0))
    })
}

/// Adds a scalar function of each row to the objective, where prox terms are allowed.
fn scalar_terms(graph: &mut dyn Graph, function: Scalar, rows: &[Affine], weight: Coef) -> bool {
    let allowed = graph.takes_prox_terms();
    if allowed {
        rows.iter().for_each(|row| graph.scalar_term(function, row.clone(), weight, Coef::ZERO));
    }
    allowed
}

/// Adds a function of all the rows to the objective, where prox terms are allowed.
fn block_term(graph: &mut dyn Graph, function: Block, rows: &[Affine], weight: Coef) -> bool {
    let allowed = graph.takes_prox_terms() && !rows.is_empty();
    if allowed {
        graph.block_term(function, rows.to_vec(), weight);
    }
    allowed
}

/// Which entries of the arguments form the group behind each entry of the result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Grouping {
    /// One entry of each argument, with broadcasting.
    Entrywise,
    /// A line of the first argument, or all of it, then all of the other arguments.
    Lines(Option<usize>),
}

/// An atom applied to arrays.
#[derive(Debug)]
pub struct Call {
    pub name: &'static str,
    pub atom: Box<dyn Atom>,
    pub grouping: Grouping,
    /// The constant that the atom was built with, such as an exponent.
    pub setting: Option<f64>,
}

impl PartialEq for Call {
    fn eq(&self, other: &Self) -> bool {
        (self.name, self.grouping, self.setting) == (other.name, other.grouping, other.setting)
    }
}

impl Call {
    pub fn group_len(&self, args: &[Ref]) -> usize {
        match self.grouping {
            Grouping::Entrywise => args.len(),
            Grouping::Lines(axis) => {
                line_geometry(args[0].shape, axis).0 + args[1..].iter().map(|arg| arg.len()).sum::<usize>()
            }
        }
    }

    /// Visits the group of one entry as (place in the group, argument, position in it).
    #[inline]
    pub fn for_each_member(&self, node: &Node, at: usize, mut visit: impl FnMut(usize, usize, usize)) {
        let args = node.args.iter().enumerate();
        match self.grouping {
            Grouping::Entrywise => args.for_each(|(k, arg)| visit(k, k, broadcast_source(arg.shape, node.shape, at))),
            Grouping::Lines(axis) => {
                let first = line(node.args[0].shape, axis, at).map(|from| (0, from));
                let rest = args.skip(1).flat_map(|(k, arg)| (0..arg.len()).map(move |from| (k, from)));
                first.chain(rest).enumerate().for_each(|(member, (k, from))| visit(member, k, from));
            }
        }
    }
}

/// The place and value of the largest of `values`; NaN wins, so that it is never hidden.
fn largest(values: impl Iterator<Item = f64>) -> (usize, f64) {
    let better = |best: (usize, f64), next: (usize, f64)| if next.1 > best.1 || next.1.is_nan() { next } else { best };
    values.enumerate().fold((0, f64::NEG_INFINITY), better)
}
