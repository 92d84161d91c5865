//! Clarabel on the cone form. What it reports is only a candidate, which the driver's own tests judge.

use std::time::Instant;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettings, DefaultSolution, DefaultSolver, IPSolver, SolverStatus, SupportedConeT as Cone,
};
use sprs::CsMat;

use super::certificate::{Judged, Ray};
use super::family::Family;
use super::run::{Run, is_late};
use super::scaling::Scaling;
use super::solution::Status;
use super::structure::Structure;
use crate::compile::{Cones, Form, Numbers};
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::dense;
use crate::prox::{Block, triangle_order};

/// The most work that goes into shrinking a set of constraints in conflict: a few seconds.
const CONFLICT_WORK: f64 = 3e10;

/// A problem as Clarabel takes it: `Ax + s = b` with `s` in the cones.
struct Conic {
    quadratic: CscMatrix,
    matrix: CscMatrix,
    right: Vec<f64>,
    cones: Vec<Cone<f64>>,
    /// The form's row behind each row, and the sign that it has there.
    origins: Vec<(usize, f64)>,
    /// Clarabel equilibrates by at most 10⁴, and by the matrices alone, so fitted units are applied for it.
    units: Scaling,
}

fn to_clarabel(matrix: CsMat<f64>) -> CscMatrix {
    let (rows, cols) = matrix.shape();
    let (starts, indices, values) = matrix.into_csc().into_raw_storage();
    CscMatrix::new(rows, cols, starts, indices, values)
}

impl Conic {
    /// Leaves out the blocks of sources that are not `kept`, and bounds further out than `reach`.
    fn new(Judged { form, numbers, scaling, .. }: Judged, kept: impl Fn(u32) -> bool, reach: f64) -> Self {
        let units = if form.cones == Cones::Balanced { scaling.clone() } else { Scaling::identity(form) };
        let Numbers { lower, upper, offset, .. } = numbers;
        let (mut origins, mut right) = (Vec::new(), Vec::new());
        for i in form.bounded_rows().filter(|&i| lower[i] >= upper[i]) {
            origins.push((i, 1.0));
            right.push(upper[i] - offset[i]);
        }
        let equalities = right.len();
        for i in form.bounded_rows().filter(|&i| lower[i] < upper[i]) {
            for (sign, level) in [(1.0, upper[i] - offset[i]), (-1.0, offset[i] - lower[i])]
                .into_iter()
                .filter(|&(_, level)| level * units.row[i] < reach)
            {
                origins.push((i, sign));
                right.push(level);
            }
        }
        let mut cones = vec![Cone::ZeroConeT(equalities), Cone::NonnegativeConeT(right.len() - equalities)];
        for block in form.blocks.iter().filter(|block| block.owner.source.is_none_or(&kept)) {
            origins.extend(block.rows.clone().map(|i| (i, -1.0)));
            right.extend(&offset[block.rows.clone()]);
            cones.push(match block.function {
                Block::SecondOrder => Cone::SecondOrderConeT(block.rows.len()),
                Block::Exponential => Cone::ExponentialConeT(),
                Block::Power(share) => Cone::PowerConeT(share),
                Block::Semidefinite => Cone::PSDTriangleConeT(triangle_order(block.rows.len())),
                other => unreachable!("the cone form has no {}", other.name()),
            });
        }
        right.iter_mut().zip(&origins).for_each(|(right, &(i, _))| *right *= units.row[i]);
        let gather = |rows: &mut dyn Iterator<Item = Vec<(usize, f64)>>| {
            let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
            for row in rows {
                columns.extend(row.iter().map(|entry| entry.0));
                values.extend(row.iter().map(|entry| entry.1));
                starts.push(columns.len());
            }
            to_clarabel(CsMat::new((starts.len() - 1, form.width), starts, columns, values))
        };
        let matrix = gather(&mut origins.iter().map(|&(i, sign)| {
            form.matrix
                .entries(i)
                .map(|(at, j)| (j, sign * units.row[i] * numbers.matrix[at] * units.column[j]))
                .collect()
        }));
        let upper_part = |i: usize| {
            form.quadratic
                .entries(i)
                .filter(|&(_, j)| j >= i)
                .map(|(at, j)| (j, units.cost * units.column[i] * numbers.quadratic[at] * units.column[j]))
                .collect()
        };
        let quadratic = gather(&mut (0..form.width).map(upper_part));
        Self { quadratic, matrix, right, cones, origins, units }
    }

    fn solve(&self, linear: &[f64], settings: DefaultSettings<f64>) -> Option<DefaultSolution<f64>> {
        let linear: Vec<f64> =
            linear.iter().zip(&self.units.column).map(|(cost, unit)| self.units.cost * cost * unit).collect();
        let mut solver =
            DefaultSolver::new(&self.quadratic, &linear, &self.matrix, &self.right, &self.cones, settings).ok()?;
        solver.solve();
        solver.solution.x.iter_mut().zip(&self.units.column).for_each(|(x, unit)| *x *= unit);
        Some(solver.solution)
    }

