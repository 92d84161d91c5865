//! The driver of one instance: it steps, checks, adapts and safeguards.
//!
//! Its stopping test knows nothing of what was learned. Learned parts choose where the steps begin and how
//! the first ones go; after them, or when they go wrong, come steps that are proven to converge.

use std::time::Instant;

use super::adapt::Adaptation;
use super::anderson::Anderson;
use super::certificate::{Certificates, Judged};
use super::family::Family;
use super::finish::{DenseFinish, SparseFinish};
use super::kkt::{Kkt, Metric};
use super::linear_step::Problem;
use super::point::{Point, Quality};
use super::scaling::Scaling;
use super::solution::Status;
use super::splitting::{Progress, Splitting};
use crate::compile::Numbers;
use crate::error::Result;

/// Steps before the first review, and at least between two.
const REVIEW_GAP: usize = 20;
/// Steps before acceleration and the first dense finish, where none are trained.
const OPENING_STEPS: usize = 6;
/// A schedule is dropped once its squared residual has grown by this much.
const DIVERGENCE: f64 = 1e12;

/// When a run ends without an answer.
#[derive(Clone, Copy)]
pub struct Limits {
    pub tolerance: f64,
    /// The steps that the user asked for.
    pub steps: Option<usize>,
    pub deadline: Option<Instant>,
    pub work: f64,
}

/// The numbers of an instance and the metric that it runs on.
pub struct Instance {
    pub numbers: Numbers,
    own_scaling: Scaling,
    own_metric: Metric,
    pub has_own_metric: bool,
}

impl Instance {
    pub fn new(family: &Family) -> Self {
        let form = family.form();
        Self {
            numbers: form.new_numbers(),
            own_scaling: Scaling::identity(form),
            own_metric: family.kkt().new_metric(),
            has_own_metric: false,
        }
    }

    pub fn problem<'a>(&'a self, family: &'a Family) -> Problem<'a> {
        let metric =
            family.shared.as_ref().filter(|_| !self.has_own_metric).map_or(&self.own_metric, |shared| &shared.metric);
        Problem { form: family.form(), kkt: family.kkt(), numbers: &self.numbers, metric }
    }

    pub fn judged<'a>(&'a self, family: &'a Family, tolerance: f64) -> Judged<'a> {
        let scaling = family.shared.as_ref().map_or(&self.own_scaling, |shared| &shared.scaling);
        Judged { form: family.form(), numbers: &self.numbers, scaling, tolerance }
    }

    /// Takes the parameters' values. [`Self::first_metric`] must follow before any step.
    pub fn load(&mut self, family: &Family, parameters: &[f64]) -> Result<()> {
        family.form().load(&mut self.numbers, parameters)?;
        if family.shared.is_none() {
            self.own_scaling.equilibrate(family.form(), &self.numbers);
        }
        Ok(())
    }

    /// Goes to the family's metric, and tells whether that could be factored.
    pub fn first_metric(&mut self, family: &Family) -> bool {
        self.has_own_metric = false;
        family.shared.is_some() || self.refactor(family, |scaling, penalty| family.first_penalties(scaling, penalty))
    }

    /// Goes to a metric of its own, whose penalties `write` sets.
    pub fn refactor(&mut self, family: &Family, write: impl FnOnce(&Scaling, &mut [f64])) -> bool {
        let scaling = family.shared.as_ref().map_or(&self.own_scaling, |shared| &shared.scaling);
        write(scaling, &mut self.own_metric.penalty);
        self.has_own_metric = true;
        let level = Kkt::level(family.form(), scaling, &self.own_metric.penalty);
        family.kkt().factor(&mut self.own_metric, family.form(), &self.numbers, scaling, level)
    }
}

/// What a run counts and expects. It is the same at the start of every solve.
#[derive(Clone, Copy, Default)]
struct Course {
    /// The squared residual at which the next check is made; set by the first check.
    check_below: Option<f64>,
    next_review: usize,
    next_dense_finish: usize,
    next_clock: f64,
    first_residual: f64,
    /// The squared residual and the work at the last review.
    reviewed: Option<(f64, f64)>,
    /// The work at the last change of metric.
    adapted_at: Option<f64>,
    finish_work: f64,
    is_off_schedule: bool,
    has_restarted: bool,
}

