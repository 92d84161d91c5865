//! The answer to one instance.

use std::sync::Arc;

use crate::compile::{Form, Label, Source};
use crate::error::{Error, Result};
use crate::model::{Method, Model, unknown};
use crate::termination::Status;
use crate::termination::quality::Quality;

pub const NO_ERROR_BOUND: &str = "one needs a strongly convex quadratic in the objective, at most 2000 variables, an answer \
    near a feasible point, and as a rule another method than `dr`, `descent` or `clarabel`; \
    `certify --of` bounds the error of any model on most instances";

/// How far a point is from optimal. Each is relative to the size of its terms, so it compares with the tolerance.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Residuals {
    /// The worst violation of a constraint.
    pub primal: f64,
    /// The worst entry of the Lagrangian's gradient.
    pub dual: f64,
    /// The duality gap.
    pub gap: f64,
}

/// The names in an answer, and where their numbers lie.
#[derive(Debug)]
pub struct Layout {
    pub variables: Vec<Label>,
    pub duals: Vec<Label>,
    pub sources: Vec<Source>,
}

impl Layout {
    pub fn new(model: &Model, form: &Form) -> Arc<Self> {
        let variables = model.variables.iter().map(|own| Label {
            name: own.name.clone(),
            dims: own.node.shape.dims(),
            range: own.range.clone(),
        });
        Arc::new(Self { variables: variables.collect(), duals: form.labels.clone(), sources: form.sources.clone() })
    }
}

/// The answer to one instance.
///
/// ```
/// let model: l2o::Model = "var x\nsubject to\n low: x >= 2\n high: x <= 1".parse()?;
/// let mut solver = model.solver()?;
/// let solution = solver.solve()?;
/// assert_eq!(solution.status(), l2o::Status::Infeasible);
/// assert_eq!(solution.conflict(), ["low", "high"]);
/// assert!(solution.value("x").is_err());
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Solution {
    pub(crate) layout: Arc<Layout>,
    pub(crate) status: Status,
    pub(crate) method: Method,
    pub(crate) quality: Quality,
    pub(crate) values: Vec<f64>,
    pub(crate) duals: Vec<f64>,
    /// One for each of the values, or none.
    pub(crate) error_bounds: Vec<f64>,
    pub(crate) in_conflict: Vec<bool>,
    pub(crate) reason: Option<&'static str>,
    pub(crate) stopped_as_asked: bool,
    pub(crate) iterations: usize,
    pub(crate) seconds: f64,
    pub(crate) work: f64,
}

impl Solution {
    pub(crate) fn blank(layout: &Arc<Layout>) -> Self {
        let zeros = |labels: &[Label]| vec![0.0; labels.last().map_or(0, |last| last.range.end)];
        Self {
            status: Status::Failed,
            method: Method::Admm,
            quality: Quality::UNKNOWN,
            values: zeros(&layout.variables),
            duals: zeros(&layout.duals),
            error_bounds: Vec::new(),
            in_conflict: vec![false; layout.sources.len()],
            reason: None,
            stopped_as_asked: false,
            iterations: 0,
            seconds: 0.0,
            work: 0.0,
            layout: layout.clone(),
        }
    }

    /// Makes it ready for another solve.
    pub(crate) fn clear(&mut self) {
        self.status = Status::Failed;
        self.iterations = 0;
        self.work = 0.0;
        self.error_bounds.clear();
    }

    /// What a formula of the answer reads beside the parameters.
    pub(crate) fn formula_inputs(&self) -> Vec<f64> {
        [self.values.as_slice(), &self.duals, &[self.objective()]].concat()
    }

    /// The objective that other answers to the instance are judged against, unless it is known to have none.
    pub(crate) fn reference(&self) -> Option<f64> {
        (!matches!(self.status, Status::Infeasible | Status::Unbounded)).then_some(self.objective())
    }

    /// What is known of this answer.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The objective's value, or NaN where there is no point.
    pub fn objective(&self) -> f64 {
        self.quality.objective
    }

    /// The entries of a variable, row by row.
    ///
    /// It is an error to ask when the instance is infeasible or unbounded, or the solve failed.
    pub fn value(&self, variable: &str) -> Result<&[f64]> {
        self.find("variable", variable, &self.layout.variables, &self.values)
    }

    /// The dual of a labelled constraint, row by row, with the passes of its loops first.
    pub fn dual(&self, label: &str) -> Result<&[f64]> {
        self.find("label", label, &self.layout.duals, &self.duals)
    }

    /// For each entry of a variable, a proven bound on its distance from the solution's. It follows from this answer's own
    /// residuals and the objective's strong convexity, and needs [`Options::error_bound`](crate::Options::error_bound).
    /// It is infinite for an entry along which the objective has no curvature.
    ///
    /// ```
    /// # let mut solver = l2o::Model::from_file("examples/cart.l2o")?.solver()?;
    /// let mut options = l2o::Options::default();
    /// options.error_bound = true;
    /// solver.set_options(options)?;
    /// assert!(solver.solve()?.error_bound("u")?[0] < 1e-5);
    /// # Ok::<(), l2o::Error>(())
    /// ```
    pub fn error_bound(&self, variable: &str) -> Result<&[f64]> {
        self.value(variable)?;
        if self.error_bounds.is_empty() {
            return Err(Error::new(format!("no bound on the error of `{variable}` is proven"))
                .with_hint(format!("besides the option `error_bound`, {NO_ERROR_BOUND}")));
        }
        self.find("variable", variable, &self.layout.variables, &self.error_bounds)
    }

    fn find<'a>(&self, kind: &str, name: &str, labels: &[Label], values: &'a [f64]) -> Result<&'a [f64]> {
        let Some(label) = labels.iter().find(|label| label.name == name) else {
            return Err(unknown(kind, name, labels.iter().map(|label| label.name.as_str())));
        };
        if self.status.has_point() {
            return Ok(&values[label.range.clone()]);
        }
        let hint = match self.status {
            Status::Infeasible => format!("in conflict: {}", self.conflict().join(", ")),
            _ => self.reason.unwrap_or("look at `status` before reading values").to_owned(),
        };
        Err(Error::new(format!("`{name}` has no value, since the status is {}", self.status)).with_hint(hint))
    }

    /// For an infeasible instance, constraints that cannot hold together, by label or line.
    pub fn conflict(&self) -> Vec<String> {
        let sources = self.layout.sources.iter().zip(&self.in_conflict);
        sources
            .filter(|(_, used)| **used && self.status == Status::Infeasible)
            .map(|(source, _)| source.name())
            .collect()
    }

    /// Why the solve stopped or failed.
    pub fn reason(&self) -> Option<&str> {
        self.reason
    }

    /// The residuals of the returned point, or NaN where there is none.
    pub fn residuals(&self) -> Residuals {
        Residuals { primal: self.quality.primal, dual: self.quality.dual, gap: self.quality.gap }
    }

    /// The steps taken, by all methods together.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// The time from the parameters' values to the variables'. In a batch it is this instance's share.
    pub fn seconds(&self) -> f64 {
        self.seconds
    }

    /// The method that gave the answer.
    pub fn method(&self) -> Method {
        self.method
    }
}
