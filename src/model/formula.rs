//! An expression of parameters and variables, with its derivative if it is a scalar.

use super::program::Place;
use super::{Model, Program, Random, Ref};
use crate::data::Reading;
use crate::error::{Error, Result};

/// A move by this share of an input is past its rounding, and changes a smooth slope by less than the second share.
const ROUNDING: f64 = 1e-13;
const SMOOTH_CHANGE: f64 = 1e-6;

pub struct Formula {
    program: Program,
    result: Place,
    /// Of the files that its text loads.
    pub readings: Vec<Reading>,
}

/// A formula's value, and its derivatives by all parameters and by all variables.
pub struct Evaluated {
    pub value: f64,
    pub by_parameters: Vec<f64>,
    pub by_variables: Vec<f64>,
    /// Some derivative was not finite, and is given as zero.
    pub is_steep: bool,
}

impl Formula {
    pub fn new(model: &Model, node: &Ref) -> Result<Self> {
        if node.len() != 1 && !node.has_draws {
            return Err(Error::new(format!("a gradient is of a scalar, but this has the shape {}", node.shape))
                .with_hint("pick an entry, or weigh them as in `[1, 2] @ x`"));
        }
        Self::of_array(model, node)
    }

    /// It has [`Self::entries`], but no derivative.
    pub fn of_array(model: &Model, node: &Ref) -> Result<Self> {
        if node.has_draws {
            return Err(super::misplaced_draw());
        }
        let mut program = Program::of_parameters_and_variables(model);
        let result = Place::of(&mut program, node)?;
        Ok(Self { program, result, readings: Vec::new() })
    }

    pub fn slots(&self) -> Vec<f64> {
        self.program.slots()
    }

    /// `slots` keeps its memory from one call to the next.
    pub fn value(&self, parameters: &[f64], variables: &[f64], slots: &mut Vec<f64>) -> f64 {
        self.entries(parameters, variables, slots)[0]
    }

    pub fn entries<'a>(&'a self, parameters: &[f64], variables: &[f64], slots: &'a mut Vec<f64>) -> &'a [f64] {
        self.program.run_on(parameters, variables, slots);
        self.result.read(slots)
    }

    /// How the derivatives change across a kink that lies within `reach` of the inputs, if any does.
    pub fn jump(&self, parameters: &[f64], variables: &[f64], reach: f64) -> Option<Evaluated> {
        let mut slots = Vec::new();
        self.value(parameters, variables, &mut slots);
        self.program.is_at_kink(&slots, reach).then_some(())?;
        let [mut ahead, behind] = [reach, -reach].map(|length| {
            let mut random = Random::new("kink", 0, 0);
            let mut moved = |inputs: &[f64]| -> Vec<f64> {
                inputs
                    .iter()
                    .map(|input| {
                        input + (length + ROUNDING * input.abs().copysign(length)) * (1.0 + 9.0 * random.uniform())
                    })
                    .collect()
            };
            self.evaluate(&moved(parameters), &moved(variables))
        });
        let pairs = ahead.by_parameters.iter_mut().chain(&mut ahead.by_variables);
        for (ahead, behind) in pairs.zip(behind.by_parameters.iter().chain(&behind.by_variables)) {
            *ahead = if (*ahead - behind).abs() > SMOOTH_CHANGE * ahead.abs() { *ahead - behind } else { 0.0 };
        }
        Some(ahead)
    }

    pub fn evaluate(&self, parameters: &[f64], variables: &[f64]) -> Evaluated {
        let mut slots = Vec::new();
        let value = self.value(parameters, variables, &mut slots);
        let mut bar = vec![0.0; slots.len()];
        if let Place::Slots(own) = &self.result {
            bar[own.start] = 1.0;
        }
        self.program.pull_back(&slots, &mut bar);
        let inputs = bar[Program::FIRST_INPUT..].iter_mut().take(parameters.len() + variables.len());
        let is_steep = inputs.filter(|slope| !slope.is_finite()).map(|slope| *slope = 0.0).count() > 0;
        let (by_parameters, rest) = bar[Program::FIRST_INPUT..].split_at(parameters.len());
        Evaluated {
            value,
            is_steep,
            by_parameters: by_parameters.to_vec(),
            by_variables: rest[..variables.len()].to_vec(),
        }
    }
}
