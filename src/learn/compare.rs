//! Solvers side by side on the same instances: their iterations and times to some tolerances.

use super::savings::{Saving, savings};
use super::timer::Timer;
use crate::algorithm::first_order::{Learned, LearnedMetric};
use crate::certify::{Evidence, percentile};
use crate::error::{Error, Result};
use crate::model::Method;
use crate::plan::Shortcut;
use crate::problem::point::Point;
use crate::solve::driver::Driver;
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;
use crate::solve::{Options, Samples, Solution, Solver};
use crate::termination::Status;

/// The solved instances that the nearest neighbour is looked for among, and the most work that goes into them.
const NEIGHBOURS: usize = 1000;
const NEIGHBOUR_WORK: f64 = 5e10;

/// Times that differ by less than this share are taken as equal.
pub const NOISE: f64 = 0.05;

/// The instances that one contender solves before the next has its turn.
const TURN: usize = 25;

/// The mean, median and 99th percentile of some figures.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spread {
    /// The mean.
    pub mean: f64,
    /// The median.
    pub median: f64,
    /// The 99th percentile.
    pub p99: f64,
}

/// One solver at one tolerance, one instance at a time on one thread.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// `trained`, `learned_only`, `untrained`, `nearest_neighbour`, `heuristic_metric`, `clarabel`, or `default`. That is what
    /// the model gets with no method named and no training, and is there only where `untrained` is another solver.
    pub solver: &'static str,
    /// The tolerance that it was run to.
    pub tolerance: f64,
    /// The instances that it solved, or for `learned_only` whose objective came within the tolerance.
    /// Its figures count the others too, as far as it went.
    pub solved: usize,
    /// Its iterations on an instance.
    pub iterations: Spread,
    /// Its time on an instance.
    pub seconds: Spread,
    /// Each of those times, in rising order.
    pub(crate) times: Vec<f64>,
}

/// Solvers side by side.
///
/// ```
/// # let mut solver = l2o::Model::from_file("examples/cart.l2o")?.solver()?;
/// for row in solver.compare(&l2o::Samples::drawn(20, 0), &[1e-3])?.measurements {
///     println!("{}: {} s", row.solver, row.seconds.median);
///     assert_eq!(row.solved, 20);
/// }
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The instances that were measured.
    pub instances: usize,
    /// The instances that were left out as infeasible or unbounded.
    pub left_out: usize,
    /// By tolerance, then by solver.
    pub measurements: Vec<Measurement>,
    /// For each learned part of the stages that answer, at the last tolerance.
    pub savings: Vec<Saving>,
    /// How long training took, if it has just ended.
    pub training_seconds: Option<f64>,
}

impl Comparison {
    /// The default untrained solver at a tolerance, against which all gains are stated.
    pub(crate) fn baseline(&self, tolerance: f64) -> Option<&Measurement> {
        self.find("default", tolerance).or_else(|| self.find("untrained", tolerance))
    }

    pub(crate) fn find(&self, solver: &str, tolerance: f64) -> Option<&Measurement> {
        self.measurements.iter().find(|own| own.solver == solver && own.tolerance == tolerance && self.instances > 0)
    }

    /// The mean time that the trained solver saves over the default at the last tolerance, if it has learned anything that does.
    pub(crate) fn seconds_saved(&self) -> Option<f64> {
        let tolerance = self.measurements.last()?.tolerance;
        let before = self.baseline(tolerance)?.seconds.mean;
        Some(before - self.find("trained", tolerance)?.seconds.mean).filter(|&saved| saved > NOISE * before)
    }

    /// The solves after which the time that they save adds up to that of the training, if it ever does.
    pub fn pays_after(&self) -> Option<f64> {
        Some((self.training_seconds? / self.seconds_saved()?).ceil())
    }
}

impl Spread {
    /// It leaves the figures in rising order.
    pub(super) fn of(figures: &mut [f64]) -> Self {
        figures.sort_by(f64::total_cmp);
        let at = |share: f64| percentile(figures, share);
        Self { mean: figures.iter().sum::<f64>() / figures.len() as f64, median: at(0.5), p99: at(0.99) }
    }
}

pub struct Contender<'a> {
    pub(super) name: &'static str,
    pub(super) setup: &'a Setup,
    neighbours: Option<&'a Neighbours>,
    pub(super) is_learned_only: bool,
}

impl<'a> Contender<'a> {
    pub fn new(name: &'static str, setup: &'a Setup) -> Self {
        Self { name, setup, neighbours: None, is_learned_only: false }
    }

