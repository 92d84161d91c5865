//! Performance estimation: the method's steps on symbolic points, and what the function class says of them.
//!
//! A point is a combination of the start and the oracle's outputs, with the solution at the origin. Gradient
//! steps are in units where `L = 1`. Moving a linear function between the smooth and the simple term changes no
//! iterate, so both have slope zero at the solution.

use serde::{Deserialize, Serialize};

use crate::algorithm::schedule::Step;
use crate::prox::triangle_entries;

/// The computed `L` and `μ` are eigenvalues, so the class is widened by their rounding.
const WIDENING: f64 = 1e-11;

/// What is known of the problem.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "class")]
pub enum Oracle {
    /// A convex function whose curvature lies between `convexity` and 1, plus any convex term if `has_prox`.
    Smooth { convexity: f64, has_prox: bool },
    /// Likewise, but quadratic.
    Quadratic { convexity: f64, has_prox: bool },
    /// The step is `(I + S)/2` for a nonexpansive `S`.
    Averaged,
}

pub type Point = Vec<f64>;

/// `Σ c·⟨a, b⟩ + Σ c·f`, of points and function values by their indices.
#[derive(Clone, Default)]
pub struct Quantity {
    pub products: Vec<(f64, usize, usize)>,
    pub values: Vec<(f64, usize)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Sense {
    /// The quantity is at most zero.
    Inequality,
    Equality,
    /// An entry of a matrix that is negative semidefinite, in the order and scaling of [`triangle_entries`].
    MatrixEntry,
}

/// Bounds `measure` by a multiple of the squared norm of the first basis vector, which is the start.
#[derive(Default)]
pub struct Estimation {
    pub dimension: usize,
    pub points: Vec<Point>,
    pub value_count: usize,
    pub constraints: Vec<(Sense, Quantity)>,
    pub measure: Quantity,
}

/// One answer of an oracle. The solution has no function value of its own, since that is zero.
#[derive(Clone)]
struct Sample {
    at: Point,
    slope: Point,
    value: Option<usize>,
}

fn mix(terms: &[(f64, &Point)]) -> Point {
    (0..terms[0].1.len()).map(|i| terms.iter().map(|(weight, point)| weight * point[i]).sum()).collect()
}

/// The steps of every method, on any kind of point: `y⁺ = step(z, size)`, then `z⁺ = y⁺ + momentum · (y⁺ − y)`.
/// Returns the answer, which is the last `y`.
pub fn follow(start: &Point, steps: &[Step], mut step: impl FnMut(&Point, f64) -> Point) -> Point {
    let mut y = start.clone();
    let mut z = start.clone();
    for &Step { size, momentum } in steps {
        let next = step(&z, size);
        z = mix(&[(1.0 + momentum, &next), (-momentum, &y)]);
        y = next;
    }
    y
}

/// `z + size · (Tz − z)`
pub fn relaxed_step(z: &Point, size: f64, residual: &Point) -> Point {
    mix(&[(1.0, z), (size, residual)])
}

/// The prox of `z − size · gradient`, by the subgradient of the simple term at the result.
pub fn gradient_step(z: &Point, size: f64, gradient: &Point, subgradient: &Point) -> Point {
    mix(&[(1.0, z), (-size, gradient), (-size, subgradient)])
}

impl Oracle {
    /// The most basis vectors that so many steps need.
    pub fn dimension(self, steps: usize) -> usize {
        match self {
            Self::Smooth { has_prox: true, .. } | Self::Quadratic { has_prox: true, .. } => 2 * steps + 2,
            _ => steps + 2,
        }
    }
}

impl Estimation {
    pub fn new(oracle: Oracle, steps: &[Step]) -> Self {
        let mut estimation = Self::default();
        let room = oracle.dimension(steps.len());
        match oracle {
            Oracle::Averaged => estimation.splitting(steps, room),
            Oracle::Smooth { convexity, has_prox } | Oracle::Quadratic { convexity, has_prox } => {
                estimation.gradient(steps, room, convexity, has_prox, matches!(oracle, Oracle::Quadratic { .. }));
            }
        }
        estimation.points.iter_mut().for_each(|point| point.truncate(estimation.dimension));
        estimation
    }

    fn basis_vector(&mut self, room: usize) -> Point {
        self.dimension += 1;
        (0..room).map(|i| f64::from(i + 1 == self.dimension)).collect()
    }

    fn new_value(&mut self) -> Option<usize> {
        self.value_count += 1;
        Some(self.value_count - 1)
    }

    fn product(&mut self, weight: f64, a: Point, b: Point) -> (f64, usize, usize) {
        self.points.extend([a, b]);
        (weight, self.points.len() - 2, self.points.len() - 1)
    }

    fn splitting(&mut self, steps: &[Step], room: usize) {
        let start = self.basis_vector(room);
        let mut samples = vec![Sample { at: vec![0.0; room], slope: vec![0.0; room], value: None }];
        let mut residual_at = |at: &Point| {
            samples.push(Sample { at: at.clone(), slope: self.basis_vector(room), value: None });
            samples[samples.len() - 1].slope.clone()
        };
        let answer = follow(&start, steps, |z, size| relaxed_step(z, size, &residual_at(z)));
        let last = residual_at(&answer);
        self.measure.products = vec![self.product(1.0, last.clone(), last)];
        for (i, j) in triangle_entries(samples.len()).filter(|(i, j)| i < j) {
            let a = &samples[i];
            let b = &samples[j];
            let change = mix(&[(1.0, &a.slope), (-1.0, &b.slope)]);
            let products = vec![self.product(1.0, mix(&[(1.0, &a.at), (-1.0, &b.at), (1.0, &change)]), change)];
            self.constraints.push((Sense::Inequality, Quantity { products, values: Vec::new() }));
        }
    }

