//! The functions of the language, by name.

mod builders;

pub use self::builders::matrix_function;
use self::builders::*;
use super::arguments::Arguments;
use super::atoms::*;
use super::build::{self, entrywise, negate, reduce};
use super::draw::Distribution;
use super::linear::Mark;
use super::node::Ref;
use crate::error::{Error, Result, did_you_mean};
use crate::linalg::Shape;

pub struct Function {
    pub name: &'static str,
    pub signature: &'static str,
    /// With its domain, which acts as a constraint.
    pub meaning: &'static str,
    build: fn(&Arguments) -> Result<Ref>,
}

const fn function(name: &'static str, signature: &'static str, build: fn(&Arguments) -> Result<Ref>) -> Function {
    Function { name, signature, meaning: "", build }
}

const ALONG: &str = "x, axis = none";

/// By kind. `l2o functions` prints this table, and the book's page is made from that.
pub const FUNCTIONS: &[(&str, &[Function])] = &[
    ("Affine", AFFINE),
    ("Convex, entry by entry", CONVEX_BY_ENTRY),
    ("Concave, entry by entry", CONCAVE_BY_ENTRY),
    ("Convex", CONVEX),
    ("Concave", CONCAVE),
    ("Of a matrix", OF_A_MATRIX),
    ("Data", DATA),
    ("Draws", DRAWS),
];

const AFFINE: &[Function] = &[
    function("sum", ALONG, |a| build::sum(a.get(0), a.size(1)?)).means("The sum"),
    function("mean", ALONG, mean).means("The mean"),
    function("cumsum", "x, axis = 0", |a| build::cumsum(a.get(0), a.size(1)?.unwrap_or(0))).means("The running sum"),
    function("diff", "x, k = 1, axis = 0", |a| build::diff(a.get(0), a.size(1)?.unwrap_or(1), a.size(2)?.unwrap_or(0)))
        .means("The difference of order k"),
    function("dot", "a, b", dot).means("The sum of the entrywise products of equal shapes"),
    function("outer", "a, b", outer).means("abᵀ"),
    function("kron", "a, b", |a| build::kron(a.get(0), a.get(1))).means("The Kronecker product"),
    function("trace", "X", trace).means("The sum of the diagonal"),
    function("diag", "x, k = 0", |a| build::diag(a.get(0), a.integer(1)?.unwrap_or(0) as isize))
        .means("The matrix with a vector on diagonal k, or that diagonal of a matrix"),
    function("reshape", "x, shape", |a| build::reshape(a.get(0), a.shape(1)?.unwrap_or(Shape::Scalar)))
        .means("The same entries, row by row"),
    function("vec", "x", |a| flat(a.get(0))).means("The entries as a vector, row by row"),
    function("hstack", "a, …", |a| build::hstack(a.all())).means("Side by side"),
    function("vstack", "a, …", |a| build::vstack(a.all())).means("One under the other"),
    function("envelope", "x", |a| build::mark(a.get(0), Mark::Term))
        .means("x itself, marked as a term for `learn envelope`; a printed model has this for its `def`"),
    function("envelope_input", "x", |a| build::mark(a.get(0), Mark::Input))
        .means("x itself, marked as an argument of such a term"),
];

const CONVEX_BY_ENTRY: &[Function] = &[
    function("abs", "x", |a| each(a, Norm1)).means("|x|"),
    function("pos", "x", |a| each(a, Pos)).means("max(x, 0)"),
    function("neg", "x", |a| entrywise("pos", Pos, vec![negate(a.get(0))?], None)).means("max(−x, 0)"),
    function("square", "x", |a| each(a, SumSquares)).means("x²"),
    function("exp", "x", |a| each(a, Exp)).means("eˣ"),
    function("logistic", "x", |a| each(a, Logistic)).means("log(1 + eˣ)"),
    function("inv_pos", "x", |a| each(a, Power(-1.0))).means("1/x, on x > 0"),
    function("huber", "x, M = 1", huber).means("x² up to M, then 2M|x| − M², for data M ≥ 0"),
    function("maximum", "a, b, …", |a| each(a, Max)).means("The largest"),
    function("rel_entr", "x, y", |a| each(a, RelativeEntropy { divergence: false }))
        .means("x log(x/y), on x ≥ 0 and y > 0"),
    function("kl_div", "x, y", |a| each(a, RelativeEntropy { divergence: true }))
        .means("x log(x/y) − x + y, on x ≥ 0 and y > 0"),
    function("power", "x, p", |a| build::power(a.get(0), a.get(1)))
        .means("xᵖ, on x ≥ 0 unless p is even and positive; concave for 0 < p < 1"),
];