    /// An envelope, or the trained steps of `descent`, with nothing after them.
    pub fn learned_only(setup: &'a Setup) -> Self {
        Self { is_learned_only: true, ..Self::new("learned_only", setup) }
    }

    pub(super) fn options(&self, tolerance: f64) -> Options {
        Options { tolerance, warm: self.neighbours.is_some(), learned_only: self.is_learned_only, ..Options::default() }
    }

    pub(super) fn solve(
        &self,
        driver: &mut Driver,
        parameters: &[f64],
        options: &Options,
        solution: &mut Solution,
    ) -> Result<()> {
        if let Some(point) = self.neighbours.and_then(|neighbours| neighbours.nearest(parameters)) {
            driver.warm_from(point);
        }
        driver.solve(self.setup, parameters, options, solution)
    }
}

/// Solved instances, from the nearest of which a solve may start.
struct Neighbours {
    instances: Instances,
    gain: Vec<f64>,
    points: Vec<Point>,
}

impl Neighbours {
    fn new(setup: &Setup, instances: &Instances) -> Result<Self> {
        let solved = instances.solve(setup, &Options::default(), |driver, solution| {
            (solution.status == Status::Optimal).then(|| driver.answering_run().point.without_residuals())
        })?;
        let instances = instances.select((0..solved.len()).filter(|&index| solved[index].is_some()));
        Ok(Self { gain: instances.standardise().1, instances, points: solved.into_iter().flatten().collect() })
    }

    fn nearest(&self, parameters: &[f64]) -> Option<&Point> {
        let distance = |other: &[f64]| {
            other
                .iter()
                .zip(parameters)
                .zip(&self.gain)
                .filter(|(_, gain)| **gain > 0.0)
                .map(|((a, b), gain)| ((a - b) * gain).powi(2))
                .sum::<f64>()
        };
        self.instances.iter().map(distance).zip(&self.points).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, point)| point)
    }
}

/// The instances that have a solution, each with its objective.
pub(super) struct Trial {
    pub instances: Instances,
    pub references: Vec<f64>,
    left_out: usize,
}

impl Trial {
    pub fn new(setup: &Setup, all: &Instances, tolerances: &[f64]) -> Result<Self> {
        let tightest = Options { tolerance: tolerances.iter().copied().fold(1e-3, f64::min), ..Options::default() };
        let teacher = (!setup.is_open()).then(|| setup.teacher()).transpose()?;
        let references = all.solve(teacher.as_ref().unwrap_or(setup), &tightest, |_, solution| solution.reference())?;
        let instances = all.select((0..all.len()).filter(|&index| references[index].is_some()));
        Ok(Self {
            left_out: all.len() - instances.len(),
            instances,
            references: references.into_iter().flatten().collect(),
        })
    }

    /// Where the contenders name a method, the default solver joins them.
    pub fn compare(&self, contenders: &[Contender], tolerances: &[f64]) -> Result<Comparison> {
        let first = contenders[0].setup;
        let is_named = !first.is_open() && !first.recipe.nonconvex;
        let default = is_named.then(|| Setup::chosen(&first.program.catalogue)).transpose()?;
        let default = default.as_ref().map(|setup| Contender::new("default", setup));
        let all: Vec<&Contender> = contenders.iter().chain(&default).collect();
        let measured = tolerances.iter().map(|&tolerance| self.measure(&all, tolerance)).collect::<Result<Vec<_>>>()?;
        let trained = contenders.iter().find(|own| own.name == "trained").zip(tolerances.last());
        let savings = trained.map(|(own, &tolerance)| savings(own.setup, &self.instances, tolerance));
        Ok(Comparison {
            instances: self.instances.len(),
            left_out: self.left_out,
            measurements: measured.concat(),
            savings: savings.transpose()?.unwrap_or_default(),
            training_seconds: None,
        })
    }

    /// The contenders take turns, so that a busy spell of the machine slows them all alike.
    fn measure(&self, contenders: &[&Contender], tolerance: f64) -> Result<Vec<Measurement>> {
        let mut timers: Vec<Timer> = contenders.iter().map(|contender| Timer::new(contender, tolerance)).collect();
        let cases: Vec<(&[f64], f64)> = self.instances.iter().zip(self.references.iter().copied()).collect();
        for turn in cases.chunks(TURN) {
            timers.iter_mut().try_for_each(|timer| timer.time(turn))?;
        }
        Ok(timers.into_iter().map(Timer::finish).collect())
    }
}

