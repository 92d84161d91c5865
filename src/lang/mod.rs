//! The `.l2o` text: from it to a model, with spans, and from a model back to it.

mod layout;
mod load;
mod names;
mod parse;
mod print;
mod scope;
mod solver_block;
mod statements;
mod syntax;

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use self::parse::Rule;
use self::scope::Scope;
use self::statements::Statements;
use self::syntax::{Reader, Syntax};
use crate::data::Reading;
use crate::error::{Error, Result, Text};
use crate::linalg::Shape;
use crate::model::linear::{Linear, Mark};
use crate::model::modeller::Expr;
use crate::model::node::{identity, postorder};
use crate::model::{Formula, Method, Model, Node, Op, Origin, Recipe, Ref, unknown};
use crate::{data, limits};

impl Model {
    /// Reads a `.l2o` file.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_file_with(path, [])
    }

    /// Reads a `.l2o` file with some constants or parameters fixed to other values, as `--set` does.
    pub fn from_file_with<'a>(
        path: impl AsRef<Path>,
        values: impl IntoIterator<Item = (&'a str, Expr)>,
    ) -> Result<Self> {
        let path = path.as_ref();
        let text = Text::new(path.display().to_string(), data::read_text(path, limits::MODEL_BYTES)?);
        let values = values.into_iter().map(|(name, value)| Ok((name.to_owned(), value.0?))).collect::<Result<_>>()?;
        read(Origin { text, values, files: BTreeMap::new() }, Some(path.parent().unwrap_or(Path::new("")).to_owned()))
    }

    /// What the model was read from, or else the text that it prints as.
    pub(crate) fn to_origin(&self) -> Origin {
        self.origin.clone().unwrap_or_else(|| origin_of(self.to_string()))
    }
}

/// Reads `.l2o` text. `load` looks in the working folder.
impl FromStr for Model {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        read(origin_of(text.to_owned()), Some(PathBuf::new()))
    }
}

fn origin_of(text: String) -> Origin {
    Origin { text: Text::new("model", text), values: BTreeMap::new(), files: BTreeMap::new() }
}

/// Reads a model, taking the files that `origin` lacks from `folder`.
pub fn read(origin: Origin, folder: Option<PathBuf>) -> Result<Model> {
    read_with_scope(origin, folder).map(|(model, _)| model)
}

/// The solver block comes last, so a model whose envelope is of a `def` is read again, with that one's calls marked.
fn read_with_scope(origin: Origin, folder: Option<PathBuf>) -> Result<(Model, Scope)> {
    let (model, scope) = read_marking(origin, folder.clone(), None)?;
    if model.recipe.as_ref().and_then(Recipe::envelope).is_none() {
        return Ok((model, scope));
    }
    let terms = postorder(model.objective.iter().map(|objective| &objective.node), |node| node.has_variables);
    let is_marked = terms.nodes.iter().any(|node| node.op == Op::Linear(Linear::Mark(Mark::Term)));
    let added = added_terms(&model);
    let in_objective = scope.calls.iter().filter(|(_, call)| !is_marked && added.contains(&identity(call)));
    let widest = in_objective.map(|(name, _)| name).max_by_key(|name| scope.definitions[*name].rank);
    if let Some(name) = &scope.enveloped
        && let Some((_, call)) = scope.calls.iter().find(|(own, _)| own == name)
        && !scope.calls.iter().any(|(own, call)| own == name && added.contains(&identity(call)))
    {
        let error = Error::new(format!("no call of `{name}` is a term of the objective"));
        return Err(error.with_hint("an envelope stands in for terms that the objective adds up").at(call.span()));
    }
    match scope.enveloped.as_ref().or(widest) {
        Some(name) => {
            let (mut marked, scope) = read_marking(model.to_origin(), folder, Some(name.clone()))?;
            marked.readings = model.readings;
            Ok((marked, scope))
        }
        None => Ok((model, scope)),
    }
}

