//! Checks the rays that prove a problem infeasible or unbounded.
//!
//! Each sum that must vanish is compared with its own largest term. A ray that passes is therefore exact
//! for a problem whose every coefficient is within [`CANCELLATION`] of the given one, however it is scaled.

use super::membership::holds_within;
use super::point::NOISE;
use super::scaling::Scaling;
use crate::compile::{Form, Numbers, Side};
use crate::linalg::kernels::{inner_product, larger};
use crate::linalg::{Sums, dense};

const CANCELLATION: f64 = 1e-8;
/// An approximate ray is tried with its entries below each of these shares of the largest set to zero.
const CUTS: [f64; 4] = [1e-3, 1e-6, 1e-9, 1e-13];

/// A problem with the units and tolerance that it is judged in.
#[derive(Clone, Copy)]
pub struct Judged<'a> {
    pub form: &'a Form,
    pub numbers: &'a Numbers,
    pub scaling: &'a Scaling,
    pub tolerance: f64,
}

pub struct Certificates {
    /// The candidates, which the caller writes: a direction of the multipliers, and one of the variables.
    pub dual_ray: Vec<f64>,
    pub primal_ray: Vec<f64>,
    /// For each of the form's sources, whether the last proof of infeasibility uses it.
    pub in_conflict: Vec<bool>,
    /// The last ray that failed does prove that the constraints cannot hold exactly, but they hold to the tolerance.
    pub is_marginal: bool,
    y: Vec<f64>,
    x: Vec<f64>,
    by_row: Sums,
    by_column: Sums,
}

fn cancels(sums: &Sums) -> bool {
    sums.value.iter().zip(&sums.size).all(|(sum, size)| sum.abs() <= CANCELLATION * size)
}

impl Judged<'_> {
    /// The size of the variables that the data ask for, in equilibrated units. Slack bounds ask for nothing.
    pub fn demand(&self) -> f64 {
        let Self { form, numbers, scaling, .. } = *self;
        let from_origin = |i: usize| {
            let offset = numbers.offset[i];
            (numbers.lower[i] - offset).max(offset - numbers.upper[i]).max(offset.abs())
        };
        let rows = (0..form.rows()).filter(|&i| from_origin(i) > NOISE).map(|i| from_origin(i) * scaling.row[i]);
        let pull = numbers.linear.iter().zip(&scaling.column).map(|(cost, scale)| (cost * scale * scaling.cost).abs());
        rows.chain(pull.filter(|_| form.quadratic.len() > 0)).fold(0.0, larger)
    }

    /// By how much a row may miss a bound at `level` and still meet it to the tolerance.
    fn allowance(&self, row: usize, level: f64, demand: f64) -> f64 {
        let floor = if demand > 0.0 { demand / self.scaling.row[row] } else { f64::INFINITY };
        self.tolerance * level.abs().max(self.form.row_unit[row].min(floor))
    }
}

impl Certificates {
    pub fn new(form: &Form) -> Self {
        let (rows, columns) = (vec![0.0; form.rows()], vec![0.0; form.width]);
        let (by_row, by_column, in_conflict) =
            (Sums::zeros(form.rows()), Sums::zeros(form.width), vec![false; form.sources.len()]);
        Self {
            dual_ray: rows.clone(),
            primal_ray: columns.clone(),
            in_conflict,
            is_marginal: false,
            y: rows,
            x: columns,
            by_row,
            by_column,
        }
    }

    fn blame(&mut self, Judged { form, numbers, .. }: Judged, row: usize, side: Side) {
        if let Some(source) = form.tightest(numbers, row, side).and_then(|bound| bound.owner.source) {
            self.in_conflict[source as usize] = true;
        }
    }

