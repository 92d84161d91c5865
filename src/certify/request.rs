//! What a user asks to have certified, and the instances that this takes.

use std::collections::BTreeMap;
use std::time::Duration;

use super::whole_solve::STATEMENTS;
use super::{Class, Evidence};
use crate::error::{Error, Result};
use crate::solve::{Samples, Solver};

pub const USUAL_INSTANCES: usize = 1000;
/// Draws that nobody asked for are cut to this work, but not below so many times the fewest that give a bound.
const DRAWING_WORK: f64 = 2e11;
const SPARE: f64 = 1.5;

/// What to certify. Start from `Certification::default()` and change fields.
///
/// The steps and the tolerance are those of the solver's [`Options`](crate::Options); without steps there, the trained or written ones.
///
/// ```
/// # let mut solver = l2o::Model::from_file("examples/cart.l2o")?.solver()?;
/// let mut certification = l2o::Certification::default();
/// certification.samples = Some(l2o::Samples::drawn(300, 0));
/// let certificate = solver.certify(&certification)?;
/// assert!(certificate.worst_case.is_some_and(|worst| worst.bound < 0.1));
/// assert!(certificate.held_out.is_some_and(|held| held.sufficient_steps.is_some()));
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Certification {
    /// Default: the tightest that the model is proven to lie in.
    pub class: Option<Class>,
    /// Independent instances for the statistical guarantees, with any that recur left in. Default: 1000 draws,
    /// which give a [`HeldOut`](crate::HeldOut) only for a trained solver.
    pub samples: Option<Samples>,
    /// Default 0.9999.
    pub confidence: f64,
    /// The share of instances for which steps and distances are bounded. Default 0.95.
    pub share: f64,
    /// A factor by which each step is known to cut the distance to a solution.
    pub contraction: Option<f64>,
    /// With a contraction factor: a distance from the start to a solution that is never exceeded. Default: the largest seen.
    pub radius: Option<f64>,
    /// An expression of the model's names, its labels and `objective`, whose [error](crate::ErrorBound) is bounded.
    pub of: Option<String>,
    /// Prove what holds for every instance in a [box of parameters](crate::Region).
    pub region: bool,
    /// The least and the greatest values in that box of a parameter such as `x0`, or of an entry such as `x0[1]`. One number
    /// serves all entries. Default: the range of its uniform draw, or else its one value.
    pub ranges: BTreeMap<String, [Vec<f64>; 2]>,
    /// The time for the box. Default one minute.
    pub budget: Duration,
    /// Find a number of steps for which the worst-case bound is at most this. With a box in which the distance from the start
    /// is bounded, it is the measure itself that must be.
    pub accuracy: Option<f64>,
}

impl Default for Certification {
    fn default() -> Self {
        Self {
            class: None,
            samples: None,
            confidence: 0.9999,
            share: 0.95,
            contraction: None,
            radius: None,
            of: None,
            region: false,
            ranges: BTreeMap::new(),
            budget: Duration::from_secs(60),
            accuracy: None,
        }
    }
}

impl Certification {
    pub(super) fn check(&self) -> Result<()> {
        let shares = [
            ("confidence", self.confidence),
            ("share", self.share),
            ("contraction factor", self.contraction.unwrap_or(0.5)),
        ];
        if let Some((name, value)) = shares.into_iter().find(|&(_, value)| !(value > 0.0 && value < 1.0)) {
            return Err(
                Error::new(format!("the {name} cannot be {value}")).with_hint("it lies strictly between 0 and 1")
            );
        }
        if self.radius.is_some_and(|radius| !(radius >= 0.0 && radius.is_finite())) {
            return Err(Error::new("the radius must be a distance").with_hint("give a finite number, at least 0"));
        }
        if let Some(accuracy) = self.accuracy.filter(|&accuracy| !(accuracy > 0.0 && accuracy.is_finite())) {
            return Err(Error::new(format!("the accuracy cannot be {accuracy}")).with_hint("give a positive number"));
        }
        if !self.ranges.is_empty() && !self.region {
            return Err(Error::new("a range is given, but no region is certified").with_hint("add --region"));
        }
        Ok(())
    }

    /// Those for the held-out guarantee of the steps.
    pub(super) fn held_out_samples(&self, solver: &Solver) -> Option<Samples> {
        let can_draw = solver.trained.is_some() && has_draws(solver);
        self.samples.clone().or(can_draw.then(|| Samples::drawn(USUAL_INSTANCES, 0)))
    }

    /// Draws for the statements about a whole solve, where there are no other samples.
    pub(super) fn drawn_evidence(&self, solver: &Solver) -> Result<Evidence> {
        if !has_draws(solver) {
            return Err(Error::new("there are no instances to measure")
                .with_hint("give them with --data, or give a parameter a distribution with `~`"));
        }
        let fewest = ((1.0 - self.confidence) / STATEMENTS).ln() / self.share.ln();
        let work = solver.setup.program.plan.stages.iter().find_map(|stage| stage.work).unwrap_or(0.0);
        let count = (DRAWING_WORK / work).min(USUAL_INSTANCES as f64).max(SPARE * fewest) as usize;
        let room = crate::limits::MODEL_ENTRIES / solver.model().parameter_len().max(1);
        Evidence::gather(solver, &Samples::drawn(count.min(room), 0))
    }
}

fn has_draws(solver: &Solver) -> bool {
    solver.model().parameters.iter().any(|parameter| parameter.draw.is_some())
}
