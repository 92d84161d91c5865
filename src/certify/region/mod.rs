//! Proofs for every instance in a box of parameters.
//!
//! | File | Holds |
//! |---|---|
//! | `space` | The box |
//! | `polytope`, `chamber`, `cover` | Its parts, and the loop that works through them |
//! | `follow` | The part of a cell on which the active-set method takes the same decisions |
//! | `iterations`, `feasibility`, `distance` | The three things that are proven |
//! | `slice` | The regions on a plane |

mod chamber;
mod cover;
mod distance;
mod feasibility;
mod follow;
mod iterations;
mod polytope;
mod slice;
mod space;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use self::cover::Allowance;
use self::feasibility::{Feasibility, feasibility};
use self::space::{Space, given_intervals};
use super::{Certification, WorstCase, reference_solver};
use crate::error::{Error, Result};
use crate::solve::Solver;

pub use slice::Slice;
pub use space::{Ranges, listed};

/// The shares of the budget by whose end the feasibility and the iterations must be done.
const FEASIBILITY_SHARE: f64 = 0.2;
const ITERATIONS_SHARE: f64 = 0.8;

const MARGINAL: &str = "The iterations at the edge of feasibility: an instance that is infeasible by less than the tolerance \
    can take far more, and may still be answered; set a time limit, or tighten --tol";

/// What is proven for every instance in a box of parameters. It leaves out rounding.
///
/// ```
/// # let mut solver = l2o::Model::from_file_with("examples/cart.l2o", [("T", 6.0.into())])?.solver()?;
/// let mut certification = l2o::Certification::default();
/// certification.region = true;
/// let region = solver.certify(&certification)?.region.unwrap();
/// assert!(region.proven_share == 1.0 && region.is_feasible);
/// solver.set("x0", &region.worst_instance.unwrap()["x0"])?;
/// assert_eq!(Some(solver.solve()?.iterations()), region.most_iterations);
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Region {
    /// The share of the box on which the iterations are proven. Below 1, it is estimated from 20,000 random points.
    pub proven_share: f64,
    /// The polyhedra that make it up, each with one sequence of decisions.
    pub regions: usize,
    /// No instance in that share that has a solution takes more.
    pub most_iterations: Option<usize>,
    /// The instance that was seen to take the most, by the parameters' names.
    pub worst_instance: Option<BTreeMap<String, Vec<f64>>>,
    /// What it takes. As a rule that is the bound, which is larger where the proof had to allow for two outcomes.
    pub worst_iterations: Option<usize>,
    /// Every instance in the box is proven to be feasible.
    pub is_feasible: bool,
    /// One that is not, if any was found.
    pub infeasible_instance: Option<BTreeMap<String, Vec<f64>>>,
    /// The first-order steps start within this distance of a solution, in the worst-case bound's norm.
    pub distance: Option<f64>,
    /// The worst-case bound's measure is therefore at most this after all the steps.
    pub absolute_bound: Option<f64>,
    /// For each thing that is not proven, a sentence that says why, and what to do about it.
    pub obstacles: Vec<String>,
    /// The box, also in words.
    space: Option<Space>,
    pub(super) description: String,
}

fn obstacle(what: &str, error: &Error) -> String {
    format!("{what}: {}; {}", error.message(), error.hint().unwrap_or_default())
}

impl Region {
    pub(super) fn prove(
        solver: &Solver,
        certification: &Certification,
        worst_case: Option<&WorstCase>,
        tell: &mut dyn FnMut(&str, f64),
    ) -> Result<Self> {
        let space = match Space::new(solver, &given_intervals(solver.model(), &certification.ranges)?) {
            Ok(space) => space,
            // Where the user has drawn the box, a fault in it is theirs to mend.
            Err(error) if !certification.ranges.is_empty() => return Err(error),
            Err(error) => return Ok(Self { obstacles: vec![obstacle("There is no box", &error)], ..Self::default() }),
        };
        let mut region = Self { description: space.describe(solver.model()), ..Self::default() };
        let allowance = &mut Allowance::new(certification.budget, tell);

        allowance.begin("trying the corners", FEASIBILITY_SHARE);
        let tolerance = solver.options.tolerance;
        let corners = feasibility(&*reference_solver(solver)?, &space, tolerance, allowance)?;
        allowance.begin("following the active set", ITERATIONS_SHARE);
        let infeasible = region.count_iterations(solver, &space, allowance);
        match (corners, infeasible) {
            (Feasibility::Refuted(own), _) | (_, Some(own)) => region.infeasible_instance = Some(solver.by_name(&own)),
            (Feasibility::Proven, _) => region.is_feasible = true,
            (Feasibility::Unknown(why), _) => region.obstacles.push(format!("Feasibility: {why}")),
        }

        if region.infeasible_instance.is_some() && region.most_iterations.is_some() {
            region.obstacles.push(MARGINAL.into());
        }

        allowance.begin("bounding the distance", 1.0);
        if let Some(worst_case) = worst_case.filter(|_| region.is_feasible) {
            match distance::reach(&solver.setup, &space, allowance) {
                Ok(reach) => {
                    region.distance = Some(reach.bound);
                    region.absolute_bound = Some(worst_case.bound * reach.unit * reach.bound.powi(2));
                }
                Err(error) => region.obstacles.push(obstacle("The distance from the steps' start", &error)),
            }
        }
        Ok(Self { space: Some(space), ..region })
    }

    /// Returns an infeasible instance, if it meets one.
    fn count_iterations(&mut self, solver: &Solver, space: &Space, allowance: &mut Allowance) -> Option<Vec<f64>> {
        let counted = iterations::count(&solver.setup, space, solver.options.tolerance, allowance, |_, _| {});
        let count = counted.inspect_err(|error| self.obstacles.push(obstacle("The iterations", error))).ok()?;
        self.proven_share = count.proven_share;
        self.regions = count.regions;
        self.most_iterations = (count.regions > 0).then_some(count.most);
        self.worst_iterations = count.witness.as_ref().map(|(ending, _)| ending.iterations);
        self.worst_instance = count.witness.map(|(_, own)| solver.by_name(&own));
        let why = match count.is_out_of_time {
            true => "the time or the memory for it ran out; raise --budget, or narrow the box with --range",
            false => {
                "the active-set method finds no solution there, as where the problem is unbounded or --tol is very tight"
            }
        };
        self.obstacles
            .extend((count.proven_share < 1.0).then(|| format!("The iterations on the rest of the box: {why}")));
        count.infeasible
    }

    /// Through the worst instance.
    pub(crate) fn slice(&self, solver: &Solver) -> Option<Slice> {
        let space = self.space.as_ref()?;
        let in_order = |worst: &BTreeMap<String, Vec<f64>>| {
            solver.model().parameters.iter().flat_map(|own| &worst[&own.name]).copied().collect()
        };
        Slice::new(solver, space, &self.worst_instance.as_ref().map_or_else(|| space.middle(), in_order))
    }
}
