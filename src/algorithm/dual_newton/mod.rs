//! Newton's method on the multipliers of a few rows that couple many strictly convex terms of one variable each:
//!
//! ```text
//! minimize Σ fⱼ(xⱼ)    subject to    l ≤ Cx ≤ u
//! ```
//!
//! This is the shape of a portfolio under a factor model, and of an entropy under moment constraints. For given
//! multipliers `y`, every `xⱼ` has a closed form. The dual function's gradient is `Cx`, and its generalised Hessian
//! `C diag(dx/dpull) Cᵀ`. A step minimises that quadratic model by pivoting, and searches along the line to its minimiser:
//! the proximal Newton method of Lee, Sun and Saunders, "Proximal Newton-type methods for minimizing composite
//! functions" (2014), on the dual.

use std::ops::ControlFlow::Continue;
use std::sync::Arc;

use super::pivoting::{DenseDual, Pivoting, Subdifferential};
use super::{Algorithm, Budget, Entry, Flow, Learns, Run, Start, Workspace};
use crate::compile::{Form, ProblemData};
use crate::linalg::dense;
use crate::linalg::kernels::{add_chosen_columns, exponentiate, inner_product, larger};
use crate::model::Method;
use crate::problem::point::Point;
use crate::problem::prox::prox;
use crate::problem::{Problem, Structure};
use crate::prox::Scalar;
use crate::termination::certificate::Ray;

pub const ENTRY: Entry = Entry {
    name: "dual_newton",
    method: Method::Newton,
    competes: true,
    learns: Learns::ActiveSet,
    least_work: |_| 0.0,
    prepare: |structure, _| Some(Arc::new(DualNewton::new(&structure.form)?)),
};

const MOST_COUPLINGS: usize = 200;
/// The coupling rows are stored dense, in at most this many times the entries of `A`.
const MOST_FILL: usize = 20;
const MOST_ITERATIONS: usize = 50;
/// The share that is added to the Hessian's diagonal.
const DAMPING: f64 = 1e-7;
/// A line search ends once this share of the slope is left, or after so many trials. Each trial keeps this share of the
/// bracket away from its ends.
const SLOPE_LEFT: f64 = 0.5;
const MOST_TRIALS: usize = 40;
const SAFEGUARD: f64 = 0.2;
/// After so many tests that failed, every step is tested. Until then the next waits for the rows' miss to fall, to no
/// less than this share.
const SPARING_TESTS: usize = 3;
const LEAST_SHARE: f64 = 1e-3;

struct DualNewton {
    couplings: Vec<usize>,
    /// The rows that hold one variable each, with that variable: those beside a square, and the entropies.
    squared: Vec<(usize, usize)>,
    entropies: Vec<(usize, usize)>,
}

impl DualNewton {
    fn new(form: &Form) -> Option<Self> {
        let is_diagonal = (0..form.width).all(|i| form.quadratic.entries(i).all(|(_, j)| j == i));
        (form.blocks.is_empty() && is_diagonal).then_some(())?;
        let mut algorithm = Self { couplings: Vec::new(), squared: Vec::new(), entropies: Vec::new() };
        let mut is_taken = vec![false; form.width];
        let is_curved = |j: usize| !form.quadratic.row(j).is_empty();
        // From the end, so that a function takes its variable before a plain bound does.
        for row in (0..form.rows()).rev() {
            match (&form.matrix.columns[form.matrix.row(row)], form.function_of(row)) {
                (&[j], function) if row < form.prox_rows && !std::mem::replace(&mut is_taken[j as usize], true) => {
                    (is_curved(j as usize) || function == Some(Scalar::NegEntropy)).then_some(())?;
                    if is_curved(j as usize) { &mut algorithm.squared } else { &mut algorithm.entropies }
                        .push((row, j as usize));
                }
                (_, None) => algorithm.couplings.push(row),
                _ => return None,
            }
        }
        [&mut algorithm.squared, &mut algorithm.entropies].into_iter().for_each(|rows| rows.reverse());
        let count = algorithm.couplings.len();
        let is_dense = count * form.width <= MOST_FILL * form.matrix.len();
        (count <= MOST_COUPLINGS && is_dense && (0..form.width).all(|j| is_taken[j] || is_curved(j)))
            .then_some(algorithm)
    }
}

