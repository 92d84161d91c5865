//! The dual Hessian `S = A K⁻¹ Aᵀ` of the prox rows, where `K` is the KKT system of `P` and the equalities alone.
//!
//! Its columns are stored where the matrices do not vary, and otherwise solved for as they are needed, so a constraint
//! that is never active costs next to nothing. A few rows whose coefficients vary are kept *apart*: their columns are
//! solved for, and the others' stay stored.

use std::sync::Arc;

use super::own_columns::OwnColumns;
use super::responses::Responses;
use super::shifts;
use crate::algorithm::Memory;
use crate::algorithm::pivoting::{Hessian, MOST_FREE, Subdifferential};
use crate::algorithm::regularised::Regularised;
use crate::kkt::{Kkt, Layout};
use crate::linalg::dense;
use crate::linalg::growing::NEWCOMERS;
use crate::linalg::kernels::LANES;
use crate::problem::point::Point;
use crate::problem::{Problem, Structure};

/// The most entries in the columns that one instance solves for.
const MODEST_ENTRIES: usize = 8_000_000;
const AMPLE_ENTRIES: usize = 100_000_000;
const MOST_APART: usize = 4 * NEWCOMERS;
/// A diagonal entry is taken to be at least this share of what the row's units suggest.
const LEAST_DIAGONAL: f64 = 1e-12;

/// The solves that four columns at once are worth, and eight.
const FETCH_SOLVES: (f64, f64) = (1.6, 2.5);
/// The work of reading a column off, for each entry of the prox rows and for each of them.
const READING_WORK: (f64, f64) = (3.0, 20.0);
/// The work beside a solve, for each row of the system.
const GATHER_WORK: f64 = 20.0;

/// What all instances share.
pub struct SharedHessian {
    kkt: Kkt,
    /// Of the typical instance, and so of all where `P` and the equalities do not vary.
    typical: Regularised,
    is_fixed: bool,
    pub responses: Option<Responses>,
    pub apart: Vec<usize>,
    /// `1/√Sᵢᵢ`, or an estimate.
    pub gain: Vec<f64>,
    /// The most columns that one instance solves for.
    room: usize,
}

impl SharedHessian {
    /// `None` if the equalities leave some direction without curvature.
    pub fn new(structure: &Structure, memory: Memory) -> Option<Self> {
        let problem @ Problem { form, scaling, .. } = Problem::typical(structure);
        let rows = form.prox_rows;
        let kkt =
            Kkt::new(&form.quadratic, &form.matrix, form.width, Layout::keeping(form.equalities().collect())).ok()?;
        let typical = shifts::tune(&kkt, problem)?;
        let is_fixed = !form.quadratic_varies() && !form.equalities().any(|row| form.row_varies(row));
        let mut apart: Vec<usize> = (0..rows).filter(|&row| form.row_varies(row)).collect();
        let may_store = is_fixed && apart.len() <= MOST_APART;
        let responses = may_store.then(|| Responses::new(&kkt, &typical.factor, problem, &apart)).flatten();
        let gain = |i: usize| {
            let usual = 1.0 / scaling.penalty(i);
            let diagonal =
                responses.as_ref().filter(|_| !apart.contains(&i)).map_or(usual, |stored| stored.column(i)[i]);
            1.0 / diagonal.max(LEAST_DIAGONAL * usual).sqrt()
        };
        let gain = (0..rows).map(gain).collect();
        let mut room = apart.len();
        if responses.is_none() {
            let entries = if memory == Memory::Ample { AMPLE_ENTRIES } else { MODEST_ENTRIES };
            room = rows.min(2 * MOST_FREE).min(entries / rows.max(1));
            apart.clear();
        }
        Some(Self { kkt, typical, is_fixed, responses, apart, gain, room })
    }
}

/// What one instance adds to that.
pub struct OwnHessian {
    pub shared: Arc<SharedHessian>,
    /// The rows apart take part. Until one is found to be missed, they are left out.
    pub is_whole: bool,
    system: Option<Regularised>,
    columns: OwnColumns,
    buffer: Vec<f64>,
}

impl OwnHessian {
    pub fn new(shared: Arc<SharedHessian>) -> Self {
        let SharedHessian { kkt, typical, is_fixed, responses, gain, room, .. } = &*shared;
        let system = (!is_fixed).then(|| Regularised {
            factor: kkt.new_factor(),
            column_shifts: typical.column_shifts.clone(),
            equality_shifts: typical.equality_shifts.clone(),
        });
        let columns = OwnColumns::new(gain.len(), *room, *is_fixed && responses.is_none());
        Self { is_whole: true, system, columns, buffer: vec![0.0; kkt.buffer_len()], shared }
    }

    /// Takes an instance, and returns the work of that.
    pub fn load(&mut self, problem: Problem) -> Option<f64> {
        self.columns.begin_instance();
        self.is_whole = self.shared.apart.is_empty();
        let Some(system) = &mut self.system else { return Some(0.0) };
        system.factor(&self.shared.kkt, &problem.into(), &[], None)?;
        Some(self.shared.kkt.work)
    }

