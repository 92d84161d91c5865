//! Training from end to end: the instances, the method, the course, and what is kept of it.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use dfdx::prelude::Cpu;

use super::compare::{Comparison, Contender, compare};
use super::course::Course;
use super::fit::{Fitting, OUT_OF_BOUND};
use super::guard::Guard;
use super::objective::Objective;
use super::plan::Plan;
use super::pool::Pool;
use super::selection::{choose_shortcut, keep_what_pays, measure};
use super::settings::{Loss, Progress, Training, Watch};
use super::supply::{Purpose, Supply};
use super::trainer::Trainer;
use crate::algorithm::first_order::Learned;
use crate::certify::Class;
use crate::certify::search::check_size;
use crate::certify::worst_case::Setting;
use crate::error::{Error, Result};
use crate::model::Component;
use crate::plan::Shortcut;
use crate::problem::scaling::Scaling;
use crate::solve::history::History;
use crate::solve::setup::Setup;
use crate::solve::{Options, Solver};

/// The work that goes into one look at a solver's work or time.
const TRIAL_WORK: f64 = 1e10;

/// What training did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// What was learned, in words.
    pub learned: Vec<String>,
    /// What was chosen, dropped or left out, and why.
    pub notes: Vec<String>,
    /// The instances that were trained on.
    pub instances: usize,
    /// The instances that were left out for having no solution.
    pub left_out: usize,
    /// The trained and the untrained solver, on instances that neither training nor any choice saw.
    pub held_out: Comparison,
}

impl Solver {
    /// Learns from sample instances to solve them faster, and from then on uses what it learned.
    ///
    /// The model's `solver` block says what to learn; without one the library chooses, and keeps only what pays.
    /// A solver that is already trained goes on from there.
    pub fn train(&mut self, training: &Training) -> Result<Report> {
        self.train_with(training, |_| ControlFlow::Continue(()))
    }

