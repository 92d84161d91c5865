//! Checks the rays that prove a problem infeasible or unbounded.
//!
//! A method proposes a ray. Cheap tests tell whether it is near a proof, and then it is made [`exact`] or refused.

mod cones;
mod exact;

use self::exact::Exact;
use crate::compile::{Form, ProblemData, Side};
use crate::kkt::Kkt;
use crate::linalg::kernels::{inner_product, larger};
use crate::linalg::{Sums, dense};
use crate::problem::Problem;
use crate::problem::scaling::NOISE;

/// A ray whose sums cancel to this share of their largest terms is worth making exact.
const CANCELLATION: f64 = 1e-7;
/// An approximate ray is tried with its entries below each of these shares of the largest set to zero.
const CUTS: [f64; 4] = [1e-3, 1e-6, 1e-9, 1e-13];

/// How near a proposed ray must be to a proof.
#[derive(Clone, Copy, PartialEq)]
pub enum Ray {
    /// A better one will follow, so only one whose sums nearly cancel is worth any factorisation.
    Converged,
    /// It is the last that the method has.
    Rough,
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
    exact: Exact,
}

fn cancels(sums: &Sums) -> bool {
    sums.value.iter().zip(&sums.size).all(|(sum, size)| sum.abs() <= CANCELLATION * size)
}

impl Certificates {
    pub fn new(form: &Form, kkt: &Kkt) -> Self {
        let rows = vec![0.0; form.rows()];
        let columns = vec![0.0; form.width];
        let by_row = Sums::zeros(form.rows());
        let by_column = Sums::zeros(form.width);
        let in_conflict = vec![false; form.sources.len()];
        Self {
            dual_ray: rows.clone(),
            primal_ray: columns.clone(),
            in_conflict,
            is_marginal: false,
            y: rows,
            x: columns,
            by_row,
            by_column,
            exact: Exact::new(form, kkt),
        }
    }

    /// The work of making rays exact since this was last asked.
    pub fn take_work(&mut self) -> f64 {
        std::mem::take(&mut self.exact.work)
    }

    fn blame(&mut self, Problem { form, data, .. }: Problem, row: usize, side: Side) {
        if let Some(source) = form.tightest(data, row, side).and_then(|bound| bound.owner.source) {
            self.in_conflict[source as usize] = true;
        }
    }

