//! The functions that check their arguments, or are made of other functions.

use crate::error::{Error, Result};
use crate::linalg::Shape;
use crate::model::arguments::{self, Arguments};
use crate::model::atoms::*;
use crate::model::build::{self, Subscript, entrywise, negate, reduce};
use crate::model::draw::Distribution;
use crate::model::linear::line_geometry;
use crate::model::node::{Node, Op, Ref};

pub fn each(a: &Arguments, atom: impl Atom + 'static) -> Result<Ref> {
    entrywise(a.function, atom, a.all(), None)
}

pub fn whole(name: &'static str, atom: impl Atom + 'static, x: Ref) -> Result<Ref> {
    reduce(name, atom, vec![x], None, None)
}

pub fn flat(x: Ref) -> Result<Ref> {
    let len = x.len();
    build::reshape(x, Shape::Vector(len))
}

pub fn mean(a: &Arguments) -> Result<Ref> {
    let x = a.filled(0)?;
    let axis = a.size(1)?;
    let count = line_geometry(x.shape, axis).0;
    build::divide(build::sum(x, axis)?, Node::number(count as f64)?)
}

pub fn dot(a: &Arguments) -> Result<Ref> {
    let left = a.get(0);
    let right = a.get(1);
    if left.shape == right.shape {
        return build::matmul(flat(left)?, flat(right)?);
    }
    if left.len().min(right.len()) == 1 {
        return build::sum(build::multiply(left, right)?, None);
    }
    Err(Error::new(format!(
        "`dot` sums the products of equal shapes, but these are {} and {}",
        left.shape, right.shape
    ))
    .with_hint("write `@` for the matrix product"))
}

pub fn outer(a: &Arguments) -> Result<Ref> {
    let left = a.get(0);
    let right = a.get(1);
    let column = Shape::Matrix(left.len(), 1);
    let row = Shape::Matrix(1, right.len());
    build::matmul(build::reshape(left, column)?, build::reshape(right, row)?)
}

pub fn trace(a: &Arguments) -> Result<Ref> {
    match a.get(0).shape {
        Shape::Matrix(rows, cols) if rows == cols => build::sum(build::diag(a.get(0), 0)?, None),
        shape => Err(a.misuse(format!("needs a square matrix, but this has the shape {shape}"))),
    }
}

pub fn huber(a: &Arguments) -> Result<Ref> {
    let width = a.get_or(1, 1.0)?;
    if width.has_variables || !width.facts.is_nonneg() {
        return Err(Error::new("the width `M` of `huber` must be a non-negative number")
            .with_hint("declare a parameter `nonneg`"));
    }
    entrywise("huber", Huber, vec![a.get(0), width], None)
}

pub fn minimum(a: &Arguments) -> Result<Ref> {
    negate(entrywise("maximum", Max, a.all().into_iter().map(negate).collect::<Result<_>>()?, None)?)
}

/// `max(x, 0)` would quietly take the 0 as an axis, so the axis must be named; see [`super::is_misread_as_axis`].
pub fn extreme(a: &Arguments, x: Ref) -> Result<Ref> {
    reduce("max", Max, vec![x], a.size(1)?, None)
}

pub fn p_norm(x: Ref, p: f64, axis: Option<usize>) -> Result<Ref> {
    match p {
        1.0 => reduce("norm1", Norm1, vec![x], axis, None),
        2.0 => reduce("norm2", Norm2, vec![x], axis, None),
        f64::INFINITY => reduce("norm_inf", NormInf, vec![x], axis, None),
        _ => reduce("norm", PNorm(p), vec![x], axis, Some(p)),
    }
}

pub fn norm(a: &Arguments) -> Result<Ref> {
    let p = a.number(1)?.unwrap_or(2.0);
    let axis = a.size(2)?;
    if axis.is_none() && matches!(a.get(0).shape, Shape::Matrix(..)) {
        return Err(Error::new("`norm` of a matrix is ambiguous").with_hint(
            "write `norm2(X)` for the Frobenius norm, `sigma_max(X)` for the spectral norm, `norm_nuc(X)` for the nuclear norm, or give an `axis`",
        ));
    }
    if p == 0.0 || p == f64::NEG_INFINITY {
        return Err(Error::new(format!("the norm with p = {p} is not convex"))
            .with_hint("`norm1` is the usual convex stand-in"));
    }
    p_norm(a.filled(0)?, p, axis)
}

pub fn harmonic_mean(a: &Arguments) -> Result<Ref> {
    let x = flat(a.filled(0)?)?;
    build::multiply(Node::number(x.len() as f64)?, p_norm(x, -1.0, None)?)
}

pub fn sum_largest(a: &Arguments, x: Ref) -> Result<Ref> {
    match a.number(1)?.unwrap_or(0.0) {
        k if k >= x.len() as f64 => build::sum(x, None),
        k if k > 0.0 => reduce("sum_largest", SumLargest(k), vec![x], None, Some(k)),
        k => Err(a.misuse(format!("needs a positive `k`, but it is {k}"))),
    }
}

pub fn quad_over_lin(a: &Arguments) -> Result<Ref> {
    let x = a.get(0);
    let y = a.get(1);
    if y.len() != 1 {
        return Err(a.misuse(format!("needs a scalar `y`, but it has the shape {}", y.shape)));
    }
    if !y.has_variables && y.facts.is_nonneg() {
        return build::divide(whole("sum_squares", SumSquares, x)?, build::reshape(y, Shape::Scalar)?);
    }
    reduce("quad_over_lin", QuadOverLin { count: x.len() }, vec![x, y], None, None)
}

