//! The simplex method, for a linear program whose matrix does not vary:
//!
//! ```text
//! minimize qᵀx + Σ gᵢ(sᵢ)    where    s = Ax + b
//! ```
//!
//! Each `gᵢ` is piecewise linear, as in Fourer, "A simplex algorithm for piecewise-linear programming I" (1985). As many rows
//! as there are columns are *held* at a knot, which fixes `x`. The others are *basic*: each lies on a segment, whose slope is
//! its multiplier. The point is optimal once every basic row is within its segment, and every held row's multiplier is
//! between the slopes on both sides of its knot.
//!
//! The instances of a family share most of their basis. So the tableau of the typical one is found once, and a solve only
//! records its own few pivots, in the product form of Dantzig and Orchard-Hays (1954). It first widens the ranges of the
//! multipliers that miss them and takes dual steps. It then restores the ranges and takes primal steps.
//!
//! | File | Holds |
//! |---|---|
//! | `tableau` | A basis with its LU factors and its tableau |
//! | `updates` | The rows and columns of the tableau after some pivots |
//! | `ranges` | Pricing and the ratio test, for either side |
//! | `pivots` | The dual and the primal step |
//! | `typical` | The search for the typical basis, and for those of the instances that training chose |

mod lu;
mod pivots;
mod ranges;
mod tableau;
mod typical;
mod updates;

use std::ops::ControlFlow::Continue;
use std::sync::Arc;

use self::pivots::{Outcome, Pivots};
use self::tableau::Tableau;
use super::guide::{Forecast, Guide};
use super::pivoting::is_piecewise_linear;
use super::{Algorithm, Entry, Flow, Learns, Memory, Run, Start, Workspace};
use crate::linalg::dense;
use crate::model::Method;
use crate::problem::{Instance, Structure};
use crate::termination::certificate::Ray;

pub const ENTRY: Entry = Entry {
    name: "simplex",
    method: Method::ActiveSet,
    competes: true,
    learns: Learns::Bases,
    least_work: |structure| structure.check_work,
    prepare,
};

/// The work of comparing one score.
const SCORE_WORK: f64 = 4.0;
/// Fetching a tableau that is not in the cache takes so many times the work of a solve with it.
const COLD_SHARE: f64 = 3.0;

fn prepare(structure: &Arc<Structure>, _: Memory) -> Option<Arc<dyn Algorithm>> {
    let form = &structure.form;
    (is_piecewise_linear(form) && form.quadratic.len() == 0 && !form.matrices_vary()).then_some(())?;
    Some(Arc::new(Simplex {
        typical: Arc::new(typical::find_typical_tableau(structure)?),
        anchors: Vec::new(),
        forecast: None,
    }))
}

struct Simplex {
    typical: Arc<Tableau>,
    anchors: Vec<Anchor>,
    forecast: Option<Arc<Forecast>>,
}

/// The optimal basis of an instance that training chose, and that instance's scores in the forecast.
struct Anchor {
    tableau: Arc<Tableau>,
    scores: Vec<f64>,
}

impl Simplex {
    /// The anchor whose solution is forecast to be the most like an instance's, and the work of finding it.
    fn nearest(&self, parameters: &[f64]) -> Option<(&Anchor, f64)> {
        let map = self.forecast.as_ref()?.map.as_ref()?;
        dense::with_scratch(map.rank(), |scores| {
            map.write_scores(parameters, &[], scores);
            let distance =
                |anchor: &Anchor| anchor.scores.iter().zip(&*scores).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
            let (nearest, _) =
                self.anchors.iter().map(|anchor| (anchor, distance(anchor))).min_by(|a, b| a.1.total_cmp(&b.1))?;
            let searching = SCORE_WORK * (self.anchors.len() * scores.len()) as f64;
            Some((nearest, map.scoring_work() + searching + COLD_SHARE * nearest.tableau.solve_work()))
        })
    }
}

impl Algorithm for Simplex {
    fn guided(&self, structure: &Arc<Structure>, guide: &Guide) -> Option<Arc<dyn Algorithm>> {
        let map = guide.forecast.as_ref()?.map.as_ref()?;
        let mut instance = Instance::new(structure);
        let anchor = |parameters: &Vec<f64>| {
            instance.load(parameters).ok()?;
            let tableau = typical::find_tableau(instance.problem(), self.typical.clone())?;
            let mut scores = vec![0.0; map.rank()];
            map.write_scores(parameters, &[], &mut scores);
            // All share one workspace.
            let is_alike = tableau.held == self.typical.held && tableau.variables == self.typical.variables;
            is_alike.then(|| Anchor { tableau: Arc::new(tableau), scores })
        };
        Some(Arc::new(Self {
            typical: self.typical.clone(),
            anchors: guide.anchors.iter().filter_map(anchor).collect(),
            forecast: guide.forecast.clone(),
        }))
    }

    fn workspace(self: Arc<Self>, _: &Structure) -> Box<dyn Workspace> {
        Box::new(SimplexWorkspace { pivots: Pivots::new(self.typical.clone()), algorithm: self })
    }
}

struct SimplexWorkspace {
    algorithm: Arc<Simplex>,
    pivots: Pivots,
}

impl Workspace for SimplexWorkspace {
    /// Only the typical basis and the anchors have a tableau, so every start is from one of those.
    fn start(&mut self, run: &mut Run, _: Start) -> Flow {
        let (tableau, work) = match self.algorithm.nearest(run.instance.parameters()) {
            Some((anchor, work)) => (&anchor.tableau, work),

            None => (&self.algorithm.typical, 0.0),
        };
        if !Arc::ptr_eq(tableau, &self.pivots.tableau) {
            self.pivots.tableau = tableau.clone();
        }
        run.budget.work += work + self.pivots.start(run.instance.problem());
        Continue(())
    }

    fn step(&mut self, run: &mut Run) -> Flow {
        let problem = run.instance.problem();
        let outcome = self.pivots.step(problem);
        run.budget.work += self.pivots.take_work();
        match outcome {
            Outcome::Pivoted => {
                run.budget.iterations += 1;
                return Continue(());
            }
            Outcome::Solved => self.read_off(run)?,
            Outcome::Infeasible => {
                self.pivots.write_dual_ray(problem, &mut run.certificates.dual_ray);
                run.propose_dual_ray(Ray::Rough)?
            }
            Outcome::Unbounded => {
                self.pivots.write_primal_ray(&mut run.certificates.primal_ray);
                run.propose_primal_ray(Ray::Rough)?
            }
            Outcome::Full => {}
        }
        run.give_up()
    }

    fn read_off(&mut self, run: &mut Run) -> Flow {
        run.budget.work += self.pivots.write(run.instance.problem(), &mut run.point);
        run.propose_point()
    }
}
