//! The linear system of a splitting step, for a diagonal metric `ρ`:
//!
//! ```text
//! (P + σ) dx + Aᵀ dy = r_x
//!      A dx − dy / ρ = r_y
//! ```
//!
//! An equality is a row with a very large `ρ`. A row with one entry is folded into the diagonal.

use super::scaling::{Scaling, typical};
use crate::compile::{Form, Numbers, Target};
use crate::error::Result;
use crate::linalg::kernels::{LANES, add_matrix_product};
use crate::linalg::{Factor, Ldl, Pattern, dense};

/// `σ`, and the inverse of an equality's `ρ`, in equilibrated units. They cost no accuracy, since
/// the step is anchored anew at every check.
const REGULARISATION: f64 = 1e-8;
/// Rounding can turn a pivot's sign where rows or columns are dependent; this much more regularisation cures that.
pub const BOOSTS: [f64; 4] = [1.0, 1e2, 1e4, 1e6];

type Reader<'a> = &'a dyn Fn(usize) -> f64;

pub struct Kkt {
    pub ldl: Ldl,
    /// Where each row's right-hand side joins the system.
    pub slots: Vec<u32>,
    /// 1 for a row that is folded in, else 0.
    pub folded: Vec<f64>,
}

/// A metric with its factorisation.
pub struct Metric {
    /// `ρ` of every row. The caller sets that of the prox rows, and then calls [`Kkt::factor`].
    pub penalty: Vec<f64>,
    pub inverse: Vec<f64>,
    /// A row's right-hand side times this joins the system.
    pub gain_in: Vec<f64>,
    /// The solution times this, less the right-hand side of a folded row, is `dy / ρ`.
    pub gain_out: Vec<f64>,
    /// The step as a dense matrix on the prox rows, by columns, where that is cheaper than a solve.
    pub operator: Option<Vec<f64>>,
    /// With it, where that too is cheaper: how the variables and the equalities' multipliers answer to `w`, by
    /// columns in the order of elimination.
    pub response: Option<Vec<f64>>,
    /// `σ` in equilibrated units.
    pub sigma: f64,
    factor: Factor,
}

impl Metric {
    pub fn invert(&mut self) {
        self.inverse.iter_mut().zip(&self.penalty).for_each(|(inverse, penalty)| *inverse = 1.0 / penalty);
    }
}

impl Kkt {
    pub fn new(form: &Form) -> Result<Self> {
        Self::of_patterns(&form.quadratic, &form.matrix, form.width, form.prox_rows)
    }

    /// `quadratic` may cover only the first of the `width` columns.
    pub fn of_patterns(quadratic: &Pattern, matrix: &Pattern, width: usize, first_equality: usize) -> Result<Self> {
        let (mut entries, mut nodes, mut order) = (Vec::new(), Vec::new(), width as u32);
        for i in 0..quadratic.rows() {
            entries.extend(quadratic.entries(i).filter(|&(_, j)| j > i).map(|(_, j)| (i as u32, j as u32)));
        }
        for i in 0..matrix.rows() {
            if let [column] = matrix.columns[matrix.row(i)] {
                nodes.push(column);
            } else {
                entries.extend(matrix.entries(i).map(|(_, j)| (j as u32, order)));
                nodes.push(order);
                order += 1;
            }
        }
        let kept_equalities = nodes[first_equality..].iter().filter(|&&node| node as usize >= width).count();
        let ldl = Ldl::new(order as usize, &entries, order as usize - kept_equalities)?;
        let folded = nodes.iter().map(|&node| f64::from((node as usize) < width)).collect();
        Ok(Self { slots: nodes.iter().map(|&node| ldl.position[node as usize]).collect(), folded, ldl })
    }

    pub fn new_metric(&self) -> Metric {
        let ones = || vec![1.0; self.slots.len()];
        Metric {
            penalty: ones(),
            inverse: ones(),
            gain_in: ones(),
            gain_out: ones(),
            operator: None,
            response: None,
            sigma: 0.0,
            factor: self.ldl.new_factor(),
        }
    }

    /// The geometric mean of the prox rows' penalties, in equilibrated units.
    pub fn level(form: &Form, scaling: &Scaling, penalty: &[f64]) -> f64 {
        typical((0..form.prox_rows).map(|i| penalty[i] / scaling.penalty(i))).unwrap_or(1.0)
    }

    /// Factors for the metric's penalties. An infinite one makes its row an equality. `level` is
    /// the size of an ordinary penalty in equilibrated units. Fails only on numbers past all scaling.
    pub fn factor(&self, metric: &mut Metric, form: &Form, numbers: &Numbers, scaling: &Scaling, level: f64) -> bool {
        metric.penalty[form.equalities()].fill(f64::INFINITY);
        form.pin_penalties(&mut metric.penalty);
        metric.invert();
        let (soft, stiff) = if form.quadratic.len() > 0 { (level.min(1.0), level.max(1.0)) } else { (level, level) };
        BOOSTS.into_iter().any(|boost| {
            let regularisation = boost * REGULARISATION;
            for i in 0..form.rows() {
                if metric.inverse[i] == 0.0 || metric.inverse[i] * scaling.penalty(i) * stiff < regularisation {
                    metric.penalty[i] = stiff * scaling.penalty(i) / regularisation;
                    metric.inverse[i] = 1.0 / metric.penalty[i];
                }
            }
            // The conic form has a row for every column, which does the work of σ.
            let sigma = if form.target == Target::Conic { 0.0 } else { soft * regularisation };
            metric.sigma = sigma;
            self.fill(metric, form, (&numbers.quadratic, 1.0), &numbers.matrix, |j| {
                sigma / (scaling.cost * scaling.column[j].powi(2))
            });
            self.ldl.factor(&mut metric.factor, form.width)
        })
    }

