//! Parts a form into a smooth term and a simple one, for proximal gradient steps, and bounds the smooth term's curvature.

use crate::compile::{Form, ProblemData};
use crate::error::{Error, Result};
use crate::linalg::dense;
use crate::problem::scaling::coarse;
use crate::prox::{Block, Scalar};

/// Up to this many columns the curvature is an eigenvalue; past it, a bound from row sums.
const LARGEST_EXACT: usize = 2000;

pub struct Composite {
    /// Rows whose function is taken by its gradient.
    pub smooth_rows: Vec<(usize, Scalar)>,
    /// Indices of `log_sum_exp` blocks, likewise.
    pub smooth_blocks: Vec<usize>,
    /// The other prox rows, each with the one column that it alone acts on.
    pub simple_rows: Vec<(usize, usize)>,
    /// Each column's step is divided by this, which makes a symmetric matrix move in its own norm.
    pub metric: Vec<f64>,
    /// The one equality, which the prox meets by a search on its multiplier.
    pub equality: Option<usize>,
}

/// The smooth term's Hessian lies between `μ` and `L`, in the plan's metric.
#[derive(Clone, Debug)]
pub struct Curvature {
    pub lipschitz: f64,
    pub convexity: f64,
    /// The direction in which `L` is attained, or zeros where it is only a bound.
    pub steepest: Vec<f64>,
}

fn refuse(form: &Form, row: usize, problem: String) -> Error {
    Error::new(format!("`prox_gradient` cannot take this model: {problem}"))
        .with_hint("it needs a smooth objective plus simple terms on separate variables; `admm` takes any model")
        .at(form.place_of(row))
}

impl Composite {
    /// The largest weight of the metric.
    pub fn stretch(&self) -> f64 {
        self.metric.iter().copied().reduce(f64::max).unwrap_or(1.0)
    }

    pub fn new(form: &Form, data: &ProblemData) -> Result<Self> {
        let (smooth_rows, smooth_blocks, simple_rows) = Default::default();
        let mut composite = Self {
            smooth_rows,
            smooth_blocks,
            simple_rows,
            metric: vec![1.0; form.width],
            equality: form.equalities().next(),
        };
        if let Some(second) = form.equalities().nth(1) {
            return Err(refuse(form, second, "it can project on one equality, and this is a second".into()));
        }
        let mut is_taken = vec![false; form.width];
        let mut take = |row: usize, what: &str| match form.matrix.columns[form.matrix.row(row)] {
            [column] if !std::mem::replace(&mut is_taken[column as usize], true) => Ok((row, column as usize)),
            [_] => Err(refuse(
                form,
                row,
                format!("this {what} acts on a variable that another term or constraint also acts on"),
            )),
            _ => Err(refuse(
                form,
                row,
                format!("this {what} is not smooth, and its argument is not made of single variables"),
            )),
        };
        for row in (0..form.scalar_rows).filter(|&row| !form.matrix.row(row).is_empty()) {
            match form.function_of(row) {
                Some(function) if function.is_smooth() && form.bounds_of(row).is_empty() => {
                    composite.smooth_rows.push((row, function))
                }
                Some(function) if !function.is_smooth() => {
                    composite.simple_rows.push(take(row, &format!("{} term", function.name()))?)
                }
                _ => composite.simple_rows.push(take(row, "constraint")?),
            }
        }
        for (index, block) in form.blocks.iter().enumerate() {
            if block.function == Block::LogSumExp {
                composite.smooth_blocks.push(index);
                continue;
            }
            let what = format!("{}{}", block.function.name(), if block.function.is_cone() { "" } else { " term" });
            let rows = block.rows.clone().map(|row| take(row, &what)).collect::<Result<Vec<_>>>()?;
            if rows.iter().any(|&(row, _)| form.row_varies(row)) {
                return Err(refuse(form, block.rows.start, format!("a parameter scales the argument of this {what}")));
            }
            let square = |row: usize| data.matrix[form.matrix.starts[row]].powi(2);
            let least = block.rows.clone().map(square).fold(f64::INFINITY, f64::min);
            rows.iter().for_each(|&(row, column)| composite.metric[column] = square(row) / least);
            composite.simple_rows.extend(rows);
        }
        Ok(composite)
    }

    /// Each smooth row with the most that it adds to the Hessian, as a multiple of `aaᵀ`.
    pub fn curved_rows<'a>(&'a self, form: &'a Form) -> impl Iterator<Item = CurvedRow> + 'a {
        let scalar = |&(row, function): &(usize, Scalar)| CurvedRow {
            row,
            weight_row: row,
            bound: function.lipschitz().unwrap_or(0.0),
            is_exact: function == Scalar::SQUARE,
        };
        let blocks = self.smooth_blocks.iter().map(|&index| &form.blocks[index].rows);
        let block_rows = blocks.flat_map(|rows| {
            rows.clone().map(|row| CurvedRow { row, weight_row: rows.start, bound: 0.5, is_exact: false })
        });
        self.smooth_rows.iter().map(scalar).chain(block_rows)
    }