    /// Whether some row's lower bound lies above its upper one by more than the tolerance covers.
    pub fn bounds_cross(&mut self, problem: Judged) -> bool {
        let (Numbers { lower, upper, offset, .. }, mut demand) = (problem.numbers, None);
        let crossed = problem.form.doubtful_rows.iter().copied().find(|&i| {
            // A row without variables has its value already.
            let (lower, upper) = if problem.form.matrix.row(i).is_empty() {
                (lower[i].max(offset[i]), upper[i].min(offset[i]))
            } else {
                (lower[i], upper[i])
            };
            let (gap, level) = (lower - upper, (lower - offset[i]).abs().max((upper - offset[i]).abs()));
            let is_impossible = lower == f64::INFINITY || upper == f64::NEG_INFINITY;
            is_impossible
                || (gap > 0.0
                    && gap > 2.0 * problem.allowance(i, level, *demand.get_or_insert_with(|| problem.demand())))
        });
        if let Some(row) = crossed {
            self.in_conflict.fill(false);
            let has_value = problem.form.matrix.row(row).is_empty();
            let sides = [(Side::Lower, lower[row] > offset[row]), (Side::Upper, upper[row] < offset[row])];
            sides
                .into_iter()
                .filter(|&(_, is_missed)| is_missed || !has_value)
                .for_each(|(side, _)| self.blame(problem, row, side));
        }
        crossed.is_some()
    }

    /// Whether [`Self::dual_ray`] is, once cleaned, a `y` with `Aᵀy = 0` that separates `b` from the domain of `g`.
    pub fn proves_infeasible(&mut self, problem: Judged) -> bool {
        let Judged { form, numbers, scaling, .. } = problem;
        for i in form.bounded_rows() {
            if (if self.dual_ray[i] > 0.0 { numbers.upper[i] } else { numbers.lower[i] }).is_infinite() {
                self.dual_ray[i] = 0.0;
            }
        }
        let largest = self.dual_ray.iter().zip(&scaling.row).map(|(y, scale)| (y / scale).abs()).fold(0.0, larger);
        self.is_marginal = false;
        let proven = largest.is_normal() && CUTS.iter().any(|cut| self.separates(problem, cut * largest));
        if proven {
            self.in_conflict.fill(false);
            for i in form.bounded_rows() {
                if self.y[i] != 0.0 {
                    self.blame(problem, i, if self.y[i] > 0.0 { Side::Upper } else { Side::Lower });
                }
            }
            let used = form.blocks.iter().filter(|block| self.y[block.rows.clone()].iter().any(|&y| y != 0.0));
            used.filter_map(|block| block.owner.source).for_each(|source| self.in_conflict[source as usize] = true);
        }
        proven
    }

    fn separates(&mut self, problem: Judged, cut: f64) -> bool {
        let Judged { form, numbers, scaling, .. } = problem;
        for ((y, &ray), scale) in self.y.iter_mut().zip(&self.dual_ray).zip(&scaling.row) {
            *y = if ray.abs() < cut * scale { 0.0 } else { ray };
        }
        for block in &form.blocks {
            let y = &mut self.y[block.rows.clone()];
            dense::with_scratch(y.len(), |inside| {
                block.function.project_on_domain(inside, y);
                let rounding = 1e-14 * dense::largest_magnitude(y);
                y.iter_mut()
                    .zip(inside)
                    .for_each(|(y, inside)| *y = if (*y - *inside).abs() > rounding { *y - *inside } else { 0.0 });
            });
        }
        let level = |i: usize| match self.y[i] {
            _ if (form.scalar_rows..form.prox_rows).contains(&i) => numbers.offset[i],
            y if y > 0.0 => numbers.offset[i] - numbers.upper[i],
            _ => numbers.offset[i] - numbers.lower[i],
        };
        let used = || (0..form.rows()).filter(|&i| self.y[i] != 0.0);
        let margin: f64 = used().map(|i| self.y[i] * level(i)).sum();
        if margin <= 0.0 {
            return false;
        }
        self.by_column.clear();
        form.matrix.add_transposed_product(&numbers.matrix, &self.y, &mut self.by_column);
        // What is left of Aᵀy must not close the margin at any point of a plausible size.
        let reach = 1e3 * used().map(|i| level(i).abs() * scaling.row[i]).fold(0.0, larger);
        let leak: f64 =
            self.by_column.value.iter().zip(&scaling.column).map(|(rest, scale)| (rest * scale).abs()).sum();
        if !(cancels(&self.by_column) && reach * leak < margin) {
            return false;
        }
        let demand = used()
            .map(|i| level(i).abs() * scaling.row[i])
            .filter(|&level| level > NOISE)
            .fold(problem.demand(), larger);
        self.is_marginal = margin <= used().map(|i| self.y[i].abs() * problem.allowance(i, level(i), demand)).sum();
        !self.is_marginal
    }

