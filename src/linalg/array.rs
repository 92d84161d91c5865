//! Scalars, vectors and matrices as plain numbers.

use std::fmt;

use sprs::CsMat;

use crate::error::{Error, Result};
use crate::limits;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    Scalar,
    Vector(usize),
    Matrix(usize, usize),
}

impl Shape {
    pub fn from_dims(dims: &[usize]) -> Result<Self> {
        match *dims {
            [] => Self::Scalar.within_limit(),
            [n] => Self::Vector(n).within_limit(),
            [rows, cols] => Self::Matrix(rows, cols).within_limit(),
            _ => Err(Error::new(format!("an array has at most two axes, but this has {}", dims.len()))
                .with_hint("use a matrix with one flattened item a row")),
        }
    }

    /// Refuses a shape that is too large to hold densely.
    pub fn within_limit(self) -> Result<Self> {
        let (rows, cols) = self.as_matrix();
        if self.len().max(rows).max(cols) <= limits::ENTRIES {
            return Ok(self);
        }
        Err(Error::new(format!("the shape {self} is past the limit of {} entries", limits::ENTRIES))
            .with_hint("check the sizes; a large sparse matrix can be loaded from a .mtx file"))
    }

    pub fn dims(self) -> Vec<usize> {
        match self {
            Self::Scalar => vec![],
            Self::Vector(n) => vec![n],
            Self::Matrix(rows, cols) => vec![rows, cols],
        }
    }

    pub fn len(self) -> usize {
        let (rows, cols) = self.as_matrix();
        rows.saturating_mul(cols)
    }

    /// Rows and columns, with a vector as one row.
    pub fn as_matrix(self) -> (usize, usize) {
        match self {
            Self::Scalar => (1, 1),
            Self::Vector(n) => (1, n),
            Self::Matrix(rows, cols) => (rows, cols),
        }
    }

    /// How the entry at a row-major position is written: `p`, `x0[3]` or `A[0,1]`.
    pub fn entry_name(self, name: &str, position: usize) -> String {
        match self {
            Self::Scalar => name.to_owned(),
            Self::Vector(_) => format!("{name}[{position}]"),
            Self::Matrix(_, cols) => format!("{name}[{},{}]", position / cols, position % cols),
        }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.dims())
    }
}

/// Dense and row-major.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    pub shape: Shape,
    pub values: Vec<f64>,
}

impl Array {
    pub fn new(shape: Shape, values: Vec<f64>) -> Self {
        debug_assert_eq!(shape.len(), values.len());
        Self { shape, values }
    }

    pub fn scalar(value: f64) -> Self {
        Self::new(Shape::Scalar, vec![value])
    }
}

/// What a constant or a file holds.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Dense(Array),
    /// Stored by rows.
    Sparse(CsMat<f64>),
}

impl Value {
    pub fn shape(&self) -> Shape {
        match self {
            Self::Dense(array) => array.shape,
            Self::Sparse(matrix) => Shape::Matrix(matrix.rows(), matrix.cols()),
        }
    }

    /// The entry at a row-major position.
    pub fn get(&self, position: usize) -> f64 {
        match self {
            Self::Dense(array) => array.values[position],
            Self::Sparse(matrix) => *matrix.get(position / matrix.cols(), position % matrix.cols()).unwrap_or(&0.0),
        }
    }

    /// All entries of a dense value, or the stored ones of a sparse one.
    pub fn stored(&self) -> &[f64] {
        match self {
            Self::Dense(array) => &array.values,
            Self::Sparse(matrix) => matrix.data(),
        }
    }

    /// Visits the row, column and value of each entry that is not zero, by rows.
    pub fn for_each_nonzero(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let mut visit = |row, col, value: f64| {
            if value != 0.0 {
                visit(row, col, value);
            }
        };
        match self {
            Self::Dense(array) => {
                for (row, values) in array.values.chunks(array.shape.as_matrix().1.max(1)).enumerate() {
                    values.iter().enumerate().for_each(|(col, &value)| visit(row, col, value));
                }
            }
            Self::Sparse(matrix) => matrix.iter().for_each(|(&value, (row, col))| visit(row, col, value)),
        }
    }

    /// The row-major entries, borrowed where they are already dense.
    pub fn to_dense(&self) -> Result<std::borrow::Cow<'_, [f64]>> {
        if let Self::Dense(array) = self {
            return Ok(array.values.as_slice().into());
        }
        let shape = self.shape().within_limit()?;
        let mut values = vec![0.0; shape.len()];
        self.for_each_nonzero(|row, col, value| values[row * shape.as_matrix().1 + col] = value);
        Ok(values.into())
    }
}
