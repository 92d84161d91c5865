//! Fits forecasts from the cheapest to the dearest, and finds the one from which each algorithm takes least work.

use std::sync::Arc;

use super::Wanted;
use super::anchors::choose_anchors;
use super::errors::{calibrated, familiarity};
use super::examples::Examples;
use super::practice::{Practice, Runner};
use super::regression::fit_network;
use super::subspace::{FEW_INPUTS, Subspace};
use super::tuning::{Dial, Search};
use crate::algorithm::Learns;
use crate::algorithm::guide::{Forecast, Map};
use crate::algorithm::interior_point::Step;
use crate::learn::score::Score;
use crate::learn::trainer::Trainer;
use crate::model::Model;
use crate::problem::Structure;

const RANKS: [usize; 4] = [4, 12, 32, 96];
/// A network has the widest of these layers that it can afford.
const WIDTHS: [usize; 3] = [128, 64, 32];
/// No further forecast is tried once the trials have taken this work.
const OFFERING_WORK: f64 = 5e11;
/// A forecast may take this share of the best work so far.
const AFFORDABLE: f64 = 0.3;
/// A network is fitted only to so many examples, and only if a linear map has helped.
const FEWEST_NETWORK_EXAMPLES: usize = 100;
/// A forecast has helped if it cuts a score to this share.
const PROMISING: f64 = 0.98;
/// An interior point takes its first forecast up to so many times its untrained score, since its margins are not yet tuned.
const UNTUNED: f64 = 1.1;
/// An algorithm is trained no further once it takes so many times the work of the best.
const OUT_OF_REACH: f64 = 2.5;
/// The numbers of bases that are tried, the examples that each needs, and the most work of factoring them when a solver is loaded.
const ANCHORS: [usize; 3] = [8, 32, 128];
const EXAMPLES_AN_ANCHOR: usize = 4;
const ANCHORS_WORK: f64 = 5e9;
const FIRST_STRIDE: f64 = 4.0;

#[derive(Clone)]
pub struct Candidate {
    pub runner: Runner,
    pub score: Score,
    /// The same algorithm with nothing learned.
    pub untrained: Runner,
}

pub struct Starts<'a, 'w> {
    practice: &'a Practice,
    examples: &'a Examples,
    unseen: &'a Examples,
    wanted: &'a Wanted,
    trainer: Trainer<'a, 'w>,
    model: &'a Model,
    candidates: Vec<Candidate>,
}

/// Those of [`RANKS`] up to the first that is cut to the `most`.
fn ranks(most: usize) -> impl Iterator<Item = usize> {
    let count = 1 + RANKS.partition_point(|&rank| rank < most);
    RANKS.into_iter().take(count).map(move |rank| rank.min(most)).filter(|&rank| rank > 0)
}

fn is_interior(runner: &Runner) -> bool {
    runner.entry.learns == Learns::Path
}

impl<'a, 'w> Starts<'a, 'w> {
    pub fn new(
        model: &'a Model,
        practice: &'a Practice,
        examples: &'a Examples,
        unseen: &'a Examples,
        wanted: &'a Wanted,
        trainer: Trainer<'a, 'w>,
    ) -> Self {
        Self { practice, examples, unseen, wanted, trainer, model, candidates: Vec::new() }
    }

    pub fn train(mut self, runners: &[Runner]) -> Vec<Candidate> {
        let untrained = |runner: &Runner| Candidate {
            runner: runner.clone(),
            score: self.practice.score(runner),
            untrained: runner.clone(),
        };
        self.candidates = runners.iter().map(untrained).collect();
        if self.wanted.start {
            self.try_forecasts(&runners[0].structure);
        }
        self.tune_interior_point();
        self.candidates
    }

    fn least_work(&self) -> f64 {
        self.candidates.iter().map(|candidate| candidate.score.mean).fold(f64::INFINITY, f64::min)
    }

    fn try_forecasts(&mut self, structure: &Arc<Structure>) {
        self.trainer.watch.tell("fitting linear forecasts", 0.0, None);
        let subspace = Subspace::fit(structure, self.examples, &mut self.trainer.random);
        let mut mean = Forecast {
            mean: subspace.mean.clone(),
            map: None,
            follows_definitions: false,
            value_errors: Vec::new(),
            multiplier_errors: Vec::new(),
            familiarity: familiarity(self.model, &self.examples.instances),
        };
        // Where the parameters tell nothing of the solution, only the mean is left.
        let written = self.wanted.hidden.clone().filter(|_| subspace.features() > 0);
        if written.is_none() {
            self.offer(structure, mean.clone());
            let following = Forecast { follows_definitions: true, ..mean.clone() };
            mean.follows_definitions = !structure.form.definitions.is_empty() && self.offer(structure, following);
        }
        let linear_maps = ranks(subspace.features()).map(|rank| subspace.linear_map(rank));
        let has_helped = written.as_ref().is_none_or(Vec::is_empty) && self.offer_maps(structure, &mean, linear_maps);
        let is_promising = has_helped && self.examples.len() >= FEWEST_NETWORK_EXAMPLES;
        let hidden = written.or_else(|| self.affordable_layers(&subspace).filter(|_| is_promising));
        if let Some(hidden) = hidden.filter(|hidden| !hidden.is_empty()) {
            let network = fit_network(&mut self.trainer, &subspace.network_inputs(), &subspace.scores, &hidden);
            self.offer_maps(structure, &mean, ranks(subspace.rank).map(|rank| subspace.network_map(&network, rank)));
        }
    }

