//! The primal active-set method, for a dense `P` and terms that each act on one variable.
//!
//! It pivots on `u = x` with `H = P` and `w = −(Px + q)`. Its work follows the number of variables that are off their
//! kinks, so a sparse solution is cheap.

use std::ops::ControlFlow::Continue;
use std::sync::Arc;

use crate::algorithm::pivoting::{Guess, Hessian, Pivoting, Round, Subdifferential, is_piecewise_linear};
use crate::algorithm::{Algorithm, Entry, Flow, Learns, Run, Start, Trail, Workspace};
use crate::compile::{Form, ProblemData};
use crate::model::Method;
use crate::problem::{Problem, Structure};
use crate::termination::certificate::Ray;

pub const ENTRY: Entry = Entry {
    name: "primal_active_set",
    method: Method::ActiveSet,
    competes: true,
    learns: Learns::ActiveSet,
    least_work: |_| 0.0,
    prepare: |structure, _| Some(Arc::new(PrimalActiveSet::new(&structure.form)?)),
};

const MOST_COLUMNS: usize = 3000;
/// `P` is stored dense if at least one in so many of its entries is there.
const LEAST_DENSITY: usize = 20;
/// The work of a start, for each variable.
const COLUMN_WORK: f64 = 150.0;

struct PrimalActiveSet {
    /// The row that acts on each variable.
    rows: Vec<Option<usize>>,
}

impl PrimalActiveSet {
    fn new(form: &Form) -> Option<Self> {
        let is_dense = form.width <= MOST_COLUMNS && LEAST_DENSITY * form.quadratic.len() >= form.width.pow(2);
        (is_piecewise_linear(form) && form.equalities().is_empty() && is_dense).then_some(())?;
        let mut rows = vec![None; form.width];
        for row in 0..form.prox_rows {
            let [column] = form.matrix.columns[form.matrix.row(row)] else { return None };
            rows[column as usize].replace(row).is_none().then_some(())?;
        }
        Some(Self { rows })
    }
}

impl Algorithm for PrimalActiveSet {
    fn workspace(self: Arc<Self>, Structure { form, reference, .. }: &Structure) -> Box<dyn Workspace> {
        let is_full = form.quadratic.len() == form.width.pow(2);
        let mut quadratic =
            Quadratic { algorithm: self, dense: vec![0.0; if is_full { 0 } else { form.width.pow(2) }] };
        quadratic.load(form, reference);
        let levels = vec![0.0; form.width];
        let pivoting = Pivoting::provable(form.width, !form.matrices_vary());
        Box::new(PrimalWorkspace { quadratic, pivoting, levels, is_refined: false })
    }
}

struct Quadratic {
    algorithm: Arc<PrimalActiveSet>,
    /// `P`, unless its pattern is full already.
    dense: Vec<f64>,
}

impl Quadratic {
    fn load(&mut self, form: &Form, data: &ProblemData) {
        for (i, row) in self.dense.chunks_mut(form.width.max(1)).enumerate() {
            form.quadratic.scatter_row(&data.quadratic, i, row);
        }
    }

    fn of<'a>(&'a self, Problem { form, data, .. }: Problem<'a>) -> PrimalHessian<'a> {
        let entries = if self.dense.is_empty() { data.quadratic.as_slice() } else { &self.dense };
        PrimalHessian { entries, rows: &self.algorithm.rows, form, data }
    }
}

struct PrimalHessian<'a> {
    entries: &'a [f64],
    rows: &'a [Option<usize>],
    form: &'a Form,
    data: &'a ProblemData,
}

impl Hessian for PrimalHessian<'_> {
    fn subdifferential(&self, i: usize) -> Subdifferential {
        self.rows[i].map_or(Subdifferential::FLAT, |row| Subdifferential::of_variable(self.form, self.data, row))
    }

    fn column(&self, j: usize) -> &[f64] {
        &self.entries[j * self.form.width..][..self.form.width]
    }
}

struct PrimalWorkspace {
    quadratic: Quadratic,
    pivoting: Pivoting,
    levels: Vec<f64>,
    /// An answer has failed the test, and the pivoting has begun again from its fresh gradient.
    is_refined: bool,
}

impl Workspace for PrimalWorkspace {
    fn start(&mut self, run: &mut Run, start: Start) -> Flow {
        let problem @ Problem { form, data, scaling, .. } = run.instance.problem();
        if !data.matrix.iter().all(|a| a.is_normal()) {
            return run.give_up();
        }
        if form.quadratic_varies() {
            self.quadratic.load(form, data);
        }
        let hessian = self.quadratic.of(problem);
        self.pivoting.reset(&[], &[]);
        for (j, scale) in scaling.column.iter().enumerate() {
            let subdifferential = hessian.subdifferential(j);
            self.pivoting.hold(j, subdifferential.origin(), subdifferential);
            self.pivoting.gain[j] = scale * scaling.cost.sqrt();
        }
        if let Some(point) = start.point(&run.instance, &mut run.point, &mut run.budget.work) {
            self.pivoting.guess(&hessian, &point.x);
        }
        run.budget.work += COLUMN_WORK * form.width as f64;
        self.is_refined = false;
        self.begin(run, Guess::of(start, !form.quadratic_varies()))
    }

    fn step(&mut self, run: &mut Run) -> Flow {
        let round = self.pivoting.round(&mut self.quadratic.of(run.instance.problem()), &mut run.budget);
        run.budget.iterations += 1;
        if let Some(moves) = self.pivoting.ray() {
            run.certificates.primal_ray.fill(0.0);
            moves.for_each(|(column, change)| run.certificates.primal_ray[column] = change);
            run.propose_primal_ray(Ray::Rough)?;
        }
        self.conclude(run, round)
    }

    fn trail(&mut self) -> Option<&mut Trail> {
        Some(&mut self.pivoting.trail)
    }

    fn read_off(&mut self, run: &mut Run) -> Flow {
        self.pivoting.update_rest(&self.quadratic.of(run.instance.problem()));
        self.propose(run)
    }
}

impl PrimalWorkspace {
    fn begin(&mut self, run: &mut Run, guess: Guess) -> Flow {
        let problem @ Problem { form, data, .. } = run.instance.problem();
        let pivoting = &mut self.pivoting;
        pivoting.w.copy_from_slice(&data.linear);
        form.quadratic.add_plain_transposed_product(&data.quadratic, &pivoting.u, &mut pivoting.w);
        pivoting.w.iter_mut().for_each(|w| *w = -*w);
        pivoting.anchor();
        let round = pivoting.begin(&mut self.quadratic.of(problem), guess, &mut run.budget);
        self.conclude(run, round)
    }

    fn conclude(&mut self, run: &mut Run, round: Option<Round>) -> Flow {
        if run.or_give_up(round)? == Round::Open {
            return Continue(());
        }
        self.propose(run)?;
        if std::mem::replace(&mut self.is_refined, true) { run.give_up() } else { self.begin(run, Guess::Own) }
    }

    fn propose(&mut self, run: &mut Run) -> Flow {
        let problem @ Problem { form, data, .. } = run.instance.problem();
        let point = &mut run.point;
        self.pivoting.write_levels(&mut self.levels);
        point.x.copy_from_slice(&self.pivoting.u);
        for (row, (&j, a)) in form.matrix.columns.iter().zip(data.matrix.iter()).enumerate() {
            point.z[row] = a * point.x[j as usize] + data.offset[row];
            point.y[row] = self.levels[j as usize] / a;
        }
        point.pair_up(problem);
        run.propose_point()
    }
}
