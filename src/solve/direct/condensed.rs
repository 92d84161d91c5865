//! The active-set route on the multipliers, for a quadratic program that its equalities leave strictly convex.
//!
//! With the variables eliminated, the prox rows are `s = s₀ − S y`. The columns of `S` are stored where the matrices
//! do not vary, and otherwise solved for as they are needed, so a constraint that is never active costs next to nothing.

use std::sync::Arc;

use super::own_columns::OwnColumns;
use super::pivoting::{MOST_FREE, Pivoting, Quadratic};
use super::responses::Responses;
use super::stairs::{Stairs, is_piecewise_linear};
use super::system::{Factored, Stiffness, System};
use super::{Attempt, Finding, Route, Task, shifts};
use crate::compile::{Form, Numbers};
use crate::linalg::growing::NEWCOMERS;
use crate::linalg::{Pattern, dense};
use crate::model::Method;
use crate::solve::certificate::{Certificates, Judged, Ray};
use crate::solve::kkt::Kkt;
use crate::solve::point::Point;
use crate::solve::structure::Structure;

/// The most entries in the columns that one instance solves for, where the steps can take over and where nothing can.
pub const OWN_ENTRIES: usize = 8_000_000;
pub const NAMED_OWN_ENTRIES: usize = 100_000_000;
/// How often an answer that fails its check is refined.
const REFINEMENTS: usize = 3;

pub struct Condensed {
    system: System,
    /// Of the typical instance, and so of all where `P` and the equalities do not vary.
    typical: Factored,
    is_fixed: bool,
    responses: Option<Responses>,
    /// The prox rows whose coefficients vary, where the others' columns are stored.
    apart: Vec<usize>,
    /// `1/√Sᵢᵢ`, or an estimate.
    gain: Vec<f64>,
    own_entries: usize,
}

impl Condensed {
    pub fn new(structure: &Structure, judged: Judged, own_entries: usize) -> Option<Self> {
        let form = &structure.form;
        (is_piecewise_linear(form) && form.quadratic.len() > 0).then_some(())?;
        let system = System::without_prox_rows(form)?;
        let mut factored = system.new_factored(form);
        shifts::tune(&system, &mut factored, judged)?;
        let is_fixed = !form.quadratic_varies() && !form.equalities().any(|row| form.row_varies(row));
        let apart: Vec<usize> = (0..form.prox_rows).filter(|&row| form.row_varies(row)).collect();
        let responses = (is_fixed && apart.len() <= 4 * NEWCOMERS)
            .then(|| Responses::new(&system, &factored, judged, &apart))
            .flatten();
        let gain = (0..form.prox_rows).map(|i| {
            let usual = 1.0 / judged.scaling.penalty(i);
            let own = responses.as_ref().filter(|_| !apart.contains(&i)).map_or(usual, |stored| stored.column(i)[i]);
            1.0 / own.max(1e-12 * usual).sqrt()
        });
        let gain = gain.collect();
        let apart = if responses.is_some() { apart } else { Vec::new() };
        Some(Self { system, typical: factored, is_fixed, responses, apart, gain, own_entries })
    }
}

impl Route for Condensed {
    fn method(&self) -> Method {
        Method::ActiveSet
    }

    fn worker(self: Arc<Self>, form: &Form) -> Box<dyn Attempt> {
        let rows = form.prox_rows;
        let room = if self.responses.is_some() {
            self.apart.len()
        } else {
            rows.min(2 * MOST_FREE).min(self.own_entries / rows.max(1))
        };
        let mut pivoting = Pivoting::new(rows);
        pivoting.gain.copy_from_slice(&self.gain);
        let own = OwnColumns::new(rows, room, self.is_fixed && self.responses.is_none());
        let factored = (!self.is_fixed).then(|| {
            let mut own = self.system.new_factored(form);
            own.shifts.clone_from(&self.typical.shifts);
            own
        });
        Box::new(Worker { factored, route: self, pivoting, own })
    }
}

struct Worker {
    route: Arc<Condensed>,
    factored: Option<Factored>,
    pivoting: Pivoting,
    own: OwnColumns,
}

/// `S` as the pivoting reads it.
struct Compliance<'a> {
    route: &'a Condensed,
    factored: &'a Factored,
    form: &'a Form,
    numbers: &'a Numbers,
    own: &'a mut OwnColumns,
    /// The rows that vary take part. Until one is found to be missed, they are left out.
    is_whole: bool,
    judged: Judged<'a>,
    kkt: &'a Kkt,
    certificates: &'a mut Certificates,
    is_infeasible: bool,
}

