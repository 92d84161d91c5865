//! Puts springs in the place of the doubtful pins, and leaves out those that can never come into play.
//!
//! A trade that is not made under a cost `|d| + |d|^1.5` touches three more pins without force: the two sides of the
//! absolute value, and the edge of the power's domain. The first term's kink keeps them all where they are.

use std::borrow::Cow;

use super::adjoint::{Linearisation, Spring};
use super::degeneracy;
use super::degeneracy::{Degeneracy, MOVABLE};
use super::generic::probe;
use super::pin::Pin;

/// The rounds in which pins that turn out to move are taken back.
const MOST_ROUNDS: usize = 4;

pub struct Loosened<'a> {
    pub degeneracy: Degeneracy,
    /// `None` where the face's own system serves.
    pub linearisation: Option<Linearisation<'a>>,
}

pub fn loosen<'a>(at: &Linearisation<'a>, pins: &[Pin]) -> Option<Loosened<'a>> {
    let is_candidate = |k: usize| pins[k].is_weak() && !pins[k].has_kink && !degeneracy::is_shared(pins, k);
    let has_cusp = pins.iter().any(|pin| pin.row.is_some_and(|row| at.face.is_at_cusp(at.conditions(), row)));
    let mut is_inert: Vec<bool> = (0..pins.len()).map(|k| has_cusp && is_candidate(k)).collect();
    for _ in 0..MOST_ROUNDS {
        let loosened = without(at, pins, &is_inert)?;
        let Some(loose) = loosened.linearisation.as_ref().filter(|_| is_inert.contains(&true)) else {
            return Some(loosened);
        };
        let inert: Vec<usize> = (0..pins.len()).filter(|&k| is_inert[k]).collect();
        let mut moving = movable(loose, pins, &inert);
        // A cusp holds against small forces only, so it cannot share them with a spring.
        moving.extend(inert.iter().filter(|&&k| loosened.degeneracy.is_involved[pins[k].mode]));
        if moving.is_empty() {
            if loose.is_stretched(inert.iter().map(|&k| &pins[k])) {
                break;
            }
            return Some(loosened);
        }
        moving.into_iter().for_each(|k| is_inert[k] = false);
    }
    without(at, pins, &vec![false; pins.len()])
}

/// Lets go of the inert pins, and judges the others.
fn without<'a>(at: &Linearisation<'a>, pins: &[Pin], is_inert: &[bool]) -> Option<Loosened<'a>> {
    let mut face = Cow::Borrowed(&at.face);
    let mut others = Vec::new();
    for (pin, &is_inert) in pins.iter().zip(is_inert) {
        if is_inert {
            face.to_mut().stiffness[pin.mode] = match pin.row {
                Some(row) if at.face.is_at_cusp(at.conditions(), row) => f64::INFINITY,
                Some(row) => at.face.curvature(at.conditions(), row),
                None => 0.0,
            };
        } else {
            others.push(pin.clone());
        }
    }
    let degeneracy = degeneracy::classify(&face, &at.refinement, &others)?;
    if degeneracy.pins.is_empty() && others.len() == pins.len() {
        return Some(Loosened { degeneracy, linearisation: None });
    }
    let spring = |pin: &Pin| Spring { pin: pin.clone(), stiffness: at.refinement.system.unit_stiffness(pin.mode) };
    let linearisation = Some(at.with_springs(face.into_owned(), degeneracy.pins.iter().map(spring).collect())?);
    Some(Loosened { degeneracy, linearisation })
}

/// Those of the `chosen` pins that give way to a force.
fn movable(at: &Linearisation, pins: &[Pin], chosen: &[usize]) -> Vec<usize> {
    let system = &at.refinement.system;
    let unit = |k: usize| system.unit_stiffness(pins[k].mode).sqrt();
    let mut forces = vec![0.0; system.order()];
    for (&k, share) in chosen.iter().zip(probe("inert", chosen.len())) {
        system.add_mode(pins[k].mode, share * unit(k), &mut forces);
    }
    let positions = system.positions(&at.refinement.precondition(&forces)).value;
    chosen.iter().copied().filter(|&k| positions[pins[k].mode].abs() * unit(k) > MOVABLE).collect()
}
