//! Finds the best multipliers with Clarabel, and the bound's derivative by the schedule.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SupportedConeT as Cone};
use sprs::TriMat;

use super::estimation::{Estimation, Measure, Oracle, Quantity, Sense};
use super::proof::{Link, Rule, as_pairs};
use crate::algorithm::schedule::Step;
use crate::error::{Error, Result};
use crate::prox::{triangle_entries, triangle_order, with_unpacked};

/// The largest Gram matrix. The time grows with about its sixth power.
const LARGEST_DIMENSION: usize = 62;
/// The form is asked to be this definite, so that it is still semidefinite with the solver's errors in it.
const FIRST_MARGIN: f64 = 2e-8;

pub struct Found {
    pub link: Link,
    oracle: Oracle,
    /// The Gram matrix of the worst case.
    gram: Vec<f64>,
}

/// Whether one estimation can have so many steps.
pub fn takes(oracle: Oracle, steps: usize) -> bool {
    steps <= LARGEST_DIMENSION && oracle.dimension(steps) <= LARGEST_DIMENSION
}

pub fn check_size(oracle: Oracle, steps: usize) -> Result<()> {
    if takes(oracle, steps) {
        return Ok(());
    }
    Err(Error::new(format!("a worst-case bound for {steps} steps is past the limit")).with_hint(format!(
        "the limit is {} steps, or {} for gradient steps with a simple term",
        LARGEST_DIMENSION - 2,
        LARGEST_DIMENSION / 2 - 1
    )))
}

/// A quantity's coefficients on the packed Gram matrix.
fn packed(estimation: &Estimation, quantity: &Quantity, out: &mut [f64]) {
    out.fill(0.0);
    estimation.for_each_term(quantity, |i, j, coefficient| {
        let row = i.min(j);
        let col = i.max(j);
        out[col * (col + 1) / 2 + row] +=
            if i == j { coefficient } else { coefficient * std::f64::consts::FRAC_1_SQRT_2 };
    });
}

/// Minimises the bound over the multipliers, with the form at least `margin` times the identity.
/// Returns the bound, the multipliers and the packed Gram matrix.
fn solve(estimation: &Estimation, margin: f64, most_iterations: u32) -> Option<(f64, Vec<f64>, Vec<f64>)> {
    let n = estimation.dimension;
    let count = estimation.constraints.len();
    let values = estimation.value_count;
    let of_sense = |sense: Sense| {
        estimation.constraints.iter().enumerate().filter(move |(_, (own, _))| *own == sense).map(|(k, _)| k)
    };
    let signed = of_sense(Sense::Inequality).count();
    let entries = of_sense(Sense::MatrixEntry).count();
    let triangle = n * (n + 1) / 2;
    // The rows: the function values, the form, the signs, and the matrix of multipliers. The last column is the bound.
    let mut matrix = TriMat::new((values + triangle + signed + entries, count + 1));
    let mut right = vec![0.0; values + triangle + signed + entries];
    let mut coefficients = vec![0.0; triangle];
    for (k, (_, quantity)) in estimation.constraints.iter().enumerate() {
        quantity.values.iter().for_each(|&(weight, value)| matrix.add_triplet(value, k, weight));
        packed(estimation, quantity, &mut coefficients);
        coefficients
            .iter()
            .enumerate()
            .filter(|(_, entry)| **entry != 0.0)
            .for_each(|(at, entry)| matrix.add_triplet(values + at, k, -entry));
    }
    matrix.add_triplet(values, count, -1.0);
    of_sense(Sense::Inequality)
        .chain(of_sense(Sense::MatrixEntry))
        .enumerate()
        .for_each(|(row, k)| matrix.add_triplet(values + triangle + row, k, -1.0));
    estimation.measure.values.iter().for_each(|&(weight, value)| right[value] += weight);
    packed(estimation, &estimation.measure, &mut coefficients);
    for (((i, j), right), measure) in triangle_entries(n).zip(&mut right[values..]).zip(&coefficients) {
        *right = -measure - if i == j { margin } else { 0.0 };
    }

    let cones = [
        Cone::ZeroConeT(values),
        Cone::PSDTriangleConeT(n),
        Cone::NonnegativeConeT(signed),
        Cone::PSDTriangleConeT(triangle_order(entries)),
    ];
    let (starts, rows, data) = matrix.to_csc::<usize>().into_raw_storage();
    let matrix = CscMatrix::new(right.len(), count + 1, starts, rows, data);
    let cost = (0..=count).map(|k| f64::from(k == count)).collect::<Vec<_>>();
    let settings = DefaultSettings {
        verbose: false,
        max_threads: 1,
        max_iter: most_iterations,
        chordal_decomposition_enable: false,
        tol_gap_abs: 1e-8,
        tol_gap_rel: 1e-7,
        tol_feas: 1e-9,
        ..DefaultSettings::default()
    };
    let mut solver =
        DefaultSolver::new(&CscMatrix::zeros((count + 1, count + 1)), &cost, &matrix, &right, &cones, settings).ok()?;
    solver.solve();
    let mut multipliers = solver.solution.x;
    Some((multipliers.pop()?, multipliers, solver.solution.z[values..][..triangle].to_vec()))
}

