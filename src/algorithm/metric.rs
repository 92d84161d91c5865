//! A diagonal metric `ρ` on the rows, with the KKT system factored for `D = ρ`. An equality is a row with a very large `ρ`.

use crate::compile::{Form, Target};
use crate::kkt::{BOOSTS, Factor, Kkt, Weights};
use crate::linalg::dense;
use crate::linalg::kernels::{LANES, add_matrix_product};
use crate::problem::Problem;
use crate::problem::scaling::{Scaling, typical};

/// `σ`, and the inverse of an equality's `ρ`, in equilibrated units. They cost no accuracy, since
/// the step is anchored anew at every check.
const REGULARISATION: f64 = 1e-8;
/// The work of an entry of a dense operator.
pub const DENSE_ENTRY: f64 = 1.5;

type Reader<'a> = &'a dyn Fn(usize) -> f64;

pub struct Metric {
    /// `ρ` of every row. The caller sets that of the prox rows, and then calls [`Self::factor`].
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
    pub factor: Factor,
}

impl Metric {
    pub fn new(kkt: &Kkt) -> Self {
        let ones = || vec![1.0; kkt.slots.len()];
        Self {
            penalty: ones(),
            inverse: ones(),
            gain_in: ones(),
            gain_out: ones(),
            operator: None,
            response: None,
            sigma: 0.0,
            factor: kkt.new_factor(),
        }
    }

    pub fn invert(&mut self) {
        self.inverse.iter_mut().zip(&self.penalty).for_each(|(inverse, penalty)| *inverse = 1.0 / penalty);
    }

    /// The geometric mean of the prox rows' penalties, in equilibrated units.
    pub fn level(form: &Form, scaling: &Scaling, penalty: &[f64]) -> f64 {
        typical((0..form.prox_rows).map(|i| penalty[i] / scaling.penalty(i))).unwrap_or(1.0)
    }

    /// Factors for the penalties. An infinite one makes its row an equality. `level` is
    /// the size of an ordinary penalty in equilibrated units. Fails only on numbers past all scaling.
    pub fn factor(&mut self, problem: Problem, level: f64) -> bool {
        let Problem { form, kkt, scaling, .. } = problem;
        self.penalty[form.equalities()].fill(f64::INFINITY);
        form.pin_penalties(&mut self.penalty);
        self.invert();
        let is_curved = form.quadratic.len() > 0;
        let soft = if is_curved { level.min(1.0) } else { level };
        let stiff = if is_curved { level.max(1.0) } else { level };
        BOOSTS.into_iter().any(|boost| {
            let regularisation = boost * REGULARISATION;
            self.limit_penalties(scaling, stiff, regularisation);
            self.set_gains(problem);
            // The textbook form has a row for every column, which does the work of σ.
            self.sigma = if form.target == Target::Textbook { 0.0 } else { soft * regularisation };
            let weights = Weights {
                row: |row: usize| self.penalty[row],
                compliance: |row: usize| self.inverse[row],
                blocks: None,
                diagonal: |j: usize, sum: f64| sum + self.sigma / (scaling.cost * scaling.column[j].powi(2)),
            };
            kkt.factor(&mut self.factor, problem.matrices(), weights)
        })
    }

    fn limit_penalties(&mut self, scaling: &Scaling, stiff: f64, regularisation: f64) {
        for (i, (penalty, inverse)) in self.penalty.iter_mut().zip(&mut self.inverse).enumerate() {
            if *inverse == 0.0 || *inverse * scaling.penalty(i) * stiff < regularisation {
                *penalty = stiff * scaling.penalty(i) / regularisation;
                *inverse = 1.0 / *penalty;
            }
        }
    }

    fn set_gains(&mut self, Problem { form, data, .. }: Problem) {
        for i in 0..form.rows() {
            (self.gain_in[i], self.gain_out[i]) = match data.matrix[form.matrix.row(i)] {
                [a] => (self.penalty[i] * a, a),
                _ => (1.0, self.inverse[i]),
            };
        }
    }

    /// Visits each column of the dual Hessian `S = A (P + AᵀρA)⁻¹ Aᵀ` on the prox rows, as its index, a reader of its
    /// entries, and a reader of the whole solution behind it.
    pub fn for_each_dual_column(&self, problem: Problem, mut visit: impl FnMut(usize, Reader, Reader)) {
        let Problem { form, kkt, .. } = problem;
        let mut lanes = vec![[0.0; LANES]; kkt.ldl.order()];
        for first in (0..form.prox_rows).step_by(LANES) {
            let rows = first..form.prox_rows.min(first + LANES);
            lanes.fill([0.0; LANES]);
            kkt.push_rows(problem.matrices().rows, rows.clone(), &mut lanes);
            kkt.solve(&self.factor, &mut lanes);
            for (lane, j) in rows.enumerate() {
                visit(j, &|i| self.gain_out[i] * lanes[kkt.slots[i] as usize][lane], &|at| lanes[at][lane]);
            }
        }
    }

    /// Gives a factored metric its dense operator `M = Sρ`: the step with the variables and equalities eliminated.
    pub fn eliminate(&mut self, problem: Problem) {
        let rows = problem.form.prox_rows;
        let order = problem.kkt.ldl.order();
        let mut operator = Vec::with_capacity(rows * rows);
        let mut response = (DENSE_ENTRY * ((rows * order) as f64) < problem.kkt.ldl.solve_work()).then(Vec::new);
        self.for_each_dual_column(problem, |j, entry, solution| {
            operator.extend((0..rows).map(|i| entry(i) * self.penalty[j]));
            if let Some(response) = &mut response {
                response.extend((0..order).map(|at| solution(at) * self.penalty[j]));
            }
        });
        self.operator = Some(operator);
        self.response = response;
    }
}

/// `x ← M x` for the dense operator `M`.
pub fn apply_operator<const L: usize>(operator: &[f64], x: &mut [[f64; L]]) {
    dense::with_scratch(x.len() * L, |product| {
        add_matrix_product(product.as_chunks_mut().0, operator, x);
        x.as_flattened_mut().copy_from_slice(product);
    });
}
