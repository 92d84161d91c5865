//! Finds an infeasible instance in the box, or proves that there is none.
//!
//! Where the parameters only shift the constraints, the feasible instances form a convex set. It then holds the box if it holds
//! the corners.

use super::cover::Allowance;
use super::space::Space;
use crate::error::{Error, Result};
use crate::model::Random;
use crate::solve::Options;
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;
use crate::termination::Status;

/// All corners are tried up to so many entries, and else so many at random.
const MOST_ENTRIES: usize = 16;
const RANDOM_CORNERS: usize = 1024;
/// Up to so many entries are each looked at, for whether they touch a constraint.
const MOST_SORTED: usize = 200;
/// The corners between two looks at the clock.
const PIECE: usize = 64;

pub enum Feasibility {
    Proven,
    Refuted(Vec<f64>),
    /// With the reason.
    Unknown(String),
}

pub fn feasibility(setup: &Setup, space: &Space, tolerance: f64, allowance: &mut Allowance) -> Result<Feasibility> {
    let form = setup.first_order.form();
    let touches = |&k: &usize| {
        let degrees = (space.dimension() <= MOST_SORTED).then(|| form.degrees(&space.varying[k..=k]));
        degrees.is_none_or(|degrees| degrees.matrix + degrees.levels > 0)
    };
    let relevant: Vec<usize> = (0..space.dimension()).filter(touches).collect();
    let is_exhaustive = relevant.len() <= MOST_ENTRIES;
    let count = if is_exhaustive { 1 << relevant.len() } else { RANDOM_CORNERS };
    let mut random = Random::new("corners", 0, 0);
    let mut corner = |index: usize| {
        let mut place = vec![0.5; space.dimension()];
        for (bit, &k) in relevant.iter().enumerate() {
            place[k] = if is_exhaustive { index >> bit & 1 } else { random.below(2) } as f64;
        }
        space.at(&place)
    };

    let mut feasible = 0;
    for first in (0..count).step_by(PIECE) {
        if !allowance.report(first as f64 / count as f64) {
            break;
        }
        let mut corners = Instances::new(space.intervals.len());
        (first..count.min(first + PIECE)).for_each(|index| corners.push(&corner(index)));
        let time_limit = std::time::Duration::try_from_secs_f64(allowance.deadline.seconds_left() / 4.0).ok();
        let options = Options { tolerance, time_limit, ..Options::default() };
        let blame = |error: Error| error.within("a corner of the box");
        let statuses = corners.solve(setup, &options, |_, solution| solution.status).map_err(blame)?;
        if let Some(index) = statuses.iter().position(|&status| status == Status::Infeasible) {
            return Ok(Feasibility::Refuted(corners.get(index).to_vec()));
        }
        feasible += statuses.iter().filter(|&&status| !matches!(status, Status::Stopped | Status::Failed)).count();
    }

    let degrees = form.degrees(&space.varying);
    let obstacle = match () {
        () if setup.recipe.nonconvex => "the model is not convex",
        () if degrees.matrix > 0 || degrees.levels > 1 => "the parameters do more than shift the constraints",
        () if !is_exhaustive => "there are too many corners to try them all",
        () if feasible < count => "the others were not settled within the budget",
        () => return Ok(Feasibility::Proven),
    };
    Ok(Feasibility::Unknown(format!("{feasible} corners are feasible, but {obstacle}")))
}
