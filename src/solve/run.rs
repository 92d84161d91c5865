//! The driver of one instance: it steps, checks and safeguards, for every method.
//!
//! Its stopping test knows nothing of what was learned. Learned parts choose where the steps begin and how
//! the first ones go; after them, or when they go wrong, come steps that are proven to converge.

mod direct;
mod review;

use std::time::Instant;

use super::adapt::Adaptation;
use super::anderson::Anderson;
use super::certificate::Certificates;
use super::family::Family;
use super::finish::{DenseFinish, SparseFinish};
use super::instance::Instance;
use super::point::{Point, Quality};
use super::schedule::Step;
use super::solution::Status;
use super::splitting::Progress;
use super::stepper::Stepper;
use crate::error::Result;
use crate::net::Network;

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
    /// The steps that the user asked for. They run bare, as the unrolled solver's do.
    pub steps: Option<usize>,
    /// No answer or certificate ends the run before those steps do.
    pub all_steps: bool,
    pub deadline: Option<Instant>,
    pub work: f64,
}

impl Limits {
    pub fn takes_all_steps(&self) -> bool {
        self.all_steps && self.steps.is_some()
    }
}

pub fn is_late(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}

/// What a run counts and expects. It is the same at the start of every solve.
#[derive(Clone, Copy, Default)]
struct Course {
    /// The squared residual at which the next check is made; set by the first check.
    check_below: Option<f64>,
    next_review: usize,
    next_dense_finish: usize,
    next_clock: f64,
    first_residual: Option<f64>,
    /// The squared residual and the work at the last review.
    reviewed: Option<(f64, f64)>,
    /// The work at the last change of metric.
    adapted_at: f64,
    finish_work: f64,
    marginal_reviews: usize,
    /// The least squared residual so far, and its step.
    best: Option<(f64, usize)>,
    is_off_schedule: bool,
    has_restarted: bool,
}

