//! Completes an instance: parameters that are not given take their draws or defaults.

use std::ops::Range;

use super::declaration::Declaration;
use super::draw::Random;
use super::node::{Node, Ref};
use super::problem::Model;
use super::program::Program;
use crate::error::{Error, Result};

pub struct Filler {
    program: Program,
    stages: Vec<Stage>,
    slots: Vec<f64>,
}

/// How one parameter gets its value.
struct Stage {
    parameter: Declaration,
    source: Option<Ref>,
    instructions: Range<usize>,
    result: usize,
}

impl Filler {
    pub fn with_defaults(model: &Model) -> Result<Self> {
        Self::new(model, |parameter| parameter.default.clone())
    }

    pub fn with_draws(model: &Model) -> Result<Self> {
        Self::new(model, |parameter| parameter.draw.clone().or(parameter.default.clone()))
    }

    fn new(model: &Model, source_of: fn(&Declaration) -> Option<Ref>) -> Result<Self> {
        let mut program = Program::of_parameters(model);
        let mut stages = Vec::new();
        for parameter in &model.parameters {
            let first = program.instruction_count();
            let mut source = source_of(parameter);
            let mut result = 0;
            match source.as_ref().map(|node| (node, node.value())) {
                Some((node, None)) => result = program.include(node)?,
                Some((node, Some(value))) if value.stored().len() != node.len() => {
                    source = Some(Node::array(node.shape, value.to_dense()?.into_owned())?);
                }
                _ => {}
            }
            stages.push(Stage {
                parameter: parameter.clone(),
                source,
                instructions: first..program.instruction_count(),
                result,
            });
        }
        Ok(Self { slots: program.slots(), program, stages })
    }

    /// Whether a parameter that is not given follows others, and so must be filled again when they change.
    pub fn follows_others(&self, given: &[bool]) -> bool {
        self.stages
            .iter()
            .zip(given)
            .any(|(stage, given)| !given && stage.source.as_ref().is_some_and(|node| node.value().is_none()))
    }

    /// Passes the derivative by each parameter that is not `given` on to those that its default follows.
    pub fn pull_back(&mut self, values: &[f64], given: &[bool], values_bar: &mut [f64]) {
        if !self.follows_others(given) {
            return;
        }
        let inputs = Program::FIRST_INPUT..Program::FIRST_INPUT + values.len();
        let mut bar = vec![0.0; self.slots.len()];
        self.slots[inputs.clone()].copy_from_slice(values);
        self.program.run(&mut self.slots);
        bar[inputs.clone()].copy_from_slice(values_bar);
        for (Stage { parameter, source, instructions, result }, &is_given) in self.stages.iter().zip(given).rev() {
            if !is_given && source.as_ref().is_some_and(|node| node.value().is_none()) {
                parameter.range.clone().enumerate().for_each(|(k, at)| bar[result + k] += bar[inputs.start + at]);
            }
            self.program.pull_back_part(instructions.clone(), &self.slots, &mut bar);
        }
        values_bar.copy_from_slice(&bar[inputs]);
    }

    /// Writes the parameters that are not `given` into `values`, which holds all of them in order.
    pub fn fill(&mut self, values: &mut [f64], given: &[bool], mut random: Option<&mut Random>) -> Result<()> {
        for (Stage { parameter, source, instructions, result }, &is_given) in self.stages.iter().zip(given) {
            // Draws are made even where they are not used, so that fixing one parameter leaves the others as they were.
            self.program.run_part(instructions.clone(), &mut self.slots, random.as_deref_mut());
            let own = &mut values[parameter.range.clone()];
            match source.as_ref().map(|node| node.value()) {
                _ if is_given || own.is_empty() => {}
                None => return Err(no_value(parameter)),
                Some(Some(constant)) => own.copy_from_slice(constant.stored()),
                Some(None) => {
                    own.copy_from_slice(&self.slots[*result..][..own.len()]);
                    if let Some(at) = own.iter().position(|value| value.is_nan()) {
                        return Err(self.program.explain_non_finite(&self.slots, result + at));
                    }
                    parameter.check(own)?;
                }
            }
            self.slots[Program::FIRST_INPUT..][parameter.range.clone()].copy_from_slice(own);
        }
        Ok(())
    }
}

fn no_value(parameter: &Declaration) -> Error {
    let name = &parameter.name;
    let otherwise =
        if parameter.draw.is_some() { "or draw instances with --samples" } else { "or a distribution with `~`" };
    Error::new(format!("the parameter `{name}` has no value"))
        .with_hint(format!("set it (--set {name}=…, or --data), give it a default with `=`, {otherwise}"))
        .at(parameter.node.span())
}

/// Draws a constant. Its name is its seed, so other lines of the model do not change it.
pub fn draw_constant(name: &str, draw: &Ref) -> Result<Ref> {
    if draw.value().is_some() {
        return Ok(draw.clone());
    }
    if draw.has_variables || !draw.parameter_names().is_empty() {
        return Err(Error::new(format!("the constant `{name}` depends on a parameter or variable"))
            .with_hint("declare it with `param` instead"));
    }
    let mut program = Program::new(Vec::new());
    let result = program.include(draw)?;
    let mut slots = program.slots();
    program.run_part(
        0..program.instruction_count(),
        &mut slots,
        Some(&mut Random::new(&format!("const {name}"), 0, 0)),
    );
    let values = &slots[result..][..draw.len()];
    match values.iter().position(|value| value.is_nan()) {
        Some(at) => Err(program.explain_non_finite(&slots, result + at)),
        None => Node::array(draw.shape, values.to_vec()),
    }
}
