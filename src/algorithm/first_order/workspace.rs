//! The steps of one instance.
//!
//! Learned parts choose where they begin and how the first ones go. After those, or when they go wrong, come steps
//! that are proven to converge.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use super::dense_polish::DensePolish;
use super::metric_in_force::MetricInForce;
use super::prepared::FirstOrder;
use super::stepper::Stepper;
use crate::algorithm::anderson::Anderson;
use crate::algorithm::linear_step::LinearStep;
use crate::algorithm::polish::Polish;
use crate::algorithm::run::OVERFLOW;
use crate::algorithm::schedule::Step;
use crate::algorithm::splitting::Progress;
use crate::algorithm::splitting::adapt::Adaptation;
use crate::algorithm::{End, Flow, Run, Start, Workspace};
use crate::net::Network;
use crate::problem::point::Point;

/// Steps before the first review, and at least between two.
pub(super) const REVIEW_GAP: usize = 20;
/// Steps before acceleration and the first dense polish, where none are trained.
const OPENING_STEPS: usize = 6;
/// A schedule is dropped once its squared residual has grown by this much.
const DIVERGENCE: f64 = 1e12;
/// A squared residual is a new best only below this share of the last.
const IMPROVEMENT: f64 = 0.99;
/// After a check that fails, the next waits for the squared residual to fall to a share within these.
const NEXT_CHECK: (f64, f64) = (1e-12, 0.7);
/// The sparse steps' worth of work in reading a point off a dense operator.
const RECOVERY: f64 = 1.5;

/// What a solve counts and expects. It is the same at the start of every one.
#[derive(Clone, Copy, Default)]
pub(super) struct Course {
    /// The squared residual at which the next check is made; set by the first check.
    check_below: Option<f64>,
    pub next_review: usize,
    pub next_dense_polish: usize,
    pub first_residual: Option<f64>,
    /// The squared residual and the work at the last review.
    pub reviewed: Option<(f64, f64)>,
    /// The work at the last change of metric.
    pub adapted_at: f64,
    pub polish_work: f64,
    pub marginal_reviews: usize,
    /// The least squared residual so far, and its step.
    pub best: Option<(f64, usize)>,
    pub is_off_schedule: bool,
    pub has_restarted: bool,
}

pub struct FirstOrderWorkspace {
    pub(super) first_order: Arc<FirstOrder>,
    pub metric: MetricInForce,
    pub stepper: Stepper,
    /// Of the last evaluation, if there was one since the start.
    pub progress: Option<Progress>,
    pub(super) course: Course,
    /// The points of the last review and of the last change of metric.
    pub(super) reviewed_point: Point,
    pub(super) adapted_point: Point,
    pub(super) adaptation: Adaptation,
    pub(super) anderson: Anderson,
    pub(super) polish: Option<Polish>,
    pub(super) dense_polish: Option<DensePolish>,
}

impl Workspace for FirstOrderWorkspace {
    fn start(&mut self, run: &mut Run, start: Start) -> Flow {
        let first_order = &*self.first_order;
        self.course = Course::default();
        if run.seeks_feasibility() || !self.metric.begin(first_order, &run.instance) {
            return self.restart(run);
        }
        let factors = first_order.shared.is_none() && first_order.composite().is_none();
        run.budget.work += first_order.learned.metric_network().map_or(0.0, Network::work)
            + first_order.scheme.curvature_work()
            + if factors { first_order.kkt().ldl.factor_work } else { 0.0 };
        let problem = self.metric.step_data(first_order, &run.instance);
        match start {
            Start::Cold | Start::Forecast(_) | Start::Given(_) => self.stepper.place_at_origin(first_order, problem),
            Start::Warm => self.stepper.place(problem, &run.point),
            Start::Typical(point) => self.stepper.place(problem, point),
            Start::Predicted(predictor, _) => {
                let predict = |guess: &mut [f64]| predictor.network.evaluate(run.instance.parameters(), guess);
                self.stepper.place_at_guess(problem, &predictor.inverse, predict);
                run.budget.work += predictor.network.work();
            }
        }
        self.set_out(run);
        Continue(())
    }

    fn step(&mut self, run: &mut Run) -> Flow {
        self.solve_linear_system(run);
        self.end_step(run)
    }

