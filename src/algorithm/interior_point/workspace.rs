//! One instance's way through the iteration: when it proposes a point or a ray, and when it begins again.

use std::ops::ControlFlow::Continue;
use std::sync::Arc;

use super::iterate::{Care, Iterate};
use super::refinement;
use crate::algorithm::{Flow, Run, Start, Workspace};
use crate::kkt::Kkt;
use crate::linalg::kernels::inner_product;
use crate::problem::{Problem, Structure};
use crate::termination::certificate::Ray;

const MOST_ITERATIONS: usize = 200;
/// A step that leaves more than this share of the gap is short. A start near the boundary takes several to get away
/// from it, and an infeasible instance takes them for ever.
const SHORT: f64 = 0.97;
const MOST_SHORT_STEPS: usize = 15;
/// A point is proposed once its error is expected to be within this many times the tolerance.
const NEARLY: f64 = 5.0;
/// A quick pass ends after this many failed tests at which the products were small enough.
const MOST_STALLS: usize = 5;
/// Most solves end before this iteration. From there on, every so many look for a ray.
const FIRST_RAY: usize = 20;
const RAY_GAP: usize = 5;
/// Products that vanish long before the residuals cost the step its digits, so they wait at this share of the gap that
/// the tolerance allows. Once the residuals have come, each step cuts them to no less than the second share.
const WAITING_SHARE: f64 = 0.01;
const FALLING_SHARE: f64 = 0.3;
/// The work of a cold start, as a share of an iteration's.
const START_WORK: f64 = 0.7;

/// Each follows where the one before it stalls.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    Warm,
    Cold,
    Careful,
}

/// What one pass counts and expects.
struct Progress {
    pass: Pass,
    iterations: usize,
    short_steps: usize,
    stalls: usize,
    /// The error of the last test, times the shares of the gap that the steps since have left.
    expected_error: f64,
    objective_size: f64,
    least_complementarity: f64,
}

impl Progress {
    fn new(pass: Pass) -> Self {
        Self {
            pass,
            iterations: 0,
            short_steps: 0,
            stalls: 0,
            expected_error: 1.0,
            objective_size: f64::INFINITY,
            least_complementarity: 0.0,
        }
    }

    fn record(&mut self, left: f64) {
        self.iterations += 1;
        self.short_steps = if left > SHORT { self.short_steps + 1 } else { 0 };
        self.expected_error *= left;
    }

    fn has_stalled(&self) -> bool {
        self.iterations >= MOST_ITERATIONS
            || self.short_steps >= MOST_SHORT_STEPS
            || (self.stalls >= MOST_STALLS && self.pass != Pass::Careful)
    }
}

pub struct InteriorWorkspace {
    iterate: Iterate<f64>,
    iteration_work: f64,
    progress: Progress,
}

impl Workspace for InteriorWorkspace {
    fn start(&mut self, run: &mut Run, start: Start) -> Flow {
        let problem = run.instance.problem();
        if problem.form.matrices_vary() {
            self.iterate.load(&problem.into());
        }
        let guess = start.point(&run.instance, &mut run.point, &mut run.budget.work);
        if guess.and_then(|guess| self.iterate.start_near(&problem.into(), &guess.x, &guess.y)).is_some() {
            self.progress = Progress::new(Pass::Warm);
            return Continue(());
        }
        self.start_cold(run, Pass::Cold)
    }

    fn step(&mut self, run: &mut Run) -> Flow {
        let left = self.iterate.step(&run.instance.problem().into(), self.progress.least_complementarity);
        self.count_step(run);
        let Some(left) = left.filter(|_| self.is_finite()) else { return self.begin_again(run) };
        self.progress.record(left);
        if self.looks_converged(run) {
            self.read_off(run)?;
            self.learn_from_test(run);
        }
        if self.progress.has_stalled() {
            return self.begin_again(run);
        }
        if self.progress.iterations > FIRST_RAY && self.progress.iterations % RAY_GAP == 1 {
            self.propose_rays(run, Ray::Converged)?;
        }
        Continue(())
    }

    fn read_off(&mut self, run: &mut Run) -> Flow {
        self.iterate.write(0, run.instance.problem(), &mut run.point);
        run.propose_point()
    }
}

impl InteriorWorkspace {
    pub fn new(structure: &Structure, kkt: &Arc<Kkt>, iteration_work: f64) -> Self {
        let mut iterate = Iterate::new(&structure.form, kkt);
        iterate.load(&Problem::typical(structure).into());
        Self { iterate, iteration_work, progress: Progress::new(Pass::Cold) }
    }

    fn start_cold(&mut self, run: &mut Run, pass: Pass) -> Flow {
        self.progress = Progress::new(pass);
        run.budget.work += START_WORK * self.iteration_work;
        let care = if pass == Pass::Careful { Care::Careful } else { Care::Quick };
        match self.iterate.start_cold(&run.instance.problem().into(), care) {
            Some(()) => Continue(()),
            None => self.begin_again(run),
        }
    }

    fn begin_again(&mut self, run: &mut Run) -> Flow {
        self.propose_rays(run, Ray::Rough)?;
        match self.progress.pass {
            Pass::Warm => self.start_cold(run, Pass::Cold),
            Pass::Cold => self.start_cold(run, Pass::Careful),
            Pass::Careful => run.give_up(),
        }
    }

    fn count_step(&self, run: &mut Run) {
        let refinement = if self.progress.pass == Pass::Careful { refinement::MOST_STEPS as f64 / 2.0 } else { 1.0 };
        run.budget.work += refinement * self.iteration_work;
        run.budget.iterations += 1;
    }

    fn is_finite(&self) -> bool {
        inner_product(&self.iterate.x, &self.iterate.x).is_finite()
    }

    /// Beside a careful step, a test costs next to nothing.
    fn looks_converged(&self, run: &Run) -> bool {
        let near = NEARLY * run.instance.tolerance;
        (self.progress.pass == Pass::Careful && !run.seeks_feasibility())
            || (self.progress.expected_error <= near
                && self.iterate.complementarity() <= near * self.progress.objective_size)
    }

    /// After a test that failed, sets when to test again and how far the products may fall.
    fn learn_from_test(&mut self, Run { quality, instance, .. }: &Run) {
        let complementarity = self.iterate.complementarity();
        let allowed = instance.tolerance * quality.objective.abs();
        let floor = WAITING_SHARE * allowed;
        let is_waiting = quality.primal.max(quality.dual) > instance.tolerance || complementarity > 2.0 * floor;
        let progress = &mut self.progress;
        progress.expected_error = quality.primal.max(quality.dual).max(quality.gap).min(1.0);
        progress.objective_size = quality.objective.abs().max(1.0);
        progress.least_complementarity =
            if is_waiting && floor.is_finite() { floor } else { FALLING_SHARE * complementarity };
        progress.stalls += usize::from(0.0 < complementarity && complementarity < allowed);
    }

    /// Where there is no solution, the multipliers or the variables run off along the ray that proves it.
    fn propose_rays(&self, run: &mut Run, ray: Ray) -> Flow {
        self.iterate.write(0, run.instance.problem(), &mut run.point);
        run.certificates.dual_ray.copy_from_slice(&run.point.y);
        run.propose_dual_ray(ray)?;
        run.certificates.primal_ray.copy_from_slice(&run.point.x);
        run.propose_primal_ray(ray)
    }
}
