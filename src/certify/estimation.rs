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
    /// Likewise, but `S` shrinks every distance by at least this factor.
    Contractive { factor: f64 },
}

/// What is bounded after the steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Measure {
    /// The objective's gap for gradient steps, and else the squared fixed-point residual.
    #[default]
    Progress,
    /// The squared distance from the solution: of the answer, and of the state after its last momentum.
    Distance,
    State,
}

/// Weights on vectors, by their indices. No weight is the result of a rounding, so a proof can be checked exactly.
pub type Combination = Vec<(f64, usize)>;

pub enum Vector {
    Basis(usize),
    /// Of earlier vectors.
    Mix(Combination),
}

/// `Σ c·⟨a, b⟩ + Σ c·f`, of combinations and of function values by their indices.
#[derive(Clone, Default)]
pub struct Quantity {
    pub products: Vec<(f64, Combination, Combination)>,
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
    pub vectors: Vec<Vector>,
    /// Of each vector in the basis, rounded, and without its last zeros.
    coordinates: Vec<Vec<f64>>,
    pub value_count: usize,
    pub constraints: Vec<(Sense, Quantity)>,
    pub measure: Quantity,
}

/// One answer of an oracle. The solution has no function value of its own, since that is zero.
#[derive(Clone, Copy)]
struct Sample {
    at: usize,
    slope: usize,
    value: Option<usize>,
}

/// Symbolic or numerical vectors, and the steps of every method on them.
pub trait Space: Sized {
    type Point: Clone;

    fn mix(&mut self, terms: &[(f64, &Self::Point)]) -> Self::Point;

    /// `y⁺ = step(z, size)`, then `z⁺ = y⁺ + momentum · (y⁺ − y)`. Returns the last `y`, which is the answer, and the last `z`.
    fn follow(
        &mut self,
        start: &Self::Point,
        steps: &[Step],
        mut step: impl FnMut(&mut Self, &Self::Point, f64) -> Self::Point,
    ) -> [Self::Point; 2] {
        let mut y = start.clone();
        let mut z = start.clone();
        for &Step { size, momentum } in steps {
            let next = step(self, &z, size);
            z = self.mix(&[(1.0, &next), (momentum, &next), (-momentum, &y)]);
            y = next;
        }
        [y, z]
    }

    /// `z + size · (Tz − z)`
    fn relaxed_step(&mut self, z: &Self::Point, size: f64, residual: &Self::Point) -> Self::Point {
        self.mix(&[(1.0, z), (size, residual)])
    }

    /// The prox of `z − size · gradient`, by the subgradient of the simple term at the result.
    fn gradient_step(&mut self, z: &Self::Point, size: f64, [gradient, subgradient]: [&Self::Point; 2]) -> Self::Point {
        self.mix(&[(1.0, z), (-size, gradient), (-size, subgradient)])
    }
}

impl Space for Estimation {
    type Point = usize;

    fn mix(&mut self, terms: &[(f64, &usize)]) -> usize {
        let combination: Combination = terms.iter().map(|&(weight, &vector)| (weight, vector)).collect();
        self.coordinates.push(self.coordinates_of(&combination));
        self.vectors.push(Vector::Mix(combination));
        self.vectors.len() - 1
    }
}

fn alone(vector: usize) -> Combination {
    vec![(1.0, vector)]
}

fn difference(a: usize, b: usize) -> Combination {
    vec![(1.0, a), (-1.0, b)]
}

impl Oracle {
    /// Whether μ = L, but for the widening. There is then one such function, and its gradient is the point itself.
    pub fn is_round(self) -> bool {
        matches!(self, Self::Smooth { convexity, .. } | Self::Quadratic { convexity, .. } if convexity >= 1.0 - WIDENING)
    }

    /// The most basis vectors that so many steps need.
    pub fn dimension(self, steps: usize) -> usize {
        match self {
            Self::Smooth { has_prox: true, .. } | Self::Quadratic { has_prox: true, .. } => 2 * steps + 2,
            _ => steps + 2,
        }
    }
}