pub struct Run {
    pub instance: Instance,
    pub splitting: Splitting,
    /// The last point that was checked, and how good it is.
    pub point: Point,
    pub quality: Quality,
    pub certificates: Certificates,
    pub limits: Limits,
    pub iterations: usize,
    pub work: f64,
    course: Course,
    /// The objective is set aside to find out whether there is any feasible point to descend from.
    seeks_feasibility: bool,
    /// The points of the last review and of the last change of metric.
    earlier: [Point; 2],
    adaptation: Adaptation,
    anderson: Anderson,
    sparse_finish: Option<SparseFinish>,
    dense_finish: Option<DenseFinish>,
}

impl Run {
    pub fn new(family: &Family) -> Self {
        let (form, kkt) = (family.form(), family.kkt());
        let finishes_densely = family.shared.as_ref().is_some_and(|shared| shared.compliance.is_some());
        Self {
            instance: Instance::new(family),
            splitting: Splitting::new(form, kkt),
            point: Point::new(form),
            quality: Quality::UNKNOWN,
            certificates: Certificates::new(form),
            limits: Limits { tolerance: 0.0, steps: None, deadline: None, work: 0.0 },
            iterations: 0,
            work: 0.0,
            course: Course::default(),
            seeks_feasibility: false,
            earlier: [Point::new(form), Point::new(form)],
            adaptation: Adaptation::new(form),
            anderson: Anderson::new(form.prox_rows),
            sparse_finish: (form.blocks.is_empty() && !family.plain).then(|| SparseFinish::new(form, kkt)),
            dense_finish: finishes_densely.then(|| DenseFinish::new(form.prox_rows)),
        }
    }

    /// Takes an instance, and answers at once if its bounds contradict each other.
    pub fn load(&mut self, family: &Family, parameters: &[f64], limits: Limits) -> Result<Option<Status>> {
        if std::mem::take(&mut self.seeks_feasibility) {
            family.form().restore_objective(&mut self.instance.numbers);
        }
        (self.limits, self.iterations, self.work, self.quality) = (limits, 0, 0.0, Quality::UNKNOWN);
        self.instance.load(family, parameters)?;
        Ok(self.certificates.bounds_cross(self.instance.judged(family, limits.tolerance)).then_some(Status::Infeasible))
    }

    /// Readies the first step: from [`Self::point`] if `is_warm`, else from the learned start or zero.
    pub fn start(&mut self, family: &Family, parameters: &[f64], is_warm: bool) -> Option<Status> {
        if !self.instance.first_metric(family) {
            return Some(Status::Failed);
        }
        self.work += if family.shared.is_none() { family.kkt().ldl.factor_work } else { 0.0 };
        match &family.learned.start {
            _ if is_warm => self.splitting.place(self.instance.problem(family).metric, &self.point.z, &self.point.y),
            Some(network) => {
                network.evaluate(parameters, &mut self.splitting.state);
                self.work += network.work();
            }
            None => self.splitting.state.fill(0.0),
        }
        self.set_out(family);
        None
    }

    fn set_out(&mut self, family: &Family) {
        self.splitting.start(self.instance.problem(family));
        self.anderson.reset();
        let opening = self.iterations + self.opening(family);
        let next_dense_finish =
            if family.learned.steps > 0 { opening.min(self.iterations + OPENING_STEPS) } else { opening };
        self.course =
            Course { next_review: opening.max(self.iterations + REVIEW_GAP), next_dense_finish, ..Course::default() };
    }

    /// The steps that run as they were trained or written.
    fn opening(&self, family: &Family) -> usize {
        Some(family.learned.steps.max(family.schedule.steps.len())).filter(|&steps| steps > 0).unwrap_or(OPENING_STEPS)
    }

    /// Steps until there is an answer or a limit is reached.
    pub fn complete(&mut self, family: &Family) -> Status {
        loop {
            let problem = self.instance.problem(family);
            self.splitting.begin(problem);
            self.splitting.linear.apply(problem.kkt, problem.metric);
            if let Some(status) = self.conclude_step(family) {
                return status;
            }
        }
    }