impl Algorithm for DualNewton {
    fn workspace(self: Arc<Self>, Structure { form, .. }: &Structure) -> Box<dyn Workspace> {
        let count = self.couplings.len();
        Box::new(DualNewtonWorkspace {
            algorithm: self,
            matrix: vec![0.0; count * form.width],
            is_loaded: false,
            y: vec![0.0; count],
            s: vec![0.0; count],
            from: vec![0.0; count],
            step: vec![0.0; count],
            pull: vec![0.0; form.width],
            give: vec![0.0; form.width],
            softness: vec![0.0; form.width],
            v: vec![0.0; form.prox_rows],
            inverse: vec![0.0; form.prox_rows],
            loose: Vec::with_capacity(form.width),
            gathered: vec![0.0; count * form.width],
            hessian: vec![0.0; count * count],
            pivoting: Pivoting::new(count),
            test_below: 0.0,
            failed_tests: 0,
        })
    }
}

struct DualNewtonWorkspace {
    algorithm: Arc<DualNewton>,
    /// The coupling rows, dense.
    matrix: Vec<f64>,
    is_loaded: bool,
    /// Their multipliers and values, and the line that is being searched.
    y: Vec<f64>,
    s: Vec<f64>,
    from: Vec<f64>,
    step: Vec<f64>,
    /// Of each variable: `−q − Aᵀy`, the derivative by that, and `1/Pⱼⱼ`.
    pull: Vec<f64>,
    give: Vec<f64>,
    softness: Vec<f64>,
    /// The prox's input and step.
    v: Vec<f64>,
    inverse: Vec<f64>,
    /// The variables that give at all, and their columns times the root of that.
    loose: Vec<usize>,
    gathered: Vec<f64>,
    hessian: Vec<f64>,
    pivoting: Pivoting,
    /// The rows' miss at which the next test is made.
    test_below: f64,
    failed_tests: usize,
}

impl Workspace for DualNewtonWorkspace {
    fn start(&mut self, run: &mut Run, start: Start) -> Flow {
        let Problem { form, data, tolerance, .. } = run.instance.problem();
        run.or_give_up(self.load(form, data))?;
        let guess = start.point(&run.instance, &mut run.point, &mut run.budget.work);
        for (y, &row) in self.y.iter_mut().zip(&self.algorithm.couplings) {
            *y = guess.map(|guess| guess.y[row]).filter(|&y| pressed(data, row, y, 0.0).is_finite()).unwrap_or(0.0);
        }
        run.budget.work += self.respond(form, data, &mut run.point);
        run.budget.work += if form.matrices_vary() { 3.0 * self.matrix.len() as f64 } else { 0.0 };
        self.test_below = tolerance;
        self.failed_tests = 0;
        self.propose_if_near(run)
    }

    fn step(&mut self, run: &mut Run) -> Flow {
        let problem = run.instance.problem();
        run.budget.iterations += 1;
        let has_moved = run.budget.iterations <= MOST_ITERATIONS
            && self.find_direction(problem, &run.point, &mut run.budget).is_some()
            && self.search_line(problem.form, problem.data, &mut run.point, &mut run.budget).is_some();
        if !has_moved {
            // Where there is no solution, the multipliers run off along the ray that proves it.
            run.certificates.dual_ray.copy_from_slice(&run.point.y);
            run.propose_dual_ray(Ray::Rough)?;
            return run.give_up();
        }
        self.propose_if_near(run)
    }

    fn read_off(&mut self, run: &mut Run) -> Flow {
        self.write_own_multipliers(run.instance.problem(), &mut run.point);
        run.propose_point()
    }
}

/// The bound that a multiplier presses on, or else the nearest value to `s` that is allowed.
fn pressed(data: &ProblemData, row: usize, y: f64, s: f64) -> f64 {
    match y {
        _ if y > 0.0 => data.upper[row],
        _ if y < 0.0 => data.lower[row],
        _ => s.max(data.lower[row]).min(data.upper[row]),
    }
}

