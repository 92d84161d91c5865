//! The `solver` block: which method runs, and what of it is learned.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result, did_you_mean};

/// An algorithm that solves a model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// ADMM on the split form.
    Admm,
    /// Douglas-Rachford on the cone program's optimality conditions, `dr` in the text.
    DouglasRachford,
    /// Proximal gradient steps with momentum, for a smooth term plus a simple one.
    ProxGradient,
    /// Feasible-direction steps, for a smooth objective. Every iterate meets the constraints.
    Descent,
    /// Pivoting on the active set of a quadratic program. It has no steps to set or learn.
    ActiveSet,
    /// Newton steps on the split form, with an interior point for its inequalities. It has no steps to set or learn.
    Newton,
    /// The interior-point solver Clarabel, on the cone form.
    Clarabel,
}

impl Method {
    const ALL: [Self; 7] = [
        Self::Admm,
        Self::DouglasRachford,
        Self::ProxGradient,
        Self::Descent,
        Self::ActiveSet,
        Self::Newton,
        Self::Clarabel,
    ];

    pub(crate) fn has_steps(self) -> bool {
        self != Self::Clarabel && !self.is_direct()
    }

    pub(crate) fn is_direct(self) -> bool {
        matches!(self, Self::ActiveSet | Self::Newton)
    }

    /// Its name in a `solver` block and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Admm => "admm",
            Self::DouglasRachford => "dr",
            Self::ProxGradient => "prox_gradient",
            Self::Descent => "descent",
            Self::ActiveSet => "active_set",
            Self::Newton => "newton",
            Self::Clarabel => "clarabel",
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|method| method.name() == name).ok_or_else(|| {
            let names = Self::ALL.map(Self::name);
            let hint = did_you_mean(name, names).unwrap_or_else(|| format!("the methods are {}", names.join(", ")));
            Error::new(format!("there is no method `{name}`")).with_hint(hint)
        })
    }
}

/// A part of a solver that training fits to the family.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Component {
    /// A network from the parameters to the first iterate.
    WarmStart {
        /// The widths of its hidden layers, or `None` for the library's choice.
        hidden: Option<Vec<usize>>,
    },
    /// A diagonal metric.
    Metric {
        /// Whether a network predicts it for each instance; otherwise the family shares one.
        per_instance: bool,
    },
    /// A size and a momentum for each step.
    Schedule {
        /// A worst-case bound that the schedule must keep, as `certify` reports it.
        worst_case: Option<f64>,
        /// Whether each step of `admm` also gets its own penalty, at the cost of one stored factorisation each.
        penalties: bool,
    },
    /// A convex network for the Moreau envelope of the terms that are marked by
    /// [`envelope`](crate::functions::envelope), or else of the objective's separable term.
    Envelope {
        /// sMEL-ADMM if true, MEL-ADMM if false, or `None` for whichever takes less work.
        split: Option<bool>,
    },
    /// Descent-Net's modules, one for each step of `descent`.
    Descent {
        /// The layers of a module, or `None` for 3.
        layers: Option<usize>,
        /// The hidden units of each layer's map, or `None` for the library's choice.
        hidden: Option<usize>,
    },
}

impl Component {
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
/// recipe.learn.push(Component::Metric { per_instance: false });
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
    const MOST_STEPS: usize = 100_000;
    const MOST_LAYERS: usize = 16;
    const WIDEST_LAYER: usize = 4096;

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

    fn check_descent(&self) -> Result<()> {
        let refuse = |message: &str, hint: &str| Err(Error::new(message).with_hint(hint));
        let is_descent = self.method == Method::Descent;
        if self.nonconvex && !is_descent {
            return refuse(
                &format!("`{}` needs a convex model", self.method),
                "`nonconvex` belongs in `solver descent`",
            );
        }
        if is_descent
            && !(self.relaxation.is_empty()
                && self.momentum.is_empty()
                && self.step_size.iter().all(|&share| share <= 1.0))
        {
            return refuse(
                "`descent` has only a `step_size`, of at most 1",
                "it is the share of the longest feasible step that is taken",
            );
        }
        self.learn.iter().try_for_each(|component| match *component {
            Component::Descent { .. } if !is_descent => {
                refuse(&format!("`{}` has no descent modules to learn", self.method), "write `solver descent`")
            }
            Component::Descent { layers, hidden }
                if !((1..=Self::MOST_LAYERS).contains(&layers.unwrap_or(1))
                    && (1..=Self::WIDEST_LAYER).contains(&hidden.unwrap_or(1))) =>
            {
                let limits =
                    format!("the limits are 1 to {} layers of 1 to {} units", Self::MOST_LAYERS, Self::WIDEST_LAYER);
                refuse("`layers` or `hidden` is past its limit", &limits)
            }
            Component::Metric { .. } | Component::Schedule { .. } if is_descent => refuse(
                &format!("`descent` has no {} to learn", component.name()),
                "write `learn descent` or `learn warm_start`",
            ),
            _ => Ok(()),
        })
    }

