//! The vector-Jacobian product of a solve: of the solution itself, or of the steps that were asked for.

use rayon::prelude::*;

use super::seed::{Exactness, Gradient, Seed, SeedAt};
use super::{descent, implicit, steps};
use crate::algorithm::{Limits, Run, Start};
use crate::compile::{Cones, Target};
use crate::error::{Error, Result};
use crate::plan::cost;
use crate::solve::driver::Driver;
use crate::solve::samples::{Feed, Parameters};
use crate::solve::setup::Setup;
use crate::solve::{Options, Samples, Solution, Solver};
use crate::termination::Status;

impl Solver {
    /// Solves the instance that is set, unless that was just done, and turns the derivative of a loss by the
    /// solution into its derivative by every parameter.
    ///
    /// It differentiates the exact solution, or with [`Options::steps`] all those steps. Set [`Options::all_steps`]
    /// too, so that [`Self::solve`] gives the value of the same step.
    pub fn gradient(&mut self, seed: &Seed) -> Result<Gradient> {
        check(&self.setup, &self.options)?;
        if !self.is_solved {
            self.solve()?;
        }
        let mut seed = Some(seed.flatten(&self.setup.model, &self.solution)?);
        let mut seed_at = |_: &Solution| Ok(seed.take().expect("a seed is asked for once"));
        let start = &self.options.start;
        Ok(pull_back(&self.setup, &self.driver, start, &mut self.parameters, &self.solution, &mut seed_at)?.1)
    }

    /// Solves each instance and differentiates it, on all cores. `seed` is given the instance's index and the point
    /// that is differentiated: the polished solution, or with [`Options::steps`] that of the last step.
    /// It is not called for an instance without a solution, whose gradient is [`Exactness::Missing`].
    pub fn gradient_batch(
        &mut self,
        samples: &Samples,
        seed: impl Fn(usize, &Solution) -> Result<Seed> + Sync,
    ) -> Result<Vec<(Solution, Gradient)>> {
        self.differentiate_each(samples, 0..samples.len(), |index, setup, driver, parameters, solution| {
            let mut seed_at = |at: &Solution| seed(index, at)?.flatten(&setup.model, at);
            pull_back(setup, driver, &self.options.start, parameters, solution, &mut seed_at)
        })
    }

    /// Steps are differentiated to the last, so their value must not be that of an earlier one which met the tolerance.
    fn differentiated_options(&self) -> Options {
        Options { all_steps: self.options.steps.is_some() || self.options.learned_only, ..self.options.clone() }
    }

    /// Calls `finish` on each solved instance of a range, on all cores.
    pub(crate) fn differentiate_each<T: Send>(
        &self,
        samples: &Samples,
        range: std::ops::Range<usize>,
        finish: impl Fn(usize, &Setup, &Driver, &mut Parameters, &Solution) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let setup = &*self.setup;
        let base = &self.parameters;
        let options = &Options { warm: false, ..self.differentiated_options() };
        check(setup, options)?;
        let indices: Vec<usize> = range.collect();
        let pieces = indices.par_chunks(indices.len().div_ceil(4 * rayon::current_num_threads()).max(1)).map(|piece| {
            let mut feed = Feed::new(&setup.model, setup.first_order.form(), base, samples)?;
            let mut driver = Driver::new(setup);
            let mut solution = Solution::blank(&setup.layout);
            let each = |&index: &usize| {
                feed.get(index)?;
                let parameters = &mut feed.current;
                let outcome = driver
                    .solve(setup, &parameters.values, options, &mut solution)
                    .and_then(|()| finish(index, setup, &driver, parameters, &solution));
                outcome.map_err(|error| feed.blame(index, error))
            };
            piece.iter().map(each).collect::<Result<Vec<T>>>()
        });
        Ok(pieces.collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }
}

/// Refuses the solves that have no derivative here.
fn check(setup: &Setup, options: &Options) -> Result<()> {
    let refuse = |message: &str, hint: &str| Err(Error::new(message).with_hint(hint));
    let is_unrolled = options.steps.is_some() || options.learned_only;
    if setup.recipe.nonconvex && !is_unrolled {
        refuse(
            "a non-convex model's solution is not differentiated",
            "differentiate a number of steps, or a convex model with no `nonconvex = true`",
        )
    } else if options.learned_only && options.steps.is_none() && setup.envelope.is_some() {
        refuse(
            "an envelope's answer is not differentiated",
            "differentiate the solution itself, or a number of exact steps",
        )
    } else if is_unrolled && setup.descent.as_ref().is_some_and(|descent| descent.problem.is_curved()) {
        refuse(
            "steps along curved constraints are not differentiated",
            "gradients of `descent` need linear constraints",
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

/// Differentiates the solve that `driver` has just made, from a given `start`. `seed_at` is given the point that is
/// differentiated, which is also returned: an optimal solution is first polished.
pub fn pull_back(
    setup: &Setup,
    driver: &Driver,
    start: &[Option<f64>],
    parameters: &mut Parameters,
    solution: &Solution,
    seed_at: SeedAt,
) -> Result<(Solution, Gradient)> {
    let mut solution = solution.clone();
    let run = driver.answering_run();
    let steps = driver.limits.steps.filter(|_| solution.method.has_steps());
    // A run that the clock cut short did not take the steps that are differentiated.
    let is_cut_short = solution.status == Status::Stopped && !solution.stopped_as_asked;
    let found = match steps {
        Some(steps) if solution.status.has_point() && !is_cut_short => {
            let seed = seed_at(&solution)?;
            match &setup.descent {
                Some(plan) => descent::differentiate(setup, plan, start, steps, parameters, &solution, seed)?,
                None => steps::differentiate(setup, steps, parameters, seed)?,
            }
        }
        _ if solution.status == Status::Optimal => {
            let with_slacks = with_all_columns(setup, run, &parameters.values)?;
            let run = with_slacks.as_ref().unwrap_or(run);
            let first_order = setup.first_order_on(&run.instance.structure)?;
            implicit::differentiate(&first_order, run, parameters, &mut solution, seed_at)?
        }
        _ => None,
    };
    let (values, mut exactness) = found.unwrap_or_else(|| (vec![0.0; setup.model.parameter_len()], Exactness::Missing));
    if exactness == Exactness::Exact && run.instance.structure.form.parameters_are_at_kink(&run.instance.data) {
        exactness = Exactness::OneSided;
    }
    let mut gradient = Gradient { model: setup.model.clone(), values, exactness };
    gradient.make_finite();
    Ok((solution, gradient))
}

/// The solution once more on the split form, if the run's own has no column for some variable.
fn with_all_columns(setup: &Setup, run: &Run, parameters: &[f64]) -> Result<Option<Run>> {
    if run.instance.structure.form.slacks.is_empty() {
        return Ok(None);
    }
    let catalogue = &setup.program.catalogue;
    let structure = catalogue.structure(Target::Split, Cones::Fixed)?;
    let algorithm = match &catalogue.contest(&structure, None).winner {
        Some(winner) => winner.algorithm.clone(),
        None => setup.first_order_on(&structure)?,
    };
    let limits = Limits::new(run.instance.tolerance, cost::named_trial_budget(&structure));
    let mut whole = Run::new(&structure);
    if whole.load(parameters, limits.tolerance)?.is_continue() {
        whole.solve(&mut *algorithm.workspace(&structure), Start::Cold, limits);
    }
    Ok(Some(whole))
}