const CONCAVE_BY_ENTRY: &[Function] = &[
    function("sqrt", "x", |a| each(a, Power(0.5))).means("√x, on x ≥ 0"),
    function("log", "x", |a| each(a, Log { of_one_plus: false })).means("log x, on x > 0"),
    function("log1p", "x", |a| each(a, Log { of_one_plus: true })).means("log(1 + x), on x > −1"),
    function("entr", "x", |a| each(a, Entropy)).means("−x log x, on x ≥ 0"),
    function("minimum", "a, b, …", minimum).means("The smallest"),
];

const CONVEX: &[Function] = &[
    function("sum_squares", ALONG, |a| reduce("sum_squares", SumSquares, vec![a.get(0)], a.size(1)?, None))
        .means("Σ xᵢ²"),
    function("norm1", ALONG, |a| p_norm(a.get(0), 1.0, a.size(1)?)).means("Σ |xᵢ|"),
    function("norm2", ALONG, |a| p_norm(a.get(0), 2.0, a.size(1)?)).means("√(Σ xᵢ²)"),
    function("norm_inf", ALONG, |a| p_norm(a.filled(0)?, f64::INFINITY, a.size(1)?)).means("The largest |xᵢ|"),
    function("norm", "x, p = 2, axis = none", norm).means("(Σ |xᵢ|ᵖ)^(1/p); for p < 1 concave, on x ≥ 0"),
    function("max", ALONG, |a| extreme(a, a.filled(0)?)).means("The largest entry"),
    function("log_sum_exp", ALONG, |a| reduce("log_sum_exp", LogSumExp, vec![a.filled(0)?], a.size(1)?, None))
        .means("log Σ exp xᵢ"),
    function("sum_largest", "x, k", |a| sum_largest(a, a.filled(0)?))
        .means("The sum of the k largest, for a constant k > 0 that may be fractional"),
    function("quad_form", "x, P", |a| build::quad_form(a.get(0), a.get(1)))
        .means("xᵀPx, for P ⪰ 0; concave for a constant P ⪯ 0"),
    function("quad_over_lin", "x, y", quad_over_lin).means("‖x‖²/y, on a scalar y > 0"),
    function("tv", "x", total_variation).means("The total variation; isotropic for a matrix"),
];

const CONCAVE: &[Function] = &[
    function("min", ALONG, |a| negate(extreme(a, negate(a.filled(0)?)?)?)).means("The smallest entry"),
    function("sum_smallest", "x, k", |a| negate(sum_largest(a, negate(a.filled(0)?)?)?))
        .means("The sum of the k smallest"),
    function("geo_mean", "x", |a| whole(a.function, GeoMean, a.filled(0)?)).means("The geometric mean, on x ≥ 0"),
    function("harmonic_mean", "x", harmonic_mean).means("The harmonic mean, on x ≥ 0"),
];

const OF_A_MATRIX: &[Function] = &[
    function("log_det", "X", |a| whole(a.function, LogDet(a.square(0)?.1), a.get(0)))
        .means("Concave: the log-determinant of the symmetric part, on that ≻ 0"),
    function("lambda_max", "X", |a| whole(a.function, LambdaMax(a.square(0)?.1), a.get(0)))
        .means("Convex: the largest eigenvalue, on symmetric X"),
    function("lambda_min", "X", |a| negate(whole("lambda_max", LambdaMax(a.square(0)?.1), negate(a.get(0))?)?))
        .means("Concave: the smallest eigenvalue, on symmetric X"),
    function("sigma_max", "X", |a| {
        a.matrix(0).and_then(|(x, rows, cols)| whole(a.function, SigmaMax { rows, cols }, x))
    })
    .means("Convex: the largest singular value"),
    function("norm_nuc", "X", |a| {
        a.matrix(0).and_then(|(x, rows, cols)| whole(a.function, NormNuclear { rows, cols }, x))
    })
    .means("Convex: the sum of the singular values"),
    function("matrix_frac", "x, P", matrix_frac).means("Convex: xᵀP⁻¹x, or its trace for a matrix x, on P ≻ 0"),
];

