//! The numbers of one instance at one point: values, derivatives, and how well the constraints hold.

use std::sync::Arc;

use super::problem::{Condition, SmoothProblem};
use crate::error::Result;
use crate::linalg::Sums;
use crate::linalg::kernels::{add_scaled, inner_product, larger};
use crate::model::circuit::Dependence;
use crate::termination::quality::Quality;

/// The most by which a feasible point misses a constraint, unless rounding leaves more.
pub const FEASIBILITY: f64 = 1e-10;
/// The share of a row's terms that rounding may leave in it.
const ROUNDING: f64 = 2e-15;

const FAR: f64 = 1e100;

pub struct Iterate {
    pub problem: Arc<SmoothProblem>,
    /// Over the limits: the columns' and rows' values, their ends, and the lengths of their gradients.
    pub levels: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub norms: Vec<f64>,
    pub objective: f64,
    pub gradient: Vec<f64>,
    pub jacobian: Vec<f64>,
    /// Rises whenever the Jacobian changes, which tells whether a factorisation is still good.
    pub edition: u64,
    /// Counted in the time of one vectorised multiply-add.
    pub work: f64,
    /// Over the circuit's slots: their values, and the derivatives of what was last differentiated.
    pub values: Vec<f64>,
    pub bars: Vec<f64>,
    /// The values of the problem's `gradients`.
    pub slopes: Vec<f64>,
    sums: Vec<f64>,
    /// The value of each of the problem's bounds at the origin.
    offsets: Vec<f64>,
    lagrangian: Sums,
}

impl Iterate {
    pub fn new(problem: &Arc<SmoothProblem>) -> Self {
        let width = problem.width;
        let len = problem.len();
        let mut at = Self {
            problem: problem.clone(),
            levels: vec![0.0; len],
            lower: vec![0.0; len],
            upper: vec![0.0; len],
            norms: vec![1.0; len],
            objective: f64::NAN,
            gradient: vec![0.0; width],
            jacobian: vec![0.0; problem.jacobian.len()],
            edition: 0,
            work: 0.0,
            values: problem.circuit.new_values(),
            bars: vec![0.0; problem.circuit.len()],
            slopes: problem.gradients.new_slopes(&problem.circuit),
            sums: vec![0.0; width],
            offsets: vec![0.0; problem.bounds.len()],
            lagrangian: Sums::zeros(width),
        };
        at.copy_rows(Dependence::Linear);
        at
    }

    pub fn x(&self) -> &[f64] {
        &self.levels[..self.problem.width]
    }

    /// Takes an instance, and tells whether each limit by itself leaves room for a point.
    pub fn load(&mut self, parameters: &[f64]) -> Result<bool> {
        let SmoothProblem { circuit, width, affine_gates, .. } = &*self.problem;
        circuit.load(&mut self.values, parameters)?;
        self.values[circuit.columns.clone()].fill(0.0);
        circuit.run_some(&mut self.values, affine_gates);
        self.work = self.problem.product_work;
        self.objective = f64::NAN;
        self.lower[..*width].fill(f64::NEG_INFINITY);
        self.upper[..*width].fill(f64::INFINITY);
        self.refresh(Dependence::Parametric);

        let problem = &*self.problem;
        let mut has_room = true;
        for (k, bound) in problem.bounds.iter().enumerate() {
            self.offsets[k] = self.values[bound.slot];
            let (column, _, [lower, upper]) = self.bound(k);
            match column {
                Some(j) => (self.lower[j], self.upper[j]) = (self.lower[j].max(lower), self.upper[j].min(upper)),
                None => has_room &= lower <= FEASIBILITY && upper >= -FEASIBILITY,
            }
        }
        for (row, condition) in problem.rows.iter().enumerate() {
            let k = problem.width + row;
            let is_affine = problem.row_dependence(row) != Dependence::Curved;
            [self.lower[k], self.upper[k]] = [condition.lower, condition.upper].map(|end| end.value(&self.values));
            if is_affine && self.values[condition.slot].is_infinite() {
                [self.lower[k], self.upper[k]] = self.ends(condition, self.values[condition.slot]);
            }
            if !is_affine {
                self.norms[k] = 1.0;
                self.jacobian[problem.jacobian.row(row)].fill(0.0);
            }
        }
        for (lower, &upper) in self.lower.iter_mut().zip(&self.upper) {
            has_room &= *lower <= upper + FEASIBILITY && *lower < f64::INFINITY && upper > f64::NEG_INFINITY;
            *lower = lower.min(upper);
        }
        Ok(has_room)
    }

