//! Many instances at once: SIMD lanes that share each pass over the factors, on all cores.

use std::ops::ControlFlow::{Break, Continue};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::driver::Driver;
use super::options::Options;
use super::samples::{Feed, Parameters, Samples};
use super::setup::Setup;
use super::solution::Solution;
use crate::algorithm::first_order::FirstOrderWorkspace;
use crate::algorithm::linear_step::LinearStep;
use crate::algorithm::{Flow, Run, SideBySide};
use crate::error::Result;
use crate::linalg::kernels::LANES;
use crate::linalg::{Four, Lane};
use crate::plan::Opening;

/// Lanes are not worth their memory past this many entries in a factorisation.
const LARGEST_FACTOR_IN_LANES: usize = 5_000_000;

/// The lanes of one thread.
pub struct Worker {
    slots: Vec<Slot>,
    scratch: Vec<[f64; LANES]>,
    /// Where the first stage takes several instances at once.
    side_by_side: Option<Box<dyn SideBySide>>,
}

struct Slot {
    driver: Driver,
    parameters: Vec<f64>,
    /// The instance that it is stepping.
    index: Option<usize>,
    /// Spent on drawing instances, which is no part of a solve.
    drawing: Duration,
}

/// What the workers of one batch share.
struct Job<'a> {
    setup: &'a Setup,
    options: &'a Options,
    next: AtomicUsize,
    end: usize,
    is_drawn: bool,
}

type Answers = Vec<(usize, Result<Solution>)>;

impl Worker {
    pub fn team(setup: &Setup) -> Vec<Self> {
        let first_order = &setup.first_order;
        let shares = setup.recipe.method.has_steps()
            && setup.descent.is_none()
            && setup.program.main == 0
            && first_order.shared.is_some()
            && first_order.kkt().ldl.len() <= LARGEST_FACTOR_IN_LANES;
        let slot =
            |_| Slot { driver: Driver::new(setup), parameters: Vec::new(), index: None, drawing: Duration::ZERO };
        let worker = |_| {
            let first = setup.program.stage(0).filter(|_| setup.program.plan.stages[0].start != Opening::Predicted);
            let side_by_side = first.and_then(|stage| stage.algorithm.clone().side_by_side(&stage.structure));
            let count = if shares {
                LANES
            } else if side_by_side.is_some() {
                Four::WIDTH
            } else {
                1
            };
            Self { slots: (0..count).map(slot).collect(), scratch: Vec::new(), side_by_side }
        };
        (0..rayon::current_num_threads()).map(worker).collect()
    }

    fn work(&mut self, job: &Job, feed: Feed) -> Answers {
        let is_whole_solve = job.options.time_limit.is_none() && job.setup.limits(job.options).steps.is_none();
        match &mut self.side_by_side {
            Some(lanes) if is_whole_solve => solve_side_by_side(&mut **lanes, &mut self.slots, job, feed),
            _ => self.step_together(job, feed),
        }
    }

    /// First-order steps share one factor, and an instance takes the place of one that is done.
    fn step_together(&mut self, job: &Job, mut feed: Feed) -> Answers {
        let first_order = &*job.setup.first_order;
        let mut answers = Vec::new();
        // An instance with a time limit must not wait for the others in its lanes.
        let shared =
            first_order.shared.as_ref().filter(|_| self.slots.len() == LANES && job.options.time_limit.is_none());
        loop {
            self.slots.iter_mut().for_each(|slot| slot.refill(job, &mut feed, shared.is_some(), &mut answers));
            let Some(shared) = shared.filter(|_| self.slots.iter().any(|slot| slot.index.is_some())) else {
                return answers;
            };
            let stepping =
                self.slots.iter_mut().filter(|slot| slot.index.is_some()).filter_map(|slot| slot.driver.stepping());
            let steps = stepping.filter_map(|(run, workspace)| workspace.begin_step(run));
            LinearStep::apply_together(steps, first_order.kkt(), &shared.metric, &mut self.scratch);
            for slot in self.slots.iter_mut().filter(|slot| slot.index.is_some()) {
                let flow = slot.driver.stepping().map_or(Continue(()), |(run, workspace)| workspace.end_step(run));
                if !slot.stays_in_lane(flow) {
                    slot.answer(job, &feed, Ok(flow), &mut answers);
                }
            }
        }
    }
}

