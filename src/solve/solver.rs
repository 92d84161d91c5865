//! The solver as users hold it.

use std::sync::Arc;

use super::batch;
use super::batch::Worker;
use super::driver::Driver;
use super::history::History;
use super::options::Options;
use super::samples::{Feed, Parameters, Samples};
use super::setup::Setup;
use super::solution::Solution;
use crate::error::{Error, Result};
use crate::model::{Method, Model, unknown};
use crate::plan::{Scope, Shortcut, Steps};
use crate::problem::scaling::Scaling;

/// A batch is solved in pieces of about this many numbers, so that its memory does not grow with its length.
const NUMBERS_AT_ONCE: usize = 1 << 20;

/// A compiled model, trained or not, with the values of its parameters.
///
/// Once it is set up, [`set`](Self::set) and [`solve`](Self::solve) allocate nothing unless Clarabel takes over,
/// or the method gives up and the instance is rescaled.
///
/// ```
/// let mut solver = l2o::Model::from_file("examples/cart.l2o")?.solver()?;
/// for position in [1.0, 0.9, 0.8] {
///     solver.set("x0", [position, 0.0])?;
///     assert!(solver.solve()?.value("u")?[0] < 0.0);
/// }
/// # Ok::<(), l2o::Error>(())
/// ```
pub struct Solver {
    pub(crate) setup: Arc<Setup>,
    /// What training gave, which stays at hand while the options name another method.
    pub(crate) trained: Option<Arc<Setup>>,
    /// The fingerprints of the instances from data that training saw, in order.
    pub(crate) seen: Vec<u64>,
    pub(crate) history: History,
    pub(crate) options: Options,
    pub(crate) parameters: Parameters,
    pub(crate) driver: Driver,
    pub(crate) solution: Solution,
    /// `solution` and `driver` hold the solve of the instance that is set.
    pub(crate) is_solved: bool,
    team: Vec<Worker>,
}

impl Model {
    /// Compiles the model.
    pub fn solver(&self) -> Result<Solver> {
        self.solver_with(Options::default())
    }

    /// Compiles the model for the given options.
    pub fn solver_with(&self, options: Options) -> Result<Solver> {
        self.clone().into_solver(options)
    }

    pub(crate) fn into_solver(self, options: Options) -> Result<Solver> {
        Solver::new(
            Arc::new(Setup::new(Arc::new(self), options.method)?),
            None,
            Options { start: Vec::new(), ..options },
        )
    }
}

impl Solver {
    pub(crate) fn new(setup: Arc<Setup>, trained: Option<Arc<Setup>>, options: Options) -> Result<Self> {
        check(&options, &setup)?;
        let parameters = Parameters::new(&setup.model)?;
        let mut driver = Driver::new(&setup);
        let mut solution = Solution::blank(&setup.layout);
        driver.rehearse(&setup, &mut solution);
        Ok(Self {
            setup,
            trained,
            seen: Vec::new(),
            history: History::default(),
            options,
            parameters,
            driver,
            solution,
            is_solved: false,
            team: Vec::new(),
        })
    }

    /// The model that it solves.
    pub fn model(&self) -> &Model {
        &self.setup.model
    }

    /// The method whose steps it takes. Where none is named, another may give the answer: see [`Solution::method`].
    pub fn method(&self) -> Method {
        self.setup.recipe.method
    }

    /// The options in force.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Changes the options. Naming another method compiles the model for it.
    pub fn set_options(&mut self, options: Options) -> Result<()> {
        let options = Options { start: self.options.start.clone(), ..options };
        if options.method == self.options.method {
            check(&options, &self.setup)?;
            self.options = options;
            self.is_solved = false;
            return Ok(());
        }
        let trained =
            self.trained.as_ref().filter(|trained| options.method.is_none_or(|method| method == trained.recipe.method));
        let setup = match trained {
            Some(trained) if options.method.is_some() => {
                Arc::new(trained.replanned(Steps::clone(trained), Scope::Named)?)
            }
            Some(trained) => trained.unnamed(Shortcut::Never)?,
            None => Arc::new(Setup::new(self.setup.model.clone(), options.method)?),
        };
        self.replace(setup, self.trained.clone(), options)
    }

