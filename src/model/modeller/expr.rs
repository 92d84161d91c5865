//! Expressions, their operators and their relations.

use std::ops::{Add, Div, Mul, Neg, Range, RangeFrom, RangeFull, RangeTo, Rem, Sub};

use crate::error::Result;
use crate::linalg::Shape;
use crate::model::build::{self, Subscript};
use crate::model::library::Function;
use crate::model::node::{Node, Ref};
use crate::model::relation::{Comparison, Order};

/// A scalar, vector or matrix of numbers, parameters and variables. It is cheap to clone.
///
/// `+ - * / %` act entry by entry. An operation that fails, such as a sum of unequal shapes, gives an
/// expression that carries the error; it comes out as a `Result` where the expression joins a model.
///
/// ```
/// let x = l2o::Model::new().var("x", [4, 2])?;
/// assert_eq!((x.at(1..) - 2.0 * x.at(..3)).shape()?, [3, 2]);
/// assert!((&x + [1.0, 2.0, 3.0]).shape().is_err());
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone)]
pub struct Expr(pub(crate) Result<Ref>);

/// An expression, to be reduced as a whole or [along an axis](Expr::along).
#[derive(Clone, Debug)]
pub struct Lines {
    pub(super) of: Expr,
    pub(super) axis: Option<usize>,
}

/// What to take along one axis: a position, a range, or a list of positions.
#[derive(Clone, Debug)]
pub struct Index(Subscript);

/// A constraint that has yet to join a model. Collect several to write a loop.
#[derive(Clone, Debug)]
#[must_use = "a relation constrains nothing until it is given to `subject_to`"]
pub struct Relation {
    pub(super) comparisons: Result<Vec<Comparison>>,
    pub(super) looped: bool,
}

impl Expr {
    /// A constant matrix from its entries, row by row.
    pub fn matrix(rows: usize, columns: usize, entries: &[f64]) -> Self {
        super::functions::reshape(entries, [rows, columns])
    }

    /// A sparse constant matrix from (row, column, value). Repeated entries add up.
    pub fn sparse(rows: usize, columns: usize, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        Self(build::sparse((rows, columns), entries.into_iter().collect()))
    }

    /// A vector of scalars, or a matrix of rows, as `[a, b, …]` in the text.
    pub fn list<T: Into<Self>>(items: impl IntoIterator<Item = T>) -> Self {
        Self(nodes(items).and_then(build::list))
    }

    pub(super) fn call(name: &str, positional: Vec<Self>, axis: Option<usize>) -> Self {
        let named = axis.map(|axis| Ok(("axis", Node::number(axis as f64)?))).into_iter().collect::<Result<Vec<_>>>();
        Self(named.and_then(|named| Function::find(name, [])?.call(nodes(positional)?, named)))
    }

    fn combine(&self, other: impl Into<Self>, operation: fn(Ref, Ref) -> Result<Ref>) -> Self {
        Self(self.0.clone().and_then(|left| operation(left, other.into().0?)))
    }

    /// Its sizes, or the error that it carries.
    pub fn shape(&self) -> Result<Vec<usize>> {
        Ok(self.0.clone()?.shape.dims())
    }

    /// The matrix product, `@` in the text.
    pub fn matmul(&self, other: impl Into<Self>) -> Self {
        self.combine(other, build::matmul)
    }

    /// The sum of the products of the entries.
    pub fn dot(&self, other: impl Into<Self>) -> Self {
        super::functions::dot(self, other)
    }

    /// The power, `^` in the text.
    pub fn pow(&self, exponent: impl Into<Self>) -> Self {
        self.combine(exponent, build::power)
    }

    /// The transpose.
    pub fn t(&self) -> Self {
        Self(self.0.clone().and_then(build::transpose))
    }

    /// Entries of a vector or rows of a matrix: `x.at(0)`, `x.at(1..)`, `x.at([0, 2])`.
    pub fn at(&self, index: impl Into<Index>) -> Self {
        Self(self.0.clone().and_then(|node| build::index(node, &[index.into().0])))
    }

    /// Rows and columns of a matrix: `x.at2(.., 0)` is `x[:, 0]`.
    pub fn at2(&self, rows: impl Into<Index>, columns: impl Into<Index>) -> Self {
        Self(self.0.clone().and_then(|node| build::index(node, &[rows.into().0, columns.into().0])))
    }

    /// Makes a function act on each column (axis 0) or row (axis 1): `norm2(x.along(1))`.
    pub fn along(&self, axis: usize) -> Lines {
        Lines { of: self.clone(), axis: Some(axis) }
    }

    /// `self == other`
    pub fn equals(&self, other: impl Into<Self>) -> Relation {
        Relation::new(Order::Equal, [self.clone(), other.into()])
    }

    /// `self <= other`
    pub fn at_most(&self, other: impl Into<Self>) -> Relation {
        Relation::new(Order::Rising, [self.clone(), other.into()])
    }

    /// `self >= other`
    pub fn at_least(&self, other: impl Into<Self>) -> Relation {
        Relation::new(Order::Rising, [other.into(), self.clone()])
    }