/// The identities of the nodes that the objective adds up, with any weights.
fn added_terms(model: &Model) -> HashSet<usize> {
    let root = model.objective.iter().map(|objective| &objective.node);
    let is_sum =
        |node: &Node| node.has_variables && matches!(node.op, Op::Linear(_) | Op::Bilinear(_) | Op::Cumsum { .. });
    let sums = postorder(root.clone(), is_sum).nodes;
    sums.iter().flat_map(|sum| &sum.args).chain(root).map(|node| identity(node)).collect()
}

fn read_marking(origin: Origin, folder: Option<PathBuf>, enveloped: Option<String>) -> Result<(Model, Scope)> {
    let Origin { text, values, files } = origin;
    let settled = layout::settle(&text)?;
    let mut scope = Scope::default();
    scope.folder = folder;
    scope.files = files;
    scope.enveloped = enveloped;
    let mut statements = Statements { reader: Reader { text: &text, depth: 0 }, scope, model: Model::new(), values };
    let mut parsed = parse::parse(Rule::model, &settled, &text)?.into_inner();
    if parsed.clone().any(solver_block::sets_nonconvex) {
        statements.model.recipe = Some(Recipe { nonconvex: true, ..Recipe::new(Method::Descent) });
    }
    parsed.try_for_each(|statement| statements.read(statement))?;

    let Statements { mut scope, mut model, values, .. } = statements;
    let constants = model.constants.iter().map(|(name, _)| name.as_str());
    let settable = constants.chain(model.parameters.iter().map(|parameter| parameter.name.as_str()));
    if let Some(name) = values.keys().find(|name| settable.clone().all(|known| known != *name)) {
        return Err(unknown("constant or parameter", name, settable));
    }
    model.origin = Some(Origin { text, values, files: scope.files.clone() });
    model.readings = std::mem::take(&mut scope.readings);
    Ok((model, scope))
}

/// Reads an expression of the model's names, its labels, which stand for their duals, and `objective`.
/// Its variables are the model's, then all the duals, then the objective.
pub fn read_formula(
    model: &Model,
    name: &str,
    formula: &str,
    compile: fn(&Model, &Ref) -> Result<Formula>,
) -> Result<Formula> {
    let (mut model, mut scope) = read_with_scope(model.to_origin(), Some(PathBuf::new()))?;
    let labels =
        model.constraints.iter().filter_map(|constraint| Some((constraint.label.clone()?, constraint.dual_dims())));
    for (name, dims) in labels.chain([("objective".into(), Vec::new())]).collect::<Vec<_>>() {
        let shape = Shape::from_dims(&dims).unwrap_or_else(|_| Shape::Matrix(dims[0], dims[1..].iter().product()));
        // A name that the model declares keeps its meaning, so the stand-in is declared under one that cannot clash.
        let mut own = format!("_{name}");
        let node = loop {
            match model.declare(true, &own, shape, None) {
                Err(_) if own.len() < name.len() + 64 => own.insert(0, '_'),
                declared => break declared?,
            }
        };
        scope.names.entry(name).or_insert(node);
    }
    let expression = read_expression(name, formula)?;
    let mut formula = compile(&model, &scope.evaluate(&expression)?).map_err(|error| error.at(&expression.span))?;
    formula.readings = scope.readings;
    Ok(formula)
}

/// Reads an expression that uses no names, such as a call of `load`, which looks in the working folder.
pub fn read_constant(name: &str, text: &str) -> Result<(Ref, Vec<Reading>)> {
    let mut scope = Scope::default();
    scope.folder = Some(PathBuf::new());
    let value = scope.evaluate(&read_expression(name, text)?)?;
    Ok((value, scope.readings))
}

fn read_expression(name: &str, text: &str) -> Result<Syntax> {
    let text = Text::new(name, text);
    let settled = layout::settle(&text)?;
    let mut parsed = parse::parse(Rule::formula, &settled, &text)?.into_inner();
    Reader { text: &text, depth: 0 }.expression(syntax::part(&mut parsed))
}
