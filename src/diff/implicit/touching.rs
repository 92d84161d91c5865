//! Finds the pins that a point touches.
//!
//! The compiler fuses a function and all the bounds on its argument into one row. Here they are apart again,
//! since they may move differently with the parameters.

use super::conditions::Conditions;
use super::face::Face;
use super::pin::{Level, Pin};
use crate::compile::Side;
use crate::prox::Scalar;

/// For each mode, the distance and the multiplier that cannot be told from zero.
pub struct Reach {
    pub position: Vec<f64>,
    pub force: Vec<f64>,
}

/// The pins within reach of a point, those of one mode together. An equality with one bound is left out.
pub fn touching(conditions: &Conditions, face: &Face, reach: &Reach) -> Vec<Pin> {
    let form = conditions.form;
    let mut pins = Vec::new();
    let shared_equalities = form.equalities().filter(|&row| form.bounds_of(row).len() > 1);
    for row in (0..form.scalar_rows).chain(shared_equalities) {
        let first = pins.len();
        add_pins_of_row(conditions, face, row, reach.position[face.mode_of(row)], &mut pins);
        share_multiplier(conditions, face, row, &mut pins[first..]);
    }
    pins.extend(face.blocks.pins.iter().filter(|pin| pin.slack <= reach.position[pin.mode]).cloned());
    pins.iter_mut().for_each(|pin| pin.reach = reach.force[pin.mode]);
    pins
}

fn add_pins_of_row(conditions: &Conditions, face: &Face, row: usize, reach: f64, pins: &mut Vec<Pin>) {
    let form = conditions.form;
    let data = &*conditions.data;
    let z = face.z[row];
    let weight = data.weight[row];
    let function = form.function_of(row);
    let pin =
        |level: Level, range: [f64; 2]| Pin { row: Some(row), level, ..Pin::new(face.mode_of(row), 0.0, 0.0, range) };
    // An infinite slope keeps the point off the edge of its domain, however near that is.
    let is_barrier = weight > 0.0 && function.is_some_and(|own| own.subgradient(0.0, 1.0).1.is_infinite());
    let first = pins.len();

    match function {
        Some(function @ (Scalar::Abs | Scalar::Hinge)) if z.abs() <= reach => {
            let (least, most) = function.slopes(0.0);
            pins.push(Pin { has_kink: true, ..pin(Level::Fixed, [weight * least, weight * most]) });
        }
        Some(Scalar::Huber) if weight > 0.0 && (z.abs() - data.width[row]).abs() <= reach => {
            let beyond = if z < 0.0 { [0.0, 2.0 * weight] } else { [2.0 * weight, 0.0] };
            pins.push(Pin { beyond, ..pin(Level::Width(z.signum()), [0.0; 2]) });
        }
        Some(function) if !is_barrier && (z - function.lower_limit() <= reach || face.is_at_cusp(conditions, row)) => {
            pins.push(pin(Level::Fixed, Pin::LOWER));
        }
        _ => {}
    }

    for (index, bound) in (form.bound_starts[row] as usize..).zip(form.bounds_of(row)) {
        let level = data.level(bound);
        let (range, is_implied) = match bound.side {
            Side::Lower => (Pin::LOWER, data.lower[row].is_infinite() || (is_barrier && level <= 0.0)),
            Side::Upper => (Pin::UPPER, data.upper[row].is_infinite()),
            Side::Both => (Pin::EQUALITY, false),
        };
        if is_implied || (level - z).abs() > reach {
            continue;
        }
        let moves_alike = |other: &&mut Pin| match other.level {
            Level::Fixed => !bound.value.varies() && !form.offset_varies(row),
            Level::Bound(other) => {
                let other = form.bounds[other].value;
                other == bound.value || !(other.varies() || bound.value.varies())
            }
            Level::Width(_) => false,
        };
        match pins[first..].iter_mut().find(moves_alike) {
            Some(other) => other.range = [other.range[0] + range[0], other.range[1] + range[1]],
            None => pins.push(pin(Level::Bound(index), range)),
        }
    }
}

/// Deals out to a row's pins the part of its multiplier that a smooth function does not explain.
fn share_multiplier(conditions: &Conditions, face: &Face, row: usize, pins: &mut [Pin]) {
    let weight = conditions.data.weight[row];
    let is_smooth = weight > 0.0 && !pins.iter().any(|pin| pin.has_kink);
    let mut rest = face.y[row] - if is_smooth { weight * face.slopes[row] } else { 0.0 };
    for pin in pins {
        pin.multiplier = rest.max(pin.range[0]).min(pin.range[1]);
        rest -= pin.multiplier;
    }
}