    /// `low <= self <= high`
    pub fn between(&self, low: impl Into<Self>, high: impl Into<Self>) -> Relation {
        Relation::new(Order::Rising, [low.into(), self.clone(), high.into()])
    }

    /// `self >> other`: the difference is positive semidefinite.
    pub fn succeeds(&self, other: impl Into<Self>) -> Relation {
        Relation::new(Order::Semidefinite, [self.clone(), other.into()])
    }

    /// `self << other`: the difference is negative semidefinite.
    pub fn precedes(&self, other: impl Into<Self>) -> Relation {
        other.into().succeeds(self)
    }
}

impl std::fmt::Debug for Expr {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Expr").field(&self.shape()).finish()
    }
}

pub(super) fn nodes<T: Into<Expr>>(items: impl IntoIterator<Item = T>) -> Result<Vec<Ref>> {
    items.into_iter().map(|item| item.into().0).collect()
}

impl Relation {
    fn new<const N: usize>(order: Order, sides: [Expr; N]) -> Self {
        Self { comparisons: nodes(sides).and_then(|sides| Ok(vec![Comparison::new(order, sides)?])), looped: false }
    }
}

impl FromIterator<Relation> for Relation {
    fn from_iter<I: IntoIterator<Item = Self>>(passes: I) -> Self {
        let passes: Result<Vec<_>> = passes.into_iter().map(|relation| relation.comparisons).collect();
        Self { comparisons: passes.map(|passes| passes.concat()), looped: true }
    }
}

impl<T: Into<Expr>> From<T> for Lines {
    fn from(whole: T) -> Self {
        Self { of: whole.into(), axis: None }
    }
}

impl Index {
    /// The position `count` from the end, as `-count` in the text.
    pub fn from_end(count: usize) -> Self {
        Self(Subscript::One(if count == 0 { i64::MAX } else { -position(count) }))
    }

    /// `start:stop:step` as in the text, where negative numbers count from the end.
    pub fn slice(start: Option<isize>, stop: Option<isize>, step: isize) -> Self {
        let wide = |index: isize| index as i64;
        Self(Subscript::Slice { start: start.map(wide), stop: stop.map(wide), step: wide(step) })
    }

    fn range(start: Option<usize>, stop: Option<usize>) -> Self {
        Self(Subscript::Slice { start: start.map(position), stop: stop.map(position), step: 1 })
    }
}

fn position(index: usize) -> i64 {
    i64::try_from(index).unwrap_or(i64::MAX)
}

macro_rules! conversions {
    ($target:ty: $($([$($generics:tt)*])? |$value:ident: $source:ty| $body:expr;)*) => {$(
        impl$(<$($generics)*>)? From<$source> for $target {
            fn from($value: $source) -> Self { $body }
        }
    )*};
}

conversions! { Index:
    |index: usize| Self(Subscript::One(position(index)));
    |range: Range<usize>| Self::range(Some(range.start), Some(range.end));
    |range: RangeFrom<usize>| Self::range(Some(range.start), None);
    |range: RangeTo<usize>| Self::range(None, Some(range.end));
    |_all: RangeFull| Self::range(None, None);
    |list: &[usize]| Self(Subscript::List(list.iter().copied().map(position).collect()));
    [const N: usize] |list: [usize; N]| list.as_slice().into();
}

conversions! { Expr:
    |expr: &Expr| expr.clone();
    |value: f64| Self(Node::number(value));
    |values: Vec<f64>| Self(Node::array(Shape::Vector(values.len()), values));
    |values: &Vec<f64>| values.clone().into();
    |values: &[f64]| values.to_vec().into();
    [const N: usize] |values: [f64; N]| values.to_vec().into();
    [const R: usize, const C: usize] |rows: [[f64; C]; R]| Self::matrix(R, C, rows.as_flattened());
}

macro_rules! operators {
    ($($name:ident $method:ident $operation:expr;)*) => {$(
        impl<T: Into<Expr>> $name<T> for &Expr {
            type Output = Expr;
            fn $method(self, other: T) -> Expr { self.combine(other, $operation) }
        }

        impl<T: Into<Expr>> $name<T> for Expr {
            type Output = Expr;
            fn $method(self, other: T) -> Expr { self.combine(other, $operation) }
        }

        impl $name<&Expr> for f64 {
            type Output = Expr;
            fn $method(self, other: &Expr) -> Expr { Expr::from(self).combine(other, $operation) }
        }

        impl $name<Expr> for f64 {
            type Output = Expr;
            fn $method(self, other: Expr) -> Expr { Expr::from(self).combine(other, $operation) }
        }
    )*};
}

operators! {
    Add add |a, b| build::add(vec![(false, a), (false, b)]);
    Sub sub build::subtract;
    Mul mul build::multiply;
    Div div build::divide;
    Rem rem build::remainder;
}

impl Neg for &Expr {
    type Output = Expr;
    fn neg(self) -> Expr {
        Expr(self.0.clone().and_then(build::negate))
    }
}

impl Neg for Expr {
    type Output = Expr;
    fn neg(self) -> Expr {
        -&self
    }
}

impl std::iter::Sum for Expr {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        Self(nodes(terms).and_then(|terms| build::add(terms.into_iter().map(|term| (false, term)).collect())))
    }
}
