//! The rules of disciplined convex programming, and what to say when they fail.

use super::atoms::{Call, Slope};
use super::bilinear::Bilinear;
use super::facts::Facts;
use super::linear::running_pairs;
use super::node::{Node, Op, Ref};
use crate::error::{Error, Result};

/// Past this many products, the entries of a matrix product share their facts.
const MOST_PRODUCTS_BY_ENTRY: usize = 1 << 24;

impl Node {
    /// The facts of each entry, or one set for all of them.
    pub(super) fn infer_facts(&self) -> Vec<Facts> {
        let args = &self.args;
        let unruly = if self.has_variables { Facts::ANY_CURVATURE } else { Facts::ZERO };
        match &self.op {
            Op::Constant(_) | Op::Parameter(_) | Op::Variable(_) => vec![self.facts],
            Op::Matrix(_) | Op::Draw(_) => vec![Facts::ANY_SIGN | unruly],
            Op::Linear(linear) => {
                let mut entries = vec![Facts::ZERO; self.len()];
                linear.for_each(args, self.shape, |at, k, from, weight| {
                    entries[at] = entries[at] | args[k].facts_at(from).times(Facts::of_number(weight));
                });
                entries
            }
            Op::Bilinear(_) if args.iter().all(|arg| arg.has_variables) => vec![Facts::ANY_SIGN | unruly],
            Op::Bilinear(product) => product_facts(*product, self),
            Op::Cumsum { axis } => {
                let mut entries: Vec<Facts> = (0..self.len()).map(|at| args[0].facts_at(at)).collect();
                running_pairs(self.shape, *axis).for_each(|(at, before)| entries[at] = entries[at] | entries[before]);
                entries
            }
            Op::QuadForm { .. } if is_indefinite(&args[1]) => vec![Facts::ANY_SIGN | unruly],
            Op::QuadForm { concave } => {
                let own = Facts::NONNEG | Facts::CONVEX;
                let own = if *concave { own.negated() } else { own };
                let slope = args[0].facts.sign().times(args[1].facts);
                vec![own | args[0].facts.curvature().times(slope)]
            }
            Op::Call(call) => call_facts(call, self),
        }
    }
}

fn is_indefinite(matrix: &Node) -> bool {
    matches!(&matrix.op, Op::Constant(constant) if constant.curvature.get().is_some_and(|facts| facts.breaks_rules()))
}

fn product_facts(product: Bilinear, node: &Node) -> Vec<Facts> {
    let left = &node.args[0];
    let right = &node.args[1];
    let times = |a: Facts, b: Facts| if left.has_variables { a.times(b) } else { b.times(a) };
    let is_curved = (left.facts | right.facts).may_be(Facts::ANY_CURVATURE);
    if !is_curved && product.count(left, right, node.shape) > MOST_PRODUCTS_BY_ENTRY {
        return vec![times(left.facts, right.facts)];
    }
    let mut entries = vec![Facts::ZERO; node.len()];
    product.for_each(left, right, node.shape, |at, i, j| {
        entries[at] = entries[at] | times(left.facts_at(i), right.facts_at(j));
    });
    entries
}

fn call_facts(call: &Call, node: &Node) -> Vec<Facts> {
    let mut group = vec![Facts::ZERO; call.group_len(&node.args)];
    let entry = |at: usize| {
        let mut has_variables = false;
        call.for_each_member(node, at, |member, k, from| {
            group[member] = node.args[k].facts_at(from);
            has_variables |= node.args[k].has_variables;
        });
        let inherited = group.iter().enumerate().map(|(member, facts)| {
            facts.curvature().times(match call.atom.slope(member, *facts) {
                Slope::Rising => Facts::NONNEG,
                Slope::Falling => Facts::NONPOS,
                Slope::Mixed => Facts::ANY_SIGN,
            })
        });
        let own = if has_variables { call.atom.curvature() } else { Facts::ZERO };
        call.atom.sign(&group) | own | Facts::union(inherited)
    };
    (0..node.len()).map(entry).collect()
}

/// What a place in a model asks of an expression.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Convex,
    Concave,
    Affine,
}

/// Checks `node` for the place that `role` names.
pub fn require(node: &Ref, need: Need, role: &str) -> Result<()> {
    keeps_rules(node, need, role).map_err(|error| {
        let way_out = "For a local solution of a smooth model, write `nonconvex = true` in a `solver descent` block";
        let hint = format!("{}.\n{way_out}", error.hint().unwrap_or_default());
        error.with_hint(hint)
    })
}

