//! Semismooth Newton steps (Qi and Sun, 1993) from a solver's answer to the solution itself.
//!
//! An answer that is good to a tolerance leaves it open which constraints are active. One that is good to rounding
//! tells a slack constraint from one that is active without force.

use super::conditions::Conditions;
use super::face::Face;
use super::refinement::Refinement;
use crate::linalg::kernels::{add_scaled, larger};

/// The residuals, each against its own terms, at which the steps end.
const CONVERGED: f64 = 1e-13;
/// They may be this large where they are that small against the largest terms.
const SETTLED: f64 = 1e-8;
/// Terms count for at least this share of the largest.
const FLOOR: f64 = 1e-6;
/// The error of a step. It only has to be smaller than what the step leaves.
const STEP_ERROR: f64 = 1e-8;
const MOST_STEPS: usize = 25;
/// The steps end when so many in a row have left more than a share of the residuals. At a point of infinite
/// curvature, each step only halves them.
const PROGRESS: f64 = 0.7;
const PATIENCE: usize = 3;

pub struct Polished<'a> {
    pub face: Face,
    /// The system on that face.
    pub refinement: Refinement<'a>,
    /// The residuals, against the largest terms.
    pub error: f64,
}

pub fn polish<'a>(conditions: &'a Conditions<'a>, x: &[f64], y: &[f64]) -> Option<Polished<'a>> {
    let mut face = Face::new(conditions, x.to_vec(), y.to_vec());
    let mut best: Option<(Face, f64)> = None;
    let mut factored = None;
    let mut idle_steps = 0;
    for _ in 0..MOST_STEPS {
        let error = residual(conditions, &face, FLOOR);
        let least = best.as_ref().map_or(f64::INFINITY, |(_, error)| *error);
        idle_steps = if error < PROGRESS * least { 0 } else { idle_steps + 1 };
        let mut next = None;
        let is_converged = error <= CONVERGED || (error <= SETTLED && residual(conditions, &face, 1.0) <= CONVERGED);
        if !is_converged && error.is_finite() && idle_steps < PATIENCE {
            factored = linearise(conditions, &face, step_stiffness(conditions, &face), factored);
            next = factored.as_ref().map(|refinement| newton_step(conditions, &face, refinement));
        }
        if error < least {
            best = Some((face, error));
        }
        let Some(next) = next else { break };
        face = next;
    }
    let (face, _) = best?;
    let refinement = linearise(conditions, &face, face.stiffness.clone(), factored)?;
    Some(Polished { error: residual(conditions, &face, 1.0), face, refinement })
}

/// Keeps the last factorisation where it is this face's too, as it is for a quadratic program once the active set is.
fn linearise<'a>(
    conditions: &'a Conditions<'a>,
    face: &Face,
    stiffness: Vec<f64>,
    last: Option<Refinement<'a>>,
) -> Option<Refinement<'a>> {
    last.filter(|last| conditions.form.blocks.is_empty() && last.system.stiffness == stiffness)
        .or_else(|| Refinement::new(conditions, face, stiffness))
}

/// On the way to a cusp a tangent only halves the multiplier, and the secant takes it to zero.
fn step_stiffness(conditions: &Conditions, face: &Face) -> Vec<f64> {
    let mut stiffness = face.stiffness.clone();
    for row in conditions.form.scalars.iter().flat_map(|group| group.rows.clone()) {
        if stiffness[row].is_normal() && face.is_at_cusp(conditions, row) {
            stiffness[row] = face.y[row] / face.z[row];
        }
    }
    stiffness
}

fn newton_step(conditions: &Conditions, face: &Face, refinement: &Refinement) -> Face {
    let width = refinement.system.width;
    let gaps: Vec<f64> = face.z.iter().zip(&face.rows.value).map(|(z, s)| z - s).collect();
    let mut right: Vec<f64> = face.gradient.value.iter().map(|entry| -entry).collect();
    right.resize(width, 0.0);
    right.append(&mut face.to_modes(&gaps));
    let step = refinement.solve(right, STEP_ERROR).vector;

    let mut x = face.x.clone();
    let mut y = face.y.clone();
    add_scaled(&mut x, 1.0, &step[..conditions.form.width]);
    add_scaled(&mut y, 1.0, &face.to_rows(&step[width..]));
    Face::new(conditions, x, y)
}

/// The largest residual against its own terms, which count for at least a share of the largest. Infinite for NaN.
fn residual(conditions: &Conditions, face: &Face, floor: f64) -> f64 {
    let Conditions { form, scaling, primal_scale, dual_scale, .. } = *conditions;
    let share = |residual: f64, size: f64| match residual.abs() / (size + f64::MIN_POSITIVE) {
        share if share.is_nan() => f64::INFINITY,
        share => share,
    };
    // A block's prox spreads its rounding over all its rows, and a prox takes in the rounding of the multiplier.
    let mut sizes: Vec<f64> = face.rows.size.clone();
    (0..form.prox_rows).for_each(|i| sizes[i] = larger(sizes[i], conditions.step(i) * face.y[i].abs()));
    for block in &form.blocks {
        let own = &mut sizes[block.rows.clone()];
        own.fill(own.iter().copied().fold(0.0, larger));
    }
    let primal = (0..form.rows())
        .map(|i| share(face.rows.value[i] - face.z[i], sizes[i].max(floor * primal_scale / scaling.row[i])));
    let dual = (0..form.width)
        .map(|j| share(face.gradient.value[j], face.gradient.size[j].max(floor * dual_scale / scaling.column[j])));
    primal.chain(dual).fold(0.0, larger)
}