    /// The ends of a condition, less an offset.
    fn ends(&self, condition: &Condition, offset: f64) -> [f64; 2] {
        let shifted = |end: f64| if end.is_infinite() { end } else { end - offset };
        [condition.lower, condition.upper].map(|end| shifted(end.value(&self.values)))
    }

    /// The column, the coefficient and the two ends of one of the problem's bounds. Without a column, 0 lies between the ends.
    pub fn bound(&self, k: usize) -> (Option<usize>, f64, [f64; 2]) {
        let bound = &self.problem.bounds[k];
        let [lower, upper] = self.ends(bound, self.offsets[k]);
        match self.problem.gradients.pattern.entries(bound.slot).next().map(|(at, column)| (self.slopes[at], column)) {
            Some((a, column)) if a > 0.0 => (Some(column), a, [lower / a, upper / a]),
            Some((a, column)) if a < 0.0 => (Some(column), a, [upper / a, lower / a]),
            _ => (None, 0.0, [lower, upper]),
        }
    }

    fn refresh(&mut self, kind: Dependence) {
        let SmoothProblem { circuit, gradients, .. } = &*self.problem;
        gradients.run(circuit, kind, &self.values, &mut self.slopes, &mut self.sums);
        self.copy_rows(kind);
    }

    fn copy_rows(&mut self, kind: Dependence) {
        let problem = &*self.problem;
        let mut has_changed = false;
        for row in (0..problem.rows.len()).filter(|&row| problem.row_dependence(row) == kind) {
            let slopes = &self.slopes[problem.gradients.pattern.row(problem.rows[row].slot)];
            self.jacobian[problem.jacobian.row(row)].copy_from_slice(slopes);
            let norm = inner_product(slopes, slopes).sqrt();
            self.norms[problem.width + row] = if norm > 1e-100 { norm } else { 1.0 };
            has_changed = true;
        }
        self.edition += u64::from(has_changed);
    }

    /// Goes to the point whose columns `column` gives from their present values, clipped to their bounds.
    pub fn place(&mut self, column: impl Fn(usize, f64) -> f64) {
        let SmoothProblem { circuit, width, rows, .. } = &*self.problem;
        for j in 0..*width {
            self.levels[j] = column(j, self.levels[j]).max(self.lower[j]).min(self.upper[j]);
        }
        self.values[circuit.columns.clone()].copy_from_slice(&self.levels[..*width]);
        circuit.run(&mut self.values);
        for (k, row) in (*width..).zip(rows) {
            let is_free = self.lower[k] == f64::NEG_INFINITY && self.upper[k] == f64::INFINITY;
            // An infinite bound may stand inside a curved row, which then lies far on its open side.
            let level = self.values[row.slot];
            let is_far = level.is_infinite() && (level == self.lower[k] || level == self.upper[k]);
            self.levels[k] = if is_free {
                0.0
            } else if is_far {
                FAR.copysign(level)
            } else {
                level
            };
        }
        self.objective = self.values[self.problem.objective];
        self.work += self.problem.circuit_work;
    }

    /// Computes the Jacobian here.
    pub fn linearise(&mut self) {
        if self.problem.is_curved() {
            self.refresh(Dependence::Curved);
            self.work += 4.0 * self.problem.circuit_work;
        }
    }

