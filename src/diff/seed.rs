//! What goes into a vector-Jacobian product, and what comes out.

use std::sync::Arc;

use crate::compile::Label;
use crate::error::{Error, Result};
use crate::model::{Model, unknown};
use crate::solve::Solution;

/// The derivative of some loss by the parts of a solution. What it does not name is zero.
///
/// ```
/// let model: l2o::Model = "param p = 1\nvar x\nminimize square(x - 3 * p)".parse()?;
/// let gradient = model.solver()?.gradient(&l2o::Seed::new().variable("x", [1.0]))?;
/// assert!((gradient.by("p")?[0] - 3.0).abs() < 1e-5);
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Seed {
    variables: Vec<(String, Vec<f64>)>,
    duals: Vec<(String, Vec<f64>)>,
    objective: f64,
}

/// A seed laid out as a solution's numbers are.
#[derive(Clone)]
pub struct FlatSeed {
    /// What the loss owes to the parameters directly.
    pub parameters: Vec<f64>,
    pub variables: Vec<f64>,
    pub duals: Vec<f64>,
    pub objective: f64,
    /// The values of the variables at which the loss has these derivatives.
    pub taken_at: Vec<f64>,
}

/// Gives the seed of a loss at the point that is differentiated.
pub type SeedAt<'a> = &'a mut dyn FnMut(&Solution) -> Result<FlatSeed>;

impl FlatSeed {
    pub fn is_of_objective_alone(&self) -> bool {
        self.variables.iter().chain(&self.duals).all(|&bar| bar == 0.0)
    }
}

impl Seed {
    /// The derivative of a loss that depends on nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the derivative by a variable, row by row.
    #[must_use]
    pub fn variable(mut self, name: &str, derivative: impl AsRef<[f64]>) -> Self {
        self.variables.push((name.to_owned(), derivative.as_ref().to_vec()));
        self
    }

    /// Adds the derivative by the dual of a labelled constraint.
    #[must_use]
    pub fn dual(mut self, label: &str, derivative: impl AsRef<[f64]>) -> Self {
        self.duals.push((label.to_owned(), derivative.as_ref().to_vec()));
        self
    }

    /// Adds the derivative by the objective's value.
    #[must_use]
    pub fn objective(mut self, derivative: f64) -> Self {
        self.objective += derivative;
        self
    }

    pub(super) fn flatten(&self, model: &Model, solution: &Solution) -> Result<FlatSeed> {
        let spread = |kind: &str, parts: &[(String, Vec<f64>)], labels: &[Label], len: usize| {
            let mut flat = vec![0.0; len];
            for (name, values) in parts {
                let label = labels.iter().find(|label| label.name == *name);
                let label = label.ok_or_else(|| unknown(kind, name, labels.iter().map(|label| label.name.as_str())))?;
                if values.len() != label.range.len() || values.iter().any(|value| !value.is_finite()) {
                    return Err(Error::new(format!("the seed for `{name}` does not fit its shape {:?}", label.dims))
                        .with_hint(format!("give {} finite entries, row by row", label.range.len())));
                }
                flat[label.range.clone()].iter_mut().zip(values).for_each(|(total, value)| *total += value);
            }
            Ok(flat)
        };
        if !self.objective.is_finite() {
            return Err(Error::new("the seed for the objective is not finite").with_hint("check the loss's derivative"));
        }
        Ok(FlatSeed {
            parameters: vec![0.0; model.parameter_len()],
            variables: spread("variable", &self.variables, &solution.layout.variables, solution.values.len())?,
            duals: spread("label", &self.duals, &solution.layout.duals, solution.duals.len())?,
            objective: self.objective,
            taken_at: solution.values.clone(),
        })
    }
}

/// In what sense a [`Gradient`] is the derivative.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Exactness {
    /// It is the derivative. The solution is regular as far as the parameters move it, and the linear system behind
    /// the derivative was solved to a checked residual.
    Exact,
    /// The solution lies on a kink, such as a constraint that is active with no force. Each entry is the derivative on
    /// one side, or lies between the two.
    OneSided,
    /// The solution or its duals are not unique, a slope is infinite, or a check failed. This is a least-squares value.
    LeastSquares,
    /// The instance has no solution to differentiate. All entries are zero.
    Missing,
}

impl Exactness {
    /// Its name in the command's output.
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::OneSided => "one_sided",
            Self::LeastSquares => "least_squares",
            Self::Missing => "missing",
        }
    }

    /// The weaker of two claims.
    pub(crate) fn or(self, other: Self) -> Self {
        if other as u8 > self as u8 { other } else { self }
    }
}

/// The derivative of a loss by every parameter. No entry is NaN or infinite.
#[derive(Clone, Debug)]
pub struct Gradient {
    pub(crate) model: Arc<Model>,
    pub(crate) values: Vec<f64>,
    pub(crate) exactness: Exactness,
}

impl Gradient {
    /// The derivative by a parameter, row by row.
    pub fn by(&self, parameter: &str) -> Result<&[f64]> {
        Ok(&self.values[self.model.parameters[self.model.find_parameter(parameter)?].range.clone()])
    }

    /// Whether it is the derivative, and if not, what stands in for that.
    pub fn exactness(&self) -> Exactness {
        self.exactness
    }

    /// Sets to zero what has come out infinite, and says so.
    pub(crate) fn make_finite(&mut self) {
        for value in self.values.iter_mut().filter(|value| !value.is_finite()) {
            *value = 0.0;
            self.exactness = Exactness::LeastSquares;
        }
        self.values.iter_mut().for_each(|value| *value += 0.0);
    }
}
