//! An instance in Clarabel's terms, and its answer in ours.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettings, DefaultSolution, DefaultSolver, IPSolver, SolverStatus, SupportedConeT as Cone,
};
use sprs::CsMat;

use crate::compile::{Cones, ProblemData};
use crate::linalg::dense;
use crate::problem::Problem;
use crate::problem::point::Point;
use crate::problem::scaling::Scaling;
use crate::prox::{Block, triangle_order};
use crate::termination::certificate::Ray;

/// A problem as Clarabel takes it: `Ax + s = b` with `s` in the cones.
pub struct Conic {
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
    pub fn new(Problem { form, data, scaling, .. }: Problem, kept: impl Fn(u32) -> bool, reach: f64) -> Self {
        let units = if form.cones == Cones::Balanced { scaling.clone() } else { Scaling::identity(form) };
        let ProblemData { lower, upper, offset, .. } = data;
        let mut origins = Vec::new();
        let mut right = Vec::new();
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
            let mut starts = vec![0];
            let mut columns = Vec::new();
            let mut values = Vec::new();
            for row in rows {
                columns.extend(row.iter().map(|entry| entry.0));
                values.extend(row.iter().map(|entry| entry.1));
                starts.push(columns.len());
            }
            to_clarabel(CsMat::new((starts.len() - 1, form.width), starts, columns, values))
        };
        let matrix = gather(&mut origins.iter().map(|&(i, sign)| {
            form.matrix.entries(i).map(|(at, j)| (j, sign * units.row[i] * data.matrix[at] * units.column[j])).collect()
        }));
        let upper_part = |i: usize| {
            form.quadratic
                .entries(i)
                .filter(|&(_, j)| j >= i)
                .map(|(at, j)| (j, units.cost * units.column[i] * data.quadratic[at] * units.column[j]))
                .collect()
        };
        let quadratic = gather(&mut (0..form.width).map(upper_part));
        Self { quadratic, matrix, right, cones, origins, units }
    }

    pub fn solve(&self, linear: &[f64], settings: DefaultSettings<f64>) -> Option<DefaultSolution<f64>> {
        let linear: Vec<f64> =
            linear.iter().zip(&self.units.column).map(|(cost, unit)| self.units.cost * cost * unit).collect();
        let mut solver =
            DefaultSolver::new(&self.quadratic, &linear, &self.matrix, &self.right, &self.cones, settings).ok()?;
        solver.solve();
        solver.solution.x.iter_mut().zip(&self.units.column).for_each(|(x, unit)| *x *= unit);
        Some(solver.solution)
    }

    pub fn multipliers(&self, solution: &DefaultSolution<f64>, y: &mut [f64]) {
        y.fill(0.0);
        self.origins
            .iter()
            .zip(&solution.z)
            .for_each(|(&(i, sign), z)| y[i] += sign * z * self.units.row[i] / self.units.cost);
    }

    pub fn write_point(&self, Problem { form, data, .. }: Problem, solution: &DefaultSolution<f64>, point: &mut Point) {
        point.x.copy_from_slice(&solution.x);
        self.multipliers(solution, &mut point.y);
        // The point `z` at which `y` is a subgradient: the bound that it presses on, or a cone's tip.
        for i in 0..form.scalar_rows {
            point.z[i] = if point.y[i] > 0.0 { data.upper[i] } else { data.lower[i] };
            if point.z[i].is_infinite() {
                point.z[i] = 0.0f64.max(data.lower[i]).min(data.upper[i]);
                point.y[i] = 0.0;
            }
        }
        for block in &form.blocks {
            point.z[block.rows.clone()].fill(0.0);
            let y = &mut point.y[block.rows.clone()];
            dense::with_scratch(y.len(), |inside| {
                block.function.project_on_domain(inside, y);
                y.iter_mut().zip(inside).for_each(|(y, inside)| *y -= *inside);
            });
        }
    }
}

/// How Clarabel's multipliers and variables are tried as rays. No status is believed: each only says where to look.
pub fn rays(status: SolverStatus) -> Option<[Ray; 2]> {
    use SolverStatus::*;
    match status {
        Solved => None,
        PrimalInfeasible | AlmostPrimalInfeasible => Some([Ray::Rough, Ray::Converged]),
        DualInfeasible | AlmostDualInfeasible => Some([Ray::Converged, Ray::Rough]),
        AlmostSolved | MaxIterations | MaxTime | NumericalError | InsufficientProgress | CallbackTerminated
        | Unsolved => Some([Ray::Converged; 2]),
    }
}