    /// Computes the gradient and the Jacobian here.
    pub fn differentiate(&mut self) {
        self.pull_back(1.0, &[]);
        self.gradient.copy_from_slice(&self.bars[self.problem.circuit.columns.clone()]);
        self.linearise();
    }

    fn pull_back(&mut self, weight: f64, row_weights: &[f64]) {
        let SmoothProblem { circuit, rows, objective, .. } = &*self.problem;
        self.bars.fill(0.0);
        self.bars[*objective] = weight;
        rows.iter().zip(row_weights).for_each(|(row, weight)| self.bars[row.slot] += weight);
        circuit.pull_back(&self.values, &mut self.bars);
        self.work += self.problem.circuit_work;
    }

    /// The Hessian of a weighted sum of the objective and the rows, where they were last differentiated.
    pub fn hessian(&mut self, weight: f64, row_weights: &[f64], out: &mut [f64]) {
        if !self.problem.is_curved() {
            self.refresh(Dependence::Curved);
        }
        self.pull_back(weight, row_weights);
        let SmoothProblem { circuit, gradients, hessian, .. } = &*self.problem;
        hessian.run(circuit, gradients, [&self.values, &self.bars, &self.slopes], out);
        self.work += hessian.work();
    }

    /// Writes the rows' entries of a vector over the limits: the rates at which they change along its columns.
    pub fn fill_rates(&mut self, vector: &mut [f64]) {
        let (columns, rates) = vector.split_at_mut(self.problem.width);
        rates.fill(0.0);
        self.problem.jacobian.add_plain_product(&self.jacobian, columns, rates);
        self.work += self.problem.product_work;
    }

    /// `out += Jᵀ weights`
    pub fn add_rows(&self, weights: &[f64], out: &mut [f64]) {
        self.problem.jacobian.add_plain_transposed_product(&self.jacobian, weights, out);
    }

    /// The product of a limit's gradient with a vector of columns.
    pub fn rate(&self, k: usize, columns: &[f64]) -> f64 {
        let Some(row) = k.checked_sub(self.problem.width) else { return columns[k] };
        let pattern = &self.problem.jacobian;
        let width = self.problem.width;
        match &self.jacobian[pattern.row(row)] {
            full if full.len() == width => inner_product(full, &columns[..width]),
            _ => pattern.entries(row).map(|(at, j)| self.jacobian[at] * columns[j]).sum(),
        }
    }

    /// Adds a multiple of a limit's gradient to a vector of columns.
    pub fn add_normal(&self, k: usize, factor: f64, columns: &mut [f64]) {
        let Some(row) = k.checked_sub(self.problem.width) else { return columns[k] += factor };
        let pattern = &self.problem.jacobian;
        let width = self.problem.width;
        match &self.jacobian[pattern.row(row)] {
            full if full.len() == width => add_scaled(&mut columns[..width], factor, full),
            _ => pattern.entries(row).for_each(|(at, j)| columns[j] += factor * self.jacobian[at]),
        }
    }

    /// Whether the two ends of a limit meet.
    pub fn is_fixed(&self, k: usize) -> bool {
        self.upper[k] - self.lower[k] <= 1e-3 * self.allowance(k)
    }

    /// How far a limit may be missed. One in small units is held more tightly.
    pub fn allowance(&self, k: usize) -> f64 {
        FEASIBILITY * self.norms[k].clamp(if self.problem.is_curved() { 1e-2 } else { 0.0 }, 1.0)
    }

    /// How far a limit lies above its upper end, or, as a negative number, below its lower one.
    pub fn excess(&self, k: usize) -> f64 {
        self.levels[k] - self.levels[k].max(self.lower[k]).min(self.upper[k])
    }

    /// Whether a limit, at this level, lies on an end.
    pub fn is_on(&self, k: usize, level: f64, end: f64) -> bool {
        (level - end).abs() <= 100.0 * self.allowance(k)
    }

