//! Certificates: worst-case bounds by performance estimation, and statistical guarantees.

mod binomial;
mod claim;
mod dependence;
mod descent;
mod estimation;
mod evidence;
mod expected;
mod held_out;
mod proof;
pub mod search;
mod statement;
#[cfg(test)]
mod tests;
pub mod worst_case;

use std::path::Path;

use self::claim::Claim;
use self::worst_case::Setting;
use crate::error::{Error, Result};
use crate::model::Method;
use crate::solve::{Samples, Solver};

pub use binomial::quantile_bound;
pub use evidence::Evidence;
pub use expected::ExpectedResidual;
pub use held_out::HeldOut;
pub use statement::{percent, up};
pub use worst_case::{Class, WorstCase};

/// The steps that are certified where nothing says how many.
const USUAL_STEPS: usize = 10;
pub(crate) const USUAL_INSTANCES: usize = 1000;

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
    /// Independent instances for the statistical guarantee, with any that recur left in. Default: for a trained solver, 1000 draws.
    pub samples: Option<Samples>,
    /// Default 0.9999.
    pub confidence: f64,
    /// The share of instances for which steps and distances are bounded. Default 0.95.
    pub share: f64,
    /// A factor by which each step is known to cut the distance to a solution.
    pub contraction: Option<f64>,
    /// With a contraction factor: a distance from the start to a solution that is never exceeded. Default: the largest seen.
    pub radius: Option<f64>,
}

impl Default for Certification {
    fn default() -> Self {
        Self { class: None, samples: None, confidence: 0.9999, share: 0.95, contraction: None, radius: None }
    }
}

/// What a solver is guaranteed to reach. It prints as a few sentences that say what is bounded, and on what assumptions.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Certificate {
    /// For every instance. `None` where there is a held-out guarantee but no bound could be proven.
    pub worst_case: Option<WorstCase>,
    /// For most instances.
    pub held_out: Option<HeldOut>,
    /// Reasons to doubt the held-out guarantee, such as samples that are plainly not independent.
    pub warnings: Vec<String>,
    method: Method,
    /// The options name the method, so a solve takes these steps only if it names it too.
    is_named: bool,
    /// Why there is no worst-case bound.
    obstacle: Option<Error>,
}

impl Solver {
    /// Proves a worst-case bound for the steps and, for a trained solver or given samples, measures a statistical guarantee.
    pub fn certify(&self, certification: &Certification) -> Result<Certificate> {
        let Certification { class, confidence, share, contraction, radius, .. } = *certification;
        for (name, value) in
            [("confidence", confidence), ("share", share), ("contraction factor", contraction.unwrap_or(0.5))]
        {
            if !(value > 0.0 && value < 1.0) {
                return Err(
                    Error::new(format!("the {name} cannot be {value}")).with_hint("it lies strictly between 0 and 1")
                );
            }
        }
        if radius.is_some_and(|radius| !(radius >= 0.0 && radius.is_finite())) {
            return Err(Error::new("the radius must be a distance").with_hint("give a finite number, at least 0"));
        }
        let setup = &*self.setup;
        if setup.descent.is_some() && (class.is_some() || contraction.is_some()) {
            return Err(descent::obstacle().with_hint("leave out the class and the contraction factor"));
        }
        let setting =
            setup.descent.is_none().then(|| Setting::of(&self.certifiable()?.setup.first_order, class)).transpose()?;
        let trained_steps = Some(setup.first_order.learned.steps).filter(|&steps| steps > 0);
        let steps = self.options.steps.or(trained_steps).or(setup.recipe.step_count()).unwrap_or(USUAL_STEPS);
        let can_draw =
            self.trained.is_some() && setup.model.parameters.iter().any(|parameter| parameter.draw.is_some());
        let samples = certification.samples.clone().or(can_draw.then(|| Samples::drawn(USUAL_INSTANCES, 0)));

        if (samples.is_none() && contraction.or(radius).is_some())
            || (radius.is_some() && setup.first_order.learned.start.is_none())
        {
            return Err(Error::new(
                "a contraction factor and a radius bound a learned warm start on held-out instances",
            )
            .with_hint("certify a trained solver, or leave them out"));
        }
        let proven = match setting {
            None => Err(descent::obstacle()),
            // The size is checked before the steps are listed, which might not fit in memory.
            Some(setting) => worst_case::check_steps(&setup.first_order)
                .and_then(|()| search::check_size(setting.oracle, steps))
                .and_then(|()| setting.prove(&setup.first_order.bare_steps(steps))),
        };
        let (worst_case, obstacle) = match proven {
            Err(error) if samples.is_none() => return Err(error),
            proven => (proven.clone().ok(), proven.err()),
        };
        let claim = Claim {
            steps,
            tolerance: self.options.tolerance,
            confidence,
            share,
            contraction,
            radius,
            worst_case: worst_case.as_ref(),
        };
        let mut warnings = Vec::new();
        let measure = |samples: Samples| {
            let evidence = Evidence::gather(self, &samples)?;
            if !samples.is_drawn() {
                warnings.extend(dependence::warning(&evidence, &setup.model));
            }
            match setting {
                Some(_) => held_out::guarantee(setup, &evidence, &claim, &mut warnings),
                None => descent::guarantee(setup, &evidence, &claim),
            }
        };
        let held_out = samples.map(measure).transpose()?;
        Ok(Certificate { held_out, warnings, obstacle, ..self.certificate(worst_case) })
    }

    /// Checks the multipliers that [`WorstCase::save`] wrote against this solver's class and steps, without solving anything.
    pub fn check_proof(&self, path: impl AsRef<Path>) -> Result<Certificate> {
        Ok(self.certificate(Some(WorstCase::recheck(&self.certifiable()?.setup.first_order, path.as_ref())?)))
    }

    fn certificate(&self, worst_case: Option<WorstCase>) -> Certificate {
        Certificate {
            worst_case,
            held_out: None,
            warnings: Vec::new(),
            method: self.method(),
            is_named: self.options.method.is_some(),
            obstacle: None,
        }
    }

    fn certifiable(&self) -> Result<&Self> {
        if self.setup.descent.is_some() {
            return Err(descent::obstacle());
        }
        if self.method().has_steps() {
            return Ok(self);
        }
        Err(Error::new(format!("`{}` has no unrolled steps to certify", self.method()))
            .with_hint("name `admm`, `dr`, `prox_gradient` or `descent`"))
    }
}
