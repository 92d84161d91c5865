//! Training from end to end: the instances, the method, the course, and what is kept of it.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use dfdx::prelude::Cpu;

use super::compare::{Comparison, Contender, compare};
use super::course::Course;
use super::fit::Fitting;
use super::guard::Guard;
use super::objective::Objective;
use super::plan::{Baseline, Plan};
use super::pool::Pool;
use super::settings::{Loss, Progress, Training, Watch};
use crate::certify::Class;
use crate::certify::search::check_size;
use crate::certify::worst_case::Setting;
use crate::error::{Error, Result};
use crate::model::{Component, Method, Random, Recipe};
use crate::solve::engine::Engine;
use crate::solve::instances::{Instances, fingerprint};
use crate::solve::learned::Learned;
use crate::solve::scaling::Scaling;
use crate::solve::structure::Structure;
use crate::solve::{Options, Samples, Solver, Status};

/// The fewest instances that can be parted into training, validation and test.
const FEWEST_INSTANCES: usize = 10;
/// The work that goes into one look at a solver's work or time.
const TRIAL_WORK: f64 = 1e10;
/// A component must save this share of the work to be kept.
const LEAST_GAIN: f64 = 0.02;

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

/// Where instances come from: draws, or data in three parts.
enum Supply {
    Draws(u64),
    Data([Instances; 3]),
}

#[derive(Clone, Copy)]
enum Purpose {
    Training,
    Validation,
    Test,
}

impl Supply {
    fn new(solver: &Solver, training: &Training) -> Result<Self> {
        let Some(data) = &training.data else { return Ok(Self::Draws(training.seed)) };
        let all = Instances::read(solver, data)?;
        let mut seen = std::collections::HashSet::new();
        let mut order: Vec<usize> = (0..all.len()).filter(|&index| seen.insert(fingerprint(all.get(index)))).collect();
        if order.len() < FEWEST_INSTANCES {
            return Err(Error::new(format!(
                "too little data: {} distinct instances cannot be parted into training, validation and test",
                order.len()
            ))
            .with_hint(format!("bring at least {FEWEST_INSTANCES}; a warm start wants hundreds or more")));
        }
        Random::new("split", training.seed, 0).shuffle(&mut order);
        let aside = (order.len() * 15 / 100).clamp(2, 1000);
        let [test, validation] = [0; 2].map(|_| all.select(order.split_off(order.len() - aside)));
        // A resumed solver is not tested on what it saw before.
        let unseen = test
            .select((0..test.len()).filter(|&index| solver.seen.binary_search(&fingerprint(test.get(index))).is_err()));
        Ok(Self::Data([all.select(order), validation, unseen]))
    }

    /// At most `count` instances.
    fn take(&self, solver: &Solver, purpose: Purpose, count: usize) -> Result<Instances> {
        match self {
            Self::Draws(seed) => Instances::read(
                solver,
                &Samples::drawn_for(["training", "validation", "test"][purpose as usize], count, *seed),
            ),
            Self::Data(parts) => Ok(parts[purpose as usize].first(count)),
        }
    }
}

