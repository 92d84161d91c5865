//! How long and how fast the parts of descent are trained, unless the user has chosen.

use crate::learn::settings::Training;
use crate::learn::trainer::Session;

const VALIDATIONS: usize = 6;
const USUAL_RATE: f64 = 3e-3;
const USUAL_BATCH: usize = 32;

pub fn rate(training: &Training) -> f64 {
    training.rate.unwrap_or(USUAL_RATE)
}

pub fn session<'a>(name: &'a str, training: &Training, cases: usize, usual_epochs: f64) -> Session<'a> {
    let batch = training.batch.unwrap_or(USUAL_BATCH).min(cases);
    let epochs = training.epochs.map_or(usual_epochs, |epochs| epochs as f64);
    let updates = (epochs * cases as f64 / batch as f64).ceil() as usize;
    Session { name, cases, batch, updates, validations: VALIDATIONS, patience: None }
}
