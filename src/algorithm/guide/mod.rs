//! What training has found out for the algorithms that compete: where to start, and how to step.

mod familiarity;
mod forecast;

use std::sync::Arc;

pub use familiarity::Familiarity;
pub use forecast::{Forecast, Map};

use super::interior_point::{Caution, Schedule};

/// It belongs to one form. Each algorithm takes the parts that it has a use for.
#[derive(Clone, Default)]
pub struct Guide {
    pub forecast: Option<Arc<Forecast>>,
    /// How far inside its bounds an interior point starts from the forecast.
    pub caution: Caution,
    pub schedule: Schedule,
    /// The parameters of the instances whose optimal bases the simplex keeps factored.
    pub anchors: Vec<Vec<f64>>,
}