fn keeps_rules(node: &Ref, need: Need, role: &str) -> Result<()> {
    if node.breaks_rules {
        let mut culprit = node;
        while let Some(arg) = culprit.args.iter().find(|arg| arg.breaks_rules) {
            culprit = arg;
        }
        return Err(explain(culprit).at(culprit.span()));
    }
    let (wanted, forbidden, hint) = match need {
        Need::Convex => ("convex", Facts::CONCAVE, "a concave expression can be maximized, or bounded from below"),
        Need::Concave => ("concave", Facts::CONVEX, "a convex expression can be minimized, or bounded from above"),
        Need::Affine => {
            ("affine", Facts::ANY_CURVATURE, "where `==` is tight at the optimum anyway, write `<=` or `>=`")
        }
    };
    if !node.facts.may_be(forbidden) {
        return Ok(());
    }
    let found = curvature_name(node.facts & forbidden);
    Err(Error::new(format!("{role} must be {wanted}, but this is {found}")).with_hint(hint).at(node.span()))
}

pub fn refuse_draws(node: &Ref) -> Result<()> {
    if node.has_draws { Err(misplaced_draw().at(node.span())) } else { Ok(()) }
}

pub fn misplaced_draw() -> Error {
    Error::new("a random draw can only stand after `~`")
        .with_hint("declare it, as in `param noise[3] ~ normal(0, 1)`, and use the name here")
}

fn curvature_name(facts: Facts) -> &'static str {
    match (facts.may_be(Facts::CONVEX), facts.may_be(Facts::CONCAVE)) {
        (false, false) => "affine",
        (true, false) => "convex",
        (false, true) => "concave",
        (true, true) => "part convex and part concave",
    }
}

/// Why the rules fail at a node whose arguments all keep them.
fn explain(node: &Node) -> Error {
    let curved = Facts::union(node.args.iter().map(|arg| arg.facts));
    let without_variables = |name: &str| {
        Error::new(format!("`{name}` is neither convex nor concave, so it cannot take variables"))
            .with_hint("apply it to constants and parameters only")
    };
    let composition = |name: &str, own: Facts| {
        let own = curvature_name(own);
        let inner = curvature_name(curved);
        Error::new(format!("`{name}` is {own}, and the rules cannot show that it stays so on this {inner} argument"))
            .with_hint("it needs an affine argument, or one of its own curvature where it rises and the opposite where it falls")
    };
    match &node.op {
        Op::Bilinear(_) if node.args.iter().all(|arg| arg.has_variables) => Error::new(
            "a product of two expressions with variables is neither convex nor concave",
        )
        .with_hint("for a square write `x^2`, `sum_squares(x)` or `quad_form(x, P)`; or make one side a `param`"),
        Op::Bilinear(_) => match node.args.iter().find(|arg| !arg.has_variables && arg.value().is_none()) {
            Some(factor) if factor.facts.sign() == Facts::ANY_SIGN => Error::new(format!(
                "the sign of the factor with `{}` is unknown, so this product is neither convex nor concave",
                factor.parameter_names().join("`, `")
            ))
            .with_hint("declare the parameter `nonneg` or `nonpos`, or wrap the factor in `pos(…)`"),
            _ => Error::new("this product adds convex and concave terms, so it is neither convex nor concave")
                .with_hint("the weights on convex terms must all have one sign"),
        },
        Op::Call(call) if call.name == "^" => explain_power(&node.args[1]),
        Op::QuadForm { .. } if is_indefinite(&node.args[1]) => Error::new(
            "the matrix of this quadratic form is indefinite, so the form is neither convex nor concave",
        )
        .with_hint(
            "it must be positive or negative semidefinite; if it should be, check how it was computed or rounded",
        ),
        Op::Call(call) if call.atom.curvature() == Facts::ANY_CURVATURE => without_variables(call.name),
        Op::Matrix(function) => without_variables(function.name()),
        Op::Call(call) => composition(call.name, call.atom.curvature()),
        Op::QuadForm { concave } => composition("quad_form", if *concave { Facts::CONCAVE } else { Facts::CONVEX }),
        _ => Error::new("this adds a convex and a concave term, so it is neither convex nor concave")
            .with_hint("check the sign of each term: subtracting a convex term gives a concave one"),
    }
}

fn explain_power(exponent: &Node) -> Error {
    if exponent.has_variables {
        return Error::new("a variable exponent needs a positive constant base").with_hint("write `exp(x * log(b))`");
    }
    let Some(p) = exponent.as_number() else {
        return Error::new("the exponent of a variable must be one finite constant")
            .with_hint("it decides the curvature, so declare it with `const`, not `param`");
    };
    let instead =
        if p > 0.0 { format!("`abs(x)^{p}` or `pos(x)^{p}`") } else { "`inv_pos(x)`, which implies x > 0".into() };
    Error::new(format!("x^{p} is convex only where x is non-negative, and that is not known here"))
        .with_hint(format!("declare the variable `nonneg`, or use {instead}"))
}