    fn read_off(&mut self, run: &mut Run) -> Flow {
        let progress = match self.progress {
            Some(progress) if self.first_order.composite().is_some() => progress,
            _ => {
                self.solve_linear_system(run);
                self.end_evaluation(run)
            }
        };
        if !progress.is_finite() {
            return Break(End::failed(OVERFLOW));
        }
        self.check(run, progress)
    }
}

impl FirstOrderWorkspace {
    pub fn new(first_order: &Arc<FirstOrder>) -> Self {
        let form = first_order.form();
        let has_polish = form.blocks.is_empty() && form.envelope.is_none() && !first_order.plain;
        Self {
            first_order: first_order.clone(),
            metric: MetricInForce::new(first_order),
            stepper: Stepper::new(first_order),
            progress: None,
            course: Course::default(),
            reviewed_point: Point::new(form),
            adapted_point: Point::new(form),
            adaptation: Adaptation::new(form),
            anderson: Anderson::new(form.prox_rows),
            polish: has_polish.then(|| Polish::new(form, first_order.kkt())),
            dense_polish: first_order.dense_dual_hessian().map(|_| DensePolish::new(form.prox_rows)),
        }
    }

    /// The last evaluation's fixed-point residual, in the metric's norm.
    pub fn last_residual(&self) -> f64 {
        self.progress.map_or(0.0, |progress| progress.residual.sqrt())
    }

    /// All of a step that comes before its linear system, which the caller applies for several instances at once.
    pub fn begin_step(&mut self, run: &Run) -> Option<&mut LinearStep> {
        self.stepper.begin(self.metric.step_data(&self.first_order, &run.instance))
    }

    fn solve_linear_system(&mut self, run: &Run) {
        let problem = self.metric.step_data(&self.first_order, &run.instance);
        if let Some(linear) = self.stepper.begin(problem) {
            linear.apply(problem.kkt, problem.metric);
        }
    }

    /// All that follows the linear system.
    pub fn end_step(&mut self, run: &mut Run) -> Flow {
        let is_scheduled = self.scheduled(run, run.budget.iterations).is_some();
        let progress = self.end_evaluation(run);
        run.budget.iterations += 1;
        if self.anderson.revert(self.stepper.states()[0], progress.residual) {
            return Continue(());
        }
        let has_grown = self.record(run, progress);
        if !progress.is_finite() || (has_grown && is_scheduled && run.budget.limits.steps.is_none()) {
            return self.restart(run);
        }
        if run.budget.iterations >= self.course.next_review {
            self.check(run, progress)?;
            return self.review(run, progress);
        }
        if self.looks_converged(run, progress) {
            self.check(run, progress)?;
            self.anchor(run);
        }
        if !self.polish_densely(run) {
            self.advance(run, progress);
        }
        Continue(())
    }

    fn end_evaluation(&mut self, run: &mut Run) -> Progress {
        let step = self.scheduled(run, run.budget.iterations).unwrap_or(self.first_order.schedule.steady);
        let problem = self.metric.step_data(&self.first_order, &run.instance);
        run.budget.work += self.first_order.step_work(problem.metric);
        *self.progress.insert(self.stepper.end(&self.first_order, problem, step.size))
    }

    /// Notes a residual, and tells whether it has grown beyond all bounds.
    fn record(&mut self, run: &Run, progress: Progress) -> bool {
        if self.course.best.is_none_or(|(least, _)| progress.residual < IMPROVEMENT * least) {
            self.course.best = Some((progress.residual, run.budget.iterations));
        }
        progress.residual > DIVERGENCE * *self.course.first_residual.get_or_insert(progress.residual)
    }

    fn set_out(&mut self, run: &Run) {
        self.stepper.start(&self.first_order, self.metric.step_data(&self.first_order, &run.instance));
        self.anderson.reset();
        self.progress = None;
        self.course = Course {
            next_review: run.budget.iterations + self.opening().max(REVIEW_GAP),
            next_dense_polish: run.budget.iterations + self.opening().min(OPENING_STEPS),
            ..Course::default()
        };
    }

    /// Drops all that was learned or scheduled, and begins again from the origin.
    pub(super) fn restart(&mut self, run: &Run) -> Flow {
        let first_order = &*self.first_order;
        let classical = |scaling: &_, penalty: &mut _| first_order.classical_penalties(scaling, penalty);
        let may_restart = !self.course.has_restarted && !run.budget.limits.takes_all_steps();
        if !(may_restart && self.metric.change(first_order, &run.instance, classical)) {
            return Break(End::failed(OVERFLOW));
        }
        self.stepper.place_at_origin(first_order, self.metric.step_data(first_order, &run.instance));
        self.set_out(run);
        self.course.is_off_schedule = true;
        self.course.has_restarted = true;
        Continue(())
    }