    /// Factors with every row's penalty as it stands, a multiple of `P`, other values of `A`, and a `σ` for each column.
    pub fn factor_weighted(
        &self,
        metric: &mut Metric,
        form: &Form,
        quadratic: (&[f64], f64),
        rows: &[f64],
        sigma: impl Fn(usize) -> f64,
    ) -> bool {
        metric.invert();
        BOOSTS.into_iter().any(|boost| {
            self.fill(metric, form, quadratic, rows, |j| boost * sigma(j));
            self.ldl.factor(&mut metric.factor, form.width)
        })
    }

    fn fill(
        &self,
        metric: &mut Metric,
        form: &Form,
        (quadratic, weight): (&[f64], f64),
        rows: &[f64],
        sigma: impl Fn(usize) -> f64,
    ) {
        let (matrix, ldl) = (&mut metric.factor.matrix, &self.ldl);
        let (mut places, mut kept) = (ldl.place.iter(), ldl.diagonal[form.width..].iter());
        for i in 0..form.width {
            let mut diagonal = sigma(i);
            for (at, j) in form.quadratic.entries(i).filter(|&(_, j)| j >= i) {
                if j == i {
                    diagonal += weight * quadratic[at];
                } else if let Some(&place) = places.next() {
                    matrix[place as usize] = weight * quadratic[at];
                }
            }
            matrix[ldl.diagonal[i] as usize] = diagonal;
        }
        for i in 0..form.rows() {
            let entries = form.matrix.row(i);
            if let [a] = rows[entries.clone()] {
                (metric.gain_in[i], metric.gain_out[i]) = (metric.penalty[i] * a, a);
                matrix[ldl.diagonal[form.matrix.columns[entries.start] as usize] as usize] += metric.penalty[i] * a * a;
            } else if let Some(&diagonal) = kept.next() {
                (metric.gain_in[i], metric.gain_out[i]) = (1.0, metric.inverse[i]);
                rows[entries].iter().zip(&mut places).for_each(|(&a, &place)| matrix[place as usize] = a);
                matrix[diagonal as usize] = -metric.inverse[i];
            }
        }
    }

    pub fn solve<const L: usize>(&self, metric: &Metric, x: &mut [[f64; L]]) {
        self.ldl.solve(&metric.factor, x);
    }

    /// Visits each column of `S = A (P + AᵀρA)⁻¹ Aᵀ` on the prox rows, as its index, a reader of its entries,
    /// and a reader of the whole solution behind it.
    pub fn for_each_compliance(
        &self,
        metric: &Metric,
        form: &Form,
        numbers: &Numbers,
        mut visit: impl FnMut(usize, Reader, Reader),
    ) {
        let (mut lanes, position) = (vec![[0.0; LANES]; self.ldl.order()], &self.ldl.position);
        for first in (0..form.prox_rows).step_by(LANES) {
            let columns = first..form.prox_rows.min(first + LANES);
            lanes.fill([0.0; LANES]);
            for j in columns.clone() {
                form.matrix.entries(j).for_each(|(at, k)| lanes[position[k] as usize][j - first] = numbers.matrix[at]);
            }
            self.solve(metric, &mut lanes);
            columns.for_each(|j| {
                visit(j, &|i| metric.gain_out[i] * lanes[self.slots[i] as usize][j - first], &|at| lanes[at][j - first])
            });
        }
    }

    /// The work of [`Self::for_each_compliance`].
    pub fn compliance_work(&self, prox_rows: usize) -> f64 {
        0.4 * prox_rows as f64 * self.ldl.solve_work()
    }

    /// Gives a factored metric its dense operator `M = Sρ`: the step with the variables and equalities eliminated.
    pub fn eliminate(&self, metric: &mut Metric, form: &Form, numbers: &Numbers) {
        let (rows, order) = (form.prox_rows, self.ldl.order());
        let (mut operator, mut response) =
            (Vec::with_capacity(rows * rows), (1.5 * ((rows * order) as f64) < self.ldl.solve_work()).then(Vec::new));
        self.for_each_compliance(metric, form, numbers, |j, entry, solution| {
            operator.extend((0..rows).map(|i| entry(i) * metric.penalty[j]));
            response
                .iter_mut()
                .for_each(|response| response.extend((0..order).map(|at| solution(at) * metric.penalty[j])));
        });
        (metric.operator, metric.response) = (Some(operator), response);
    }
}

/// `x ← M x` for the dense operator `M`.
pub fn apply_operator<const L: usize>(operator: &[f64], x: &mut [[f64; L]]) {
    dense::with_scratch(x.len() * L, |product| {
        add_matrix_product(product.as_chunks_mut().0, operator, x);
        x.as_flattened_mut().copy_from_slice(product);
    });
}
