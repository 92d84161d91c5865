//! The interior point's main loop, run quickly and, where that stalls, again with care.

use super::Worker;
use super::refinement::REFINEMENTS;
use crate::linalg::kernels::inner_product;
use crate::solve::certificate::Ray;
use crate::solve::direct::{Attempt, Finding, Task};

const MOST_ITERATIONS: usize = 200;
/// A start near the boundary takes several short steps to get away from it; an infeasible instance takes them for ever.
const MOST_SHORT_STEPS: usize = 15;
/// A step that leaves more than this share of the residuals is short.
const SHORT: f64 = 0.97;
/// The test is run once the error is expected to be within this many times the tolerance.
const NEARLY: f64 = 5.0;
/// A quick pass ends after this many failed tests at which the products were small enough.
const MOST_STALLS: usize = 5;
/// Most solves end before this iteration. From there on, every so many look for a ray.
const FIRST_RAY: usize = 20;
const RAY_GAP: usize = 5;
/// Products that vanish long before the residuals cost the step its digits, so they wait at this share of the gap that
/// the tolerance allows.
const LEAST_PRODUCT: f64 = 0.01;

#[derive(Clone, Copy, PartialEq)]
pub enum Care {
    /// Each direction is what the factorisation gives, with as little regularisation as will factor.
    Quick,
    /// More regularisation keeps the factorisation accurate, and refinement undoes it.
    Careful,
}

impl Attempt for Worker {
    fn search(&mut self, task: &mut Task) -> Option<Finding> {
        let form = task.judged.form;
        if !std::mem::replace(&mut self.is_loaded, true) || form.matrices_vary() {
            self.route.system.load(&mut self.factored, form, task.judged.numbers);
        }
        [Care::Quick, Care::Careful].into_iter().find_map(|care| {
            self.care = care;
            task.budget.spend(0.7 * self.route.iteration_work)?;
            self.iterate(task).or_else(|| self.find_ray(task, Ray::Rough))
        })
    }
}

impl Worker {
    fn iterate(&mut self, task: &mut Task) -> Option<Finding> {
        let (judged, tolerance) = (task.judged, task.judged.tolerance);
        let is_careful = self.care == Care::Careful;
        let iteration_work = self.route.iteration_work * if is_careful { REFINEMENTS as f64 / 2.0 } else { 1.0 };
        let mut expected_error = 1.0;
        let mut objective_size = f64::INFINITY;
        let mut least_product = 0.0;
        let mut short_steps = 0;
        let mut stalls = 0;
        self.start(judged, &mut task.point.x)?;
        for k in 0..MOST_ITERATIONS {
            task.budget.spend(iteration_work)?;
            task.budget.iterations += 1;
            let left = self.step(judged, k == 0, least_product, &mut task.point.x)?;
            short_steps = if left > SHORT { short_steps + 1 } else { 0 };
            (short_steps < MOST_SHORT_STEPS && inner_product(&task.point.x, &task.point.x).is_finite()).then_some(())?;
            expected_error *= left;

            let product = self.product(0.0);
            if is_careful || (expected_error <= NEARLY * tolerance && product <= NEARLY * tolerance * objective_size) {
                self.write(judged, task.point);
                let quality = task.point.judge(judged);
                task.budget.work += task.check_work;
                if quality.error() <= tolerance {
                    return Some(Finding::Optimal(quality));
                }
                expected_error = quality.error().min(1.0);
                objective_size = quality.objective.abs().clamp(1.0, f64::MAX);
                let allowed = tolerance * quality.objective.abs();
                let is_waiting =
                    quality.primal.max(quality.dual) > tolerance || product > 2.0 * LEAST_PRODUCT * allowed;
                least_product = if is_waiting && allowed.is_finite() { LEAST_PRODUCT * allowed } else { 0.3 * product };
                stalls += usize::from(0.0 < product && product < allowed);
                (is_careful || stalls < MOST_STALLS).then_some(())?;
            }
            if k >= FIRST_RAY
                && k % RAY_GAP == 0
                && let Some(finding) = self.find_ray(task, Ray::Converged)
            {
                return Some(finding);
            }
        }
        None
    }

    /// Where there is no solution, the multipliers or the variables run off along the ray that proves it.
    fn find_ray(&self, task: &mut Task, ray: Ray) -> Option<Finding> {
        let Task { judged, kkt, ref mut point, ref mut certificates, .. } = *task;
        self.write(judged, point);
        certificates.dual_ray.copy_from_slice(&point.y);
        if certificates.proves_infeasible(judged, kkt, ray) {
            return Some(Finding::Infeasible);
        }
        certificates.primal_ray.copy_from_slice(&point.x);
        certificates.proves_descent_without_end(judged, kkt, ray).then_some(Finding::Descent)
    }
}
