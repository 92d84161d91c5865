//! The linear rate of a splitting, where its linear step is that of a strongly convex and smooth function of the rows.
//!
//! The step is `(I + S)/2`, where `S` is two reflections. That of the prox expands nothing. That of the linear step is affine,
//! with eigenvalues `2m − 1` for those of the dense operator (Giselsson and Boyd, "Linear convergence and metric selection for
//! Douglas-Rachford splitting and ADMM", 2017).

use crate::algorithm::first_order::FirstOrder;
use crate::linalg::dense;
use crate::problem::Problem;

/// The eigenvalues are those of a dense matrix of this order at most.
const MOST_ROWS: usize = 1000;
/// The factor is raised by about two of these, which covers the linear step's regularisation.
const GRID: f64 = 1e-6;
/// A factor this near to 1 gives no useful rate.
const WEAKEST: f64 = 1.0 - 1e-4;

/// The factor by which `S` shrinks distances in the metric's norm, in every instance.
pub fn contraction(first_order: &FirstOrder) -> Option<f64> {
    let metric = &first_order.shared.as_ref()?.metric;
    let rows = first_order.form().prox_rows;
    ((1..=MOST_ROWS).contains(&rows) && first_order.form().envelope.is_none()).then_some(())?;
    let mut operator = Vec::with_capacity(rows * rows);
    metric.for_each_dual_column(Problem::typical(first_order.structure()), |j, entry, _| {
        operator.extend((0..rows).map(|i| entry(i) * (metric.penalty[i] * metric.penalty[j]).sqrt()));
    });
    let factor = dense::with_eigen(&operator, rows, |m, _| (1.0 - 2.0 * m[0]).max(2.0 * m[rows - 1] - 1.0));
    (factor < WEAKEST).then(|| ((factor / GRID).round() + 2.0) * GRID)
}
