//! Clarabel, on the cone form (Goulart and Chen, "Clarabel: an interior-point solver for conic programs with quadratic
//! objectives", 2024).
//!
//! A step here is one whole solve of Clarabel's, whose iterations are what is counted and limited. What it reports is
//! only a proposal. It takes no start, so it always begins cold.

mod attempt;
mod conflict;
mod conic;

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use clarabel::solver::SolverStatus;

use self::attempt::Attempt;
use self::conic::{Conic, rays};
use super::polish::Polish;
use super::{Algorithm, End, Entry, Flow, Learns, Run, Start, Workspace};
use crate::compile::{Cones, Form, ProblemData};
use crate::error::{Error, Result};
use crate::limits;
use crate::model::Method;
use crate::problem::point::Point;
use crate::problem::{Problem, Structure};
use crate::prox::Block;
use crate::termination::certificate::Ray;
use crate::termination::quality::Quality;

pub use conflict::shrink_conflict;

pub const ENTRY: Entry = Entry {
    name: "clarabel",
    method: Method::Clarabel,
    competes: false,
    learns: Learns::Nothing,
    least_work: expected_work,
    prepare: |structure, _| check_size(&structure.form).is_ok().then(|| Arc::new(Clarabel) as _),
};

const NO_ANSWER: &str = "no answer of Clarabel's passed the check; try a looser tolerance, or rescale the model";
/// A point with a smaller error is worth polishing, or handing on.
const NEAR: f64 = 1.0;
const POLISH_FACTORISATIONS: usize = 4;
/// The share of the tolerance by which bounds are widened.
const WIDENING: f64 = 0.4;

/// A solve takes about so many iterations, each as much work as so many of our factorisations and solves.
const ITERATIONS: f64 = 20.0;
const FACTORISATIONS: f64 = 4.0;
const SOLVES: f64 = 30.0;
const SET_UP_WORK: f64 = 1e6;
/// A block whose prox is more work than this is a matrix cone, which Clarabel factors as a dense square.
const MATRIX_CONE_WORK: f64 = 1e4;

pub fn check_size(form: &Form) -> Result<()> {
    let matrix_cones = form.blocks.iter().filter(|block| block.function == Block::Semidefinite);
    if matrix_cones.map(|block| (block.rows.len() as f64).powi(2)).sum::<f64>() <= limits::CLARABEL_BLOCK_ENTRIES as f64
    {
        return Ok(());
    }
    Err(Error::new(format!(
        "the semidefinite cones are past Clarabel's limit of {} dense entries",
        limits::CLARABEL_BLOCK_ENTRIES
    ))
    .with_hint("use `admm`, which needs only their eigenvalues"))
}

/// About the work of a whole solve.
pub fn expected_work(Structure { form, kkt, .. }: &Structure) -> f64 {
    let matrix_cones = form.blocks.iter().filter(|block| block.function.work(block.rows.len()) > MATRIX_CONE_WORK);
    let dense_work: f64 = matrix_cones.map(|block| (block.rows.len() as f64).powi(3)).sum();
    ITERATIONS * (FACTORISATIONS * kkt.ldl.factor_work + SOLVES * kkt.ldl.solve_work() + dense_work) + SET_UP_WORK
}

struct Clarabel;

impl Algorithm for Clarabel {
    fn ends_inside(&self) -> bool {
        true
    }

    fn workspace(self: Arc<Self>, structure: &Structure) -> Box<dyn Workspace> {
        let best = Point::new(&structure.form);
        Box::new(ClarabelWorkspace { attempts: 0, best, least_error: f64::INFINITY, is_marginal: false })
    }
}

struct ClarabelWorkspace {
    attempts: usize,
    best: Point,
    least_error: f64,
    /// Some attempt has shown that the constraints hold only to the tolerance.
    is_marginal: bool,
}

impl Workspace for ClarabelWorkspace {
    fn start(&mut self, run: &mut Run, _: Start) -> Flow {
        self.attempts = 0;
        self.best.clear();
        self.least_error = f64::INFINITY;
        self.is_marginal = run.certificates.is_marginal;
        Continue(())
    }

