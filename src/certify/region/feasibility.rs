//! Finds an infeasible instance in the box, or proves that there is none.
//!
//! Where the parameters only shift the constraints, the feasible instances form a convex set. It then holds the box if it holds
//! the corners.

use std::time::Duration;

use super::cover::Allowance;
use super::space::Space;
use crate::error::Result;
use crate::model::Random;
use crate::solve::Options;
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;
use crate::termination::Status;

/// All corners are tried up to so many entries. Where they prove nothing, so many corners and inner points are tried at random.
const MOST_ENTRIES: usize = 16;
const SEARCHED: usize = 1024;
/// Up to so many entries are each looked at, for whether they touch a constraint.
const MOST_SORTED: usize = 200;
/// The instances between two looks at the clock, and how many of them may together take all the time that is left.
const PIECE: usize = 32;
const PATIENCE: f64 = 8.0;

pub enum Feasibility {
    Proven,
    Refuted(Vec<f64>),
    /// With the reason.
    Unknown(String),
}

/// What became of some instances.
#[derive(Default)]
struct Tally {
    feasible: usize,
    unsettled: usize,
    infeasible: Option<Vec<f64>>,
}

pub fn feasibility(setup: &Setup, space: &Space, tolerance: f64, allowance: &mut Allowance) -> Result<Feasibility> {
    let form = setup.first_order.form();
    let touches = |&k: &usize| {
        let degrees = (space.dimension() <= MOST_SORTED).then(|| form.degrees(&space.varying[k..=k]));
        degrees.is_none_or(|degrees| degrees.matrix + degrees.levels > 0)
    };
    let relevant: Vec<usize> = (0..space.dimension()).filter(touches).collect();
    let degrees = form.degrees(&space.varying);
    let obstacle = match () {
        () if setup.recipe.nonconvex => Some("the model is not convex"),
        () if degrees.matrix > 0 || degrees.levels > 1 => Some("the parameters do more than shift the constraints"),
        () if relevant.len() > MOST_ENTRIES => Some("there are too many corners to try them all"),
        () => None,
    };
    let count = if obstacle.is_some() { SEARCHED } else { 1 << relevant.len() };
    let mut random = Random::new("corners", 0, 0);
    let instance = |index: usize| {
        let mut place = vec![0.5; space.dimension()];
        for (bit, &k) in relevant.iter().enumerate() {
            place[k] = match obstacle {
                None => (index >> bit & 1) as f64,
                Some(_) if index.is_multiple_of(2) => random.below(2) as f64,
                Some(_) => random.uniform(),
            };
        }
        space.at(&place)
    };

    let Tally { feasible, unsettled, infeasible } = try_all(setup, (0..count).map(instance), tolerance, allowance)?;
    let obstacle = match (infeasible, obstacle) {
        (Some(instance), _) => return Ok(Feasibility::Refuted(instance)),
        (_, Some(obstacle)) => obstacle,
        _ if unsettled > 0 => "the solve of some corner ended without an answer",
        _ if feasible < count => "the budget ran out before all corners were tried",
        _ => return Ok(Feasibility::Proven),
    };
    Ok(Feasibility::Unknown(format!(
        "{feasible} of the instances tried were feasible and none was infeasible, but {obstacle}"
    )))
}

/// Until one is infeasible, or the time is up.
fn try_all(
    setup: &Setup,
    mut all: impl ExactSizeIterator<Item = Vec<f64>>,
    tolerance: f64,
    allowance: &mut Allowance,
) -> Result<Tally> {
    let count = all.len();
    let mut tally = Tally::default();
    while all.len() > 0 && tally.infeasible.is_none() && allowance.report(1.0 - all.len() as f64 / count as f64) {
        let mut piece = Instances::new(setup.model.parameter_len());
        all.by_ref().take(PIECE).for_each(|parameters| piece.push(&parameters));
        let time_limit = Duration::try_from_secs_f64(allowance.deadline.seconds_left() / PATIENCE).ok();
        let options = Options { tolerance, time_limit, ..Options::default() };
        let statuses = piece.solve(setup, &options, |_, solution| solution.status);
        for (index, status) in statuses.map_err(|error| error.within("an instance of the box"))?.into_iter().enumerate()
        {
            match status {
                Status::Infeasible => _ = tally.infeasible.get_or_insert_with(|| piece.get(index).to_vec()),
                Status::Stopped | Status::Failed => tally.unsettled += 1,
                _ => tally.feasible += 1,
            }
        }
    }
    Ok(tally)
}