    pub fn of<'a>(&'a mut self, problem: Problem<'a>) -> DualHessian<'a> {
        DualHessian { own: self, problem }
    }

    /// Replaces a gradient and the equalities' excess by the changes of `x` and `y` that cancel them.
    pub fn cancel(&mut self, gradient: &mut [f64], excess: &mut [f64]) -> f64 {
        let kkt = &self.shared.kkt;
        kkt.cancel(&self.system.as_ref().unwrap_or(&self.shared.typical).factor, gradient, excess, &mut self.buffer);
        kkt.ldl.solve_work() + GATHER_WORK * kkt.ldl.order() as f64
    }

    /// Moves `x` and the equalities' multipliers to where the point's other multipliers put them, and returns the work.
    pub fn follow_multipliers(&mut self, Problem { form, data, .. }: Problem, point: &mut Point) -> f64 {
        let gradient = &mut point.gradient.value;
        let excess = &mut point.rows.value[form.equalities()];
        gradient.copy_from_slice(&data.linear);
        form.matrix.add_plain_transposed_product(&data.matrix, &point.y, gradient);
        excess.iter_mut().zip(form.equalities()).for_each(|(excess, i)| *excess = data.offset[i] - data.upper[i]);
        let is_origin = point.x.iter().all(|&x| x == 0.0);
        if !is_origin {
            form.quadratic.add_plain_transposed_product(&data.quadratic, &point.x, gradient);
            form.matrix.add_rows(&data.matrix, form.prox_rows, &point.x, excess);
        }
        let work = self.cancel(gradient, excess);
        point.x.iter_mut().zip(gradient).for_each(|(x, change)| *x += *change);
        point.y[form.prox_rows..].iter_mut().zip(excess).for_each(|(y, change)| *y += *change);
        work + if is_origin { 0.0 } else { 2.0 * form.matrix.len() as f64 }
    }

    /// Solves for the columns of some rows, and returns the work, unless there is no room for them.
    pub fn solve_for(&mut self, problem: Problem, rows: &[usize]) -> Option<f64> {
        self.columns.take_up(rows)?;
        // Counted even where the columns were kept, so that no answer depends on earlier solves.
        let solves = if rows.len() <= NEWCOMERS { FETCH_SOLVES.0 } else { FETCH_SOLVES.1 };
        if rows.iter().any(|&j| self.columns.get(j).is_none()) {
            match rows.len() <= NEWCOMERS {
                true => self.solve_in_lanes::<NEWCOMERS>(problem, rows),
                false => self.solve_in_lanes::<LANES>(problem, rows),
            }
        }
        let form = problem.form;
        let reading =
            READING_WORK.0 * form.matrix.starts[form.prox_rows] as f64 + READING_WORK.1 * form.prox_rows as f64;
        Some(solves * (self.shared.kkt.ldl.solve_work() + reading))
    }

    fn solve_in_lanes<const L: usize>(&mut self, problem: Problem, rows: &[usize]) {
        let Self { shared, system, columns, .. } = self;
        let kkt = &shared.kkt;
        dense::with_buffers([kkt.ldl.order(), problem.form.prox_rows].map(|len| len * L), |[solved, read]| {
            let solved = solved.as_chunks_mut::<L>().0;
            let read = read.as_chunks_mut().0;
            kkt.push_rows(problem.matrices().rows, rows.iter().copied(), solved);
            kkt.solve(&system.as_ref().unwrap_or(&shared.typical).factor, solved);
            kkt.read_rows(problem.matrices().rows, solved, read);
            for (lane, &j) in rows.iter().enumerate() {
                columns.insert(j, read.iter().map(|entry| entry[lane]));
            }
        });
    }
}

/// `S` as the pivoting reads it.
pub struct DualHessian<'a> {
    own: &'a mut OwnHessian,
    problem: Problem<'a>,
}

impl Hessian for DualHessian<'_> {
    fn subdifferential(&self, i: usize) -> Subdifferential {
        if !self.own.is_whole && self.own.shared.apart.contains(&i) {
            return Subdifferential::PINNED;
        }
        Subdifferential::of_multiplier(self.problem.form, self.problem.data, i)
    }

    fn column(&self, j: usize) -> &[f64] {
        let stored = || self.own.shared.responses.as_ref().map(|stored| stored.column(j));
        self.own.columns.get(j).or_else(stored).unwrap_or_default()
    }

    fn is_stored(&self) -> bool {
        self.own.shared.responses.is_some()
    }

    fn fetch(&mut self, columns: impl Iterator<Item = usize>) -> Option<f64> {
        let mut missing = [0; LANES];
        let mut count = 0;
        for j in columns.filter(|&j| self.own.shared.responses.is_none() && !self.own.columns.is_used(j)) {
            missing[count] = j;
            count += 1;
        }
        if count == 0 { Some(0.0) } else { self.own.solve_for(self.problem, &missing[..count]) }
    }

    fn apart(&self) -> &[usize] {
        if self.own.is_whole { &self.own.shared.apart } else { &[] }
    }
}
