//! The solver as users hold it.

use std::sync::Arc;

use super::batch::{self, Worker};
use super::engine::Engine;
use super::history::History;
use super::lane::Lane;
use super::options::Options;
use super::samples::{Feed, Parameters, Samples};
use super::scaling::Scaling;
use super::solution::Solution;
use crate::error::{Error, Result};
use crate::model::{Method, Model, unknown};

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
    pub(crate) engine: Arc<Engine>,
    /// What training gave, which stays at hand while the options name another method.
    pub(crate) trained: Option<Arc<Engine>>,
    /// The fingerprints of the instances from data that training saw, in order.
    pub(crate) seen: Vec<u64>,
    pub(crate) history: History,
    pub(crate) options: Options,
    pub(crate) parameters: Parameters,
    pub(crate) lane: Lane,
    pub(crate) solution: Solution,
    /// `solution` and `lane` hold the solve of the instance that is set.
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
            Arc::new(Engine::new(Arc::new(self), options.method)?),
            None,
            Options { start: Vec::new(), ..options },
        )
    }
}

impl Solver {
    pub(crate) fn new(engine: Arc<Engine>, trained: Option<Arc<Engine>>, options: Options) -> Result<Self> {
        check(&options, &engine)?;
        let (parameters, mut lane, mut solution) =
            (Parameters::new(&engine.model)?, Lane::new(&engine), Solution::blank(&engine.layout));
        lane.rehearse(&engine, &mut solution);
        Ok(Self {
            engine,
            trained,
            seen: Vec::new(),
            history: History::default(),
            options,
            parameters,
            lane,
            solution,
            is_solved: false,
            team: Vec::new(),
        })
    }

    /// The model that it solves.
    pub fn model(&self) -> &Model {
        &self.engine.model
    }

    /// The method whose steps it takes. Where none is named, another may give the answer: see [`Solution::method`].
    pub fn method(&self) -> Method {
        self.engine.recipe.method
    }

    /// The options in force.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Changes the options. Naming another method compiles the model for it.
    pub fn set_options(&mut self, options: Options) -> Result<()> {
        let options = Options { start: self.options.start.clone(), ..options };
        if options.method == self.options.method {
            check(&options, &self.engine)?;
            (self.options, self.is_solved) = (options, false);
            return Ok(());
        }
        let engine = match self
            .trained
            .as_ref()
            .filter(|trained| options.method.is_none_or(|method| method == trained.recipe.method))
        {
            Some(trained) => trained.named(options.method.is_some()).with_named_route()?,
            None => Engine::new(self.engine.model.clone(), options.method)?,
        };
        self.replace(Arc::new(engine), self.trained.clone(), options)
    }

    /// Goes on with another engine for the same model, keeping the parameters.
    pub(crate) fn replace(
        &mut self,
        engine: Arc<Engine>,
        trained: Option<Arc<Engine>>,
        options: Options,
    ) -> Result<()> {
        let mut other = Self::new(engine, trained, options)?;
        std::mem::swap(&mut other.parameters, &mut self.parameters);
        std::mem::swap(&mut other.seen, &mut self.seen);
        std::mem::swap(&mut other.history, &mut self.history);
        *self = other;
        Ok(())
    }

    /// Sets a parameter from its entries, row by row. A value that is refused leaves the old one.
    pub fn set(&mut self, parameter: &str, values: impl AsRef<[f64]>) -> Result<()> {
        let Engine { model, family, .. } = &*self.engine;
        self.parameters.set(model, family.form(), model.find_parameter(parameter)?, values.as_ref())?;
        self.is_solved = false;
        Ok(())
    }