/// The mean counted work and iterations of a solver. An instance that it leaves open counts with all that it spent.
fn measure(engine: &Engine, instances: &Instances, tolerance: f64) -> Result<Baseline> {
    let options = Options { tolerance, ..Options::default() };
    let mut each = instances
        .solve(engine, &options, |_, solution| (solution.status, solution.iterations as f64, solution.work))?;
    each.retain(|(status, ..)| !matches!(status, Status::Infeasible | Status::Unbounded));
    let count = each.len().max(1) as f64;
    let (iterations, work) = each
        .iter()
        .fold((0.0, engine.family.work().check), |sum, each| (sum.0 + each.1 / count, sum.1 + each.2 / count));
    Ok(Baseline { iterations, work })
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
        training.check()?;
        if self.model().parameter_len() == 0 {
            return Err(Error::new("the model has no parameters, so it has only one instance to learn from")
                .with_hint("declare what changes between solves with `param`, and give it a distribution with `~`"));
        }
        if self.method() == Method::Clarabel {
            return Err(Error::new("`clarabel` has nothing to train")
                .with_hint("name `admm`, `dr` or `prox_gradient`, or no method"));
        }
        let (supply, mut watch, mut notes, tolerance) =
            (Supply::new(self, training)?, Watch::new(&mut progress), Vec::new(), self.options.tolerance);
        watch.tell("trying the untrained solver", 0.0, None);
        let pilot = supply.take(self, Purpose::Training, 16)?;
        let (untrained, baseline) = self.choose_method(&pilot, &mut notes)?;
        let (earlier, family) = (&self.engine.family.learned, &*untrained.family);
        let earlier = if untrained.recipe.method == self.method() { earlier.clone() } else { Learned::default() };
        if earlier.steps > 0 && earlier.tolerance != tolerance {
            notes.push(format!(
                "it was trained for the tolerance {:e}, and is now trained for {tolerance:e}",
                earlier.tolerance
            ));
        }
        let plan = Plan::new(family, &untrained.recipe, &earlier, pilot.width, baseline, training);
        if plan.loss == Loss::Regression && plan.starts.is_empty() {
            return Err(Error::new("the loss `regression` fits a warm start, and none is learned")
                .with_hint("add `learn warm_start`, or choose another loss"));
        }

        if plan.learns_penalties && family.shared.is_none() {
            return Err(Error::new("a penalty for each step needs matrices that do not depend on the parameters")
                .with_hint("leave `penalties` out; each would be factored anew for every instance"));
        }
        let limit = untrained.recipe.learn.iter().find_map(|component| {
            if let Component::Schedule { worst_case, .. } = component { *worst_case } else { None }
        });
        let mut settings = Vec::new();
        if limit.is_some() {
            // A bound for the smooth class holds for the quadratic one too, so that is tried first.
            let tightest = Setting::of(family, None)?;
            check_size(tightest.oracle, plan.steps)?;
            settings.extend(
                (tightest.class == Class::Quadratic)
                    .then(|| Setting::of(family, Some(Class::Smooth)))
                    .transpose()?
                    .into_iter()
                    .chain([tightest]),
            );
        }

        let teacher = untrained.teacher();
        let (accuracy, inverse) = (
            if family.plain { 1e-6 } else { tolerance.clamp(1e-6, 1e-3) },
            earlier.start.as_ref().map_or_else(|| classical_inverse(&untrained), |start| start.inverse.clone()),
        );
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
        let (all, piece) = (supply.take(self, Purpose::Training, count)?, ((4e9 / solve_work) as usize).max(16));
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
                structure: &family.structure,
                recipe: &untrained.recipe,
                idle: Mutex::default(),
            };
            let fitting = Fitting {
                objective,
                training: &pool,
                validation: &validation,
                random: Random::new("weights", training.seed, 0),
                guard,
                watch: &mut watch,
            };
            let mut course = Course { fitting, family, plan: &plan, training, tolerance };
            (course.run(inverse.clone(), &earlier), course.fitting.guard)
        };
        let mut learned = match limit {
            Some(limit) => fit_within(limit, &settings, fit, &mut notes)?,
            None if plan.is_empty() => Learned::default(),
            None => fit(None).0,
        };
        if plan.is_automatic {
            watch.tell("keeping what pays", 0.0, None);
            learned =
                keep_what_pays(&untrained, learned, &validation.instances.first(trial_count), tolerance, &mut notes)?;
        }
        notes.extend(watch.is_interrupted.then(|| "training was interrupted; this is the best so far".to_owned()));

        watch.tell("comparing on fresh instances", 0.0, None);
        let trained = Arc::new(untrained.with_learned(Learned { tolerance, ..learned }));
        let test = supply.take(self, Purpose::Test, if watch.is_interrupted { 16 } else { trial_count })?;
        let held_out = compare(
            &[Contender::new("untrained", &untrained), Contender::new("trained", &trained)],
            &test,
            &[tolerance],
        )?;
        if let [before, after] = held_out.measurements.as_slice()
            && after.iterations.mean > before.iterations.mean
            && !plan.is_automatic
        {
            notes.push(format!("to this tolerance it takes more steps than the untrained solver; training saw only the first {}, so raise `steps`", plan.steps));
        }
        if training.data.is_some() {
            self.seen.extend(pool.instances.iter().chain(validation.instances.iter()).map(fingerprint));
            self.seen.sort_unstable();
            self.seen.dedup();
        }
        let learned = trained.family.learned.parts();
        self.replace(trained.clone(), Some(trained), Options { learned_only: false, ..self.options.clone() })?;
        Ok(Report { learned, notes, instances: pool.len(), left_out: pool.left_out + validation.left_out, held_out })
    }

    /// The untrained solver to start from: the one at hand, or where no method is named, the one with the least work.
    fn choose_method(&self, pilot: &Instances, notes: &mut Vec<String>) -> Result<(Engine, Baseline)> {
        let (engine, tolerance) = (self.engine.with_learned(Learned::default()), self.options.tolerance);
        let baseline = measure(&engine, pilot, tolerance)?;
        let other = if engine.recipe.method == Method::Admm { Method::ProxGradient } else { Method::Admm };
        let structure = (engine.hands_over && self.trained.is_none())
            .then(|| Structure::new(&engine.model, &Recipe::new(other)).ok())
            .flatten();
        let Some(structure) = structure else { return Ok((engine, baseline)) };
        let rival = Engine::with_parts(engine.model.clone(), structure, Recipe::new(other), Learned::default(), false);
        let rival_baseline = measure(&rival, pilot, tolerance)?;
        let (chosen, passed_over) = if rival_baseline.work < baseline.work {
            ((rival, rival_baseline), (engine, baseline))
        } else {
            ((engine, baseline), (rival, rival_baseline))
        };
        notes.push(format!(
            "chose {}: untrained, {} needs {:.1} times its work",
            chosen.0.recipe.method,
            passed_over.0.recipe.method,
            passed_over.1.work / chosen.1.work
        ));
        Ok(chosen)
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
pub(super) fn classical_inverse(engine: &Engine) -> Vec<f64> {
    let (family, mut penalty) = (&engine.family, vec![0.0; engine.family.form().prox_rows]);
    family.classical_penalties(&Scaling::of(family.form(), &family.structure.reference), &mut penalty);
    penalty.into_iter().map(f64::recip).collect()
}

/// Drops components and trained steps, one at a time, for as long as the solver is no slower without them.
fn keep_what_pays(
    untrained: &Engine,
    mut learned: Learned,
    instances: &Instances,
    tolerance: f64,
    notes: &mut Vec<String>,
) -> Result<Learned> {
    let work_of = |learned: &Learned| {
        measure(&untrained.with_learned(learned.clone()), instances, tolerance).map(|measured| measured.work)
    };
    let (mut work, has_steps) = (work_of(&learned)?, untrained.recipe.step_count().is_some());
    let without = |learned: &Learned, k: usize| match k {
        0 => learned.start.is_some().then(|| ("the warm start", Learned { start: None, ..learned.clone() })),
        1 => learned.metric.is_some().then(|| ("the metric", Learned { metric: None, ..learned.clone() })),
        2 => (!learned.schedule.is_empty())
            .then(|| ("the schedule", Learned { schedule: Vec::new(), ..learned.clone() })),
        _ => (learned.steps >= 4 && !has_steps).then(|| {
            let steps = learned.steps * 2 / 3;
            (
                "a third of the trained steps",
                Learned { steps, schedule: learned.schedule.iter().take(steps).copied().collect(), ..learned.clone() },
            )
        }),
    };
    for k in [3, 3, 2, 0, 1, 3] {
        let Some((name, smaller)) = without(&learned, k) else { continue };
        let smaller_work = work_of(&smaller)?;
        if smaller_work < work * if k == 3 { 1.0 } else { 1.0 + LEAST_GAIN } {
            notes.extend((k < 3).then(|| format!("dropped {name}, which did not pay for its work")));
            (learned, work) = (smaller, smaller_work);
        }
    }
    if learned.parts().is_empty() || work > (1.0 - LEAST_GAIN) * work_of(&Learned::default())? {
        notes.push("nothing that was learned pays on this family, so the solver stays untrained".into());
        return Ok(Learned::default());
    }
    Ok(learned)
}