impl Quadratic for Compliance<'_> {
    fn stairs(&self, i: usize) -> Stairs {
        if !self.is_whole && self.route.apart.contains(&i) {
            Stairs::PINNED
        } else {
            Stairs::of_multiplier(self.form, self.numbers, i)
        }
    }

    fn column(&self, j: usize) -> &[f64] {
        let stored = || self.route.responses.as_ref().map(|stored| stored.column(j));
        self.own.get(j).or_else(stored).unwrap_or_default()
    }

    fn fetch(&mut self, columns: [usize; NEWCOMERS]) -> Option<f64> {
        if self.route.responses.is_some() || columns.iter().all(|&j| self.own.is_used(j)) {
            return Some(0.0);
        }
        self.solve_for(columns)
    }

    fn apart(&self) -> &[usize] {
        if self.is_whole { &self.route.apart } else { &[] }
    }

    /// Multipliers that move no row are Farkas's ray, together with the equalities' that balance them.
    fn is_ray(&mut self, moves: impl Iterator<Item = (usize, f64)>) -> bool {
        let Certificates { dual_ray: y, primal_ray: gradient, .. } = self.certificates;
        y.fill(0.0);
        gradient.fill(0.0);
        moves.for_each(|(row, change)| y[row] = change);
        self.form.matrix.add_plain_transposed_product(&self.numbers.matrix, y, gradient);
        self.route.system.cancel(self.factored, self.form, gradient, &mut y[self.form.prox_rows..]);
        self.is_infeasible = self.certificates.proves_infeasible(self.judged, self.kkt, Ray::Rough);
        self.is_infeasible
    }
}

impl Compliance<'_> {
    fn solve_for(&mut self, rows: [usize; NEWCOMERS]) -> Option<f64> {
        let Self { route: Condensed { system, .. }, form, numbers, own, .. } = self;
        own.take_up(&rows)?;
        if rows.iter().any(|&j| own.get(j).is_none()) {
            dense::with_buffers(
                [system.ldl.order(), form.prox_rows].map(|len| len * NEWCOMERS),
                |[solved, columns]| {
                    let (solved, columns) = (solved.as_chunks_mut().0, columns.as_chunks_mut().0);
                    push_on_rows(system, &form.matrix, &numbers.matrix, &rows, solved);
                    system.solve_lanes::<NEWCOMERS>(self.factored, solved);
                    read_rows(system, &form.matrix, &numbers.matrix, solved, columns);
                    for (lane, j) in rows.into_iter().enumerate() {
                        own.insert(j, columns.iter().map(|entry| entry[lane]));
                    }
                },
            );
        }
        // Counted even where the columns were kept, so that no answer depends on earlier solves.
        Some(1.5 * system.ldl.solve_work() + (12 * form.matrix.starts[form.prox_rows] + 30 * form.prox_rows) as f64)
    }

    /// Moves `x` and the equalities' multipliers to where the point's other multipliers put them.
    fn follow(&self, point: &mut Point, is_origin: bool) -> f64 {
        let Self { route: Condensed { system, .. }, form, numbers, .. } = self;
        let (gradient, excess) = (&mut point.gradient.value, &mut point.rows.value[form.equalities()]);
        gradient.copy_from_slice(&numbers.linear);
        form.matrix.add_plain_transposed_product(&numbers.matrix, &point.y, gradient);
        excess.iter_mut().zip(form.equalities()).for_each(|(excess, i)| *excess = numbers.offset[i] - numbers.upper[i]);
        if !is_origin {
            form.quadratic.add_plain_transposed_product(&numbers.quadratic, &point.x, gradient);
            form.matrix.add_rows(&numbers.matrix, form.prox_rows, &point.x, excess);
        }
        system.cancel(self.factored, form, gradient, excess);
        point.x.iter_mut().zip(gradient).for_each(|(x, change)| *x += *change);
        point.y[form.prox_rows..].iter_mut().zip(excess).for_each(|(y, change)| *y += *change);
        system.ldl.solve_work()
            + 20.0 * system.ldl.order() as f64
            + if is_origin { 0.0 } else { 2.0 * form.matrix.len() as f64 }
    }

    fn write_rows(&self, x: &[f64], s: &mut [f64]) {
        s.copy_from_slice(&self.numbers.offset[..self.form.prox_rows]);
        self.form.matrix.add_rows(&self.numbers.matrix, 0, x, s);
    }
}

