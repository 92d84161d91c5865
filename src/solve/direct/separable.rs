//! Newton's method on the multipliers of a few rows that couple many strictly convex terms of one variable each.
//!
//! Given those multipliers, every variable has a closed form. This is the shape of a portfolio under a factor model,
//! and of an entropy under moment constraints: a diagonal matrix plus one of low rank.

use std::sync::Arc;

use super::pivoting::{Pivoting, Quadratic};
use super::stairs::Stairs;
use super::{Attempt, Budget, Finding, Route, Task};
use crate::compile::{Form, Numbers};
use crate::linalg::dense;
use crate::linalg::kernels::{add_chosen_columns, exponentiate, inner_product, larger};
use crate::model::Method;
use crate::prox::Scalar;
use crate::solve::certificate::Judged;
use crate::solve::point::Point;
use crate::solve::splitting::prox;

const MOST_COUPLINGS: usize = 200;
const MOST_ITERATIONS: usize = 50;

pub struct Separable {
    couplings: Vec<usize>,
    /// The rows that hold one variable each, with that variable: those beside a square, and the entropies.
    squared: Vec<(usize, usize)>,
    entropies: Vec<(usize, usize)>,
}

impl Separable {
    pub fn new(form: &Form) -> Option<Self> {
        let is_diagonal = (0..form.width).all(|i| form.quadratic.entries(i).all(|(_, j)| j == i));
        (form.blocks.is_empty() && is_diagonal).then_some(())?;
        let (mut route, mut is_taken) =
            (Self { couplings: Vec::new(), squared: Vec::new(), entropies: Vec::new() }, vec![false; form.width]);
        let is_curved = |j: usize| !form.quadratic.row(j).is_empty();
        // From the end, so that a function takes its variable before a plain bound does.
        for row in (0..form.rows()).rev() {
            match (&form.matrix.columns[form.matrix.row(row)], form.function_of(row)) {
                (&[j], function) if row < form.prox_rows && !std::mem::replace(&mut is_taken[j as usize], true) => {
                    (is_curved(j as usize) || function == Some(Scalar::NegEntropy)).then_some(())?;
                    if is_curved(j as usize) { &mut route.squared } else { &mut route.entropies }
                        .push((row, j as usize));
                }
                (_, None) => route.couplings.push(row),
                _ => return None,
            }
        }
        [&mut route.squared, &mut route.entropies].into_iter().for_each(|rows| rows.reverse());
        let count = route.couplings.len();
        let is_dense = count * form.width <= 20 * form.matrix.len();
        (count <= MOST_COUPLINGS && is_dense && (0..form.width).all(|j| is_taken[j] || is_curved(j))).then_some(route)
    }
}

impl Route for Separable {
    fn method(&self) -> Method {
        Method::Newton
    }

    fn worker(self: Arc<Self>, form: &Form) -> Box<dyn Attempt> {
        let count = self.couplings.len();
        let [y, s, from, step] = [0; 4].map(|_| vec![0.0; count]);
        let [pull, give, softness] = [0; 3].map(|_| vec![0.0; form.width]);
        let [v, inverse] = [0; 2].map(|_| vec![0.0; form.prox_rows]);
        let [matrix, gathered] = [0; 2].map(|_| vec![0.0; count * form.width]);
        let (pivoting, hessian, loose) =
            (Pivoting::new(count), vec![0.0; count * count], Vec::with_capacity(form.width));
        Box::new(Worker {
            route: self,
            matrix,
            is_loaded: false,
            y,
            s,
            from,
            step,
            pull,
            give,
            softness,
            v,
            inverse,
            loose,
            gathered,
            hessian,
            pivoting,
        })
    }
}

struct Worker {
    route: Arc<Separable>,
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
}

/// The quadratic model of the dual problem.
struct DualModel<'a> {
    hessian: &'a [f64],
    rows: &'a [usize],
    judged: Judged<'a>,
}

impl Quadratic for DualModel<'_> {
    fn stairs(&self, i: usize) -> Stairs {
        Stairs::of_multiplier(self.judged.form, self.judged.numbers, self.rows[i])
    }

    fn column(&self, j: usize) -> &[f64] {
        &self.hessian[j * self.rows.len()..][..self.rows.len()]
    }
}

