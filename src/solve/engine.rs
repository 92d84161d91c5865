//! A compiled model with its method, its learned parts and its limits.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::choice::{Choice, choose};
use super::descent::Plan;
use super::direct::Direct;
use super::family::Family;
use super::interior;
use super::learned::Learned;
use super::options::Options;
use super::rescale::Balanced;
use super::run::Limits;
use super::solution::{Layout, Solution, Status};
use super::structure::Structure;
use crate::compile::Stages;
use crate::error::Result;
use crate::model::circuit::Circuit;
use crate::model::{Formula, Method, Model, Recipe};

/// A method with nothing behind it gives up after this much work, about a minute, or this many steps.
const MOST_WORK: f64 = 4e11;
const STEP_RANGE: (f64, f64) = (2e4, 2e6);
/// Where Clarabel stands behind it, a method gets at least this many steps.
const LEAST_STEPS: f64 = 400.0;

/// All that instances and threads share.
pub struct Engine {
    pub model: Arc<Model>,
    pub recipe: Recipe,
    pub family: Arc<Family>,
    pub layout: Arc<Layout>,
    /// For `descent`, whose family is ADMM's: on the model, or on the affine part of one that is not convex.
    pub descent: Option<Arc<Plan>>,
    /// Why this method runs.
    pub why: &'static str,
    /// No method was named, so Clarabel may take over.
    pub hands_over: bool,
    /// What is tried before any step.
    pub direct: Option<Direct>,
    /// It gives up as early as if Clarabel could.
    is_impatient: bool,
    /// The cone form, compiled when it is first needed.
    cone: OnceLock<Result<Arc<Family>>>,
    balanced: OnceLock<Option<Balanced>>,
    objective: OnceLock<Option<Formula>>,
}

impl Engine {
    /// `method` overrides the model's solver block.
    pub fn new(model: Arc<Model>, method: Option<Method>) -> Result<Self> {
        let written = model.recipe.clone().filter(|recipe| method.is_none_or(|method| method == recipe.method));
        let named = written.or(method.map(Recipe::new));
        if !named.as_ref().is_some_and(|recipe| recipe.nonconvex) {
            model.require_convex()?;
        }
        match named {
            Some(recipe) if recipe.method == Method::Descent => Self::for_descent(model, recipe),
            Some(recipe) => {
                recipe.envelope().iter().try_for_each(|_| Stages::new(&model).map(drop))?;
                let structure = Structure::new(&model, &recipe)?;
                Self { why: "it was named", ..Self::with_parts(model, structure, recipe, Learned::default(), true) }
                    .with_named_route()
            }
            None => Self::chosen(model),
        }
    }

    /// The library's choice, whatever the solver block says.
    pub fn chosen(model: Arc<Model>) -> Result<Self> {
        let Choice { method, structure, why } = choose(&model)?;
        Ok(Self {
            why,
            hands_over: true,
            ..Self::with_parts(model, structure, Recipe::new(method), Learned::default(), false)
        }
        .routed())
    }

    fn for_descent(model: Arc<Model>, recipe: Recipe) -> Result<Self> {
        let admm = Recipe::new(Method::Admm);
        let structure = if recipe.nonconvex {
            Structure::new(&model.affine_part()?, &admm)
        } else {
            Structure::new(&model, &admm)
        }?;
        let descent = Some(Arc::new(Plan::new(&model, &recipe, &structure)?));
        Ok(Self {
            descent,
            why: "it was named",
            ..Self::with_parts(model, structure, recipe, Learned::default(), true)
        })
    }

    pub fn with_parts(
        model: Arc<Model>,
        structure: Arc<Structure>,
        recipe: Recipe,
        learned: Learned,
        is_named: bool,
    ) -> Self {
        // A model with parameters is solved again and again, so any set-up pays.
        let steps = match recipe.method {
            Method::Clarabel | Method::ActiveSet | Method::Newton => 0.0,
            _ if recipe.nonconvex => 0.0,
            _ if model.parameters.is_empty() => 300.0,
            _ => f64::INFINITY,
        };
        let (layout, hands_over) = (Layout::new(&model, &structure.form), !is_named && model.recipe.is_none());
        let why = "it was trained";
        let stepped = if recipe.method == Method::Descent { &Recipe::new(Method::Admm) } else { &recipe };
        Self {
            family: Arc::new(Family::new(structure, stepped, learned, steps)),
            descent: None,
            why,
            model,
            recipe,
            layout,
            hands_over,
            is_impatient: false,
            direct: None,
            cone: OnceLock::new(),
            balanced: OnceLock::new(),
            objective: OnceLock::new(),
        }
    }

    /// The same method on the same form, with other learned parts.
    pub fn with_learned(&self, learned: Learned) -> Self {
        let (model, structure) = (self.model.clone(), self.family.structure.clone());
        Self {
            descent: self.descent.clone(),
            ..Self::with_parts(model, structure, self.recipe.clone(), learned, !self.hands_over)
        }
    }

