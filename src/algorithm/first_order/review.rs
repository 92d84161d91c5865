//! What a whole solve does beside stepping: it looks for rays, polishes, and adapts the metric.

use std::ops::ControlFlow::{Break, Continue};

use super::workspace::{FirstOrderWorkspace, REVIEW_GAP};
use crate::algorithm::splitting::Progress;
use crate::algorithm::{Flow, Run};
use crate::problem::scaling::Scaling;
use crate::termination::certificate::Ray;

/// Reviews come after this share of the steps so far, once that is more than their least gap.
const REVIEW_SHARE: usize = 8;
/// The reviews that a barely infeasible problem gets to meet its constraints to the tolerance.
const MARGINAL_REVIEWS: usize = 8;
/// The steps that a schedule or a learned part gets to show progress, and the error above which it has shown none.
const PATIENCE: usize = 200;
const LOST: f64 = 0.5;
/// A plain method cannot adapt, so it drops a learned metric under which this many times its work so far still lies ahead.
const CRAWL: f64 = 10.0;
/// A polish that keeps failing gets this share of the steps' work, and at most so many factorisations at a time.
const POLISH_SHARE: f64 = 0.7;
const MOST_FACTORISATIONS: usize = 12;

enum NewMetric {
    Adapted,
    Classical,
}

impl FirstOrderWorkspace {
    /// Takes stock after a check that failed: looks for a ray, then spends on a polish or a new metric if the steps
    /// that they would save cost more.
    pub(super) fn review(&mut self, run: &mut Run, progress: Progress) -> Flow {
        self.course.next_review = run.budget.iterations + REVIEW_GAP.max(run.budget.iterations / REVIEW_SHARE);
        self.propose_rays(run)?;
        if self.is_misled(run) {
            return self.restart(run);
        }
        let remaining = self.remaining_work(run, progress);
        if self.crawls(run, remaining) {
            self.course.has_restarted = true;
            return self.change_metric(run, NewMetric::Classical);
        }
        let is_free = self.is_free(run) && self.scheduled(run, run.budget.iterations).is_none();
        if is_free && !run.seeks_feasibility() {
            self.polish(run, remaining)?;
        }
        self.course.reviewed = Some((progress.residual, run.budget.work));
        if is_free && self.adaptation_pays(run, remaining) {
            return self.change_metric(run, NewMetric::Adapted);
        }
        self.anchor(run);
        self.advance(run, progress);
        Continue(())
    }

    /// Where there is no solution, the points move along a ray (Banjac, Goulart, Stellato and Boyd, 2019).
    fn propose_rays(&mut self, run: &mut Run) -> Flow {
        let before = &self.reviewed_point;
        let subtract = |ray: &mut [f64], now: &[f64], before: &[f64]| {
            ray.iter_mut().zip(now.iter().zip(before)).for_each(|(ray, (now, before))| *ray = now - before);
        };
        subtract(&mut run.certificates.dual_ray, &run.point.y, &before.y);
        subtract(&mut run.certificates.primal_ray, &run.point.x, &before.x);
        self.reviewed_point.copy_from(&run.point);
        if self.course.reviewed.is_none() {
            self.adapted_point.clear();
            self.adaptation.begin(&self.metric.get(&self.first_order).penalty);
            return Continue(());
        }
        run.propose_dual_ray(Ray::Converged)?;
        if run.certificates.is_marginal {
            self.course.marginal_reviews += 1;
            if run.is_feasible() || self.course.marginal_reviews >= MARGINAL_REVIEWS {
                return Break(run.end_as_marginal());
            }
        }
        // An envelope's terms are not in the form, and may stop any direction.
        if self.first_order.form().envelope.is_some() { Continue(()) } else { run.propose_primal_ray(Ray::Converged) }
    }

    /// By the rate at which the residual has fallen since the last review.
    fn remaining_work(&self, run: &Run, progress: Progress) -> f64 {
        let (last_residual, last_work) =
            self.course.reviewed.unwrap_or((self.course.first_residual.unwrap_or(0.0), 0.0));
        let rate = 0.5 * (last_residual / progress.residual).ln() / (run.budget.work - last_work);
        if rate > 0.0 { (run.quality.error() / run.instance.tolerance).ln() / rate } else { f64::INFINITY }
    }