    fn multipliers(&self, solution: &DefaultSolution<f64>, y: &mut [f64]) {
        y.fill(0.0);
        self.origins
            .iter()
            .zip(&solution.z)
            .for_each(|(&(i, sign), z)| y[i] += sign * z * self.units.row[i] / self.units.cost);
    }
}

/// Clarabel's own tests are normwise and ours go row by row, so it is asked for more than the tolerance.
/// Later attempts change what most often stands in its way.
fn settings(attempt: usize, tolerance: f64, deadline: Option<Instant>) -> DefaultSettings<f64> {
    let tolerance = if attempt == 0 { (1e-2 * tolerance).max(1e-13) } else { 1e-14 };
    let default = DefaultSettings::<f64>::default();
    DefaultSettings {
        verbose: false,
        max_threads: 1,
        presolve_enable: false,
        // It has been seen to call wrong answers solved.
        chordal_decomposition_enable: false,
        time_limit: deadline
            .map_or(f64::INFINITY, |deadline| deadline.saturating_duration_since(Instant::now()).as_secs_f64()),
        tol_gap_abs: tolerance,
        tol_gap_rel: tolerance,
        tol_feas: tolerance,
        tol_infeas_abs: 1e-12,
        tol_infeas_rel: if attempt == 0 { 1e-11 } else { 1e-15 },
        equilibrate_enable: attempt != 3,
        static_regularization_constant: if attempt == 2 { 1e-12 } else { default.static_regularization_constant },
        max_step_fraction: if attempt < 2 { default.max_step_fraction } else { 0.9 },
        ..default
    }
}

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

/// About the work of a whole interior-point solve.
pub fn expected_work(structure: &Structure) -> f64 {
    let ldl = &structure.kkt.ldl;
    let matrix_cones =
        structure.form.blocks.iter().map(|block| {
            if block.function.work(block.rows.len()) > 1e4 { (block.rows.len() as f64).powi(3) } else { 0.0 }
        });
    20.0 * (4.0 * ldl.factor_work + 30.0 * ldl.solve_work() + matrix_cones.sum::<f64>()) + 1e6
}

/// Solves the instance that `run` has loaded. Without an answer, its best point is left in the run.
pub fn solve(family: &Family, run: &mut Run) -> Status {
    let (form, limits) = (family.form(), run.limits);
    let mut best = (super::point::Point::new(form), super::point::Quality::UNKNOWN);
    let (mut is_stopped, mut is_marginal) = (false, false);
    for attempt in 0..4 {
        // A bound that is left out is still checked.
        is_marginal |= run.certificates.is_marginal;
        let judged = run.instance.judged(family, limits.tolerance);
        let widened = (is_marginal || attempt == 3).then(|| widen(judged));
        let conic = Conic::new(
            Judged { numbers: widened.as_ref().unwrap_or(judged.numbers), ..judged },
            |_| true,
            if attempt == 1 { 1e9 } else { 1e20 },
        );
        let mut settings = settings(attempt, limits.tolerance, limits.deadline);
        settings.max_iter = limits.steps.map_or(settings.max_iter, |steps| (steps - run.iterations).min(10_000) as u32);
        let Some(solution) = conic.solve(&run.instance.numbers.linear, settings.clone()) else { continue };
        run.iterations += solution.iterations as usize;

        conic.multipliers(&solution, &mut run.certificates.dual_ray);
        run.certificates.primal_ray.copy_from_slice(&solution.x);
        if let Some([dual_ray, primal_ray]) = rays(solution.status) {
            if run.certificates.proves_infeasible(judged, family.kkt(), dual_ray) {
                return Status::Infeasible;
            }
            if run.certificates.proves_descent_without_end(judged, family.kkt(), primal_ray)
                && let Some(status) = settle_feasibility(family, run, &conic, settings)
            {
                return status;
            }
        }
        adopt(family, run, &conic, &solution);
        // At a limit, Clarabel replaces `MaxIterations` and `MaxTime` by an `Almost…` status wherever one applies.
        is_stopped = is_late(limits.deadline) || limits.steps.is_some_and(|steps| run.iterations >= steps);
        if run.quality.error() <= limits.tolerance {
            return Status::Optimal;
        }
        if run.quality.error() <= best.1.error() {
            best.0.copy_from(&run.point);
            best.1 = run.quality;
        }
        if is_stopped {
            break;
        }
        if run.quality.error() < 1.0 && polish(family, run) {
            return Status::Optimal;
        }
    }
    (run.point, run.quality) = best;
    run.certificates.is_marginal |= is_marginal;
    let is_feasible = run.quality.primal <= limits.tolerance && run.quality.objective.is_finite();
    let is_as_asked = limits.steps.is_some_and(|steps| run.iterations >= steps);
    match () {
        () if is_feasible && (is_as_asked || (is_marginal && !is_stopped)) => Status::Feasible,
        () if is_stopped => Status::Stopped,
        () => Status::Failed,
    }
}