/// The least bound that can be proven, if any. However the solver ends, its multipliers count only once they are checked.
pub fn find(oracle: Oracle, steps: &[Step], measure: Measure) -> Option<Found> {
    find_within(oracle, steps, measure, 100)
}

pub(super) fn find_within(oracle: Oracle, steps: &[Step], measure: Measure, most_iterations: u32) -> Option<Found> {
    let estimation = Estimation::new(oracle, steps, measure);
    let mut margin = FIRST_MARGIN;
    for _ in 0..5 {
        let (bound, mut multipliers, triangle) = solve(&estimation, margin, most_iterations)?;
        estimation.repair(&mut multipliers);
        let slack = estimation.slack(bound, &multipliers);
        if slack >= 0.0 {
            let gram = with_unpacked(&triangle, |matrix, _| matrix.to_vec());
            let link = Link { rule: Rule::Estimation, measure, steps: as_pairs(steps), repeats: 1, bound, multipliers };
            return Some(Found { link, oracle, gram });
        }
        margin = (3.0 * margin).max(3.0 * (margin - slack)).min(1e3 * margin);
    }
    None
}

impl Found {
    /// The bound's derivative by each step's size and momentum. It is the Lagrangian's, with the multipliers
    /// and the worst case held still, so it needs no second solve.
    pub fn derivatives(&self, steps: &[Step]) -> Vec<Step> {
        const CHANGE: f64 = 1e-5;
        let lagrangian = |k: usize, size: f64, momentum: f64| {
            let mut moved = steps.to_vec();
            moved[k] = Step { size: steps[k].size + size, momentum: steps[k].momentum + momentum };
            let estimation = Estimation::new(self.oracle, &moved, self.link.measure);
            let mut total = 0.0;
            let weighted = estimation
                .constraints
                .iter()
                .zip(&self.link.multipliers)
                .map(|((_, quantity), multiplier)| (quantity, -multiplier));
            for (quantity, weight) in weighted.chain([(&estimation.measure, 1.0)]) {
                estimation.for_each_term(quantity, |i, j, coefficient| {
                    total += weight * coefficient * self.gram[i * estimation.dimension + j]
                });
            }
            total
        };
        let slope = |k: usize, size: f64, momentum: f64| {
            (lagrangian(k, size, momentum) - lagrangian(k, -size, -momentum)) / (2.0 * CHANGE)
        };
        (0..steps.len()).map(|k| Step { size: slope(k, CHANGE, 0.0), momentum: slope(k, 0.0, CHANGE) }).collect()
    }
}