    fn gradient(&mut self, steps: &[Step], room: usize, convexity: f64, has_prox: bool, is_quadratic: bool) {
        // Where μ = L there is one such function, and its gradient is the point itself.
        let is_round = convexity >= 1.0 - WIDENING;
        let start = self.basis_vector(room);
        let origin = Sample { at: vec![0.0; room], slope: vec![0.0; room], value: None };
        let mut smooth = vec![origin.clone()];
        let mut simple = vec![origin];
        let mut gradient_at = |own: &mut Self, at: &Point| {
            let slope = if is_round { at.clone() } else { own.basis_vector(room) };
            let value = (!is_round && !is_quadratic).then(|| own.new_value()).flatten();
            smooth.push(Sample { at: at.clone(), slope, value });
            smooth[smooth.len() - 1].clone()
        };
        let answer = follow(&start, steps, |z, size| {
            let gradient = gradient_at(self, z).slope;
            let slope = if has_prox { self.basis_vector(room) } else { vec![0.0; room] };
            let at = gradient_step(z, size, &gradient, &slope);
            simple.extend(has_prox.then(|| Sample { at: at.clone(), slope, value: self.new_value() }));
            at
        });
        let last = gradient_at(self, &answer);
        self.measure.values =
            last.value.into_iter().chain(simple[simple.len() - 1].value).map(|value| (1.0, value)).collect();
        if last.value.is_none() {
            self.measure.products = vec![self.product(0.5, last.at, last.slope)];
        }
        self.interpolate(&simple, None);
        let range = ((convexity - WIDENING).max(0.0), 1.0 + WIDENING);
        match (is_round, is_quadratic) {
            (true, _) => {}
            (_, true) => self.interpolate_quadratic(&smooth[1..], range),
            _ => self.interpolate(&smooth, Some(range)),
        }
    }

    /// The conditions under which a convex function, with its curvature in a range if given, passes through the samples.
    fn interpolate(&mut self, samples: &[Sample], range: Option<(f64, f64)>) {
        for (a, b) in samples
            .iter()
            .enumerate()
            .flat_map(|(i, a)| samples.iter().enumerate().filter(move |(j, _)| i != *j).map(move |(_, b)| (a, b)))
        {
            let apart = mix(&[(1.0, &a.at), (-1.0, &b.at)]);
            let change = mix(&[(1.0, &a.slope), (-1.0, &b.slope)]);
            let mut products = vec![self.product(1.0, b.slope.clone(), apart.clone())];
            if let Some((least, most)) = range {
                let rest = mix(&[(1.0, &apart), (-1.0 / most, &change)]);
                products.push(self.product(0.5 / most, change.clone(), change));
                products.extend(
                    (least > 0.0).then(|| self.product(0.5 * least / (1.0 - least / most), rest.clone(), rest)),
                );
            }
            let values =
                b.value.map(|value| (1.0, value)).into_iter().chain(a.value.map(|value| (-1.0, value))).collect();
            self.constraints.push((Sense::Inequality, Quantity { products, values }));
        }
    }

    /// With points `Z` and gradients `D`: `ZᵀD` is symmetric, and `(D − μZ)ᵀ(LZ − D)` is positive semidefinite.
    fn interpolate_quadratic(&mut self, samples: &[Sample], (least, most): (f64, f64)) {
        for (a, b) in triangle_entries(samples.len()).filter(|(i, j)| i < j).map(|(i, j)| (&samples[i], &samples[j])) {
            let products = vec![
                self.product(1.0, a.at.clone(), b.slope.clone()),
                self.product(-1.0, b.at.clone(), a.slope.clone()),
            ];
            self.constraints.push((Sense::Equality, Quantity { products, values: Vec::new() }));
        }
        for (i, j) in triangle_entries(samples.len()) {
            let weight = if i == j { -0.5 } else { -std::f64::consts::FRAC_1_SQRT_2 };
            let mut half = |a: &Sample, b: &Sample| {
                self.product(weight, mix(&[(1.0, &a.slope), (-least, &a.at)]), mix(&[(most, &b.at), (-1.0, &b.slope)]))
            };
            let products = vec![half(&samples[i], &samples[j]), half(&samples[j], &samples[i])];
            self.constraints.push((Sense::MatrixEntry, Quantity { products, values: Vec::new() }));
        }
    }

    /// Visits the terms of a quantity as (row, column, coefficient) on the Gram matrix, each pair in either order.
    pub fn for_each_term(&self, quantity: &Quantity, mut visit: impl FnMut(usize, usize, f64)) {
        for &(weight, a, b) in &quantity.products {
            let nonzero = |point: usize| self.points[point].iter().enumerate().filter(|(_, entry)| **entry != 0.0);
            nonzero(a).for_each(|(i, a)| nonzero(b).for_each(|(j, b)| visit(i, j, weight * a * b)));
        }
    }
}
