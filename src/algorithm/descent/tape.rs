//! What a walk leaves behind: places to go on from, and the records that its adjoint reads.

use super::face::Hold;
use super::walk::{Line, Walk};

/// Where a walk stands between two steps.
#[derive(Clone)]
pub struct Place {
    x: Vec<f64>,
    held: Vec<Hold>,
    pub reach: f64,
    pub objective: f64,
}

pub struct StepRecord {
    /// Over the limits: where it began.
    pub from: Vec<f64>,
    /// It had no length for the gradient step, and made one from the point and the gradient.
    pub finds_reach: bool,
    /// The last gives the classical move, and one before it is a trial.
    pub aims: Vec<Aim>,
    /// Where the layers' direction was taken.
    pub bend: Option<Bend>,
    /// Where it moved.
    pub advance: Option<Advance>,
}

/// The projection of one gradient step.
pub struct Aim {
    pub reach: f64,
    pub held: Vec<Hold>,
    pub moves: Vec<f64>,
    pub multipliers: Vec<f64>,
    /// The parabola along it, if the next reach is the inverse of its curvature.
    pub fit: Option<Line>,
}

/// What a module's layers made of the classical move.
pub struct Bend {
    pub normal: Vec<f64>,
    pub steepest: Vec<f64>,
    pub radius: f64,
    pub layers: Vec<LayerRecord>,
}

#[derive(Default)]
pub struct LayerRecord {
    pub subgradient: Vec<f64>,
    /// `u + map(u)`
    pub push: Vec<f64>,
    /// The direction that it gave, and that direction's length before it was cut to 1.
    pub direction: Vec<f64>,
    pub length: f64,
    pub hinges: Vec<Hinge>,
}

/// A limit that a layer's move would cross.
pub struct Hinge {
    pub limit: usize,
    /// The end that is crossed, and by how much.
    pub end: f64,
    pub excess: f64,
    /// The factor on its gradient in the subgradient.
    pub factor: f64,
    /// The factor takes the step to the kink, and is less than the limit's whole weight.
    pub is_at_kink: bool,
}

pub struct Advance {
    pub moves: Vec<f64>,
    pub line: Line,
    pub length: f64,
    /// The step was shortened to less than one move, and the reach with it.
    pub shortens_reach: bool,
}

impl Walk {
    pub fn place(&self) -> Place {
        Place {
            x: self.at.x().to_vec(),
            held: self.projection.face.held.clone(),
            reach: self.reach,
            objective: self.at.objective,
        }
    }

    /// Goes to a place in the instance that is loaded.
    pub fn resume(&mut self, place: &Place) {
        self.at.place(|j, _| place.x[j]);
        self.at.differentiate();
        self.projection.face.held.copy_from_slice(&place.held);
        self.reach = place.reach;
    }

    /// Gives the records of the steps that `walk` takes.
    pub fn taped(&mut self, walk: impl FnOnce(&mut Self)) -> Vec<StepRecord> {
        self.tape = Some(Vec::new());
        walk(self);
        self.layers.records = None;
        self.tape.take().unwrap_or_default()
    }

    pub(super) fn record_step(&mut self) {
        let Some(tape) = &mut self.tape else { return };
        let from = self.at.levels.clone();
        tape.push(StepRecord { from, finds_reach: self.reach == 0.0, aims: Vec::new(), bend: None, advance: None });
        self.layers.records = Some(Vec::new());
    }

    pub(super) fn record_aim(&mut self) {
        let Some(step) = present(&mut self.tape) else { return };
        step.aims.push(Aim {
            reach: self.reach,
            held: self.projection.face.held.clone(),
            moves: self.projection.moves.clone(),
            multipliers: self.projection.multipliers.clone(),
            fit: None,
        });
    }

    pub(super) fn record_fit(&mut self, line: Line) {
        if let Some(aim) = present(&mut self.tape).and_then(|step| step.aims.last_mut()) {
            aim.fit = Some(line);
        }
    }

    pub(super) fn record_layers(&mut self) {
        let Some(step) = present(&mut self.tape) else { return };
        let width = self.pull.len();
        step.bend = Some(Bend {
            normal: self.layers.normal[..width].to_vec(),
            steepest: self.layers.steepest[..width].to_vec(),
            radius: self.layers.radius,
            layers: self.layers.records.take().unwrap_or_default(),
        });
    }

    pub(super) fn record_advance(&mut self, line: Line, length: f64, share: f64) {
        let Some(step) = present(&mut self.tape) else { return };
        let shortens_reach = length < (share * line.length).min(1.0);
        step.advance = Some(Advance { moves: self.moves.clone(), line, length, shortens_reach });
    }
}

fn present(tape: &mut Option<Vec<StepRecord>>) -> Option<&mut StepRecord> {
    tape.as_mut()?.last_mut()
}
