//! What the driver does beside stepping: certificates, the finish and the adaptive metric.

use super::{REVIEW_GAP, Run};
use crate::solve::certificate::Ray;
use crate::solve::family::Family;
use crate::solve::scaling::Scaling;
use crate::solve::solution::Status;
use crate::solve::splitting::Progress;

/// The reviews that a barely infeasible problem gets to meet its constraints to the tolerance.
const MARGINAL_REVIEWS: usize = 8;

/// The steps that a schedule or a learned part gets to show progress.
const PATIENCE: usize = 200;
/// A plain method cannot adapt, so it drops a learned metric under which this many times its work so far still lies ahead.
const CRAWL: f64 = 10.0;

impl Run {
    /// Takes stock after a check that failed: looks for a certificate, then spends on a finish or a new
    /// metric if the steps that they would save cost more.
    pub(super) fn review(&mut self, family: &Family, progress: Progress) -> Option<Status> {
        self.course.next_review = self.iterations + REVIEW_GAP.max(self.iterations / 8);
        let (tolerance, factor_work) = (self.limits.tolerance, family.kkt().ldl.factor_work);
        let (last_residual, last_work) =
            self.course.reviewed.unwrap_or((self.course.first_residual.unwrap_or(0.0), 0.0));
        if self.course.reviewed.is_some() && !self.limits.takes_all_steps() {
            let (judged, rays, before) =
                (self.instance.judged(family, tolerance), &mut self.certificates, &self.earlier[0]);
            for (ray, now, before) in
                [(&mut rays.dual_ray, &self.point.y, &before.y), (&mut rays.primal_ray, &self.point.x, &before.x)]
            {
                ray.iter_mut().zip(now.iter().zip(before)).for_each(|(ray, (now, before))| *ray = now - before);
            }
            if rays.proves_infeasible(judged, family.kkt(), Ray::Converged) {
                return Some(Status::Infeasible);
            }
            // No multipliers can close the gap of a problem that is feasible only to the tolerance.
            if rays.is_marginal {
                self.course.marginal_reviews += 1;
                if self.quality.primal <= tolerance || self.course.marginal_reviews >= MARGINAL_REVIEWS {
                    return Some(if self.quality.primal <= tolerance { Status::Feasible } else { Status::Stopped });
                }
            }
            if !self.seeks_feasibility
                && judged.form.envelope.is_none()
                && rays.proves_descent_without_end(judged, family.kkt(), Ray::Converged)
            {
                return self.seek_feasibility(family);
            }
            self.work += rays.take_work();
        } else {
            self.earlier[1].z.fill(0.0);
            self.earlier[1].y.fill(0.0);
            self.adaptation.begin(&self.instance.problem(family).metric.penalty);
        }
        self.earlier[0].copy_from(&self.point);

        if self.is_misled(family) {
            return self.restart(family);
        }

        let rate = 0.5 * (last_residual / progress.residual).ln() / (self.work - last_work);
        let remaining = if rate > 0.0 { (self.quality.error() / tolerance).ln() / rate } else { f64::INFINITY };
        let crawls = self.iterations > family.learned.steps + PATIENCE && remaining > CRAWL * self.work;
        if crawls
            && family.plain
            && family.learned.metric.is_some()
            && self.limits.steps.is_none()
            && !self.course.has_restarted
        {
            self.course.has_restarted = true;
            return self.change_metric(family, false);
        }
        let is_free = self.is_free(family) && self.scheduled(family, self.iterations).is_none();
        // A finish that keeps failing gets a fixed share of the work.
        let spare = 0.7 * (self.work - self.course.finish_work) - self.course.finish_work;
        let factorisations = spare.min(remaining) / (factor_work + family.work().check);
        if is_free
            && !self.seeks_feasibility
            && factorisations >= 2.0
            && self.finish_sparsely(family, (factorisations as usize).min(12))
        {
            return Some(Status::Optimal);
        }
        self.course.reviewed = Some((progress.residual, self.work));

        let pays = self.work - self.course.adapted_at >= factor_work
            && remaining > 2.0 * factor_work + REVIEW_GAP as f64 * family.work().sparse_step;
        if is_free && pays && self.stepper.splitting().is_some() {
            return self.change_metric(family, true);
        }
        self.anchor(family);
        self.advance(family, progress);
        None
    }

