//! From a model's nodes to gates.

use std::collections::HashMap;

use super::gate::{Gate, Slots};
use super::{Circuit, Dependence};
use crate::error::{Error, Result};
use crate::linalg::Value;
use crate::model::atoms::Call;
use crate::model::linear::running_pairs;
use crate::model::node::{identity, postorder};
use crate::model::{Attribute, Model, Op, Program, Ref, foreign_symbol};

/// `scale` times a slot. Slot 0 holds 1, so a constant is an entry too.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub slot: u32,
    pub scale: f64,
}

impl Entry {
    pub const fn constant(value: f64) -> Self {
        Self { slot: 0, scale: value }
    }

    pub fn of(slot: usize) -> Self {
        Self { slot: slot as u32, scale: 1.0 }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { scale: factor * self.scale, ..self }
    }

    pub fn value(self, values: &[f64]) -> f64 {
        self.scale * values[self.slot as usize]
    }
}

/// The entries of one node.
#[derive(Clone, Copy)]
enum Entries<'a> {
    Stored(&'a [f64]),
    /// A result of the program, from this slot on.
    Computed(usize),
    Recorded(&'a [Entry]),
}

impl Entries<'_> {
    fn get(self, at: usize) -> Entry {
        match self {
            Self::Stored(values) => Entry::constant(values[at]),
            Self::Computed(first) => Entry::of(first + at),
            Self::Recorded(entries) => entries[at],
        }
    }
}

pub struct Recorder {
    pub circuit: Circuit,
    /// The column of each entry of the variables. A symmetric matrix has one for each pair.
    pub outputs: Vec<u32>,
    /// The arguments of functions whose domain ends, each with that end.
    pub edges: Vec<(Entry, f64)>,
    /// By node identity: the first slot of a node without variables, or the entries of one with them.
    computed: HashMap<usize, usize>,
    recorded: HashMap<usize, Vec<Entry>>,
}

impl Recorder {
    /// Records the objective and every side of every constraint.
    pub fn new(model: &Model) -> Result<Self> {
        let nodes = postorder(model.roots(), |node| node.has_variables).nodes;
        let mut program = Program::of_parameters(model);
        let mut computed = HashMap::new();
        let mut data = Vec::new();
        let args = nodes.iter().flat_map(|node| node.args.iter().map(|arg| (arg, matches!(node.op, Op::Linear(_)))));
        for (node, may_be_infinite) in model.roots().map(|root| (root, true)).chain(args) {
            if !node.has_variables && node.value().is_none() {
                let first = program.include(node)?;
                computed.insert(identity(node), first);
                data.push((first..first + node.len(), may_be_infinite));
            }
        }
        let (outputs, width) = assign_columns(model);
        let columns = program.reserve(0)..program.reserve(0) + width;
        let circuit =
            Circuit { program, columns, gates: Vec::new(), dependence: vec![Dependence::Linear; width], data };
        let mut recorder = Self { circuit, outputs, edges: Vec::new(), computed, recorded: HashMap::new() };
        for variable in &model.variables {
            let columns = recorder.outputs[variable.range.clone()].iter();
            let entries = columns.map(|&column| Entry::of(recorder.circuit.columns.start + column as usize));
            recorder.recorded.insert(identity(&variable.node), entries.collect());
        }
        for node in nodes {
            if !recorder.recorded.contains_key(&identity(node)) {
                let entries = recorder.record(node).map_err(|error| error.at(node.span()))?;
                recorder.recorded.insert(identity(node), entries);
            }
        }
        Ok(recorder)
    }

    fn entries<'a>(&'a self, node: &'a Ref) -> Entries<'a> {
        match node.value() {
            Some(value) => Entries::Stored(value.stored()),
            None if node.has_variables => Entries::Recorded(&self.recorded[&identity(node)]),
            None => Entries::Computed(self.computed[&identity(node)]),
        }
    }