impl DualNewtonWorkspace {
    fn load(&mut self, form: &Form, data: &ProblemData) -> Option<()> {
        if !std::mem::replace(&mut self.is_loaded, true) || form.matrices_vary() {
            for (dense, &row) in self.matrix.chunks_mut(form.width).zip(&self.algorithm.couplings) {
                form.matrix.scatter_row(&data.matrix, row, dense);
            }
            for (j, softness) in self.softness.iter_mut().enumerate() {
                *softness = data.quadratic[form.quadratic.row(j)].first().map_or(0.0, |entry| 1.0 / entry);
            }
            for &(row, j) in &self.algorithm.squared {
                self.inverse[row] = data.matrix[form.matrix.starts[row]].powi(2) * self.softness[j];
            }
        }
        self.softness.iter().sum::<f64>().is_finite().then_some(())
    }

    /// Writes the variables, and their own rows, that go with the multipliers.
    fn respond(&mut self, form: &Form, data: &ProblemData, point: &mut Point) -> f64 {
        let DualNewton { couplings, squared, entropies } = &*self.algorithm;
        let width = form.width;
        let coefficient = |row: usize| data.matrix[form.matrix.starts[row]];
        self.pull.copy_from_slice(&data.linear);
        add_chosen_columns(&mut self.pull, &self.y, &|k| &self.matrix[k * width..]);
        for ((pull, x), softness) in self.pull.iter_mut().zip(&mut point.x).zip(&self.softness) {
            (*pull, *x) = (-*pull, -*pull * softness);
        }
        if !squared.is_empty() {
            squared.iter().for_each(|&(row, j)| self.v[row] = coefficient(row) * point.x[j] + data.offset[row]);
            prox(form, data, &self.inverse, &self.v, &mut point.z);
            squared.iter().for_each(|&(row, j)| point.x[j] = (point.z[row] - data.offset[row]) / coefficient(row));
        }
        let powers = &mut self.give[..entropies.len()];
        for (power, &(row, j)) in powers.iter_mut().zip(entropies) {
            *power = self.pull[j] / (coefficient(row) * data.weight[row]) - 1.0;
        }
        exponentiate(powers);
        for (&power, &(row, j)) in powers.iter().zip(entropies) {
            point.z[row] = -larger(-data.upper[row], -larger(data.lower[row], power));
            point.x[j] = (point.z[row] - data.offset[row]) / coefficient(row);
        }
        for ((s, dense), &row) in self.s.iter_mut().zip(self.matrix.chunks(width)).zip(couplings) {
            *s = inner_product(dense, &point.x) + data.offset[row];
        }
        (width * (3 * couplings.len() + 40) + 30 * entropies.len() + 500) as f64
    }

    /// Sets the step to the minimiser of the dual's quadratic model.
    fn find_direction(&mut self, problem: Problem, point: &Point, budget: &mut Budget) -> Option<()> {
        let Problem { form, data, scaling, .. } = problem;
        let DualNewton { couplings, squared, entropies } = &*self.algorithm;
        let is_inside = |row: usize| (data.lower[row] < point.z[row]) & (point.z[row] < data.upper[row]);
        self.give.copy_from_slice(&self.softness);
        let plain_rows = form.box_rows().end;
        for &(row, j) in squared {
            let slope = |function: Scalar| {
                function
                    .prox_derivative(self.v[row], data.weight[row] * self.inverse[row], data.width[row], point.z[row])
                    .by_input
            };
            self.give[j] *= if row < plain_rows {
                f64::from(is_inside(row))
            } else if is_inside(row) {
                form.function_of(row).map_or(1.0, slope)
            } else {
                0.0
            };
        }
        for &(row, j) in entropies.iter().filter(|&&(row, _)| is_inside(row)) {
            self.give[j] = point.z[row] / (data.weight[row] * data.matrix[form.matrix.starts[row]].powi(2));
        }
        self.loose.clear();
        self.loose.extend((0..form.width).filter(|&j| self.give[j] > 0.0));
        self.loose.iter().for_each(|&j| self.give[j] = self.give[j].sqrt());
        let count = couplings.len();
        let len = self.loose.len();
        for (out, dense) in self.gathered.chunks_mut(len.max(1)).zip(self.matrix.chunks(form.width)) {
            out.iter_mut().zip(&self.loose).for_each(|(out, &j)| *out = dense[j] * self.give[j]);
        }
        dense::symmetric_product(&mut self.hessian, &self.gathered, &self.gathered, (count, len));
        budget.spend((len * count * (8 + count / 2) + 20 * form.width) as f64)?;

        self.pivoting.reset(&[], &[]);
        for (k, &row) in couplings.iter().enumerate() {
            (0..k).for_each(|l| self.hessian[k * count + l] = self.hessian[l * count + k]);
            // A row whose variables are all held has no curvature, and the line search then finds how far to go.
            let diagonal = &mut self.hessian[k * count + k];
            *diagonal = if *diagonal > 0.0 { (1.0 + DAMPING) * *diagonal } else { 1.0 / scaling.penalty(row) };
            self.pivoting.gain[k] = 1.0 / diagonal.sqrt();
            self.pivoting.hold(k, self.y[k], Subdifferential::of_multiplier(form, data, row));
        }
        self.pivoting.w.copy_from_slice(&self.s);
        self.pivoting.anchor();
        self.pivoting.solve(&mut DenseDual { entries: &self.hessian, rows: couplings, form, data }, budget)?;
        self.from.copy_from_slice(&self.y);
        self.step.iter_mut().zip(&self.pivoting.u).zip(&self.y).for_each(|((step, to), from)| *step = to - from);
        Some(())
    }

