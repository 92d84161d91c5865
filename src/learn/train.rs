//! Training from end to end: the steps, the stages ahead of them, and the closing comparison.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use super::compare::{Comparison, Contender, compare};
use super::fit::OUT_OF_BOUND;
use super::lead::Outcome;
use super::score::{PILOT_INSTANCES, score};
use super::selection::trial_count;
use super::settings::{Progress, Training, Watch};
use super::supply::{Purpose, Supply};
use crate::algorithm::first_order::Learned;
use crate::error::{Error, Result};
use crate::model::Method;
use crate::plan::{Prepared, Shortcut, Steps};
use crate::solve::history::History;
use crate::solve::setup::Setup;
use crate::solve::{Options, Solver};

/// A lead must save this share of the work to be kept, and add nothing to that of the usual instance.
const LEAST_GAIN: f64 = 0.03;

/// A solver, how many instances it learned from and had to leave out, and what was chosen on the way.
pub(super) struct Trained {
    pub setup: Setup,
    pub instances: usize,
    pub left_out: usize,
    pub notes: Vec<String>,
}

pub(super) fn too_few_solvable(solved: usize, tried: usize) -> Error {
    Error::new(format!("too little data: of {tried} training instances only {solved} have a solution"))
        .with_hint("`l2o solve` shows what becomes of them; narrow the distributions, or bring more instances")
}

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
        let began = Instant::now();
        let mut report = self.train_watched(training, &mut Watch::new(&mut tell))?;
        report.held_out.training_seconds = Some(began.elapsed().as_secs_f64());
        self.history = history;
        Ok(report)
    }

    pub(super) fn train_watched(&mut self, training: &Training, watch: &mut Watch) -> Result<Report> {
        training.check()?;
        if self.model().parameter_len() == 0 {
            return Err(Error::new("the model has no parameters, so it has only one instance to learn from")
                .with_hint("declare what changes between solves with `param`, and give it a distribution with `~`"));
        }
        if self.method() == Method::Clarabel {
            return Err(Error::new("`clarabel` has nothing to train").with_hint("name another method, or none"));
        }
        if let Some(plan) = self.setup.descent.clone() {
            return self.train_descent(&plan, training, watch);
        }
        if let Some(split) = self.setup.recipe.envelope() {
            return self.train_envelope(split, training, watch);
        }
        let supply = Supply::new(self, training)?;
        let tolerance = self.options.tolerance;
        let earlier = self.trained_tolerance().filter(|&earlier| earlier != tolerance);
        let note = |earlier: f64| {
            format!("it was trained for the tolerance {earlier:e}, and is now trained for {tolerance:e}")
        };
        let mut notes: Vec<String> = earlier.map(note).into_iter().collect();
        let untrained = Arc::new(self.setup.as_untrained()?);
        let mut trained = match self.method().has_steps() {
            true => self.train_first_order(&supply, training, watch)?,
            false => {
                let setup = untrained.with_learned(Learned { tolerance, ..Learned::default() }, Shortcut::ByTrial)?;
                Trained { setup, instances: 0, left_out: 0, notes: Vec::new() }
            }
        };
        let work = score(&untrained, &supply.take(self, Purpose::Training, PILOT_INSTANCES)?, tolerance)?.mean;
        if self.method().is_direct() || (trained.setup.is_open() && !watch.is_interrupted) {
            trained = self.add_lead(trained, (&supply, trial_count(work)), training, watch)?;
        }
        notes.append(&mut trained.notes);
        notes.extend(watch.is_interrupted.then(|| "training was interrupted; this is the best so far".to_owned()));

        watch.tell("comparing on fresh instances", 0.0, None);
        let Trained { setup, instances, left_out, .. } = trained;
        let test =
            supply.take(self, Purpose::Test, if watch.is_interrupted { PILOT_INSTANCES } else { trial_count(work) })?;
        let contenders = [Contender::new("untrained", &untrained), Contender::new("trained", &setup)];
        let held_out = compare(&contenders, &test, &[tolerance])?;
        if let [before, after, ..] = held_out.measurements.as_slice()
            && after.iterations.mean > before.iterations.mean
            && setup.recipe.method.has_steps()
            && !setup.recipe.learn.is_empty()
        {
            let steps = setup.first_order.learned.steps;
            notes.push(format!("to this tolerance it takes more steps than the untrained solver; training saw only the first {steps}, so raise `steps`"));
        }
        let learned = setup.learned_parts();
        self.adopt(Arc::new(setup), &supply)?;
        Ok(Report { learned, notes, instances, left_out, held_out })
    }

    /// Trains the competing algorithms, and puts them first if that pays on so many validation instances, or was asked for.
    /// A lead from an earlier training competes too.
    fn add_lead(
        &self,
        mut trained: Trained,
        (supply, count): (&Supply, usize),
        training: &Training,
        watch: &mut Watch,
    ) -> Result<Trained> {
        let rival = &trained.setup;
        let Some(outcome) = self.train_lead(rival, supply, training, watch)? else { return Ok(trained) };
        watch.tell("keeping what pays", 0.0, None);
        let instances = supply.take(self, Purpose::Validation, count)?;
        let score_of = |setup: &Setup| score(setup, &instances, self.options.tolerance);
        let usual = score_of(rival)?;
        let is_demanded = !rival.recipe.learn.is_empty();
        let mut least = if is_demanded { f64::INFINITY } else { (1.0 - LEAST_GAIN) * usual.value };
        let mut best = None;
        for lead in self.setup.lead.iter().chain([&outcome.lead]) {
            let setup = rival.replanned(Steps { lead: Some(lead.clone()), ..Steps::clone(rival) }, rival.scope)?;
            let own = score_of(&setup)?;
            if own.value < least && (is_demanded || own.median <= usual.median) {
                least = own.value;
                best = Some(setup);
            }
        }
        let Outcome { lead, instances, left_out } = outcome;
        let Some(setup) = best else {
            trained.notes.push(format!("no learned start or schedule pays for {}", lead.stages[0].algorithm));
            return Ok(if trained.instances == 0 { Trained { instances, left_out, ..trained } } else { trained });
        };
        let ahead = setup.program.competitor().filter(|_| setup.program.main > 0);
        let note = |first: &Prepared| {
            format!("{} runs first, so the steps of {} only stand behind it", first.method, setup.recipe.method)
        };
        Ok(Trained { notes: ahead.map(note).into_iter().collect(), setup, instances, left_out })
    }

    /// The tolerance that it was trained for, if it has learned anything. At another it is as accurate, but may gain less.
    pub fn trained_tolerance(&self) -> Option<f64> {
        let has_learned = !self.setup.learned_parts().is_empty();
        Some(self.setup.first_order.learned.tolerance).filter(|&tolerance| has_learned && tolerance > 0.0)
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
