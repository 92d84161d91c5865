//! One feasible step after another: a direction, its longest step, and the way back to the constraints.

use super::Descent;
use super::face::{Face, Hold};
use super::iterate::Iterate;
use super::module::{Layer, Layers, Module};
use super::projection::{OVERSHOOT, Projection};
use super::tape::StepRecord;
use crate::linalg::kernels::inner_product;

/// Where nothing blocks a step and the objective does not curve upwards, it goes this many moves.
const LONGEST_STEP: f64 = 8.0;
const SHORTENINGS: usize = 16;
/// The tries at a projection, each with a shorter trial step.
const AIMS: usize = 4;
/// A fall below this share of the objective is lost in rounding.
const NOISE: f64 = 4e-15;

/// What ends the longest step along a move.
#[derive(Clone, Copy, PartialEq)]
pub enum Stop {
    Minimiser,
    Boundary(usize),
    /// A length that does not depend on the direction.
    Fixed,
}

/// The objective along a move, as a parabola, and the longest step on it.
#[derive(Clone, Copy)]
pub struct Line {
    pub slope: f64,
    pub curvature: f64,
    pub length: f64,
    pub stop: Stop,
    /// The length at which the parabola was fitted, and what set it.
    pub probe: f64,
    pub probe_stop: Stop,
}

impl Line {
    fn gain(&self) -> f64 {
        -self.length * (self.slope + 0.5 * self.length * self.curvature)
    }
}

pub struct Walk {
    pub at: Iterate,
    pub projection: Projection,
    pub layers: Layers,
    /// The trial step as a multiple of the gradient, or 0 until it is found.
    pub reach: f64,
    /// Over the limits, as of the last direction.
    pub multipliers: Vec<f64>,
    /// Over the limits: the move that the step goes along.
    pub moves: Vec<f64>,
    pub pull: Vec<f64>,
    /// The limits and the objective where the step begins.
    pub from: Vec<f64>,
    pub from_objective: f64,
    /// Each step is one whole move, and the reach does not adapt.
    is_plain: bool,
    /// Where it is set, each step adds a record.
    pub tape: Option<Vec<StepRecord>>,
}

impl Walk {
    pub fn new(descent: &Descent) -> Self {
        let problem = &descent.problem;
        let zeros = vec![0.0; descent.problem.len()];
        Self {
            at: Iterate::new(problem),
            projection: Projection::new(Face::new(problem, &descent.face), problem.width),
            layers: Layers::new(problem.width, problem.len()),
            reach: 0.0,
            multipliers: zeros.clone(),
            moves: zeros.clone(),
            pull: vec![0.0; problem.width],
            from: zeros,
            from_objective: f64::NAN,
            is_plain: descent.is_plain,
            tape: None,
        }
    }

    /// Takes one step from a feasible point that was differentiated, to another, and tells whether there was a way down.
    /// The layers' direction is taken only where it promises enough beside the classical one.
    pub fn step(&mut self, module: &Module, share: f64) -> bool {
        self.reach *= module.stretch;
        self.record_step();
        let Some(classical) = self.aim() else { return false };
        let learned = self.propose(&module.layers).filter(|line| line.gain() > module.least_gain * classical.gain());
        let has_bent = learned.is_some_and(|line| self.go_along(line, share));
        if has_bent {
            self.record_layers();
        }
        let has_moved = has_bent || {
            self.moves.copy_from_slice(&self.projection.moves);
            self.go_along(classical, share)
        };
        self.at.differentiate();
        has_moved
    }

    fn go_along(&mut self, line: Line, share: f64) -> bool {
        let Some(length) = self.advance(share * line.length) else { return false };
        self.record_advance(line, length, share);
        true
    }

    /// Marks the present point as where a step begins.
    pub fn mark(&mut self) {
        self.from.copy_from_slice(&self.at.levels);
        self.from_objective = self.at.objective;
    }

    pub fn go_back(&mut self) {
        self.at.place(|j, _| self.from[j]);
    }

    /// Finds the classical move, which is the projection of a gradient step. Without one it stays where it is.
    pub fn aim(&mut self) -> Option<Line> {
        let length = |vector: &[f64]| inner_product(vector, vector).sqrt();
        let mut is_trial = self.reach == 0.0;
        if is_trial {
            self.reach = 1e-2 * (1.0 + length(self.at.x())) / length(&self.at.gradient).max(1e-200);
        }
        self.mark();
        for _ in 0..AIMS {
            if !self.project_gradient() {
                self.reach /= 16.0;
                self.projection.face.release(&self.at);
                self.hold_what_is_reached();
                continue;
            }
            self.moves.copy_from_slice(&self.projection.moves);
            self.record_aim();
            let line = self.measure()?;
            if !self.is_plain || is_trial {
                // Barzilai and Borwein's step: the inverse of the curvature that was last seen.
                let inverse = length(&self.moves[..self.pull.len()]).powi(2) / line.curvature.max(0.0);
                self.reach = inverse.min(self.reach * if is_trial { 100.0 } else { 4.0 });
                if self.reach == inverse {
                    self.record_fit(line);
                }
            }
            if !std::mem::take(&mut is_trial) {
                return Some(line);
            }
            self.go_back();
        }
        None
    }

