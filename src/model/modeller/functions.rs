//! The functions of the `.l2o` language, for models written in Rust.
//!
//! Those that take [`Lines`] act on all entries, or along an axis when given [`Expr::along`].

use std::path::Path;

use super::expr::{Expr, Lines};
use crate::data::{self, TableLayout};
use crate::model::node::Node;

macro_rules! of_expressions {
    ($($(#[$doc:meta])* $name:ident($($argument:ident),*);)*) => {$(
        $(#[$doc])*
        pub fn $name($($argument: impl Into<Expr>),*) -> Expr {
            Expr::call(stringify!($name), vec![$($argument.into()),*], None)
        }
    )*};
}

macro_rules! of_lines {
    ($($(#[$doc:meta])* $name:ident($($argument:ident),*);)*) => {$(
        $(#[$doc])*
        pub fn $name(x: impl Into<Lines>, $($argument: f64),*) -> Expr {
            let Lines { of, axis } = x.into();
            Expr::call(stringify!($name), vec![of, $($argument.into()),*], axis)
        }
    )*};
}

macro_rules! draws {
    ($($(#[$doc:meta])* $name:ident($($argument:ident),*);)*) => {$(
        $(#[$doc])*
        pub fn $name<const N: usize>($($argument: impl Into<Expr>,)* shape: [usize; N]) -> Expr {
            Expr::call(stringify!($name), vec![$($argument.into(),)* sizes(&shape)], None)
        }
    )*};
}

of_expressions! {
    /// The sum of the products of the entries.
    dot(a, b);
    /// The matrix `a bᵀ`.
    outer(a, b);
    /// The Kronecker product.
    kron(a, b);
    /// The sum of the diagonal.
    trace(x);
    /// The entries as a vector, row by row.
    vec(x);
    /// The same, marked as a term of the objective that a learned envelope stands in for.
    envelope(x);
    /// The same, marked as an input of such a term.
    envelope_input(x);
    /// `|x|`
    abs(x);
    /// `max(x, 0)`
    pos(x);
    /// `max(−x, 0)`
    neg(x);
    /// `x²`
    square(x);
    /// `eˣ`
    exp(x);
    /// `log(1 + eˣ)`
    logistic(x);
    /// `1 / x` on `x > 0`.
    inv_pos(x);
    /// `x²` up to the width `M`, and `2M|x| − M²` beyond.
    huber(x, width);
    /// The larger of two, entry by entry.
    maximum(a, b);
    /// The smaller of two, entry by entry.
    minimum(a, b);
    /// `x log(x / y)`
    rel_entr(x, y);
    /// `x log(x / y) − x + y`
    kl_div(x, y);
    /// `xᵖ`
    power(x, p);
    /// `√x`
    sqrt(x);
    /// The natural logarithm.
    log(x);
    /// `log(1 + x)`
    log1p(x);
    /// `−x log x`
    entr(x);
    /// The sum of the `k` largest entries.
    sum_largest(x, k);
    /// The sum of the `k` smallest entries.
    sum_smallest(x, k);
    /// `xᵀPx`
    quad_form(x, p);
    /// `‖x‖² / y`
    quad_over_lin(x, y);
    /// The total variation of a vector or an image.
    tv(x);
    /// The geometric mean.
    geo_mean(x);
    /// The harmonic mean.
    harmonic_mean(x);
    /// The logarithm of the determinant.
    log_det(x);
    /// The largest eigenvalue.
    lambda_max(x);
    /// The smallest eigenvalue.
    lambda_min(x);
    /// The largest singular value.
    sigma_max(x);
    /// The sum of the singular values.
    norm_nuc(x);
    /// `xᵀP⁻¹x`
    matrix_frac(x, p);
    /// The sine. Only a non-convex model may apply it to variables.
    sin(x);
    /// The cosine. Only a non-convex model may apply it to variables.
    cos(x);
    /// The tangent. Only a non-convex model may apply it to variables.
    tan(x);
    /// −1, 0 or 1, without variables.
    sign(x);
    /// The inverse, without variables.
    inv(a);
    /// The pseudo-inverse, without variables.
    pinv(a);
    /// The matrix exponential, without variables.
    expm(a);
    /// The lower Cholesky factor, without variables.
    cholesky(a);
    /// A draw of one row.
    random_row(table);
}

of_lines! {
    /// The sum.
    sum();
    /// The mean.
    mean();
    /// The running sum, down the columns unless an axis is given.
    cumsum();
    /// The sum of squares.
    sum_squares();
    /// The sum of absolute values.
    norm1();
    /// The Euclidean norm.
    norm2();
    /// The largest absolute value.
    norm_inf();
    /// The `p`-norm.
    norm(p);
    /// The largest entry.
    max();
    /// The smallest entry.
    min();
    /// `log Σ exp(xᵢ)`
    log_sum_exp();
}

draws! {
    /// A draw that is uniform between two ends.
    uniform(low, high);
    /// A normal draw.
    normal(mean, deviation);
    /// A draw whose logarithm is uniform.
    loguniform(low, high);
    /// A draw of 1 with probability `p`, and otherwise 0.
    bernoulli(p);
}

fn sizes(shape: &[usize]) -> Expr {
    shape.iter().map(|&size| size as f64).collect::<Vec<_>>().into()
}

fn count(n: usize) -> Expr {
    (n as f64).into()
}

/// The difference of order `k`, down the columns unless an axis is given.
pub fn diff(x: impl Into<Lines>, k: usize) -> Expr {
    let Lines { of, axis } = x.into();
    Expr::call("diff", vec![of, count(k)], axis)
}

/// The matrix with a vector on its `k`th diagonal, or that diagonal of a matrix.
pub fn diag(x: impl Into<Expr>, k: i32) -> Expr {
    Expr::call("diag", vec![x.into(), f64::from(k).into()], None)
}

/// The same entries, row by row, in another shape.
pub fn reshape<const N: usize>(x: impl Into<Expr>, shape: [usize; N]) -> Expr {
    Expr::call("reshape", vec![x.into(), sizes(&shape)], None)
}

/// The parts side by side.
pub fn hstack<T: Into<Expr>>(parts: impl IntoIterator<Item = T>) -> Expr {
    Expr::call("hstack", parts.into_iter().map(T::into).collect(), None)
}

/// The parts one under the other.
pub fn vstack<T: Into<Expr>>(parts: impl IntoIterator<Item = T>) -> Expr {
    Expr::call("vstack", parts.into_iter().map(T::into).collect(), None)
}

/// The identity matrix.
pub fn eye(n: usize) -> Expr {
    Expr::call("eye", vec![count(n)], None)
}

/// A vector or matrix of zeros.
pub fn zeros<const N: usize>(shape: [usize; N]) -> Expr {
    Expr::call("zeros", shape.map(count).to_vec(), None)
}

/// A vector or matrix of ones.
pub fn ones<const N: usize>(shape: [usize; N]) -> Expr {
    Expr::call("ones", shape.map(count).to_vec(), None)
}

/// `n` evenly spaced numbers, both ends included.
pub fn linspace(first: impl Into<Expr>, last: impl Into<Expr>, n: usize) -> Expr {
    Expr::call("linspace", vec![first.into(), last.into(), count(n)], None)
}

/// A constant from a CSV, JSON, `.npy`, `.npz` or Matrix Market file, or a table of a MATPOWER case.
pub fn load(path: impl AsRef<Path>) -> Expr {
    load_table(path, &TableLayout::default())
}

/// As [`load`], saying outright how to read a table in CSV or JSON.
pub fn load_table(path: impl AsRef<Path>, layout: &TableLayout) -> Expr {
    Expr(data::load(path.as_ref(), layout).and_then(|(value, _)| Node::constant(value)))
}
