//! What ADMM, Douglas-Rachford and proximal gradient steps share: a fixed-point iteration `t⁺ = T(t)` that can be
//! scheduled, trained and unrolled, and that a whole solve also accelerates, adapts and polishes.

mod dense_polish;
mod learned;
mod metric_in_force;
mod prepared;
mod review;
mod scheme;
mod stepper;
mod workspace;

use std::sync::Arc;

pub use learned::{Learned, LearnedMetric};
pub use metric_in_force::MetricInForce;
pub use prepared::{FirstOrder, Use};
pub use scheme::{Kind, Scheme};
pub use stepper::Stepper;
pub use workspace::FirstOrderWorkspace;

use super::{Algorithm, Entry, Learns, Workspace};
use crate::model::{Method, Recipe};
use crate::problem::Structure;

pub const ADMM: Entry = entry("admm", Method::Admm, |structure, _| untrained(structure, Method::Admm));
pub const DOUGLAS_RACHFORD: Entry =
    entry("dr", Method::DouglasRachford, |structure, _| untrained(structure, Method::DouglasRachford));
pub const PROX_GRADIENT: Entry =
    entry("prox_gradient", Method::ProxGradient, |structure, _| untrained(structure, Method::ProxGradient));

const fn entry(name: &'static str, method: Method, prepare: super::interface::Prepare) -> Entry {
    Entry { name, method, competes: false, learns: Learns::Nothing, least_work: |_| 0.0, prepare }
}

fn untrained(structure: &Arc<Structure>, method: Method) -> Option<Arc<dyn Algorithm>> {
    Some(FirstOrder::untrained(structure, method).ok()?)
}

impl FirstOrder {
    /// For a form on which it seldom runs, so that nothing is prepared.
    pub fn untrained(structure: &Arc<Structure>, method: Method) -> crate::error::Result<Arc<Self>> {
        Ok(Arc::new(Self::new(Scheme::new(structure, method)?, &Recipe::new(method), Learned::default(), Use::SELDOM)))
    }
}

impl Algorithm for FirstOrder {
    fn workspace(self: Arc<Self>, _: &Structure) -> Box<dyn Workspace> {
        Box::new(FirstOrderWorkspace::new(&self))
    }
}
