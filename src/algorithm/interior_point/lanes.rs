//! Four instances through the same iterations. Each keeps its own progress, and one that needs more than quick steps is left
//! to be solved alone.

use std::ops::ControlFlow::Break;
use std::sync::Arc;

use super::InteriorPoint;
use super::iterate::{Care, Iterate};
use super::progress::{Pass, Progress};
use super::workspace::START_WORK;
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
}

impl SideBySide for InteriorLanes {
    fn solve(&mut self, runs: &mut [&mut Run], start: Start) -> [Option<End>; Four::WIDTH] {
        let mut ends = [None; Four::WIDTH];
        let Some(structure) = runs.first().map(|run| run.instance.structure.clone()) else { return ends };
        let problems: [_; Four::WIDTH] = std::array::from_fn(|l| runs[l.min(runs.len() - 1)].instance.problem());
        self.data.gather(&problems);
        let problem = &self.data.problem(&structure.form);
        self.iterate.load(problem);
        let centre = start.is_typical().then(|| self.algorithm.centre(&structure)).flatten();
        let (started, first, start_work) = match centre {
            Some(centre) => {
                (self.iterate.start_at(problem, centre), Progress::new(Pass::Warm, centre.objective_size), 0.0)
            }
            None => {
                (self.iterate.start_cold(problem, Care::Quick), Progress::new(Pass::Cold, f64::INFINITY), START_WORK)
            }
        };
        let takes_part = |l: usize| l < runs.len() && centre.is_none_or(|centre| centre.suits(problems[l]));
        let mut open: [_; Four::WIDTH] = std::array::from_fn(|l| started.filter(|()| takes_part(l)).map(|()| first));
        let mut complementarity = self.iterate.complementarity();
        while open.iter().any(Option::is_some) {
            // A lane that is done stays about where it is.
            let least =
                Four::from_fn(|l| open[l].map_or(complementarity.lane(l), |progress| progress.least_complementarity));
            let Some(left) = self.iterate.step(problem, least) else { break };
            complementarity = self.iterate.complementarity();
            for (l, run) in runs.iter_mut().enumerate() {
                let Some(mut progress) = open[l].take() else { continue };
                progress.record(left.lane(l));
                run.budget.iterations += 1;
                run.budget.work +=
                    self.algorithm.iteration_work * if progress.iterations == 1 { 1.0 + start_work } else { 1.0 };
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
