//! The dual active-set method, for a `P` that the equalities leave strictly convex.
//!
//! For given multipliers `y` of the prox rows, one KKT system gives `x`, and so the rows' values are `s = s₀ − S y`. It
//! pivots on `u = y` with `H = S` and `w = s`, where `φᵢ` is the conjugate of `gᵢ`. A free coordinate is thus an active
//! constraint, and a miss is a constraint that is violated.

use std::ops::ControlFlow::Continue;
use std::sync::Arc;

use super::dual_hessian::{OwnHessian, SharedHessian};
use crate::algorithm::pivoting::{Guess, Hessian, Pivoting, Round, is_piecewise_linear};
use crate::algorithm::{Algorithm, Entry, Flow, Learns, Memory, Run, Start, Trail, Workspace};
use crate::linalg::kernels::LANES;
use crate::model::Method;
use crate::problem::point::Snap;
use crate::problem::{Problem, Structure};
use crate::termination::certificate::{Certificates, Ray};

pub const ENTRY: Entry = Entry {
    name: "dual_active_set",
    method: Method::ActiveSet,
    competes: true,
    learns: Learns::ActiveSet,
    // Its set-up is the dearest of all, so it is spared where another takes less than two passes over `S`.
    least_work: |structure| 2.0 * (structure.form.prox_rows as f64).powi(2),
    prepare,
};

/// How often an answer that fails the test is refined.
const REFINEMENTS: usize = 3;

fn prepare(structure: &Arc<Structure>, memory: Memory) -> Option<Arc<dyn Algorithm>> {
    (is_piecewise_linear(&structure.form) && structure.form.quadratic.len() > 0).then_some(())?;
    Some(Arc::new(DualActiveSet(Arc::new(SharedHessian::new(structure, memory)?))))
}

struct DualActiveSet(Arc<SharedHessian>);

impl Algorithm for DualActiveSet {
    fn workspace(self: Arc<Self>, structure: &Structure) -> Box<dyn Workspace> {
        let mut pivoting = Pivoting::provable(structure.form.prox_rows, !structure.form.matrices_vary());
        pivoting.gain.copy_from_slice(&self.0.gain);
        Box::new(DualWorkspace { hessian: OwnHessian::new(self.0.clone()), pivoting, refinements: 0 })
    }
}

struct DualWorkspace {
    hessian: OwnHessian,
    pivoting: Pivoting,
    refinements: usize,
}

impl Workspace for DualWorkspace {
    fn start(&mut self, run: &mut Run, start: Start) -> Flow {
        let problem @ Problem { form, data, .. } = run.instance.problem();
        let Some(work) = self.hessian.load(problem) else { return run.give_up() };
        run.budget.work += work;
        self.refinements = 0;
        self.pivoting.reset(&data.lower, &data.upper);
        self.hold_at_zero(problem, form.box_rows().end..form.prox_rows);
        self.hold_rows_apart(problem);
        if let Some(point) = start.point(&run.instance, &mut run.point, &mut run.budget.work) {
            self.pivoting.guess(&self.hessian.of(problem), &point.y[..form.prox_rows]);
        }

        run.point.x.fill(0.0);
        run.point.y.fill(0.0);
        let responses = self.hessian.shared.responses.as_ref();
        let guess = Guess::of(start, responses.is_some());
        match responses.and_then(|stored| stored.write_free_rows(form, data, &mut self.pivoting.w)) {
            Some(work) => run.budget.work += work,
            None => self.solve_for_rows(run),
        }
        self.begin(run, guess)
    }

    fn step(&mut self, run: &mut Run) -> Flow {
        let round = self.pivoting.round(&mut self.hessian.of(run.instance.problem()), &mut run.budget);
        run.budget.iterations += 1;
        self.propose_ray(run)?;
        self.conclude(run, round)
    }

    fn trail(&mut self) -> Option<&mut Trail> {
        Some(&mut self.pivoting.trail)
    }

    fn read_off(&mut self, run: &mut Run) -> Flow {
        let problem = run.instance.problem();
        self.pivoting.update_rest(&self.hessian.of(problem));
        self.write_multipliers(run);
        run.budget.work += self.hessian.follow_multipliers(run.instance.problem(), &mut run.point);
        self.propose(run)
    }
}

impl DualWorkspace {
    fn hold_at_zero(&mut self, problem: Problem, rows: impl Iterator<Item = usize>) {
        let hessian = self.hessian.of(problem);
        rows.for_each(|i| self.pivoting.hold(i, 0.0, hessian.subdifferential(i)));
    }

    fn hold_rows_apart(&mut self, problem: Problem) {
        for k in 0..self.hessian.shared.apart.len() {
            self.hold_at_zero(problem, std::iter::once(self.hessian.shared.apart[k]));
        }
    }

