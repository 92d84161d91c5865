//! What every algorithm offers.

use std::any::Any;
use std::sync::Arc;

use super::guide::Guide;
use super::pivoting::Trail;
use super::run::{End, Flow, Run};
use super::start::Start;
use crate::error::Result;
use crate::linalg::{Four, Lane};
use crate::model::Method;
use crate::problem::Structure;
use crate::termination::quality::Quality;

/// An algorithm as a plan finds it, before it is prepared.
#[derive(Clone, Copy)]
pub struct Entry {
    /// Saved plans hold this name.
    pub name: &'static str,
    /// The name under which users ask for it, and which its answers bear.
    pub method: Method,
    /// It is tried for the first place in a plan.
    pub competes: bool,
    pub learns: Learns,
    /// It is not worth preparing where another algorithm solves an instance in less work than this.
    pub least_work: fn(&Structure) -> f64,
    pub prepare: Prepare,
}

/// What an algorithm takes from a [`Guide`].
#[derive(Clone, Copy, PartialEq)]
pub enum Learns {
    Nothing,
    /// The active set of the forecast.
    ActiveSet,
    /// Factored bases, of which the forecast picks the nearest.
    Bases,
    /// A start inside the cones, and a schedule of its steps.
    Path,
}

/// `None` if the algorithm does not take the form.
pub type Prepare = fn(&Arc<Structure>, Memory) -> Option<Arc<dyn Algorithm>>;

/// How much an algorithm may hold for one instance.
#[derive(Clone, Copy, PartialEq)]
pub enum Memory {
    /// Another stage takes over if that runs out.
    Modest,
    Ample,
}

/// An algorithm with all that the instances of one form share.
pub trait Algorithm: Send + Sync {
    /// The work of a solve, where that can be told without a trial.
    fn expected_work(&self) -> Option<f64> {
        None
    }

    /// Whether its answers lie strictly inside their bounds. They then show no active set to start from.
    fn ends_inside(&self) -> bool {
        false
    }

    /// The same with what training has found out, if it takes more of that than a start.
    fn guided(&self, _structure: &Arc<Structure>, _guide: &Guide) -> Option<Arc<dyn Algorithm>> {
        None
    }

    fn workspace(self: Arc<Self>, structure: &Structure) -> Box<dyn Workspace>;

    /// Memory for several instances at once, if that pays on this form.
    fn side_by_side(self: Arc<Self>, _structure: &Structure) -> Option<Box<dyn SideBySide>> {
        None
    }
}

/// Takes instances through the same steps, one in each lane of a vector register.
pub trait SideBySide: Send + Sync {
    /// From any start but a warm one. An instance without an end has left its lane, and must be solved alone.
    fn solve(&mut self, runs: &mut [&mut Run], start: Start) -> [Option<End>; Four::WIDTH];
}

/// An algorithm's working memory, for one instance at a time. It counts its steps and its work in the run's budget.
pub trait Workspace: Any + Send + Sync {
    /// Takes the parameters of a new instance, if it needs more than the run's data.
    fn load(&mut self, _parameters: &[f64]) -> Result<()> {
        Ok(())
    }

    fn start(&mut self, run: &mut Run, start: Start) -> Flow;

    /// Takes one step, and proposes a point or a ray where one looks near enough.
    fn step(&mut self, run: &mut Run) -> Flow;

    /// Proposes the point that it has reached, since no further step will follow.
    fn read_off(&mut self, run: &mut Run) -> Flow;

    /// The decisions that steer it, if a proof can follow them.
    fn trail(&mut self) -> Option<&mut Trail> {
        None
    }

    /// Writes the model's variables and duals, if its answer is not the run's point, and returns their quality.
    fn write_own_answer(&mut self, _values: &mut [f64], _duals: &mut [f64]) -> Option<Quality> {
        None
    }
}
