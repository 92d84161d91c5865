//! One instance's way through the iteration: when it proposes a point or a ray, and when it begins again.

use std::ops::ControlFlow::Continue;
use std::sync::Arc;

use super::iterate::{Care, Iterate};
use super::progress::{Pass, Progress};
use super::{InteriorPoint, Step, refinement};
use crate::algorithm::{Flow, Run, Start, Workspace};
use crate::linalg::kernels::inner_product;
use crate::problem::{Problem, Structure};
use crate::termination::certificate::Ray;

/// The work of a cold start, as a share of an iteration's.
pub const START_WORK: f64 = 0.7;
/// The work of a start from a forecast, as a share of a direction's.
pub const GUESS_WORK: f64 = 0.5;

pub struct InteriorWorkspace {
    pub(super) iterate: Iterate<f64>,
    algorithm: Arc<InteriorPoint>,
    progress: Progress,
    /// Room for a warm start.
    blend: Vec<f64>,
}

impl Workspace for InteriorWorkspace {
    fn start(&mut self, run: &mut Run, start: Start) -> Flow {
        let problem = run.instance.problem();
        if problem.form.matrices_vary() {
            self.iterate.load(&problem.into());
        }
        match (start, &self.algorithm.guide.forecast) {
            (Start::Forecast(_) | Start::Warm, Some(_)) => match self.start_at_forecast(run, start) {
                Some(()) => Continue(()),
                None => self.start_cold(run, Pass::Cold),
            },
            _ => self.start_untrained(run, start),
        }
    }

    fn step(&mut self, run: &mut Run) -> Flow {
        let step = self.progress.next_step(&self.algorithm.guide, run);
        let left = self.iterate.step(&run.instance.problem().into(), step, self.progress.least_complementarity);
        self.count_step(run, step);
        let Some(left) = left.filter(|_| self.is_finite()) else { return self.begin_again(run) };
        self.progress.record(left);
        let complementarity = self.iterate.complementarity();
        if self.progress.looks_converged(complementarity, run) {
            self.iterate.write(0, run.instance.problem(), &mut run.point);
            self.progress.propose(complementarity, run)?;
            self.iterate.refines = f64::from(self.progress.needs_refinement);
        }
        if self.progress.has_stalled() {
            return self.begin_again(run);
        }
        if self.progress.runs_away(complementarity) {
            self.propose_rays(run, Ray::Rough)?;
        } else if self.progress.is_due_for_rays() {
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
    pub(super) fn new(algorithm: Arc<InteriorPoint>, structure: &Structure) -> Self {
        let mut iterate = Iterate::new(&structure.form, &algorithm.kkt);
        iterate.load(&Problem::typical(structure).into());
        let blend = Vec::with_capacity(algorithm.known_centre().map_or(0, |centre| centre.unknowns.len()));
        Self { iterate, algorithm, blend, progress: Progress::new(Pass::Cold, f64::INFINITY) }
    }

    pub fn is_quick(&self) -> bool {
        self.progress.pass != Pass::Careful
    }

    /// The last answer stands in for the forecast of a warm start.
    fn start_at_forecast(&mut self, run: &mut Run, start: Start) -> Option<()> {
        let guide = &self.algorithm.guide;
        let forecast = guide.forecast.as_ref()?;
        let doubt = forecast.doubt(run.instance.parameters())?;
        if let Start::Forecast(_) = start {
            run.budget.work += forecast.write(&run.instance, &mut run.point);
        }
        run.budget.work += GUESS_WORK * self.algorithm.direction_work;
        self.iterate.x.copy_from_slice(&run.point.x);
        self.iterate.y.copy_from_slice(&run.point.y);
        self.progress = Progress::from_forecast(guide.caution, doubt);
        self.iterate.start_at_forecast(&run.instance.problem().into(), forecast, guide.caution, doubt)
    }

    fn start_untrained(&mut self, run: &mut Run, start: Start) -> Flow {
        let problem = run.instance.problem();
        let centre = match start {
            Start::Typical(_) => self.algorithm.centre(&run.instance.structure),
            Start::Warm if run.point.x == self.iterate.x => self.algorithm.known_centre(),
            _ => None,
        };
        let centre = centre.filter(|centre| centre.suits(problem));
        let mut objective_size = f64::INFINITY;
        let started = match (start, centre) {
            (Start::Typical(_), None) => None,
            (Start::Typical(_), Some(centre)) => {
                objective_size = centre.objective_size;
                self.iterate.start_at(&problem.into(), centre)
            }
            (_, Some(centre)) if centre.stretches == self.iterate.pairs.stretches() => {
                self.iterate.start_between(&problem.into(), centre, &mut self.blend)
            }
            _ => {
                let guess = start.point(&run.instance, &mut run.point, &mut run.budget.work);
                guess.and_then(|guess| self.iterate.start_near(&problem.into(), &guess.x, &guess.y))
            }
        };
        if started.is_some() {
            self.progress = Progress::new(Pass::Warm, objective_size);
            return Continue(());
        }
        self.start_cold(run, Pass::Cold)
    }

    fn start_cold(&mut self, run: &mut Run, pass: Pass) -> Flow {
        self.progress = Progress::new(pass, f64::INFINITY);
        run.budget.work += START_WORK * self.algorithm.iteration_work;
        let care = if pass == Pass::Careful { Care::Careful } else { Care::Quick };
        match self.iterate.start_cold(&run.instance.problem().into(), care) {
            Some(()) => Continue(()),
            None => self.begin_again(run),
        }
    }

    fn begin_again(&mut self, run: &mut Run) -> Flow {
        // A forecast is given up too early for its multipliers to be a ray, and refuting one can take the whole budget.
        if self.progress.pass != Pass::Forecast {
            self.propose_rays(run, Ray::Rough)?;
        }
        match self.progress.pass {
            Pass::Forecast | Pass::Warm => self.start_cold(run, Pass::Cold),
            Pass::Cold => self.start_cold(run, Pass::Careful),
            Pass::Careful => run.give_up(),
        }
    }

    fn count_step(&self, run: &mut Run, step: Step) {
        let refinement = if self.progress.pass == Pass::Careful { refinement::MOST_STEPS as f64 / 2.0 } else { 1.0 };
        run.budget.work += refinement * self.algorithm.step_work(step);
        run.budget.iterations += 1;
    }

    fn is_finite(&self) -> bool {
        inner_product(&self.iterate.x, &self.iterate.x).is_finite()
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
