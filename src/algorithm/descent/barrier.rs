//! One primal-dual Newton step on a logarithmic barrier, with the constraints restored after it.

use super::Descent;
use super::barrier_system::BarrierSystem;
use super::iterate::Iterate;
use super::projection::OVERSHOOT;
use crate::linalg::kernels::inner_product;

const CORRECTIONS: usize = 8;
const SHORTENINGS: usize = 20;
/// How far a multiplier may stray from `μ` over its distance.
const DUAL_SPREAD: f64 = 1e10;

/// One finite end of a limit.
struct Wall {
    limit: usize,
    /// 1 for an upper end, and −1 for a lower one.
    sign: f64,
    end: f64,
    multiplier: f64,
}

impl Wall {
    fn distance(&self, inner: &[f64]) -> f64 {
        self.sign * (self.end - inner[self.limit])
    }
}

/// It minimises `weight · f − μ Σ log(distance to each wall)`. With no weight it only seeks a feasible point.
pub struct Barrier {
    pub weight: f64,
    pub mu: f64,
    /// Added to the curvature after steps that had to be cut short.
    damping: f64,
    newton: BarrierSystem,
    walls: Vec<Wall>,
    /// Over the limits: the columns and the rows' slack variables, strictly between their ends.
    inner: Vec<f64>,
    trial: Vec<f64>,
    moves: Vec<f64>,
    /// Of the barrier.
    slopes: Vec<f64>,
    /// The solution of the system: the columns' moves, and the changes of the rows' multipliers.
    solved: Vec<f64>,
    correction: Vec<f64>,
    /// The length of each row's gradient where the step began.
    units: Vec<f64>,
    row_multipliers: Vec<f64>,
}

impl Barrier {
    pub fn new(descent: &Descent) -> Self {
        let problem = &descent.problem;
        let zeros = || vec![0.0; descent.problem.len()];
        Self {
            weight: 0.0,
            mu: 0.0,
            damping: 0.0,
            newton: BarrierSystem::new(problem, &descent.newton),
            walls: Vec::with_capacity(2 * problem.len()),
            inner: zeros(),
            trial: zeros(),
            moves: zeros(),
            slopes: zeros(),
            solved: zeros(),
            correction: zeros(),
            units: zeros(),
            row_multipliers: vec![0.0; problem.rows.len()],
        }
    }

    pub fn wall_count(&self) -> usize {
        self.walls.len()
    }

    /// Starts from the present point, moved off its walls by a share `push` of its size.
    /// `multipliers` are the limits' as far as they are known, for a weight of 1.
    pub fn begin(&mut self, at: &mut Iterate, [weight, mu, push]: [f64; 3], multipliers: &[f64]) {
        let inside = |at: &Iterate, k: usize| {
            let lower = at.lower[k];
            let upper = at.upper[k];
            let level = at.levels[k];
            let margin = |end: f64| {
                if end.is_finite() { push * end.abs().max(at.norms[k].min(1.0)).min(upper - lower) } else { 0.0 }
            };
            if at.is_fixed(k) { upper } else { level.max(lower + margin(lower)).min(upper - margin(upper)) }
        };
        let width = at.problem.width;
        let len = self.inner.len();
        (0..width).for_each(|j| self.inner[j] = inside(at, j));
        at.place(|j, _| self.inner[j]);
        at.differentiate();
        (width..len).for_each(|k| self.inner[k] = inside(at, k));
        self.weight = weight;
        self.mu = mu;
        self.damping = 0.0;
        self.newton.last_shift = 0.0;
        self.row_multipliers.iter_mut().zip(&multipliers[width..]).for_each(|(own, known)| *own = weight * known);
        self.walls.clear();
        for limit in (0..len).filter(|&k| !at.is_fixed(k)) {
            // Rows are widened a little, which leaves an interior where two of them meet.
            let spare = if limit < width { 0.0 } else { OVERSHOOT * at.allowance(limit) };
            for (sign, end) in
                [(-1.0, at.lower[limit]), (1.0, at.upper[limit])].into_iter().filter(|(_, end)| end.is_finite())
            {
                let wall = Wall { limit, sign, end: end + sign * spare, multiplier: 0.0 };
                let multiplier = (mu / wall.distance(&self.inner)).max(sign * weight * multipliers[limit]);
                self.walls.push(Wall { multiplier, ..wall });
            }
        }
    }