    /// They take at most half of what a forecast may.
    fn affordable_layers(&self, subspace: &Subspace) -> Option<Vec<usize>> {
        let work = |width: usize| 2.0 * (width * (FEW_INPUTS + width + subspace.rank)) as f64;
        let width = WIDTHS.into_iter().find(|&width| work(width) <= 0.5 * AFFORDABLE * self.least_work())?;
        (self.practice.spent() < OFFERING_WORK).then(|| vec![width; 2])
    }

    /// Offers the maps in turn while they and the search are affordable, and tells whether any has helped.
    fn offer_maps(&mut self, structure: &Arc<Structure>, mean: &Forecast, maps: impl Iterator<Item = Map>) -> bool {
        let most_work = AFFORDABLE * self.least_work();
        let mut has_helped = false;
        for (count, map) in maps.enumerate() {
            let goes_on = self.trainer.watch.tell("trying forecasts", count as f64 / RANKS.len() as f64, None);
            let is_demanded = count == 0 && !self.wanted.is_automatic;
            if !is_demanded
                && (!goes_on || map.work() > most_work || (count > 0 && self.practice.spent() > OFFERING_WORK))
            {
                break;
            }
            has_helped |= self.offer(structure, Forecast { map: Some(map), ..mean.clone() });
        }
        has_helped
    }

    /// Each algorithm takes the forecast if that is its best start so far. Tells whether it has helped any.
    fn offer(&mut self, structure: &Arc<Structure>, forecast: Forecast) -> bool {
        let forecast = &Arc::new(calibrated(structure, forecast, self.unseen));
        let within_reach =
            if self.wanted.is_automatic { 2.0 * OUT_OF_REACH * self.least_work() } else { f64::INFINITY };
        let mut has_helped = false;
        for k in 0..self.candidates.len() {
            let Candidate { runner, score, .. } = &self.candidates[k];
            let allowance = match runner.guide.forecast {
                None if !self.wanted.is_automatic => f64::INFINITY,
                None if is_interior(runner) => UNTUNED,
                _ => 1.0,
            };
            let tried = (score.mean <= within_reach).then(|| self.try_out(runner.with_forecast(forecast))).flatten();
            let Some((runner, own)) = tried else { continue };
            has_helped |= own.value < PROMISING * score.value;
            if own.value < allowance * score.value {
                self.candidates[k].runner = runner;
                self.candidates[k].score = own;
            }
        }
        has_helped
    }

    /// With the settings that must suit the forecast.
    fn try_out(&self, mut runner: Runner) -> Option<(Runner, Score)> {
        if is_interior(&runner) {
            let size = self.examples.objective_size();
            runner.guide.caution.objective_size = if size.is_normal() { size } else { f64::MAX };
            let mut search = Search::new(self.practice, runner);
            search.turn(&Dial::CommonFloor, FIRST_STRIDE);
            return Some((search.best, search.score));
        }
        if runner.entry.learns != Learns::Bases {
            let score = self.practice.score(&runner);
            return Some((runner, score));
        }
        let forecast = runner.guide.forecast.clone()?;
        let map = forecast.map.as_ref().filter(|map| map.rank() <= RANKS[1])?;
        let each = runner.structure.form.width as f64 * runner.structure.check_work;
        let most = (self.examples.len() / EXAMPLES_AN_ANCHOR).min((ANCHORS_WORK / each) as usize);
        let scored = ANCHORS.into_iter().filter(|&count| count <= most).map(|count| {
            runner.guide.anchors = choose_anchors(map, &self.examples.instances, count);
            (runner.clone(), self.practice.score(&runner))
        });
        scored.min_by(|a, b| a.1.value.total_cmp(&b.1.value))
    }

    fn tune_interior_point(&mut self) {
        let within_reach = OUT_OF_REACH * self.least_work();
        let is_due = |own: &&mut Candidate| is_interior(&own.runner) && own.score.mean <= within_reach;
        let Some(candidate) = self.candidates.iter_mut().find(is_due) else { return };
        let mut runner = candidate.runner.clone();
        let mut dials: Vec<Dial> =
            Dial::of_start(&runner.structure.form).filter(|_| runner.guide.forecast.is_some()).collect();
        if self.wanted.schedule {
            runner.guide.schedule.steps = vec![Step::CLASSICAL; candidate.score.iterations.max(1)];
            dials.extend(Dial::of_schedule());
        }
        let mut search = Search::new(self.practice, runner);
        search.turn_all(&dials, self.trainer.watch);
        let steps = &mut search.best.guide.schedule.steps;
        if self.wanted.is_automatic && steps.iter().all(|step| *step == Step::CLASSICAL) {
            steps.clear();
        }
        candidate.runner = search.best;
        candidate.score = search.score;
    }
}