    /// The size of a row's terms.
    fn size(&self, k: usize) -> f64 {
        let terms = k.checked_sub(self.problem.width).into_iter().flat_map(|row| self.problem.jacobian.entries(row));
        terms.map(|(at, j)| (self.jacobian[at] * self.levels[j]).abs()).sum::<f64>() + self.levels[k].abs()
    }

    pub fn holds(&self, k: usize) -> bool {
        let excess = self.excess(k).abs();
        // A curved row's size comes from the last Jacobian, which may be of a point far away.
        let most = if self.problem.is_curved() { 1e-6 * self.levels[k].abs().max(1.0) } else { f64::MAX };
        excess <= self.allowance(k) || (excess.is_finite() && excess <= most.min(ROUNDING * self.size(k)))
    }

    pub fn is_feasible(&self) -> bool {
        self.objective.is_finite()
            && self.x().iter().all(|x| x.is_finite())
            && (self.problem.width..self.problem.len()).all(|k| self.holds(k))
    }

    /// The first-order residuals, where it was last differentiated. Terms below `floor` count as that.
    pub fn assess(&mut self, multipliers: &[f64], floor: f64) -> Quality {
        let problem = &*self.problem;
        let lagrangian = &mut self.lagrangian;
        lagrangian.start_from(&self.gradient);
        problem.jacobian.add_transposed_product(&self.jacobian, &multipliers[problem.width..], lagrangian);
        let mut quality = Quality { primal: 0.0, dual: 0.0, gap: 0.0, objective: self.objective };
        for (k, &multiplier) in multipliers.iter().enumerate() {
            if k >= problem.width {
                let excess = self.excess(k).abs();
                quality.primal =
                    larger(quality.primal, if excess > 1e-15 { excess / self.size(k).max(1.0) } else { excess });
            } else if !self.is_fixed(k) {
                let residual = (self.lagrangian.value[k] + multiplier).abs() / self.lagrangian.size[k].max(floor);
                quality.dual = quality.dual.max(if residual.is_nan() { f64::INFINITY } else { residual });
            }
            let end = if multiplier > 0.0 { self.upper[k] } else { self.lower[k] };
            if multiplier != 0.0 && !self.is_fixed(k) {
                quality.gap += (multiplier * (end - self.levels[k])).abs() / self.objective.abs().max(floor);
            }
        }
        quality
    }

    /// Writes the duals of all labels, from the multipliers that were last assessed, which it uses up.
    pub fn write_duals(&self, multipliers: &mut [f64], duals: &mut [f64]) {
        duals.fill(0.0);
        (0..self.problem.width).filter(|&j| self.is_fixed(j)).for_each(|j| multipliers[j] = -self.lagrangian.value[j]);
        self.for_each_multiplier(multipliers, |_, condition, multiplier| {
            condition.dual.into_iter().for_each(|(at, sign)| duals[at] += sign * multiplier);
        });
    }

    /// Visits the rows and then the bounds, each with its index among them and its multiplier. That of a column is taken
    /// from `multipliers`, for the first bound that holds it.
    pub fn for_each_multiplier(&self, multipliers: &mut [f64], mut visit: impl FnMut(usize, &Condition, f64)) {
        let problem = &*self.problem;
        for (index, (row, &multiplier)) in problem.rows.iter().zip(&multipliers[problem.width..]).enumerate() {
            visit(index, row, multiplier);
        }
        for (k, bound) in problem.bounds.iter().enumerate() {
            let (Some(j), coefficient, [lower, upper]) = self.bound(k) else { continue };
            let slack = if multipliers[j] > 0.0 { upper - self.upper[j] } else { self.lower[j] - lower };
            if slack <= FEASIBILITY {
                visit(problem.rows.len() + k, bound, std::mem::take(&mut multipliers[j]) / coefficient);
            }
        }
    }
}