    /// Goes along the step until the dual's slope has mostly vanished. Only slopes are used, which do not cancel.
    fn search_line(&mut self, form: &Form, data: &ProblemData, point: &mut Point, budget: &mut Budget) -> Option<()> {
        let support =
            |k: usize, y: f64| if y == 0.0 { 0.0 } else { y * pressed(data, self.algorithm.couplings[k], y, 0.0) };
        let rise: f64 = (0..self.y.len()).map(|k| support(k, self.pivoting.u[k]) - support(k, self.from[k])).sum();
        let first = rise - inner_product(&self.s, &self.step);
        let mut near = (0.0, first);
        let mut far = None;
        let mut share = 1.0;
        for _ in 0..MOST_TRIALS {
            (0..self.y.len()).for_each(|k| {
                self.y[k] = if share == 1.0 { self.pivoting.u[k] } else { self.from[k] + share * self.step[k] }
            });
            budget.spend(self.respond(form, data, point))?;
            let slope = rise - inner_product(&self.s, &self.step);
            if slope.abs() <= -SLOPE_LEFT * first
                || (slope < 0.0 && far.is_none())
                || (first >= 0.0 && slope.is_finite())
            {
                return Some(());
            }
            if slope < 0.0 {
                near = (share, slope)
            } else {
                far = Some((share, if slope.is_nan() { f64::INFINITY } else { slope }))
            }
            let far = far?;
            share = near.0 + (far.0 - near.0) * (near.1 / (near.1 - far.1)).clamp(SAFEGUARD, 1.0 - SAFEGUARD);
        }
        None
    }

    /// Completes the point, and tells about how far its coupling rows are from their bounds.
    fn miss(&self, Problem { form, data, scaling, .. }: Problem, point: &mut Point) -> f64 {
        let mut worst = 0.0;
        for (k, &row) in self.algorithm.couplings.iter().enumerate() {
            let level = pressed(data, row, self.y[k], self.s[k]);
            point.y[row] = self.y[k];
            point.z.get_mut(row).into_iter().for_each(|z| *z = level);
            let size = (level - data.offset[row]).abs().max(form.row_unit[row].min(1.0 / scaling.row[row]));
            worst = larger(worst, (self.s[k] - level).abs() / size);
        }
        worst
    }

    fn write_own_multipliers(&self, Problem { form, data, .. }: Problem, point: &mut Point) {
        for &(row, j) in self.algorithm.squared.iter().chain(&self.algorithm.entropies) {
            point.y[row] = match self.softness[j] > 0.0 {
                true => (self.v[row] - point.z[row]) / self.inverse[row],
                false => self.pull[j] / data.matrix[form.matrix.starts[row]],
            };
        }
    }

    fn propose_if_near(&mut self, run: &mut Run) -> Flow {
        let miss = self.miss(run.instance.problem(), &mut run.point);
        if miss <= self.test_below || self.failed_tests > SPARING_TESTS {
            self.read_off(run)?;
            self.test_below = miss * (run.instance.tolerance / run.quality.error()).max(LEAST_SHARE);
            self.failed_tests += 1;
        }
        Continue(())
    }
}
