//! The expression graph. Graphs may be very deep, so nothing here recurses.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use super::atoms::{Call, MatrixFunction};
use super::bilinear::Bilinear;
use super::draw::Distribution;
use super::evaluate::Inputs;
use super::facts::Facts;
use super::linear::Linear;
use crate::error::{Error, Result, Span};
use crate::limits;
use crate::linalg::{Array, Shape, Value};

pub type Ref = Arc<Node>;

#[derive(Debug, PartialEq)]
pub enum Op {
    Constant(Constant),
    Parameter(Symbol),
    Variable(Symbol),
    Linear(Linear),
    Bilinear(Bilinear),
    Cumsum {
        axis: usize,
    },
    /// `xᵀPx`, where `x` holds variables and `P` does not.
    QuadForm {
        concave: bool,
    },
    Call(Call),
    Matrix(MatrixFunction),
    Draw(Distribution),
}

#[derive(Debug)]
pub struct Constant {
    pub value: Value,
    /// The curvature of the value as a quadratic form, found once however often it is used.
    pub curvature: OnceLock<Facts>,
}

impl PartialEq for Constant {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

/// A declared name and its place among the model's parameters or variables.
#[derive(Debug, PartialEq)]
pub struct Symbol {
    pub name: Box<str>,
    pub index: usize,
    pub sign: Facts,
}

#[derive(Debug)]
pub struct Node {
    pub op: Op,
    pub args: Vec<Ref>,
    pub shape: Shape,
    pub has_variables: bool,
    pub has_draws: bool,
    /// The convexity rules fail here or in an argument.
    pub breaks_rules: bool,
    /// The union of the entries' facts.
    pub facts: Facts,
    /// Empty where all entries have the same facts.
    entry_facts: Box<[Facts]>,
    span: OnceLock<Span>,
}

/// A hash key that stands for one node.
pub fn identity(node: &Node) -> usize {
    std::ptr::from_ref(node).addr()
}

impl Node {
    fn leaf(op: Op, shape: Shape, facts: Facts) -> Self {
        let has_variables = matches!(op, Op::Variable(_));
        let (args, entry_facts, span) = Default::default();
        Self { op, args, shape, has_variables, has_draws: false, breaks_rules: false, facts, entry_facts, span }
    }

    pub fn constant(value: Value) -> Result<Ref> {
        if value.stored().iter().any(|entry| entry.is_nan()) {
            return Err(Error::new("this does not come out as a number (NaN)")
                .with_hint("look for 0 / 0, inf - inf, 0 * inf, or the root or logarithm of a negative number"));
        }
        let shape = value.shape();
        let facts = Facts::union(value.stored().iter().map(|&v| Facts::of_number(v)));
        Ok(Arc::new(Self::leaf(Op::Constant(Constant { value, curvature: OnceLock::new() }), shape, facts)))
    }

    pub fn number(value: f64) -> Result<Ref> {
        Self::constant(Value::Dense(Array::scalar(value)))
    }

    pub fn array(shape: Shape, values: Vec<f64>) -> Result<Ref> {
        Self::constant(Value::Dense(Array::new(shape, values)))
    }

    pub fn parameter(symbol: Symbol, shape: Shape) -> Ref {
        let sign = symbol.sign;
        Arc::new(Self::leaf(Op::Parameter(symbol), shape, sign))
    }

    pub fn variable(symbol: Symbol, shape: Shape) -> Ref {
        let sign = symbol.sign;
        Arc::new(Self::leaf(Op::Variable(symbol), shape, sign))
    }

    /// Applies an operation whose shape has been checked. On constants it is carried out at once.
    pub fn apply(op: Op, mut args: Vec<Ref>, shape: Shape) -> Result<Ref> {
        if !op.reads_sparse() {
            for arg in args.iter_mut().filter(|arg| matches!(arg.value(), Some(Value::Sparse(_)))) {
                *arg = arg.to_dense()?;
            }
        }
        let mut node = Self::leaf(op, shape.within_limit()?, Facts::ZERO);
        node.has_variables = args.iter().any(|arg| arg.has_variables);
        node.has_draws = matches!(node.op, Op::Draw(_)) || args.iter().any(|arg| arg.has_draws);
        node.args = args;
        if !node.has_draws && node.args.iter().all(|arg| arg.value().is_some()) {
            let mut values = vec![0.0; shape.len()];
            node.evaluate(&mut values, &Inputs::constants(&node.args));
            return Self::array(shape, values);
        }
        if node.has_variables {
            check_variable_count(shape.len())?;
        }
        let entries = node.infer_facts();
        node.facts = Facts::union(entries.iter().copied());
        node.breaks_rules = entries.iter().any(|e| e.breaks_rules()) || node.args.iter().any(|arg| arg.breaks_rules);
        if entries.iter().any(|&entry| entry != node.facts) {
            node.entry_facts = entries.into();
        }
        Ok(Arc::new(node))
    }

