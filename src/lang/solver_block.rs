//! Reads the `solver` block.

use pest::iterators::Pair;

use super::parse::Rule;
use super::scope::Scope;
use super::syntax::{Reader, Syntax, part};
use crate::error::{Error, Result, Span, did_you_mean};
use crate::model::arguments::{constant_entries, size};
use crate::model::{Component, Recipe};

/// The recipe, and where its method is named.
pub fn read<'i>(
    mut parts: impl Iterator<Item = Pair<'i, Rule>>,
    reader: &mut Reader,
    scope: &mut Scope,
) -> Result<(Recipe, Span)> {
    let method = reader.span(&part(&mut parts));
    let mut recipe = Recipe::new(method.as_str().parse().map_err(|error: Error| error.at(&method))?);
    let mut seen = Vec::new();
    for line in parts {
        let span = reader.span(&line);
        let outcome = if line.as_rule() == Rule::learn {
            component(line, reader, scope).map(|component| recipe.learn.push(component))
        } else {
            let (name, value) = reader.named(line)?;
            once(&mut seen, &name).and_then(|()| setting(&mut recipe, &name, &value, scope))
        };
        outcome.and_then(|()| recipe.check()).map_err(|error| error.at(&span))?;
    }
    Ok((recipe, method))
}

/// Whether a statement is a block that sets `nonconvex`. The block comes last, but decides how the rest is checked.
pub fn sets_nonconvex(statement: Pair<Rule>) -> bool {
    let is_set = |line: Pair<Rule>| {
        let mut words = line.into_inner().map(|part| part.as_str().trim());
        // A value that is no flag counts, so that it is the one that gets reported.
        words.next() == Some("nonconvex") && words.next().is_some_and(|value| value != "false")
    };
    statement.as_rule() == Rule::solver && statement.into_inner().any(is_set)
}

fn once(seen: &mut Vec<String>, name: &Span) -> Result<()> {
    if seen.iter().any(|earlier| earlier == name.as_str()) {
        return Err(Error::new(format!("`{}` is already set", name.as_str())).with_hint("keep one of the two"));
    }
    seen.push(name.as_str().to_owned());
    Ok(())
}

fn unknown(kind: &str, name: &Span, known: &[&str]) -> Error {
    let hint = did_you_mean(name.as_str(), known.iter().copied())
        .unwrap_or_else(|| format!("this version has {}", known.join(", ")));
    Error::new(format!("there is no {kind} `{}`", name.as_str())).with_hint(hint).at(name)
}

pub fn flag(value: &Syntax) -> Result<bool> {
    value
        .span
        .as_str()
        .parse()
        .map_err(|_| Error::new("this must be `true` or `false`").with_hint("write it in lower case").at(&value.span))
}

fn numbers(value: &Syntax, scope: &mut Scope) -> Result<Vec<f64>> {
    constant_entries(&*scope.evaluate(value)?, "a solver setting")
}

fn setting(recipe: &mut Recipe, name: &Span, value: &Syntax, scope: &mut Scope) -> Result<()> {
    match name.as_str() {
        "steps" => recipe.steps = Some(size(scope.number(value, "`steps`")?, "`steps`")?),
        "plain" => recipe.plain = flag(value)?,
        "nonconvex" => recipe.nonconvex = flag(value)?,
        "step_size" => recipe.step_size = numbers(value, scope)?,
        "relaxation" => recipe.relaxation = numbers(value, scope)?,
        "momentum" => recipe.momentum = numbers(value, scope)?,
        _ => {
            return Err(unknown(
                "setting",
                name,
                &["steps", "plain", "nonconvex", "step_size", "relaxation", "momentum"],
            ));
        }
    }
    Ok(())
}

fn component(line: Pair<Rule>, reader: &mut Reader, scope: &mut Scope) -> Result<Component> {
    let mut parts = line.into_inner().skip(1);
    let kind = reader.span(&part(&mut parts));
    let (mut component, known): (_, &[&str]) = match kind.as_str() {
        "warm_start" => (Component::WarmStart { hidden: None }, &["hidden"]),
        "metric" => (Component::Metric { per_instance: false }, &["per_instance"]),
        "schedule" => (Component::Schedule { worst_case: None, penalties: false }, &["worst_case", "penalties"]),
        "envelope" => (Component::Envelope { split: None }, &["of", "split"]),
        "descent" => (Component::Descent { layers: None, hidden: None }, &["layers", "hidden"]),
        _ => return Err(unknown("component", &kind, &["warm_start", "metric", "schedule", "envelope", "descent"])),
    };
    let mut seen = Vec::new();
    for pair in parts {
        let (name, value) = reader.named(pair)?;
        once(&mut seen, &name)?;
        match (&mut component, name.as_str()) {
            (Component::WarmStart { hidden }, "hidden") => {
                *hidden = Some(
                    numbers(&value, scope)?.into_iter().map(|width| size(width, "a width")).collect::<Result<_>>()?,
                );
            }
            (Component::Envelope { split }, "split") => *split = Some(flag(&value)?),
            (Component::Envelope { .. }, "of") => {
                let defined = scope.definitions.keys().map(String::as_str);
                if !scope.definitions.contains_key(value.span.as_str()) {
                    return Err(crate::model::unknown("`def`", value.span.as_str(), defined).at(&value.span));
                }
                if scope.calls.iter().all(|(name, _)| name != value.span.as_str()) {
                    return Err(Error::new(format!(
                        "`{}` is never called on variables, or is affine in them",
                        value.span.as_str()
                    ))
                    .with_hint("an envelope stands in for a convex term of the objective")
                    .at(&value.span));
                }
                scope.enveloped = Some(value.span.as_str().to_owned());
            }
            (Component::Metric { per_instance }, "per_instance") => *per_instance = flag(&value)?,
            (Component::Schedule { penalties, .. }, "penalties") => *penalties = flag(&value)?,
            (Component::Schedule { worst_case, .. }, "worst_case") => {
                *worst_case = Some(scope.number(&value, "`worst_case`")?)
            }
            (Component::Descent { layers: count, .. }, "layers")
            | (Component::Descent { hidden: count, .. }, "hidden") => {
                let role = format!("`{}`", name.as_str());
                *count = Some(size(scope.number(&value, &role)?, &role)?);
            }
            _ => return Err(unknown("argument", &name, known)),
        }
    }
    Ok(component)
}
