//! The last test of an answer: the constraints and the objective as the model writes them.
//!
//! The cones that stand for a function can hold to the tolerance while the function's own constraint does not: each of
//! them adds its error, and each is measured in units that the user never chose.

use super::certificate::Judged;
use super::point::{Floors, Point, Quality, ROUNDING};
use crate::compile::{Form, Magnitudes, Numbers};
use crate::linalg::dense;
use crate::linalg::kernels::larger;

/// Beside a constant, the terms inside a function count for this share of their size. A small radius round a distant
/// centre is then kept to its own digits, and a constant that is all but zero still leaves some room.
const INNER_SHARE: f64 = 1e-4;

/// The quality of a point once every function has its own value.
pub fn assess(judged: Judged, point: &Point, quality: Quality, floors: Floors) -> Quality {
    let Judged { form, numbers, .. } = judged;
    dense::with_scratch(form.width, |x| {
        x.copy_from_slice(&point.x);
        form.definitions.evaluate(&numbers.slots, x);
        let primal = worst_violation(judged, x, floors);
        let (change, size) = objective_change(form, numbers, point, x);
        Quality {
            primal: quality.primal.max(primal),
            dual: quality.dual,
            gap: quality.gap + larger(0.0, change.abs() - ROUNDING * size) / floors.objective,
            objective: quality.objective + change,
        }
    })
}

/// One constraint at a point.
struct Miss {
    violation: f64,
    /// The size of its constant.
    level: f64,
    /// The size of its largest term, the constant included.
    size: f64,
}

impl Miss {
    fn of(form: &Form, numbers: &Numbers, row: usize, x: &[f64]) -> Self {
        let terms = || form.matrix.entries(row).map(|(at, j)| numbers.matrix[at] * x[j]);
        let value: f64 = terms().sum();
        let lower = numbers.lower[row] - numbers.offset[row];
        let upper = numbers.upper[row] - numbers.offset[row];
        let nearest = value.max(lower).min(upper);
        let size = terms().map(f64::abs).fold(nearest.abs(), larger);
        Self { violation: (value - nearest).abs(), level: nearest.abs(), size }
    }
}

fn worst_violation(judged: Judged, x: &[f64], floors: Floors) -> f64 {
    let Judged { form, numbers, scaling, tolerance } = judged;
    let misses = || {
        let misses = form.curved_rows.iter().map(|&row| (row, Miss::of(form, numbers, row, x)));
        misses.filter(|(_, miss)| miss.violation > 0.0)
    };
    let against_own_terms = misses().map(|(_, miss)| miss.violation / miss.size).fold(0.0, larger);
    if against_own_terms <= tolerance {
        return against_own_terms;
    }

    // Terms may vanish at the solution, as in `log(x) >= 0` or at the tip of `norm2(x) <= t`.
    dense::with_buffers([form.width; 2], |[inner, reach]| {
        for j in 0..form.width {
            inner[j] = x[j].abs();
            reach[j] = floors.variables * scaling.column[j];
        }
        form.definitions.measure(&numbers.slots, x, Magnitudes { inner, reach });
        let share = |(row, miss): (usize, Miss)| {
            let largest = |sizes: &[f64]| {
                form.matrix.entries(row).map(|(at, j)| numbers.matrix[at].abs() * sizes[j]).fold(0.0, larger)
            };
            let floor = if miss.level > 0.0 { INNER_SHARE * largest(inner) } else { largest(reach) };
            (miss.violation - ROUNDING * largest(inner)) / miss.size.max(floor.min(form.row_unit[row]))
        };
        misses().map(share).fold(0.0, larger)
    })
}

/// The objective at `x` less that at the point, and the size of the terms in that difference.
fn objective_change(form: &Form, numbers: &Numbers, point: &Point, x: &[f64]) -> (f64, f64) {
    let mut change = 0.0;
    let mut size = 0.0;
    let mut add = |before: f64, after: f64| {
        change += after - before;
        size += before.abs();
    };
    for j in (form.variables().end..form.width).filter(|&j| x[j] != point.x[j]) {
        let curvature = form.quadratic.entries(j).map(|(at, k)| numbers.quadratic[at] * (x[k] + point.x[k]));
        let slope = numbers.linear[j] + 0.5 * curvature.sum::<f64>();
        add(slope * point.x[j], slope * x[j]);
    }

    let before = &point.rows.value;
    let after = |row: usize| {
        before[row] + form.matrix.entries(row).map(|(at, j)| numbers.matrix[at] * (x[j] - point.x[j])).sum::<f64>()
    };
    for group in &form.scalars {
        for row in group.rows.clone().filter(|&row| numbers.weight[row] != 0.0) {
            let inside = |s: f64| s.max(group.function.lower_limit());
            let value = |s: f64| numbers.weight[row] * group.function.value(inside(s), numbers.width[row]);
            let after = after(row);
            if after != before[row] {
                add(value(before[row]), value(after));
            }
        }
    }
    for block in form.blocks.iter().filter(|block| numbers.weight[block.rows.start] != 0.0) {
        dense::with_scratch(block.rows.len(), |s| {
            s.iter_mut().zip(block.rows.clone()).for_each(|(s, row)| *s = after(row));
            let before = &before[block.rows.clone()];
            let value = |s: &[f64]| numbers.weight[block.rows.start] * block.function.value(s);
            if s != before {
                add(value(before), value(s));
            }
        });
    }
    (change, size)
}
