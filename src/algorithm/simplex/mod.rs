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
//! | `typical` | The search for the typical basis |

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
use super::pivoting::is_piecewise_linear;
use super::{Algorithm, Entry, Flow, Memory, Run, Start, Workspace};
use crate::model::Method;
use crate::problem::Structure;
use crate::termination::certificate::Ray;

pub const ENTRY: Entry = Entry {
    name: "simplex",
    method: Method::ActiveSet,
    competes: true,
    least_work: |structure| structure.check_work,
    prepare,
};

fn prepare(structure: &Arc<Structure>, _: Memory) -> Option<Arc<dyn Algorithm>> {
    let form = &structure.form;
    (is_piecewise_linear(form) && form.quadratic.len() == 0 && !form.matrices_vary()).then_some(())?;
    Some(Arc::new(typical::find_tableau(structure)?))
}

impl Algorithm for Tableau {
    fn workspace(self: Arc<Self>, _: &Structure) -> Box<dyn Workspace> {
        Box::new(SimplexWorkspace(Pivots::new(self)))
    }
}

struct SimplexWorkspace(Pivots);

impl Workspace for SimplexWorkspace {
    /// Only the typical basis has a tableau, so every start is from there.
    fn start(&mut self, run: &mut Run, _: Start) -> Flow {
        run.budget.work += self.0.start(run.instance.problem());
        Continue(())
    }

    fn step(&mut self, run: &mut Run) -> Flow {
        let problem = run.instance.problem();
        let outcome = self.0.step(problem);
        run.budget.work += self.0.take_work();
        match outcome {
            Outcome::Pivoted => {
                run.budget.iterations += 1;
                return Continue(());
            }
            Outcome::Solved => self.read_off(run)?,
            Outcome::Infeasible => {
                self.0.write_dual_ray(problem, &mut run.certificates.dual_ray);
                run.propose_dual_ray(Ray::Rough)?
            }
            Outcome::Unbounded => {
                self.0.write_primal_ray(&mut run.certificates.primal_ray);
                run.propose_primal_ray(Ray::Rough)?
            }
            Outcome::Full => {}
        }
        run.give_up()
    }

    fn read_off(&mut self, run: &mut Run) -> Flow {
        run.budget.work += self.0.write(run.instance.problem(), &mut run.point);
        run.propose_point()
    }
}