/// How Clarabel's multipliers and variables are tried as rays. No status is believed: each only says where to look.
fn rays(status: SolverStatus) -> Option<[Ray; 2]> {
    use SolverStatus::*;
    match status {
        Solved => None,
        PrimalInfeasible | AlmostPrimalInfeasible => Some([Ray::Rough, Ray::Converged]),
        DualInfeasible | AlmostDualInfeasible => Some([Ray::Converged, Ray::Rough]),
        AlmostSolved | MaxIterations | MaxTime | NumericalError | InsufficientProgress | CallbackTerminated
        | Unsolved => Some([Ray::Converged; 2]),
    }
}

/// Bounds moved out by part of the tolerance, which gives an interior to a problem that barely has a point.
fn widen(Judged { form, numbers, scaling, tolerance }: Judged) -> Numbers {
    let mut widened = numbers.clone();
    for row in form.bounded_rows() {
        let unit = if form.cones == Cones::Balanced { 1.0 / scaling.row[row] } else { f64::INFINITY };
        let room = |level: f64| 0.4 * tolerance * level.abs().max(form.row_unit[row].min(unit));
        (widened.lower[row], widened.upper[row]) =
            (numbers.lower[row] - room(numbers.lower[row]), numbers.upper[row] + room(numbers.upper[row]));
    }
    widened
}

/// Makes Clarabel's solution the run's point, and assesses it.
fn adopt(family: &Family, run: &mut Run, conic: &Conic, solution: &DefaultSolution<f64>) {
    let judged @ Judged { form, numbers, .. } = run.instance.judged(family, run.limits.tolerance);
    let point = &mut run.point;
    point.x.copy_from_slice(&solution.x);
    conic.multipliers(solution, &mut point.y);
    // The point `z` at which `y` is a subgradient: the bound that it presses on, or a cone's tip.
    for i in 0..form.scalar_rows {
        let bound = if point.y[i] > 0.0 { numbers.upper[i] } else { numbers.lower[i] };
        (point.z[i], point.y[i]) = if bound.is_finite() {
            (bound, point.y[i])
        } else {
            (0.0f64.max(numbers.lower[i]).min(numbers.upper[i]), 0.0)
        };
    }
    for block in &form.blocks {
        point.z[block.rows.clone()].fill(0.0);
        let y = &mut point.y[block.rows.clone()];
        dense::with_scratch(y.len(), |inside| {
            block.function.project_on_domain(inside, y);
            y.iter_mut().zip(inside).for_each(|(y, inside)| *y -= *inside);
        });
    }
    run.quality = point.judge(judged);
}

fn polish(family: &Family, run: &mut Run) -> bool {
    run.make_complementary(family);
    run.finish_sparsely(family, 4)
}

/// After a direction of endless descent: unbounded if there is a feasible point, infeasible if there is proof of none.
fn settle_feasibility(family: &Family, run: &mut Run, conic: &Conic, settings: DefaultSettings<f64>) -> Option<Status> {
    let solution = conic.solve(&vec![0.0; family.form().width], settings)?;
    conic.multipliers(&solution, &mut run.certificates.dual_ray);
    if run.certificates.proves_infeasible(run.instance.judged(family, run.limits.tolerance), family.kkt(), Ray::Rough) {
        return Some(Status::Infeasible);
    }
    adopt(family, run, conic, &solution);
    // Any other status may come with a point so far out that it hides a violation.
    let is_solved = matches!(solution.status, SolverStatus::Solved | SolverStatus::AlmostSolved);
    (is_solved && run.quality.primal <= run.limits.tolerance).then_some(Status::Unbounded)
}

/// Drops each source in turn from a proven conflict, for as long as the rest is still proven infeasible.
pub fn shrink_conflict(family: &Family, run: &mut Run, conflict: &mut [bool]) {
    let (form, limits, mut trials) =
        (family.form(), run.limits, (CONFLICT_WORK / expected_work(&family.structure)) as usize);
    for source in (0..conflict.len()).rev() {
        if !conflict[source] || trials == 0 || is_late(limits.deadline) {
            continue;
        }
        (conflict[source], trials) = (false, trials - 1);
        let numbers = form.relaxed(&run.instance.numbers, conflict);
        let judged = Judged { numbers: &numbers, ..run.instance.judged(family, limits.tolerance) };
        let conic = Conic::new(judged, |source| conflict[source as usize], 1e20);
        let is_proven = run.certificates.bounds_cross(judged)
            || conic.solve(&numbers.linear, settings(0, limits.tolerance, limits.deadline)).is_some_and(|solution| {
                conic.multipliers(&solution, &mut run.certificates.dual_ray);
                rays(solution.status)
                    .is_some_and(|[ray, _]| run.certificates.proves_infeasible(judged, family.kkt(), ray))
            });
        conflict[source] = !is_proven;
    }
}
