//! The last test of an answer: the constraints and the objective as the model writes them.
//!
//! The cones that stand for a function can hold to the tolerance while the function's own constraint does not: each of
//! them adds its error, and each is measured in units that the user never chose.

use super::quality::{Floors, Quality, UNBALANCED};
use crate::compile::{Form, Magnitudes, ProblemData};
use crate::linalg::dense;
use crate::linalg::kernels::larger;
use crate::problem::Problem;
use crate::problem::point::{Point, ROUNDING};

/// Beside a constant, the terms inside a function count for this share of their size. A small radius round a distant
/// centre is then kept to its own digits, and a constant that is all but zero still leaves some room.
const INNER_SHARE: f64 = 1e-4;

/// The quality of a point once every function has its own value.
pub fn assess(problem: Problem, point: &Point, quality: Quality, floors: Floors) -> Quality {
    let Problem { form, data, scaling, tolerance, .. } = problem;
    dense::with_buffers([form.width; 3], |[x, inner, reach]| {
        x.copy_from_slice(&point.x);
        form.definitions.evaluate(&data.slots, x);
        let (change, size) = objective_change(form, data, point, x);
        let gap = quality.gap * floors.objective + larger(0.0, change.abs() - ROUNDING * size);
        let mut primal = misses(form, data, x).map(|miss| miss.violation / miss.size).fold(0.0, larger);
        let unsupported =
            |reach: &[f64]| unused_room(form, data, point, reach) / (floors.variables * floors.multipliers);
        reach.fill(f64::INFINITY);
        let mut dual = unsupported(reach);
        let mut objective_size = floors.own_objective;

        // Terms may vanish at the solution, as in `log(x) >= 0` or at the tip of `norm2(x) <= t`.
        if primal > tolerance || dual > tolerance || gap >= tolerance * objective_size {
            for j in 0..form.width {
                inner[j] = x[j].abs();
                reach[j] = floors.variables * scaling.column[j];
            }
            form.definitions.measure(&data.slots, x, Magnitudes { inner, reach });
            primal = misses(form, data, x).map(|miss| miss.share(form, data, inner, reach)).fold(0.0, larger);
            dual = unsupported(reach);
            let reach = Some(objective_reach(form, data, point, reach)).filter(|&reach| reach > 0.0);
            objective_size = reach.map_or(floors.objective, |reach| reach.max(objective_size).min(floors.objective));
        }
        Quality {
            primal: quality.primal.max(primal),
            dual: quality.dual.max(dual),
            gap: gap / objective_size,
            objective: quality.objective + change,
        }
    })
}

/// Whether some constraint with a function is plainly broken where all variables are zero.
pub fn excludes_origin(form: &Form, data: &ProblemData) -> bool {
    !form.curved_rows.is_empty()
        && dense::with_scratch(form.width, |origin| {
            form.definitions.evaluate(&data.slots, origin);
            misses(form, data, origin).any(|miss| miss.violation > UNBALANCED * miss.size)
        })
}

/// One constraint at a point.
struct Miss {
    row: usize,
    violation: f64,
    /// The size of its constant.
    level: f64,
    /// The size of its largest term, the constant included.
    size: f64,
}

impl Miss {
    fn of(form: &Form, data: &ProblemData, row: usize, x: &[f64]) -> Self {
        let terms = || form.matrix.entries(row).map(|(at, j)| data.matrix[at] * x[j]);
        let value: f64 = terms().sum();
        let lower = data.lower[row] - data.offset[row];
        let upper = data.upper[row] - data.offset[row];
        let nearest = value.max(lower).min(upper);
        let size = terms().map(f64::abs).fold(nearest.abs(), larger);
        Self { row, violation: (value - nearest).abs(), level: nearest.abs(), size }
    }

    /// The violation against its terms, or against what stands in for them where they vanish.
    fn share(&self, form: &Form, data: &ProblemData, inner: &[f64], reach: &[f64]) -> f64 {
        let inner = largest_term(form, data, self.row, inner);
        let functions = form.matrix.entries(self.row).filter(|&(_, j)| j >= form.variables().end);
        let reach = functions.map(|(at, j)| data.matrix[at].abs() * reach[j]).fold(inner, larger);
        let floor = if self.level > 0.0 { INNER_SHARE * inner } else { reach };
        (self.violation - ROUNDING * inner) / self.size.max(floor.min(form.row_unit[self.row]))
    }
}