impl Estimation {
    pub fn new(oracle: Oracle, steps: &[Step], measure: Measure) -> Self {
        let mut estimation = Self::default();
        let [answer, state] = match oracle {
            Oracle::Averaged => estimation.splitting(steps, 1.0, measure),
            Oracle::Contractive { factor } => estimation.splitting(steps, factor + WIDENING, measure),
            Oracle::Smooth { convexity, has_prox } | Oracle::Quadratic { convexity, has_prox } => {
                estimation.gradient(steps, oracle, convexity, has_prox, measure)
            }
        };
        if measure != Measure::Progress {
            let end = if measure == Measure::Distance { answer } else { state };
            estimation.measure.products = vec![(1.0, alone(end), alone(end))];
        }
        estimation
    }

    fn basis_vector(&mut self) -> usize {
        self.coordinates.push((0..=self.dimension).map(|i| f64::from(i == self.dimension)).collect());
        self.vectors.push(Vector::Basis(self.dimension));
        self.dimension += 1;
        self.vectors.len() - 1
    }

    fn new_value(&mut self) -> usize {
        self.value_count += 1;
        self.value_count - 1
    }

    fn solution(&mut self) -> Sample {
        let origin = self.mix(&[]);
        Sample { at: origin, slope: origin, value: None }
    }

    /// With the residual `r = Tz − z`, `S` moves `z` to `z + 2r`.
    fn splitting(&mut self, steps: &[Step], factor: f64, measure: Measure) -> [usize; 2] {
        let start = self.basis_vector();
        let mut samples = vec![self.solution()];
        let mut residual_at = |own: &mut Self, at: usize| {
            let slope = own.basis_vector();
            samples.push(Sample { at, slope, value: None });
            slope
        };
        let ends = self.follow(&start, steps, |own, z, size| {
            let residual = residual_at(own, *z);
            own.relaxed_step(z, size, &residual)
        });
        if measure == Measure::Progress {
            let last = residual_at(self, ends[0]);
            self.measure.products = vec![(1.0, alone(last), alone(last))];
        }
        for (a, b) in triangle_entries(samples.len()).filter(|(i, j)| i < j).map(|(i, j)| (samples[i], samples[j])) {
            let apart = difference(a.at, b.at);
            let change = difference(a.slope, b.slope);
            let mut products = vec![(1.0, [&apart[..], &change].concat(), change)];
            products.extend((factor < 1.0).then(|| (0.25 * (1.0 - factor * factor), apart.clone(), apart)));
            self.constraints.push((Sense::Inequality, Quantity { products, values: Vec::new() }));
        }
        ends
    }

    fn gradient(
        &mut self,
        steps: &[Step],
        oracle: Oracle,
        convexity: f64,
        has_prox: bool,
        measure: Measure,
    ) -> [usize; 2] {
        let is_round = oracle.is_round();
        let is_quadratic = matches!(oracle, Oracle::Quadratic { .. });
        let start = self.basis_vector();
        let solution = self.solution();
        let mut smooth = vec![solution];
        let mut simple = vec![solution];
        let mut gradient_at = |own: &mut Self, at: usize| {
            let slope = if is_round { at } else { own.basis_vector() };
            let sample = Sample { at, slope, value: (!is_round && !is_quadratic).then(|| own.new_value()) };
            smooth.push(sample);
            sample
        };
        let ends = self.follow(&start, steps, |own, z, size| {
            let gradient = gradient_at(own, *z).slope;
            let slope = if has_prox { own.basis_vector() } else { solution.slope };
            let at = own.gradient_step(z, size, [&gradient, &slope]);
            simple.extend(has_prox.then(|| Sample { at, slope, value: Some(own.new_value()) }));
            at
        });
        if measure == Measure::Progress {
            let last = gradient_at(self, ends[0]);
            let values = last.value.into_iter().chain(simple[simple.len() - 1].value);
            self.measure.values = values.map(|value| (1.0, value)).collect();
            self.measure.products.extend(last.value.is_none().then(|| (0.5, alone(last.at), alone(last.slope))));
        }
        self.interpolate(&simple, None);
        let range = ((convexity - WIDENING).max(0.0), 1.0 + WIDENING);
        match (is_round, is_quadratic) {
            (true, _) => {}
            (_, true) => self.interpolate_quadratic(&smooth[1..], range),
            _ => self.interpolate(&smooth, Some(range)),
        }
        ends
    }