    /// As [`Self::train`], telling `progress` how it goes. If that breaks, training ends with the best so far.
    pub fn train_with(
        &mut self,
        training: &Training,
        mut progress: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Report> {
        let mut history = History::default();
        let mut tell = |now: Progress| {
            if let Some(loss) = now.loss.filter(|&loss| loss.abs() < OUT_OF_BOUND) {
                history.record(now.stage, now.done, loss);
            }
            progress(now)
        };
        let report = self.train_watched(training, &mut Watch::new(&mut tell))?;
        self.history = history;
        Ok(report)
    }

    pub(super) fn train_watched(&mut self, training: &Training, watch: &mut Watch) -> Result<Report> {
        training.check()?;
        if self.model().parameter_len() == 0 {
            return Err(Error::new("the model has no parameters, so it has only one instance to learn from")
                .with_hint("declare what changes between solves with `param`, and give it a distribution with `~`"));
        }
        if !self.method().has_steps() {
            return Err(Error::new(format!("`{}` has nothing to train", self.method()))
                .with_hint("name `admm`, `dr`, `prox_gradient` or `descent`, or no method"));
        }
        if let Some(plan) = self.setup.descent.clone() {
            return self.train_descent(&plan, training, watch);
        }
        if let Some(split) = self.setup.recipe.envelope() {
            return self.train_envelope(split, training, watch);
        }
        let supply = Supply::new(self, training)?;
        let mut notes = Vec::new();
        let tolerance = self.options.tolerance;
        watch.tell("trying the untrained solver", 0.0, None);
        let pilot = supply.take(self, Purpose::Training, 16)?;
        let (untrained, baseline) = self.choose_method(&pilot, &mut notes)?;
        let earlier = &self.setup.first_order.learned;
        let first_order = &*untrained.first_order;
        let earlier = if untrained.recipe.method == self.method() { earlier.clone() } else { Learned::default() };
        if earlier.steps > 0 && earlier.tolerance != tolerance {
            notes.push(format!(
                "it was trained for the tolerance {:e}, and is now trained for {tolerance:e}",
                earlier.tolerance
            ));
        }
        let plan = Plan::new(first_order, &untrained.recipe, &earlier, pilot.width, baseline, training);
        if plan.loss == Loss::Regression && plan.starts.is_empty() {
            return Err(Error::new("the loss `regression` fits a warm start, and none is learned")
                .with_hint("add `learn warm_start`, or choose another loss"));
        }

        if plan.learns_penalties && first_order.shared.is_none() {
            return Err(Error::new("a penalty for each step needs matrices that do not depend on the parameters")
                .with_hint("leave `penalties` out; each would be factored anew for every instance"));
        }
        let limit = untrained.recipe.learn.iter().find_map(|component| {
            if let Component::Schedule { worst_case, .. } = component { *worst_case } else { None }
        });
        let mut settings = Vec::new();
        if limit.is_some() {
            // A bound for the smooth class holds for the quadratic one too, so that is tried first.
            let tightest = Setting::of(first_order, None)?;
            check_size(tightest.oracle, plan.steps)?;
            settings.extend(
                (tightest.class == Class::Quadratic)
                    .then(|| Setting::of(first_order, Some(Class::Smooth)))
                    .transpose()?
                    .into_iter()
                    .chain([tightest]),
            );
        }

        let teacher = untrained.teacher()?;
        let accuracy = if plan.loss == Loss::Distance {
            1e-6
        } else {
            tolerance.clamp(1e-4, if first_order.plain { 1e-4 } else { 1e-3 })
        };
        let inverse =
            earlier.start.as_ref().map_or_else(|| classical_inverse(&untrained), |start| start.inverse.clone());
        let solve_work = measure(&teacher, &pilot, accuracy)?.work;
        let count = if training.data.is_some() {
            usize::MAX
        } else {
            training.samples.unwrap_or(plan.instance_count(solve_work))
        };
        let trial_count = ((TRIAL_WORK / baseline.work) as usize).clamp(24, 500);
        let [mut pool, mut validation] = [0; 2].map(|_| Pool::new(pilot.width));
        validation.add(
            &supply.take(self, Purpose::Validation, trial_count.max(((TRIAL_WORK / solve_work) as usize).min(500)))?,
            &teacher,
            accuracy,
            &inverse,
        )?;
        let all = supply.take(self, Purpose::Training, count)?;
        let piece = ((4e9 / solve_work) as usize).max(16);
        for first in (0..all.len()).step_by(piece) {
            pool.add(&all.select(first..all.len().min(first + piece)), &teacher, accuracy, &inverse)?;
            if !watch.tell("solving the instances", (first + piece).min(all.len()) as f64 / all.len() as f64, None) {
                break;
            }
        }
        drop(all);
        if pool.len() < 2 || validation.len() == 0 {
            return Err(Error::new(format!(
                "too little data: of {} training instances only {} have a solution",
                pool.len() + pool.left_out,
                pool.len()
            ))
            .with_hint("`l2o solve` shows what becomes of them; narrow the distributions, or bring more instances"));
        }

        let mut fit = |guard: Option<Guard>| {
            let objective = Objective {
                device: &Cpu::default(),
                scheme: &first_order.scheme,
                recipe: &untrained.recipe,
                idle: Mutex::default(),
            };
            let fitting = Fitting {
                objective,
                training: &pool,
                validation: &validation,
                trainer: Trainer::new("weights", training, watch),
                guard,
            };
            let mut course = Course { fitting, first_order, plan: &plan, training, tolerance };
            (course.run(inverse.clone(), &earlier), course.fitting.guard)
        };
        let mut learned = match limit {
            Some(limit) => fit_within(limit, &settings, fit, &mut notes)?,
            None if plan.is_empty() => Learned::default(),
            None => fit(None).0,
        };
        let mut shortcut = Shortcut::ByTrial;
        if plan.is_automatic {
            watch.tell("keeping what pays", 0.0, None);
            let instances = validation.instances.first(trial_count);
            let start = learned.start.clone();
            learned = keep_what_pays(&untrained, learned, &instances, tolerance, &mut notes)?;
            (learned, shortcut) = choose_shortcut(&untrained, learned, start, &instances, tolerance, &mut notes)?;
        }

        notes.extend(watch.is_interrupted.then(|| "training was interrupted; this is the best so far".to_owned()));

        watch.tell("comparing on fresh instances", 0.0, None);
        let trained = Arc::new(untrained.with_learned(Learned { tolerance, ..learned }, shortcut)?);
        let test = supply.take(self, Purpose::Test, if watch.is_interrupted { 16 } else { trial_count })?;
        let held_out = compare(
            &[
                Contender::new("untrained", &untrained.with_learned(Learned::default(), Shortcut::ByTrial)?),
                Contender::new("trained", &trained),
            ],
            &test,
            &[tolerance],
        )?;
        if let [before, after] = held_out.measurements.as_slice()
            && after.iterations.mean > before.iterations.mean
            && !plan.is_automatic
        {
            notes.push(format!("to this tolerance it takes more steps than the untrained solver; training saw only the first {}, so raise `steps`", plan.steps));
        }
        let learned = trained.first_order.learned.parts();
        self.adopt(trained, &supply)?;
        Ok(Report { learned, notes, instances: pool.len(), left_out: pool.left_out + validation.left_out, held_out })
    }

    /// Goes on with what training gave, and remembers which instances from data it has seen.
    pub(super) fn adopt(&mut self, trained: Arc<Setup>, supply: &Supply) -> Result<()> {
        self.seen.extend(supply.seen());
        self.seen.sort_unstable();
        self.seen.dedup();
        let all_steps = self.options.all_steps && self.options.steps.is_some();
        self.replace(trained.clone(), Some(trained), Options { learned_only: false, all_steps, ..self.options.clone() })
    }
}

/// Trains for each class in turn, until a schedule's proven bound is within the limit.
fn fit_within(
    limit: f64,
    settings: &[Setting],
    mut fit: impl FnMut(Option<Guard>) -> (Learned, Option<Guard>),
    notes: &mut Vec<String>,
) -> Result<Learned> {
    let mut least = f64::INFINITY;
    for setting in settings {
        let (learned, guard) = fit(Some(Guard::new(*setting, limit)));
        least = guard.map_or(least, |guard| least.min(guard.least));
        if let Some(worst) = setting.prove(&learned.schedule).ok().filter(|worst| worst.bound <= limit) {
            notes.push(format!(
                "the schedule's worst-case bound for the class {} is {:.4e}",
                setting.class.name(),
                worst.bound
            ));
            return Ok(learned);
        }
    }
    Err(Error::new(format!(
        "no schedule was found with a worst-case bound of at most {limit}; the least was {least:.4e}"
    ))
    .with_hint("raise `worst_case` above that, or allow more `steps`"))
}

/// `1/ρ₀`: the untrained metric of a typical instance.
pub(super) fn classical_inverse(setup: &Setup) -> Vec<f64> {
    let first_order = &setup.first_order;
    let mut penalty = vec![0.0; setup.first_order.form().prox_rows];
    first_order.classical_penalties(&Scaling::of(first_order.form(), &first_order.structure().reference), &mut penalty);
    penalty.into_iter().map(f64::recip).collect()
}
