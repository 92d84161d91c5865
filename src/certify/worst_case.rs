//! The worst-case bound of a solver: the class that its model is proven to lie in, and the steps that it takes.

use std::path::Path;

use super::chain::Prover;
use super::contraction::contraction;
use super::estimation::{Measure, Oracle};
use super::proof::{MOST_STEPS, Proof};
use super::proof_file::{ProofFile, Subject};
use super::search;
use crate::algorithm::first_order::FirstOrder;
use crate::algorithm::prox_gradient::composite::Curvature;
use crate::algorithm::schedule::Step;
use crate::error::{Error, Result};
use crate::solve::setup::Setup;

/// The problems that a worst-case bound holds for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Class {
    /// A convex function with curvature between `μ` and `L`, plus any convex simple term.
    Smooth,
    /// A quadratic with its spectrum between `μ` and `L`, plus any convex simple term.
    Quadratic,
    /// Any convex problem, under `admm` or `dr`.
    Convex,
    /// Under `admm` or `dr`, a problem whose quadratic is strongly convex and smooth as a function of the constraints' and terms' rows.
    StronglyConvex,
}

impl Class {
    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Smooth => "smooth",
            Self::Quadratic => "quadratic",
            Self::Convex => "convex",
            Self::StronglyConvex => "strongly_convex",
        }
    }

    pub(crate) fn is_of_splitting(self) -> bool {
        matches!(self, Self::Convex | Self::StronglyConvex)
    }
}

impl std::str::FromStr for Class {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        [Self::Smooth, Self::Quadratic, Self::Convex, Self::StronglyConvex]
            .into_iter()
            .find(|class| class.name() == name)
            .ok_or_else(|| {
                Error::new(format!("there is no class `{name}`")).with_hint(
                    "`prox_gradient` has smooth and quadratic; `admm` and `dr` have convex and strongly_convex",
                )
            })
    }
}

/// A proven bound on what some steps reach. Times the squared distance from the start to a solution, it bounds the
/// objective's gap for `prox_gradient`, and the squared fixed-point residual for `admm` and `dr`.
///
/// It covers a solve with these [`steps`](crate::Options::steps) and [`all_steps`](crate::Options::all_steps).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WorstCase {
    /// In units of `L` where [`Self::curvature`] is `None` for `prox_gradient`.
    pub bound: f64,
    /// The steps that it is for.
    pub steps: usize,
    /// The problems that it holds for.
    pub class: Class,
    /// `μ` and `L`, where the method has them and they do not depend on the parameters.
    pub curvature: Option<(f64, f64)>,
    /// In the class [`StronglyConvex`](Class::StronglyConvex): the factor by which the two reflections of a step shrink every distance.
    pub contraction: Option<f64>,
    /// In that class, the squared distance from the solution after the steps is at most this times that at the start.
    pub distance_bound: Option<f64>,
    /// The curvature is that of variables which the simple terms scale unequally.
    pub(super) is_scaled: bool,
    file: ProofFile,
}

/// What a model is proven to be.
#[derive(Clone, Copy)]
pub struct Setting {
    pub class: Class,
    pub oracle: Oracle,
    pub curvature: Option<(f64, f64)>,
    /// The most by which a squared distance in the steps' own norm exceeds the Euclidean one that is reported.
    stretch: f64,
}

/// Refuses the steps of which a proof would not say what the certificate does.
fn check_steps(first_order: &FirstOrder) -> Result<()> {
    if first_order.stage(0).is_some() {
        return Err(Error::new("the steps have different penalties, so they are not steps of one operator")
            .with_hint("train the schedule without `penalties`"));
    }
    if first_order.composite().is_some() && first_order.form().has_added_columns() {
        return Err(Error::new(
            "the steps also move a variable that stands for a nested term, so the distance to a solution does not bound them",
        )
        .with_hint("write the objective without a norm inside another function, or name `admm`"));
    }
    Ok(())
}

impl Setting {
    /// Without a class, the tightest.
    pub fn of(first_order: &FirstOrder, class: Option<Class>) -> Result<Self> {
        let Some(composite) = first_order.composite() else {
            return Self::of_splitting(first_order, class);
        };
        let curvature = first_order.scheme.curvature.as_ref().map(|_| {
            let mut curvature = Curvature::new(first_order.form());
            curvature.find(composite, first_order.form(), &first_order.structure().reference);
            curvature.find_convexity(composite, first_order.form(), &first_order.structure().reference);
            // An eigenvalue that is zero but for rounding proves no convexity.
            (
                if curvature.convexity > 1e-12 * curvature.lipschitz {
                    curvature.convexity.min(curvature.lipschitz)
                } else {
                    0.0
                },
                curvature.lipschitz,
            )
        });
        let convexity = curvature.map_or(0.0, |(least, most)| least / most);
        let has_prox = !composite.simple_rows.is_empty() || composite.equality.is_some();
        let stretch = composite.stretch();
        match (class, composite.is_quadratic(first_order.form())) {
            (None | Some(Class::Quadratic), true) => Ok(Self {
                class: Class::Quadratic,
                oracle: Oracle::Quadratic { convexity, has_prox },
                curvature,
                stretch,
            }),
            (None | Some(Class::Smooth), _) => {
                Ok(Self { class: Class::Smooth, oracle: Oracle::Smooth { convexity, has_prox }, curvature, stretch })
            }
            (Some(class), _) => {
                Err(Error::new(format!("this model's smooth term is not known to lie in the class `{}`", class.name()))
                    .with_hint("use --class smooth"))
            }
        }
    }