pub fn compare(contenders: &[Contender], instances: &Instances, tolerances: &[f64]) -> Result<Comparison> {
    Trial::new(contenders[0].setup, instances, tolerances)?.compare(contenders, tolerances)
}

impl Solver {
    /// Compares this solver with the default, with its own method untrained, a start from the nearest solved neighbour, and Clarabel.
    ///
    /// Samples that training saw serve as the neighbours, and are measured only if they recur. Where there are none,
    /// the neighbours are drawn, or else are the first half of the samples.
    pub fn compare(&self, samples: &Samples, tolerances: &[f64]) -> Result<Comparison> {
        tolerances.iter().try_for_each(|&tolerance| Options { tolerance, ..Options::default() }.check())?;
        self.with_contenders(samples, |contenders, fresh| compare(contenders, fresh, tolerances))
    }

    /// Sets up the solvers of a comparison, and hands them over with the instances that stand for new ones.
    pub(super) fn with_contenders<T>(
        &self,
        samples: &Samples,
        contest: impl FnOnce(&[Contender], &Instances) -> Result<T>,
    ) -> Result<T> {
        if self.model().parameter_len() == 0 {
            return Err(Error::new("the model has no parameters, so there are no instances to compare on")
                .with_hint("`l2o solve` times its one instance"));
        }
        let evidence = Evidence::gather(self, samples)?;
        let mut known = evidence.seen();
        let mut fresh = evidence.instances.select(evidence.without_suspects()?.rows);
        if self.setup.descent.is_some() {
            return self.with_descent_contenders(|contenders| contest(contenders, &fresh));
        }
        let untrained = self.setup.untrained()?;
        let clarabel = Setup::new(self.setup.model.clone(), Some(Method::Clarabel))?;
        let teacher = untrained.teacher()?;
        let solve_work = fresh
            .first(4)
            .solve(&teacher, &Options::default(), |_, solution| solution.work)?
            .into_iter()
            .fold(1.0, f64::max);
        let count = ((NEIGHBOUR_WORK / solve_work) as usize).clamp(16, NEIGHBOURS);
        if known.len() == 0 {
            let half = fresh.len() / 2;
            (known, fresh) = match samples.is_drawn() {
                true => (Instances::read(self, &Samples::drawn_for("training", count, 0))?, fresh),
                false => (fresh.first(half), fresh.select(half..fresh.len())),
            };
        }
        let neighbours = Neighbours::new(&teacher, &known.first(count))?;
        let heuristic = heuristic_metric(&self.setup)?;
        let mut contenders: Vec<Contender> =
            self.trained.iter().map(|_| Contender::new("trained", &self.setup)).collect();
        contenders.extend(self.setup.envelope.iter().map(|_| Contender::learned_only(&self.setup)));
        let routed = self.setup.as_untrained()?;
        if self.method() != Method::Clarabel {
            contenders.push(Contender::new("untrained", &routed));
        }
        if self.method().has_steps() {
            contenders.extend(heuristic.iter().map(|setup| Contender::new("heuristic_metric", setup)));
            contenders
                .push(Contender { neighbours: Some(&neighbours), ..Contender::new("nearest_neighbour", &untrained) });
        }
        contenders.push(Contender::new("clarabel", &clarabel));
        contest(&contenders, &fresh)
    }

    fn with_descent_contenders<T>(&self, contest: impl FnOnce(&[Contender]) -> Result<T>) -> Result<T> {
        let untrained = self.setup.untrained()?;
        let clarabel = (!self.setup.recipe.nonconvex)
            .then(|| Setup::new(self.setup.model.clone(), Some(Method::Clarabel)))
            .transpose()?;
        let trained = self
            .setup
            .descent_net
            .iter()
            .flat_map(|_| [Contender::new("trained", &self.setup), Contender::learned_only(&self.setup)]);
        let others = clarabel.iter().map(|setup| Contender::new("clarabel", setup));
        contest(&trained.chain([Contender::new("untrained", &untrained)]).chain(others).collect::<Vec<_>>())
    }
}

/// The baseline for a plain method's learned metric: the same steps in Giselsson and Boyd's metric.
/// A method that is not plain has that metric when untrained.
fn heuristic_metric(setup: &Setup) -> Result<Option<Setup>> {
    if setup.first_order.learned.metric.is_none() || !setup.recipe.plain {
        return Ok(None);
    }
    let penalty = super::first_order::classical_inverse(&setup.teacher()?).into_iter().map(f64::recip).collect();
    let learned = Learned { metric: Some(LearnedMetric { penalty, network: None }), ..Learned::default() };
    setup.with_learned(learned, Shortcut::Never).map(Some)
}