pub struct Run {
    pub instance: Instance,
    pub stepper: Stepper,
    /// The last point that was checked, and how good it is.
    pub point: Point,
    pub quality: Quality,
    pub certificates: Certificates,
    pub limits: Limits,
    pub iterations: usize,
    pub work: f64,
    /// The last step's fixed-point residual, in the metric's norm.
    pub last_residual: f64,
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
        Self {
            instance: Instance::new(family),
            stepper: Stepper::new(family),
            point: Point::new(form),
            quality: Quality::UNKNOWN,
            certificates: Certificates::new(form, kkt),
            limits: Limits { tolerance: 0.0, steps: None, all_steps: false, deadline: None, work: 0.0 },
            iterations: 0,
            work: 0.0,
            last_residual: 0.0,
            course: Course::default(),
            seeks_feasibility: false,
            earlier: [Point::new(form), Point::new(form)],
            adaptation: Adaptation::new(form),
            anderson: Anderson::new(form.prox_rows),
            sparse_finish: (form.blocks.is_empty() && form.envelope.is_none() && !family.plain)
                .then(|| SparseFinish::new(form, kkt)),
            dense_finish: family.dense_compliance().map(|_| DenseFinish::new(form.prox_rows)),
        }
    }

    /// Takes an instance, and answers at once if its bounds contradict each other.
    pub fn load(&mut self, family: &Family, parameters: &[f64], limits: Limits) -> Result<Option<Status>> {
        if std::mem::take(&mut self.seeks_feasibility) {
            family.form().restore_objective(&mut self.instance.numbers);
        }
        (self.limits, self.iterations, self.work, self.quality) = (limits, 0, 0.0, Quality::UNKNOWN);
        self.certificates.is_marginal = false;
        self.instance.load(family, parameters)?;
        Ok(self.certificates.bounds_cross(self.instance.judged(family, limits.tolerance)).then_some(Status::Infeasible))
    }

    /// Readies the first step: from [`Self::point`] if `is_warm`, else from the learned guess or the origin.
    pub fn start(&mut self, family: &Family, parameters: &[f64], is_warm: bool) -> Option<Status> {
        self.course = Course::default();
        if !self.instance.first_metric(family, parameters) {
            return self.restart(family);
        }
        self.work += family.learned.metric_network().map_or(0.0, Network::work)
            + match family.structure.kind.plan() {
                Some(plan) if family.structure.curvature.is_none() => plan.curvature_work(family.form()),
                None if family.shared.is_none() => family.kkt().ldl.factor_work,
                _ => 0.0,
            };
        let problem = self.instance.problem(family);
        match &family.learned.start {
            _ if is_warm => self.stepper.place(problem, &self.point),
            Some(start) => {
                self.stepper.place_at_guess(problem, &start.inverse, |guess| start.network.evaluate(parameters, guess));
                self.work += start.network.work();
            }
            None => self.stepper.place_at_origin(family, problem),
        }
        self.set_out(family);
        None
    }

    fn set_out(&mut self, family: &Family) {
        self.stepper.start(family, self.instance.problem(family));
        self.anderson.reset();
        let (now, opening) = (self.iterations, self.opening(family));
        self.course = Course {
            next_review: now + opening.max(REVIEW_GAP),
            next_dense_finish: now + opening.min(OPENING_STEPS),
            ..Course::default()
        };
    }

    /// The steps that run as they were trained or written.
    fn opening(&self, family: &Family) -> usize {
        Some(family.learned.steps.max(family.schedule.steps.len())).filter(|&steps| steps > 0).unwrap_or(OPENING_STEPS)
    }

    /// The schedule's step after so many, unless the schedule has ended or was dropped.
    fn scheduled(&self, family: &Family, taken: usize) -> Option<Step> {
        if self.limits.steps.is_some() { Some(family.bare_step(taken)) } else { family.schedule.get(taken) }
            .filter(|_| !self.course.is_off_schedule)
    }

    /// Whether the run may adapt, accelerate and finish.
    fn is_free(&self, family: &Family) -> bool {
        !family.plain && self.limits.steps.is_none()
    }

    /// Steps until there is an answer or a limit is reached.
    pub fn complete(&mut self, family: &Family) -> Status {
        loop {
            let problem = self.instance.problem(family);
            if let Some(linear) = self.stepper.begin(problem) {
                linear.apply(problem.kkt, problem.metric);
            }
            if let Some(status) = self.conclude_step(family) {
                return status;
            }
        }
    }

    /// All that follows the linear system of a step.
    pub fn conclude_step(&mut self, family: &Family) -> Option<Status> {
        let (problem, scheduled) = (self.instance.problem(family), self.scheduled(family, self.iterations));
        let progress = self.stepper.end(family, problem, scheduled.unwrap_or(family.schedule.steady).size);
        self.iterations += 1;
        self.last_residual = progress.residual.sqrt();
        self.work += family.step_work(problem.metric);
        let (first_residual, limit) =
            (*self.course.first_residual.get_or_insert(progress.residual), self.limit_reached(family));
        if limit.is_none() && self.anderson.revert(self.stepper.states()[0], progress.residual) {
            return None;
        }
        if self.course.best.is_none_or(|(least, _)| progress.residual < 0.99 * least) {
            self.course.best = Some((progress.residual, self.iterations));
        }
        let diverges =
            scheduled.is_some() && self.limits.steps.is_none() && progress.residual > DIVERGENCE * first_residual;
        if diverges || !(progress.residual + progress.state).is_finite() {
            return if limit.is_some() { Some(Status::Failed) } else { self.restart(family) };
        }

        let is_review = self.iterations >= self.course.next_review;
        let may_end = limit.is_some() || !self.limits.takes_all_steps();
        if is_review || limit.is_some() || (may_end && self.looks_converged(family, progress)) {
            if let Some(status) = self.check(family, progress).filter(|_| may_end) {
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
            self.anchor(family);
        }
        if !self.finish_densely(family) {
            self.advance(family, progress);
        }
        None
    }

    fn anchor(&mut self, family: &Family) {
        if let Some(splitting) = self.stepper.splitting() {
            splitting.linear.anchor_at(self.instance.problem(family), &self.point);
        }
    }

    /// The best status that a run which ends here without an answer may have.
    fn limit_reached(&mut self, family: &Family) -> Option<Status> {
        if self.limits.steps.is_some_and(|steps| self.iterations >= family.structure.kind.evaluations(steps)) {
            return Some(Status::Feasible);
        }
        let reads_clock = self.limits.deadline.is_some() && self.work >= self.course.next_clock;
        if reads_clock {
            self.course.next_clock = self.work + 1e5;
        }
        ((reads_clock && is_late(self.limits.deadline)) || self.work >= self.limits.work).then_some(Status::Stopped)
    }

    /// Drops all that was learned or scheduled, and begins again from the origin.
    fn restart(&mut self, family: &Family) -> Option<Status> {
        let needs_metric = self.stepper.splitting().is_some();
        if self.course.has_restarted
            || self.limits.takes_all_steps()
            || (needs_metric
                && !self.instance.refactor(family, |scaling, penalty| family.classical_penalties(scaling, penalty)))
        {
            return Some(Status::Failed);
        }
        self.stepper.place_at_origin(family, self.instance.problem(family));
        self.set_out(family);
        (self.course.is_off_schedule, self.course.has_restarted) = (true, true);
        None
    }

    /// What a method that stops on its fixed-point residual takes for its error.
    fn own_error(&self, family: &Family, progress: Progress) -> Option<f64> {
        let enveloped = family.form().envelope.as_ref().map(|envelope| envelope.error(progress.residual));
        enveloped.or_else(|| family.plain.then(|| self.stepper.plain_residual(progress)))
    }

    fn looks_converged(&self, family: &Family, progress: Progress) -> bool {
        match self.own_error(family, progress) {
            Some(error) => error <= self.limits.tolerance,
            None => {
                progress.residual <= self.course.check_below.unwrap_or(self.limits.tolerance.powi(2) * progress.state)
            }
        }
    }

    /// Tests the point of the last step.
    fn check(&mut self, family: &Family, progress: Progress) -> Option<Status> {
        let (form, numbers, tolerance) = (family.form(), &self.instance.numbers, self.limits.tolerance);
        let problem = self.instance.problem(family);
        self.stepper.candidate(family, problem, &mut self.point);
        self.quality = self.point.judge(self.instance.judged(family, tolerance));
        self.work +=
            family.work().check + if problem.metric.operator.is_some() { 1.5 * family.work().sparse_step } else { 0.0 };
        if self.seeks_feasibility {
            self.quality.objective = f64::NAN;
            return (self.quality.primal <= tolerance).then_some(Status::Unbounded);
        }
        let error = self.own_error(family, progress).unwrap_or(self.quality.error());
        // The error falls about as the residual does, which tells when to look again.
        self.course.check_below = Some(progress.residual * (tolerance / error).powi(2).clamp(1e-12, 0.7));
        // A plain step has a fixed point even where the equalities cannot hold.
        let rows = &self.point.rows;
        let holds = !family.plain
            || form.equalities().all(|i| (rows.value[i] - numbers.upper[i]).abs() <= tolerance * rows.size[i].max(1.0));
        (error <= tolerance && holds).then_some(Status::Optimal)
    }

    fn advance(&mut self, family: &Family, progress: Progress) {
        let scheduled = self.scheduled(family, self.iterations - 1);
        self.stepper.advance(family, scheduled, self.limits.steps == Some(self.iterations));
        if let Some(splitting) = self.stepper.splitting().filter(|_| self.instance.stage.is_some()) {
            return self.instance.next_stage(family, splitting);
        }
        let accelerates = scheduled.is_none() && self.is_free(family) && self.iterations >= self.opening(family);
        if let Some(splitting) = self.stepper.splitting().filter(|_| accelerates) {
            let penalty = &self.instance.problem(family).metric.penalty;
            self.anderson.extrapolate(&mut splitting.state, (&splitting.z, &splitting.s), penalty, progress.residual);
            self.work += Anderson::work(splitting.state.len());
        }
    }
}
