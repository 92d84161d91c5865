//! From the steps of a convex model to its optimum: ADMM goes on from their point, and its usual test judges the answer.

use std::sync::Arc;

use super::iterate::Iterate;
use super::problem::Problem;
use super::{Descent, Plan, is_late};
use crate::model::Random;
use crate::solve::Status;
use crate::solve::family::Family;
use crate::solve::point::Quality;
use crate::solve::run::Run;
use crate::solve::structure::Structure;

/// How often ADMM is asked for more, where its answer does not stay optimal once it is made feasible.
const TIGHTENINGS: usize = 2;

/// For each row of the form, a limit whose gradient is parallel to it in a typical instance.
///
/// The compiler scales, fuses and reorders rows, so they are known again by the ratio of their products with two random
/// vectors. The multipliers that this passes on are only a start, so a row that is not found does no harm.
pub fn twins(problem: &Arc<Problem>, structure: &Structure, typical: &[f64]) -> Vec<Option<u32>> {
    let (form, mut at, mut random) = (&structure.form, Iterate::new(problem), Random::new("twins", 0, 0));
    if form.has_added_columns() || !form.blocks.is_empty() || at.load(typical).is_err() {
        return Vec::new();
    }
    let [own, other] = [0; 2].map(|_| (0..problem.width).map(|_| 1.0 + random.uniform()).collect::<Vec<f64>>());
    let mut limits: Vec<(f64, u32)> =
        (0..problem.len()).map(|k| (at.rate(k, &own) / at.rate(k, &other), k as u32)).collect();
    limits.retain(|(ratio, _)| ratio.is_finite());
    limits.sort_by(|a, b| a.0.total_cmp(&b.0));
    let [above, below] = [own, other].map(|vector| {
        let (mut columns, mut products) = (vec![0.0; form.width], vec![0.0; form.rows()]);
        problem
            .outputs
            .iter()
            .zip(&form.outputs)
            .for_each(|(&own, &other)| columns[other as usize] = vector[own as usize]);
        form.matrix.add_plain_product(&structure.reference.matrix, &columns, &mut products);
        products
    });
    let twin = |ratio: f64| {
        let slack = 1e-11 * ratio.abs();
        let nearest = limits.get(limits.partition_point(|limit| limit.0 < ratio - slack))?;
        (nearest.0 <= ratio + slack).then_some(nearest.1)
    };
    above.iter().zip(below).map(|(above, below)| twin(above / below)).collect()
}

impl Descent {
    /// Goes to the feasible point nearest to the run's.
    pub(super) fn adopt(&mut self, family: &Family, run: &Run) -> bool {
        let columns = self.walk.at.problem.outputs.iter().zip(&family.form().outputs);
        columns.for_each(|(&own, &other)| self.guess[own as usize] = run.point.x[other as usize]);
        self.restore_guess()
    }

    /// Makes the walk's columns the run's, and assesses its point.
    fn lend(&self, family: &Family, run: &mut Run) {
        let (at, judged) = (&self.walk.at, run.instance.judged(family, run.limits.tolerance));
        let columns = at.problem.outputs.iter().zip(&family.form().outputs);
        columns.for_each(|(&own, &other)| run.point.x[other as usize] = at.levels[own as usize]);
        run.quality = run.point.judge(judged);
    }

    /// Gives the run the walk's multipliers too, as subgradients at the ends that they press on.
    fn lend_multipliers(&mut self, plan: &Plan, family: &Family, run: &mut Run) {
        self.walk.project_gradient();
        self.lend(family, run);
        let (form, numbers, point, at) = (family.form(), &run.instance.numbers, &mut run.point, &self.walk.at);
        for (i, twin) in plan.twins.iter().enumerate() {
            let first = form.matrix.entries(i).next().map_or(0.0, |(entry, _)| numbers.matrix[entry]);
            let y = twin.map_or(0.0, |k| {
                let row = (k as usize).checked_sub(plan.problem.width);
                self.walk.multipliers[k as usize]
                    * row.map_or(1.0, |row| at.jacobian[plan.problem.jacobian.starts[row]])
                    / first
            });
            point.y[i] = if y.is_finite() { y } else { 0.0 };
            if i < form.prox_rows {
                let end = if y > 0.0 { numbers.upper[i] } else { numbers.lower[i] };
                let is_pressed = point.y[i] != 0.0 && end.is_finite();
                let inside = point.rows.value[i].max(numbers.lower[i]).min(numbers.upper[i]);
                (point.z[i], point.y[i]) = if is_pressed { (end, y) } else { (inside, 0.0) };
                let slope =
                    form.function_of(i).map_or(0.0, |function| function.subgradient(point.z[i], numbers.width[i]).1);
                point.y[i] += numbers.weight[i] * slope;
            }
        }
        self.lend(family, run);
    }

    /// ADMM's iterates are not feasible, so its answer is projected, and is kept only if it is still optimal.
    pub(super) fn go_on_by_admm(&mut self, plan: &Plan, family: &Family, run: &mut Run, parameters: &[f64]) -> Status {
        let (tolerance, mut is_warm) = (run.limits.tolerance, !plan.twins.is_empty());
        self.best.copy_from_slice(self.walk.at.x());
        run.quality = Quality::UNKNOWN;
        if is_warm {
            self.lend_multipliers(plan, family, run);
            is_warm = run.quality.error().is_finite();
        }
        let mut status = Status::Optimal;
        for _ in 0..=TIGHTENINGS {
            if run.quality.error() <= tolerance || status != Status::Optimal {
                break;
            }
            status = run.start(family, parameters, is_warm).unwrap_or_else(|| run.complete(family));
            (is_warm, run.limits.tolerance) = (true, 1e-2 * run.limits.tolerance);
            if status.has_point() && self.adopt(family, run) {
                self.lend(family, run);
            } else {
                run.quality = Quality::UNKNOWN;
            }
        }
        run.limits.tolerance = tolerance;
        self.is_handed_on = status == Status::Unbounded || run.quality.error() <= tolerance;
        if self.is_handed_on {
            return if status == Status::Unbounded { status } else { Status::Optimal };
        }
        self.walk.at.place(|j, _| self.best[j]);
        self.assess(1.0);
        self.reason = Some(match is_late(run.limits.deadline) {
            true => "the time limit was reached",
            false => "the point is feasible, but could not be shown optimal; try a looser tolerance, or `admm`",
        });
        Status::Stopped
    }
}
