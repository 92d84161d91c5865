//! The greatest number of iterations that the plan's active-set method takes on any instance of the box.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::cover::{Allowance, Cell};
use super::follow::{Branching, Ending, FirstStage, Follower};
use super::polytope::Polytope;
use super::space::Space;
use crate::algorithm::Start;
use crate::error::{Error, Result};
use crate::plan::Opening;
use crate::solve::setup::Setup;
use crate::termination::Status;

/// A vertex lies on several decisions at once, so it is tried this share of the way inside.
const INSIDE: f64 = 1e-3;

#[derive(Default)]
pub struct Count {
    pub regions: usize,
    pub most: usize,
    /// The instance that was seen to take the most.
    pub witness: Option<(Ending, Vec<f64>)>,
    pub infeasible: Option<Vec<f64>>,
    /// It is 1 only if nothing is left, and else an estimate.
    pub proven_share: f64,
    pub is_out_of_time: bool,
}

struct Finding {
    cell: Cell,
    /// `None` where the first stage gives up, or its decisions do not tell what it does.
    iterations: Option<usize>,
    /// Of the instances in it that were solved.
    tried: Vec<(Ending, Vec<f64>)>,
}

/// `visit` sees each region with its iterations, if they are proven.
pub fn count(
    setup: &Setup,
    space: &Space,
    tolerance: f64,
    allowance: &mut Allowance,
    mut visit: impl FnMut(&Polytope, Option<usize>),
) -> Result<Count> {
    let stage = FirstStage::new(setup, space, tolerance)?;
    if matches!(setup.program.plan.stages[0].start, Opening::Forecast | Opening::Predicted) {
        return Err(Error::new("the active set is started from a prediction, which is not affine in the parameters")
            .with_hint("certify and solve the untrained model"));
    }
    let start = setup.program.start(0);
    let attained = AtomicUsize::new(0);
    let mut count = Count::default();
    let examine = |follower: &mut Follower, cell, rest: &mut Vec<Cell>| {
        let (cell, ending) = follower.trace(cell, start, Branching::EveryPath, rest)?;
        Some(try_out(&stage, follower, start, cell, ending, attained.load(Ordering::Relaxed)))
    };
    let mut is_open = vec![false; stage.cover.probes.len()];
    let mut leave_open = |cell: &Cell| cell.probes.iter().for_each(|&probe| is_open[probe as usize] = true);
    let mut is_whole = true;
    let take = |Finding { cell, iterations, tried }: Finding| {
        visit(&cell.polytope, iterations);
        count.regions += usize::from(iterations.is_some());
        count.most = count.most.max(iterations.unwrap_or(0));
        if iterations.is_none() {
            is_whole = false;
            leave_open(&cell);
        }
        tried.into_iter().for_each(|(ending, place)| count.note(ending, space.at(&place)));
        attained.store(count.witness.as_ref().map_or(0, |(seen, _)| rank(*seen)), Ordering::Relaxed);
    };
    let left = stage.cover.run(allowance, || stage.follower(), examine, take);

    left.iter().for_each(leave_open);
    count.is_out_of_time = !left.is_empty();
    let open = is_open.iter().filter(|&&is_open| is_open).count().max(usize::from(!is_whole || count.is_out_of_time));
    count.proven_share = 1.0 - open as f64 / is_open.len() as f64;
    // A corner may lie on the border of several regions, where rounding chooses between their decisions.
    let mut follower = stage.follower();
    for corner in Polytope::cube(space.dimension()).vertices.iter().filter(|_| open == 0) {
        count.note(follower.solve(&corner.at, start), space.at(&corner.at));
    }
    Ok(count)
}

/// As a witness. Of two with the same iterations, the one that has a solution is the better.
fn rank(ending: Ending) -> usize {
    2 * ending.iterations + usize::from(ending.status == Status::Optimal)
}

/// Solves some instances of a region as they come, to find a witness and to refute the region if it can be.
fn try_out(
    stage: &FirstStage,
    follower: &mut Follower,
    start: Start,
    cell: Cell,
    ending: Option<Ending>,
    attained: usize,
) -> Finding {
    let Some(ending) = ending.filter(|ending| matches!(ending.status, Status::Optimal | Status::Infeasible)) else {
        return Finding { cell, iterations: None, tried: Vec::new() };
    };
    let mut places: Vec<Vec<f64>> = cell.probes.iter().map(|&at| stage.cover.probes[at as usize].clone()).collect();
    if rank(ending) > attained || ending.status == Status::Infeasible {
        places.insert(0, cell.polytope.inner_point());
        places.extend(cell.polytope.drawn_in(INSIDE));
    }
    let tried: Vec<_> = places.into_iter().map(|place| (follower.solve(&place, start), place)).collect();
    let is_refuted = ending.status == Status::Infeasible && tried.iter().any(|(own, _)| own.status == Status::Optimal);
    Finding { cell, iterations: (!is_refuted).then_some(ending.iterations), tried }
}

impl Count {
    fn note(&mut self, ending @ Ending { status, iterations }: Ending, parameters: Vec<f64>) {
        if status == Status::Infeasible {
            self.infeasible.get_or_insert_with(|| parameters.clone());
        }
        if status.is_settled() && self.witness.as_ref().is_none_or(|(seen, _)| rank(ending) > rank(*seen)) {
            self.most = self.most.max(iterations);
            self.witness = Some((ending, parameters));
        }
    }
}