    /// The steps that run as they were trained or written.
    fn opening(&self) -> usize {
        let steps = self.first_order.learned.steps.max(self.first_order.schedule.steps.len());
        if steps > 0 { steps } else { OPENING_STEPS }
    }

    /// The schedule's step after so many, unless the schedule has ended or was dropped.
    pub(super) fn scheduled(&self, run: &Run, taken: usize) -> Option<Step> {
        match run.budget.limits.steps {
            _ if self.course.is_off_schedule => None,
            Some(_) => Some(self.first_order.bare_step(taken)),
            None => self.first_order.schedule.get(taken),
        }
    }

    /// Whether the solve may adapt, accelerate and polish.
    pub(super) fn is_free(&self, run: &Run) -> bool {
        !self.first_order.plain && run.budget.limits.steps.is_none()
    }

    pub(super) fn anchor(&mut self, run: &Run) {
        if let Some(splitting) = self.stepper.splitting() {
            splitting.linear.anchor_at(self.metric.step_data(&self.first_order, &run.instance), &run.point);
        }
    }

    /// What a method that stops on its fixed-point residual takes for its error.
    fn own_error(&self, progress: Progress) -> Option<f64> {
        let enveloped = self.first_order.form().envelope.as_ref().map(|envelope| envelope.error(progress.residual));
        enveloped.or_else(|| self.first_order.plain.then(|| self.stepper.plain_residual(progress)))
    }

    fn looks_converged(&self, run: &Run, progress: Progress) -> bool {
        let tolerance = run.instance.tolerance;
        match self.own_error(progress) {
            _ if run.budget.limits.takes_all_steps() => false,
            Some(error) => error <= tolerance,
            None => progress.residual <= self.course.check_below.unwrap_or(tolerance.powi(2) * progress.state),
        }
    }

    /// Proposes the point of the last evaluation.
    fn check(&mut self, run: &mut Run, progress: Progress) -> Flow {
        let first_order = &*self.first_order;
        let problem = self.metric.step_data(first_order, &run.instance);
        self.stepper.candidate(first_order, problem, &mut run.point);
        run.budget.work +=
            if problem.metric.operator.is_some() { RECOVERY * first_order.scheme.step_work } else { 0.0 };
        run.assess_point();

        let tolerance = run.instance.tolerance;
        let error = self.own_error(progress).unwrap_or(run.quality.error());
        if !run.seeks_feasibility() {
            // The error falls about as the residual does, which tells when to look again.
            let share = (tolerance / error).powi(2).clamp(NEXT_CHECK.0, NEXT_CHECK.1);
            self.course.check_below = Some(progress.residual * share);
        }
        // A plain step has a fixed point even where the equalities cannot hold.
        let rows = &run.point.rows;
        let holds = |i: usize| (rows.value[i] - run.instance.data.upper[i]).abs() <= tolerance * rows.size[i].max(1.0);
        let is_balanced = !first_order.plain || first_order.form().equalities().all(holds);
        run.propose_error(if is_balanced { error } else { f64::INFINITY })
    }

    pub(super) fn advance(&mut self, run: &mut Run, progress: Progress) {
        let first_order = &*self.first_order;
        let scheduled = self.scheduled(run, run.budget.iterations - 1);
        let accelerates = scheduled.is_none() && self.is_free(run) && run.budget.iterations >= self.opening();
        let mut step = scheduled.unwrap_or_else(|| self.stepper.steady_step(first_order));
        if run.budget.has_taken_its_steps() {
            step.momentum = 0.0;
        }
        self.stepper.advance(step);
        let Some(splitting) = self.stepper.splitting() else { return };
        if self.metric.stage.is_some() {
            self.metric.next_stage(first_order, &run.instance, splitting);
        } else if accelerates {
            let penalty = &self.metric.get(first_order).penalty;
            self.anderson.extrapolate(&mut splitting.state, (&splitting.z, &splitting.s), penalty, progress.residual);
            run.budget.work += Anderson::work(splitting.state.len());
        }
    }
}