    /// Goes on with another plan for the same model, keeping the parameters.
    pub(crate) fn replace(&mut self, setup: Arc<Setup>, trained: Option<Arc<Setup>>, options: Options) -> Result<()> {
        let mut other = Self::new(setup, trained, options)?;
        std::mem::swap(&mut other.parameters, &mut self.parameters);
        std::mem::swap(&mut other.seen, &mut self.seen);
        std::mem::swap(&mut other.history, &mut self.history);
        *self = other;
        Ok(())
    }

    /// Sets a parameter from its entries, row by row. A value that is refused leaves the old one.
    pub fn set(&mut self, parameter: &str, values: impl AsRef<[f64]>) -> Result<()> {
        let model = &self.setup.model;
        self.parameters.set(model, self.setup.first_order.form(), model.find_parameter(parameter)?, values.as_ref())?;
        self.is_solved = false;
        Ok(())
    }

    /// Gives `descent` a variable's entries, row by row, to start from in every solve that follows. A start that
    /// is not feasible is moved to a feasible point near it. An entry that is NaN is left to the solver again.
    pub fn set_start(&mut self, variable: &str, values: impl AsRef<[f64]>) -> Result<()> {
        let variables = &self.setup.model.variables;
        let values = values.as_ref();
        if self.setup.descent.is_none() {
            return Err(Error::new(format!("`{}` takes no start", self.method()))
                .with_hint("`descent` does; the other methods can start from the last answer, with `warm`"));
        }
        let found = variables.iter().find(|own| own.name == variable);
        let own = found.ok_or_else(|| unknown("variable", variable, variables.iter().map(|own| own.name.as_str())))?;
        if values.len() != own.range.len() || values.iter().any(|value| value.is_infinite()) {
            return Err(Error::new(format!(
                "this start does not fit `{variable}`, which has the shape {}",
                own.node.shape
            ))
            .with_hint(format!("give {} finite entries, row by row", own.range.len())));
        }
        self.options.start.resize(self.solution.values.len(), None);
        for (entry, &value) in self.options.start[own.range.clone()].iter_mut().zip(values) {
            *entry = (!value.is_nan()).then_some(value);
        }
        self.is_solved = false;
        Ok(())
    }

    /// Solves the instance that is set. An error means that the instance is not well defined, such as
    /// a parameter without a value; all that is found about a well-defined one is in the [`Status`](crate::Status).
    pub fn solve(&mut self) -> Result<&Solution> {
        let parameters = self.parameters.complete(&self.setup.model, self.setup.first_order.form())?;
        self.driver.solve(&self.setup, parameters, &self.options, &mut self.solution)?;
        self.is_solved = true;
        Ok(&self.solution)
    }

    /// Checks that every parameter has a value, and that they make a well-defined instance.
    pub(crate) fn complete_parameters(&mut self) -> Result<()> {
        let parameters = self.parameters.complete(&self.setup.model, self.setup.first_order.form())?;
        self.setup.instance_check()(parameters)
    }

    /// The weights that the learned or classical metric puts on a labelled constraint, in the shape of its dual,
    /// for the instance that is set. An equality that is met exactly has an infinite weight.
    pub fn metric(&mut self, label: &str) -> Result<Vec<f64>> {
        let Setup { model, layout, .. } = &*self.setup;
        let first_order = &self.setup.first_order;
        let found = layout.duals.iter().find(|own| own.name == label);
        let range = found
            .ok_or_else(|| unknown("label", label, layout.duals.iter().map(|own| own.name.as_str())))?
            .range
            .clone();
        if !matches!(self.setup.recipe.method, Method::Admm | Method::DouglasRachford) {
            return Err(Error::new(format!("`{}` has no metric", self.setup.recipe.method))
                .with_hint("`admm` and `dr` have one"));
        }
        let form = first_order.form();
        let mut penalty = vec![0.0; first_order.form().prox_rows];
        let parameters = if first_order.shared.is_some() { &[] } else { self.parameters.complete(model, form)? };
        let mut data = first_order.structure().reference.clone();
        if first_order.shared.is_none() {
            form.load(&mut data, parameters)?;
        }
        first_order.first_penalties(&Scaling::of(form, &data), parameters, &mut penalty);
        Ok(form.weights_by_label(&penalty)[range].to_vec())
    }

