//! A compiled model with its plan: all that instances and threads share.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::options::Options;
use super::solution::{Layout, Solution};
use crate::algorithm::first_order::{FirstOrder, Learned};
use crate::algorithm::{Deadline, Limits};
use crate::error::{Error, Result};
use crate::model::circuit::Circuit;
use crate::model::{Formula, Method, Model, Recipe};
use crate::plan::{Catalogue, Plan, Program, Scope, Shortcut, Steps, choose};
use crate::problem::Structure;
use crate::termination::Status;

pub struct Setup {
    pub model: Arc<Model>,
    pub layout: Arc<Layout>,
    pub program: Program,
    pub scope: Scope,
    objective: OnceLock<Option<Formula>>,
}

/// Most callers want the steps, which are what is trained, differentiated and certified.
impl Deref for Setup {
    type Target = Steps;

    fn deref(&self) -> &Steps {
        &self.program.steps
    }
}

impl Setup {
    /// `method` overrides the model's solver block.
    pub fn new(model: Arc<Model>, method: Option<Method>) -> Result<Self> {
        let written = model.recipe.clone().filter(|recipe| method.is_none_or(|method| method == recipe.method));
        let named = written.or(method.map(Recipe::new));
        if !named.as_ref().is_some_and(|recipe| recipe.nonconvex) {
            model.require_convex()?;
        }
        let catalogue = Catalogue::new(model);
        match named {
            Some(recipe) => Self::planned(&catalogue, Some(Steps::named(&catalogue, recipe)?), Scope::Named),
            None => Self::chosen(&catalogue),
        }
    }

    /// The library's choice, whatever the solver block says.
    pub fn chosen(catalogue: &Arc<Catalogue>) -> Result<Self> {
        Self::planned(catalogue, None, Scope::Open(Shortcut::ByTrial))
    }

    pub fn planned(catalogue: &Arc<Catalogue>, steps: Option<Steps>, scope: Scope) -> Result<Self> {
        let (steps, plan) = choose(catalogue, steps, scope)?;
        Self::with_plan(catalogue, steps, scope, plan)
    }

    pub fn with_plan(catalogue: &Arc<Catalogue>, steps: Steps, scope: Scope, plan: Plan) -> Result<Self> {
        let model = catalogue.model.clone();
        let layout = Layout::new(&model, steps.first_order.form());
        let refusal =
            || Error::new("the plan has no main stage that takes this model").with_hint("train the model again");
        let program = Program::new(catalogue.clone(), steps, plan).ok_or_else(refusal)?;
        Ok(Self { model, layout, program, scope, objective: OnceLock::new() })
    }

    /// Another plan for the same model.
    pub fn replanned(&self, steps: Steps, scope: Scope) -> Result<Self> {
        Self::planned(&self.program.catalogue, Some(steps), scope)
    }

    /// The solver as it is where only its `solver` block can name a method.
    pub fn unnamed(self: &Arc<Self>, shortcut: Shortcut) -> Result<Arc<Self>> {
        if self.is_open() || self.model.recipe.is_some() {
            return Ok(self.clone());
        }
        self.replanned(Steps::clone(self), Scope::Open(shortcut)).map(Arc::new)
    }

    /// Its own scope, with another rule for the shortcut where there can be one.
    pub fn scope_with(&self, shortcut: Shortcut) -> Scope {
        if self.is_open() { Scope::Open(shortcut) } else { Scope::Named }
    }

    /// Whether other methods than the main one may run.
    pub fn is_open(&self) -> bool {
        matches!(self.scope, Scope::Open(_))
    }

    /// The same method on the same form, with no other learned parts than these.
    pub fn with_learned(&self, learned: Learned, shortcut: Shortcut) -> Result<Self> {
        self.replanned(self.program.steps.with_learned(&self.model, learned), self.scope_with(shortcut))
    }

    /// The untrained steps, with nothing ahead of them.
    pub fn untrained(&self) -> Result<Self> {
        self.with_learned(Learned::default(), Shortcut::Never)
    }

    /// What the same model and options give without any training.
    pub fn as_untrained(&self) -> Result<Self> {
        if self.is_open() && self.recipe.method.has_steps() {
            return Self::chosen(&self.program.catalogue);
        }
        self.with_learned(Learned::default(), Shortcut::ByTrial)
    }

    /// The same steps with all their own means. Their answers are exact, and are points of this form.
    pub fn teacher(&self) -> Result<Self> {
        if self.recipe.nonconvex {
            return self.untrained();
        }
        let method = match self.recipe.method {
            Method::Descent | Method::ActiveSet | Method::Newton => Method::Admm,
            own => own,
        };
        let steps = Steps::on(&self.model, self.first_order.scheme.clone(), Recipe::new(method), self.why);
        self.replanned(steps, Scope::Teacher(if self.is_open() { Shortcut::Always } else { Shortcut::Never }))
    }

    /// Its own first-order steps if they run on this form, and else ADMM's.
    pub fn first_order_on(&self, structure: &Arc<Structure>) -> Result<Arc<FirstOrder>> {
        let is_own = Arc::ptr_eq(structure, self.structure());
        if is_own { Ok(self.first_order.clone()) } else { FirstOrder::untrained(structure, Method::Admm) }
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
        let form = self.first_order.form();
        let circuit = self.descent.as_ref().map(|descent| &descent.problem.circuit);
        let mut data = form.new_data();
        let mut values = circuit.map(Circuit::new_values).unwrap_or_default();
        move |parameters| {
            form.load(&mut data, parameters)?;
            circuit.map_or(Ok(()), |circuit| circuit.load(&mut values, parameters))
        }
    }

    /// The objective as the model writes it.
    pub fn objective(&self) -> Option<&Formula> {
        self.objective.get_or_init(|| Formula::new(&self.model, &self.model.objective.as_ref()?.node).ok()).as_ref()
    }

    /// For a solve that begins now. Each stage sets its own limit on work.
    pub fn limits(&self, options: &Options) -> Limits {
        let trained_steps = (options.learned_only && self.envelope.is_none()).then_some(self.first_order.learned.steps);
        Limits {
            tolerance: options.tolerance,
            steps: options.steps.or(trained_steps),
            all_steps: options.all_steps && self.recipe.method.has_steps(),
            learned_only: options.learned_only,
            deadline: Deadline(options.time_limit.and_then(|limit| Instant::now().checked_add(limit))),
            work: f64::INFINITY,
        }
    }
}