    pub fn is_quadratic(&self, form: &Form) -> bool {
        self.curved_rows(form).all(|row| row.is_exact)
    }

    /// The work of [`Curvature::find`].
    pub fn curvature_work(&self, form: &Form) -> f64 {
        let n = form.width as f64;
        if form.width <= LARGEST_EXACT {
            12.0 * n.powi(3) + 3000.0 * n + n * form.matrix.len() as f64
        } else {
            2.0 * form.matrix.product_work()
        }
    }
}

pub struct CurvedRow {
    pub row: usize,
    pub weight_row: usize,
    pub bound: f64,
    pub is_exact: bool,
}

impl Curvature {
    pub fn new(form: &Form) -> Self {
        Self { lipschitz: 1.0, convexity: 0.0, steepest: vec![0.0; form.width] }
    }

    /// After [`Self::find`], finds `μ` of a term that is not quadratic too.
    pub fn find_convexity(&mut self, composite: &Composite, form: &Form, data: &ProblemData) {
        if (1..=LARGEST_EXACT).contains(&form.width) && !composite.is_quadratic(form) {
            self.convexity = with_hessian(composite, form, data, true, |values, _| values[0]);
        }
    }

    /// Finds `L`, and `μ` where the term is quadratic.
    pub fn find(&mut self, composite: &Composite, form: &Form, data: &ProblemData) {
        self.lipschitz = 0.0;
        self.convexity = 0.0;
        self.steepest.fill(0.0);
        if (1..=LARGEST_EXACT).contains(&form.width) {
            let n = form.width;
            with_hessian(composite, form, data, false, |values, vectors| {
                self.lipschitz = values[n - 1];
                self.convexity = if composite.is_quadratic(form) { values[0] } else { 0.0 };
                self.steepest
                    .iter_mut()
                    .zip(&vectors[(n - 1) * n..])
                    .zip(&composite.metric)
                    .for_each(|((out, entry), metric)| *out = entry / metric.sqrt());
            });
        } else {
            self.bound_by_rows(composite, form, data);
        }
        self.convexity = self.convexity.max(0.0);
        // Any step suits a linear term.
        if self.lipschitz <= 0.0 {
            self.lipschitz = 1.0;
            self.steepest.fill(0.0);
        }
    }

    /// Gershgorin's discs. The metric is at least 1, so leaving it out keeps `L` a bound.
    fn bound_by_rows(&mut self, composite: &Composite, form: &Form, data: &ProblemData) {
        dense::with_scratch(form.width, |sums| {
            self.convexity = f64::INFINITY;
            for (i, sum) in sums.iter_mut().enumerate() {
                *sum = data.quadratic[form.quadratic.row(i)].iter().map(|entry| entry.abs()).sum();
                let diagonal =
                    form.quadratic.entries(i).find(|&(_, j)| j == i).map_or(0.0, |(at, _)| data.quadratic[at]);
                self.convexity = self.convexity.min((2.0 * diagonal - *sum) / composite.metric[i]);
            }
            for CurvedRow { row, weight_row, bound, .. } in composite.curved_rows(form) {
                let total: f64 = data.matrix[form.matrix.row(row)].iter().map(|entry| entry.abs()).sum();
                form.matrix
                    .entries(row)
                    .for_each(|(at, j)| sums[j] += bound * data.weight[weight_row] * data.matrix[at].abs() * total);
            }
            self.lipschitz = 1.125 * coarse(dense::largest_magnitude(sums));
        });
    }
}

/// Decomposes the largest Hessian that the smooth term can have, or the part that it always has.
fn with_hessian<R>(
    composite: &Composite,
    form: &Form,
    data: &ProblemData,
    exact_only: bool,
    finish: impl FnOnce(&[f64], &[f64]) -> R,
) -> R {
    const ROWS_AT_ONCE: usize = 128;
    let n = form.width;
    dense::with_buffers([n * n, ROWS_AT_ONCE * n], |[hessian, chunk]| {
        (0..n).for_each(|i| form.quadratic.entries(i).for_each(|(at, j)| hessian[i * n + j] = data.quadratic[at]));
        let mut rows = composite.curved_rows(form).filter(|row| row.is_exact || !exact_only).peekable();
        while rows.peek().is_some() {
            chunk.fill(0.0);
            for (dense_row, CurvedRow { row, weight_row, bound, .. }) in chunk.chunks_mut(n).zip(&mut rows) {
                let root = (bound * data.weight[weight_row]).sqrt();
                form.matrix.entries(row).for_each(|(at, j)| dense_row[j] = root * data.matrix[at]);
            }
            dense::add_product(hessian, chunk, true, chunk, false, (n, ROWS_AT_ONCE, n));
        }
        for (row, a) in hessian.chunks_mut(n).zip(&composite.metric) {
            row.iter_mut().zip(&composite.metric).for_each(|(entry, b)| *entry /= (a * b).sqrt());
        }
        dense::with_eigen(hessian, n, finish)
    })
}