    /// All that follows the linear system of a step.
    pub fn conclude_step(&mut self, family: &Family) -> Option<Status> {
        let progress = self.splitting.end(self.instance.problem(family));
        self.iterations += 1;
        self.work += if self.instance.has_own_metric { family.work.sparse_step } else { family.work.shared_step };
        if self.iterations == 1 {
            self.course.first_residual = progress.residual;
        }
        let limit = self.limit_reached();
        if limit.is_none() && self.anderson.revert(&mut self.splitting.state, progress.residual) {
            return None;
        }
        let diverges = !self.course.is_off_schedule
            && self.limits.steps.is_none()
            && progress.residual > DIVERGENCE * self.course.first_residual;
        if !(progress.residual + progress.state).is_finite()
            || (diverges && family.schedule.get(self.iterations - 1).is_some())
        {
            return if limit.is_some() { Some(Status::Failed) } else { self.restart(family) };
        }

        let is_review = self.iterations >= self.course.next_review;
        if is_review || limit.is_some() || self.looks_converged(family, progress) {
            if let Some(status) = self.check(family, progress) {
                return Some(status);
            }
            if let Some(status) = limit {
                // A later call may go on from here.
                self.advance(family, progress);
                let is_feasible = status == Status::Feasible
                    && self.quality.primal <= self.limits.tolerance
                    && self.quality.objective.is_finite();
                return Some(if is_feasible { Status::Feasible } else { Status::Stopped });
            }
            if is_review {
                return self.review(family, progress);
            }
            self.splitting.linear.anchor_at(self.instance.problem(family), &self.point);
        }
        if !self.finish_densely(family) {
            self.advance(family, progress);
        }
        None
    }

    /// The best status that a run which ends here without an answer may have.
    fn limit_reached(&mut self) -> Option<Status> {
        if self.limits.steps.is_some_and(|steps| self.iterations >= steps) {
            return Some(Status::Feasible);
        }
        let mut is_late = false;
        if let Some(deadline) = self.limits.deadline.filter(|_| self.work >= self.course.next_clock) {
            self.course.next_clock = self.work + 1e5;
            is_late = Instant::now() >= deadline;
        }
        (is_late || self.work >= self.limits.work).then_some(Status::Stopped)
    }

    /// Drops all that was learned or scheduled, and begins again from zero.
    fn restart(&mut self, family: &Family) -> Option<Status> {
        let classical = |scaling: &Scaling, penalty: &mut [f64]| {
            (0..penalty.len()).for_each(|i| penalty[i] = if family.plain { 1.0 } else { scaling.penalty(i) })
        };
        if self.course.has_restarted || !self.instance.refactor(family, classical) {
            return Some(Status::Failed);
        }
        self.splitting.state.fill(0.0);
        self.set_out(family);
        (self.course.is_off_schedule, self.course.has_restarted) = (true, true);
        None
    }

    fn plain_residual(&self) -> f64 {
        self.splitting.s.iter().zip(&self.splitting.z).map(|(s, z)| (s - z).powi(2)).sum::<f64>().sqrt()
    }

    fn looks_converged(&self, family: &Family, progress: Progress) -> bool {
        match family.plain {
            true => self.plain_residual() <= self.limits.tolerance,
            false => {
                progress.residual <= self.course.check_below.unwrap_or(self.limits.tolerance.powi(2) * progress.state)
            }
        }
    }

    /// Tests the point of the last step.
    fn check(&mut self, family: &Family, progress: Progress) -> Option<Status> {
        let Judged { form, numbers, scaling, tolerance } = self.instance.judged(family, self.limits.tolerance);
        self.splitting.candidate(self.instance.problem(family), &mut self.point);
        if !family.plain {
            self.point.snap(form, numbers);
        }
        self.quality = self.point.assess(form, numbers, scaling);
        self.work += family.work.check;
        if self.seeks_feasibility {
            return (self.quality.primal <= tolerance).then_some(Status::Unbounded);
        }
        let error = if family.plain { self.plain_residual() } else { self.quality.error() };
        // The error falls about as the residual does, which tells when to look again.
        self.course.check_below = Some(progress.residual * (tolerance / error).powi(2).clamp(1e-12, 0.7));
        // The regularised step has a fixed point even where the equalities cannot hold.
        let holds = !family.plain
            || form.equalities().all(|i| {
                (self.point.rows.value[i] - numbers.upper[i]).abs() <= tolerance * self.point.rows.size[i].max(1.0)
            });
        (error <= tolerance && holds).then_some(Status::Optimal)
    }

    fn advance(&mut self, family: &Family, progress: Progress) {
        let scheduled = family.schedule.get(self.iterations - 1).filter(|_| !self.course.is_off_schedule);
        self.splitting.advance(scheduled.unwrap_or(family.schedule.steady));
        if scheduled.is_none() && !family.plain && self.iterations >= self.opening(family) {
            let Splitting { state, z, s, .. } = &mut self.splitting;
            self.anderson.extrapolate(state, (z, s), &self.instance.problem(family).metric.penalty, progress.residual);
            self.work += Anderson::work(state.len());
        }
    }

