//! The algorithms that a model or a user can name.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result, did_you_mean};

/// An algorithm that solves a model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// ADMM on the split form.
    Admm,
    /// Douglas-Rachford on the cone program's optimality conditions, `dr` in the text.
    DouglasRachford,
    /// Proximal gradient steps with momentum, for a smooth term plus a simple one.
    ProxGradient,
    /// Feasible-direction steps, for a smooth objective. Every iterate meets the constraints.
    Descent,
    /// Pivoting on the active set of a quadratic or linear program. It can learn a start.
    ActiveSet,
    /// Newton steps on the split form, with an interior point for its inequalities. It can learn a start and a schedule.
    Newton,
    /// The interior-point solver Clarabel, on the cone form.
    Clarabel,
}

impl Method {
    const ALL: [Self; 7] = [
        Self::Admm,
        Self::DouglasRachford,
        Self::ProxGradient,
        Self::Descent,
        Self::ActiveSet,
        Self::Newton,
        Self::Clarabel,
    ];

    /// Steps that can be set, unrolled and certified.
    pub(crate) fn has_steps(self) -> bool {
        self != Self::Clarabel && !self.is_direct()
    }

    /// It stands for several algorithms, which compete.
    pub(crate) fn is_direct(self) -> bool {
        matches!(self, Self::ActiveSet | Self::Newton)
    }

    /// Its name in a `solver` block and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Admm => "admm",
            Self::DouglasRachford => "dr",
            Self::ProxGradient => "prox_gradient",
            Self::Descent => "descent",
            Self::ActiveSet => "active_set",
            Self::Newton => "newton",
            Self::Clarabel => "clarabel",
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|method| method.name() == name).ok_or_else(|| {
            let names = Self::ALL.map(Self::name);
            let hint = did_you_mean(name, names).unwrap_or_else(|| format!("the methods are {}", names.join(", ")));
            Error::new(format!("there is no method `{name}`")).with_hint(hint)
        })
    }
}