    fn step(&mut self, run: &mut Run) -> Flow {
        let Some(&attempt) = Attempt::ALL.get(self.attempts) else { return Break(self.give_up(run)) };
        self.attempts += 1;
        let problem = run.instance.problem();
        let widened = (self.is_marginal || attempt == Attempt::Widened).then(|| widen(problem));
        let conic = Conic::new(
            Problem { data: widened.as_ref().unwrap_or(problem.data), ..problem },
            |_| true,
            attempt.reach(),
        );
        let settings = attempt.settings(run.budget.limits, run.budget.iterations);
        let Some(solution) = conic.solve(&problem.data.linear, settings) else { return Continue(()) };
        run.budget.iterations += solution.iterations as usize;
        run.budget.work += expected_work(&run.instance.structure);
        conic.write_point(problem, &solution, &mut run.point);

        if let Some([dual_ray, primal_ray]) = rays(solution.status) {
            conic.multipliers(&solution, &mut run.certificates.dual_ray);
            run.certificates.primal_ray.copy_from_slice(&solution.x);
            run.propose_dual_ray(if run.seeks_feasibility() { Ray::Rough } else { dual_ray })?;
            self.is_marginal |= run.certificates.is_marginal;
            run.propose_primal_ray(primal_ray)?;
        }
        // Any other status may come with a point so far out that it hides a violation.
        if run.seeks_feasibility() && !matches!(solution.status, SolverStatus::Solved | SolverStatus::AlmostSolved) {
            return Continue(());
        }
        run.propose_point()?;
        if run.quality.error() <= self.least_error {
            self.best.copy_from(&run.point);
            self.least_error = run.quality.error();
        }
        if run.quality.error() < NEAR && !run.budget.is_over() { polish(run) } else { Continue(()) }
    }

    fn read_off(&mut self, run: &mut Run) -> Flow {
        run.point.copy_from(&self.best);
        run.certificates.is_marginal = self.is_marginal;
        run.propose_point()
    }
}

impl ClarabelWorkspace {
    fn give_up(&self, run: &mut Run) -> End {
        run.point.copy_from(&self.best);
        run.certificates.is_marginal = self.is_marginal;
        run.assess_point();
        if run.seeks_feasibility() {
            run.quality = Quality::UNKNOWN;
        }
        if self.is_marginal && run.is_feasible() {
            return run.end_as_marginal();
        }
        if run.quality.error() < NEAR {
            make_complementary(run);
            return End::handing_on(Some(NO_ANSWER));
        }
        End::failed(NO_ANSWER)
    }
}

/// Bounds moved out by part of the tolerance, which gives an interior to a problem that barely has a point.
fn widen(Problem { form, data, scaling, tolerance, .. }: Problem) -> ProblemData {
    let mut widened = data.clone();
    for row in form.bounded_rows() {
        let unit = if form.cones == Cones::Balanced { 1.0 / scaling.row[row] } else { f64::INFINITY };
        let room = |level: f64| WIDENING * tolerance * level.abs().max(form.row_unit[row].min(unit));
        widened.lower[row] -= room(data.lower[row]);
        widened.upper[row] += room(data.upper[row]);
    }
    widened
}

/// Turns an interior point that was just assessed into a complementary pair, as a splitting step would leave it.
fn make_complementary(Run { point, instance, .. }: &mut Run) {
    point.z.copy_from_slice(&point.rows.value[..instance.structure.form.prox_rows]);
    point.pair_up(instance.problem());
}

fn polish(run: &mut Run) -> Flow {
    let Problem { form, kkt, scaling, .. } = run.instance.problem();
    if !form.blocks.is_empty() {
        return Continue(());
    }
    let penalty: Vec<f64> = (0..form.prox_rows).map(|row| scaling.penalty(row)).collect();
    let mut polish = Polish::new(form, kkt);
    make_complementary(run);
    polish.attempt(run, &penalty, POLISH_FACTORISATIONS)
}
