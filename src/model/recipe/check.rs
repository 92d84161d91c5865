//! Which settings and components go together.

use super::{Component, Recipe};
use crate::error::{Error, Result};
use crate::model::Method;

impl Recipe {
    const MOST_STEPS: usize = 100_000;
    const MOST_LAYERS: usize = 16;
    const WIDEST_LAYER: usize = 4096;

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

    fn check_without_steps(&self) -> Result<()> {
        let (takes, hint): (fn(&Component) -> bool, _) = match self.method {
            Method::Newton => (
                |own| {
                    matches!(
                        own,
                        Component::WarmStart { .. } | Component::Schedule { worst_case: None, penalties: false }
                    )
                },
                "it takes only `learn warm_start` and a plain `learn schedule`; or use `admm`",
            ),
            Method::ActiveSet => {
                (|own| matches!(own, Component::WarmStart { .. }), "it takes only `learn warm_start`; or use `admm`")
            }
            _ => (|_| false, "leave its block empty, or use `admm`"),
        };
        if *self
            == (Self { learn: self.learn.iter().filter(|own| takes(own)).cloned().collect(), ..Self::new(self.method) })
        {
            return Ok(());
        }
        Err(Error::new(format!("`{}` has no steps to set or learn in this way", self.method)).with_hint(hint))
    }

    pub(crate) fn check(&self) -> Result<()> {
        let refuse = |message: String, hint: &str| Err(Error::new(message).with_hint(hint));
        if !self.method.has_steps() {
            self.check_without_steps()?;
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