    /// The conditions under which a convex function, with its curvature in a range if given, passes through the samples
    /// (Taylor, Hendrickx and Glineur, 2017). Their rounded weights are exactly those of a range that the widening covers.
    fn interpolate(&mut self, samples: &[Sample], range: Option<(f64, f64)>) {
        let indices = 0..samples.len();
        let pairs = indices.clone().flat_map(|i| indices.clone().filter(move |&j| i != j).map(move |j| (i, j)));
        for (a, b) in pairs.map(|(i, j)| (samples[i], samples[j])) {
            let mut products = vec![(1.0, alone(b.slope), difference(a.at, b.at))];
            if let Some((least, most)) = range {
                let inverse = 1.0 / most;
                let rest = vec![(1.0, a.at), (-1.0, b.at), (-inverse, a.slope), (inverse, b.slope)];
                products.push((0.5 * inverse, difference(a.slope, b.slope), difference(a.slope, b.slope)));
                products.extend((least > 0.0).then(|| (0.5 * least / (1.0 - least / most), rest.clone(), rest)));
            }
            let values =
                b.value.map(|value| (1.0, value)).into_iter().chain(a.value.map(|value| (-1.0, value))).collect();
            self.constraints.push((Sense::Inequality, Quantity { products, values }));
        }
    }

    /// With points `Z` and gradients `D`: `ZᵀD` is symmetric, and `(D − μZ)ᵀ(LZ − D)` is positive semidefinite.
    fn interpolate_quadratic(&mut self, samples: &[Sample], (least, most): (f64, f64)) {
        for (a, b) in triangle_entries(samples.len()).filter(|(i, j)| i < j).map(|(i, j)| (samples[i], samples[j])) {
            let products = vec![(1.0, alone(a.at), alone(b.slope)), (-1.0, alone(b.at), alone(a.slope))];
            self.constraints.push((Sense::Equality, Quantity { products, values: Vec::new() }));
        }
        for (i, j) in triangle_entries(samples.len()) {
            let weight = if i == j { -0.5 } else { -std::f64::consts::FRAC_1_SQRT_2 };
            let half = |a: Sample, b: Sample| {
                (weight, vec![(1.0, a.slope), (-least, a.at)], vec![(most, b.at), (-1.0, b.slope)])
            };
            let products = vec![half(samples[i], samples[j]), half(samples[j], samples[i])];
            self.constraints.push((Sense::MatrixEntry, Quantity { products, values: Vec::new() }));
        }
    }

    fn coordinates_of(&self, combination: &Combination) -> Vec<f64> {
        let mut sum = vec![0.0; combination.iter().map(|&(_, at)| self.coordinates[at].len()).max().unwrap_or(0)];
        for &(weight, vector) in combination {
            sum.iter_mut().zip(&self.coordinates[vector]).for_each(|(sum, entry)| *sum += weight * entry);
        }
        sum
    }

    /// Visits the terms of a quantity as (row, column, coefficient) on the Gram matrix, each pair in either order.
    pub fn for_each_term(&self, quantity: &Quantity, mut visit: impl FnMut(usize, usize, f64)) {
        for (weight, a, b) in &quantity.products {
            let [a, b] = [a, b].map(|own| self.coordinates_of(own));
            for (i, a) in a.iter().enumerate().filter(|(_, entry)| **entry != 0.0) {
                b.iter().enumerate().filter(|(_, entry)| **entry != 0.0).for_each(|(j, b)| visit(i, j, weight * a * b));
            }
        }
    }

    /// The index of the first constraint that is an entry of a matrix.
    pub fn first_matrix_entry(&self) -> usize {
        self.constraints.iter().position(|(sense, _)| *sense == Sense::MatrixEntry).unwrap_or(self.constraints.len())
    }
}
