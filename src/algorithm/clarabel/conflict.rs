//! Makes a set of constraints in conflict irreducible, by the deletion filter of Chinneck and Dravnieks (1991).

use super::attempt::Attempt;
use super::conic::{Conic, rays};
use crate::algorithm::{Limits, Run};
use crate::problem::Problem;

/// Drops each source in turn from a proven conflict, for as long as the rest is still proven infeasible and it has
/// `solves` left. The run has loaded the instance on the cone form.
pub fn shrink_conflict(run: &mut Run, limits: Limits, mut solves: usize, conflict: &mut [bool]) {
    let whole = run.instance.problem();
    for source in (0..conflict.len()).rev() {
        if !conflict[source] || solves == 0 || limits.deadline.has_passed() {
            continue;
        }
        solves -= 1;
        conflict[source] = false;
        let data = whole.form.relaxed(whole.data, conflict);
        let problem = Problem { data: &data, ..whole };
        let conic = Conic::new(problem, |source| conflict[source as usize], Attempt::Usual.reach());
        let settings = Attempt::Usual.settings(Limits { steps: None, ..limits }, 0);
        let is_proven = run.certificates.bounds_cross(problem)
            || conic.solve(&data.linear, settings).is_some_and(|solution| {
                conic.multipliers(&solution, &mut run.certificates.dual_ray);
                rays(solution.status).is_some_and(|[ray, _]| run.certificates.proves_infeasible(problem, ray))
            });
        conflict[source] = !is_proven;
    }
}
