//! Onto the feasible set: its linearisation by guessing the face, and then the set itself by Newton's method.

use super::face::{Face, Hold};
use super::iterate::Iterate;
use crate::linalg::dense::largest_magnitude;

const MOST_PASSES: usize = 200;
const NEWTON_STEPS: usize = 20;
/// A Newton step that leaves more than this share of the violation gets a fresh Jacobian.
const SLOW_CONTRACTION: f64 = 0.15;
const RELINEARISATIONS: usize = 3;
/// The share of a limit's allowance that a move may use up.
pub const OVERSHOOT: f64 = 0.1;

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    Bold,
    Careful,
}

pub struct Projection {
    pub face: Face,
    /// Over the limits: how the last projection moves each, and its multiplier.
    pub moves: Vec<f64>,
    pub multipliers: Vec<f64>,
    /// Multipliers that all have the right sign, from which a careful pass sets out.
    anchor: Vec<f64>,
    no_pull: Vec<f64>,
    scratch: Vec<f64>,
}

impl Projection {
    pub fn new(face: Face, width: usize) -> Self {
        let zeros = vec![0.0; face.held.len()];
        Self {
            face,
            moves: zeros.clone(),
            multipliers: zeros.clone(),
            anchor: zeros.clone(),
            no_pull: vec![0.0; width],
            scratch: zeros,
        }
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
            let free_move = pull.get(k).filter(|_| self.face.held[k] == Hold::Free);
            self.moves[k] = free_move.copied().unwrap_or_else(|| self.gap(at, k));
        }
        self.face.solve(at, &mut self.moves);
        self.multipliers[width..].copy_from_slice(&self.moves[width..]);
        at.fill_rates(&mut self.moves);
        let forces = &mut self.multipliers[..width];
        let held = &self.face.held[..width];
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
    ///
    /// Each pass holds the limits that the move crosses, and lets go of those that pull the wrong way. That may cycle, so
    /// once the changes stop getting fewer, the passes are those of a dual active-set method, which cannot.
    pub fn project(&mut self, at: &mut Iterate, pull: &[f64]) -> bool {
        let mut last_changes = usize::MAX;
        let mut pass = Pass::Bold;
        self.anchor.fill(0.0);
        for _ in 0..MOST_PASSES {
            self.project_on_face(at, pull);
            let released = self.release(pass);
            let changes = released + if pass == Pass::Careful && released > 0 { 0 } else { self.hold_crossed(at) };
            if changes == 0 {
                return self.is_on_face(at, pull);
            }
            pass = if changes >= last_changes { Pass::Careful } else { pass };
            last_changes = changes;
        }
        false
    }

    /// A careful pass moves the anchor towards the multipliers, and lets go only of the first that reach zero.
    fn release(&mut self, pass: Pass) -> usize {
        let zero_at = |hold: Hold, anchor: f64, multiplier: f64| {
            let is_wrong = (hold == Hold::Lower && multiplier > 0.0) || (hold == Hold::Upper && multiplier < 0.0);
            if is_wrong { anchor / (anchor - multiplier) } else { f64::INFINITY }
        };
        let limits = self.face.held.iter().zip(&self.anchor).zip(&self.multipliers);
        let share = limits.map(|((&hold, &anchor), &multiplier)| zero_at(hold, anchor, multiplier)).fold(1.0, f64::min);
        let mut count = 0;
        for ((hold, anchor), multiplier) in self.face.held.iter_mut().zip(&mut self.anchor).zip(&self.multipliers) {
            if zero_at(*hold, *anchor, *multiplier) <= share {
                *hold = Hold::Free;
                *anchor = 0.0;
                count += 1;
            } else if pass == Pass::Careful {
                *anchor += share * (multiplier - *anchor);
            }
        }
        count
    }

    /// A limit that was just let go still has its multiplier, and is left alone.
    fn hold_crossed(&mut self, at: &Iterate) -> usize {
        let mut count = 0;
        for (k, hold) in self
            .face
            .held
            .iter_mut()
            .enumerate()
            .filter(|(k, hold)| **hold == Hold::Free && self.multipliers[*k] == 0.0)
        {
            // A limit that is missed within its allowance may stay so, but get no worse.
            let level = at.levels[k] + self.moves[k];
            let spare = OVERSHOOT * at.allowance(k);
            let allowance = at.allowance(k);
            if level - at.upper[k] > if self.moves[k] > spare { spare } else { allowance } {
                *hold = Hold::Upper;
                count += 1;
            } else if at.lower[k] - level > if self.moves[k] < -spare { spare } else { allowance } {
                *hold = Hold::Lower;
                count += 1;
            }
        }
        count
    }

    /// Whether the move takes the held limits to their ends, which fails where they contradict each other.
    fn is_on_face(&self, at: &Iterate, pull: &[f64]) -> bool {
        let slack = 1e-2 * largest_magnitude(&self.moves[..pull.len()]) + 1e-9 * largest_magnitude(pull);
        let is_met = |k: usize| (self.moves[k] - self.gap(at, k)).abs() <= at.allowance(k) + slack * at.norms[k];
        (pull.len()..self.moves.len()).filter(|&k| self.face.held[k] != Hold::Free).all(is_met)
    }

    /// Restores the constraints by Newton steps along the face. Where they cross another limit, the face is found anew.
    pub fn complete(&mut self, at: &mut Iterate) -> bool {
        let width = at.problem.width;
        let mut last = f64::INFINITY;
        let mut is_fresh = false;
        for _ in 0..NEWTON_STEPS {
            if at.is_feasible() {
                return true;
            }
            let violation = (width..self.moves.len()).map(|k| (at.excess(k) / at.norms[k]).powi(2)).sum::<f64>().sqrt();
            let contraction = violation / last;
            if !(violation > 0.0 && violation.is_finite())
                || (contraction > 0.9 && (is_fresh || !at.problem.is_curved()))
            {
                return false;
            }
            last = violation;
            is_fresh = contraction > SLOW_CONTRACTION;
            if is_fresh {
                at.linearise();
            }
            let mut has_crossed = (width..self.moves.len()).any(|k| self.face.held[k] == Hold::Free && !at.holds(k));
            if !has_crossed {
                self.scratch.iter_mut().enumerate().for_each(|(k, entry)| *entry = -at.excess(k));
                self.face.solve(at, &mut self.scratch);
                has_crossed =
                    (0..width).any(|j| !(at.lower[j]..=at.upper[j]).contains(&(at.levels[j] + self.scratch[j])));
            }
            if has_crossed && !self.find_face(at) {
                return false;
            }
            at.place(|j, x| x + self.scratch[j]);
        }
        at.is_feasible()
    }

    /// Writes the shortest move to the linearised constraints into the scratch. The last projection's move stays.
    fn find_face(&mut self, at: &mut Iterate) -> bool {
        std::mem::swap(&mut self.moves, &mut self.scratch);
        let no_pull = std::mem::take(&mut self.no_pull);
        let is_found = self.project(at, &no_pull);
        self.no_pull = no_pull;
        std::mem::swap(&mut self.moves, &mut self.scratch);
        is_found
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