    /// Solves all the samples on all cores, and in SIMD lanes where that pays. Each has its own status.
    pub fn solve_batch(&mut self, samples: &Samples) -> Result<Vec<Solution>> {
        let mut solutions = Vec::new();
        self.solve_each(samples, |solution| {
            solutions.push(solution.clone());
            Ok::<_, Error>(())
        })?;
        Ok(solutions)
    }

    /// As [`Self::solve_batch`], but hands over the answers in order as they come, and keeps none.
    pub fn solve_each<E: From<Error>>(
        &mut self,
        samples: &Samples,
        mut take: impl FnMut(&Solution) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.options.warm || samples.len() == 1 {
            return self.solve_one_by_one(samples, take);
        }
        if self.team.is_empty() {
            self.team = Worker::team(&self.setup);
        }
        let piece =
            (NUMBERS_AT_ONCE / (self.solution.values.len() + self.solution.duals.len() + 32)).max(32 * self.team.len());
        for first in (0..samples.len()).step_by(piece) {
            let range = first..samples.len().min(first + piece);
            batch::solve(&self.setup, &mut self.team, &self.options, &self.parameters, samples, range)?
                .iter()
                .try_for_each(&mut take)?;
        }
        Ok(())
    }

    /// One thread, one instance after another, as a control loop would.
    pub(crate) fn solve_one_by_one<E: From<Error>>(
        &mut self,
        samples: &Samples,
        mut take: impl FnMut(&Solution) -> Result<(), E>,
    ) -> Result<(), E> {
        self.is_solved = false;
        let mut feed = Feed::new(&self.setup.model, self.setup.first_order.form(), &self.parameters, samples)?;
        (0..samples.len()).try_for_each(|index| {
            let outcome = self.driver.solve(&self.setup, feed.get(index)?, &self.options, &mut self.solution);
            outcome.map_err(|error| feed.blame(index, error))?;
            take(&self.solution)
        })
    }

    /// Visits the values of all parameters in each instance, once that is known to be well defined.
    pub(crate) fn for_each_instance<E: From<Error>>(
        &self,
        samples: &Samples,
        mut visit: impl FnMut(&[f64]) -> Result<(), E>,
    ) -> Result<(), E> {
        let form = self.setup.first_order.form();
        let mut feed = Feed::new(&self.setup.model, form, &self.parameters, samples)?;
        let mut check = self.setup.instance_check();
        (0..samples.len()).try_for_each(|index| {
            let parameters = feed.get(index)?;
            match check(parameters) {
                Ok(()) => visit(parameters),
                Err(error) => Err(feed.blame(index, error).into()),
            }
        })
    }
}

fn check(options: &Options, setup: &Setup) -> Result<()> {
    if options.learned_only && setup.first_order.learned.steps == 0 && setup.envelope.is_none() {
        return Err(Error::new("there is no learned part to stop after")
            .with_hint("train the solver first, and name no other method"));
    }
    if options.all_steps && !setup.recipe.method.has_steps() {
        return Err(Error::new(format!("`{}` cannot go on once it has an answer", setup.recipe.method))
            .with_hint("leave --all-steps out, or name `admm`"));
    }
    if options.all_steps && options.steps.is_none() && setup.envelope.is_some() {
        return Err(Error::new("an envelope has no fixed number of steps")
            .with_hint("leave --all-steps out, or ask for exact steps with --steps K"));
    }
    options.check()
}

impl std::fmt::Debug for Solver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Solver")
            .field("method", &self.method())
            .field("trained", &self.trained.is_some())
            .finish_non_exhaustive()
    }
}
