//! Makes an approximate ray exact, or finds that it cannot be.
//!
//! A multiplier with `Aᵀy = ε` rules out only the points nearer than `1/ε`, and likewise for a direction. So a ray
//! counts only once each sum that must vanish does so to the rounding of its own terms. By Oettli and Prager's theorem
//! (1964) it is then exact for coefficients that differ from the given ones in their last digits, at any distance.
//!
//! The correction is the least one relative to each entry, as in affine scaling, so it keeps zeros and signs.

use super::cones::{move_into_cone, move_into_polar_cone};
use crate::compile::{BlockTerm, Form, ProblemData};
use crate::kkt::{BOOSTS, Factor, Kkt, Matrices, Weights};
use crate::linalg::kernels::{larger, single};
use crate::linalg::{Pattern, Sparse};
use crate::problem::Problem;
use crate::prox::Block;

/// What may be left of a sum, against the sum of its terms' sizes.
const EXACT: f64 = 1e-14;
/// Factorisations for one ray, and refinements with each.
const ROUNDS: usize = 8;
const REFINEMENTS: usize = 4;
/// How much a residual weighs against a relative change of the ray. Its inverse regularises the system.
const STIFFNESS: f64 = 1e10;
/// How much less a cone's multipliers give than a bound's, since a change may take them out of the cone.
const CONE_GIVE: f64 = 1e-3;
/// How many times its distance from a cone a ray is pushed, which leaves room for the next correction.
const PUSH: f64 = 3.0;
/// An entry that a correction cuts below this share of itself is on its way to zero.
const VANISHING: f64 = 1e-3;
/// A row that a direction moves by less than this share of its terms is taken to stay where it is.
const STILL: f64 = 1e-6;
/// The least fall of the objective along a direction, against its terms. Beside a curved cone, a miss of ε buys √ε.
const SLOPE: f64 = 1e-6;

/// Sums, with the sums of their terms' sizes.
struct Totals {
    value: Vec<f64>,
    size: Vec<f64>,
}

impl Totals {
    fn zeros(len: usize) -> Self {
        Self { value: vec![0.0; len], size: vec![0.0; len] }
    }

    /// Adds up terms, each given with the sum that it belongs to.
    fn collect(&mut self, terms: impl Iterator<Item = (usize, f64)>) {
        self.value.fill(0.0);
        self.size.fill(0.0);
        terms.for_each(|(at, term)| {
            self.value[at] += term;
            self.size[at] += term.abs();
        });
    }

    fn vanishes(&self, at: usize, share: f64) -> bool {
        self.value[at].abs() <= share * self.size[at]
    }

    fn all_vanish(&self) -> bool {
        (0..self.value.len()).all(|at| self.vanishes(at, EXACT))
    }
}

/// Each entry of a matrix as (row, column, value).
fn entries<'a>(pattern: &'a Pattern, values: &'a [f64]) -> impl Iterator<Item = (usize, usize, f64)> {
    (0..pattern.rows()).flat_map(move |i| pattern.entries(i).map(move |(at, j)| (i, j, values[at])))
}

fn rotated(form: &Form) -> impl Iterator<Item = &BlockTerm> {
    form.blocks.iter().filter(|block| block.is_rotated)
}

/// Turns `(u, v)` into `factor · (u + v, u − v)`.
fn rotate(values: &mut [f64], first: usize, second: usize, factor: f64) {
    (values[first], values[second]) =
        (factor * (values[first] + values[second]), factor * (values[first] - values[second]));
}

pub struct Exact {
    /// `A`, with the rows `a + b` and `a − b` of each rotated cone turned back into `a` and `b`, so that no small
    /// term hides beside a large one.
    matrix: Vec<f64>,
    by_row: Totals,
    by_column: Totals,
    /// Where a direction should move each row.
    target: Vec<f64>,
    /// `D` of the least-squares problem at hand, and its factor.
    weights: Vec<f64>,
    factor: Factor,
    solution: Vec<f64>,
    /// Counted since the caller last took it.
    pub work: f64,
}

fn matrices<'a>(form: &'a Form, data: &'a ProblemData, quadratic_weight: f64, rows: &'a [f64]) -> Matrices<'a> {
    Matrices {
        quadratic: Sparse { pattern: &form.quadratic, values: &data.quadratic },
        quadratic_weight,
        rows: Sparse { pattern: &form.matrix, values: rows },
    }
}

fn factor(kkt: &Kkt, factor: &mut Factor, matrices: Matrices, weights: &[f64], shift: impl Fn(usize) -> f64) -> bool {
    BOOSTS.into_iter().any(|boost| {
        let weights = Weights {
            row: |row: usize| weights[row],
            compliance: |row: usize| 1.0 / weights[row],
            blocks: None,
            diagonal: |column: usize, sum: f64| sum + boost * shift(column),
        };
        kkt.factor(factor, matrices, weights)
    })
}