/// Writes rows of a matrix as right-hand sides, one a lane.
pub fn push_on_rows<const L: usize>(
    system: &System,
    pattern: &Pattern,
    values: &[f64],
    rows: &[usize],
    out: &mut [[f64; L]],
) {
    for (lane, &row) in rows.iter().enumerate() {
        pattern.entries(row).for_each(|(at, j)| out[system.ldl.position[j] as usize][lane] = values[at]);
    }
}

/// Multiplies the first rows of a matrix with the solutions.
pub fn read_rows<const L: usize>(
    system: &System,
    pattern: &Pattern,
    values: &[f64],
    solved: &[[f64; L]],
    out: &mut [[f64; L]],
) {
    for (row, out) in out.iter_mut().enumerate() {
        *out = pattern.entries(row).fold([0.0; L], |sum, (at, j)| {
            let x = solved[system.ldl.position[j] as usize];
            std::array::from_fn(|l| sum[l] + values[at] * x[l])
        });
    }
}

impl Attempt for Worker {
    fn search(&mut self, task: &mut Task) -> Option<Finding> {
        let Task { judged, guess, check_work, kkt, ref mut point, ref mut budget, ref mut certificates } = *task;
        let (Judged { form, numbers, tolerance, .. }, Self { route, pivoting, own, factored }) = (judged, self);
        if let Some(factored) = factored {
            budget.spend(route.system.work)?;
            route.system.factor(factored, judged, &Stiffness::NONE)?;
        }
        own.begin_instance();
        let factored = factored.as_ref().unwrap_or(&route.typical);
        let mut compliance = Compliance {
            route,
            factored,
            form,
            numbers,
            own,
            is_whole: route.apart.is_empty(),
            judged,
            kkt,
            certificates,
            is_infeasible: false,
        };

        pivoting.reset(&numbers.lower, &numbers.upper);
        let exceptions = (form.box_rows().end..form.prox_rows).chain(route.apart.iter().copied());
        exceptions.for_each(|i| pivoting.hold(i, 0.0, compliance.stairs(i)));
        point.x.fill(0.0);
        point.y.fill(0.0);
        let stored_start =
            route.responses.as_ref().and_then(|stored| stored.write_free_rows(form, numbers, &mut pivoting.w));
        budget.work += stored_start.unwrap_or_else(|| {
            let work = compliance.follow(point, true);
            compliance.write_rows(&point.x, &mut pivoting.w);
            work
        });
        pivoting.anchor();
        if let Some(guess) = guess {
            pivoting.guess(
                &mut compliance,
                &guess.y[..form.prox_rows],
                guess.is_standing && route.responses.is_some(),
                budget,
            )?;
        }

        for round in 0..=REFINEMENTS + usize::from(!compliance.is_whole) {
            if pivoting.solve(&mut compliance, budget).is_none() {
                return compliance.is_infeasible.then_some(Finding::Infeasible);
            }
            point.y[..form.prox_rows].copy_from_slice(&pivoting.u);
            pivoting.write_levels(&mut point.z);
            let stored = route.responses.as_ref().filter(|stored| round == 0 && stored.has_variables());
            match stored {
                Some(stored) => {
                    budget.work += stored.write_variables(form, numbers, &pivoting.moved, point);
                    if let Some(quality) = stored.bound_residuals(judged, pivoting, &route.apart, point) {
                        return Some(Finding::Optimal(quality));
                    }
                }
                None => budget.work += compliance.follow(point, round == 0 && stored_start.is_some()),
            }
            for &i in route.apart.iter().filter(|_| !compliance.is_whole) {
                point.z[i] = numbers.offset[i];
                form.matrix.add_rows(&numbers.matrix, i, &point.x, &mut point.z[i..=i]);
            }
            point.snap(form, numbers, false);
            budget.work += check_work;
            let quality = point.judge(judged);
            let is_judged = compliance.is_whole || route.apart.iter().all(|&i| i < form.box_rows().end);
            if is_judged && quality.error() <= tolerance {
                return Some(Finding::Optimal(quality));
            }
            if !std::mem::replace(&mut compliance.is_whole, true) {
                for rows in route.apart.chunks(NEWCOMERS) {
                    budget.spend(compliance.solve_for(std::array::from_fn(|l| rows[l.min(rows.len() - 1)]))?)?;
                }
                route.apart.iter().for_each(|&i| pivoting.hold(i, 0.0, compliance.stairs(i)));
            }
            budget.spend(compliance.follow(point, false))?;
            compliance.write_rows(&point.x, &mut pivoting.w);
            pivoting.anchor();
        }
        None
    }
}
