//! All that one instance's descent works on.

use super::barrier::Barrier;
use super::prepared::Descent;
use super::start::Origin;
use super::walk::Walk;
use crate::error::Result;
use crate::termination::quality::Quality;

pub struct Walker {
    pub walk: Walk,
    pub(super) barrier: Barrier,
    /// The columns of a point to start near.
    pub guess: Vec<f64>,
    /// How the start came from the guess.
    pub origin: Origin,
    /// The columns of the lowest feasible point so far.
    pub(super) best: Vec<f64>,
    /// No limit of the instance is empty by itself.
    pub(super) has_room: bool,
    pub(super) quality: Quality,
}

impl Walker {
    pub fn new(descent: &Descent) -> Self {
        Self {
            walk: Walk::new(descent),
            barrier: Barrier::new(descent),
            guess: vec![0.0; descent.problem.width],
            origin: Origin::Search,
            best: vec![0.0; descent.problem.width],
            has_room: false,
            quality: Quality::UNKNOWN,
        }
    }

    /// Takes an instance. The last one's point is kept as the guess for a warm start.
    pub fn load(&mut self, parameters: &[f64]) -> Result<()> {
        self.guess.copy_from_slice(self.walk.at.x());
        self.has_room = self.walk.at.load(parameters)?;
        Ok(())
    }

    /// Assesses the walk's point and multipliers.
    pub(super) fn assess(&mut self, floor: f64) {
        self.quality = self.walk.at.assess(&self.walk.multipliers, floor);
    }

    pub(super) fn remember_point(&mut self) {
        self.best.copy_from_slice(self.walk.at.x());
    }

    pub(super) fn return_to_remembered_point(&mut self) {
        self.walk.at.place(|j, _| self.best[j]);
    }

    /// Writes the model's variables and duals, and returns their quality in the model's sense.
    pub(super) fn write_answer(&mut self, values: &mut [f64], duals: &mut [f64]) -> Quality {
        let at = &self.walk.at;
        // Adding zero turns −0 into 0.
        values
            .iter_mut()
            .zip(&at.problem.outputs)
            .for_each(|(value, &column)| *value = at.levels[column as usize] + 0.0);
        at.write_duals(&mut self.walk.multipliers, duals);
        Quality { objective: at.problem.sense * at.objective + 0.0, ..self.quality }
    }
}
