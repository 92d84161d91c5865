//! Many instances at once: SIMD lanes that share each pass over the factors, on all cores.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::engine::Engine;
use super::lane::Lane;
use super::linear_step::LinearStep;
use super::options::Options;
use super::samples::{Feed, Parameters, Samples};
use super::solution::{Solution, Status};
use crate::error::Result;
use crate::linalg::kernels::LANES;

/// Lanes are not worth their memory past this many entries in a factorisation.
const LARGEST_FACTOR_IN_LANES: usize = 5_000_000;

/// The lanes of one thread.
pub struct Worker {
    slots: Vec<Slot>,
    scratch: Vec<[f64; LANES]>,
}

struct Slot {
    lane: Lane,
    parameters: Vec<f64>,
    /// The instance that it is stepping.
    index: Option<usize>,
    /// Spent on drawing instances, which is no part of a solve.
    drawing: Duration,
}

/// What the workers of one batch share.
struct Job<'a> {
    engine: &'a Engine,
    options: &'a Options,
    next: AtomicUsize,
    end: usize,
    is_drawn: bool,
}

type Answers = Vec<(usize, Result<Solution>)>;

impl Worker {
    pub fn team(engine: &Engine) -> Vec<Self> {
        let family = &engine.family;
        let shares = engine.descent.is_none()
            && engine.direct.is_none()
            && family.learned.envelope.is_none()
            && family.shared.is_some()
            && family.kkt().ldl.len() <= LARGEST_FACTOR_IN_LANES;
        let slot = |_| Slot { lane: Lane::new(engine), parameters: Vec::new(), index: None, drawing: Duration::ZERO };
        (0..rayon::current_num_threads())
            .map(|_| Self { slots: (0..if shares { LANES } else { 1 }).map(slot).collect(), scratch: Vec::new() })
            .collect()
    }

    fn work(&mut self, job: &Job, mut feed: Feed) -> Answers {
        let (family, mut answers) = (&*job.engine.family, Vec::new());
        // An instance with a time limit must not wait for the others in its lanes.
        let shared = family.shared.as_ref().filter(|_| self.slots.len() > 1 && job.options.time_limit.is_none());
        loop {
            self.slots.iter_mut().for_each(|slot| slot.refill(job, &mut feed, shared.is_some(), &mut answers));
            let Some(shared) = shared.filter(|_| self.slots.iter().any(|slot| slot.index.is_some())) else {
                return answers;
            };
            let steps = self
                .slots
                .iter_mut()
                .filter(|slot| slot.index.is_some())
                .filter_map(|Slot { lane: Lane { run, .. }, .. }| run.stepper.begin(run.instance.problem(family)));
            LinearStep::apply_together(steps, family.kkt(), &shared.metric, &mut self.scratch);
            for slot in self.slots.iter_mut().filter(|slot| slot.index.is_some()) {
                let run = &mut slot.lane.run;
                // An instance that takes a metric of its own leaves its lane for the single path.
                if let Some(status) =
                    run.conclude_step(family).or_else(|| run.instance.has_own_metric.then(|| run.complete(family)))
                {
                    slot.answer(job, &feed, Ok(status), &mut answers);
                }
            }
        }
    }
}

impl Slot {
    /// Takes instances until one is ready to step in its lane, or none is left.
    fn refill(&mut self, job: &Job, feed: &mut Feed, in_lanes: bool, answers: &mut Answers) {
        while self.index.is_none() {
            let index = job.next.fetch_add(1, Ordering::Relaxed);
            if index >= job.end {
                return;
            }
            let began = job.is_drawn.then(Instant::now);
            match feed.get(index) {
                Ok(parameters) => parameters.clone_into(&mut self.parameters),
                Err(error) => return answers.push((index, Err(error))),
            }
            self.drawing += began.map_or(Duration::ZERO, |began| began.elapsed());
            self.index = Some(index);
            match self.lane.begin(job.engine, &self.parameters, job.options).transpose() {
                Some(early) => self.answer(job, feed, early, answers),
                None if in_lanes && !self.lane.run.instance.is_apart() => {}
                None => {
                    let status = self.lane.run.complete(&job.engine.family);
                    self.answer(job, feed, Ok(status), answers);
                }
            }
        }
    }

    fn answer(&mut self, job: &Job, feed: &Feed, status: Result<Status>, answers: &mut Answers) {
        let Some(index) = self.index.take() else { return };
        let mut solution = Solution::blank(&job.engine.layout);
        let outcome = status.and_then(|status| self.lane.conclude(job.engine, &self.parameters, status, &mut solution));
        answers.push((index, outcome.map(|()| solution).map_err(|error| feed.blame(index, error))));
    }
}

/// Solves a range of the samples. No answer depends on its neighbours, or on the number of threads.
pub fn solve(
    engine: &Engine,
    team: &mut [Worker],
    options: &Options,
    base: &Parameters,
    samples: &Samples,
    range: Range<usize>,
) -> Result<Vec<Solution>> {
    let began = Instant::now();
    let options = &Options { warm: false, ..options.clone() };
    let job =
        Job { engine, options, next: AtomicUsize::new(range.start), end: range.end, is_drawn: samples.is_drawn() };
    let feeds = team
        .iter()
        .map(|_| Feed::new(&engine.model, engine.family.form(), base, samples))
        .collect::<Result<Vec<_>>>()?;
    let mut answers: Answers =
        team.par_iter_mut().zip(feeds).flat_map_iter(|(worker, feed)| worker.work(&job, feed)).collect();
    answers.sort_unstable_by_key(|(index, _)| *index);
    let mut solutions = answers.into_iter().map(|(_, answer)| answer).collect::<Result<Vec<_>>>()?;

    let weight = |solution: &Solution| solution.work + engine.family.work().check;
    let slots = team.iter_mut().flat_map(|worker| &mut worker.slots);
    let drawing = slots.map(|slot| std::mem::take(&mut slot.drawing)).sum::<Duration>() / team.len() as u32;
    let seconds_per_weight =
        began.elapsed().saturating_sub(drawing).as_secs_f64() / solutions.iter().map(weight).sum::<f64>();
    solutions.iter_mut().for_each(|solution| solution.seconds = seconds_per_weight * weight(solution));
    Ok(solutions)
}
