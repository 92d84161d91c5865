//! The worst-case bound of a solver: the class that its model is proven to lie in, and the steps that it takes.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::estimation::Oracle;
use super::proof::Proof;
use super::search;
use crate::algorithm::first_order::FirstOrder;
use crate::algorithm::prox_gradient::composite::Curvature;
use crate::algorithm::schedule::Step;
use crate::data;
use crate::error::{Error, Result};

/// The version of a saved proof.
const FORMAT: u64 = 1;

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
}

impl Class {
    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Smooth => "smooth",
            Self::Quadratic => "quadratic",
            Self::Convex => "convex",
        }
    }
}

impl std::str::FromStr for Class {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        [Self::Smooth, Self::Quadratic, Self::Convex].into_iter().find(|class| class.name() == name).ok_or_else(|| {
            Error::new(format!("there is no class `{name}`"))
                .with_hint("`prox_gradient` has smooth and quadratic; `admm` and `dr` have convex")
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
    /// The curvature is that of variables which the simple terms scale unequally.
    pub(super) is_scaled: bool,
    proof: Proof,
}

#[derive(Serialize, Deserialize)]
struct SavedProof {
    format: u64,
    #[serde(flatten)]
    proof: Proof,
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
pub(super) fn check_steps(first_order: &FirstOrder) -> Result<()> {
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
            return match class {
                None | Some(Class::Convex) => {
                    Ok(Self { class: Class::Convex, oracle: Oracle::Averaged, curvature: None, stretch: 1.0 })
                }
                Some(class) => Err(Error::new(format!("the class `{}` is for `prox_gradient`", class.name()))
                    .with_hint("the bound of `admm` and `dr` holds for every convex problem; leave --class out")),
            };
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

    /// What turns a proof's bound into the one that is reported.
    pub fn unit(&self) -> f64 {
        self.stretch * self.curvature.map_or(1.0, |(_, lipschitz)| lipschitz)
    }

    fn report(&self, proof: Proof) -> WorstCase {
        WorstCase {
            bound: (proof.bound * self.unit()).next_up(),
            steps: proof.steps.len(),
            class: self.class,
            curvature: self.curvature,
            is_scaled: self.stretch > 1.0,
            proof,
        }
    }

    pub fn prove(&self, steps: &[Step]) -> Result<WorstCase> {
        search::check_size(self.oracle, steps.len())?;
        search::find(self.oracle, steps).map(|found| self.report(found.proof)).ok_or_else(|| {
            Error::new(format!("no bound could be proven for these {} steps", steps.len()))
                .with_hint("in the worst case they may blow up; shorten the longest steps, or lower the momenta")
        })
    }
}

impl WorstCase {
    /// Writes the multipliers that prove the bound, as JSON. [`Solver::check_proof`](crate::Solver::check_proof) reads them.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let text = serde_json::to_string(&SavedProof { format: FORMAT, proof: self.proof.clone() })
            .map_err(|error| Error::new(error.to_string()))?;
        data::write_atomically(path.as_ref(), (text + "\n").as_bytes())
    }

    /// Checks a saved proof against a solver's own class and steps, without solving anything.
    pub(super) fn recheck(first_order: &FirstOrder, path: &Path) -> Result<Self> {
        let unreadable = |error: serde_json::Error| {
            Error::new(format!("{} is not a proof: {error}", path.display()))
                .with_hint("`l2o certify MODEL -o FILE` writes one")
        };
        let saved: serde_json::Value =
            serde_json::from_str(&data::read_text(path, crate::limits::MODEL_BYTES)?).map_err(unreadable)?;
        if let Some(format) = saved.get("format").and_then(serde_json::Value::as_u64).filter(|&format| format > FORMAT)
        {
            return Err(Error::new(format!(
                "{} has format version {format}, which is newer than this l2o's {FORMAT}",
                path.display()
            ))
            .with_hint("upgrade l2o"));
        }
        let proof = serde_json::from_value::<SavedProof>(saved).map_err(unreadable)?.proof;
        let class = match proof.oracle {
            Oracle::Smooth { .. } => Class::Smooth,
            Oracle::Quadratic { .. } => Class::Quadratic,
            Oracle::Averaged => Class::Convex,
        };
        let setting = Setting::of(first_order, Some(class)).map_err(|_| {
            Error::new(format!("{} is a proof for another method or class", path.display())).with_hint("certify again")
        })?;
        check_steps(first_order)?;
        search::check_size(setting.oracle, proof.steps.len())?;
        if !proof.steps.is_empty() && proof.holds_for(setting.oracle, &first_order.bare_steps(proof.steps.len())) {
            return Ok(setting.report(proof));
        }
        Err(Error::new(format!("{} does not prove its bound for this solver", path.display()))
            .with_hint("it is for other steps or another model, or was altered; certify again"))
    }
}
