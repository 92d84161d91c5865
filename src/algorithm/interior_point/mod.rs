//! A primal-dual interior-point method on the split form
//!
//! ```text
//! minimize ½xᵀPx + qᵀx + Σ gᵢ(sᵢ)    where    s = Ax + b,    subject to    Ex = d
//! ```
//!
//! Its iteration is the predictor-corrector of Mehrotra, "On the implementation of a primal-dual interior point method"
//! (1992), as section 5.3 of Vandenberghe, "The CVXOPT linear and quadratic cone program solvers" (2010), states it for cones.
//!
//! Each bound, kink and cone keeps a slack and a multiplier strictly inside their cones, and their products are led to
//! zero together. A smooth `gᵢ` keeps its own derivatives, so it needs no cone. Linearised, every term gives its
//! multiplier after the step as `y = ŷ + D ds`, where `D` is `W⁻²` in those papers. That leaves one system in `dx`:
//!
//! ```text
//! (P + AᵀDA) dx + Eᵀ dy = −(Px + q + Aᵀŷ + Eᵀy)
//!                  E dx = d − Ex
//! ```
//!
//! An inequality with a long sparse row would fill `AᵀDA`. So it is *kept* as a row of the system, like an equality but with
//! `−D⁻¹` on the diagonal.
//!
//! | File | Holds |
//! |---|---|
//! | `iterate` | The iteration, over a [`Lane`](crate::linalg::Lane) type, so that it takes one instance or several |
//! | `start` | The first point, cold or from a guess |
//! | `centre` | The first point that a family's typical instances suggest |
//! | `guess`, `schedule` | What training sets: the start from a forecast, and each step's boldness |
//! | `pairs`, `smooth` | `D`, `ŷ` and the longest step, for the scalar rows |
//! | `second_order`, `nonsymmetric`, `matrix`, `soft_maximum` | The same for blocks, behind the trait in `cone` |
//! | `cones`, `group` | The cone of each block, and small ones in fours |
//! | `thinning` | The rows of a tall stack that a trained step leaves out |
//! | `line_search` | The step's length where there is no inequality |
//! | `refinement` | A more accurate direction, for a second pass |
//! | `progress` | When to propose a point or a ray, and when to begin again |
//! | `workspace`, `lanes` | The way of one instance, and of four at once |

mod centre;
mod change;
mod cone;
mod cones;
mod group;
mod guess;
mod iterate;
mod lanes;
mod line_search;
mod matrix;
mod nonsymmetric;
mod pairs;
mod progress;
mod refinement;
mod schedule;
mod second_order;
mod smooth;
mod soft_maximum;
mod start;
#[cfg(test)]
mod tests;
mod thinning;
mod workspace;

use std::sync::{Arc, OnceLock};

use self::centre::Centre;
pub use self::guess::Caution;
use self::lanes::InteriorLanes;
pub use self::schedule::{Schedule, Step};
use self::workspace::InteriorWorkspace;
use super::guide::Guide;
use super::{Algorithm, Entry, Learns, SideBySide, Workspace};
use crate::compile::{BlockTerm, Form};
use crate::kkt::{Kkt, Layout};
use crate::model::Method;
use crate::problem::Structure;
use crate::prox::Block;

pub const ENTRY: Entry = Entry {
    name: "interior_point",
    method: Method::Newton,
    competes: true,
    learns: Learns::Path,
    least_work: |structure| LEAST_CHECKS * structure.check_work + structure.kkt.ldl.factor_work,
    prepare: |structure, _| Some(Arc::new(InteriorPoint::new(&structure.form)?)),
};

/// Past this many entries in the dense parts of its system, it does not take the form.
const MOST_DENSE_ENTRIES: usize = 4_000_000;
/// Instances share lanes up to so many entries in the matrix and its factor, and this share of the work in dense products.
const MOST_LANE_ENTRIES: usize = 500_000;
const MOST_DENSE_SHARE: f64 = 0.25;
/// A solve takes about so many iterations, and never less work than so many stopping tests.
const USUAL_ITERATIONS: f64 = 12.0;
const LEAST_CHECKS: f64 = 10.0;
/// The work of an iteration beside its linear algebra: in all, on each row and column of a direction, and on each block.
const ITERATION_WORK: f64 = 2000.0;
const ENTRY_WORK: f64 = 40.0;
const BLOCK_WORK: f64 = 500.0;
/// A block's further work as a share of that of its prox: of a norm, of an eigendecomposition, and of a long search.
const CONE_SHARE: f64 = 0.4;
const MATRIX_SHARE: f64 = 2.0;
const SEARCH_SHARE: f64 = 0.05;

