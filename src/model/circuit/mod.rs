//! Smooth expressions of variables, written out entry by entry, so that their derivatives come out sparse.
//!
//! A circuit continues a [`Program`]: that computes whatever holds no variable, and the gates compute the rest.

mod derivatives;
mod gate;
mod record;

use std::ops::Range;

pub use derivatives::{Gradients, Hessian};
pub use record::{Entry, Recorder};

use self::gate::Gate;
use super::Program;
use crate::error::Result;
use crate::linalg::dense::with_scratch;

/// How a slot depends on the variables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dependence {
    None,
    /// Affine, with constant coefficients.
    Linear,
    /// Affine, with coefficients that depend on parameters.
    Parametric,
    Curved,
}

/// Its slots are the program's, then one for each column of the variables, then one for each gate.
pub struct Circuit {
    program: Program,
    pub columns: Range<usize>,
    gates: Vec<Gate>,
    /// Of each slot from the first column on.
    dependence: Vec<Dependence>,
    /// The program's results that are read, and whether they may be infinite, as a bound may.
    data: Vec<(Range<usize>, bool)>,
}

impl Circuit {
    pub fn len(&self) -> usize {
        self.columns.end + self.gates.len()
    }

    pub fn dependence(&self, slot: usize) -> Dependence {
        slot.checked_sub(self.columns.start).map_or(Dependence::None, |at| self.dependence[at])
    }

    fn gate(&self, slot: usize) -> &Gate {
        &self.gates[slot - self.columns.end]
    }

    pub fn new_values(&self) -> Vec<f64> {
        let mut values = self.program.slots();
        values.resize(self.len(), 0.0);
        values
    }

    /// Runs the program on the values of all parameters, in order.
    pub fn load(&self, values: &mut [f64], parameters: &[f64]) -> Result<()> {
        values[Program::FIRST_INPUT..][..parameters.len()].copy_from_slice(parameters);
        self.program.run(values);
        for (slots, may_be_infinite) in &self.data {
            let is_bad = |&slot: &usize| values[slot].is_nan() || (values[slot].is_infinite() && !may_be_infinite);
            if let Some(slot) = slots.clone().find(is_bad) {
                return Err(self.program.explain_non_finite(values, slot));
            }
        }
        Ok(())
    }

    /// Computes every gate, once the columns are written.
    pub fn run(&self, values: &mut [f64]) {
        for (slot, gate) in (self.columns.end..).zip(&self.gates) {
            values[slot] = gate.value(values);
        }
    }

    /// Computes only some gates, which come in rising order.
    pub fn run_some(&self, values: &mut [f64], slots: &[u32]) {
        slots.iter().for_each(|&slot| values[slot as usize] = self.gate(slot as usize).value(values));
    }

    /// Turns derivatives by the gates, in `bars`, into derivatives by the columns.
    pub fn pull_back(&self, values: &[f64], bars: &mut [f64]) {
        for (slot, gate) in (self.columns.end..self.len()).zip(&self.gates).rev() {
            if bars[slot] != 0.0 {
                gate.pull_back(values, bars[slot], bars);
            }
        }
    }

    /// Adds to `bars` what [`Self::pull_back`] turns into the product of a function's Hessian with a `direction` of the
    /// columns, and into its mixed derivatives by the data (Pearlmutter, 1994). `slopes` are the bars of that function.
    pub fn seed_hessian_product(&self, values: &[f64], slopes: &[f64], direction: &[f64], bars: &mut [f64]) {
        with_scratch(self.len(), |rates| {
            rates[self.columns.clone()].copy_from_slice(direction);
            for (slot, gate) in (self.columns.end..).zip(&self.gates).filter(|&(slot, _)| self.varies(slot)) {
                rates[slot] = gate.rate(values, rates);
                if slopes[slot] != 0.0 {
                    gate.for_each_curvature(values, |a, b, curvature| {
                        bars[b] += if rates[a] == 0.0 { 0.0 } else { slopes[slot] * curvature * rates[a] };
                    });
                }
            }
        });
    }

    fn varies(&self, slot: usize) -> bool {
        self.dependence(slot) != Dependence::None
    }

    /// Goes on from [`Self::pull_back`] through the program, and adds the derivatives by the parameters to `out`.
    pub fn pull_back_to_parameters(&self, values: &[f64], bars: &mut [f64], out: &mut [f64]) {
        self.program.pull_back(values, bars);
        out.iter_mut().zip(&bars[Program::FIRST_INPUT..]).for_each(|(total, bar)| *total += bar);
    }

    /// The gates that some slots are computed from, in rising order.
    pub fn gates_under(&self, roots: impl IntoIterator<Item = usize>) -> Vec<u32> {
        let mut is_needed = vec![false; self.len()];
        let values = self.new_values();
        roots.into_iter().for_each(|slot| is_needed[slot] = true);
        for slot in (self.columns.end..self.len()).rev() {
            if is_needed[slot] {
                self.gate(slot).for_each_slope(&values, |operand, _| is_needed[operand] = true);
            }
        }
        (self.columns.end..self.len()).filter(|&slot| is_needed[slot]).map(|slot| slot as u32).collect()
    }

    /// Of one pass, counted in the time of one vectorised multiply-add.
    pub fn work(&self) -> f64 {
        self.gates.iter().map(Gate::work).sum()
    }
}