/// The bound that a multiplier presses on, or else the nearest value to `s` that is allowed.
fn pressed(numbers: &Numbers, row: usize, y: f64, s: f64) -> f64 {
    match y {
        _ if y > 0.0 => numbers.upper[row],
        _ if y < 0.0 => numbers.lower[row],
        _ => s.max(numbers.lower[row]).min(numbers.upper[row]),
    }
}

impl Worker {
    fn load(&mut self, form: &Form, numbers: &Numbers) -> Option<()> {
        if !std::mem::replace(&mut self.is_loaded, true) || form.matrices_vary() {
            for (dense, &row) in self.matrix.chunks_mut(form.width).zip(&self.route.couplings) {
                form.matrix.scatter_row(&numbers.matrix, row, dense);
            }
            for (j, softness) in self.softness.iter_mut().enumerate() {
                *softness = numbers.quadratic[form.quadratic.row(j)].first().map_or(0.0, |entry| 1.0 / entry);
            }
            for &(row, j) in &self.route.squared {
                self.inverse[row] = numbers.matrix[form.matrix.starts[row]].powi(2) * self.softness[j];
            }
        }
        self.softness.iter().sum::<f64>().is_finite().then_some(())
    }

    /// Writes the variables, and their own rows, that go with the multipliers.
    fn respond(&mut self, form: &Form, numbers: &Numbers, point: &mut Point) -> f64 {
        let (Separable { couplings, squared, entropies }, width) = (&*self.route, form.width);
        let coefficient = |row: usize| numbers.matrix[form.matrix.starts[row]];
        self.pull.copy_from_slice(&numbers.linear);
        add_chosen_columns(&mut self.pull, &self.y, &|k| &self.matrix[k * width..]);
        for ((pull, x), softness) in self.pull.iter_mut().zip(&mut point.x).zip(&self.softness) {
            (*pull, *x) = (-*pull, -*pull * softness);
        }
        if !squared.is_empty() {
            squared.iter().for_each(|&(row, j)| self.v[row] = coefficient(row) * point.x[j] + numbers.offset[row]);
            prox(form, numbers, &self.inverse, &self.v, &mut point.z);
            squared.iter().for_each(|&(row, j)| point.x[j] = (point.z[row] - numbers.offset[row]) / coefficient(row));
        }
        let powers = &mut self.give[..entropies.len()];
        for (power, &(row, j)) in powers.iter_mut().zip(entropies) {
            *power = self.pull[j] / (coefficient(row) * numbers.weight[row]) - 1.0;
        }
        exponentiate(powers);
        for (&power, &(row, j)) in powers.iter().zip(entropies) {
            point.z[row] = -larger(-numbers.upper[row], -larger(numbers.lower[row], power));
            point.x[j] = (point.z[row] - numbers.offset[row]) / coefficient(row);
        }
        for ((s, dense), &row) in self.s.iter_mut().zip(self.matrix.chunks(width)).zip(couplings) {
            *s = inner_product(dense, &point.x) + numbers.offset[row];
        }
        (width * (3 * couplings.len() + 40) + 30 * entropies.len() + 500) as f64
    }

    /// Sets the step to the minimiser of the dual's quadratic model.
    fn aim(&mut self, judged: Judged, point: &Point, budget: &mut Budget) -> Option<()> {
        let (Judged { form, numbers, scaling, .. }, Separable { couplings, squared, entropies }) =
            (judged, &*self.route);
        let is_inside = |row: usize| (numbers.lower[row] < point.z[row]) & (point.z[row] < numbers.upper[row]);
        self.give.copy_from_slice(&self.softness);
        let plain_rows = form.box_rows().end;
        for &(row, j) in squared {
            let slope = |function: Scalar| {
                function
                    .prox_derivative(
                        self.v[row],
                        numbers.weight[row] * self.inverse[row],
                        numbers.width[row],
                        point.z[row],
                    )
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
            self.give[j] = point.z[row] / (numbers.weight[row] * numbers.matrix[form.matrix.starts[row]].powi(2));
        }
        self.loose.clear();
        self.loose.extend((0..form.width).filter(|&j| self.give[j] > 0.0));
        self.loose.iter().for_each(|&j| self.give[j] = self.give[j].sqrt());
        let (count, len) = (couplings.len(), self.loose.len());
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
            *diagonal = if *diagonal > 0.0 { (1.0 + 1e-7) * *diagonal } else { 1.0 / scaling.penalty(row) };
            self.pivoting.gain[k] = 1.0 / diagonal.sqrt();
            self.pivoting.hold(k, self.y[k], Stairs::of_multiplier(form, numbers, row));
        }
        self.pivoting.w.copy_from_slice(&self.s);
        self.pivoting.anchor();
        let iterations = budget.iterations;
        self.pivoting.solve(&mut DualModel { hessian: &self.hessian, rows: couplings, judged }, budget)?;
        budget.iterations = iterations + 1;
        self.from.copy_from_slice(&self.y);
        self.step.iter_mut().zip(&self.pivoting.u).zip(&self.y).for_each(|((step, to), from)| *step = to - from);
        Some(())
    }

