//! Choices by counted work on sample instances: which method, and which learned parts to keep.

use super::plan::Baseline;
use super::score::{Score, score};
use crate::algorithm::Predictor;
use crate::algorithm::first_order::Learned;
use crate::error::Result;
use crate::model::{Method, Recipe};
use crate::plan::{Scope, Shortcut, Steps};
use crate::solve::Solver;
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;

/// A component must save this share of the work to be kept.
const LEAST_GAIN: f64 = 0.02;
/// And a warm start this share of a shortcut's.
const LEAST_GUIDED_GAIN: f64 = 0.1;

/// The work that goes into one look at a solver's work or time, and the range of the instances in it.
const TRIAL_WORK: f64 = 1e10;
const TRIAL_INSTANCES: (usize, usize) = (24, 500);

/// The instances of such a look, where one takes this `work`.
pub fn trial_count(work: f64) -> usize {
    ((TRIAL_WORK / work) as usize).clamp(TRIAL_INSTANCES.0, TRIAL_INSTANCES.1)
}

fn baseline_of(setup: &Setup, instances: &Instances, tolerance: f64) -> Result<Baseline> {
    let Score { mean, mean_iterations, .. } = score(setup, instances, tolerance)?;
    Ok(Baseline { iterations: mean_iterations, work: mean, shortcut_work: None })
}

impl Solver {
    /// The untrained solver to start from: the one at hand, or where no method is named, the one with the least work.
    pub(super) fn choose_method(&self, pilot: &Instances, notes: &mut Vec<String>) -> Result<(Setup, Baseline)> {
        let setup = self.setup.untrained()?;
        let tolerance = self.options.tolerance;
        let mut baseline = baseline_of(&setup, pilot, tolerance)?;
        let with_shortcut = setup.with_learned(Learned::default(), Shortcut::Always)?;
        if with_shortcut.program.competitor().is_some() {
            baseline.shortcut_work = Some(score(&with_shortcut, pilot, tolerance)?.mean);
        }
        let other = if setup.recipe.method == Method::Admm { Method::ProxGradient } else { Method::Admm };
        let is_free = setup.is_open() && self.trained.is_none();
        let Some(Ok(steps)) = is_free.then(|| Steps::named(&setup.program.catalogue, Recipe::new(other))) else {
            return Ok((setup, baseline));
        };
        let rival = setup.replanned(steps, Scope::Open(Shortcut::Never))?;
        let rival_baseline = baseline_of(&rival, pilot, tolerance)?;
        let (chosen, passed_over) =
            if rival_baseline.work < baseline.work.min(baseline.shortcut_work.unwrap_or(f64::INFINITY)) {
                ((rival, rival_baseline), (setup, baseline))
            } else {
                ((setup, baseline), (rival, rival_baseline))
            };
        notes.extend((passed_over.1.work > chosen.1.work).then(|| {
            format!(
                "chose {}: untrained, {} needs {:.1} times its work",
                chosen.0.recipe.method,
                passed_over.0.recipe.method,
                passed_over.1.work / chosen.1.work
            )
        }));
        Ok(chosen)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Start,
    Metric,
    Schedule,
    /// The last third of the trained steps.
    Tail,
}

impl Part {
    pub fn name(self) -> Option<&'static str> {
        match self {
            Self::Start => Some("the warm start"),
            Self::Metric => Some("the metric"),
            Self::Schedule => Some("the schedule"),
            Self::Tail => None,
        }
    }

    /// `None` if there is no such part.
    pub fn taken_from(self, learned: &Learned) -> Option<Learned> {
        let mut smaller = learned.clone();
        match self {
            Self::Start => smaller.start = None,
            Self::Metric => smaller.metric = None,
            Self::Schedule => smaller.schedule.clear(),
            Self::Tail if learned.steps >= 4 => {
                smaller.steps = learned.steps * 2 / 3;
                smaller.schedule.truncate(smaller.steps);
            }
            Self::Tail => {}
        }
        (smaller != *learned).then_some(smaller)
    }
}

/// Drops components and trained steps, one at a time, for as long as the solver is no slower without them.
pub fn keep_what_pays(
    untrained: &Setup,
    mut learned: Learned,
    instances: &Instances,
    tolerance: f64,
    notes: &mut Vec<String>,
) -> Result<Learned> {
    let work_of = |learned: &Learned| {
        score(&untrained.with_learned(learned.clone(), Shortcut::Never)?, instances, tolerance).map(|score| score.value)
    };
    let mut work = work_of(&learned)?;
    let has_steps = untrained.recipe.step_count().is_some();
    for part in [Part::Tail, Part::Tail, Part::Schedule, Part::Start, Part::Metric, Part::Tail] {
        let Some(smaller) = part.taken_from(&learned).filter(|_| part != Part::Tail || !has_steps) else { continue };
        let smaller_work = work_of(&smaller)?;
        if smaller_work < work * if part.name().is_some() { 1.0 + LEAST_GAIN } else { 1.0 } {
            notes.extend(part.name().map(|name| format!("dropped {name}, which did not pay for its work")));
            learned = smaller;
            work = smaller_work;
        }
    }
    if learned.parts().is_empty() || work > (1.0 - LEAST_GAIN) * work_of(&Learned::default())? {
        notes.push("nothing that was learned pays on this family, so the steps stay untrained".into());
        return Ok(Learned::default());
    }
    Ok(learned)
}

/// Puts a shortcut ahead of the steps if that takes less work. `start` may guess its active set, even where it
/// did not pay for the steps.
pub fn choose_shortcut(
    untrained: &Setup,
    learned: Learned,
    start: Option<Predictor>,
    instances: &Instances,
    tolerance: f64,
    notes: &mut Vec<String>,
) -> Result<(Learned, Shortcut)> {
    let with_shortcut = untrained.with_learned(learned.clone(), Shortcut::Always)?;
    let Some(competitor) = with_shortcut.program.competitor() else { return Ok((learned, Shortcut::ByTrial)) };
    let work_of = |learned: &Learned, shortcut| {
        score(&untrained.with_learned(learned.clone(), shortcut)?, instances, tolerance).map(|score| score.value)
    };
    let steps_work = work_of(&learned, Shortcut::Never)?;
    let plain_work = score(&with_shortcut, instances, tolerance)?.value;
    let guided = Learned { start, steps: learned.steps.max(1), ..learned.clone() };
    let guided_work = if guided.start.is_some() { work_of(&guided, Shortcut::Predicted)? } else { f64::INFINITY };
    let is_guided = guided_work < (1.0 - LEAST_GUIDED_GAIN) * plain_work;
    let work = if is_guided { guided_work } else { plain_work };
    if steps_work < work {
        return Ok((learned, Shortcut::Never));
    }
    notes.push(format!(
        "{} runs first{}: the trained steps need {:.1} times its work, so they only stand behind it",
        competitor.method,
        if is_guided { ", from the warm start" } else { "" },
        steps_work / work
    ));
    Ok(if is_guided { (guided, Shortcut::Predicted) } else { (learned, Shortcut::Always) })
}
