//! A whole model: its names, objective, constraints and solver block.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::convexity::{Need, misplaced_draw, refuse_draws, require};
use super::declaration::{Attribute, Declaration, fit};
use super::facts::Facts;
use super::node::{Node, Op, Ref, Symbol, check_variable_count, postorder};
use super::recipe::Recipe;
use super::relation::{Comparison, Constraint, Order};
use crate::data::Reading;
use crate::error::{Error, Result, Span, Text, did_you_mean};
use crate::linalg::Shape;

pub const RESERVED: [&str; 13] =
    ["const", "param", "var", "let", "def", "minimize", "maximize", "subject", "solver", "for", "in", "pi", "inf"];

/// A convex problem with parameters: read from `.l2o` text, or built in Rust.
///
/// It prints as `.l2o` text that parses back to an equal model.
///
/// ```
/// use l2o::functions::{sum, sum_squares};
///
/// let mut model = l2o::Model::new();
/// let (target, x) = (model.param("target", [2])?, model.var("x", [2])?);
/// model.minimize(sum_squares(&x - &target))?;
/// model.subject_to_labelled("budget", sum(&x).at_most(1.0))?;
/// assert_eq!(model.to_string().parse::<l2o::Model>()?, model);
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Model {
    pub(crate) constants: Vec<(String, Ref)>,
    pub(crate) parameters: Vec<Declaration>,
    pub(crate) variables: Vec<Declaration>,
    pub(crate) objective: Option<Objective>,
    pub(crate) constraints: Vec<Constraint>,
    pub(crate) recipe: Option<Recipe>,
    /// Where the text names the recipe's method.
    pub(crate) block_span: Option<Span>,
    /// What the model was read from, until Rust code changes it.
    pub(crate) origin: Option<Origin>,
    /// Of the files that its text loads.
    pub(crate) readings: Vec<Reading>,
    names: HashSet<String>,
    labels: HashSet<String>,
}

#[derive(Clone, Debug)]
pub struct Objective {
    pub node: Ref,
    pub maximize: bool,
}

impl Objective {
    fn require_convex(&self) -> Result<()> {
        match self.maximize {
            true => require(&self.node, Need::Concave, "what is maximized"),
            false => require(&self.node, Need::Convex, "what is minimized"),
        }
    }
}

/// A model's text with all that it took from outside, which is enough to read it again anywhere.
#[derive(Clone, Debug)]
pub struct Origin {
    pub text: Arc<Text>,
    /// Constants that were set or drawn, and defaults that were set, by name.
    pub values: BTreeMap<String, Ref>,
    /// What `load` gave, by the path as written, with any options.
    pub files: BTreeMap<String, Ref>,
}

fn check_name(name: &str) -> Result<()> {
    if RESERVED.contains(&name) {
        return Err(Error::new(format!("`{name}` is a reserved word")).with_hint("choose another name"));
    }
    let mut letters = name.chars();
    if letters.next().is_some_and(|first| first == '_' || pest::unicode::XID_START(first))
        && letters.all(pest::unicode::XID_CONTINUE)
    {
        return Ok(());
    }
    Err(Error::new(format!("`{name}` is not a name")).with_hint("use letters, digits and `_`, and begin with a letter"))
}

impl Model {
    /// Takes a name, which may be declared only once.
    pub(crate) fn claim(&mut self, name: &str) -> Result<()> {
        check_name(name)?;
        self.origin = None;
        if self.names.insert(name.to_owned()) {
            return Ok(());
        }
        Err(Error::new(format!("`{name}` is already declared")).with_hint("give one of the two another name"))
    }

    pub(crate) fn add_constant(&mut self, name: &str, value: Ref) -> Result<()> {
        if value.has_draws {
            return Err(misplaced_draw());
        }
        if value.value().is_none() {
            return Err(Error::new(format!("the constant `{name}` depends on a parameter or variable"))
                .with_hint("name it with `let` instead"));
        }
        self.claim(name)?;
        self.constants.push((name.to_owned(), value));
        Ok(())
    }

    pub(crate) fn declare(
        &mut self,
        is_variable: bool,
        name: &str,
        shape: Shape,
        attribute: Option<Attribute>,
    ) -> Result<Ref> {
        if let Some(attribute) =
            attribute.filter(|a| a.is_symmetric() && !matches!(shape, Shape::Matrix(r, c) if r == c))
        {
            return Err(Error::new(format!(
                "`{}` needs a square matrix, but `{name}` has the shape {shape}",
                attribute.name()
            ))
            .with_hint(format!("declare it as `{name}[n, n]`")));
        }
        let earlier = if is_variable { &self.variables } else { &self.parameters };
        let start = earlier.last().map_or(0, |last| last.range.end);
        let range = start..start + shape.len();
        let sign = attribute.map_or(Facts::ANY_SIGN, Attribute::sign);
        let symbol = Symbol { name: name.into(), index: earlier.len(), sign };
        let node = if is_variable {
            check_variable_count(range.end)?;
            Node::variable(symbol, shape)
        } else {
            Shape::Vector(range.end).within_limit()?;
            Node::parameter(symbol, shape)
        };
        self.claim(name)?;
        let list = if is_variable { &mut self.variables } else { &mut self.parameters };
        list.push(Declaration { name: name.into(), node: node.clone(), attribute, range, default: None, draw: None });
        Ok(node)
    }