    /// Goes along the step until the dual's slope has mostly vanished. Only slopes are used, which do not cancel.
    fn search_line(&mut self, form: &Form, numbers: &Numbers, point: &mut Point, budget: &mut Budget) -> Option<()> {
        let support =
            |k: usize, y: f64| if y == 0.0 { 0.0 } else { y * pressed(numbers, self.route.couplings[k], y, 0.0) };
        let rise: f64 = (0..self.y.len()).map(|k| support(k, self.pivoting.u[k]) - support(k, self.from[k])).sum();
        let first = rise - inner_product(&self.s, &self.step);
        let (mut near, mut far, mut share) = ((0.0, first), None, 1.0);
        for _ in 0..40 {
            (0..self.y.len()).for_each(|k| {
                self.y[k] = if share == 1.0 { self.pivoting.u[k] } else { self.from[k] + share * self.step[k] }
            });
            budget.spend(self.respond(form, numbers, point))?;
            let slope = rise - inner_product(&self.s, &self.step);
            if slope.abs() <= -0.5 * first || (slope < 0.0 && far.is_none()) || (first >= 0.0 && slope.is_finite()) {
                return Some(());
            }
            if slope < 0.0 {
                near = (share, slope)
            } else {
                far = Some((share, if slope.is_nan() { f64::INFINITY } else { slope }))
            }
            let far = far?;
            share = near.0 + (far.0 - near.0) * (near.1 / (near.1 - far.1)).clamp(0.2, 0.8);
        }
        None
    }

    /// Completes the point, and tells about how far its coupling rows are from their bounds.
    fn miss(&self, Judged { form, numbers, scaling, .. }: Judged, point: &mut Point) -> f64 {
        let mut worst = 0.0;
        for (k, &row) in self.route.couplings.iter().enumerate() {
            let level = pressed(numbers, row, self.y[k], self.s[k]);
            point.y[row] = self.y[k];
            point.z.get_mut(row).into_iter().for_each(|z| *z = level);
            let size = (level - numbers.offset[row]).abs().max(form.row_unit[row].min(1.0 / scaling.row[row]));
            worst = larger(worst, (self.s[k] - level).abs() / size);
        }
        worst
    }
}

impl Attempt for Worker {
    fn search(&mut self, task: &mut Task) -> Option<Finding> {
        let Task { judged, guess, check_work, ref mut point, ref mut budget, .. } = *task;
        let Judged { form, numbers, tolerance, .. } = judged;
        self.load(form, numbers)?;
        for (y, &row) in self.y.iter_mut().zip(&self.route.couplings) {
            *y = guess.map(|guess| guess.y[row]).filter(|&y| pressed(numbers, row, y, 0.0).is_finite()).unwrap_or(0.0);
        }
        budget.spend(
            self.respond(form, numbers, point)
                + if form.matrices_vary() { 3.0 * self.matrix.len() as f64 } else { 0.0 },
        )?;
        let (mut check_below, mut checks) = (tolerance, 0);
        for _ in 0..MOST_ITERATIONS {
            let miss = self.miss(judged, point);
            if miss <= check_below || checks > 3 {
                for &(row, j) in self.route.squared.iter().chain(&self.route.entropies) {
                    let a = numbers.matrix[form.matrix.starts[row]];
                    point.y[row] = if self.softness[j] > 0.0 {
                        (self.v[row] - point.z[row]) / self.inverse[row]
                    } else {
                        self.pull[j] / a
                    };
                }
                let quality = point.judge(judged);
                budget.work += check_work;
                if quality.error() <= tolerance {
                    return Some(Finding::Optimal(quality));
                }
                (check_below, checks) = (miss * (tolerance / quality.error()).max(1e-3), checks + 1);
            }
            self.aim(judged, point, budget)?;
            self.search_line(form, numbers, point, budget)?;
        }
        None
    }
}
