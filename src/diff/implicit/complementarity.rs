//! The directional derivative at a kink, as a small linear complementarity problem.
//!
//! Each doubtful pin is replaced by a spring of stiffness 1, and a correction `u` to the spring's force. A change of
//! the parameters stretches the springs by `q`. With the springs' compliance `S`, the pins then have
//!
//! ```text
//! position  p = q − S u,      force  f = p + u,
//! ```
//!
//! and `u` must make each obey its own [`Law`]. The problem is monotone. It is solved by block principal pivoting
//! (Júdice and Pires, 1994), which falls back on Murty's least-index rule. `S` has the eigenvalue 0 where pins are
//! dependent, and 1 where nothing but the pins holds the solution. Along those, `u` may run off in a ray.

use crate::linalg::dense;
use crate::linalg::dense::largest_magnitude;
use crate::linalg::growing::GrowingLdl;
use crate::linalg::kernels::{add_matrix_product, add_scaled, inner_product, single};

/// An eigenvalue this near to 0 or 1 is that.
const SINGULAR: f64 = 1e-10;
/// It is then set this far away, which makes `u` unique and a ray finite. Where there are both, the rounding of the
/// largest stiffness must stay under the smallest.
const MARGIN: f64 = 1e-9;
const MARGIN_OF_BOTH: f64 = 1e-7;
/// A ray is driven by at least this share of `q`.
const LEAST_DRIVE: f64 = 1e-5;
/// The shares of `q` and of the forces' terms by which a law may be missed.
const SLACK: f64 = 1e-8;
const ROUNDING: f64 = 2e-15;
/// Rounds in which all broken laws change at once, although their number does not fall.
const PATIENCE: usize = 3;

/// A pin stays in place while its force is within `limits`. Past one, it moves and meets a stiffness.
#[derive(Clone, Copy)]
pub struct Law {
    pub limits: [f64; 2],
    pub beyond: [f64; 2],
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Below = 0,
    Above = 1,
    InPlace,
}

pub enum Response {
    Finite(Vec<f64>),
    /// The multipliers move a finite way in this direction, before anything else does.
    MultiplierRay(Vec<f64>),
    /// The solution jumps in the direction `ray`. The `rest` is finite.
    SolutionRay {
        ray: Vec<f64>,
        rest: Vec<f64>,
    },
}

pub struct Complementarity {
    order: usize,
    margin: f64,
    /// `S⁻¹ − I`, by which `f = (S⁻¹ − I)(q − p) + q`.
    stiffness: Vec<f64>,
    /// Orthonormal bases for the eigenvalues 0 and 1.
    dependent: Vec<Vec<f64>>,
    flat: Vec<Vec<f64>>,
    /// Multiply-adds since it was last taken.
    pub work: f64,
}

impl Complementarity {
    pub fn new(compliance: &[f64], order: usize) -> Self {
        dense::with_eigen(compliance, order, |values, vectors| {
            let basis = |is_in: fn(f64) -> bool| {
                let pairs = values.iter().zip(vectors.chunks(order));
                pairs.filter(|(value, _)| is_in(**value)).map(|(_, vector)| vector.to_vec()).collect()
            };
            let dependent: Vec<_> = basis(|value| value < SINGULAR);
            let flat: Vec<_> = basis(|value| value > 1.0 - SINGULAR);
            let margin = if dependent.is_empty() || flat.is_empty() { MARGIN } else { MARGIN_OF_BOTH };
            let reciprocals = values.iter().map(|&value| match value {
                ..SINGULAR => 1.0 / margin,
                _ => (1.0 / value - 1.0).max(margin),
            });
            let mut stiffness = vec![0.0; order * order];
            dense::recompose(&mut stiffness, &reciprocals.collect::<Vec<_>>(), vectors, vectors, (order, order));
            Self { order, stiffness, margin, dependent, flat, work: 10.0 * (order as f64).powi(3) }
        })
    }

