//! Expressions compiled to a list of operations on one array of numbers, with a reverse pass.

use std::collections::HashMap;
use std::ops::Range;

use super::draw::Random;
use super::evaluate::Inputs;
use super::node::{Node, Op, Ref, identity, postorder};
use super::problem::Model;
use crate::error::{Error, Result};
use crate::limits;

struct Instruction {
    node: Ref,
    /// Where each argument lies; a constant holds its own value.
    inputs: Box<[usize]>,
    output: usize,
}

/// Slot 0 holds 1. The parameters follow in order, then the variables if asked for, then results.
pub struct Program {
    instructions: Vec<Instruction>,
    /// By node identity. Each node is kept alive by `symbols` or `instructions`.
    offsets: HashMap<usize, usize>,
    symbols: Vec<Ref>,
    len: usize,
}

/// Where the entries of an expression are found.
pub enum Place {
    Slots(Range<usize>),
    Constant(Vec<f64>),
}

impl Place {
    /// Makes the program compute it, unless it is a constant.
    pub fn of(program: &mut Program, node: &Ref) -> Result<Self> {
        match node.value() {
            Some(value) => Ok(Self::Constant(value.to_dense()?.into_owned())),
            None => program.include(node).map(|first| Self::Slots(first..first + node.len())),
        }
    }

    pub fn read<'a>(&'a self, slots: &'a [f64]) -> &'a [f64] {
        match self {
            Self::Slots(own) => &slots[own.clone()],
            Self::Constant(entries) => entries,
        }
    }
}

impl Program {
    /// The slot of the first parameter's first entry.
    pub const FIRST_INPUT: usize = 1;

    pub fn of_parameters(model: &Model) -> Self {
        Self::new(model.parameters.iter().map(|parameter| parameter.node.clone()).collect())
    }

    pub fn of_parameters_and_variables(model: &Model) -> Self {
        let variables = model.variables.iter().map(|variable| &variable.node);
        Self::new(model.parameters.iter().map(|parameter| &parameter.node).chain(variables).cloned().collect())
    }

    pub(super) fn new(symbols: Vec<Ref>) -> Self {
        let mut program = Self { instructions: Vec::new(), offsets: HashMap::new(), symbols: Vec::new(), len: 1 };
        for symbol in &symbols {
            let offset = program.reserve(symbol.len());
            program.offsets.insert(identity(symbol), offset);
        }
        program.symbols = symbols;
        program
    }

    /// Sets slots aside for the caller's own use.
    pub fn reserve(&mut self, count: usize) -> usize {
        self.len += count;
        self.len - count
    }

    pub fn instruction_count(&self) -> usize {
        self.instructions.len()
    }

    /// Slots ready for [`Self::run`], once the inputs are written.
    pub fn slots(&self) -> Vec<f64> {
        let mut slots = vec![0.0; self.len];
        slots[0] = 1.0;
        slots
    }

    /// Makes the program compute `root`, which is not a constant, and returns where.
    pub fn include(&mut self, root: &Ref) -> Result<usize> {
        if let Some(&offset) = self.offsets.get(&identity(root)) {
            return Ok(offset);
        }
        let is_new = |node: &Node| node.value().is_none() && !self.offsets.contains_key(&identity(node));
        for node in postorder([root], is_new).nodes {
            if let Some(symbol) = node.symbol() {
                return Err(foreign_symbol(&symbol.name));
            }
            let inputs = node.args.iter().map(|arg| self.offsets.get(&identity(arg)).copied().unwrap_or(0)).collect();
            let output = self.reserve(node.len());
            if self.len > limits::MODEL_ENTRIES {
                let message =
                    format!("the expressions of parameters are past the limit of {} entries", limits::MODEL_ENTRIES);
                return Err(Error::new(message).with_hint("name a repeated expression with `let`").at(node.span()));
            }
            self.offsets.insert(identity(node), output);
            self.instructions.push(Instruction { node: node.clone(), inputs, output });
        }
        Ok(self.offsets[&identity(root)])
    }

    pub fn run(&self, slots: &mut [f64]) {
        self.run_part(0..self.instructions.len(), slots, None);
    }

    /// `slots` may be empty, and keeps its memory from one call to the next.
    pub fn run_on(&self, parameters: &[f64], variables: &[f64], slots: &mut Vec<f64>) {
        if slots.is_empty() {
            *slots = self.slots();
        }
        let inputs = parameters.iter().chain(variables);
        slots[Self::FIRST_INPUT..].iter_mut().zip(inputs).for_each(|(slot, &input)| *slot = input);
        self.run(slots);
    }