impl Exact {
    pub fn new(form: &Form, kkt: &Kkt) -> Self {
        Self {
            matrix: vec![0.0; form.matrix.len()],
            by_row: Totals::zeros(form.rows()),
            by_column: Totals::zeros(form.width),
            target: vec![0.0; form.rows()],
            weights: vec![1.0; form.rows()],
            factor: kkt.new_factor(),
            solution: vec![0.0; kkt.ldl.order()],
            work: 0.0,
        }
    }

    fn load(&mut self, form: &Form, data: &ProblemData) {
        self.matrix.copy_from_slice(&data.matrix);
        for block in rotated(form) {
            let pairs = form.matrix.row(block.rows.start).zip(form.matrix.row(block.rows.start + 1));
            pairs.for_each(|(first, second)| rotate(&mut self.matrix, first, second, 0.5));
        }
    }

    /// What a row's right-hand side is multiplied by as it joins the system.
    fn gain(&self, form: &Form, row: usize) -> f64 {
        if let [a] = self.matrix[form.matrix.row(row)] { self.weights[row] * a } else { 1.0 }
    }

    fn solve(&mut self, form: &Form, kkt: &Kkt) {
        kkt.solve(&self.factor, single(&mut self.solution));
        self.work += kkt.ldl.solve_work() + 2.0 * form.matrix.product_work();
    }

    /// Whether `y` can be made a multiplier with `Aᵀy = 0` that presses only on finite bounds and on cones.
    pub fn cancel_multipliers(&mut self, Problem { form, kkt, data, .. }: Problem, y: &mut [f64]) -> bool {
        self.load(form, data);
        rotated(form).for_each(|block| rotate(y, block.rows.start, block.rows.start + 1, 1.0));
        let mut is_exact = self.multipliers_cancel(form, y);
        for _ in 0..ROUNDS {
            if is_exact || !self.correct_multipliers(form, data, kkt, y) {
                break;
            }
            is_exact = self.multipliers_cancel(form, y);
        }
        rotated(form).for_each(|block| rotate(y, block.rows.start, block.rows.start + 1, 0.5));
        is_exact
    }

    fn multipliers_cancel(&mut self, form: &Form, y: &mut [f64]) -> bool {
        form.blocks.iter().for_each(|block| move_into_polar_cone(block, &mut y[block.rows.clone()], PUSH));
        self.by_column.collect(entries(&form.matrix, &self.matrix).map(|(i, j, a)| (j, a * y[i])));
        self.by_column.all_vanish()
    }

    /// Minimises `Σ (Δᵢ/yᵢ)²` subject to `Aᵀ(y + Δ) = 0`.
    fn correct_multipliers(&mut self, form: &Form, data: &ProblemData, kkt: &Kkt, y: &mut [f64]) -> bool {
        let in_block = |i: usize| (form.scalar_rows..form.prox_rows).contains(&i);
        for (i, penalty) in self.weights.iter_mut().enumerate() {
            *penalty = (y[i].powi(2) * if in_block(i) { CONE_GIVE } else { 1.0 }).max(1e-200);
        }
        let sizes = &self.by_column.size;
        let shift = |j: usize| if sizes[j] > 0.0 { sizes[j].powi(2) / STIFFNESS } else { 1.0 };
        self.work += kkt.ldl.factor_work;
        if !factor(kkt, &mut self.factor, matrices(form, data, 0.0, &self.matrix), &self.weights, shift) {
            return false;
        }
        let before = &mut self.target;
        before.copy_from_slice(y);
        for _ in 0..REFINEMENTS {
            self.solution.fill(0.0);
            for (i, j, a) in entries(&form.matrix, &self.matrix) {
                self.solution[kkt.ldl.position[j] as usize] -= a * y[i];
            }
            self.solve(form, kkt);
            for i in (0..y.len()).filter(|&i| self.target[i] != 0.0) {
                y[i] += self.gain(form, i) * self.solution[kkt.slots[i] as usize];
            }
        }
        for (i, (y, before)) in y.iter_mut().zip(&self.target).enumerate() {
            let is_unopposed = !in_block(i) && (if *y > 0.0 { data.upper[i] } else { data.lower[i] }).is_infinite();
            if is_unopposed || y.abs() < VANISHING * before.abs() {
                *y = 0.0;
            }
        }
        y.iter().sum::<f64>().is_finite()
    }

    /// Whether `x` can be made a direction that no constraint stops and along which the objective falls.
    pub fn free_direction(&mut self, Problem { form, kkt, data, .. }: Problem, x: &mut [f64]) -> bool {
        self.load(form, data);
        for _ in 0..ROUNDS {
            if self.is_free(form, data, x) {
                return self.descends(form, data, x);
            }
            if !self.correct_direction(form, data, kkt, x) {
                break;
            }
        }
        false
    }

