//! Finds the pins that keep a solution from being regular: those that hold without force, against strict
//! complementarity, and those that depend on others, against linear independence.

use super::blocks::Bend;
use super::conditions::Conditions;
use super::face::Face;
use super::generic::probe;
use super::pin::Pin;
use super::refinement::Refinement;
use super::touching::Reach;
use crate::linalg::kernels::{larger, largest_weighted};

/// A solution is zero if it is under this share of how far its gradient could push it.
const ZERO: f64 = 1e-14;
/// A mode with this share of a null vector takes part in a dependency.
const INVOLVED: f64 = 1e-7;
/// What a unit force moves by less than this is held.
pub const MOVABLE: f64 = 1e-5;

/// How near to a kink counts as on it, as a share of a quantity's own terms and at least as a share of the largest.
#[derive(Clone, Copy)]
pub struct Closeness {
    pub own: f64,
    pub largest: f64,
}

impl Closeness {
    /// Of a solution that is good to rounding.
    const LEAST: Self = Self { own: 1e-10, largest: 1e-14 };
    const MOST: f64 = 1e-6;

    /// For a solution with this residual against its largest terms.
    pub fn new(error: f64) -> Self {
        let doubt = (10.0 * error).min(Self::MOST);
        Self { own: doubt.max(Self::LEAST.own), largest: doubt.max(Self::LEAST.largest) }
    }
}

pub struct Degeneracy {
    /// Those of one mode are together.
    pub pins: Vec<Pin>,
    /// Some pins can trade their multipliers.
    pub is_dependent: bool,
    /// The kink is rounded, as at a cone's tip, so the pins do not describe all its sides.
    pub is_rounded: bool,
    /// A curved constraint touches another along a direction that is free, so the curvature there is not determined.
    pub is_tangent: bool,
    /// For each mode, whether it takes part in a dependency.
    pub is_involved: Vec<bool>,
}

/// The pins that a solution cannot be told from.
pub fn touching(face: &Face, refinement: &Refinement, closeness: Closeness) -> Vec<Pin> {
    let system = &refinement.system;
    let conditions = system.conditions;
    // Under a curved objective, the rounding of the gradient moves even a solution that is zero.
    let pushed =
        if conditions.form.quadratic.len() > 0 { conditions.dual_scale * conditions.scaling.cost } else { 0.0 };
    let mut reach = uniform_reach(conditions, face, closeness.own, conditions.primal_scale.max(pushed));
    let mut pins = super::touching::touching(conditions, face, &reach);
    if (0..pins.len()).any(|k| pins[k].is_weak() || is_shared(&pins, k)) {
        narrow(&mut reach, face, refinement, closeness);
        pins = super::touching::touching(conditions, face, &reach);
    }
    pins
}

/// Whether another pin lies on the same mode.
pub fn is_shared(pins: &[Pin], k: usize) -> bool {
    [k.wrapping_sub(1), k + 1].iter().any(|&other| pins.get(other).is_some_and(|own| own.mode == pins[k].mode))
}

/// Picks the doubtful ones among some pins that a face touches. `known` is the system of a face at the same point.
pub fn classify(face: &Face, known: &Refinement, pins: &[Pin]) -> Option<Degeneracy> {
    // A pin that holds nothing yet may still complete a dependency.
    let mut stiffness = face.stiffness.clone();
    pins.iter().for_each(|pin| stiffness[pin.mode] = f64::INFINITY);
    let mut all_held = None;
    if stiffness != known.system.stiffness {
        all_held = Some(Refinement::new(known.system.conditions, face, stiffness)?);
    }
    let all_held = all_held.as_ref().unwrap_or(known);
    let is_involved = involved_modes(all_held);
    let is_dependent = |k: usize| is_shared(pins, k) || (is_involved[pins[k].mode] && pins[k].range != Pin::EQUALITY);
    let is_doubtful = |&k: &usize| pins[k].is_weak() || is_dependent(k);
    let doubtful: Vec<Pin> = (0..pins.len()).filter(is_doubtful).map(|k| pins[k].clone()).collect();
    let is_rounded = face.blocks.rounded.iter().any(|modes| {
        modes.clone().any(|mode| is_involved[mode])
            || doubtful.iter().filter(|pin| modes.contains(&pin.mode)).count() > 1
    });
    Some(Degeneracy {
        is_dependent: (0..pins.len()).any(is_dependent),
        is_rounded,
        is_tangent: is_tangent(face, all_held, &is_involved),
        pins: doubtful,
        is_involved,
    })
}

