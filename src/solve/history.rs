//! How training went, which a solver keeps for its report.

use serde::{Deserialize, Serialize};

/// The best validation loss through one stage.
#[derive(Serialize, Deserialize)]
pub struct LossCurve {
    pub stage: String,
    /// The share of the stage that was done, and the loss then.
    pub losses: Vec<(f64, f64)>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct History(pub Vec<LossCurve>);

impl History {
    pub fn record(&mut self, stage: &str, done: f64, loss: f64) {
        let goes_on = |curve: &&mut LossCurve| curve.stage == stage && curve.losses.iter().all(|point| point.0 <= done);
        let Some(LossCurve { losses, .. }) = self.0.last_mut().filter(goes_on) else {
            return self.0.push(LossCurve { stage: stage.to_owned(), losses: vec![(done, loss)] });
        };
        // Of a run of equal losses, only the ends are kept.
        if losses.iter().rev().take_while(|point| point.1 == loss).count() == 2 {
            losses.pop();
        }
        losses.push((done, loss));
    }
}