    /// One entry of a variable, the objective or a side of a constraint.
    pub fn entry(&self, node: &Ref, at: usize) -> Entry {
        node.value().map_or_else(|| self.entries(node).get(at), |value| Entry::constant(value.get(at)))
    }

    pub fn dependence(&self, entry: Entry) -> Dependence {
        self.circuit.dependence(entry.slot as usize)
    }

    fn record(&mut self, node: &Ref) -> Result<Vec<Entry>> {
        let args: Vec<Entries> = node.args.iter().map(|arg| self.entries(arg)).collect();
        match &node.op {
            Op::Linear(linear) => {
                let mut terms = vec![Vec::new(); node.len()];
                linear.for_each(&node.args, node.shape, |at, k, from, weight| {
                    terms[at].push(args[k].get(from).times(weight))
                });
                Ok(terms.into_iter().map(|terms| self.sum(terms)).collect())
            }
            Op::Bilinear(product) => {
                let mut pairs = vec![Vec::new(); node.len()];
                product.for_each(&node.args[0], &node.args[1], node.shape, |at, i, j| {
                    pairs[at].push([args[0].get(i), args[1].get(j)])
                });
                Ok(pairs.into_iter().map(|pairs| self.products(pairs, false)).collect())
            }
            Op::Cumsum { axis } => {
                let mut sums: Vec<Entry> = (0..node.len()).map(|at| args[0].get(at)).collect();
                running_pairs(node.shape, *axis)
                    .for_each(|(at, before)| sums[at] = self.sum(vec![sums[before], sums[at]]));
                Ok(sums)
            }
            Op::QuadForm { .. } => Ok(vec![self.quadratic_form(&node.args[0], &node.args[1])]),
            Op::Call(call) if call.atom.is_smooth() => {
                let mut groups = vec![Vec::new(); node.len()];
                for (at, group) in groups.iter_mut().enumerate() {
                    call.for_each_member(node, at, |_, k, from| group.push(args[k].get(from)));
                }
                Ok(groups.into_iter().map(|group| self.call(node, call, group)).collect())
            }
            Op::Call(call) => Err(unfit(node, call.name)),
            Op::Matrix(function) => Err(unfit(node, function.name())),
            _ => Err(foreign_symbol(node.symbol().map_or("a variable", |symbol| &symbol.name))),
        }
    }

    fn push(&mut self, gate: Gate, dependence: Dependence) -> Entry {
        self.circuit.gates.push(gate);
        self.circuit.dependence.push(dependence);
        Entry::of(self.circuit.len() - 1)
    }

    pub fn sum(&mut self, mut terms: Vec<Entry>) -> Entry {
        let constant: f64 = terms.iter().filter(|term| term.slot == 0).map(|term| term.scale).sum();
        terms.retain(|term| term.slot != 0 && term.scale != 0.0);
        if constant != 0.0 || terms.is_empty() {
            terms.push(Entry::constant(constant));
        }
        if let [only] = terms[..] { only } else { self.push_sum(&terms) }
    }

    fn push_sum(&mut self, terms: &[Entry]) -> Entry {
        let dependence = terms.iter().map(|&term| self.dependence(term)).max().unwrap_or(Dependence::None);
        let (slots, weights): (Vec<u32>, Vec<f64>) = terms.iter().map(|term| (term.slot, term.scale)).unzip();
        self.push(Gate::Sum { terms: Slots::new(slots), weights: weights.into() }, dependence)
    }

    /// A slot that holds the entry itself.
    pub fn slot(&mut self, entry: Entry) -> usize {
        if entry.scale == 1.0 { entry.slot as usize } else { self.push_sum(&[entry]).slot as usize }
    }

