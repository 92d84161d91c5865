//! Solvers side by side on the same instances: their iterations and times to some tolerances.

use std::time::Instant;

use crate::error::{Error, Result};
use crate::model::Method;
use crate::solve::engine::Engine;
use crate::solve::instances::Instances;
use crate::solve::lane::Lane;
use crate::solve::learned::{Learned, LearnedMetric};
use crate::solve::point::Point;
use crate::solve::{Options, Samples, Solution, Solver, Status};

/// The solved instances that the nearest neighbour is looked for among, and the most work that goes into them.
const NEIGHBOURS: usize = 1000;
const NEIGHBOUR_WORK: f64 = 5e10;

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
    /// `trained`, `learned_only`, `untrained`, `nearest_neighbour`, `heuristic_metric` or `clarabel`.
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
}

/// Solvers side by side.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The instances that were measured.
    pub instances: usize,
    /// The instances that were left out as infeasible or unbounded.
    pub left_out: usize,
    /// By tolerance, then by solver.
    pub measurements: Vec<Measurement>,
}

impl Spread {
    fn of(mut figures: Vec<f64>) -> Self {
        figures.sort_by(f64::total_cmp);
        let at = |share: f64| {
            figures.get(((share * figures.len() as f64).ceil() as usize).saturating_sub(1)).copied().unwrap_or(f64::NAN)
        };
        Self { mean: figures.iter().sum::<f64>() / figures.len() as f64, median: at(0.5), p99: at(0.99) }
    }
}

pub struct Contender<'a> {
    name: &'static str,
    engine: &'a Engine,
    neighbours: Option<&'a Neighbours>,
    is_learned_only: bool,
}

impl<'a> Contender<'a> {
    pub fn new(name: &'static str, engine: &'a Engine) -> Self {
        Self { name, engine, neighbours: None, is_learned_only: false }
    }

    /// An envelope, or the trained steps of `descent`, with nothing after them.
    pub fn learned_only(engine: &'a Engine) -> Self {
        Self { is_learned_only: true, ..Self::new("learned_only", engine) }
    }
}

/// Solved instances, from the nearest of which a solve may start.
struct Neighbours {
    instances: Instances,
    gain: Vec<f64>,
    points: Vec<Point>,
}

