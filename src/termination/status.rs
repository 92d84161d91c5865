//! How a solve ended.

use std::fmt;

/// What a solve has established.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// The residuals and the gap were checked to be within the tolerance.
    Optimal,
    /// Stopped as asked, or at a non-convex model's local solution, with the constraints met to the tolerance. Optimality is not claimed.
    Feasible,
    /// A checked certificate shows that no point meets the constraints.
    Infeasible,
    /// There is a feasible point, and a checked direction along which the objective improves without end.
    Unbounded,
    /// A step or time limit was reached. The last iterate is returned.
    Stopped,
    /// A numerical failure; see [`Solution::reason`](crate::Solution::reason).
    Failed,
}

impl Status {
    /// Its name in the command's output.
    pub fn name(self) -> &'static str {
        match self {
            Self::Optimal => "optimal",
            Self::Feasible => "feasible",
            Self::Infeasible => "infeasible",
            Self::Unbounded => "unbounded",
            Self::Stopped => "stopped",
            Self::Failed => "failed",
        }
    }

    /// Whether no other method could give a better answer.
    pub(crate) fn is_settled(self) -> bool {
        matches!(self, Self::Optimal | Self::Infeasible | Self::Unbounded)
    }

    pub(crate) fn has_point(self) -> bool {
        matches!(self, Self::Optimal | Self::Feasible | Self::Stopped)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
