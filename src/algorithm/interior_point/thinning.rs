//! Leaves the rows that hardly matter out of the system, where a dense stack has many more rows than columns.
//!
//! This is the constraint reduction of Tits, Absil and Woessner, "Constraint reduction for linear programs with many
//! inequality constraints" (2006). The rows still count in the residuals and in the step's length, and they are chosen afresh
//! for each step, so one that comes to matter is back in the next.

use crate::compile::Form;
use crate::kkt::Kkt;
use crate::linalg::{Lane, dense};
use crate::problem::LaneProblem;

/// A stack keeps at least so many rows for each column.
const ROWS_A_COLUMN: usize = 2;
/// The work of ranking a row.
const RANKING_WORK: f64 = 60.0;

/// Each stack's rows, how many of them are left out for this `share`, and the work of each.
fn stacks<'a>(kkt: &'a Kkt, form: &'a Form, share: f64) -> impl Iterator<Item = (&'a [usize], usize, f64)> {
    // A small cone's rows are coupled, and cannot go alone.
    let scalar = kkt.stacks().filter(|(rows, ..)| rows.iter().all(|&row| row < form.scalar_rows));
    let thinned = scalar.map(move |(rows, columns, work)| {
        (rows, (share * rows.len().saturating_sub(ROWS_A_COLUMN * columns) as f64) as usize, work)
    });
    thinned.filter(|&(_, left_out, _)| left_out > 0)
}

/// The work that leaving out all spare rows would save, and the work of ranking them.
pub fn work(kkt: &Kkt, form: &Form) -> (f64, f64) {
    let saved = stacks(kkt, form, 1.0).map(|(_, left_out, work)| left_out as f64 * work).sum();
    (saved, stacks(kkt, form, 1.0).map(|(rows, ..)| RANKING_WORK * rows.len() as f64).sum())
}

/// Clears the least weights, in equilibrated units, of this `share` of the spare rows.
pub fn thin<T: Lane>(kkt: &Kkt, problem: &LaneProblem<T>, share: f64, weights: &mut [T]) {
    let size = |weights: &[T], row: usize| weights[row] / (problem.row_scale[row] * problem.row_scale[row]);
    for (rows, left_out, _) in stacks(kkt, problem.form, share) {
        let least_kept = T::from_fn(|lane| {
            dense::with_scratch(rows.len(), |sizes| {
                sizes.iter_mut().zip(rows).for_each(|(own, &row)| *own = size(weights, row).lane(lane));
                *sizes.select_nth_unstable_by_key(left_out, |size| size.to_bits()).1
            })
        });
        rows.iter()
            .for_each(|&row| weights[row] = (least_kept - size(weights, row)).if_positive(T::zero(), weights[row]));
    }
}
