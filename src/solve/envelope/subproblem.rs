//! A form that is solved as one step of something else.

use crate::compile::Form;
use crate::error::Result;
use crate::model::{Method, Recipe};
use crate::solve::Status;
use crate::solve::direct::{Attempt, Direct};
use crate::solve::family::Family;
use crate::solve::learned::Learned;
use crate::solve::run::{Limits, Run};
use crate::solve::structure::Structure;

const MOST_STEPS: f64 = 2000.0;

pub struct Subproblem {
    pub family: Family,
    direct: Option<Direct>,
}

/// Its working memory.
pub struct Subsolver {
    pub run: Run,
    worker: Option<Box<dyn Attempt>>,
}

impl Subproblem {
    /// `typical` holds the values of the parameters and of the form's further inputs.
    pub fn new(form: Form, typical: Vec<f64>, route: Option<Method>) -> Result<Self> {
        let recipe = Recipe::new(Method::Admm);
        let structure = Structure::of_form(form, Method::Admm, Some(typical), Vec::new())?;
        let direct = Direct::find(&structure, route);
        Ok(Self { family: Family::new(structure, &recipe, Learned::default(), 0.0), direct })
    }

    pub fn solver(&self) -> Subsolver {
        Subsolver {
            run: Run::new(&self.family),
            worker: self.direct.as_ref().map(|direct| direct.worker(self.family.form())),
        }
    }

    /// Tells whether the run's point is optimal. With `is_warm` it starts from the last one.
    pub fn solve(
        &self,
        Subsolver { run, worker }: &mut Subsolver,
        inputs: &[f64],
        tolerance: f64,
        is_warm: bool,
    ) -> bool {
        let family = &self.family;
        let limits = Limits {
            tolerance,
            steps: None,
            all_steps: false,
            deadline: None,
            work: MOST_STEPS * family.work().sparse_step,
        };
        let route = self.direct.as_ref().zip(worker.as_deref_mut());
        matches!(run.load(family, inputs, limits), Ok(None))
            && (route.is_some_and(|(direct, worker)| {
                run.go_direct(family, direct, worker, inputs, is_warm) == Some(Status::Optimal)
            }) || run
                .start(family, inputs, is_warm && self.direct.is_none())
                .unwrap_or_else(|| run.complete(family))
                == Status::Optimal)
    }
}