    /// Jumps to the solution if the dense finish finds it. The next step then confirms it.
    fn finish_densely(&mut self, family: &Family) -> bool {
        let compliance = family.shared.as_ref().and_then(|shared| shared.compliance.as_ref());
        let is_due =
            self.iterations >= self.course.next_dense_finish && self.limits.steps.is_none() && !self.seeks_feasibility;
        let (Some(finish), Some(compliance), true) = (&mut self.dense_finish, compliance, is_due) else { return false };
        let (problem, before) = (self.instance.problem(family), self.work);
        let is_solved = finish.attempt(problem, compliance, &self.splitting.w, &self.splitting.s, &mut self.work);
        self.course.next_dense_finish = self.iterations
            + (self.iterations / 2).max(((self.work - before) / family.work.shared_step) as usize).max(2);
        if is_solved {
            self.splitting.place(problem.metric, &finish.s, &finish.y);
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

    /// Takes stock after a check that failed: looks for a certificate, then spends on a finish or a new
    /// metric if the steps that they would save cost more.
    fn review(&mut self, family: &Family, progress: Progress) -> Option<Status> {
        let (tolerance, factor_work) = (self.limits.tolerance, family.kkt().ldl.factor_work);
        self.course.next_review = self.iterations + REVIEW_GAP.max(self.iterations / 8);
        let (last_residual, last_work) = self.course.reviewed.unwrap_or((self.course.first_residual, 0.0));
        if self.course.reviewed.is_some() {
            let (judged, rays) = (self.instance.judged(family, tolerance), &mut self.certificates);
            for (ray, now, before) in [
                (&mut rays.dual_ray, &self.point.y, &self.earlier[0].y),
                (&mut rays.primal_ray, &self.point.x, &self.earlier[0].x),
            ] {
                ray.iter_mut().zip(now.iter().zip(before)).for_each(|(ray, (now, before))| *ray = now - before);
            }
            if rays.proves_infeasible(judged) {
                return Some(Status::Infeasible);
            }
            if !self.seeks_feasibility && rays.proves_descent_without_end(judged) {
                return self.seek_feasibility(family);
            }
        } else {
            self.earlier[1].z.fill(0.0);
            self.earlier[1].y.fill(0.0);
            self.adaptation.begin(&self.instance.problem(family).metric.penalty);
        }
        self.earlier[0].copy_from(&self.point);

        let rate = 0.5 * (last_residual / progress.residual).ln() / (self.work - last_work);
        let remaining = if rate > 0.0 { (self.quality.error() / tolerance).ln() / rate } else { f64::INFINITY };
        let is_free = !family.plain && family.schedule.get(self.iterations).is_none_or(|_| self.course.is_off_schedule);
        let allowance = (0.7 * (self.work - self.course.finish_work) - self.course.finish_work).min(remaining)
            / (factor_work + family.work.check);
        if is_free
            && !self.seeks_feasibility
            && self.limits.steps.is_none()
            && allowance >= 2.0
            && self.finish_sparsely(family, (allowance as usize).min(12))
        {
            return Some(Status::Optimal);
        }
        self.course.reviewed = Some((progress.residual, self.work));

        let since_adapted = self.work - self.course.adapted_at.unwrap_or(0.0);
        let forgone =
            (family.work.sparse_step / family.work.shared_step).powi(i32::from(!self.instance.has_own_metric));
        if !(is_free
            && since_adapted >= factor_work
            && remaining > 2.0 * factor_work + forgone * REVIEW_GAP as f64 * family.work.shared_step)
        {
            self.splitting.linear.anchor_at(self.instance.problem(family), &self.point);
            self.advance(family, progress);
            return None;
        }
        self.work += factor_work;
        self.course.adapted_at = Some(self.work);
        if !self.instance.refactor(family, |_, penalty| {
            self.adaptation.update(family.form(), &self.earlier[1], &self.point, penalty)
        }) {
            return self.restart(family);
        }
        self.earlier[1].copy_from(&self.point);
        let problem = self.instance.problem(family);
        self.splitting.place(problem.metric, &self.point.z, &self.point.y);
        self.splitting.linear.anchor_at(problem, &self.point);
        self.anderson.reset();
        None
    }

    /// A direction of endless descent proves the problem unbounded only if it is feasible.
    pub fn seek_feasibility(&mut self, family: &Family) -> Option<Status> {
        self.seeks_feasibility = true;
        self.instance.numbers.linear.fill(0.0);
        self.instance.numbers.weight.fill(0.0);
        self.course.has_restarted = false;
        self.restart(family)
    }
}
