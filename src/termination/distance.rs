//! A proven bound on the distance from a point to the solution, where the equalities leave `P` positive definite.
//!
//! The point's multipliers `y` give a Lagrangian, whose minimiser on the equalities is `x(y)`. Moving that onto the bounds gives
//! a feasible `x̂`. Strong convexity bounds the distance of both from the solution by their duality gap, so in the norm of `P`
//!
//! ```text
//! ‖(x̂ + x(y))/2 − x*‖² ≤ ¼‖x̂ − x(y)‖² + Σ gᵢ(ŝᵢ) − gᵢ(zᵢ) − yᵢ(ŝᵢ − zᵢ),    ŝ = Ax̂ + b
//! ```
//!
//! This is the gap safe sphere of Ndiaye, Fercoq, Gramfort and Salmon (2017), on the primal side.

use crate::linalg::dense::{self, add_product, matmul};
use crate::linalg::growing::GrowingLdl;
use crate::linalg::kernels::{add_scaled, inner_product};
use crate::problem::Problem;
use crate::problem::point::Point;

/// The matrices here are dense.
const MOST_COLUMNS: usize = 2000;
/// A smaller share of the largest curvature counts as none.
const LEAST_CURVATURE: f64 = 1e-10;
/// The share of a row's terms that rounding may leave in its value.
const ROUNDING: f64 = 1e-14;
/// A row whose pivot is a smaller share of its diagonal follows from the ones before it.
const DEPENDENT: f64 = 1e-10;
/// The same for a solve, for each of its columns.
const SOLVE_ROUNDING: f64 = 1e-12;
const REPAIRS: usize = 12;

/// The solutions of `min ½ΔᵀPΔ + gᵀΔ` subject to `EΔ = −r`, as `Δ = −compliance · g − lift · r`.
pub struct Curvature {
    compliance: Vec<f64>,
    lift: Vec<f64>,
    /// The columns without curvature that have a bound of their own, such as the `t` of `‖x‖ ≤ t ≤ 1`, each with that bound's row.
    flat: Vec<(usize, usize)>,
}

impl Curvature {
    /// `None` if there are too many columns, or some direction that keeps the equalities has no curvature.
    pub fn new(Problem { form, data, scaling, .. }: Problem) -> Option<Self> {
        let n = form.width;
        let m = form.equalities().len();
        (n.max(m) <= MOST_COLUMNS && form.quadratic.len() > 0 && form.envelope.is_none()).then_some(())?;
        // In equilibrated units. Adding `EᵀE` changes nothing on the equalities.
        let mut equalities = vec![0.0; m * n];
        for (k, row) in form.equalities().enumerate() {
            for (at, j) in form.matrix.entries(row) {
                equalities[k * n + j] = data.matrix[at] * scaling.row[row] * scaling.column[j];
            }
        }
        let mut hessian = vec![0.0; n * n];
        for i in 0..n {
            for (at, j) in form.quadratic.entries(i) {
                hessian[i * n + j] = scaling.cost * data.quadratic[at] * scaling.column[i] * scaling.column[j];
            }
        }
        add_product(&mut hessian, &equalities, true, &equalities, false, (n, m, n));
        let mut flat = Vec::new();
        for row in form.box_rows().filter(|&row| form.matrix.row(row).len() == 1) {
            let j = form.matrix.columns[form.matrix.starts[row]] as usize;
            if hessian[j * n + j] == 0.0 {
                hessian[j * n + j] = 1.0;
                flat.push((j, row));
            }
        }
        let mut compliance = invert_definite(&hessian, n)?;
        for &(j, _) in &flat {
            (0..n).for_each(|i| (compliance[i * n + j], compliance[j * n + i]) = (0.0, 0.0));
        }

        let mut pushed = vec![0.0; n * m];
        add_product(&mut pushed, &compliance, false, &equalities, true, (n, n, m));
        let [mut coupling, mut stiffness] = [vec![0.0; m * m], vec![0.0; m * m]];
        matmul(&mut coupling, &equalities, &pushed, (m, n, m));
        dense::pseudo_inverse(&mut stiffness, &coupling, m, m);
        let mut lift = vec![0.0; n * m];
        matmul(&mut lift, &pushed, &stiffness, (n, m, m));
        pushed.iter_mut().for_each(|entry| *entry = -*entry);
        add_product(&mut compliance, &lift, false, &pushed, true, (n, m, n));

        for i in 0..n {
            (0..n).for_each(|j| compliance[i * n + j] *= scaling.cost * scaling.column[i] * scaling.column[j]);
            (0..m).for_each(|k| lift[i * m + k] *= scaling.column[i] * scaling.row[form.prox_rows + k]);
        }
        Some(Self { compliance, lift, flat })
    }

