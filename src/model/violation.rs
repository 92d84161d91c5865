//! By how much a point misses the constraints, in the units in which they are written.

use super::linear::broadcast_source;
use super::program::Place;
use super::relation::{Comparison, Order};
use super::{Attribute, Model, Node, Program};
use crate::error::Result;
use crate::linalg::{Shape, dense};

pub struct Violation {
    program: Program,
    /// Each with the places of its sides.
    comparisons: Vec<(Comparison, Vec<Place>)>,
}

impl Violation {
    /// The attributes of variables count as constraints.
    pub fn new(model: &Model) -> Result<Self> {
        let mut all: Vec<Comparison> = model.constraints.iter().flat_map(|own| own.comparisons.clone()).collect();
        for variable in &model.variables {
            let [own, zero] = [variable.node.clone(), Node::number(0.0)?];
            all.push(match variable.attribute {
                Some(Attribute::Nonneg) => Comparison::new(Order::Rising, vec![zero, own])?,
                Some(Attribute::Nonpos) => Comparison::new(Order::Rising, vec![own, zero])?,
                Some(Attribute::Psd) => Comparison::new(Order::Semidefinite, vec![own, zero])?,
                Some(Attribute::Symmetric) | None => continue,
            });
        }
        let mut program = Program::of_parameters_and_variables(model);
        let placed = |comparison: Comparison| {
            let places = comparison.sides.iter().map(|side| Place::of(&mut program, side)).collect::<Result<_>>()?;
            Ok((comparison, places))
        };
        let comparisons = all.into_iter().map(placed).collect::<Result<_>>()?;
        Ok(Self { program, comparisons })
    }

    /// The largest miss of any entry or eigenvalue. It is infinite outside a function's domain.
    pub fn at(&self, parameters: &[f64], variables: &[f64]) -> f64 {
        let mut slots = Vec::new();
        self.program.run_on(parameters, variables, &mut slots);
        let mut largest = 0.0_f64;
        for (Comparison { order, sides, shape }, places) in &self.comparisons {
            let entry = |side: usize, at| places[side].read(&slots)[broadcast_source(sides[side].shape, *shape, at)];
            for side in 1..sides.len() {
                let excess: Vec<f64> = (0..shape.len()).map(|at| entry(side - 1, at) - entry(side, at)).collect();
                largest = largest.max(miss(*order, *shape, &excess));
            }
        }
        largest
    }
}

/// From the left side less the right one.
fn miss(order: Order, shape: Shape, excess: &[f64]) -> f64 {
    match order {
        _ if excess.iter().any(|entry| entry.is_nan()) => f64::INFINITY,
        Order::Equal => dense::largest_magnitude(excess),
        Order::Rising => excess.iter().copied().fold(0.0, f64::max),
        Order::Semidefinite => {
            dense::with_eigen(excess, shape.as_matrix().0, |values, _| values.first().map_or(0.0, |least| -least))
        }
    }
}