    /// Gives a parameter its default, or its draw.
    pub(crate) fn set_source(&mut self, index: usize, value: Ref, is_draw: bool) -> Result<()> {
        let parameter = &mut self.parameters[index];
        let comes_later = |node: &&Ref| matches!(&node.op, Op::Parameter(symbol) if symbol.index >= index);
        if value.has_variables || postorder([&value], |_| true).nodes.into_iter().any(|node| comes_later(&node)) {
            return Err(Error::new(format!(
                "the value of `{}` depends on a variable or a later parameter",
                parameter.name
            ))
            .with_hint("use only constants and earlier parameters"));
        }
        if value.has_draws && !is_draw {
            return Err(misplaced_draw().with_hint("write `~` in place of `=`"));
        }
        let value = fit(value, parameter.node.shape, &parameter.name)?;
        if let Some(constant) = value.value() {
            parameter.check(&constant.to_dense()?)?;
        }
        *(if is_draw { &mut parameter.draw } else { &mut parameter.default }) = Some(value);
        self.origin = None;
        Ok(())
    }

    pub(crate) fn set_objective(&mut self, node: Ref, maximize: bool) -> Result<()> {
        if self.objective.is_some() {
            return Err(Error::new("the model already has an objective").with_hint("add the terms up in one objective"));
        }
        if node.len() != 1 {
            return Err(Error::new(format!("the objective must be a scalar, but has the shape {}", node.shape))
                .with_hint("add its entries up with `sum(…)`"));
        }
        refuse_draws(&node)?;
        let objective = Objective { node, maximize };
        if !self.is_nonconvex() {
            objective.require_convex()?;
        }
        self.objective = Some(objective);
        self.origin = None;
        Ok(())
    }

    pub(crate) fn add_constraint(&mut self, constraint: Constraint) -> Result<()> {
        if !self.is_nonconvex() {
            constraint.comparisons.iter().try_for_each(Comparison::require_convex)?;
        }
        if let Some(label) = &constraint.label {
            check_name(label)?;
            if !self.labels.insert(label.clone()) {
                return Err(Error::new(format!("the label `{label}` is already used"))
                    .with_hint("each label names one dual, so give this one another"));
            }
        }
        self.constraints.push(constraint);
        self.origin = None;
        Ok(())
    }

    /// Whether its `solver` block has set the convexity rules aside.
    pub(crate) fn is_nonconvex(&self) -> bool {
        self.recipe.as_ref().is_some_and(|recipe| recipe.nonconvex)
    }

    /// Applies the convexity rules, if they were set aside while the model was written.
    pub(crate) fn require_convex(&self) -> Result<()> {
        if !self.is_nonconvex() {
            return Ok(());
        }
        let mut comparisons = self.constraints.iter().flat_map(|constraint| &constraint.comparisons);
        let outcome = self.objective.iter().try_for_each(Objective::require_convex);
        outcome
            .and_then(|()| comparisons.try_for_each(Comparison::require_convex))
            .map_err(|error| error.with_hint("only `descent` with `nonconvex = true` takes this model"))
    }

    /// The model without its objective, and with `0 <= 0` for each constraint that is not affine. It is convex, has the
    /// same labels, and is infeasible only if the model is.
    pub(crate) fn affine_part(&self) -> Result<Self> {
        let mut part = Self { objective: None, recipe: None, origin: None, ..self.clone() };
        for comparison in part.constraints.iter_mut().flat_map(|constraint| &mut constraint.comparisons) {
            if comparison.sides.iter().any(|side| side.breaks_rules || side.facts.may_be(Facts::ANY_CURVATURE)) {
                let zeros = Node::array(comparison.shape, vec![0.0; comparison.shape.len()])?;
                *comparison = Comparison::new(Order::Rising, vec![zeros.clone(), zeros])?;
            }
        }
        Ok(part)
    }

    /// The number of entries of all parameters.
    pub(crate) fn parameter_len(&self) -> usize {
        self.parameters.last().map_or(0, |last| last.range.end)
    }

    pub(crate) fn find_parameter(&self, name: &str) -> Result<usize> {
        self.parameters.iter().position(|parameter| parameter.name == name).ok_or_else(|| {
            if self.constants.iter().any(|(constant, _)| constant == name) {
                return Error::new(format!("`{name}` is a constant, which was fixed when the model was compiled"))
                    .with_hint("set it when the model is read or trained; data that change between instances are declared with `param`");
            }
            unknown("parameter", name, self.parameters.iter().map(|parameter| parameter.name.as_str()))
        })
    }

    /// The objective and every side of every constraint.
    pub(crate) fn roots(&self) -> impl Iterator<Item = &Ref> {
        let sides = self
            .constraints
            .iter()
            .flat_map(|constraint| &constraint.comparisons)
            .flat_map(|comparison| &comparison.sides);
        self.objective.iter().map(|objective| &objective.node).chain(sides)
    }
}

/// The error for a name that is not among the `known` ones of its kind.
pub fn unknown<'a>(kind: &str, name: &str, known: impl Iterator<Item = &'a str> + Clone) -> Error {
    let listed = || match known.clone().take(20).collect::<Vec<_>>().join(", ") {
        names if names.is_empty() => "the model has none".to_owned(),
        names => format!("the model has {names}"),
    };
    Error::new(format!("there is no {kind} `{name}`"))
        .with_hint(did_you_mean(name, known.clone()).unwrap_or_else(listed))
}