    /// Whether some row's lower bound lies above its upper one by more than the tolerance covers.
    pub fn bounds_cross(&mut self, problem: Problem) -> bool {
        let ProblemData { lower, upper, offset, .. } = problem.data;
        let mut demand = None;
        let crossed = problem.form.doubtful_rows.iter().copied().find(|&i| {
            // A row without variables has its value already.
            let (lower, upper) = if problem.form.matrix.row(i).is_empty() {
                (lower[i].max(offset[i]), upper[i].min(offset[i]))
            } else {
                (lower[i], upper[i])
            };
            let gap = lower - upper;
            let level = (lower - offset[i]).abs().max((upper - offset[i]).abs());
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
    pub fn proves_infeasible(&mut self, problem: Problem, ray: Ray) -> bool {
        let Problem { form, data, scaling, .. } = problem;
        for i in form.bounded_rows() {
            if (if self.dual_ray[i] > 0.0 { data.upper[i] } else { data.lower[i] }).is_infinite() {
                self.dual_ray[i] = 0.0;
            }
        }
        let largest = self.dual_ray.iter().zip(&scaling.row).map(|(y, scale)| (y / scale).abs()).fold(0.0, larger);
        self.is_marginal = false;
        let proven = largest.is_normal()
            && CUTS.iter().any(|cut| {
                self.cut_multipliers(problem, largest, *cut)
                    && (ray == Ray::Rough || self.nearly_cancels(problem))
                    && self.separates(problem)
            });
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

    /// Takes the ray at unit size without its small entries, and tells whether it has a margin.
    fn cut_multipliers(&mut self, problem: Problem, largest: f64, cut: f64) -> bool {
        let Problem { form, scaling, .. } = problem;
        for ((y, &ray), scale) in self.y.iter_mut().zip(&self.dual_ray).zip(&scaling.row) {
            *y = if ray.abs() < cut * largest * scale { 0.0 } else { ray / largest };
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
        self.margin(problem) > 0.0
    }

    /// Each row that the multipliers use, with how far its offset lies beyond the bound that they press on.
    fn levels(&self, Problem { form, data, .. }: Problem) -> impl Iterator<Item = (usize, f64)> {
        let level = move |i: usize| match self.y[i] {
            _ if (form.scalar_rows..form.prox_rows).contains(&i) => data.offset[i],
            y if y > 0.0 => data.offset[i] - data.upper[i],
            _ => data.offset[i] - data.lower[i],
        };
        (0..form.rows()).filter(|&i| self.y[i] != 0.0).map(move |i| (i, level(i)))
    }

    fn margin(&self, problem: Problem) -> f64 {
        self.levels(problem).map(|(i, level)| self.y[i] * level).sum()
    }

    fn nearly_cancels(&mut self, Problem { form, data, .. }: Problem) -> bool {
        self.by_column.clear();
        form.matrix.add_transposed_product(&data.matrix, &self.y, &mut self.by_column);
        cancels(&self.by_column)
    }

    fn separates(&mut self, problem: Problem) -> bool {
        if !self.exact.cancel_multipliers(problem, &mut self.y) {
            return false;
        }
        let margin = self.margin(problem);
        let levels = self.levels(problem).map(|(i, level)| level.abs() * problem.scaling.row[i]);
        let demand = levels.filter(|&level| level > NOISE).fold(problem.demand(), larger);
        let allowed: f64 =
            self.levels(problem).map(|(i, level)| self.y[i].abs() * problem.allowance(i, level, demand)).sum();
        self.is_marginal |= 0.0 < margin && margin <= allowed;
        margin > allowed
    }

    /// Whether [`Self::primal_ray`] is, once cleaned, a direction that no constraint stops and along which the objective falls.
    pub fn proves_descent_without_end(&mut self, problem: Problem, ray: Ray) -> bool {
        let largest =
            self.primal_ray.iter().zip(&problem.scaling.column).map(|(x, scale)| (x / scale).abs()).fold(0.0, larger);
        largest.is_normal()
            && CUTS.iter().any(|cut| {
                self.cut_direction(problem, largest, *cut)
                    && (ray == Ray::Rough || self.is_nearly_free(problem))
                    && self.exact.free_direction(problem, &mut self.x)
            })
    }

    /// Takes the ray at unit size without its small entries, and tells whether the objective may fall along it.
    fn cut_direction(&mut self, Problem { form, data, scaling, .. }: Problem, largest: f64, cut: f64) -> bool {
        for ((x, &ray), scale) in self.x.iter_mut().zip(&self.primal_ray).zip(&scaling.column) {
            *x = if ray.abs() < cut * largest * scale { 0.0 } else { ray / largest };
        }
        // Only a block, such as a maximum, can fall in a straight line.
        inner_product(&data.linear, &self.x) < 0.0 || form.blocks.iter().any(|block| !block.function.is_cone())
    }

    fn is_nearly_free(&mut self, Problem { form, data, .. }: Problem) -> bool {
        self.by_column.clear();
        form.quadratic.add_product(&data.quadratic, &self.x, &mut self.by_column);
        if !cancels(&self.by_column) {
            return false;
        }
        self.by_row.clear();
        form.matrix.add_product(&data.matrix, &self.x, &mut self.by_row);
        let Sums { value: change, size: sizes } = &self.by_row;
        let is_stopped = |i: usize| {
            let bound = if change[i] > 0.0 { data.upper[i] } else { data.lower[i] };
            change[i].abs() > CANCELLATION * sizes[i] && bound.is_finite()
        };
        !form.bounded_rows().any(is_stopped)
            && form.blocks.iter().all(|block| {
                let change = &change[block.rows.clone()];
                let allowed = CANCELLATION * dense::largest_magnitude(&sizes[block.rows.clone()]);
                dense::with_scratch(change.len(), |inside| {
                    block.function.project_on_domain(inside, change);
                    inside.iter().zip(change).all(|(inside, change)| (inside - change).abs() <= allowed)
                })
            })
    }
}
