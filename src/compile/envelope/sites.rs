//! Finds the terms of the objective that an envelope stands in for, and the affine expressions that they read.

use std::collections::{HashMap, HashSet};

use crate::error::{Error, Result};
use crate::model::linear::{Linear, Mark};
use crate::model::node::{identity, postorder};
use crate::model::{Attribute, Facts, Model, Node, Op, Ref};

/// Which affine expressions are the terms' inputs.
#[derive(Clone, Copy, PartialEq)]
pub enum Inputs {
    /// The marked ones, such as the arguments of a `def`. Functions that read the same one share a block.
    Marked,
    /// The arguments of the functions themselves, apart for each. That gives more rows, and simpler blocks.
    Apart,
}

/// The terms' inputs are numbered through all sites.
#[derive(Default, PartialEq)]
pub struct Sites {
    /// By node identity.
    inside: HashSet<usize>,
    /// For an argument of a node that is inside, the input that each of its entries is.
    edges: HashMap<(usize, usize), Vec<u32>>,
    /// For each input, which of its site's arguments it belongs to.
    pub arguments: Vec<usize>,
}

fn is_mark(node: &Node, mark: Mark) -> bool {
    node.op == Op::Linear(Linear::Mark(mark))
}

fn is_affine(node: &Node) -> bool {
    !node.facts.may_be(Facts::ANY_CURVATURE)
}

/// The marked terms and the functions of which the objective is a weighted sum.
fn terms(objective: &Ref) -> Vec<&Ref> {
    let is_sum = |node: &Node| {
        node.has_variables
            && matches!(node.op, Op::Linear(_) | Op::Bilinear(_) | Op::Cumsum { .. })
            && !is_mark(node, Mark::Term)
    };
    let sums = postorder([objective], is_sum).nodes;
    let mut seen = HashSet::new();
    let parts = sums.into_iter().flat_map(|node| &node.args).chain([objective]);
    parts.filter(|node| !is_affine(node) && !is_sum(node) && seen.insert(identity(node))).collect()
}

/// The function that reads the most entries. Squares cost nothing where they are.
fn widest_function<'a>(terms: &[&'a Ref]) -> Vec<&'a Ref> {
    let name = |node: &Node| match &node.op {
        Op::Call(call) if !["square", "sum_squares"].contains(&call.name) => Some(call.name),
        _ => None,
    };
    let mut widths: Vec<(&str, usize)> = Vec::new();
    for (name, width) in terms.iter().filter_map(|node| Some((name(node)?, node.args[0].len()))) {
        match widths.iter_mut().find(|(known, _)| *known == name) {
            Some((_, total)) => *total += width,
            None => widths.push((name, width)),
        }
    }
    let widest = widths.into_iter().max_by_key(|&(_, width)| width).map(|(name, _)| name);
    terms.iter().copied().filter(|node| widest.is_some() && name(node) == widest).collect()
}

impl Sites {
    pub fn find(model: &Model, inputs: Inputs) -> Result<Self> {
        let objective = model.objective.as_ref().map(|objective| &objective.node);
        let terms = objective.map(terms).unwrap_or_default();
        let has_marks =
            postorder(model.roots(), |node| node.has_variables).nodes.iter().any(|node| is_mark(node, Mark::Term));
        let chosen = if has_marks {
            terms.iter().copied().filter(|node| is_mark(node, Mark::Term)).collect()
        } else {
            widest_function(&terms)
        };
        if chosen.is_empty() {
            return Err(Error::new("`learn envelope` finds no term of the objective to stand in for")
                .with_hint(
                    "it needs a `def` that is not affine, or a function other than a square, added into the objective",
                )
                .at(objective.and_then(|node| node.span())));
        }
        let mut holds_input = HashSet::new();
        for node in postorder(chosen.iter().copied(), |node| node.has_variables).nodes {
            if is_mark(node, Mark::Input) || node.args.iter().any(|arg| holds_input.contains(&identity(arg))) {
                holds_input.insert(identity(node));
            }
        }
        let is_outermost = |node: &Node| is_mark(node, Mark::Input) || !holds_input.contains(&identity(node));
        let is_input = |node: &Node| is_affine(node) && (inputs == Inputs::Apart || is_outermost(node));

        let mut sites = Self::default();
        chosen.iter().for_each(|site| sites.add(model, site, inputs, &is_input));
        let others = terms.iter().copied().filter(|node| !sites.contains(node)).chain(model.roots().skip(1));
        match postorder(others, |node| node.has_variables).nodes.into_iter().rfind(|node| sites.contains(node)) {
            Some(shared) => {
                Err(Error::new("an envelope cannot stand in for this, since a constraint or another term uses it too")
                    .with_hint("write it out again there, in place of a shared `let`")
                    .at(shared.span()))
            }
            None => Ok(sites),
        }
    }

    fn add(&mut self, model: &Model, site: &Ref, inputs: Inputs, is_input: &dyn Fn(&Node) -> bool) {
        let mut known: HashMap<_, Vec<u32>> = HashMap::new();
        for node in
            postorder([site], |node| node.has_variables && !is_input(node) && !self.inside.contains(&identity(node)))
                .nodes
        {
            self.inside.insert(identity(node));
            for (k, arg) in node.args.iter().enumerate().filter(|(_, arg)| arg.has_variables && is_input(arg)) {
                let argument = known.len();
                let reader = (inputs == Inputs::Apart).then(|| identity(node));
                let numbers = known.entry((identity(arg), reader));
                let numbers = numbers.or_insert_with(|| self.number_entries(model, arg, argument));
                self.edges.insert((identity(node), k), numbers.clone());
            }
        }
    }

    /// The two halves of a symmetric variable are the same inputs.
    fn number_entries(&mut self, model: &Model, mut node: &Node, argument: usize) -> Vec<u32> {
        while matches!(node.op, Op::Linear(Linear::Mark(_))) {
            node = &node.args[0];
        }
        let attribute = node.symbol().and_then(|symbol| model.variables.get(symbol.index)?.attribute);
        let n = node.shape.as_matrix().1;
        let mut inputs = Vec::with_capacity(node.len());
        for (i, j) in (0..node.len()).map(|at| (at / n, at % n)) {
            if j < i && attribute.is_some_and(Attribute::is_symmetric) {
                inputs.push(inputs[j * n + i]);
            } else {
                inputs.push(self.arguments.len() as u32);
                self.arguments.push(argument);
            }
        }
        inputs
    }

    pub fn contains(&self, node: &Node) -> bool {
        self.inside.contains(&identity(node))
    }

    pub fn inputs_of(&self, node: &Node, argument: usize) -> Option<&[u32]> {
        self.edges.get(&(identity(node), argument)).map(Vec::as_slice)
    }
}
