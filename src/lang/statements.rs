//! Reads a model's statements, one after another.

use std::collections::BTreeMap;
use std::rc::Rc;

use pest::iterators::Pair;

use super::parse::Rule;
use super::scope::{Definition, Scope};
use super::syntax::{Reader, Syntax, part};
use crate::error::{Error, Result, Span, did_you_mean};
use crate::linalg::Shape;
use crate::model::arguments::size;
use crate::model::declaration::{fit, fit_given};
use crate::model::relation::{Comparison, Constraint, Order};
use crate::model::{Attribute, Model, Ref, draw_constant};

pub struct Statements<'a> {
    pub reader: Reader<'a>,
    pub scope: Scope,
    pub model: Model,
    /// Values set from outside; constants that are drawn join them.
    pub values: BTreeMap<String, Ref>,
}

/// The parts of a `const`, `param` or `var` statement.
struct Declared {
    name: Span,
    shape: Option<Shape>,
    attribute: Option<Attribute>,
    default: Option<Syntax>,
    draw: Option<Syntax>,
}

impl Statements<'_> {
    pub fn read(&mut self, statement: Pair<Rule>) -> Result<()> {
        let span = self.reader.span(&statement);
        let rule = statement.as_rule();
        let mut parts = statement.into_inner();
        match rule {
            Rule::declaration => {
                let kind = part(&mut parts).as_str();
                self.declared(parts).and_then(|declared| {
                    if kind == "const" { self.constant(declared) } else { self.symbol(declared, kind == "var") }
                })
            }
            Rule::definition => self.definition(parts.skip(1)),
            Rule::function => self.function(parts.skip(1)),
            Rule::objective => {
                let maximize = part(&mut parts).as_str() == "maximize";
                self.evaluate(part(&mut parts)).and_then(|node| self.model.set_objective(node, maximize))
            }
            Rule::constraint => self.constraint(parts, &span),
            Rule::solver => {
                let (recipe, method) = super::solver_block::read(parts.skip(1), &mut self.reader, &mut self.scope)?;
                self.model.set_recipe(recipe).map(|()| self.model.block_span = Some(method))
            }
            _ => Ok(()),
        }
        .map_err(|error| error.at(&span))
    }

    fn evaluate(&mut self, expression: Pair<Rule>) -> Result<Ref> {
        self.scope.evaluate(&self.reader.expression(expression)?)
    }

    fn declared<'i>(&mut self, mut parts: impl Iterator<Item = Pair<'i, Rule>>) -> Result<Declared> {
        let mut declared = Declared {
            name: self.reader.span(&part(&mut parts)),
            shape: None,
            attribute: None,
            default: None,
            draw: None,
        };
        for pair in parts {
            match pair.as_rule() {
                Rule::sizes => {
                    let mut dims = Vec::new();
                    for pair in pair.into_inner() {
                        let syntax = self.reader.expression(pair)?;
                        dims.push(
                            size(self.scope.number(&syntax, "a size")?, "a size")
                                .map_err(|error| error.at(&syntax.span))?,
                        );
                    }
                    declared.shape = Some(Shape::from_dims(&dims)?);
                }
                Rule::attribute => declared.attribute = Some(attribute(&self.reader.span(&pair))?),
                Rule::default => declared.default = Some(self.reader.expression(part(&mut pair.into_inner()))?),
                _ => declared.draw = Some(self.reader.expression(part(&mut pair.into_inner()))?),
            }
        }
        Ok(declared)
    }

    fn draw(&mut self, syntax: &Syntax, shape: Option<Shape>) -> Result<Ref> {
        self.scope.draw_shape = Some(shape.unwrap_or(Shape::Scalar));
        let draw = self.scope.evaluate(syntax);
        self.scope.draw_shape = None;
        draw
    }

    fn constant(&mut self, declared: Declared) -> Result<()> {
        let name = declared.name.as_str();
        if declared.attribute.is_some() {
            return Err(Error::new("a constant takes no attribute").with_hint("its sign is known from its value"));
        }
        let shaped = |value: Ref, fit: fn(Ref, Shape, &str) -> Result<Ref>| {
            declared.shape.map_or(Ok(value.clone()), |shape| fit(value, shape, name))
        };
        let value = match (self.values.get(name), &declared.default, &declared.draw) {
            (_, Some(_), Some(_)) | (None, None, None) => {
                return Err(Error::new(format!("the constant `{name}` needs either a value or a draw"))
                    .with_hint(format!("write `const {name} = …` or `const {name}[n] ~ normal(0, 1)`")));
            }
            (Some(given), ..) => shaped(given.clone(), fit_given)?,
            (None, Some(value), _) => shaped(self.scope.evaluate(value)?, fit)?,
            (None, _, Some(draw)) => {
                let drawn = draw_constant(name, &shaped(self.draw(draw, declared.shape)?, fit)?)?;
                self.values.insert(name.to_owned(), drawn.clone());
                drawn
            }
        };
        self.model.add_constant(name, value.clone()).map_err(|error| error.at(&declared.name))?;
        value.locate(&declared.name);
        self.scope.names.insert(name.to_owned(), value);
        Ok(())
    }

    fn symbol(&mut self, declared: Declared, is_variable: bool) -> Result<()> {
        let name = declared.name.as_str();
        let shape = declared.shape.unwrap_or(Shape::Scalar);
        let index = self.model.parameters.len();
        let node = self
            .model
            .declare(is_variable, name, shape, declared.attribute)
            .map_err(|error| error.at(&declared.name))?;
        node.locate(&declared.name);
        if is_variable && (declared.default.is_some() || declared.draw.is_some()) {
            return Err(Error::new("a variable takes no value; the solver finds it")
                .with_hint("use `param` for data, or `let` to name an expression"));
        }
        if let Some(given) = self.values.get(name).filter(|_| !is_variable) {
            // A parameter that is set stays so in samples, too.
            self.model.set_source(index, fit_given(given.clone(), shape, name)?, false)?;
        } else {
            if let Some(default) = &declared.default {
                let value = self.scope.evaluate(default)?;
                self.model.set_source(index, value, false).map_err(|error| error.at(&default.span))?;
            }
            if let Some(draw) = &declared.draw {
                let value = self.draw(draw, Some(shape))?;
                self.model.set_source(index, value, true).map_err(|error| error.at(&draw.span))?;
            }
        }
        self.scope.names.insert(name.to_owned(), node);
        Ok(())
    }

    fn definition<'i>(&mut self, mut parts: impl Iterator<Item = Pair<'i, Rule>>) -> Result<()> {
        let name = self.reader.span(&part(&mut parts));
        let value = self.evaluate(part(&mut parts))?;
        self.model.claim(name.as_str()).map_err(|error| error.at(&name))?;
        self.scope.names.insert(name.as_str().to_owned(), value);
        Ok(())
    }

    fn function<'i>(&mut self, mut parts: impl DoubleEndedIterator<Item = Pair<'i, Rule>>) -> Result<()> {
        let name = self.reader.span(&part(&mut parts));
        let body = self.reader.expression(part(&mut parts.by_ref().rev()))?;
        let arguments: Vec<String> = parts.map(|argument| argument.as_str().to_owned()).collect();
        if let Some(twice) = (1..arguments.len()).find(|&k| arguments[..k].contains(&arguments[k])) {
            return Err(Error::new(format!("the argument `{}` is already declared", arguments[twice]))
                .with_hint("give each argument its own name"));
        }
        self.scope.check_names(&body, name.as_str(), &mut arguments.iter().map(String::as_str).collect())?;
        self.model.claim(name.as_str()).map_err(|error| error.at(&name))?;
        let rank = self.scope.definitions.len();
        self.scope.definitions.insert(name.as_str().to_owned(), Rc::new(Definition { arguments, body, rank }));
        Ok(())
    }

    fn constraint<'i>(&mut self, parts: impl Iterator<Item = Pair<'i, Rule>>, span: &Span) -> Result<()> {
        let mut label = None;
        let mut relations = Vec::new();
        let mut loops = Vec::new();
        let mut looped = false;
        for pair in parts {
            match pair.as_rule() {
                Rule::label => label = Some(pair.as_str().trim().to_owned()),
                Rule::relation => relations.push(self.relation(pair)?),
                Rule::relations => {
                    (relations, looped) =
                        (pair.into_inner().map(|pair| self.relation(pair)).collect::<Result<_>>()?, true)
                }
                _ => (loops, looped) = (self.reader.loops(pair)?, true),
            }
        }
        let compare = |scope: &mut Scope, (order, sides): &(Order, Vec<Syntax>)| {
            Comparison::new(*order, sides.iter().map(|side| scope.evaluate(side)).collect::<Result<_>>()?)
        };
        let passes = self.scope.repeat(&loops, |scope| {
            relations.iter().map(|relation| compare(scope, relation)).collect::<Result<Vec<_>>>()
        })?;
        let comparisons = passes.into_iter().flatten().collect();
        self.model.add_constraint(Constraint { label, comparisons, looped, span: Some(span.clone()) })
    }

    fn relation(&mut self, pair: Pair<Rule>) -> Result<(Order, Vec<Syntax>)> {
        let mut comparators = Vec::new();
        let mut sides = Vec::new();
        for pair in pair.into_inner() {
            match pair.as_rule() {
                Rule::comparator => comparators.push(pair.as_str()),
                _ => sides.push(self.reader.expression(pair)?),
            }
        }
        if matches!(comparators[0], ">=" | "<<") {
            sides.reverse();
        }
        match comparators.as_slice() {
            ["=="] => Ok((Order::Equal, sides)),
            ["<=" | ">="] | ["<=", "<="] | [">=", ">="] => Ok((Order::Rising, sides)),
            [">>" | "<<"] => Ok((Order::Semidefinite, sides)),
            _ => Err(Error::new("a chain has the form `low <= e <= high` or `high >= e >= low`")
                .with_hint("write other relations one a line")),
        }
    }
}

fn attribute(word: &Span) -> Result<Attribute> {
    let name = word.as_str();
    Attribute::ALL.into_iter().find(|attribute| attribute.name() == name).ok_or_else(|| {
        let hint = match name {
            "integer" | "int" | "boolean" | "bool" | "binary" => {
                "integer variables are not convex; relax them to an interval".into()
            }
            _ => did_you_mean(name, Attribute::ALL.map(Attribute::name))
                .unwrap_or("the attributes are nonneg, nonpos, symmetric and psd".into()),
        };
        Error::new(format!("there is no attribute `{name}`")).with_hint(hint).at(word)
    })
}
