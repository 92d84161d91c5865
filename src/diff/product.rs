//! The vector-Jacobian product of a solve: of the solution itself, or of the steps that were asked for.

use rayon::prelude::*;

use super::bars::PointBars;
use super::implicit;
use super::seed::{Exactness, FlatSeed, Gradient, Seed};
use super::unroll::{self, Extent, Unroll};
use crate::compile::{Form, NumberBars, Numbers};
use crate::error::{Error, Result};
use crate::linalg::kernels::add_scaled;
use crate::solve::engine::Engine;
use crate::solve::family::Family;
use crate::solve::lane::Lane;
use crate::solve::learned::LearnedMetric;
use crate::solve::point::Point;
use crate::solve::samples::{Feed, Parameters};
use crate::solve::{Options, Samples, Solution, Solver, Status};

impl Solver {
    /// Solves the instance that is set, unless that was just done, and turns the derivative of a loss by the
    /// solution into its derivative by every parameter.
    ///
    /// It differentiates the exact solution, or with [`Options::steps`] those steps.
    pub fn gradient(&mut self, seed: &Seed) -> Result<Gradient> {
        check(&self.engine, &self.options)?;
        if !self.is_solved {
            self.solve()?;
        }
        pull_back(
            &self.engine,
            &mut self.lane,
            &mut self.parameters,
            &self.solution,
            seed.flatten(&self.engine.model, &self.solution)?,
        )
    }

    /// Solves each instance and differentiates it, on all cores. `seed` is given the instance's index and solution.
    /// It is not called for an instance without a solution, whose gradient is [`Exactness::Missing`].
    pub fn gradient_batch(
        &mut self,
        samples: &Samples,
        seed: impl Fn(usize, &Solution) -> Result<Seed> + Sync,
    ) -> Result<Vec<(Solution, Gradient)>> {
        self.differentiate_each(samples, 0..samples.len(), |index, engine, lane, parameters, solution| {
            let seed = if solution.status.has_point() { seed(index, solution)? } else { Seed::new() };
            Ok((
                solution.clone(),
                pull_back(engine, lane, parameters, solution, seed.flatten(&engine.model, solution)?)?,
            ))
        })
    }

