//! Trains the first-order steps: the method, the course, and what is kept of it.

use std::sync::Mutex;

use dfdx::prelude::Cpu;

use super::course::Course;
use super::fit::Fitting;
use super::guard::Guard;
use super::objective::Objective;
use super::plan::Plan;
use super::pool::Pool;
use super::score::{PILOT_INSTANCES, score};
use super::selection::{choose_shortcut, keep_what_pays, trial_count};
use super::settings::{Loss, Training, Watch};
use super::supply::{Purpose, Supply};
use super::train::{Trained, too_few_solvable};
use super::trainer::Trainer;
use crate::algorithm::first_order::Learned;
use crate::certify::Class;
use crate::certify::search::check_size;
use crate::certify::worst_case::Setting;
use crate::error::{Error, Result};
use crate::model::Component;
use crate::plan::Shortcut;
use crate::problem::scaling::Scaling;
use crate::solve::Solver;
use crate::solve::setup::Setup;

impl Solver {
    pub(super) fn train_first_order(&self, supply: &Supply, training: &Training, watch: &mut Watch) -> Result<Trained> {
        let mut notes = Vec::new();
        let tolerance = self.options.tolerance;
        watch.tell("trying the untrained solver", 0.0, None);
        let pilot = supply.take(self, Purpose::Training, PILOT_INSTANCES)?;
        let (untrained, baseline) = self.choose_method(&pilot, &mut notes)?;
        let earlier = &self.setup.first_order.learned;
        let first_order = &*untrained.first_order;
        let earlier = if untrained.recipe.method == self.method() { earlier.clone() } else { Learned::default() };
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
            // A splitting's contraction depends on the metric, which training may change.
            let tightest = Setting::of(first_order, first_order.composite().is_none().then_some(Class::Convex))?;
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
        let solve_work = score(&teacher, &pilot, accuracy)?.mean;
        let count = if training.data.is_some() {
            usize::MAX
        } else {
            training.samples.unwrap_or(plan.instance_count(solve_work))
        };

        let [mut pool, mut validation] = [0; 2].map(|_| Pool::new(pilot.width));
        validation.add(
            &supply.take(self, Purpose::Validation, trial_count(baseline.work.min(solve_work)))?,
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
            return Err(too_few_solvable(pool.len(), pool.len() + pool.left_out));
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
            let instances = validation.instances.first(trial_count(baseline.work));
            let start = learned.start.clone();
            learned = keep_what_pays(&untrained, learned, &instances, tolerance, &mut notes)?;
            (learned, shortcut) = choose_shortcut(&untrained, learned, start, &instances, tolerance, &mut notes)?;
        }

        let setup = untrained.with_learned(Learned { tolerance, ..learned }, shortcut)?;
        Ok(Trained { setup, instances: pool.len(), left_out: pool.left_out + validation.left_out, notes })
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
        if let Some(bound) = setting.bound_of(&learned.schedule).filter(|&bound| bound <= limit) {
            notes
                .push(format!("the schedule's worst-case bound for the class {} is {bound:.4e}", setting.class.name()));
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