    pub(super) fn run_part(&self, part: Range<usize>, slots: &mut [f64], mut random: Option<&mut Random>) {
        for Instruction { node, inputs, output } in &self.instructions[part] {
            let (slots, rest) = slots.split_at_mut(*output);
            let out = &mut rest[..node.len()];
            let inputs = Inputs { args: &node.args, offsets: inputs, slots };
            match (&node.op, &mut random) {
                (Op::Draw(distribution), Some(random)) => distribution.sample(node, out, &inputs, random),
                _ => node.evaluate(out, &inputs),
            }
        }
    }

    /// Turns derivatives by the results, in `bar`, into derivatives by the inputs.
    pub fn pull_back(&self, slots: &[f64], bar: &mut [f64]) {
        self.pull_back_part(0..self.instructions.len(), slots, bar);
    }

    pub(super) fn pull_back_part(&self, part: Range<usize>, slots: &[f64], bar: &mut [f64]) {
        for Instruction { node, inputs, output } in self.instructions[part].iter().rev() {
            let (bar, rest) = bar.split_at_mut(*output);
            let out_bar = &rest[..node.len()];
            let out = &slots[*output..][..node.len()];
            if out_bar.iter().any(|&seed| seed != 0.0) {
                node.pull_back(bar, out_bar, out, &Inputs { args: &node.args, offsets: inputs, slots });
            }
        }
    }

    /// From the polynomial degree of each input in some unknowns, a bound on that of each result. 2 stands for anything more.
    pub fn spread_degrees(&self, degrees: &mut [u8]) {
        for Instruction { node, inputs, output } in &self.instructions {
            let degree = |k: usize, at: usize| node.args[k].value().map_or_else(|| degrees[inputs[k] + at], |_| 0);
            let mut own = vec![0; node.len()];
            match &node.op {
                Op::Linear(linear) => {
                    linear.for_each(&node.args, node.shape, |at, k, from, _| own[at] = own[at].max(degree(k, from)))
                }
                Op::Bilinear(product) => product.for_each(&node.args[0], &node.args[1], node.shape, |at, a, b| {
                    own[at] = own[at].max(degree(0, a) + degree(1, b))
                }),
                other => {
                    let entries =
                        node.args.iter().enumerate().flat_map(|(k, arg)| (0..arg.len()).map(move |at| (k, at)));
                    let highest = entries.map(|(k, at)| degree(k, at)).max().unwrap_or(0);
                    own.fill(if matches!(other, Op::Cumsum { .. }) { highest } else { 2 * highest });
                }
            }
            degrees[*output..].iter_mut().zip(own).for_each(|(degree, own)| *degree = own.min(2));
        }
    }

    /// Whether some operation is within rounding or `reach` of a kink, once the program has run.
    pub fn is_at_kink(&self, slots: &[f64], reach: f64) -> bool {
        let mut instructions = self.instructions.iter();
        instructions.any(|Instruction { node, inputs, .. }| {
            node.is_at_kink(&Inputs { args: &node.args, offsets: inputs, slots }, reach)
        })
    }

    /// Names the operation or parameter from which a slot's value that is not finite comes.
    pub fn explain_non_finite(&self, slots: &[f64], slot: usize) -> Error {
        let range = |node: &Node| self.offsets.get(&identity(node)).map_or(0..0, |&first| first..first + node.len());
        let is_bad = |node: &&Ref| slots[range(node)].iter().any(|value| !value.is_finite());
        let mut nodes = self.symbols.iter().chain(self.instructions.iter().map(|instruction| &instruction.node));
        let Some(mut culprit) = nodes.find(|node| range(node).contains(&slot)) else {
            return Error::new("the parameters give a number that is too large").with_hint("rescale the model's units");
        };
        while let Some(arg) = culprit.args.iter().find(is_bad) {
            culprit = arg;
        }
        let names = culprit.parameter_names().join("`, `");
        let given = if names.is_empty() { String::new() } else { format!(" for this value of `{names}`") };
        match &culprit.op {
            Op::Parameter(_) => Error::new(format!("`{names}` is infinite where the model needs a number"))
                .with_hint("only a bound may be infinite"),
            Op::Draw(draw) => Error::new(format!("`{}` cannot be drawn{given}", draw.name()))
                .with_hint(format!("it needs {}", draw.requirement())),
            Op::Matrix(function) => Error::new(format!("`{}` has no result{given}", function.name()))
                .with_hint(format!("its argument {}", function.failure())),
            _ => Error::new(format!("this is not a finite number{given}"))
                .with_hint("look for a division by zero, or the root or logarithm of a negative number"),
        }
        .at(culprit.span())
    }
}

pub fn foreign_symbol(name: &str) -> Error {
    Error::new(format!("`{name}` belongs to another model")).with_hint("declare it on the model that uses it")
}
