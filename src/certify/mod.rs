//! Certificates: what is proven of a solver, and what holds on most instances.
//!
//! | Files | Hold |
//! |---|---|
//! | `whole_solve`, `accuracy` | The effort and the error of the plan as it runs, on samples |
//! | `region` | Proofs for a box of parameters |
//! | `worst_case`, `contraction`, `chain` | The class of a model, and the search for a bound on its steps |
//! | `estimation`, `search`, `rounding` | One performance estimation, and its multipliers |
//! | `proof`, `exact`, `proof_file` | The check of a bound |
//! | `held_out`, `expected`, `descent`, `claim`, `gauge` | Statistical guarantees for a number of steps |
//! | `evidence`, `dependence`, `binomial` | Samples, and what may be concluded from them |
//! | `summary`, `statement` | The words |

mod accuracy;
mod binomial;
mod chain;
mod claim;
mod contraction;
mod dependence;
mod descent;
mod estimation;
mod evidence;
mod exact;
mod expected;
mod gauge;
mod held_out;
mod proof;
mod proof_file;
mod region;
mod request;
mod rounding;
pub mod search;
mod statement;
mod summary;
#[cfg(test)]
mod tests;
mod whole_solve;
pub mod worst_case;

use std::path::Path;
use std::sync::Arc;

use self::claim::Claim;
use self::worst_case::Setting;
use crate::error::{Error, Result};
use crate::model::{Formula, Method};
use crate::solve::Solver;
use crate::solve::setup::Setup;

pub use accuracy::ErrorBound;
pub use binomial::{percentile, quantile_bound};
pub use estimation::Measure;
pub use evidence::Evidence;
pub use expected::ExpectedResidual;
pub use held_out::HeldOut;
pub use region::{Ranges, Region, Slice};
pub use request::{Certification, USUAL_INSTANCES};
pub use statement::{percent, up};
pub use whole_solve::WholeSolve;
pub use worst_case::{Class, WorstCase};

/// The steps that are certified where nothing says how many.
const USUAL_STEPS: usize = 10;

/// What a solver is guaranteed to reach. It prints as a few sentences that say what is bounded, and on what assumptions.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Certificate {
    /// What the plan takes as it runs, on most instances. `None` where there are none to count.
    pub whole_solve: Option<WholeSolve>,
    /// The error of [`Certification::of`], on most instances.
    pub error: Option<ErrorBound>,
    /// For every instance in a box, if that was asked for.
    pub region: Option<Region>,
    /// A number of steps that is proven to reach [`Certification::accuracy`].
    pub steps_for_accuracy: Option<usize>,
    /// For the steps, on every instance. `None` where no bound could be proven, but another statement is made.
    pub worst_case: Option<WorstCase>,
    /// For the steps, on most instances.
    pub held_out: Option<HeldOut>,
    /// Reasons to doubt the held-out guarantee, such as samples that are plainly not independent.
    pub warnings: Vec<String>,
    method: Method,
    tolerance: f64,
    accuracy: Option<f64>,
    /// The options name the method, so a solve takes these steps only if it names it too.
    is_named: bool,
    /// Why there is no worst-case bound.
    obstacle: Option<Error>,
}

/// The library's own choice, which settles an instance sooner and more surely than a named method may.
fn reference_solver(solver: &Solver) -> Result<Arc<Setup>> {
    let setup = &solver.setup;
    let is_own = setup.recipe.nonconvex || (setup.is_open() && solver.trained.is_none());
    if is_own { Ok(setup.clone()) } else { Setup::chosen(&setup.program.catalogue).map(Arc::new) }
}

impl Solver {
    /// Proves a worst-case bound for the steps, counts what a whole solve takes on sample instances, and adds what else is asked for.
    pub fn certify(&self, certification: &Certification) -> Result<Certificate> {
        self.certify_with(certification, &mut |_, _| {})
    }

