//! The `solver` block: which method runs, and what of it is learned.

mod check;

use super::Method;

/// A part of a solver that training fits to the family.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Component {
    /// A map from the parameters to the first iterate, or to the first active set.
    #[non_exhaustive]
    WarmStart {
        /// The widths of its hidden layers, or `None` for the library's choice.
        hidden: Option<Vec<usize>>,
    },
    /// A diagonal metric.
    #[non_exhaustive]
    Metric {
        /// Whether a network predicts it for each instance; otherwise the family shares one.
        per_instance: bool,
    },
    /// A size and a momentum for each step, or for `newton` how bold each one is.
    #[non_exhaustive]
    Schedule {
        /// A worst-case bound that the schedule must keep, as `certify` reports it.
        worst_case: Option<f64>,
        /// Whether each step of `admm` also gets its own penalty, at the cost of one stored factorisation each.
        penalties: bool,
    },
    /// A convex network for the Moreau envelope of the terms that are marked by
    /// [`envelope`](crate::functions::envelope), or else of the objective's separable term.
    #[non_exhaustive]
    Envelope {
        /// sMEL-ADMM if true, MEL-ADMM if false, or `None` for whichever takes less work.
        split: Option<bool>,
    },
    /// Descent-Net's modules, one for each step of `descent`.
    #[non_exhaustive]
    Descent {
        /// The layers of a module, or `None` for 3.
        layers: Option<usize>,
        /// The hidden units of each layer's map, or `None` for the library's choice.
        hidden: Option<usize>,
    },
}

impl Component {
    /// `learn warm_start`, with the fields of [`Self::WarmStart`].
    pub fn warm_start(hidden: Option<Vec<usize>>) -> Self {
        Self::WarmStart { hidden }
    }

    /// `learn metric`, with the fields of [`Self::Metric`].
    pub fn metric(per_instance: bool) -> Self {
        Self::Metric { per_instance }
    }

    /// `learn schedule`, with the fields of [`Self::Schedule`].
    pub fn schedule(worst_case: Option<f64>, penalties: bool) -> Self {
        Self::Schedule { worst_case, penalties }
    }

    /// `learn envelope`, with the fields of [`Self::Envelope`].
    pub fn envelope(split: Option<bool>) -> Self {
        Self::Envelope { split }
    }

    /// `learn descent`, with the fields of [`Self::Descent`].
    pub fn descent(layers: Option<usize>, hidden: Option<usize>) -> Self {
        Self::Descent { layers, hidden }
    }

    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::WarmStart { .. } => "warm_start",
            Self::Metric { .. } => "metric",
            Self::Schedule { .. } => "schedule",
            Self::Envelope { .. } => "envelope",
            Self::Descent { .. } => "descent",
        }
    }
}

/// A model's `solver` block.
///
/// ```
/// use l2o::{Component, Method, Model, Recipe};
///
/// let mut recipe = Recipe::new(Method::Admm);
/// recipe.steps = Some(10);
/// recipe.learn.push(Component::metric(false));
/// let mut model = Model::from_file("examples/cart.l2o")?;
/// model.set_recipe(recipe)?;
/// assert!(model.to_string().contains("learn metric"));
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Recipe {
    /// The method that runs.
    pub method: Method,
    /// The number of unrolled steps that are trained.
    pub steps: Option<usize>,
    /// The textbook iteration from zero, with no scaling, adaptation, acceleration or finish.
    pub plain: bool,
    /// For `descent`: smooth functions that are not convex are allowed, and no answer is called optimal.
    pub nonconvex: bool,
    /// Step sizes in units of 1/L, or for `descent` as shares of the longest step: one a step, or one for all.
    pub step_size: Vec<f64>,
    /// Relaxations, where 1 is unrelaxed: one a step, or one for all.
    pub relaxation: Vec<f64>,
    /// Momenta: one a step, or one for all.
    pub momentum: Vec<f64>,
    /// What training fits.
    pub learn: Vec<Component>,
}

impl Recipe {
    /// The method with every choice left to the library.
    pub fn new(method: Method) -> Self {
        let (step_size, relaxation, momentum, learn) = Default::default();
        Self { method, steps: None, plain: false, nonconvex: false, step_size, relaxation, momentum, learn }
    }

    pub(crate) fn schedules(&self) -> [(&'static str, &[f64]); 3] {
        [("step_size", &self.step_size), ("relaxation", &self.relaxation), ("momentum", &self.momentum)]
    }

    /// `steps`, or else the length of a schedule with one value a step.
    pub(crate) fn step_count(&self) -> Option<usize> {
        self.steps.or(self.schedules().iter().map(|(_, values)| values.len()).find(|&len| len > 1))
    }

    /// The splitting that `learn envelope` asks for, if there is such a line.
    pub(crate) fn envelope(&self) -> Option<Option<bool>> {
        self.learn
            .iter()
            .find_map(|component| if let Component::Envelope { split } = component { Some(*split) } else { None })
    }
}