/// Consecutive instances go through the first stage together.
fn solve_side_by_side(lanes: &mut dyn SideBySide, slots: &mut [Slot], job: &Job, mut feed: Feed) -> Answers {
    let Job { setup, options, .. } = *job;
    let mut answers = Vec::new();
    loop {
        let first = job.next.fetch_add(slots.len(), Ordering::Relaxed);
        if first >= job.end {
            return answers;
        }
        let mut is_open = [false; Four::WIDTH];
        for ((slot, is_open), index) in slots.iter_mut().zip(&mut is_open).zip(first..job.end) {
            *is_open =
                slot.take(job, &mut feed, index, &mut answers) && slot.driver.open(setup, &slot.parameters, options);
        }
        let open = slots.iter_mut().zip(is_open).filter(|&(_, is_open)| is_open);
        let mut runs: Vec<&mut Run> = open.map(|(slot, _)| slot.driver.first_run(setup)).collect();
        let mut ends = lanes.solve(&mut runs, setup.program.start(0)).into_iter();
        for (slot, is_open) in slots.iter_mut().zip(is_open).filter(|(slot, _)| slot.index.is_some()) {
            let flow = match is_open.then(|| ends.next()).flatten().flatten() {
                Some(end) => Ok(Break(end)),
                None => slot.driver.begin(setup, &slot.parameters, options),
            };
            slot.answer(job, &feed, flow, &mut answers);
        }
    }
}

impl Slot {
    /// Takes an instance's parameters, unless they are at fault.
    fn take(&mut self, job: &Job, feed: &mut Feed, index: usize, answers: &mut Answers) -> bool {
        let began = job.is_drawn.then(Instant::now);
        match feed.get(index) {
            Ok(parameters) => {
                parameters.clone_into(&mut self.parameters);
                self.index = Some(index);
            }
            Err(error) => answers.push((index, Err(error))),
        }
        self.drawing += began.map_or(Duration::ZERO, |began| began.elapsed());
        self.index.is_some()
    }

    /// Takes instances until one is ready to step in its lane, or none is left.
    fn refill(&mut self, job: &Job, feed: &mut Feed, in_lanes: bool, answers: &mut Answers) {
        while self.index.is_none() {
            let index = job.next.fetch_add(1, Ordering::Relaxed);
            if index >= job.end || !self.take(job, feed, index, answers) {
                return;
            }
            match self.driver.begin(job.setup, &self.parameters, job.options) {
                Ok(flow) if in_lanes && self.stays_in_lane(flow) => {}
                begun => self.answer(job, feed, begun, answers),
            }
        }
    }

    /// An instance that takes a metric of its own leaves its lane, and the driver finishes it alone.
    fn stays_in_lane(&mut self, flow: Flow) -> bool {
        let goes_on = |(run, workspace): (&mut Run, &mut FirstOrderWorkspace)| {
            !workspace.metric.is_apart() && !run.budget.is_over()
        };
        flow.is_continue() && self.driver.stepping().is_some_and(goes_on)
    }

    fn answer(&mut self, job: &Job, feed: &Feed, flow: Result<Flow>, answers: &mut Answers) {
        let Some(index) = self.index.take() else { return };
        let mut solution = Solution::blank(&job.setup.layout);
        let outcome = flow.map(|flow| self.driver.conclude(job.setup, &self.parameters, flow, &mut solution));
        answers.push((index, outcome.map(|()| solution).map_err(|error| feed.blame(index, error))));
    }
}

/// Solves a range of the samples. No answer depends on its neighbours, or on the number of threads.
pub fn solve(
    setup: &Setup,
    team: &mut [Worker],
    options: &Options,
    base: &Parameters,
    samples: &Samples,
    range: Range<usize>,
) -> Result<Vec<Solution>> {
    let began = Instant::now();
    let options = &Options { warm: false, ..options.clone() };
    let job = Job { setup, options, next: AtomicUsize::new(range.start), end: range.end, is_drawn: samples.is_drawn() };
    let feeds = team
        .iter()
        .map(|_| Feed::new(&setup.model, setup.first_order.form(), base, samples))
        .collect::<Result<Vec<_>>>()?;
    let mut answers: Answers =
        team.par_iter_mut().zip(feeds).flat_map_iter(|(worker, feed)| worker.work(&job, feed)).collect();
    answers.sort_unstable_by_key(|(index, _)| *index);
    let mut solutions = answers.into_iter().map(|(_, answer)| answer).collect::<Result<Vec<_>>>()?;

    let weight = |solution: &Solution| solution.work + setup.first_order.structure().check_work;
    let slots = team.iter_mut().flat_map(|worker| &mut worker.slots);
    let drawing = slots.map(|slot| std::mem::take(&mut slot.drawing)).sum::<Duration>() / team.len() as u32;
    let seconds_per_weight =
        began.elapsed().saturating_sub(drawing).as_secs_f64() / solutions.iter().map(weight).sum::<f64>();
    solutions.iter_mut().for_each(|solution| solution.seconds = seconds_per_weight * weight(solution));
    Ok(solutions)
}