pub fn total_variation(a: &Arguments) -> Result<Ref> {
    let x = a.filled(0)?;
    if !matches!(x.shape, Shape::Matrix(..)) {
        return p_norm(build::diff(x, 1, 0)?, 1.0, None);
    }
    let until = |stop| Subscript::Slice { start: None, stop, step: 1 };
    let down = build::index(build::diff(x.clone(), 1, 0)?, &[until(None), until(Some(-1))])?;
    let across = build::index(build::diff(x, 1, 1)?, &[until(Some(-1))])?;
    build::sum(p_norm(build::vstack(vec![flat(across)?, flat(down)?])?, 2.0, Some(0))?, None)
}

pub fn matrix_frac(a: &Arguments) -> Result<Ref> {
    let x = a.filled(0)?;
    let (p, rows) = a.square(1)?;
    if x.shape.dims().first().copied().unwrap_or(1) != rows {
        return Err(a.misuse(format!("cannot take the shapes {} and {}", x.shape, p.shape)));
    }
    if p.has_variables {
        return reduce("matrix_frac", MatrixFrac { rows, cols: x.len() / rows }, vec![x, p], None, None);
    }
    let whitening = matrix_function(MatrixFunction::Inverse, matrix_function(MatrixFunction::Cholesky, p)?)?;
    let columns = Shape::Matrix(rows, x.len() / rows);
    whole("sum_squares", SumSquares, build::matmul(whitening, build::reshape(x, columns)?)?)
}

pub fn matrix_function(function: MatrixFunction, matrix: Ref) -> Result<Ref> {
    let (rows, cols) = matrix.shape.as_matrix();
    Shape::Matrix(rows, cols).within_limit()?;
    let is_constant = matrix.value().is_some();
    Node::apply(Op::Matrix(function), vec![matrix], Shape::Matrix(cols, rows)).map_err(|error| {
        if !is_constant {
            return error;
        }
        Error::new(format!("`{}` has no result here", function.name()))
            .with_hint(format!("the matrix {}", function.failure()))
    })
}

pub fn filled(a: &Arguments, value: f64) -> Result<Ref> {
    let dims = (0..a.all().len()).filter_map(|k| a.size(k).transpose()).collect::<Result<Vec<_>>>()?;
    let shape = Shape::from_dims(&dims)?;
    Node::array(shape, vec![value; shape.len()])
}

pub fn linspace(a: &Arguments) -> Result<Ref> {
    let shape = Shape::from_dims(&[a.size(2)?.unwrap_or(0)])?;
    let first = a.get(0);
    let last = a.get(1);
    let steps = shape.len().saturating_sub(1).max(1) as f64;
    if first.len() != 1 || last.len() != 1 {
        return Err(a.misuse("needs scalar ends".into()));
    }
    if let (Some(first), Some(last)) = (first.as_number(), last.as_number()) {
        let point = |i: usize| if i as f64 == steps { last } else { first + i as f64 * ((last - first) / steps) };
        return Node::array(shape, (0..shape.len()).map(point).collect());
    }
    let weighted = |end: Ref, from: f64| {
        let weights = (0..shape.len()).map(|i| (i as f64 / steps - from).abs()).collect();
        Ok((false, build::multiply(Node::array(shape, weights)?, end)?))
    };
    build::add(vec![weighted(first, 1.0)?, weighted(last, 0.0)?])
}

pub fn size(shape: Shape, axis: usize) -> Result<Ref> {
    Node::number(*shape.dims().get(axis).ok_or_else(|| build::no_such_axis(shape, axis))? as f64)
}

pub fn sparse(a: &Arguments) -> Result<Ref> {
    use arguments::{constant_entries, size};
    let [rows, cols, values, dims] = [0, 1, 2, 3].map(|k| constant_entries(&a.get(k), "an argument of `sparse`"));
    let rows = rows?;
    let cols = cols?;
    let values = values?;
    let dims = dims?;
    if rows.len() != values.len() || cols.len() != values.len() || dims.len() != 2 {
        return Err(a.misuse("needs three lists of one length, and two sizes".into()));
    }
    let entry = |k: usize| Ok((size(rows[k], "a row")?, size(cols[k], "a column")?, values[k]));
    build::sparse(
        (size(dims[0], "a size")?, size(dims[1], "a size")?),
        (0..values.len()).map(entry).collect::<Result<_>>()?,
    )
}

pub fn draw(a: &Arguments, distribution: Distribution, arity: usize) -> Result<Ref> {
    let args: Vec<Ref> = (0..arity).map(|k| a.get(k)).collect();
    let own = build::broadcast(&args)?;
    let shape = a.shape(arity)?.unwrap_or(own);
    if !build::broadcasts_to(own, shape) {
        return Err(Error::new(format!(
            "the arguments of `{}` have the shape {own}, which does not fit the draw's {shape}",
            a.function
        ))
        .with_hint("a draw has the declared shape unless it is given `shape = […]`"));
    }
    Node::apply(Op::Draw(distribution), args, shape)
}

pub fn random_row(a: &Arguments) -> Result<Ref> {
    let table = a.filled(0)?;
    let row = Shape::from_dims(table.shape.dims().get(1..).unwrap_or_default())?;
    Node::apply(Op::Draw(Distribution::RandomRow), vec![table], row)
}