/// Judges every mode against the largest terms of all.
fn uniform_reach(conditions: &Conditions, face: &Face, closeness: f64, primal_scale: f64) -> Reach {
    let Conditions { scaling, dual_scale, .. } = *conditions;
    let positions: Vec<f64> = scaling.row.iter().map(|scale| closeness * primal_scale / scale).collect();
    let forces: Vec<f64> = scaling.row.iter().map(|scale| closeness * dual_scale * scale).collect();
    Reach { position: face.sizes_of_modes(&positions), force: face.sizes_of_modes(&forces) }
}

/// Judges each mode against how far it moves when every equation errs by the size of its own terms. A part of the
/// model in tiny units then keeps its own scale.
fn narrow(reach: &mut Reach, face: &Face, refinement: &Refinement, closeness: Closeness) {
    let system = &refinement.system;
    let sizes = face.sizes_of_modes(&face.rows.size);
    let mut errors = face.gradient.size.clone();
    errors.resize(system.width, 0.0);
    errors.extend(&sizes);
    errors.iter_mut().zip(probe("rounding", system.order())).for_each(|(error, share)| *error *= share);
    let moves = refinement.precondition(&errors);
    let positions = system.positions(&moves).size;
    let multipliers: Vec<f64> = face.y.iter().map(|y| y.abs()).collect();
    let multipliers = face.sizes_of_modes(&multipliers);
    let least = uniform_reach(system.conditions, face, closeness.largest, scale_of_rounding(system.conditions, face));
    for (mode, force) in moves[system.width..].iter().enumerate() {
        let position = closeness.own * larger(sizes[mode], positions[mode]);
        let force = closeness.own * larger(multipliers[mode], force.abs());
        reach.position[mode] = position.max(least.position[mode]).min(reach.position[mode]);
        reach.force[mode] = force.max(least.force[mode]).min(reach.force[mode]);
    }
}

/// The size of the rows' terms. A solution that is zero has none, and holds only the rounding of its gradient.
fn scale_of_rounding(conditions: &Conditions, face: &Face) -> f64 {
    let pushed = conditions.dual_scale * conditions.scaling.cost;
    let is_zero = largest_weighted(&face.rows.size, &conditions.scaling.row) <= ZERO * pushed;
    if is_zero { pushed } else { conditions.primal_scale }
}

fn is_tangent(face: &Face, all_held: &Refinement, is_involved: &[bool]) -> bool {
    let system = &all_held.system;
    let is_open = |bend: &&Bend| is_involved[bend.normal] && face.stiffness[bend.normal].is_infinite();
    let bends: Vec<_> = face.blocks.bends.iter().filter(is_open).collect();
    if bends.is_empty() {
        return false;
    }
    // A force on the bends moves them unless the constraints hold them.
    let mut forces = vec![0.0; system.order()];
    for (bend, share) in bends.iter().zip(probe("bends", bends.len())) {
        system.add_mode(bend.mode, share * system.unit[system.width + bend.mode], &mut forces);
    }
    let moves = all_held.precondition(&forces);
    (0..system.conditions.form.variables().end).any(|j| moves[j].abs() > MOVABLE * system.unit[j])
}

/// For each mode, whether the conditions leave its multiplier open.
fn involved_modes(refinement: &Refinement) -> Vec<bool> {
    let system = &refinement.system;
    let Some(null) = refinement.null_vector() else { return vec![false; system.stiffness.len()] };
    let least = INVOLVED * system.norm(null);
    (system.width..system.order()).map(|k| null[k].abs() > least * system.unit[k]).collect()
}