    /// Whether [`Self::primal_ray`] is, once cleaned, a direction that no constraint stops and along which the objective falls.
    pub fn proves_descent_without_end(&mut self, problem: Judged) -> bool {
        let largest =
            self.primal_ray.iter().zip(&problem.scaling.column).map(|(x, scale)| (x / scale).abs()).fold(0.0, larger);
        largest.is_normal() && CUTS.iter().any(|cut| self.descends(problem, cut * largest))
    }

    fn descends(&mut self, Judged { form, numbers, scaling, .. }: Judged, cut: f64) -> bool {
        for ((x, &ray), scale) in self.x.iter_mut().zip(&self.primal_ray).zip(&scaling.column) {
            *x = if ray.abs() < cut * scale { 0.0 } else { ray };
        }
        self.by_column.clear();
        form.quadratic.add_product(&numbers.quadratic, &self.x, &mut self.by_column);
        // Tighter, since a semidefinite matrix may be ill-conditioned in earnest.
        if self
            .by_column
            .value
            .iter()
            .zip(&self.by_column.size)
            .any(|(sum, size)| sum.abs() > 1e-3 * CANCELLATION * size)
        {
            return false;
        }
        self.by_row.clear();
        form.matrix.add_product(&numbers.matrix, &self.x, &mut self.by_row);
        let (change, sizes) = (&self.by_row.value, &self.by_row.size);
        let mut slope = inner_product(&numbers.linear, &self.x);
        let mut size: f64 = numbers.linear.iter().zip(&self.x).map(|(cost, x)| (cost * x).abs()).sum();
        let mut add = |weight: f64, rate: f64| {
            let term = if weight == 0.0 { 0.0 } else { weight * rate };
            (slope, size) = (slope + term, size + term.abs());
        };
        for i in form.bounded_rows().filter(|&i| change[i].abs() > CANCELLATION * sizes[i]) {
            if (if change[i] > 0.0 { numbers.upper[i] } else { numbers.lower[i] }).is_finite() {
                return false;
            }
            let slopes = form.function_of(i).map_or((0.0, 0.0), |function| function.slopes(numbers.width[i]));
            add(numbers.weight[i], change[i] * if change[i] > 0.0 { slopes.1 } else { slopes.0 });
        }
        let stays_inside = form.blocks.iter().all(|block| {
            let (change, allowed) =
                (&change[block.rows.clone()], CANCELLATION * dense::largest_magnitude(&sizes[block.rows.clone()]));
            dense::with_scratch(change.len(), |inside| {
                block.function.project_on_domain(inside, change);
                add(numbers.weight[block.rows.start], block.function.recession(inside));
                inside.iter().zip(change).all(|(inside, change)| (inside - change).abs() <= allowed)
                    && holds_within(block, change, &sizes[block.rows.clone()], 0.0, CANCELLATION)
            })
        });
        // Next to a curved cone, a miss of ε can buy a slope of √ε.
        stays_inside && slope < -size * if form.blocks.is_empty() { 1e2 * CANCELLATION } else { 1e5 * CANCELLATION }
    }
}
