//! A scalar expression of parameters and variables, with its derivative.

use crate::error::{Error, Result};
use crate::model::{Model, Program, Ref};

pub struct Formula {
    program: Program,
    variable_len: usize,
    /// Where the value lies, or the value of a constant.
    result: Result<usize, f64>,
}

/// A formula's value, and its derivatives by all parameters and by all variables.
pub struct Evaluated {
    pub value: f64,
    pub by_parameters: Vec<f64>,
    pub by_variables: Vec<f64>,
}

impl Formula {
    pub fn new(model: &Model, node: &Ref) -> Result<Self> {
        if node.has_draws {
            return Err(crate::model::misplaced_draw().at(node.span()));
        }
        if node.len() != 1 {
            return Err(Error::new(format!("a gradient is of a scalar, but this has the shape {}", node.shape))
                .with_hint("pick an entry, or weigh them as in `[1, 2] @ x`")
                .at(node.span()));
        }
        let mut program = Program::of_parameters_and_variables(model);
        let result = match node.as_number() {
            Some(constant) => Err(constant),
            None => Ok(program.include(node)?),
        };
        Ok(Self { program, variable_len: model.variables.last().map_or(0, |last| last.range.end), result })
    }

    pub fn variable_len(&self) -> usize {
        self.variable_len
    }

    pub fn evaluate(&self, parameters: &[f64], variables: &[f64]) -> Evaluated {
        let (mut slots, inputs) = (self.program.slots(), [parameters, variables].concat());
        let mut bar = vec![0.0; slots.len()];
        slots[Program::FIRST_INPUT..][..inputs.len()].copy_from_slice(&inputs);
        self.program.run(&mut slots);
        self.result.into_iter().for_each(|at| bar[at] = 1.0);
        self.program.pull_back(&slots, &mut bar);
        let (by_parameters, by_variables) = bar[Program::FIRST_INPUT..][..inputs.len()].split_at(parameters.len());
        Evaluated {
            value: self.result.map_or_else(|constant| constant, |at| slots[at]),
            by_parameters: by_parameters.to_vec(),
            by_variables: by_variables.to_vec(),
        }
    }
}