    /// Projects a gradient step, which also gives the multipliers.
    pub fn project_gradient(&mut self) -> bool {
        self.pull.iter_mut().zip(&self.at.gradient).for_each(|(pull, slope)| *pull = -self.reach * slope);
        let is_found = self.projection.project(&mut self.at, &self.pull);
        if is_found {
            self.multipliers
                .iter_mut()
                .zip(&self.projection.multipliers)
                .for_each(|(own, scaled)| *own = scaled / self.reach);
        }
        is_found
    }

    /// Holds the limits that the point lies on, beside those that are held already.
    pub fn hold_what_is_reached(&mut self) {
        let at = &self.at;
        let face = &mut self.projection.face;
        for (k, hold) in face.held.iter_mut().enumerate().filter(|(_, hold)| **hold == Hold::Free) {
            let is_on = |end: f64| at.is_on(k, at.levels[k], end);
            *hold = if is_on(at.upper[k]) {
                Hold::Upper
            } else if is_on(at.lower[k]) {
                Hold::Lower
            } else {
                Hold::Free
            };
        }
    }

    /// After [`Self::aim`], makes the layers' move the step's.
    fn propose(&mut self, layers: &[Layer]) -> Option<Line> {
        let Self { at, projection: Projection { face, moves: classical, .. }, .. } = self;
        if layers.is_empty() || !self.layers.pose(at, face, &self.pull, classical) {
            return None;
        }
        self.layers.run(layers, at, face, &self.from, &mut self.moves);
        self.measure()
    }

    /// The step along the move at which it meets a limit, as linearised.
    pub fn boundary(&self) -> (f64, Stop) {
        let mut nearest = (LONGEST_STEP, Stop::Fixed);
        for (k, (&rate, &hold)) in self.moves.iter().zip(&self.projection.face.held).enumerate() {
            let room = if rate > 0.0 { self.at.upper[k] - self.from[k] } else { self.from[k] - self.at.lower[k] };
            let end = match hold {
                Hold::Free => ((room.max(0.0) + OVERSHOOT * self.at.allowance(k)) / rate.abs(), Stop::Boundary(k)),
                Hold::Upper if self.at.upper[k] - self.from[k] > 100.0 * self.at.allowance(k) => (1.0, Stop::Fixed),
                Hold::Lower if self.from[k] - self.at.lower[k] > 100.0 * self.at.allowance(k) => (1.0, Stop::Fixed),
                _ => continue,
            };
            nearest = if end.0 < nearest.0 { end } else { nearest };
        }
        nearest
    }

    /// Fits a parabola along the move, if that leads down. Bent rows bend the path, so the parabola is the Lagrangian's.
    fn measure(&mut self) -> Option<Line> {
        let width = self.pull.len();
        let slope = inner_product(&self.at.gradient, &self.moves[..width]);
        let (mut length, mut stop) = self.boundary();
        // Moving a limit within its allowance gains nothing that the completion would not take back.
        let idle = (0..self.moves.len()).filter(|&k| self.moves[k].abs() <= 100.0 * self.at.allowance(k));
        let noise = NOISE * self.from_objective.abs()
            + 2.0 * idle.map(|k| (self.multipliers[k] * self.moves[k]).abs()).sum::<f64>();
        if !(-slope * length.min(1.0) > noise && slope.is_finite()) {
            return None;
        }
        let mut probe = length.min(1.0);
        let probe_stop = if length < 1.0 { stop } else { Stop::Fixed };
        let mut curvature = f64::NAN;
        for _ in 0..SHORTENINGS {
            self.at.place(|j, _| self.from[j] + probe * self.moves[j]);
            let bend = |k: usize| self.multipliers[k] * (self.at.levels[k] - self.from[k] - probe * self.moves[k]);
            let bends: f64 = if self.at.problem.is_curved() { (width..self.from.len()).map(bend).sum() } else { 0.0 };
            curvature = 2.0 * (self.at.objective - self.from_objective - probe * slope + bends) / (probe * probe);
            if curvature.is_finite() {
                break;
            }
            probe /= 4.0;
            length = probe;
            stop = probe_stop;
        }
        if self.is_plain && length > 1.0 {
            length = 1.0;
            stop = Stop::Fixed;
        } else if !self.is_plain && curvature * length > -slope {
            length = -slope / curvature;
            stop = Stop::Minimiser;
        }
        Some(Line { slope, curvature, length, stop, probe, probe_stop })
    }

    /// Goes along the move and restores the constraints, shortening the step until that works and the objective falls.
    /// It gives the length that it went, or else goes back.
    pub fn advance(&mut self, longest: f64) -> Option<f64> {
        let mut length = longest;
        for _ in 0..SHORTENINGS {
            self.at.place(|j, _| self.from[j] + length * self.moves[j]);
            if self.projection.complete(&mut self.at) && self.at.objective < self.from_objective {
                self.reach *= if length < longest { length.min(1.0) } else { 1.0 };
                return Some(length);
            }
            length /= 3.0;
        }
        self.go_back();
        None
    }
}