    /// The multiplier of each limit, for a weight of 1.
    pub fn write_multipliers(&self, at: &Iterate, out: &mut [f64]) {
        let width = at.problem.width;
        out.fill(0.0);
        (width..out.len())
            .filter(|&k| at.is_fixed(k))
            .for_each(|k| out[k] = self.row_multipliers[k - width] / self.weight);
        self.walls.iter().for_each(|wall| out[wall.limit] += wall.sign * wall.multiplier / self.weight);
    }

    /// The worst miss of `multiplier · distance = μ`.
    pub fn off_centre(&self) -> f64 {
        self.walls.iter().map(|wall| (wall.multiplier * wall.distance(&self.inner) - self.mu).abs()).fold(0.0, f64::max)
    }

    /// How far the rows are from their slack variables, as distances.
    pub fn violation(&self, at: &Iterate) -> f64 {
        violation(at, &self.inner, &at.norms)
    }

    /// Finds the Newton step, and gives the merit's slope along it.
    fn solve(&mut self, at: &mut Iterate) -> Option<f64> {
        let width = at.problem.width;
        let len = self.inner.len();
        let newton = &mut self.newton;
        for k in 0..len {
            // With no objective, the columns are only held near where they are.
            let anchor = if self.weight == 0.0 && k < width { 1.0 / self.inner[k].powi(2).max(1.0) } else { 0.0 };
            newton.stiffness[k] = if at.is_fixed(k) { f64::INFINITY } else { anchor };
            self.slopes[k] = if k < width && self.weight > 0.0 { self.weight * at.gradient[k] } else { 0.0 };
        }
        for wall in &self.walls {
            newton.stiffness[wall.limit] += wall.multiplier / wall.distance(&self.inner);
            self.slopes[wall.limit] += wall.sign * self.mu / wall.distance(&self.inner);
        }
        if self.weight > 0.0 {
            at.hessian(self.weight, &self.row_multipliers, &mut newton.hessian)
        } else {
            newton.hessian.fill(0.0)
        }
        newton.factor(at, self.damping).then_some(())?;
        self.solved.copy_from_slice(&self.slopes);
        at.add_rows(&self.row_multipliers, &mut self.solved[..width]);
        for (k, y) in (width..).zip(&self.row_multipliers) {
            self.solved[k] = at.levels[k] - self.inner[k] + (self.slopes[k] - y) / newton.stiffness[k].max(1e-100);
        }
        self.solved.iter_mut().for_each(|entry| *entry = -*entry);
        newton.solve_refined(at, &mut self.solved);
        self.moves.copy_from_slice(&self.solved);
        follow_rows(at, &self.inner, &mut self.moves);
        // The move of a slack that presses on its wall is far smaller than the rounding of its row's.
        for (k, y) in
            (width..).zip(&self.row_multipliers).filter(|&(k, _)| newton.stiffness[k] * at.norms[k].powi(2) > 1.0)
        {
            self.moves[k] = (y + self.solved[k] - self.slopes[k]) / newton.stiffness[k];
        }
        Some(inner_product(&self.slopes, &self.moves)).filter(|slope| slope.is_finite())
    }

    fn merit(&self, at: &Iterate, inner: &[f64], penalty: f64) -> f64 {
        let violation = violation(at, inner, &self.units);
        if self.weight == 0.0 {
            return violation;
        }
        let logarithms: f64 = self.walls.iter().map(|wall| wall.distance(inner).ln()).sum();
        self.weight * at.objective - self.mu * logarithms + penalty * violation
    }