struct InteriorPoint {
    kkt: Arc<Kkt>,
    iteration_work: f64,
    direction_work: f64,
    /// What thinning can save, and what it takes.
    thinning_work: (f64, f64),
    guide: Guide,
    /// Found when the typical start is first asked for.
    centre: Arc<OnceLock<Option<Centre>>>,
}

impl InteriorPoint {
    fn new(form: &Form) -> Option<Self> {
        form.blocks.iter().all(cones::takes).then_some(())?;
        let blocks = form.blocks.iter().map(|block| block.rows.clone());
        let layout = Layout::condensed(&form.matrix, form.scalar_rows, blocks, form.equalities());
        (layout.dense_entries(&form.matrix) <= MOST_DENSE_ENTRIES).then_some(())?;
        let kkt = Kkt::new(&form.quadratic, &form.matrix, form.width, layout).ok()?;
        Some(Self {
            iteration_work: iteration_work(form, &kkt),
            direction_work: direction_work(form, &kkt),
            thinning_work: thinning::work(&kkt, form),
            kkt: Arc::new(kkt),
            guide: Guide::default(),
            centre: Arc::default(),
        })
    }

    fn centre(&self, structure: &Arc<Structure>) -> Option<&Centre> {
        let untrained = || Arc::new(self.with_guide(Guide::default()));
        self.centre.get_or_init(|| Centre::find(&untrained(), structure)).as_ref()
    }

    fn with_guide(&self, guide: Guide) -> Self {
        Self { kkt: self.kkt.clone(), guide, centre: self.centre.clone(), ..*self }
    }

    /// The centre, if it has been found already.
    fn known_centre(&self) -> Option<&Centre> {
        self.centre.get()?.as_ref()
    }

    fn step_work(&self, step: Step) -> f64 {
        let (savable, ranking) = self.thinning_work;
        let saved = if step.thinning > 0.0 { step.thinning * savable - ranking } else { 0.0 };
        self.iteration_work + (step.correctors - 1) as f64 * self.direction_work - saved
    }

    fn usual_work(&self) -> f64 {
        USUAL_ITERATIONS * self.iteration_work
    }
}

fn has_inequalities(form: &Form) -> bool {
    !form.blocks.is_empty()
        || form.scalars.iter().any(|group| pairs::has_kink(group.function))
        || form.bounds.iter().any(|bound| (bound.row as usize) < form.prox_rows)
}

fn direction_work(form: &Form, kkt: &Kkt) -> f64 {
    let block_work = |block: &BlockTerm| {
        let share = match block.function {
            Block::LogSumExp | Block::Exponential | Block::Power(_) => SEARCH_SHARE,
            Block::Semidefinite | Block::NegLogDet => MATRIX_SHARE,
            _ => CONE_SHARE,
        };
        BLOCK_WORK + share * block.function.work(block.rows.len())
    };
    let blocks: f64 = form.blocks.iter().map(block_work).sum();
    kkt.ldl.solve_work()
        + 2.0 * form.matrix.product_work()
        + ENTRY_WORK * (form.rows() + form.width) as f64
        + 0.5 * blocks
}

fn iteration_work(form: &Form, kkt: &Kkt) -> f64 {
    let directions = if has_inequalities(form) { 2.0 } else { 1.0 };
    ITERATION_WORK + kkt.work + directions * direction_work(form, kkt) + form.quadratic.product_work()
}

impl Algorithm for InteriorPoint {
    fn expected_work(&self) -> Option<f64> {
        Some(self.usual_work())
    }

    fn ends_inside(&self) -> bool {
        true
    }

    fn guided(&self, _: &Arc<Structure>, guide: &Guide) -> Option<Arc<dyn Algorithm>> {
        Some(Arc::new(self.with_guide(guide.clone())))
    }

    /// Dense kernels fill the vector registers with one instance, and a line search would go on until all lanes are done.
    fn side_by_side(self: Arc<Self>, structure: &Structure) -> Option<Box<dyn SideBySide>> {
        let pays = self.kkt.ldl.takes_lanes()
            && self.kkt.ldl.len() + structure.form.matrix.len() <= MOST_LANE_ENTRIES
            && self.kkt.dense_work() <= MOST_DENSE_SHARE * self.iteration_work;
        (pays && has_inequalities(&structure.form)).then(|| Box::new(InteriorLanes::new(self, structure)) as _)
    }

    fn workspace(self: Arc<Self>, structure: &Structure) -> Box<dyn Workspace> {
        Box::new(InteriorWorkspace::new(self, structure))
    }
}