    fn may_drop_what_was_learned(&self, run: &Run) -> bool {
        run.budget.limits.steps.is_none() && !self.course.has_restarted
    }

    fn has_had_its_steps(&self, run: &Run) -> bool {
        run.budget.iterations > self.first_order.learned.steps + PATIENCE
    }

    /// Whether a repeated step has stopped making progress, or learned parts have left the solve far off for long.
    fn is_misled(&self, run: &Run) -> bool {
        let first_order = &*self.first_order;
        let steps = run.budget.iterations;
        let is_cycling = self.scheduled(run, steps).is_some()
            && self.course.best.is_some_and(|(_, at)| steps > 2 * at + first_order.schedule.steps.len() + PATIENCE);
        let is_guided = first_order.learned.start.is_some() || first_order.learned.metric.is_some();
        let is_lost = is_guided && !first_order.plain && self.has_had_its_steps(run) && run.quality.error() > LOST;
        (is_cycling || is_lost) && self.may_drop_what_was_learned(run)
    }

    fn crawls(&self, run: &Run, remaining: f64) -> bool {
        let is_bound_to_metric = self.first_order.plain && self.first_order.learned.metric.is_some();
        let is_slow = self.has_had_its_steps(run) && remaining > CRAWL * run.budget.work;
        is_bound_to_metric && is_slow && self.may_drop_what_was_learned(run)
    }

    fn adaptation_pays(&self, run: &Run, remaining: f64) -> bool {
        let factor_work = self.first_order.kkt().ldl.factor_work;
        self.first_order.composite().is_none()
            && run.budget.work - self.course.adapted_at >= factor_work
            && remaining > 2.0 * factor_work + REVIEW_GAP as f64 * self.first_order.scheme.step_work
    }

    /// Goes on from the current point in a new metric.
    fn change_metric(&mut self, run: &mut Run, new: NewMetric) -> Flow {
        let first_order = &*self.first_order;
        run.budget.work += first_order.kkt().ldl.factor_work;
        self.course.adapted_at = run.budget.work;
        let write = |scaling: &Scaling, penalty: &mut [f64]| match new {
            NewMetric::Adapted => self.adaptation.update(first_order.form(), &self.adapted_point, &run.point, penalty),
            NewMetric::Classical => first_order.classical_penalties(scaling, penalty),
        };
        if !self.metric.change(first_order, &run.instance, write) {
            return self.restart(run);
        }
        self.adapted_point.copy_from(&run.point);
        self.stepper.place(self.metric.step_data(first_order, &run.instance), &run.point);
        self.anchor(run);
        self.anderson.reset();
        Continue(())
    }

    fn polish(&mut self, run: &mut Run, remaining: f64) -> Flow {
        let structure = self.first_order.structure();
        let spare = POLISH_SHARE * (run.budget.work - self.course.polish_work) - self.course.polish_work;
        let factorisations = (spare.min(remaining) / (structure.kkt.ldl.factor_work + structure.check_work)) as usize;
        let Some(polish) = self.polish.as_mut().filter(|_| factorisations >= 2) else { return Continue(()) };
        let before = run.budget.work;
        polish.attempt(run, &self.metric.get(&self.first_order).penalty, factorisations.min(MOST_FACTORISATIONS))?;
        self.course.polish_work += run.budget.work - before;
        Continue(())
    }

    /// Jumps to the solution if the dense polish finds it. The next step then confirms it.
    pub(super) fn polish_densely(&mut self, run: &mut Run) -> bool {
        if run.budget.iterations < self.course.next_dense_polish || !self.is_free(run) || run.seeks_feasibility() {
            return false;
        }
        let first_order = &*self.first_order;
        let Some(polish) = &mut self.dense_polish else { return false };
        let Some((hessian, splitting)) = first_order.dense_dual_hessian().zip(self.stepper.splitting()) else {
            return false;
        };
        let problem = self.metric.step_data(first_order, &run.instance);
        let (is_solved, work) = polish.attempt(problem, hessian, splitting);
        run.budget.work += work;
        let pause = (work / first_order.step_work(problem.metric)) as usize;
        self.course.next_dense_polish = run.budget.iterations + pause.max(run.budget.iterations / 2).max(2);
        if is_solved {
            self.anderson.reset();
            self.course.is_off_schedule = true;
        }
        is_solved
    }
}