    /// Calls `finish` on each solved instance of a range, on all cores.
    pub(crate) fn differentiate_each<T: Send>(
        &self,
        samples: &Samples,
        range: std::ops::Range<usize>,
        finish: impl Fn(usize, &Engine, &mut Lane, &mut Parameters, &Solution) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (engine, base, options) =
            (&*self.engine, &self.parameters, &Options { warm: false, ..self.options.clone() });
        check(engine, options)?;
        let indices: Vec<usize> = range.collect();
        let pieces = indices.par_chunks(indices.len().div_ceil(4 * rayon::current_num_threads()).max(1)).map(|piece| {
            let mut feed = Feed::new(&engine.model, engine.family.form(), base, samples)?;
            let (mut lane, mut solution) = (Lane::new(engine), Solution::blank(&engine.layout));
            let each = |&index: &usize| {
                feed.get(index)?;
                let parameters = &mut feed.current;
                let outcome = lane
                    .solve(engine, &parameters.values, options, &mut solution)
                    .and_then(|()| finish(index, engine, &mut lane, parameters, &solution));
                outcome.map_err(|error| feed.blame(index, error))
            };
            piece.iter().map(each).collect::<Result<Vec<T>>>()
        });
        Ok(pieces.collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }
}

/// Refuses the solves that have no derivative here.
fn check(engine: &Engine, options: &Options) -> Result<()> {
    let refuse = |message: &str, hint: &str| Err(Error::new(message).with_hint(hint));
    let is_unrolled = options.steps.is_some() || options.learned_only;
    if engine.recipe.nonconvex {
        refuse(
            "a non-convex model's solution is not differentiated",
            "gradients need a convex model, with no `nonconvex = true`",
        )
    } else if options.learned_only && options.steps.is_none() && engine.family.learned.envelope.is_some() {
        refuse(
            "an envelope's answer is not differentiated",
            "differentiate the solution itself, or a number of exact steps",
        )
    } else if is_unrolled && engine.descent.is_some() {
        refuse(
            "the steps of `descent` are not differentiated",
            "differentiate the solution itself, or the steps of `admm`",
        )
    } else if is_unrolled && options.warm {
        refuse(
            "steps from an earlier answer are not differentiated",
            "turn `warm` off, or differentiate the solution itself",
        )
    } else {
        Ok(())
    }
}

/// Differentiates the solve that `lane` has just made.
pub fn pull_back(
    engine: &Engine,
    lane: &mut Lane,
    parameters: &mut Parameters,
    solution: &Solution,
    mut seed: FlatSeed,
) -> Result<Gradient> {
    let mut gradient = Gradient {
        model: engine.model.clone(),
        values: std::mem::take(&mut seed.parameters),
        exactness: Exactness::Missing,
    };
    let is_unrolled = lane.run.limits.steps.is_some() && solution.method != crate::Method::Clarabel;
    // A run that the clock cut short did not take the steps that are differentiated.
    let is_cut_short = solution.status == Status::Stopped && !solution.stopped_as_asked;
    if is_unrolled && solution.status.has_point() && !is_cut_short {
        gradient.exactness = of_steps(engine, lane, &parameters.values, seed, &mut gradient.values)?;
    } else if solution.status == Status::Optimal {
        gradient.exactness = of_solution(engine, lane, solution, &seed, &mut gradient.values);
    }
    if gradient.exactness == Exactness::Missing {
        gradient.values.fill(0.0);
    }
    parameters.pull_back(&mut gradient.values);
    gradient.make_finite();
    Ok(gradient)
}

/// The derivatives by a point, from those by the variables and duals.
fn point_bars(form: &Form, numbers: &Numbers, point: &Point, seed: &FlatSeed, bars: &mut NumberBars) -> PointBars {
    let mut point_bars = PointBars::new(form);
    form.outputs.iter().zip(&seed.variables).for_each(|(&column, bar)| point_bars.x[column as usize] += bar);
    if seed.duals.iter().any(|&bar| bar != 0.0) {
        form.pull_back_duals(numbers, (&point.z, &point.y), &seed.duals, (&mut point_bars.z, &mut point_bars.y), bars);
    }
    point_bars
}

fn of_solution(
    engine: &Engine,
    lane: &mut Lane,
    solution: &Solution,
    seed: &FlatSeed,
    parameters_bar: &mut [f64],
) -> Exactness {
    let (family, run, is_factored) = lane.solved_point(engine, solution);
    let (form, mut bars) = (family.form(), NumberBars::new(family.form()));
    if seed.objective != 0.0 {
        implicit::pull_back_objective(form, &run.instance.numbers, &run.point, form.sense * seed.objective, &mut bars);
    }
    let point_bars = point_bars(form, &run.instance.numbers, &run.point, seed, &mut bars);
    let has_tie = form.has_tied_bounds(&run.instance.numbers, &run.point.y, run.limits.tolerance);
    let mut exactness = if has_tie { Exactness::OneSided } else { Exactness::Exact };
    if point_bars.x.iter().chain(&point_bars.y).any(|&bar| bar != 0.0) {
        let Some(found) =
            implicit::pull_back(family, &mut run.instance, is_factored, &run.point, point_bars, run.limits.tolerance)
        else {
            return Exactness::Missing;
        };
        form.pull_back(&run.instance.numbers, found.0, parameters_bar);
        exactness = if found.1 == Exactness::Exact { exactness } else { found.1 };
    }
    if seed.objective != 0.0 || seed.duals.iter().any(|&bar| bar != 0.0) {
        form.pull_back(&run.instance.numbers, bars, parameters_bar);
    }
    exactness
}

/// Takes the steps that the solve took, again and recorded, and goes back through them and the learned parts.
fn of_steps(
    engine: &Engine,
    lane: &Lane,
    parameters: &[f64],
    mut seed: FlatSeed,
    parameters_bar: &mut [f64],
) -> Result<Exactness> {
    let (family, form) = (&*engine.family, engine.family.form());
    let extent = Extent {
        evaluations: lane.run.limits.steps.map_or(1, |steps| family.structure.kind.evaluations(steps)),
        last_step: lane.run.limits.steps,
    };
    let (mut unroll, mut point, mut guess) =
        (Unroll::new(family), Point::new(form), vec![0.0; family.structure.state_len()]);
    unroll.instance.load(family, parameters)?;
    if !unroll.instance.first_metric(family, parameters) {
        return Ok(Exactness::Missing);
    }
    match &family.learned.start {
        Some(start) => {
            start.network.evaluate(parameters, &mut guess);
            unroll
                .stepper
                .place_at_guess(unroll.instance.problem(family), &start.inverse, |own| own.copy_from_slice(&guess));
        }
        None => unroll.stepper.place_at_origin(family, unroll.instance.problem(family)),
    }
    unroll.bars.numbers = Some(NumberBars::new(form));
    unroll::forward(std::slice::from_mut(&mut unroll), family, extent);
    unroll.stepper.candidate(family, unroll.instance.problem(family), &mut point);

    let mut exactness = Exactness::Exact;
    if seed.objective != 0.0
        && let Some(objective) = engine.objective()
    {
        let variables: Vec<f64> = form.outputs.iter().map(|&column| point.x[column as usize]).collect();
        let evaluated = objective.evaluate(parameters, &variables);
        exactness = if evaluated.is_steep { Exactness::LeastSquares } else { exactness };
        add_scaled(parameters_bar, seed.objective, &evaluated.by_parameters);
        add_scaled(&mut seed.variables, seed.objective, &evaluated.by_variables);
    }
    let mut bars = NumberBars::new(form);
    let mut point_bars = point_bars(form, &unroll.instance.numbers, &point, &seed, &mut bars);
    if family.structure.kind.plan().is_none() {
        undo_snap(family, &unroll.instance.numbers, &point, &mut point_bars, &mut bars);
    }
    (unroll.point_bars, unroll.bars.numbers) = (Some(point_bars), Some(bars));
    unroll::backward(std::slice::from_mut(&mut unroll), family, extent);

    match &family.learned.start {
        Some(start) => {
            unroll.undo_guess(family, &start.inverse, &guess);
            start.network.pull_back(parameters, &unroll.bars.state, parameters_bar);
        }
        None => unroll.undo_origin(family),
    }
    if let Some(network) = family.learned.metric_network() {
        let (mut raw, mut raw_bar) = (guess, unroll.log_penalty_bars(family));
        network.evaluate(parameters, &mut raw);
        raw_bar.iter_mut().zip(&raw).for_each(|(bar, &raw)| *bar *= LearnedMetric::factor(raw).1);
        network.pull_back(parameters, &raw_bar, parameters_bar);
    }
    unroll.bars.numbers.into_iter().for_each(|bars| form.pull_back(&unroll.instance.numbers, bars, parameters_bar));
    Ok(exactness)
}

/// The reverse of [`Point::snap`].
fn undo_snap(family: &Family, numbers: &Numbers, point: &Point, point_bars: &mut PointBars, bars: &mut NumberBars) {
    let form = family.form();
    for (row, column, a) in Point::snapped_rows(form, numbers, family.plain).rev() {
        let bar = std::mem::take(&mut point_bars.x[column]) / a;
        point_bars.z[row] += bar;
        bars.offset[row] -= bar;
        bars.add_to_lone_entry(form, row, -bar * point.x[column]);
    }
}