    /// `noise` is the error of `q`. `None` if the pivots do not end.
    pub fn respond(&mut self, q: &[f64], laws: &[Law], noise: f64) -> Option<Response> {
        let mut u = self.pivot(q, laws)?;
        let least_drive = noise.max(LEAST_DRIVE * largest_magnitude(q));
        // Along a ray, only the margin balances what drives it.
        let is_ray = |part: &[f64]| {
            let drive = inner_product(q, part) / (self.margin * inner_product(part, part));
            self.margin * largest_magnitude(part) > least_drive && (0.1..10.0).contains(&drive)
        };
        let dependent = part_in(&self.dependent, &u);
        let flat = part_in(&self.flat, &u);
        Some(if is_ray(&dependent) {
            Response::MultiplierRay(dependent)
        } else if is_ray(&flat) {
            add_scaled(&mut u, -1.0, &flat);
            Response::SolutionRay { ray: flat, rest: u }
        } else {
            Response::Finite(u)
        })
    }

    /// Keeps every pin in place, but for the part of `q` that sets dependent pins against each other.
    pub fn least_squares(&self, q: &[f64]) -> Vec<f64> {
        let mut consistent = q.to_vec();
        add_scaled(&mut consistent, -1.0, &part_in(&self.dependent, q));
        self.held_forces(&consistent)
    }

    /// The forces, and so `u`, with every pin in place.
    fn held_forces(&self, q: &[f64]) -> Vec<f64> {
        let mut forces = q.to_vec();
        add_matrix_product(single(&mut forces), &self.stiffness, single(&mut q.to_vec()));
        forces
    }

    fn pivot(&mut self, q: &[f64], laws: &[Law]) -> Option<Vec<f64>> {
        let mut states = vec![State::InPlace; self.order];
        let mut fewest = usize::MAX;
        let mut idle_rounds = 0;
        let held_forces = self.held_forces(q);
        for _ in 0..50 + 10 * self.order {
            let [positions, mut forces] = self.solve_on(&states, &held_forces, laws)?;
            let slack = SLACK * largest_magnitude(q) + ROUNDING * largest_magnitude(&positions) / self.margin;
            let change = |j: usize| match states[j] {
                State::InPlace if forces[j] < laws[j].limits[0] - slack => Some((j, State::Below)),
                State::InPlace if forces[j] > laws[j].limits[1] + slack => Some((j, State::Above)),
                State::Below if positions[j] > 0.0 => Some((j, State::InPlace)),
                State::Above if positions[j] < 0.0 => Some((j, State::InPlace)),
                _ => None,
            };
            let mut changes: Vec<_> = (0..self.order).filter_map(change).collect();
            if changes.is_empty() {
                add_scaled(&mut forces, -1.0, &positions);
                return Some(forces);
            }
            idle_rounds = if changes.len() < fewest { 0 } else { idle_rounds + 1 };
            fewest = fewest.min(changes.len());
            changes.truncate(if idle_rounds > PATIENCE { 1 } else { usize::MAX });
            changes.into_iter().for_each(|(j, state)| states[j] = state);
        }
        None
    }

    /// The positions and forces where a pin in place has `p = 0`, and one that has given way `f = limit + beyond · p`.
    fn solve_on(&mut self, states: &[State], held_forces: &[f64], laws: &[Law]) -> Option<[Vec<f64>; 2]> {
        let n = self.order;
        let moved: Vec<usize> = (0..n).filter(|&j| states[j] != State::InPlace).collect();
        let row = |j: usize| &self.stiffness[j * n..][..n];
        let mut matrix: Vec<f64> = moved.iter().flat_map(|&i| moved.iter().map(move |&j| row(i)[j])).collect();
        let mut moves = Vec::with_capacity(moved.len());
        for (k, &j) in moved.iter().enumerate() {
            matrix[k * moved.len() + k] += laws[j].beyond[states[j] as usize];
            moves.push(held_forces[j] - laws[j].limits[states[j] as usize]);
        }
        let mut factor = GrowingLdl::with_capacity(moved.len());
        factor.factor(moved.len(), |i, j| matrix[i * moved.len() + j]).then_some(())?;
        factor.solve(&mut moves);

        let mut positions = vec![0.0; n];
        let mut forces = held_forces.to_vec();
        for (&j, &position) in moved.iter().zip(&moves) {
            positions[j] = position;
            add_scaled(&mut forces, -position, row(j));
        }
        self.work += (moved.len().pow(3) / 4 + 10 * n * (moved.len() + 4)) as f64;
        Some([positions, forces])
    }
}

fn part_in(basis: &[Vec<f64>], vector: &[f64]) -> Vec<f64> {
    let mut part = vec![0.0; vector.len()];
    basis.iter().for_each(|own| add_scaled(&mut part, inner_product(own, vector), own));
    part
}
