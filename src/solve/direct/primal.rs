//! The active-set route on the variables, for a dense quadratic with bounds and kinks on single variables.
//!
//! Its work follows the number of variables that are off their kinks, so a sparse solution is cheap.

use std::sync::Arc;

use super::pivoting::{Pivoting, Quadratic};
use super::stairs::{Stairs, is_piecewise_linear};
use super::{Attempt, Finding, Route, Task};
use crate::compile::{Form, Numbers};
use crate::model::Method;
use crate::solve::certificate::{Certificates, Judged, Ray};
use crate::solve::kkt::Kkt;

const MOST_COLUMNS: usize = 3000;

pub struct Primal {
    /// The row that acts on each variable.
    rows: Vec<Option<usize>>,
}

impl Primal {
    pub fn new(form: &Form) -> Option<Self> {
        let is_dense = form.width <= MOST_COLUMNS && 20 * form.quadratic.len() >= form.width.pow(2);
        (is_piecewise_linear(form) && form.equalities().is_empty() && is_dense).then_some(())?;
        let mut rows = vec![None; form.width];
        for row in 0..form.prox_rows {
            let [column] = form.matrix.columns[form.matrix.row(row)] else { return None };
            rows[column as usize].replace(row).is_none().then_some(())?;
        }
        Some(Self { rows })
    }
}

impl Route for Primal {
    fn method(&self) -> Method {
        Method::ActiveSet
    }

    fn worker(self: Arc<Self>, form: &Form) -> Box<dyn Attempt> {
        let dense = if form.quadratic.len() == form.width.pow(2) { Vec::new() } else { vec![0.0; form.width.pow(2)] };
        Box::new(Worker {
            route: self,
            pivoting: Pivoting::new(form.width),
            dense,
            is_loaded: false,
            levels: vec![0.0; form.width],
        })
    }
}

struct Worker {
    route: Arc<Primal>,
    pivoting: Pivoting,
    /// `P`, unless its pattern is full already.
    dense: Vec<f64>,
    is_loaded: bool,
    levels: Vec<f64>,
}

struct Hessian<'a> {
    entries: &'a [f64],
    rows: &'a [Option<usize>],
    form: &'a Form,
    numbers: &'a Numbers,
    judged: Judged<'a>,
    kkt: &'a Kkt,
    certificates: &'a mut Certificates,
    is_unbounded: bool,
}

impl Quadratic for Hessian<'_> {
    fn stairs(&self, i: usize) -> Stairs {
        self.rows[i].map_or(Stairs::FLAT, |row| Stairs::of_variable(self.form, self.numbers, row))
    }

    fn column(&self, j: usize) -> &[f64] {
        &self.entries[j * self.form.width..][..self.form.width]
    }

    /// The variables always meet their bounds, so a direction of endless descent is the whole proof.
    fn is_ray(&mut self, moves: impl Iterator<Item = (usize, f64)>) -> bool {
        self.certificates.primal_ray.fill(0.0);
        moves.for_each(|(column, change)| self.certificates.primal_ray[column] = change);
        self.is_unbounded = self.certificates.proves_descent_without_end(self.judged, self.kkt, Ray::Rough);
        self.is_unbounded
    }
}

impl Attempt for Worker {
    fn search(&mut self, task: &mut Task) -> Option<Finding> {
        let Task { judged, guess, check_work, kkt, ref mut point, ref mut budget, ref mut certificates } = *task;
        let (Judged { form, numbers, scaling, tolerance }, pivoting) = (judged, &mut self.pivoting);
        numbers.matrix.iter().all(|a| a.is_normal()).then_some(())?;
        if !self.dense.is_empty() && (!std::mem::replace(&mut self.is_loaded, true) || form.quadratic_varies()) {
            for (i, row) in self.dense.chunks_mut(form.width).enumerate() {
                form.quadratic.entries(i).for_each(|(at, j)| row[j] = numbers.quadratic[at]);
            }
        }
        let entries = if self.dense.is_empty() { numbers.quadratic.as_slice() } else { &self.dense };
        let mut hessian =
            Hessian { entries, rows: &self.route.rows, form, numbers, judged, kkt, certificates, is_unbounded: false };
        pivoting.reset(&[], &[]);
        for (j, scale) in scaling.column.iter().enumerate() {
            let stairs = hessian.stairs(j);
            pivoting.hold(j, stairs.origin(), stairs);
            pivoting.gain[j] = scale * scaling.cost.sqrt();
        }
        budget.work += 150.0 * form.width as f64;
        for round in 0..2 {
            pivoting.w.copy_from_slice(&numbers.linear);
            form.quadratic.add_plain_transposed_product(&numbers.quadratic, &pivoting.u, &mut pivoting.w);
            pivoting.w.iter_mut().for_each(|w| *w = -*w);
            pivoting.anchor();
            if let Some(guess) = guess.filter(|_| round == 0) {
                pivoting.guess(&mut hessian, guess.x, guess.is_standing && !form.quadratic_varies(), budget)?;
            }
            if pivoting.solve(&mut hessian, budget).is_none() {
                return hessian.is_unbounded.then_some(Finding::Unbounded);
            }
            pivoting.write_levels(&mut self.levels);
            point.x.copy_from_slice(&pivoting.u);
            for (row, (&j, a)) in form.matrix.columns.iter().zip(numbers.matrix.iter()).enumerate() {
                (point.z[row], point.y[row]) =
                    (a * point.x[j as usize] + numbers.offset[row], self.levels[j as usize] / a);
            }
            point.pair_up(form, numbers, scaling);
            budget.work += check_work;
            let quality = point.judge(judged);
            if quality.error() <= tolerance {
                return Some(Finding::Optimal(quality));
            }
        }
        None
    }
}
