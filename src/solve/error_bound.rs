//! Gives an answer its proven error bounds.

use super::solution::Solution;
use crate::algorithm::Run;
use crate::termination::distance::Curvature;

/// What the instances of one form may share.
#[derive(Default)]
pub struct ErrorBounder {
    /// Once it has been looked for.
    curvature: Option<Option<Curvature>>,
}

impl ErrorBounder {
    /// The `solution` is the run's point.
    pub fn write(&mut self, run: &Run, solution: &mut Solution) {
        let problem = run.instance.problem();
        self.curvature.take_if(|_| problem.form.matrices_vary());
        let curvature = self.curvature.get_or_insert_with(|| Curvature::new(problem));
        let Some(bounds) = curvature.as_ref().and_then(|own| own.bound_errors(problem, &run.point)) else { return };
        solution.error_bounds.extend(problem.form.outputs.iter().map(|&column| bounds[column as usize]));
        problem.form.write_slack_errors(problem.data, &bounds, &mut solution.error_bounds);
    }
}