    /// Finds the rows' values under the point's multipliers by a solve, which also refines `x`.
    fn solve_for_rows(&mut self, run: &mut Run) {
        let problem @ Problem { form, data, .. } = run.instance.problem();
        run.budget.work += self.hessian.follow_multipliers(problem, &mut run.point);
        self.pivoting.w.copy_from_slice(&data.offset[..form.prox_rows]);
        form.matrix.add_rows(&data.matrix, 0, &run.point.x, &mut self.pivoting.w);
    }

    fn begin(&mut self, run: &mut Run, guess: Guess) -> Flow {
        self.pivoting.anchor();
        let round = self.pivoting.begin(&mut self.hessian.of(run.instance.problem()), guess, &mut run.budget);
        self.conclude(run, round)
    }

    /// Once the pivoting has ended, proposes its answer, and goes on from fresh residuals if that fails.
    fn conclude(&mut self, run: &mut Run, round: Option<Round>) -> Flow {
        if run.or_give_up(round)? == Round::Open {
            return Continue(());
        }
        self.write_multipliers(run);
        self.write_variables(run)?;
        self.propose(run)?;
        self.refinements += 1;
        if self.refinements > REFINEMENTS + usize::from(!self.hessian.shared.apart.is_empty()) {
            // Equalities that contradict each other leave multipliers that have run off along the proof.
            run.certificates.dual_ray.copy_from_slice(&run.point.y);
            run.propose_dual_ray(Ray::Rough)?;
            return run.give_up();
        }
        if !self.hessian.is_whole {
            // The test, and no decision, has found that one of them is missed.
            self.pivoting.trail.lose();
            let outcome = self.include_rows_apart(run);
            run.or_give_up(outcome)?;
        }
        self.solve_for_rows(run);
        self.begin(run, Guess::Own)
    }

    fn write_multipliers(&self, run: &mut Run) {
        run.point.y[..self.pivoting.u.len()].copy_from_slice(&self.pivoting.u);
        self.pivoting.write_levels(&mut run.point.z);
    }

    /// A sum of stored responses comes with a bound on its residuals, which may spare the test.
    fn write_variables(&mut self, run: &mut Run) -> Flow {
        let problem = run.instance.problem();
        let SharedHessian { responses, apart, .. } = &*self.hessian.shared;
        let Some(stored) = responses.as_ref().filter(|stored| self.refinements == 0 && stored.has_variables()) else {
            run.budget.work += self.hessian.follow_multipliers(problem, &mut run.point);
            return Continue(());
        };
        run.budget.work += stored.write_variables(problem.form, problem.data, self.pivoting.moved(), &mut run.point);
        let Some(bound) = stored.bound_residuals(problem, &self.pivoting, apart, &mut run.point) else {
            return Continue(());
        };
        run.quality = bound;
        run.propose_error(bound.error())
    }

    fn propose(&mut self, run: &mut Run) -> Flow {
        let Problem { form, data, .. } = run.instance.problem();
        let left_out = if self.hessian.is_whole { &[][..] } else { &self.hessian.shared.apart };
        for &i in left_out {
            run.point.z[i] = data.offset[i];
            form.matrix.add_rows(&data.matrix, i, &run.point.x, &mut run.point.z[i..=i]);
        }
        run.point.snap(form, data, Snap::All);
        // Zero is no subgradient of a function that was left out, and the test takes the multipliers on trust.
        let is_paired = left_out.iter().all(|&i| i < form.box_rows().end);
        run.assess_point();
        run.propose_error(if is_paired { run.quality.error() } else { f64::INFINITY })
    }

    fn include_rows_apart(&mut self, run: &mut Run) -> Option<()> {
        let problem = run.instance.problem();
        let shared = self.hessian.shared.clone();
        self.hessian.is_whole = true;
        for rows in shared.apart.chunks(LANES) {
            run.budget.spend(self.hessian.solve_for(problem, rows)?)?;
        }
        self.hold_rows_apart(problem);
        Some(())
    }

    /// Multipliers that move no row are Farkas's ray, together with the equalities' that balance them.
    fn propose_ray(&mut self, run: &mut Run) -> Flow {
        let Some(moves) = self.pivoting.ray() else { return Continue(()) };
        let Problem { form, data, .. } = run.instance.problem();
        let Certificates { dual_ray, primal_ray: gradient, .. } = &mut run.certificates;
        dual_ray.fill(0.0);
        gradient.fill(0.0);
        moves.for_each(|(row, change)| dual_ray[row] = change);
        form.matrix.add_plain_transposed_product(&data.matrix, dual_ray, gradient);
        run.budget.work += self.hessian.cancel(gradient, &mut dual_ray[form.prox_rows..]);
        run.propose_dual_ray(Ray::Rough)
    }
}