    pub(crate) fn check(&self) -> Result<()> {
        let refuse = |message: String, hint: &str| Err(Error::new(message).with_hint(hint));
        if !self.method.has_steps() && *self != Self::new(self.method) {
            return refuse(
                format!("`{}` has no steps to set or learn", self.method),
                "leave its block empty, or use `admm`",
            );
        }
        if self.step_count().is_some_and(|steps| !(1..=Self::MOST_STEPS).contains(&steps)) {
            return refuse(
                format!("`steps` must lie between 1 and the limit of {}", Self::MOST_STEPS),
                "10 to 50 is usual",
            );
        }
        for (name, values) in self.schedules() {
            if let Some(steps) = self.step_count().filter(|&steps| values.len() > 1 && values.len() != steps) {
                return refuse(
                    format!("`{name}` has {} values for {steps} steps", values.len()),
                    "give one value a step, or one for all",
                );
            }
            if let Some(value) =
                values.iter().find(|value| !value.is_finite() || (name != "momentum" && **value <= 0.0))
            {
                return refuse(
                    format!("`{name}` cannot be {value}"),
                    "a schedule is finite, and only a momentum may be 0 or less",
                );
            }
        }
        self.check_descent()?;
        let is_gradient = self.method == Method::ProxGradient;
        let [(own, _), (other, values)] =
            if is_gradient || self.method == Method::Descent { [0, 1] } else { [1, 0] }.map(|k| self.schedules()[k]);
        if values.iter().any(|&value| value != 1.0) {
            return refuse(
                format!("`{}` has no `{other}`", self.method),
                &format!("its schedule has a `{own}` and a `momentum`"),
            );
        }
        if is_gradient && self.learn.iter().any(|component| matches!(component, Component::Metric { .. })) {
            return refuse(
                "`prox_gradient` has no metric to learn".into(),
                "learn its `schedule`, or use `admm` or `dr`",
            );
        }
        let has_bound =
            self.learn.iter().any(|component| matches!(component, Component::Schedule { worst_case: Some(_), .. }));
        let has_penalties =
            self.learn.iter().any(|component| matches!(component, Component::Schedule { penalties: true, .. }));
        if self.envelope().is_some() && (self.method != Method::Admm || self.plain || has_bound || has_penalties) {
            return refuse(
                "an envelope needs `admm`, without `plain`, `worst_case` or `penalties`".into(),
                "write `solver admm`, and leave those out",
            );
        }
        for (k, component) in self.learn.iter().enumerate() {
            if self.learn[..k].iter().any(|earlier| earlier.name() == component.name()) {
                return refuse(format!("`learn {}` is already there", component.name()), "keep one of the two");
            }
            if matches!(component, Component::Schedule { worst_case: Some(bound), .. } if !(*bound > 0.0 && bound.is_finite()))
            {
                return refuse(
                    "`worst_case` must be a positive number".into(),
                    "`l2o certify` shows the bound of the untrained steps",
                );
            }
            if let Component::Schedule { worst_case, penalties: true } = component
                && (self.method != Method::Admm
                    || worst_case.is_some()
                    || self.learn.contains(&Component::Metric { per_instance: true }))
            {
                return refuse(
                    "a penalty for each step needs `admm` with one metric for the family, and has no worst-case bound"
                        .into(),
                    "leave `penalties` out",
                );
            }
            if let Component::WarmStart { hidden: Some(widths) } = component
                && (widths.len() > Self::MOST_LAYERS
                    || widths.iter().any(|width| !(1..=Self::WIDEST_LAYER).contains(width)))
            {
                let limits =
                    format!("the limits are {} layers of 1 to {} units", Self::MOST_LAYERS, Self::WIDEST_LAYER);
                return refuse("`hidden` is past its limit".into(), &limits);
            }
        }
        Ok(())
    }
}
