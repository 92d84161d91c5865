//! The family's centre: a start that is the mean of some typical instances' iterates.
//!
//! The cones are convex, so a mean of interior points is interior. Its pairs have small products where the instances agree
//! on what is active, and large ones where they differ. The iterates are taken from where their products are still well above
//! that disagreement, which leaves room for an instance that differs elsewhere.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use super::InteriorPoint;
use super::pairs::Stretch;
use super::workspace::InteriorWorkspace;
use crate::algorithm::{Limits, Run, Start, Workspace};
use crate::linalg::dense;
use crate::linalg::kernels::{larger, largest_weighted};
use crate::problem::{Problem, Structure};
use crate::termination::Status;

/// Fewer instances than these say too little of a family.
const FEWEST_INSTANCES: usize = 4;
/// The work that finding it may take: a few tenths of a second.
const SET_UP_WORK: f64 = 3e9;
const TOLERANCE: f64 = 1e-4;
/// An iterate is taken once its products are at most so many times the disagreement. Nearer the solution, an unusual
/// instance is slow to get away.
const DEPTH: f64 = 30.0;

/// An instance whose data are so many times larger or smaller than those of all that were studied is better off cold.
const REACH: f64 = 10.0;

pub struct Centre {
    pub stretches: Vec<Stretch>,
    pub unknowns: Vec<f64>,
    /// The largest of the instances' objectives. No gap passes the test before it is small beside that.
    pub objective_size: f64,
    /// The least and the largest of the instances' [`sizes`].
    ranges: [[f64; 2]; 2],
}

struct Survey {
    run: Run,
    workspace: InteriorWorkspace,
}

/// The size of an instance's levels and of its costs, in equilibrated units.
fn sizes(Problem { form, data, scaling, .. }: Problem) -> [f64; 2] {
    let mut level = 0.0;
    for i in 0..form.rows() {
        let from_origin = larger(larger(data.lower[i], -data.upper[i]), data.offset[i].abs());
        level = larger(level, from_origin * scaling.row[i]);
    }
    [level, largest_weighted(&data.linear, &scaling.column).max(dense::largest_magnitude(&data.weight))]
}

impl Centre {
    /// Whether an instance's data are of the family's size.
    pub fn suits(&self, problem: Problem) -> bool {
        self.ranges
            .iter()
            .zip(sizes(problem))
            .all(|(&[least, most], size)| least <= REACH * size && size <= REACH * most)
    }

    pub fn find(algorithm: &Arc<InteriorPoint>, structure: &Arc<Structure>) -> Option<Self> {
        let mut survey =
            Survey { run: Run::new(structure), workspace: InteriorWorkspace::new(algorithm.clone(), structure) };
        let affordable = (0.5 * SET_UP_WORK / algorithm.usual_work()) as usize;
        let mut instances: Vec<&[f64]> = structure.examples.iter().take(affordable).map(Vec::as_slice).collect();
        let of_solutions = survey.mean(&mut instances, 0.0)?;
        let iterate = &mut survey.workspace.iterate;
        iterate.start_at(&survey.run.instance.problem().into(), &of_solutions)?;
        let disagreement = iterate.complementarity();
        (disagreement > 0.0).then_some(())?;
        let centre = survey.mean(&mut instances, DEPTH * disagreement)?;
        Some(Self { objective_size: of_solutions.objective_size, ..centre })
    }
}

impl Survey {
    /// Of the iterates at which the products sum to this `complementarity`. The instances that have none are dropped.
    fn mean(&mut self, instances: &mut Vec<&[f64]>, complementarity: f64) -> Option<Centre> {
        (instances.len() >= FEWEST_INSTANCES).then_some(())?;
        let mut sum: Option<Centre> = None;
        instances.retain(|parameters| self.descend(parameters, complementarity) && self.add_to(&mut sum));
        let mut centre = sum.filter(|_| instances.len() >= FEWEST_INSTANCES)?;
        centre.unknowns.iter_mut().for_each(|sum| *sum /= instances.len() as f64);
        Some(centre)
    }

    /// Steps until the products are that small, or the instance is solved.
    fn descend(&mut self, parameters: &[f64], complementarity: f64) -> bool {
        let Ok(Continue(())) = self.run.load(parameters, TOLERANCE) else { return false };
        let mut flow = self.run.start(&mut self.workspace, Start::Cold, Limits::new(TOLERANCE, f64::INFINITY));
        while flow.is_continue() && self.workspace.is_quick() {
            flow = self.workspace.step(&mut self.run);
            if flow.is_continue() && self.workspace.iterate.complementarity() <= complementarity {
                return true;
            }
        }
        matches!(flow, Break(end) if end.status() == Status::Optimal)
    }

    fn add_to(&mut self, sum: &mut Option<Centre>) -> bool {
        let iterate = &mut self.workspace.iterate;
        let sum = sum.get_or_insert_with(|| Centre {
            stretches: iterate.pairs.stretches().to_vec(),
            unknowns: Vec::new(),
            objective_size: 0.0,
            ranges: [[f64::INFINITY, 0.0]; 2],
        });
        if sum.stretches != iterate.pairs.stretches() {
            return false;
        }
        sum.objective_size =
            sum.objective_size.max(self.run.quality.objective.abs()).max(iterate.complementarity() / TOLERANCE);
        for ([least, most], size) in sum.ranges.iter_mut().zip(sizes(self.run.instance.problem())) {
            *least = least.min(size);
            *most = most.max(size);
        }
        let mut own = Vec::new();
        iterate.for_each_unknown(&self.run.instance.structure.form, |unknown| own.push(*unknown));
        sum.unknowns.resize(own.len(), 0.0);
        sum.unknowns.iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
        true
    }
}