    /// `tell` hears of each long stage, and of the share of it that is done.
    pub(crate) fn certify_with(
        &self,
        certification: &Certification,
        tell: &mut dyn FnMut(&str, f64),
    ) -> Result<Certificate> {
        certification.check()?;
        let read = |text: &String| crate::lang::read_formula(self.model(), "--of", text, Formula::of_array);
        let formula = certification.of.as_ref().map(read).transpose()?;
        let samples = certification.held_out_samples(self);
        let setting = self.setting(certification, samples.is_some())?;

        tell("estimating the worst case", 0.0);
        let proven = setting.clone().and_then(|setting| setting.prove(&self.setup, self.certified_steps()));
        let mut certificate = Certificate { obstacle: proven.clone().err(), ..self.certificate(proven.ok()) };
        let worst_case = certificate.worst_case.as_ref();
        certificate.region =
            certification.region.then(|| Region::prove(self, certification, worst_case, tell)).transpose()?;
        if let Some(accuracy) = certification.accuracy {
            tell("searching for the steps", 0.0);
            let worst_case = worst_case.ok_or_else(|| certificate.no_worst_case())?;
            let absolute = certificate.region.as_ref().and_then(|region| region.absolute_bound);
            let relative = absolute.map_or(accuracy, |absolute| accuracy * worst_case.bound / absolute);
            certificate.steps_for_accuracy = setting?.steps_for(&self.setup, relative);
            certificate.accuracy = Some(accuracy);
        }

        tell("solving the instances", 0.0);
        let gathered =
            samples.as_ref().map_or_else(|| certification.drawn_evidence(self), |own| Evidence::gather(self, own));
        let evidence = match gathered {
            Ok(evidence) => evidence,
            Err(error) if samples.is_some() || formula.is_some() => return Err(error),
            Err(_) if certificate.obstacle.is_some() && !certification.region => {
                return Err(certificate.no_worst_case());
            }
            Err(_) => return Ok(certificate),
        };
        if let Some(samples) = samples {
            let doubt = (!samples.is_drawn()).then(|| dependence::warning(&evidence, self.model()));
            certificate.warnings.extend(doubt.flatten());
            certificate.held_out = self.hold_out(&evidence, certification, &mut certificate)?;
        }
        certificate.whole_solve = Some(WholeSolve::count(self, &evidence, certification)?);
        let asked = certification.of.as_deref().zip(formula.as_ref());
        certificate.error =
            asked.map(|asked| ErrorBound::measure(self, asked, &evidence, certification)).transpose()?;
        Ok(certificate)
    }

    fn certified_steps(&self) -> usize {
        let trained = Some(self.setup.first_order.learned.steps).filter(|&steps| steps > 0);
        self.options.steps.or(trained).or(self.setup.recipe.step_count()).unwrap_or(USUAL_STEPS)
    }

    /// The inner error says why the method has no worst-case bound. The outer one refuses what was asked for.
    fn setting(&self, certification: &Certification, has_samples: bool) -> Result<Result<Setting>> {
        let Certification { class, contraction, radius, .. } = *certification;
        let setting = match self.certifiable() {
            Ok(()) => Ok(Setting::of(&self.setup.first_order, class)?),
            Err(error) if class.is_some() || contraction.is_some() => {
                return Err(error.with_hint("leave out the class and the contraction factor"));
            }
            Err(error) => Err(error),
        };
        let has_start = self.setup.first_order.learned.start.is_some();
        if (!has_samples && contraction.or(radius).is_some()) || (radius.is_some() && !has_start) {
            return Err(Error::new(
                "a contraction factor and a radius bound a learned warm start on held-out instances",
            )
            .with_hint("certify a trained solver, or leave them out"));
        }
        Ok(setting)
    }

    /// `None` for a method without steps of its own.
    fn hold_out(
        &self,
        evidence: &Evidence,
        certification: &Certification,
        Certificate { worst_case, warnings, .. }: &mut Certificate,
    ) -> Result<Option<HeldOut>> {
        let Certification { confidence, share, contraction, radius, .. } = *certification;
        let (steps, tolerance) = (self.certified_steps(), self.options.tolerance);
        let claim = Claim { steps, tolerance, confidence, share, contraction, radius, worst_case: worst_case.as_ref() };
        match () {
            () if self.setup.descent.is_some() => descent::guarantee(&self.setup, evidence, &claim).map(Some),
            () if self.method().has_steps() => held_out::guarantee(&self.setup, evidence, &claim, warnings).map(Some),
            () => Ok(None),
        }
    }

    /// Checks the proof that [`WorstCase::save`] wrote, in exact arithmetic, and that it is about this solver.
    pub fn check_proof(&self, path: impl AsRef<Path>) -> Result<Certificate> {
        self.certifiable()?;
        Ok(self.certificate(Some(WorstCase::recheck(&self.setup, path.as_ref())?)))
    }

    fn certificate(&self, worst_case: Option<WorstCase>) -> Certificate {
        Certificate {
            whole_solve: None,
            error: None,
            region: None,
            steps_for_accuracy: None,
            worst_case,
            held_out: None,
            warnings: Vec::new(),
            method: self.method(),
            tolerance: self.options.tolerance,
            accuracy: None,
            is_named: self.options.method.is_some(),
            obstacle: None,
        }
    }

    fn certifiable(&self) -> Result<()> {
        if self.setup.descent.is_some() {
            return Err(descent::obstacle());
        }
        if self.method().has_steps() {
            return Ok(());
        }
        Err(Error::new(format!("`{}` has no unrolled steps to certify", self.method())).with_hint(
            "sample instances bound its iterations; for a worst-case bound, name `admm`, `dr` or `prox_gradient`",
        ))
    }
}

impl Certificate {
    pub(crate) fn no_worst_case(&self) -> Error {
        self.obstacle.clone().unwrap_or_else(|| Error::new("there is no worst-case bound"))
    }
}