    /// Gives `descent` a variable's entries, row by row, to start from in every solve that follows. A start that
    /// is not feasible is moved to a feasible point near it. An entry that is NaN is left to the solver again.
    pub fn set_start(&mut self, variable: &str, values: impl AsRef<[f64]>) -> Result<()> {
        let (variables, values) = (&self.engine.model.variables, values.as_ref());
        if self.engine.descent.is_none() {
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
        let parameters = self.parameters.complete(&self.engine.model, self.engine.family.form())?;
        self.lane.solve(&self.engine, parameters, &self.options, &mut self.solution)?;
        self.is_solved = true;
        Ok(&self.solution)
    }

    /// Checks that every parameter has a value, and that they make a well-defined instance.
    pub(crate) fn complete_parameters(&mut self) -> Result<()> {
        let parameters = self.parameters.complete(&self.engine.model, self.engine.family.form())?;
        self.engine.instance_check()(parameters)
    }

    /// The weights that the learned or classical metric puts on a labelled constraint, in the shape of its dual,
    /// for the instance that is set. An equality that is met exactly has an infinite weight.
    pub fn metric(&mut self, label: &str) -> Result<Vec<f64>> {
        let Engine { model, family, layout, .. } = &*self.engine;
        let found = layout.duals.iter().find(|own| own.name == label);
        let range = found
            .ok_or_else(|| unknown("label", label, layout.duals.iter().map(|own| own.name.as_str())))?
            .range
            .clone();
        if !matches!(self.engine.recipe.method, Method::Admm | Method::DouglasRachford) {
            return Err(Error::new(format!("`{}` has no metric", self.engine.recipe.method))
                .with_hint("`admm` and `dr` have one"));
        }
        let (form, mut penalty) = (family.form(), vec![0.0; family.form().prox_rows]);
        let parameters = if family.shared.is_some() { &[] } else { self.parameters.complete(model, form)? };
        let mut numbers = family.structure.reference.clone();
        if family.shared.is_none() {
            form.load(&mut numbers, parameters)?;
        }
        family.first_penalties(&Scaling::of(form, &numbers), parameters, &mut penalty);
        Ok(form.weights_by_label(&penalty)[range].to_vec())
    }

    /// Solves all the samples on all cores, and in SIMD lanes where they share their steps' factors. Each has its own status.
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
            self.team = Worker::team(&self.engine);
        }
        let piece =
            (NUMBERS_AT_ONCE / (self.solution.values.len() + self.solution.duals.len() + 32)).max(32 * self.team.len());
        for first in (0..samples.len()).step_by(piece) {
            let range = first..samples.len().min(first + piece);
            batch::solve(&self.engine, &mut self.team, &self.options, &self.parameters, samples, range)?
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
        let mut feed = Feed::new(&self.engine.model, self.engine.family.form(), &self.parameters, samples)?;
        (0..samples.len()).try_for_each(|index| {
            let outcome = self.lane.solve(&self.engine, feed.get(index)?, &self.options, &mut self.solution);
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
        let form = self.engine.family.form();
        let mut feed = Feed::new(&self.engine.model, form, &self.parameters, samples)?;
        let mut check = self.engine.instance_check();
        (0..samples.len()).try_for_each(|index| {
            let parameters = feed.get(index)?;
            match check(parameters) {
                Ok(()) => visit(parameters),
                Err(error) => Err(feed.blame(index, error).into()),
            }
        })
    }
}

fn check(options: &Options, engine: &Engine) -> Result<()> {
    if options.learned_only && engine.family.learned.steps == 0 && engine.family.learned.envelope.is_none() {
        return Err(Error::new("there is no learned part to stop after")
            .with_hint("train the solver first, and name no other method"));
    }
    if options.steps.is_some() && engine.recipe.method.is_direct() {
        return Err(Error::new(format!("`{}` has no steps to stop after", engine.recipe.method))
            .with_hint("name `admm`, or no method"));
    }
    if options.all_steps && engine.recipe.method == Method::Clarabel {
        return Err(Error::new("`clarabel` cannot go on once it has an answer")
            .with_hint("leave --all-steps out, or name `admm`"));
    }
    if options.all_steps && options.steps.is_none() && engine.family.learned.envelope.is_some() {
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