    fn products(&mut self, mut pairs: Vec<[Entry; 2]>, is_symmetric: bool) -> Entry {
        pairs.retain(|[a, b]| a.scale != 0.0 && b.scale != 0.0);
        if pairs.iter().all(|[a, b]| a.slot == 0 || b.slot == 0) {
            let terms = pairs.iter().map(|[a, b]| Entry { slot: a.slot.max(b.slot), scale: a.scale * b.scale });
            return self.sum(terms.collect());
        }
        let dependence = pairs.iter().map(|pair| match pair.map(|entry| self.dependence(entry)) {
            [Dependence::None, Dependence::None] => Dependence::None,
            [Dependence::None, other] | [other, Dependence::None] => other.max(Dependence::Parametric),
            _ => Dependence::Curved,
        });
        let dependence = dependence.max().unwrap_or(Dependence::None);
        let [left, right] = [0, 1].map(|side| Slots::new(pairs.iter().map(|pair| pair[side].slot).collect()));
        let weights = pairs.iter().map(|[a, b]| a.scale * b.scale).collect();
        self.push(Gate::Products { left, right, weights, is_symmetric }, dependence)
    }

    fn quadratic_form(&mut self, x: &Ref, matrix: &Ref) -> Entry {
        let n = x.len();
        let x: Vec<Entry> = (0..x.len()).map(|at| self.entry(x, at)).collect();
        let mut images: Vec<Entry> = Vec::new();
        if let Some(Value::Sparse(sparse)) = matrix.value() {
            let mut rows = vec![Vec::new(); n];
            for (&value, (i, j)) in sparse {
                rows[i].push(x[j].times(0.5 * value));
                rows[j].push(x[i].times(0.5 * value));
            }
            images.extend(rows.into_iter().map(|row| self.sum(row)));
        }
        for i in images.len()..n {
            let entries = self.entries(matrix);
            let coefficient = |j: usize| match entries {
                Entries::Stored(values) => Entry::constant(0.5 * (values[i * n + j] + values[j * n + i])),
                _ => entries.get(i * n + j),
            };
            let pairs = (0..n).map(|j| [coefficient(j), x[j]]).collect();
            images.push(self.products(pairs, false));
        }
        self.products(x.into_iter().zip(images).map(Into::into).collect(), matrix.value().is_some())
    }

    fn call(&mut self, node: &Ref, call: &Call, group: Vec<Entry>) -> Entry {
        if matches!(call.name, "square" | "sum_squares") {
            return self.products(group.into_iter().map(|entry| [entry; 2]).collect(), false);
        }
        let mut dependence = Dependence::None;
        for (member, &entry) in group.iter().enumerate() {
            if self.dependence(entry) != Dependence::None {
                dependence = Dependence::Curved;
                self.edges.extend(call.atom.edge(member).map(|edge| (entry, edge)));
            }
        }
        let members = group.into_iter().map(|entry| self.slot(entry) as u32).collect();
        self.push(Gate::Call { node: node.clone(), members }, dependence)
    }
}

/// The column of each entry of the variables, and the number of columns.
fn assign_columns(model: &Model) -> (Vec<u32>, usize) {
    let mut outputs = Vec::new();
    let mut width = 0;
    for variable in &model.variables {
        let n = variable.node.shape.as_matrix().1;
        let is_symmetric = variable.attribute.is_some_and(Attribute::is_symmetric);
        for (i, j) in (0..variable.range.len()).map(|at| (at / n, at % n)) {
            let is_mirrored = is_symmetric && j < i;
            outputs.push(if is_mirrored { outputs[variable.range.start + j * n + i] } else { width });
            width += u32::from(!is_mirrored);
        }
    }
    (outputs, width as usize)
}

/// Names the term as its author wrote it, since several functions are built from others.
fn unfit(node: &Ref, name: &str) -> Error {
    let written = node.span().map(|span| span.as_str()).filter(|text| text.len() <= 60 && !text.contains('\n'));
    Error::new(format!("`descent` cannot take `{}`, which is not among the smooth functions", written.unwrap_or(name)))
        .with_hint(
            "use `admm` for a convex model; or write a smooth term, such as `huber`, `sum_squares` or `log_sum_exp`",
        )
}