    /// A bound on the error of each entry of `answer.x`, unless no feasible point is found near it.
    pub fn bound_errors(&self, problem: Problem, answer: &Point) -> Option<Vec<f64>> {
        // An interior point pairs a faint multiplier with a bound that is far away, and then its rows' own values serve better.
        let [values, _] = rows_at(problem, &answer.x);
        let each = [&answer.z[..], &values[..answer.z.len()]].map(|z| self.bound_errors_from(problem, answer, z));
        each.into_iter().flatten().reduce(|a, b| a.iter().zip(b).map(|(a, b)| a.min(b)).collect())
    }

    fn bound_errors_from(&self, problem: Problem, answer: &Point, z: &[f64]) -> Option<Vec<f64>> {
        let Problem { form, data, .. } = problem;
        let mut point = Point::new(form);
        point.copy_from(answer);
        point.z.copy_from_slice(z);
        point.pair_up(problem);
        self.flat.iter().try_for_each(|&flat| hold_flat(problem, flat, &mut point))?;
        // The second pass takes out what rounding left in the first.
        (0..2).for_each(|_| self.minimise_lagrangian(problem, &mut point));
        let feasible = self.repair(problem, &point)?;

        let apart: Vec<f64> = feasible.iter().zip(&point.x).map(|(a, b)| a - b).collect();
        let mut curved = vec![0.0; form.width];
        form.quadratic.add_plain_product(&data.quadratic, &apart, &mut curved);
        let radius = (0.25 * inner_product(&apart, &curved).abs() + slack(problem, &point, &feasible)).sqrt();
        let rounding = SOLVE_ROUNDING * form.width as f64 * size_of(problem, &answer.x).max(size_of(problem, &point.x));
        let bound = |j: usize| {
            let middle = point.x[j] + 0.5 * apart[j];
            let reach = self.compliance[j * form.width + j].abs().sqrt();
            (answer.x[j] - middle).abs() + reach * radius + rounding * problem.scaling.column[j]
        };
        let mut bounds: Vec<f64> = (0..form.width).map(bound).collect();
        self.flat.iter().for_each(|&(j, _)| bounds[j] = f64::INFINITY);
        radius.is_finite().then_some(bounds)
    }

    fn minimise_lagrangian(&self, Problem { form, data, .. }: Problem, point: &mut Point) {
        let mut gradient = data.linear.clone();
        form.quadratic.add_plain_product(&data.quadratic, &point.x, &mut gradient);
        form.matrix.add_plain_transposed_product(&data.matrix, &point.y, &mut gradient);
        let mut excess: Vec<f64> = form.equalities().map(|i| data.offset[i] - data.upper[i]).collect();
        form.matrix.add_rows(&data.matrix, form.prox_rows, &point.x, &mut excess);
        for (j, x) in point.x.iter_mut().enumerate() {
            *x -= inner_product(&gradient, &self.compliance[j * form.width..][..form.width])
                + inner_product(&excess, &self.lift[j * excess.len()..][..excess.len()]);
        }
    }

    /// The nearest point at which the rows that are held at a bound, and those that miss one, lie on it.
    fn repair(&self, problem: Problem, point: &Point) -> Option<Vec<f64>> {
        let Problem { form, data, .. } = problem;
        let is_held = |&i: &usize| point.y[i] != 0.0 && [data.lower[i], data.upper[i]].contains(&point.z[i]);
        let mut targets: Vec<(usize, f64)> = (0..form.scalar_rows).filter(is_held).map(|i| (i, point.z[i])).collect();
        let mut x = point.x.clone();
        for _ in 0..REPAIRS {
            self.project(problem, &targets, &mut x);
            let missed = misses(problem, point, &x)?;
            if missed.is_empty() {
                return Some(x);
            }
            // Those that come first are met where rows depend on each other.
            targets.retain(|(row, _)| missed.iter().all(|(other, _)| other != row));
            targets.splice(0..0, missed);
        }
        None
    }

    fn project(&self, Problem { form, data, .. }: Problem, targets: &[(usize, f64)], x: &mut [f64]) {
        let n = form.width;
        let along = |row: usize, v: &[f64]| form.matrix.entries(row).map(|(at, j)| data.matrix[at] * v[j]).sum::<f64>();
        let mut factor = GrowingLdl::with_capacity(targets.len().min(n));
        let mut responses: Vec<Vec<f64>> = Vec::new();
        let mut shortfalls = Vec::new();
        for &(row, target) in targets {
            let mut response = vec![0.0; n];
            for (at, j) in form.matrix.entries(row) {
                add_scaled(&mut response, data.matrix[at], &self.compliance[j * n..][..n]);
            }
            let diagonal = (1.0 - DEPENDENT) * along(row, &response);
            let shortfall = target - data.offset[row] - along(row, x);
            if factor.push(responses.iter().map(|earlier| along(row, earlier)), diagonal, 0.0) {
                responses.push(response);
                shortfalls.push(shortfall);
            }
        }
        factor.solve(&mut shortfalls);
        responses.iter().zip(shortfalls).for_each(|(response, weight)| add_scaled(x, weight, response));
    }
}

