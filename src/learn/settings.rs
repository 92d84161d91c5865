//! What a user can choose for training, and what training reports on its way.

use std::str::FromStr;

use crate::error::{Error, Result};
use crate::solve::Samples;

/// What training makes small.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// The squared count of steps above the tolerance, smoothed, over the trained steps and some beyond.
    Steps,
    /// The fixed-point residual after the trained steps.
    Residual,
    /// The distance to the solution after the trained steps.
    Distance,
    /// The distance of the warm start itself to the solution, with no steps.
    Regression,
}

impl FromStr for Loss {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "steps" => Ok(Self::Steps),
            "residual" => Ok(Self::Residual),
            "distance" => Ok(Self::Distance),
            "regression" => Ok(Self::Regression),
            _ => Err(Error::new(format!("there is no loss `{name}`"))
                .with_hint("the losses are steps, residual, distance and regression")),
        }
    }
}

/// How a solver is trained. Start from `Training::default()`; whatever is `None` is left to the library.
///
/// It trains for the tolerance in the solver's [`Options`](crate::Options).
///
/// ```
/// # let mut solver = l2o::Model::from_file("examples/cart.l2o")?.solver()?;
/// let mut training = l2o::Training::default();
/// (training.samples, training.epochs) = (Some(200), Some(2));
/// let report = solver.train(&training)?;
/// assert_eq!(report.instances + report.left_out, 200);
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Training {
    /// Instances to train on, in place of draws. Some are set aside for validation and for the final comparison.
    pub data: Option<Samples>,
    /// How many instances to draw for training.
    pub samples: Option<usize>,
    /// The same seed gives the same solver.
    pub seed: u64,
    /// Passes over the training instances, in each stage.
    pub epochs: Option<usize>,
    /// The networks' learning rate. The other parts' rates keep their ratio to it.
    pub rate: Option<f64>,
    /// Instances in one update.
    pub batch: Option<usize>,
    /// The loss of the last stage.
    pub loss: Option<Loss>,
}

impl Training {
    pub(super) fn check(&self) -> Result<()> {
        for (name, count) in [("samples", self.samples), ("epochs", self.epochs), ("batch", self.batch)] {
            if count == Some(0) {
                return Err(Error::new(format!("`{name}` cannot be 0"))
                    .with_hint("give at least 1, or leave it to the library"));
            }
        }
        match self.rate {
            Some(rate) if !(rate > 0.0 && rate <= 10.0) => Err(Error::new(format!("the rate cannot be {rate}"))
                .with_hint("it must lie above 0 and at most 10; leave it out for the usual one")),
            _ => Ok(()),
        }
    }
}

/// How far training has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// What it is doing, in a few words.
    pub stage: &'a str,
    /// The share of that which is done, from 0 to 1.
    pub done: f64,
    /// The best validation loss of this stage so far.
    pub loss: Option<f64>,
}

/// Passes progress on, and remembers a request to stop.
pub struct Watch<'a> {
    report: &'a mut dyn FnMut(Progress) -> std::ops::ControlFlow<()>,
    pub is_interrupted: bool,
}

impl<'a> Watch<'a> {
    pub fn new(report: &'a mut dyn FnMut(Progress) -> std::ops::ControlFlow<()>) -> Self {
        Self { report, is_interrupted: false }
    }

    /// Tells whether to go on.
    pub fn tell(&mut self, stage: &str, done: f64, loss: Option<f64>) -> bool {
        self.is_interrupted |= (self.report)(Progress { stage, done, loss }).is_break();
        !self.is_interrupted
    }
}