/// The constraints with functions that `x` violates.
fn misses(form: &Form, data: &ProblemData, x: &[f64]) -> impl Iterator<Item = Miss> {
    form.curved_rows.iter().map(|&row| Miss::of(form, data, row, x)).filter(|miss| miss.violation > 0.0)
}

fn largest_term(form: &Form, data: &ProblemData, row: usize, sizes: &[f64]) -> f64 {
    form.matrix.entries(row).map(|(at, j)| data.matrix[at].abs() * sizes[j]).fold(0.0, larger)
}

/// The most that a slack constraint may still yield, where the cone of one of its functions presses although the
/// constraint itself does not. A function's value can go as far as the slack, but no further than its `reach`.
fn unused_room(form: &Form, data: &ProblemData, point: &Point, reach: &[f64]) -> f64 {
    let gains = form.curved_rows.iter().flat_map(|&row| {
        let added = form.matrix.entries(row).filter(|&(_, j)| j >= form.variables().end);
        added.filter_map(move |(at, j)| {
            let slope = point.gradient.value[j];
            let a = data.matrix[at];
            let bound = if slope * a < 0.0 { data.upper[row] } else { data.lower[row] };
            let room = ((bound - point.rows.value[row]) / a).abs();
            (slope.abs() > UNBALANCED * point.gradient.size[j] && room.is_finite())
                .then(|| slope.abs() * room.min(reach[j]))
        })
    });
    gains.fold(0.0, larger)
}

/// The most that one term of the objective changes when the columns change by `reach`.
fn objective_reach(form: &Form, data: &ProblemData, point: &Point, reach: &[f64]) -> f64 {
    let of_column = |j: usize| {
        let curvature = form.quadratic.entries(j).map(|(at, k)| data.quadratic[at].abs() * reach[k]);
        curvature.fold(data.linear[j].abs(), larger) * reach[j]
    };
    let of_row = |row: usize| {
        let s = point.rows.value[row];
        let change = largest_term(form, data, row, reach);
        let Some(function) = form.function_of(row) else { return data.weight[row] * change };
        let value = |s: f64| function.value(s.max(function.lower_limit()), data.width[row]);
        data.weight[row] * (value(s.abs() + change) - value(s)).abs()
    };
    let rows = (form.box_rows().end..form.prox_rows).filter(|&row| data.weight[row] != 0.0);
    (0..form.width).map(of_column).chain(rows.map(of_row)).fold(0.0, larger)
}

/// The objective at `x` less that at the point, and the size of the terms in that difference.
fn objective_change(form: &Form, data: &ProblemData, point: &Point, x: &[f64]) -> (f64, f64) {
    let mut change = 0.0;
    let mut size = 0.0;
    let mut add = |before: f64, after: f64| {
        change += after - before;
        size += before.abs();
    };
    for j in (form.variables().end..form.width).filter(|&j| x[j] != point.x[j]) {
        let curvature = form.quadratic.entries(j).map(|(at, k)| data.quadratic[at] * (x[k] + point.x[k]));
        let slope = data.linear[j] + 0.5 * curvature.sum::<f64>();
        add(slope * point.x[j], slope * x[j]);
    }

    let before = &point.rows.value;
    let after = |row: usize| {
        before[row] + form.matrix.entries(row).map(|(at, j)| data.matrix[at] * (x[j] - point.x[j])).sum::<f64>()
    };
    for group in &form.scalars {
        for row in group.rows.clone().filter(|&row| data.weight[row] != 0.0) {
            let inside = |s: f64| s.max(group.function.lower_limit());
            let value = |s: f64| data.weight[row] * group.function.value(inside(s), data.width[row]);
            let after = after(row);
            if after != before[row] {
                add(value(before[row]), value(after));
            }
        }
    }
    for block in form.blocks.iter().filter(|block| data.weight[block.rows.start] != 0.0) {
        dense::with_scratch(block.rows.len(), |s| {
            s.iter_mut().zip(block.rows.clone()).for_each(|(s, row)| *s = after(row));
            let before = &before[block.rows.clone()];
            let value = |s: &[f64]| data.weight[block.rows.start] * block.function.value(s);
            if s != before {
                add(value(before), value(s));
            }
        });
    }
    (change, size)
}