    fn of_splitting(first_order: &FirstOrder, class: Option<Class>) -> Result<Self> {
        let setting = |class, oracle| Ok(Self { class, oracle, curvature: None, stretch: 1.0 });
        let factor = class.is_none_or(|class| class == Class::StronglyConvex).then(|| contraction(first_order));
        match (class, factor.flatten()) {
            (_, Some(factor)) => setting(Class::StronglyConvex, Oracle::Contractive { factor }),
            (None | Some(Class::Convex), _) => setting(Class::Convex, Oracle::Averaged),
            (Some(Class::StronglyConvex), _) => Err(Error::new("these steps are not known to contract").with_hint(
                "that needs fixed matrices, a strongly convex quadratic, and bounds and terms on independent rows; leave --class out",
            )),
            (Some(class), _) => Err(Error::new(format!("the class `{}` is for `prox_gradient`", class.name()))
                .with_hint("the bound of `admm` and `dr` holds for every convex problem; leave --class out")),
        }
    }

    /// What turns a proof's bound into the one that is reported.
    pub fn unit(&self) -> f64 {
        self.stretch * self.curvature.map_or(1.0, |(_, lipschitz)| lipschitz)
    }

    /// The reported bound of a schedule that no solver has yet.
    pub fn bound_of(&self, steps: &[Step]) -> Option<f64> {
        search::find(self.oracle, steps, Measure::Progress).map(|found| (found.link.bound * self.unit()).next_up())
    }

    fn report(&self, file: ProofFile) -> WorstCase {
        WorstCase {
            bound: (file.progress.bound() * self.unit()).next_up(),
            steps: file.progress.step_count(),
            class: self.class,
            curvature: self.curvature,
            contraction: if let Oracle::Contractive { factor } = self.oracle { Some(factor) } else { None },
            distance_bound: file.distance.as_ref().map(Proof::bound),
            is_scaled: self.stretch > 1.0,
            file,
        }
    }

    fn prover<'a>(&self, setup: &'a Setup, measure: Measure) -> Prover<'a> {
        Prover { first_order: &setup.first_order, oracle: self.oracle, measure }
    }

    pub fn prove(&self, setup: &Setup, steps: usize) -> Result<WorstCase> {
        check_steps(&setup.first_order)?;
        if steps > MOST_STEPS {
            return Err(Error::new(format!("a worst-case bound for {steps} steps is past the limit"))
                .with_hint(format!("the limit is {MOST_STEPS} steps")));
        }
        let prove = |measure| self.prover(setup, measure).prove(steps);
        let wants_distance = self.class == Class::StronglyConvex;
        let (progress, distance) =
            rayon::join(|| prove(Measure::Progress), || wants_distance.then(|| prove(Measure::Distance)).flatten());
        let progress = progress.ok_or_else(|| {
            Error::new(format!("no bound could be proven for these {steps} steps")).with_hint(
                match search::takes(self.oracle, steps) {
                    true => "in the worst case they may blow up; shorten the longest steps, or lower the momenta",
                    false => "past the limit of one estimation, the steps must fall into blocks that no momentum joins",
                },
            )
        })?;
        Ok(self.report(ProofFile::new(Subject::of(setup), progress, distance)))
    }

    /// A number of steps after which the reported bound is at most this.
    pub fn steps_for(&self, setup: &Setup, bound: f64) -> Option<usize> {
        check_steps(&setup.first_order).ok()?;
        self.prover(setup, Measure::Progress).steps_for(bound / self.unit())
    }
}

impl WorstCase {
    /// Writes the multipliers that prove the bound, as JSON. [`Solver::check_proof`](crate::Solver::check_proof) reads them.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        self.file.write(path.as_ref())
    }

    /// Checks a saved proof against a solver's own class and steps, without solving anything.
    pub(super) fn recheck(setup: &Setup, path: &Path) -> Result<Self> {
        let file = ProofFile::read(path)?;
        let refusal = |hint: &str| {
            Error::new(format!("{} does not prove its bound for this solver", path.display())).with_hint(hint)
        };
        if let Some(part) = file.solver.as_ref().and_then(|named| named.difference(&Subject::of(setup))) {
            return Err(refusal(&format!("it is about a solver with another {part}; certify again")));
        }
        let class = match file.progress.oracle {
            Oracle::Smooth { .. } => Class::Smooth,
            Oracle::Quadratic { .. } => Class::Quadratic,
            Oracle::Averaged => Class::Convex,
            Oracle::Contractive { .. } => Class::StronglyConvex,
        };
        let first_order = &*setup.first_order;
        let setting = Setting::of(first_order, Some(class)).map_err(|_| {
            Error::new(format!("{} is a proof for another method or class", path.display())).with_hint("certify again")
        })?;
        check_steps(first_order)?;
        let holds = |proof: &Proof, measure| {
            proof.step_count() == file.progress.step_count()
                && proof.holds_for(setting.oracle, measure, |k| first_order.bare_step(k))
        };
        let is_proven =
            holds(&file.progress, Measure::Progress) && file.distance.iter().all(|own| holds(own, Measure::Distance));
        if !is_proven {
            return Err(refusal("it is for other steps or another model, or was altered; certify again"));
        }
        Ok(setting.report(file))
    }
}
