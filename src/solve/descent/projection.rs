//! Onto the feasible set: its linearisation by guessing the face, and then the set itself by Newton's method.

use super::face::{Face, Hold};
use super::iterate::Iterate;
use crate::linalg::kernels::larger;

/// The guesses of a face that may let limits go, and the guesses in all. Holding alone cannot cycle.
const RELEASING_PASSES: usize = 12;
const MOST_PASSES: usize = 24;
const NEWTON_STEPS: usize = 20;
/// A Newton step that leaves more than this share of the violation gets a fresh Jacobian.
const SLOW_CONTRACTION: f64 = 0.15;
const RELINEARISATIONS: usize = 3;
/// The share of a limit's allowance that a move may use up.
pub const OVERSHOOT: f64 = 0.1;

pub struct Projection {
    pub face: Face,
    /// Over the limits: how the last projection moves each, and its multiplier.
    pub moves: Vec<f64>,
    pub multipliers: Vec<f64>,
    scratch: Vec<f64>,
}

impl Projection {
    pub fn new(face: Face) -> Self {
        let zeros = vec![0.0; face.held.len()];
        Self { face, moves: zeros.clone(), multipliers: zeros.clone(), scratch: zeros }
    }

    /// The move that takes a held limit to its end.
    fn gap(&self, at: &Iterate, k: usize) -> f64 {
        match self.face.held[k] {
            Hold::Free => 0.0,
            Hold::Lower => at.lower[k] - at.levels[k],
            Hold::Upper | Hold::Fixed => at.upper[k] - at.levels[k],
        }
    }

    /// Finds the move nearest to `pull` that stays on the face as it is held.
    pub fn project_on_face(&mut self, at: &mut Iterate, pull: &[f64]) {
        let width = pull.len();
        for k in 0..self.moves.len() {
            self.moves[k] = if k < width && self.face.held[k] == Hold::Free { pull[k] } else { self.gap(at, k) };
        }
        self.face.solve(at, &mut self.moves);
        self.multipliers[width..].copy_from_slice(&self.moves[width..]);
        at.fill_rates(&mut self.moves);
        let (forces, held) = (&mut self.multipliers[..width], &self.face.held[..width]);
        forces.fill(0.0);
        if held.iter().any(|&hold| hold != Hold::Free) {
            let (forces, rows) = self.multipliers.split_at_mut(width);
            at.add_rows(rows, forces);
            (0..width).for_each(|j| {
                forces[j] = if held[j] == Hold::Free { 0.0 } else { pull[j] - self.moves[j] - forces[j] }
            });
        }
    }

    /// Finds the move nearest to `pull` that meets the linearised constraints, from the face that is held now.
    pub fn project(&mut self, at: &mut Iterate, pull: &[f64]) -> bool {
        for pass in 0..MOST_PASSES {
            self.project_on_face(at, pull);
            let (mut has_changed, mut miss, mut size) = (false, 0.0, 0.0);
            for k in 0..self.moves.len() {
                let (level, spare) = (at.levels[k] + self.moves[k], OVERSHOOT * at.allowance(k));
                let hold = match self.face.held[k] {
                    Hold::Free if self.moves[k] > spare && level > at.upper[k] + spare => Hold::Upper,
                    Hold::Free if self.moves[k] < -spare && level < at.lower[k] - spare => Hold::Lower,
                    Hold::Free if level > at.upper[k] + at.allowance(k) => Hold::Upper,
                    Hold::Free if level < at.lower[k] - at.allowance(k) => Hold::Lower,
                    Hold::Lower if self.multipliers[k] > 0.0 && pass < RELEASING_PASSES => Hold::Free,
                    Hold::Upper if self.multipliers[k] < 0.0 && pass < RELEASING_PASSES => Hold::Free,
                    same => same,
                };
                if self.face.held[k] != Hold::Free {
                    miss = larger(miss, ((self.moves[k] - self.gap(at, k)).abs() - at.allowance(k)) / at.norms[k]);
                }
                size = larger(size, self.moves[k].abs() / at.norms[k]);
                has_changed |= std::mem::replace(&mut self.face.held[k], hold) != hold;
            }
            if !has_changed {
                return miss <= 1e-2 * size + 1e-9 * pull.iter().fold(0.0, |most, entry| entry.abs().max(most));
            }
        }
        false
    }

    /// Restores the constraints by Newton steps along the face. Any other limit that they miss joins the face.
    pub fn complete(&mut self, at: &mut Iterate) -> bool {
        let (width, mut last, mut is_fresh) = (at.problem.width, f64::INFINITY, false);
        for _ in 0..NEWTON_STEPS {
            if at.is_feasible() {
                return true;
            }
            let (mut violation, mut has_grown) = (0.0, false);
            for (k, hold) in self.face.held.iter_mut().enumerate() {
                let is_clipped = |end: f64| k < width && last.is_finite() && at.levels[k] == end;
                if *hold == Hold::Free && (!at.holds(k) || is_clipped(at.lower[k]) || is_clipped(at.upper[k])) {
                    (*hold, has_grown) = (if at.levels[k] >= at.upper[k] { Hold::Upper } else { Hold::Lower }, true);
                }
                self.scratch[k] = -at.excess(k);
                violation += (self.scratch[k] / at.norms[k]).powi(2);
            }
            let contraction = if has_grown { 0.0 } else { violation.sqrt() / last };
            if !(violation > 0.0 && violation.is_finite())
                || (contraction > 0.9 && (is_fresh || !at.problem.is_curved()))
            {
                return false;
            }
            (last, is_fresh) = (violation.sqrt(), contraction > SLOW_CONTRACTION);
            if is_fresh {
                at.linearise();
            }
            self.face.solve(at, &mut self.scratch);
            at.place(|j, x| x + self.scratch[j]);
        }
        at.is_feasible()
    }

    /// Goes to a feasible point near `guess`, if it can. `pull` is scratch.
    pub fn restore(&mut self, at: &mut Iterate, guess: &[f64], pull: &mut [f64]) -> bool {
        self.face.release(at);
        for (j, hold) in self.face.held[..guess.len()].iter_mut().enumerate().filter(|(_, hold)| **hold == Hold::Free) {
            *hold = if guess[j] > at.upper[j] {
                Hold::Upper
            } else if guess[j] < at.lower[j] {
                Hold::Lower
            } else {
                Hold::Free
            };
        }
        at.place(|j, _| guess[j]);
        for _ in 0..if at.problem.is_curved() { RELINEARISATIONS } else { 1 } {
            if at.is_feasible() {
                return true;
            }
            at.linearise();
            pull.iter_mut().zip(guess.iter().zip(at.x())).for_each(|(pull, (guess, x))| *pull = guess - x);
            if !self.project(at, pull) {
                return false;
            }
            at.place(|j, x| x + self.moves[j]);
            if self.complete(at) {
                return true;
            }
        }
        false
    }
}