/// Makes the Lagrangian constant along a flat column, by the multiplier of its bound, and puts the column on that bound.
fn hold_flat(Problem { form, data, .. }: Problem, (column, row): (usize, usize), point: &mut Point) -> Option<()> {
    let coefficient = data.matrix[form.matrix.starts[row]];
    point.y[row] = 0.0;
    let mut gradient = data.linear.clone();
    form.matrix.add_plain_transposed_product(&data.matrix, &point.y, &mut gradient);
    point.y[row] = -gradient[column] / coefficient;
    let is_upper = point.y[row] > 0.0 || (point.y[row] == 0.0 && data.upper[row].is_finite());
    point.z[row] = if is_upper { data.upper[row] } else { data.lower[row] };
    point.x[column] = (point.z[row] - data.offset[row]) / coefficient;
    point.x[column].is_finite().then_some(())
}

fn invert_definite(matrix: &[f64], n: usize) -> Option<Vec<f64>> {
    dense::with_eigen(matrix, n, |values, vectors| {
        (*values.first()? > LEAST_CURVATURE * values.last()?).then_some(())?;
        let reciprocals: Vec<f64> = values.iter().map(|value| value.recip()).collect();
        let mut inverse = vec![0.0; n * n];
        dense::recompose(&mut inverse, &reciprocals, vectors, vectors, (n, n));
        Some(inverse)
    })
}

/// In equilibrated units.
fn size_of(problem: Problem, x: &[f64]) -> f64 {
    x.iter().zip(&problem.scaling.column).map(|(x, unit)| (x / unit).abs()).fold(0.0, f64::max)
}

/// Each row's value, and what rounding may leave in it.
fn rows_at(problem @ Problem { form, data, scaling, .. }: Problem, x: &[f64]) -> [Vec<f64>; 2] {
    let mut values = data.offset.clone();
    form.matrix.add_plain_product(&data.matrix, x, &mut values);
    let size = size_of(problem, x);
    let noise = |i: usize| ROUNDING * (data.offset[i].abs() + size / scaling.row[i]);
    [values, (0..form.rows()).map(noise).collect()]
}

/// The rows that are infeasible at `x`, each with a value at which it is not. `None` if an equality is among them.
fn misses(problem: Problem, point: &Point, x: &[f64]) -> Option<Vec<(usize, f64)>> {
    let Problem { form, data, .. } = problem;
    let [s, noise] = rows_at(problem, x);
    let allowance = SOLVE_ROUNDING / ROUNDING * form.width as f64;
    form.equalities().all(|i| (s[i] - data.upper[i]).abs() <= allowance * noise[i]).then_some(())?;
    let mut nearest = Point::new(form);
    nearest.z.copy_from_slice(&s[..form.prox_rows]);
    nearest.pair_up(problem);
    let bounded = (0..form.scalar_rows).map(|i| (i, s[i].max(data.lower[i]).min(data.upper[i])));
    let mut missed: Vec<(usize, f64)> = bounded.filter(|&(i, target)| (s[i] - target).abs() > noise[i]).collect();
    for block in form.blocks.iter().filter(|block| block.function.is_cone()) {
        if block.rows.clone().any(|i| (s[i] - nearest.z[i]).abs() > noise[i]) {
            // The first row is often a radius that cannot move, and any positive multiple of `z` is in the cone.
            let ratio = s[block.rows.start] / point.z[block.rows.start];
            let ratio = if ratio > 0.0 && ratio.is_finite() { ratio } else { 1.0 };
            missed.extend(block.rows.clone().map(|i| (i, ratio * point.z[i])));
        }
    }
    Some(missed)
}

/// What the terms `gᵢ` add to the gap at a feasible `x`, with room for rounding.
fn slack(problem: Problem, Point { y, z, .. }: &Point, x: &[f64]) -> f64 {
    let Problem { form, data, .. } = problem;
    let [s, noise] = rows_at(problem, x);
    let rise = |at_s: f64, at_z: f64| at_s - at_z + ROUNDING * at_z.abs();
    let mut sum: f64 = (0..form.prox_rows).map(|i| y[i].abs() * noise[i] - y[i] * (s[i] - z[i])).sum();
    for group in &form.scalars {
        let value = |i: usize, at: f64| group.function.value(at.max(data.lower[i]), data.width[i]);
        sum += group.rows.clone().map(|i| data.weight[i] * rise(value(i, s[i]), value(i, z[i]))).sum::<f64>();
    }
    for block in &form.blocks {
        let [at_s, at_z] = [&s, z].map(|values| block.function.value(&values[block.rows.clone()]));
        sum += data.weight.get(block.rows.start).map_or(0.0, |weight| weight * rise(at_s, at_z));
    }
    sum.abs()
}
