//! Training: the components, the loops that fit them, and the saved format.

mod aim;
mod compare;
mod container;
mod convergence;
mod course;
mod descent;
mod envelope;
mod first_order;
mod fit;
mod guard;
mod lead;
mod network;
mod objective;
mod parts;
mod plan;
mod pool;
mod saved;
mod savings;
mod score;
mod selection;
mod settings;
mod supply;
mod tape;
#[cfg(test)]
mod tests;
mod timer;
mod train;
mod trainer;

pub use compare::{Comparison, Measurement, NOISE, Spread};
pub use convergence::{Evaluation, Trace};
pub use saved::is_saved_solver;
pub use savings::Saving;
pub use settings::{Loss, Progress, Training};
pub use train::Report;
