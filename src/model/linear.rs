//! Operations whose entries are fixed weighted sums of their arguments' entries.
//!
//! Each is described once, as a list of contributions. Values, derivatives, signs and the
//! compiled coefficients all follow from that list.

use super::node::Ref;
use crate::linalg::Shape;

#[derive(Clone, Debug, PartialEq)]
pub enum Linear {
    /// A sum with broadcasting; `true` marks a term that is subtracted.
    Add(Vec<bool>),
    /// `[a, b, …]`
    List,
    HStack,
    VStack,
    Index(Box<[Pick; 2]>),
    Transpose,
    Reshape,
    Diag(isize),
    Sum(Option<usize>),
    Diff(usize),
    /// Changes nothing, and tells `learn envelope` what to stand in for.
    Mark(Mark),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    Term,
    Input,
}

/// The positions taken along one axis, all in range.
#[derive(Clone, Debug, PartialEq)]
pub enum Pick {
    /// Drops the axis.
    One(usize),
    Slice {
        start: usize,
        step: isize,
        len: usize,
    },
    List(Vec<usize>),
}

impl Pick {
    pub fn all(len: usize) -> Self {
        Self::Slice { start: 0, step: 1, len }
    }

    /// `None` where the axis is dropped.
    pub fn kept(&self) -> Option<usize> {
        match self {
            Self::One(_) => None,
            Self::Slice { len, .. } => Some(*len),
            Self::List(list) => Some(list.len()),
        }
    }

    pub fn at(&self, k: usize) -> usize {
        match self {
            Self::One(index) => *index,
            Self::Slice { start, step, .. } => start.wrapping_add_signed(step * k as isize),
            Self::List(list) => list[k],
        }
    }
}

/// The position in `from` that broadcasting sends to `position` in `to`.
#[inline]
pub fn broadcast_source(from: Shape, to: Shape, position: usize) -> usize {
    let (rows, cols) = from.as_matrix();
    let (to_rows, to_cols) = to.as_matrix();
    match (rows == to_rows, cols == to_cols) {
        (true, true) => position,
        _ if rows == 1 && cols == 1 => 0,
        (true, false) => position / to_cols,
        (false, _) => position % to_cols,
    }
}

/// The length of the lines along an axis, and the distance between a line's entries.
pub fn line_geometry(shape: Shape, axis: Option<usize>) -> (usize, usize) {
    match (shape, axis) {
        (Shape::Matrix(rows, cols), Some(0)) => (rows, cols),
        (Shape::Matrix(_, cols), Some(_)) => (cols, 1),
        _ => (shape.len(), 1),
    }
}

/// The positions of the `k`th line along an axis.
pub fn line(shape: Shape, axis: Option<usize>, k: usize) -> impl Iterator<Item = usize> + Clone {
    let (len, stride) = line_geometry(shape, axis);
    let first = if matches!((shape, axis), (Shape::Matrix(..), Some(0))) { k } else { k * len };
    (0..len).map(move |i| first + i * stride)
}

/// Visits each position with the one before it along the axis, in the order of a running sum.
pub fn running_pairs(shape: Shape, axis: usize) -> impl DoubleEndedIterator<Item = (usize, usize)> {
    let (len, stride) = line_geometry(shape, Some(axis));
    (0..shape.len()).filter(move |at| at / stride % len > 0).map(move |at| (at, at - stride))
}

impl Linear {
    /// Visits each contribution as (position in the result, argument, position in it, weight).
    #[inline]
    pub fn for_each(&self, args: &[Ref], shape: Shape, mut visit: impl FnMut(usize, usize, usize, f64)) {
        let source = args.first().map_or(shape, |arg| arg.shape);
        let (rows, cols) = source.as_matrix();
        match self {
            Self::Add(subtracted) => {
                for (k, (arg, &subtracted)) in args.iter().zip(subtracted).enumerate() {
                    let weight = if subtracted { -1.0 } else { 1.0 };
                    (0..shape.len()).for_each(|at| visit(at, k, broadcast_source(arg.shape, shape, at), weight));
                }
            }
            Self::HStack if matches!(shape, Shape::Matrix(..)) => {
                let mut left = 0;
                let total = shape.as_matrix().1;
                for (k, arg) in args.iter().enumerate() {
                    let width = arg.shape.as_matrix().1;
                    (0..arg.len()).for_each(|at| visit(at / width * total + left + at % width, k, at, 1.0));
                    left += width;
                }
            }
            Self::List | Self::HStack | Self::VStack | Self::Reshape | Self::Mark(_) => {
                let mut offset = 0;
                for (k, arg) in args.iter().enumerate() {
                    (0..arg.len()).for_each(|at| visit(offset + at, k, at, 1.0));
                    offset += arg.len();
                }
            }
            Self::Index(picks) => {
                let [height, width] = [0, 1].map(|axis| picks[axis].kept().unwrap_or(1));
                for i in 0..height {
                    let row = picks[0].at(i) * cols;
                    (0..width).for_each(|j| visit(i * width + j, 0, row + picks[1].at(j), 1.0));
                }
            }
            Self::Transpose => {
                for i in 0..rows {
                    (0..cols).for_each(|j| visit(j * rows + i, 0, i * cols + j, 1.0));
                }
            }
            Self::Diag(k) => {
                let on_diagonal =
                    |i: usize, width: usize| (i + (-k).max(0) as usize) * width + i + (*k).max(0) as usize;
                match shape {
                    Shape::Matrix(_, width) => (0..source.len()).for_each(|i| visit(on_diagonal(i, width), 0, i, 1.0)),
                    _ => (0..shape.len()).for_each(|i| visit(i, 0, on_diagonal(i, cols), 1.0)),
                }
            }
            Self::Sum(axis) => {
                (0..shape.len()).for_each(|k| line(source, *axis, k).for_each(|at| visit(k, 0, at, 1.0)));
            }
            Self::Diff(axis) => {
                for (k, (at, before)) in running_pairs(source, *axis).enumerate() {
                    visit(k, 0, at, 1.0);
                    visit(k, 0, before, -1.0);
                }
            }
        }
    }
}
