//! Indexing and slicing, with NumPy's meaning but no silent clipping.

use crate::error::{Error, Result};
use crate::linalg::{Shape, Value};
use crate::model::linear::{Linear, Pick};
use crate::model::node::{Node, Op, Ref};

/// What is asked for along one axis. Negative positions count from the end.
#[derive(Clone, Debug)]
pub enum Subscript {
    One(i64),
    Slice { start: Option<i64>, stop: Option<i64>, step: i64 },
    List(Vec<i64>),
}

/// A number that is whole, up to the rounding of expressions such as `0.3 / 0.1`.
pub fn whole_number(value: f64, role: &str) -> Result<i64> {
    if value.abs() > 1e15 {
        return Err(Error::new(format!("{role} is {value:e}, which is past every limit")).with_hint("check the sizes"));
    }
    if (value - value.round()).abs() <= 4.0 * f64::EPSILON * value.abs() {
        return Ok(value.round() as i64);
    }
    Err(Error::new(format!("{role} must be a whole number, but is {value}"))
        .with_hint("`(n - n % 2) / 2` halves and rounds down"))
}

impl Subscript {
    fn resolve(&self, len: usize) -> Result<Pick> {
        let size = len as i64;
        let within = |index: i64, most: i64, what: &str| {
            let position = if index < 0 { index + size } else { index };
            if (0..=most).contains(&position) {
                return Ok(position);
            }
            Err(Error::new(format!("the {what} {index} is out of range for {len} entries"))
                .with_hint("indices count from 0, and a range or slice stops before its end"))
        };
        let entry = |index: i64| within(index, size - 1, "index").map(|position| position as usize);
        match *self {
            Self::One(index) => entry(index).map(Pick::One),
            Self::List(ref list) => list.iter().map(|&index| entry(index)).collect::<Result<_>>().map(Pick::List),
            Self::Slice { step: 0, .. } => {
                Err(Error::new("the step of a slice is 0").with_hint("use 1, or -1 to go backwards"))
            }
            Self::Slice { start, stop, step } => {
                let (most, from, to) = if step > 0 { (size, 0, size) } else { (size - 1, size - 1, -1) };
                let start = start.map_or(Ok(from), |index| within(index, most, "slice index"))?;
                let stop = stop.map_or(Ok(to), |index| within(index, size, "slice index"))?;
                let len = ((stop - start) * step.signum()).max(0).unsigned_abs().div_ceil(step.unsigned_abs()) as usize;
                Ok(if len == 0 {
                    Pick::all(0)
                } else {
                    Pick::Slice { start: start as usize, step: step as isize, len }
                })
            }
        }
    }
}

pub fn index(a: Ref, subscripts: &[Subscript]) -> Result<Ref> {
    let picks = match (a.shape, subscripts) {
        (Shape::Vector(len), [only]) => [Pick::One(0), only.resolve(len)?],
        (Shape::Matrix(rows, cols), [row]) => [row.resolve(rows)?, Pick::all(cols)],
        (Shape::Matrix(rows, cols), [row, col]) => [row.resolve(rows)?, col.resolve(cols)?],
        (shape, _) => {
            return Err(Error::new(format!("the shape {shape} does not take {} indices", subscripts.len()))
                .with_hint("a scalar takes no index, a vector one, and a matrix one or two"));
        }
    };
    if let [Pick::List(rows), Pick::List(cols)] = &picks {
        return paired_entries(a, rows, cols);
    }
    let dims: Vec<usize> = picks.iter().filter_map(Pick::kept).collect();
    if let Some(Value::Sparse(matrix)) = a.value() {
        return index_sparse(matrix, &picks, &dims);
    }
    Node::apply(Op::Linear(Linear::Index(Box::new(picks))), vec![a], Shape::from_dims(&dims)?)
}

/// As in NumPy, two lists of indices are taken in pairs.
fn paired_entries(a: Ref, rows: &[usize], cols: &[usize]) -> Result<Ref> {
    if rows.len() != cols.len() {
        return Err(Error::new(format!(
            "two index lists are taken in pairs, but these have {} and {} entries",
            rows.len(),
            cols.len()
        ))
        .with_hint("for a submatrix write `X[rows][:, columns]`"));
    }
    let len = a.len();
    let width = a.shape.as_matrix().1;
    let positions = rows.iter().zip(cols).map(|(row, col)| (row * width + col) as i64).collect();
    index(super::reshape(a, Shape::Vector(len))?, &[Subscript::List(positions)])
}

fn index_sparse(matrix: &sprs::CsMat<f64>, picks: &[Pick; 2], dims: &[usize]) -> Result<Ref> {
    let [height, width] = [0, 1].map(|axis| picks[axis].kept().unwrap_or(1));
    let mut columns: Vec<(usize, usize)> = (0..width).map(|j| (picks[1].at(j), j)).collect();
    columns.sort_unstable();
    let mut entries = Vec::new();
    for (i, row) in (0..height).filter_map(|i| Some((i, matrix.outer_view(picks[0].at(i))?))) {
        for (col, &value) in row.iter() {
            let targets =
                columns[columns.partition_point(|pair| pair.0 < col)..].iter().take_while(|pair| pair.0 == col);
            entries.extend(targets.map(|&(_, j)| (i, j, value)));
        }
        Shape::Vector(entries.len()).within_limit()?;
    }
    let picked = super::sparse((height, width), entries)?;
    if dims.len() == 2 { Ok(picked) } else { super::reshape(picked, Shape::from_dims(dims)?) }
}