    /// The same method on the same form, with all its own means and no others. Its answers are exact, and are points of this form.
    pub fn teacher(&self) -> Self {
        if self.recipe.nonconvex {
            return self.with_learned(Learned::default());
        }
        let method = if self.descent.is_some() { Method::Admm } else { self.recipe.method };
        Self {
            is_impatient: true,
            // An interior point is no state of a splitting, and the routes that take no guess end on one.
            direct: self
                .hands_over
                .then(|| self.family.structure.direct())
                .flatten()
                .filter(|direct| direct.takes_guesses())
                .cloned(),
            ..Self::with_parts(
                self.model.clone(),
                self.family.structure.clone(),
                Recipe::new(method),
                Learned::default(),
                true,
            )
        }
    }

    /// The same solver, with or without Clarabel behind it.
    pub fn named(&self, is_named: bool) -> Self {
        let Self { model, recipe, family, layout, .. } = self;
        let hands_over = !is_named && model.recipe.is_none();
        Self {
            why: self.why,
            descent: self.descent.clone(),
            model: model.clone(),
            recipe: recipe.clone(),
            family: family.clone(),
            layout: layout.clone(),
            hands_over,
            is_impatient: false,
            direct: None,
            cone: OnceLock::new(),
            balanced: OnceLock::new(),
            objective: OnceLock::new(),
        }
    }

    /// Whether a whole solve has ended as well as one can: a non-convex model's is never called optimal.
    pub fn has_converged(&self, solution: &Solution) -> bool {
        solution.status == if self.recipe.nonconvex { Status::Feasible } else { Status::Optimal }
    }

    /// Whether an objective is better than a `reference`, or no more than the tolerance worse.
    pub fn is_within(&self, objective: f64, reference: f64, tolerance: f64) -> bool {
        self.shortfall(objective, reference) <= tolerance
    }

    /// How much worse an objective is than a `reference`, relative to its size.
    pub fn shortfall(&self, objective: f64, reference: f64) -> f64 {
        let maximizes = self.model.objective.as_ref().is_some_and(|objective| objective.maximize);
        (if maximizes { reference - objective } else { objective - reference }) / reference.abs().max(1.0)
    }

    /// A test of whether some values of the parameters make a well-defined instance.
    pub fn instance_check(&self) -> impl FnMut(&[f64]) -> Result<()> {
        let (form, circuit) = (self.family.form(), self.descent.as_ref().map(|plan| &plan.problem.circuit));
        let (mut numbers, mut values) = (form.new_numbers(), circuit.map(Circuit::new_values).unwrap_or_default());
        move |parameters| {
            form.load(&mut numbers, parameters)?;
            circuit.map_or(Ok(()), |circuit| circuit.load(&mut values, parameters))
        }
    }

    /// The objective as the model writes it.
    pub fn objective(&self) -> Option<&Formula> {
        self.objective.get_or_init(|| Formula::new(&self.model, &self.model.objective.as_ref()?.node).ok()).as_ref()
    }

    pub fn cone_family(&self) -> Result<&Arc<Family>> {
        let build = || {
            Ok(Arc::new(Family::new(
                Structure::new(&self.model, &Recipe::new(Method::Clarabel))?,
                &Recipe::new(Method::Clarabel),
                Learned::default(),
                0.0,
            )))
        };
        self.cone.get_or_init(build).as_ref().map_err(Clone::clone)
    }

    /// The form for an instance that needs units of its own. A teacher's points must lie in its one form.
    pub fn balanced(&self) -> Option<&Balanced> {
        self.balanced.get_or_init(|| if self.is_impatient { None } else { Balanced::new(self) }).as_ref()
    }

    pub fn most_work(family: &Family) -> f64 {
        MOST_WORK.clamp(STEP_RANGE.0 * family.work().sparse_step, STEP_RANGE.1 * family.work().sparse_step)
    }

    pub fn limits(&self, options: &Options, began: Instant) -> Limits {
        let family = &self.family;
        let steps = options
            .steps
            .or((options.learned_only && family.learned.envelope.is_none()).then_some(family.learned.steps));
        let work = match steps {
            Some(_) => f64::INFINITY,
            None if self.hands_over => {
                (2.0 * interior::expected_work(&family.structure)).max(LEAST_STEPS * family.work().sparse_step)
            }
            None if self.is_impatient => {
                (2.0 * interior::expected_work(&family.structure)).max(10.0 * LEAST_STEPS * family.work().sparse_step)
            }
            None => Self::most_work(family),
        };
        Limits {
            tolerance: options.tolerance,
            steps,
            all_steps: options.all_steps,
            deadline: options.time_limit.and_then(|limit| began.checked_add(limit)),
            work,
        }
    }
}