    fn to_dense(self: &Ref) -> Result<Ref> {
        match self.value() {
            Some(value @ Value::Sparse(_)) => Self::array(self.shape, value.to_dense()?.into_owned()),
            _ => Ok(self.clone()),
        }
    }

    pub fn len(&self) -> usize {
        self.shape.len()
    }

    pub fn value(&self) -> Option<&Value> {
        match &self.op {
            Op::Constant(constant) => Some(&constant.value),
            _ => None,
        }
    }

    /// The value of a constant with one entry.
    pub fn as_number(&self) -> Option<f64> {
        self.value().filter(|_| self.len() == 1).map(|value| value.get(0))
    }

    pub fn symbol(&self) -> Option<&Symbol> {
        match &self.op {
            Op::Parameter(symbol) | Op::Variable(symbol) => Some(symbol),
            _ => None,
        }
    }

    /// The facts of one entry. A sparse constant's position counts its stored entries.
    pub fn facts_at(&self, position: usize) -> Facts {
        match self.value() {
            Some(value) => Facts::of_number(value.stored()[position]),
            None => self.entry_facts.get(position).copied().unwrap_or(self.facts),
        }
    }

    pub fn span(&self) -> Option<&Span> {
        self.span.get()
    }

    /// Records where this node, and those that were made for it, stand in the text.
    pub fn locate(&self, span: &Span) {
        let mut next = Some(self);
        let mut pending = Vec::new();
        while let Some(node) = next {
            if node.span.set(span.clone()).is_ok() {
                pending.extend(node.args.iter().filter(|arg| arg.span().is_none()).map(Arc::as_ref));
            }
            next = pending.pop();
        }
    }

    /// Whether the two are the same operations on the same names and numbers.
    pub fn same_as(&self, other: &Self) -> bool {
        let mut pending = vec![(self, other)];
        let mut seen = HashSet::new();
        while let Some((a, b)) = pending.pop() {
            if std::ptr::eq(a, b) || !seen.insert((identity(a), identity(b))) {
                continue;
            }
            if a.shape != b.shape || a.args.len() != b.args.len() || a.op != b.op {
                return false;
            }
            pending.extend(a.args.iter().zip(&b.args).map(|(a, b)| (a.as_ref(), b.as_ref())));
        }
        true
    }

    /// The names of the parameters that this node depends on.
    pub fn parameter_names(&self) -> Vec<&str> {
        let nodes = postorder(&self.args, |_| true).nodes.into_iter().map(Arc::as_ref).chain([self]);
        nodes
            .filter(|node| matches!(node.op, Op::Parameter(_)))
            .filter_map(|node| Some(&*node.symbol()?.name))
            .collect()
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let mut pending = std::mem::take(&mut self.args);
        while let Some(arg) = pending.pop() {
            if let Some(mut last_owner) = Arc::into_inner(arg) {
                pending.append(&mut last_owner.args);
            }
        }
    }
}

pub fn check_variable_count(count: usize) -> Result<()> {
    if count <= limits::VARIABLES {
        return Ok(());
    }
    Err(Error::new(format!("{count} entries with variables are past the limit of {}", limits::VARIABLES))
        .with_hint("check the sizes, or split the problem"))
}

/// The nodes under some roots, each after its arguments.
pub struct Postorder<'a> {
    pub nodes: Vec<&'a Ref>,
    /// By [`identity`]: how often a node is a root or an argument.
    pub uses: HashMap<usize, u32>,
}

/// Walks the nodes that `enter` accepts.
pub fn postorder<'a>(roots: impl IntoIterator<Item = &'a Ref>, enter: impl Fn(&Node) -> bool) -> Postorder<'a> {
    let mut order = Postorder { nodes: Vec::new(), uses: HashMap::new() };
    let mut pending = Vec::new();
    for root in roots {
        pending.push((root, false));
        while let Some((node, arguments_done)) = pending.pop() {
            if arguments_done {
                order.nodes.push(node);
            } else if enter(node) {
                let uses = order.uses.entry(identity(node)).or_default();
                *uses += 1;
                if *uses == 1 {
                    pending.push((node, true));
                    pending.extend(node.args.iter().rev().map(|arg| (arg, false)));
                }
            }
        }
    }
    order
}