impl Neighbours {
    fn new(engine: &Engine, instances: &Instances) -> Result<Self> {
        let solved = instances.solve(engine, &Options::default(), |lane, solution| {
            (solution.status == Status::Optimal).then(|| lane.run.point.without_residuals())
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

pub fn compare(contenders: &[Contender], instances: &Instances, tolerances: &[f64]) -> Result<Comparison> {
    let tightest = Options { tolerance: tolerances.iter().copied().fold(1e-3, f64::min), ..Options::default() };
    let references = instances.solve(&contenders[0].engine.teacher(), &tightest, |_, solution| solution.reference())?;
    let kept = instances.select((0..instances.len()).filter(|&index| references[index].is_some()));
    let references: Vec<f64> = references.into_iter().flatten().collect();
    let mut comparison =
        Comparison { instances: kept.len(), left_out: instances.len() - kept.len(), measurements: Vec::new() };
    for &tolerance in tolerances {
        for &Contender { name, engine, neighbours, is_learned_only } in contenders {
            let options =
                Options { tolerance, warm: neighbours.is_some(), learned_only: is_learned_only, ..Options::default() };
            let (mut lane, mut solution) = (Lane::new(engine), Solution::blank(&engine.layout));
            let (mut solved, mut iterations, mut seconds) = (0, Vec::new(), Vec::new());
            // The first instance is solved twice, so that cold caches are not timed.
            for (k, parameters) in kept.iter().take(1).chain(kept.iter()).enumerate() {
                let began = Instant::now();
                neighbours
                    .and_then(|neighbours| neighbours.nearest(parameters))
                    .into_iter()
                    .for_each(|point| lane.warm_from(point));
                lane.solve(engine, parameters, &options, &mut solution)?;
                if k > 0 {
                    seconds.push(began.elapsed().as_secs_f64());
                    iterations.push(solution.iterations as f64);
                    solved += usize::from(match is_learned_only {
                        true => engine.is_within(solution.objective(), references[k - 1], tolerance),
                        false => engine.has_converged(&solution),
                    });
                }
            }
            comparison.measurements.push(Measurement {
                solver: name,
                tolerance,
                solved,
                iterations: Spread::of(iterations),
                seconds: Spread::of(seconds),
            });
        }
    }
    Ok(comparison)
}

impl Solver {
    /// Compares this solver with the untrained one, a start from the nearest solved neighbour, and Clarabel.
    ///
    /// Samples that training saw are not measured; they serve as the neighbours. Where there are none,
    /// the neighbours are drawn, or else are the first half of the samples.
    pub fn compare(&self, samples: &Samples, tolerances: &[f64]) -> Result<Comparison> {
        tolerances.iter().try_for_each(|&tolerance| Options { tolerance, ..Options::default() }.check())?;
        if self.model().parameter_len() == 0 {
            return Err(Error::new("the model has no parameters, so there are no instances to compare on")
                .with_hint("`l2o solve` times its one instance"));
        }
        let [mut known, mut fresh] = self.part_by_seen(samples)?;
        if self.engine.descent.is_some() {
            return self.compare_descent(&fresh, tolerances);
        }
        let (untrained, clarabel) = (
            self.engine.with_learned(Learned::default()),
            Engine::new(self.engine.model.clone(), Some(Method::Clarabel))?,
        );
        let teacher = untrained.teacher();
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
        let (neighbours, heuristic) = (Neighbours::new(&teacher, &known.first(count))?, heuristic_metric(&self.engine));
        let mut contenders: Vec<Contender> =
            self.trained.iter().map(|_| Contender::new("trained", &self.engine)).collect();
        contenders.extend(self.engine.family.learned.envelope.iter().map(|_| Contender::learned_only(&self.engine)));
        let routed = untrained.with_learned(Learned::default()).with_named_route()?;
        if self.method() != Method::Clarabel {
            contenders.push(Contender::new("untrained", &routed));
        }
        if self.method().has_steps() {
            contenders.extend(heuristic.iter().map(|engine| Contender::new("heuristic_metric", engine)));
            contenders
                .push(Contender { neighbours: Some(&neighbours), ..Contender::new("nearest_neighbour", &untrained) });
        }
        contenders.push(Contender::new("clarabel", &clarabel));
        compare(&contenders, &fresh, tolerances)
    }

    fn compare_descent(&self, fresh: &Instances, tolerances: &[f64]) -> Result<Comparison> {
        let untrained = self.engine.with_learned(Learned::default());
        let clarabel = (!self.engine.recipe.nonconvex)
            .then(|| Engine::new(self.engine.model.clone(), Some(Method::Clarabel)))
            .transpose()?;
        let trained = self
            .engine
            .family
            .learned
            .descent
            .iter()
            .flat_map(|_| [Contender::new("trained", &self.engine), Contender::learned_only(&self.engine)]);
        let others = clarabel.iter().map(|engine| Contender::new("clarabel", engine));
        compare(
            &trained.chain([Contender::new("untrained", &untrained)]).chain(others).collect::<Vec<_>>(),
            fresh,
            tolerances,
        )
    }
}

/// The baseline for a plain method's learned metric: the same steps in Giselsson and Boyd's metric.
/// A method that is not plain has that metric when untrained.
fn heuristic_metric(engine: &Engine) -> Option<Engine> {
    engine.family.learned.metric.as_ref().filter(|_| engine.recipe.plain)?;
    let penalty = super::train::classical_inverse(&engine.teacher()).into_iter().map(f64::recip).collect();
    Some(engine.with_learned(Learned { metric: Some(LearnedMetric { penalty, network: None }), ..Learned::default() }))
}
