//! The algorithms that a plan can name.

use super::interface::Entry;
use super::{active_set, clarabel, dual_newton, first_order, interior_point, simplex};

/// Those that compete for a family are tried in this order, so the ones that are cheap to prepare come first.
/// `descent` and an envelope are not here, since they are prepared from the model and only where it asks for them.
pub const ALGORITHMS: [Entry; 9] = [
    active_set::primal::ENTRY,
    dual_newton::ENTRY,
    active_set::dual::ENTRY,
    interior_point::ENTRY,
    simplex::ENTRY,
    first_order::ADMM,
    first_order::DOUGLAS_RACHFORD,
    first_order::PROX_GRADIENT,
    clarabel::ENTRY,
];
