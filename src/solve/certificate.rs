//! Checks the rays that prove a problem infeasible or unbounded.
//!
//! A method proposes a ray. Cheap tests tell whether it is near a proof, and then it is made [`exact`] or refused.

mod cones;
mod exact;

use self::exact::Exact;
use super::kkt::Kkt;
use super::point::NOISE;
use super::scaling::Scaling;
use crate::compile::{Form, Numbers, Side};
use crate::linalg::kernels::{inner_product, larger};
use crate::linalg::{Sums, dense};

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
    exact: Exact,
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
    pub fn new(form: &Form, kkt: &Kkt) -> Self {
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
            exact: Exact::new(form, kkt),
        }
    }

    /// The work of making rays exact since this was last asked.
    pub fn take_work(&mut self) -> f64 {
        std::mem::take(&mut self.exact.work)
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
    pub fn proves_infeasible(&mut self, problem: Judged, kkt: &Kkt, ray: Ray) -> bool {
        let Judged { form, numbers, scaling, .. } = problem;
        for i in form.bounded_rows() {
            if (if self.dual_ray[i] > 0.0 { numbers.upper[i] } else { numbers.lower[i] }).is_infinite() {
                self.dual_ray[i] = 0.0;
            }
        }
        let largest = self.dual_ray.iter().zip(&scaling.row).map(|(y, scale)| (y / scale).abs()).fold(0.0, larger);
        self.is_marginal = false;
        let proven = largest.is_normal()
            && CUTS.iter().any(|cut| {
                self.cut_multipliers(problem, largest, *cut)
                    && (ray == Ray::Rough || self.nearly_cancels(problem))
                    && self.separates(problem, kkt)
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
    fn cut_multipliers(&mut self, problem: Judged, largest: f64, cut: f64) -> bool {
        let Judged { form, scaling, .. } = problem;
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
    fn levels(&self, Judged { form, numbers, .. }: Judged) -> impl Iterator<Item = (usize, f64)> {
        let level = move |i: usize| match self.y[i] {
            _ if (form.scalar_rows..form.prox_rows).contains(&i) => numbers.offset[i],
            y if y > 0.0 => numbers.offset[i] - numbers.upper[i],
            _ => numbers.offset[i] - numbers.lower[i],
        };
        (0..form.rows()).filter(|&i| self.y[i] != 0.0).map(move |i| (i, level(i)))
    }

    fn margin(&self, problem: Judged) -> f64 {
        self.levels(problem).map(|(i, level)| self.y[i] * level).sum()
    }

    fn nearly_cancels(&mut self, Judged { form, numbers, .. }: Judged) -> bool {
        self.by_column.clear();
        form.matrix.add_transposed_product(&numbers.matrix, &self.y, &mut self.by_column);
        cancels(&self.by_column)
    }

    fn separates(&mut self, problem: Judged, kkt: &Kkt) -> bool {
        if !self.exact.cancel_multipliers(problem, kkt, &mut self.y) {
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
    pub fn proves_descent_without_end(&mut self, problem: Judged, kkt: &Kkt, ray: Ray) -> bool {
        let largest =
            self.primal_ray.iter().zip(&problem.scaling.column).map(|(x, scale)| (x / scale).abs()).fold(0.0, larger);
        largest.is_normal()
            && CUTS.iter().any(|cut| {
                self.cut_direction(problem, largest, *cut)
                    && (ray == Ray::Rough || self.is_nearly_free(problem))
                    && self.exact.free_direction(problem, kkt, &mut self.x)
            })
    }

    /// Takes the ray at unit size without its small entries, and tells whether the objective may fall along it.
    fn cut_direction(&mut self, Judged { form, numbers, scaling, .. }: Judged, largest: f64, cut: f64) -> bool {
        for ((x, &ray), scale) in self.x.iter_mut().zip(&self.primal_ray).zip(&scaling.column) {
            *x = if ray.abs() < cut * largest * scale { 0.0 } else { ray / largest };
        }
        // Only a block, such as a maximum, can fall in a straight line.
        inner_product(&numbers.linear, &self.x) < 0.0 || form.blocks.iter().any(|block| !block.function.is_cone())
    }

    fn is_nearly_free(&mut self, Judged { form, numbers, .. }: Judged) -> bool {
        self.by_column.clear();
        form.quadratic.add_product(&numbers.quadratic, &self.x, &mut self.by_column);
        if !cancels(&self.by_column) {
            return false;
        }
        self.by_row.clear();
        form.matrix.add_product(&numbers.matrix, &self.x, &mut self.by_row);
        let Sums { value: change, size: sizes } = &self.by_row;
        let is_stopped = |i: usize| {
            let bound = if change[i] > 0.0 { numbers.upper[i] } else { numbers.lower[i] };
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