    /// Takes a step from a point that was differentiated, to another, and tells whether it found one.
    pub fn step(&mut self, at: &mut Iterate) -> bool {
        let Some(slope) = self.solve(at) else { return false };
        self.units.copy_from_slice(&at.norms);
        let width = at.problem.width;
        let keep = self.mu.clamp(1e-6, 1e-2);
        let rows = (width..).zip(&self.row_multipliers);
        let penalty = 2.0 * rows.map(|(k, y)| ((y + self.solved[k]) * at.norms[k]).abs()).fold(0.0, f64::max);
        let merit = self.merit(at, &self.inner, penalty);
        let violation = self.violation(at);
        let slope = if self.weight == 0.0 { -violation } else { (slope - penalty * violation).min(0.0) };
        let noise = if self.weight == 0.0 {
            0.0
        } else {
            1e-13 * merit.abs() + penalty * 1e-14 * self.row_multipliers.len() as f64
        };

        let ratios = self.walls.iter().map(|wall| wall.sign * self.moves[wall.limit] / wall.distance(&self.inner));
        let longest = 1.0 / ratios.map(|ratio| ratio / (1.0 - keep)).fold(1.0, f64::max);
        let mut length = longest;
        for _ in 0..SHORTENINGS {
            self.trial
                .iter_mut()
                .zip(self.inner.iter().zip(&self.moves))
                .for_each(|(trial, (inner, step))| *trial = inner + length * step);
            at.place(|j, _| self.trial[j]);
            self.correct(at, (1.0 - length) * violation);
            if self.merit(at, &self.trial, penalty) <= merit + 1e-6 * length * slope + noise {
                self.damping = if length < 0.1 * longest {
                    (4.0 * self.damping).max(1e-4)
                } else if self.damping > 1e-7 {
                    self.damping / 8.0
                } else {
                    0.0
                };
                self.accept(at, length, keep);
                return true;
            }
            length /= 2.0;
        }
        at.place(|j, _| self.inner[j]);
        self.damping = (100.0 * self.damping).max(1e-2);
        self.damping < 1e8
    }

    /// Newton completion with the step's own factorisation, which shuns the walls that are near.
    /// It ends at the violation that the step itself `leaves`.
    fn correct(&mut self, at: &mut Iterate, leaves: f64) {
        let width = at.problem.width;
        let mut last = f64::INFINITY;
        for count in 0..=CORRECTIONS {
            // A slack far from its walls takes its row's value at no cost.
            for k in (width..self.trial.len()).filter(|&k| !at.is_fixed(k)) {
                let room = (at.upper[k] - self.trial[k]).min(self.trial[k] - at.lower[k]);
                self.trial[k] =
                    if (at.levels[k] - self.trial[k]).abs() <= 0.1 * room { at.levels[k] } else { self.trial[k] };
            }
            let violation = violation(at, &self.trial, &self.units);
            if count == CORRECTIONS || !(violation > 2.0 * leaves + 1e-13 && violation < 0.5 * last) {
                return;
            }
            last = violation;
            self.correction[..width].fill(0.0);
            (width..self.trial.len()).for_each(|k| self.correction[k] = self.trial[k] - at.levels[k]);
            self.newton.solve(at, &mut self.correction);
            follow_rows(at, &self.trial, &mut self.correction);
            if !self.walls.iter().all(|wall| wall.sign * self.correction[wall.limit] < 0.9 * wall.distance(&self.trial))
            {
                return;
            }
            self.trial.iter_mut().zip(&self.correction).for_each(|(trial, correction)| *trial += correction);
            at.place(|j, _| self.trial[j]);
        }
    }

    fn accept(&mut self, at: &mut Iterate, length: f64, keep: f64) {
        let change = |wall: &Wall| {
            (self.mu + wall.multiplier * wall.sign * self.moves[wall.limit]) / wall.distance(&self.inner)
                - wall.multiplier
        };
        let dual_length =
            1.0 / self.walls.iter().map(|wall| -change(wall) / wall.multiplier / (1.0 - keep)).fold(1.0, f64::max);
        for wall in &mut self.walls {
            let centred = self.mu / wall.distance(&self.trial);
            wall.multiplier =
                (wall.multiplier + dual_length * change(wall)).max(centred / DUAL_SPREAD).min(centred * DUAL_SPREAD);
        }
        self.row_multipliers
            .iter_mut()
            .zip(&self.solved[at.problem.width..])
            .for_each(|(y, change)| *y += length * change);
        std::mem::swap(&mut self.inner, &mut self.trial);
        at.differentiate();
    }
}

fn violation(at: &Iterate, inner: &[f64], units: &[f64]) -> f64 {
    (at.problem.width..inner.len()).map(|k| (at.levels[k] - inner[k]).abs() / units[k]).sum()
}

/// Gives each slack the move that takes it to its row's linearised value.
fn follow_rows(at: &mut Iterate, inner: &[f64], moves: &mut [f64]) {
    at.fill_rates(moves);
    for k in at.problem.width..inner.len() {
        moves[k] = if at.is_fixed(k) { 0.0 } else { moves[k] + at.levels[k] - inner[k] };
    }
}