    /// Sets each row's target to the nearest move that its bounds or cone allow, and tells whether `x` makes those.
    fn is_free(&mut self, form: &Form, data: &ProblemData, x: &[f64]) -> bool {
        self.by_row.collect(entries(&form.matrix, &self.matrix).map(|(i, j, a)| (i, a * x[j])));
        self.by_column.collect(entries(&form.quadratic, &data.quadratic).map(|(i, j, p)| (i, p * x[j])));
        let Totals { value: moves, size: sizes } = &self.by_row;
        for (i, target) in self.target.iter_mut().enumerate() {
            *target = if self.by_row.vanishes(i, EXACT) { 0.0 } else { moves[i] };
        }
        for i in form.bounded_rows() {
            let rate = growth(form, data, i, moves[i]);
            self.target[i] = if rate.is_finite() { self.target[i] } else { 0.0 };
        }
        form.blocks.iter().for_each(|block| move_into_cone(block, &mut self.target[block.rows.clone()], PUSH));
        let is_met = |i: usize| (moves[i] - self.target[i]).abs() <= EXACT * sizes[i];
        self.by_column.all_vanish() && (0..form.rows()).all(is_met)
    }

    fn descends(&mut self, form: &Form, data: &ProblemData, x: &[f64]) -> bool {
        let costs = data.linear.iter().zip(x).map(|(cost, x)| cost * x);
        let rows = (0..form.scalar_rows).map(|i| growth(form, data, i, self.target[i]));
        let weighted = form.blocks.iter().filter(|block| data.weight[block.rows.start] != 0.0);
        let blocks = weighted
            .map(|block| data.weight[block.rows.start] * block.function.recession(&self.target[block.rows.clone()]));
        let (slope, size) =
            costs.chain(rows).chain(blocks).fold((0.0, 0.0), |(slope, size), term| (slope + term, size + term.abs()));
        slope < -SLOPE * size
    }

    /// Minimises `Σ (Δⱼ/xⱼ)²` subject to `P(x + Δ) = 0`, with the rows that are in the way moved to their targets.
    fn correct_direction(&mut self, form: &Form, data: &ProblemData, kkt: &Kkt, x: &mut [f64]) -> bool {
        let Totals { value: moves, size: sizes } = &self.by_row;
        let penalty = &mut self.weights;
        penalty.fill(1e-200);
        for block in form.blocks.iter().filter(|block| block.function.is_cone() || block.function == Block::NegLogDet) {
            // Weakly, since the targets of a curved cone need not agree with the equalities.
            block
                .rows
                .clone()
                .filter(|&i| sizes[i] > 0.0)
                .for_each(|i| penalty[i] = 1.0 / (CONE_GIVE * sizes[i].powi(2)));
        }
        for i in (0..form.rows()).filter(|&i| sizes[i] > 0.0) {
            let is_hemmed = [-1.0, 1.0].into_iter().any(|way| growth(form, data, i, way).is_infinite());
            let is_still = (is_hemmed || penalty[i] > 1e-200) && moves[i].abs() <= STILL * sizes[i];
            if is_still || self.target[i] == 0.0 {
                penalty[i] = STIFFNESS / sizes[i].powi(2);
                self.target[i] = 0.0;
            }
        }
        let curvature = x.iter().zip(&self.by_column.size).map(|(x, size)| x.abs() * size).fold(0.0, larger);
        let weight = if curvature > 0.0 { STIFFNESS / curvature } else { 0.0 };
        let shift = |j: usize| x[j].powi(-2).min(1e200);
        self.work += kkt.ldl.factor_work;
        if !factor(kkt, &mut self.factor, matrices(form, data, weight, &self.matrix), &self.weights, shift) {
            return false;
        }
        let before = &mut self.by_column.value;
        before.copy_from_slice(x);
        for _ in 0..REFINEMENTS {
            self.solution.fill(0.0);
            for (i, j, p) in entries(&form.quadratic, &data.quadratic) {
                self.solution[kkt.ldl.position[i] as usize] -= weight * p * x[j];
            }
            for i in 0..form.rows() {
                let moved: f64 = form.matrix.entries(i).map(|(at, j)| self.matrix[at] * x[j]).sum();
                self.solution[kkt.slots[i] as usize] += self.gain(form, i) * (self.target[i] - moved);
            }
            self.solve(form, kkt);
            x.iter_mut().zip(&kkt.ldl.position).for_each(|(x, &at)| *x += self.solution[at as usize]);
        }
        for (x, &before) in x.iter_mut().zip(&self.by_column.value) {
            if before == 0.0 || x.abs() < VANISHING * before.abs() {
                *x = 0.0;
            }
        }
        x.iter().sum::<f64>().is_finite()
    }
}

/// How fast a row's function grows far along a move of the row. It is infinite towards a bound.
fn growth(form: &Form, data: &ProblemData, row: usize, change: f64) -> f64 {
    if change == 0.0 {
        return 0.0;
    }
    if (if change > 0.0 { data.upper[row] } else { data.lower[row] }).is_finite() {
        return f64::INFINITY;
    }
    let Some(function) = form.function_of(row).filter(|_| data.weight[row] != 0.0) else { return 0.0 };
    let (falling, rising) = function.slopes(data.width[row]);
    data.weight[row] * change * if change > 0.0 { rising } else { falling }
}
