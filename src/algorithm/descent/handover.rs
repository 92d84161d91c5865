//! Carries a point between the walker and a run on the model's form.

use super::prepared::Descent;
use super::walker::Walker;
use crate::algorithm::Run;
use crate::linalg::dense;
use crate::problem::Problem;

impl Walker {
    /// Goes to the feasible point nearest to the run's.
    pub(super) fn adopt(&mut self, run: &Run) -> bool {
        let columns = self.walk.at.problem.outputs.iter().zip(&run.instance.structure.form.outputs);
        columns.for_each(|(&own, &other)| self.guess[own as usize] = run.point.x[other as usize]);
        self.restore_guess()
    }

    pub(super) fn lend_variables(&self, run: &mut Run) {
        let at = &self.walk.at;
        let columns = at.problem.outputs.iter().zip(&run.instance.structure.form.outputs);
        columns.for_each(|(&own, &other)| run.point.x[other as usize] = at.levels[own as usize]);
    }

    /// Gives the run the walk's variables and multipliers, if the form has a place for all of them.
    pub(super) fn lend_multipliers(&mut self, descent: &Descent, run: &mut Run) -> bool {
        let Some(rows) = &descent.rows_in_form else { return false };
        self.walk.project_gradient();
        self.lend_variables(run);
        let Problem { form, data, .. } = run.instance.problem();
        let point = &mut run.point;
        point.y.fill(0.0);
        dense::with_scratch(self.walk.multipliers.len(), |multipliers| {
            multipliers.copy_from_slice(&self.walk.multipliers);
            self.walk.at.for_each_multiplier(multipliers, |index, _, multiplier| {
                if let Some((row, factor)) = rows[index][usize::from(multiplier > 0.0)] {
                    point.y[row] += factor * multiplier;
                }
            });
        });
        // Each becomes a subgradient at the end that it presses on, or else at the row's value.
        point.z.copy_from_slice(&data.offset[..form.prox_rows]);
        form.matrix.add_rows(&data.matrix, 0, &point.x, &mut point.z);
        for (i, (z, y)) in point.z.iter_mut().zip(&mut point.y).enumerate() {
            let end = if *y > 0.0 { data.upper[i] } else { data.lower[i] };
            if *y != 0.0 && (end + *y).is_finite() {
                *z = end;
            } else {
                *z = z.max(data.lower[i]).min(data.upper[i]);
                *y = 0.0;
            }
            *y +=
                data.weight[i] * form.function_of(i).map_or(0.0, |function| function.subgradient(*z, data.width[i]).1);
        }
        true
    }
}