    /// Whether a repeated step has stopped making progress, or learned parts have left the run far off for long.
    fn is_misled(&self, family: &Family) -> bool {
        let is_cycling = self.scheduled(family, self.iterations).is_some()
            && self
                .course
                .best
                .is_some_and(|(_, at)| self.iterations > 2 * at + family.schedule.steps.len() + PATIENCE);
        let is_lost = (family.learned.start.is_some() || family.learned.metric.is_some())
            && !family.plain
            && self.iterations > family.learned.steps + PATIENCE
            && self.quality.error() > 0.5;
        (is_cycling || is_lost) && self.limits.steps.is_none() && !self.course.has_restarted
    }

    /// Goes on from the current point in a new metric: the adapted one, or else the classical one.
    fn change_metric(&mut self, family: &Family, adapts: bool) -> Option<Status> {
        self.work += family.kkt().ldl.factor_work;
        self.course.adapted_at = self.work;
        let write = |scaling: &Scaling, penalty: &mut [f64]| match adapts {
            true => self.adaptation.update(family.form(), &self.earlier[1], &self.point, penalty),
            false => family.classical_penalties(scaling, penalty),
        };
        if !self.instance.refactor(family, write) {
            return self.restart(family);
        }
        self.earlier[1].copy_from(&self.point);
        self.stepper.place(self.instance.problem(family), &self.point);
        self.anchor(family);
        self.anderson.reset();
        None
    }

    /// A direction of endless descent proves the problem unbounded only if it is feasible.
    fn seek_feasibility(&mut self, family: &Family) -> Option<Status> {
        self.drop_objective();
        self.course.has_restarted = false;
        self.restart(family)
    }

    pub(super) fn drop_objective(&mut self) {
        self.seeks_feasibility = true;
        self.instance.numbers.linear.fill(0.0);
        self.instance.numbers.weight.fill(0.0);
    }

    /// Jumps to the solution if the dense finish finds it. The next step then confirms it.
    pub(super) fn finish_densely(&mut self, family: &Family) -> bool {
        if self.iterations < self.course.next_dense_finish || !self.is_free(family) || self.seeks_feasibility {
            return false;
        }
        let Some(finish) = &mut self.dense_finish else { return false };
        let (Some(compliance), Some(splitting)) = (family.dense_compliance(), self.stepper.splitting()) else {
            return false;
        };
        let (problem, before) = (self.instance.problem(family), self.work);
        let is_solved = finish.attempt(problem, compliance, &splitting.w, &splitting.s, &mut self.work);
        let pause = ((self.work - before) / family.step_work(problem.metric)) as usize;
        self.course.next_dense_finish = self.iterations + pause.max(self.iterations / 2).max(2);
        if is_solved {
            splitting.place(problem.metric, &finish.s, &finish.y);
            self.anderson.reset();
            self.course.is_off_schedule = true;
        }
        is_solved
    }

    /// Tries the sparse finish from [`Self::point`], which it replaces on success.
    pub fn finish_sparsely(&mut self, family: &Family, factorisations: usize) -> bool {
        let Some(finish) = &mut self.sparse_finish else { return false };
        let (judged, metric, before) =
            (self.instance.judged(family, self.limits.tolerance), self.instance.problem(family).metric, self.work);
        let outcome = finish.attempt(judged, family.kkt(), metric, &self.point, factorisations, &mut self.work);
        self.course.finish_work += self.work - before;
        if let Some(quality) = outcome {
            std::mem::swap(&mut self.point, &mut finish.point);
            self.quality = quality;
        }
        outcome.is_some()
    }
}