const DATA: &[Function] = &[
    function("sin", "x", |a| each(a, Numeric::Sin)).means("The sine"),
    function("cos", "x", |a| each(a, Numeric::Cos)).means("The cosine"),
    function("tan", "x", |a| each(a, Numeric::Tan)).means("The tangent"),
    function("sign", "x", |a| each(a, Numeric::Sign)).means("−1, 0 or 1"),
    function("inv", "A", |a| matrix_function(MatrixFunction::Inverse, a.square(0)?.0)).means("The inverse"),
    function("pinv", "A", |a| matrix_function(MatrixFunction::PseudoInverse, a.matrix(0)?.0))
        .means("The pseudo-inverse"),
    function("expm", "A", |a| matrix_function(MatrixFunction::Exponential, a.square(0)?.0))
        .means("The matrix exponential"),
    function("cholesky", "A", |a| matrix_function(MatrixFunction::Cholesky, a.square(0)?.0))
        .means("The lower Cholesky factor"),
    function("eye", "n", |a| build::diag(filled(a, 1.0)?, 0)).means("The identity matrix"),
    function("zeros", "rows, columns = none", |a| filled(a, 0.0)).means("A vector or matrix of zeros"),
    function("ones", "rows, columns = none", |a| filled(a, 1.0)).means("A vector or matrix of ones"),
    function("linspace", "a, b, n", linspace).means("n evenly spaced numbers, both ends included"),
    function("len", "x", |a| size(a.get(0).shape, 0)).means("The length of the first axis"),
    function("size", "X, axis", |a| size(a.get(0).shape, a.size(1)?.unwrap_or(0))).means("The length of an axis"),
    function("sparse", "rows, columns, values, size", sparse)
        .means("A sparse matrix from constant lists; repeated entries add up"),
];

const DRAWS: &[Function] = &[
    function("uniform", "low, high, shape = declared", |a| draw(a, Distribution::Uniform, 2))
        .means("Uniform between the two"),
    function("normal", "mean, deviation, shape = declared", |a| draw(a, Distribution::Normal, 2)).means("Normal"),
    function("loguniform", "low, high, shape = declared", |a| draw(a, Distribution::LogUniform, 2))
        .means("Uniform in the logarithm, for 0 < low ≤ high"),
    function("bernoulli", "p, shape = declared", |a| draw(a, Distribution::Bernoulli, 1))
        .means("1 with probability p, else 0"),
    function("random_row", "table", random_row).means("One row, each equally likely"),
];

impl Function {
    const fn means(self, meaning: &'static str) -> Self {
        Self { meaning, ..self }
    }

    /// `others` are further names worth suggesting.
    pub fn find<'a>(name: &str, others: impl IntoIterator<Item = &'a str>) -> Result<&'static Self> {
        let all = || FUNCTIONS.iter().flat_map(|(_, functions)| *functions);
        all().find(|function| function.name == name).ok_or_else(|| {
            let known = all().map(|function| function.name).chain(others);
            let hint = did_you_mean(name, known)
                .unwrap_or("define it first with `def`; indexing takes square brackets".into());
            Error::new(format!("there is no function `{name}`")).with_hint(hint)
        })
    }

    /// Whether it is a draw that takes the declared shape unless given one.
    pub fn takes_declared_shape(&self) -> bool {
        self.signature.ends_with("shape = declared")
    }

    pub fn call(&self, positional: Vec<Ref>, named: Vec<(&str, Ref)>) -> Result<Ref> {
        (self.build)(&Arguments::bind(self.name, self.signature, positional, named)?)
    }
}

/// The function that was probably meant when `name` has two arguments without names.
pub fn is_misread_as_axis(name: &str) -> Option<&'static str> {
    match name {
        "max" => Some("maximum"),
        "min" => Some("minimum"),
        _ => None,
    }
}
