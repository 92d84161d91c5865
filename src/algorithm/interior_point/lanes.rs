//! Four instances through the same iterations. Each keeps its own progress, and one that needs more than quick steps is left
//! to be solved alone.

use std::ops::ControlFlow::Break;
use std::sync::Arc;

use super::InteriorPoint;
use super::iterate::{Care, Iterate};
use super::progress::{BOLD_DOUBT, Pass, Progress};
use super::workspace::{GUESS_WORK, START_WORK};
use crate::algorithm::{End, Run, SideBySide, Start};
use crate::linalg::{Four, Lane};
use crate::problem::{LaneData, Structure};

pub struct InteriorLanes {
    algorithm: Arc<InteriorPoint>,
    iterate: Iterate<Four>,
    data: LaneData<Four>,
}

impl InteriorLanes {
    pub fn new(algorithm: Arc<InteriorPoint>, structure: &Structure) -> Self {
        Self { iterate: Iterate::new(&structure.form, &algorithm.kkt), data: LaneData::default(), algorithm }
    }

    /// Returns the progress of each instance that takes part.
    fn start(&mut self, runs: &mut [&mut Run], start: Start) -> Option<[Option<Progress>; Four::WIDTH]> {
        let structure = runs.first()?.instance.structure.clone();
        // An idle lane repeats the last instance.
        let last = runs.len() - 1;
        self.data.gather::<{ Four::WIDTH }>(&std::array::from_fn(|l| runs[l.min(last)].instance.problem()));
        let problem = &self.data.problem(&structure.form);
        self.iterate.load(problem);
        let algorithm = &self.algorithm;
        if let Start::Forecast(forecast) = start {
            for run in runs.iter_mut() {
                run.budget.work +=
                    forecast.write(&run.instance, &mut run.point) + GUESS_WORK * algorithm.direction_work;
            }
            let points: [_; Four::WIDTH] = std::array::from_fn(|l| &runs[l.min(last)].point);
            self.iterate.x.iter_mut().enumerate().for_each(|(j, x)| *x = Four::from_fn(|l| points[l].x[j]));
            self.iterate.y.iter_mut().enumerate().for_each(|(i, y)| *y = Four::from_fn(|l| points[l].y[i]));
            // All lanes take the same steps, so an instance that must not follow the schedule is solved alone.
            let doubt =
                |l: usize| forecast.doubt(runs.get(l)?.instance.parameters()).filter(|&doubt| doubt <= BOLD_DOUBT);
            let doubts: [_; Four::WIDTH] = std::array::from_fn(doubt);
            let caution = algorithm.guide.caution;
            self.iterate.start_at_forecast(
                problem,
                forecast,
                caution,
                Four(doubts.map(|doubt| doubt.unwrap_or(1.0))),
            )?;
            return Some(doubts.map(|doubt| doubt.map(|doubt| Progress::from_forecast(caution, doubt))));
        }
        if let Some(centre) = start.is_typical().then(|| algorithm.centre(&structure)).flatten() {
            self.iterate.start_at(problem, centre)?;
            let suits = |l: usize| runs.get(l).is_some_and(|run| centre.suits(run.instance.problem()));
            return Some(std::array::from_fn(|l| suits(l).then(|| Progress::new(Pass::Warm, centre.objective_size))));
        }
        runs.iter_mut().for_each(|run| run.budget.work += START_WORK * algorithm.iteration_work);
        self.iterate.start_cold(problem, Care::Quick)?;
        Some(std::array::from_fn(|l| (l <= last).then(|| Progress::new(Pass::Cold, f64::INFINITY))))
    }
}

impl SideBySide for InteriorLanes {
    fn solve(&mut self, runs: &mut [&mut Run], start: Start) -> [Option<End>; Four::WIDTH] {
        let mut ends = [None; Four::WIDTH];
        let Some(mut open) = self.start(runs, start) else { return ends };
        let structure = runs[0].instance.structure.clone();
        let problem = &self.data.problem(&structure.form);
        let mut complementarity = self.iterate.complementarity();
        while let Some(progress) = open.iter().flatten().next() {
            let step = self.algorithm.guide.schedule.step(progress.iterations);
            // A lane that is done stays about where it is.
            let least =
                Four::from_fn(|l| open[l].map_or(complementarity.lane(l), |progress| progress.least_complementarity));
            let Some(left) = self.iterate.step(problem, step, least) else { break };
            complementarity = self.iterate.complementarity();
            for (l, run) in runs.iter_mut().enumerate() {
                let Some(mut progress) = open[l].take() else { continue };
                progress.record(left.lane(l));
                run.budget.iterations += 1;
                run.budget.work += self.algorithm.step_work(step);
                if progress.looks_converged(complementarity.lane(l), run) {
                    self.iterate.write(l, run.instance.problem(), &mut run.point);
                    if let Break(end) = progress.propose(complementarity.lane(l), run) {
                        ends[l] = Some(end);
                        continue;
                    }
                }
                let has_trouble = !complementarity.lane(l).is_finite()
                    || progress.has_stalled()
                    || progress.runs_away(complementarity.lane(l))
                    || run.budget.is_over();
                open[l] = (!has_trouble).then_some(progress);
            }
            self.iterate.refines =
                Four::from_fn(|l| f64::from(open[l].is_some_and(|progress| progress.needs_refinement)));
        }
        ends
    }
}
