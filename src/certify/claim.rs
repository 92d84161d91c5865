//! What a statement on held-out instances is about.

use super::evidence::Readings;
use super::worst_case::WorstCase;
use crate::solve::instances::Instances;

/// A distance is raised by this share for that solution's error, which decides where many instances tie, as at a vertex.
pub const DISTANCE_ERROR: f64 = 1e-6;

/// What is asked for.
pub struct Claim<'a> {
    pub steps: usize,
    pub tolerance: f64,
    pub confidence: f64,
    pub share: f64,
    pub contraction: Option<f64>,
    pub radius: Option<f64>,
    pub worst_case: Option<&'a WorstCase>,
}

/// The instances that are not known to lack a solution.
pub struct Solvable {
    pub instances: Instances,
    pub readings: Readings,
    pub left_out: usize,
    pub seen: usize,
}
