//! Turns an expression's tree into the model's nodes: names, calls, indices and loops.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::rc::Rc;

use super::names::undeclared;
use super::syntax::{self, Call, Kind, Loop, Syntax};
use crate::data::Reading;
use crate::error::{Error, Result, Span};
use crate::limits;
use crate::linalg::Shape;
use crate::model::arguments::{constant_entries, constant_number};
use crate::model::build::{self, Subscript, whole_number};
use crate::model::library::{Function, is_misread_as_axis};
use crate::model::linear::Mark;
use crate::model::{Facts, Node, Ref, misplaced_draw};

pub struct Definition {
    pub arguments: Vec<String>,
    pub body: Syntax,
    /// How many `def`s stand before it. It can call only those, which rules out recursion.
    pub rank: usize,
}

struct Local {
    name: String,
    value: Ref,
    follows_loop: bool,
}

#[derive(Default)]
pub struct Scope {
    pub names: HashMap<String, Ref>,
    pub definitions: HashMap<String, Rc<Definition>>,
    /// Where `load` looks; a model that was saved whole has nowhere.
    pub folder: Option<PathBuf>,
    pub files: BTreeMap<String, Ref>,
    /// Of the files that were read from `folder`.
    pub readings: Vec<Reading>,
    /// While reading what follows `~`: the declared shape.
    pub draw_shape: Option<Shape>,
    /// The `def` whose calls are marked for an envelope.
    pub enveloped: Option<String>,
    /// The calls of each `def` that gave something not affine, inner ones first.
    pub calls: Vec<(String, Ref)>,
    locals: Vec<Local>,
    /// The `def` being read: its first local and its rank.
    frame: Option<(usize, usize)>,
    /// Rises whenever a value that follows a loop variable is read.
    loop_reads: usize,
    /// The product of the lengths of the loops that are running, or 0 outside them.
    passes: usize,
    depth: usize,
    operations: usize,
    entries: usize,
}

impl Scope {
    pub fn evaluate(&mut self, syntax: &Syntax) -> Result<Ref> {
        self.depth += 1;
        self.operations += 1;
        let result = self.within_limits().and_then(|()| self.build(syntax)).map_err(|error| error.at(&syntax.span));
        self.depth -= 1;
        let node = result?;
        self.record(&node, &syntax.span);
        Ok(node)
    }

    fn record(&mut self, node: &Ref, span: &Span) {
        if node.span().is_none() {
            self.entries += node.value().map_or(node.len(), |value| value.stored().len());
            node.locate(span);
        }
    }

    fn within_limits(&self) -> Result<()> {
        let (what, limit, hint) = if self.depth > 4 * limits::NESTING {
            ("levels of nested calls", 4 * limits::NESTING, "name an inner part with `let`")
        } else if self.operations > limits::OPERATIONS {
            ("operations", limits::OPERATIONS, "write loops as operations on whole vectors, such as `x[1:] - x[:-1]`")
        } else if self.entries > limits::MODEL_ENTRIES {
            (
                "entries in its expressions",
                limits::MODEL_ENTRIES,
                "name a large expression with `let` or `const` outside the loop",
            )
        } else {
            return Ok(());
        };
        Err(Error::new(format!("the model is past the limit of {limit} {what}")).with_hint(hint))
    }

    fn build(&mut self, syntax: &Syntax) -> Result<Ref> {
        match &syntax.kind {
            Kind::Number(number) => Node::number(*number),
            Kind::Name => self.look_up(syntax.span.as_str()),
            Kind::Text => Err(Error::new("a text is not a number").with_hint("read a file with `load(\"file\")`")),
            Kind::Sum(terms) => {
                build::add(terms.iter().map(|(minus, term)| Ok((*minus, self.evaluate(term)?))).collect::<Result<_>>()?)
            }
            Kind::Product(first, rest) => {
                rest.iter().try_fold(self.evaluate(first)?, |left, (operator, factor, span)| {
                    let operation = match operator {
                        b'*' => build::multiply,
                        b'/' => build::divide,
                        b'@' => build::matmul,
                        _ => build::remainder,
                    };
                    let product = operation(left, self.evaluate(factor)?).map_err(|error| error.at(span))?;
                    self.record(&product, span);
                    Ok(product)
                })
            }
            Kind::Power(base, exponent) => build::power(self.evaluate(base)?, self.evaluate(exponent)?),
            Kind::Transpose(matrix) => build::transpose(self.evaluate(matrix)?),
            Kind::Index(array, subscripts) => {
                let array = self.evaluate(array)?;
                build::index(
                    array,
                    &subscripts.iter().map(|subscript| self.subscript(subscript)).collect::<Result<Vec<_>>>()?,
                )
            }
            Kind::List(items) => build::list(items.iter().map(|item| self.evaluate(item)).collect::<Result<_>>()?),
            Kind::Comprehension(item, loops) => build::list(self.repeat(loops, |scope| scope.evaluate(item))?),
            Kind::Call(call) => self.call(call),
        }
    }

    fn look_up(&mut self, name: &str) -> Result<Ref> {
        let locals = &self.locals[self.frame.map_or(0, |frame| frame.0)..];
        if let Some(local) = locals.iter().rev().find(|local| local.name == name) {
            self.loop_reads += usize::from(local.follows_loop);
            return Ok(local.value.clone());
        }
        match (name, self.names.get(name)) {
            (_, Some(node)) => Ok(node.clone()),
            ("pi", _) => Node::number(std::f64::consts::PI),
            ("inf", _) => Node::number(f64::INFINITY),
            _ if self.definitions.contains_key(name) || Function::find(name, []).is_ok() => {
                Err(Error::new(format!("`{name}` is a function, and no value has that name"))
                    .with_hint(format!("call it as `{name}(…)`")))
            }
            _ => Err(undeclared(name, self.names.keys().chain(locals.iter().map(|local| &local.name)))),
        }
    }

    pub fn number(&mut self, syntax: &Syntax, role: &str) -> Result<f64> {
        constant_number(&*self.evaluate(syntax)?, role).map_err(|error| error.at(&syntax.span))
    }

    fn integer(&mut self, syntax: &Syntax, role: &str) -> Result<i64> {
        whole_number(self.number(syntax, role)?, role).map_err(|error| error.at(&syntax.span))
    }

    /// One index or a vector of them, and whether it was a vector.
    fn positions(&mut self, syntax: &Syntax) -> Result<(Vec<i64>, bool)> {
        let reads = self.loop_reads;
        let node = self.evaluate(syntax)?;
        if let Shape::Matrix(..) = node.shape {
            return Err(Error::new("an index is a number or a vector, not a matrix").with_hint("flatten it with `vec`"));
        }
        let entries = constant_entries(&node, "an index")?.into_iter();
        let positions = entries.map(|entry| whole_number(entry, "an index")).collect::<Result<Vec<_>>>()?;
        if let Some(negative) = positions.iter().find(|&&position| position < 0 && self.loop_reads > reads) {
            return Err(Error::new(format!("the loop takes this index to {negative}, which would count from the end"))
                .with_hint("start the loop later, or write `(i - 1) % n` to wrap around on purpose"));
        }
        Ok((positions, node.shape != Shape::Scalar))
    }

    fn subscript(&mut self, subscript: &syntax::Subscript) -> Result<Subscript> {
        let mut bound = |part: &Option<Syntax>| match part {
            None => Ok(None),
            Some(syntax) => match self.positions(syntax).map_err(|error| error.at(&syntax.span))? {
                (position, false) => Ok(Some(position[0])),
                _ => Err(Error::new("the end of a slice must be one number")
                    .with_hint("write `x[a:b]`")
                    .at(&syntax.span)),
            },
        };
        match subscript.0.as_slice() {
            [start, stop, step @ ..] => {
                let start = bound(start)?;
                let stop = bound(stop)?;
                let step =
                    step.iter().flatten().next().map_or(Ok(1), |step| self.integer(step, "the step of a slice"))?;
                Ok(Subscript::Slice { start, stop, step })
            }
            [Some(index)] => Ok(match self.positions(index).map_err(|error| error.at(&index.span))? {
                (position, false) => Subscript::One(position[0]),
                (positions, true) => Subscript::List(positions),
            }),
            _ => unreachable!("the grammar has no empty subscript"),
        }
    }

    /// The results of `body` for each pass of the loops, the last loop running fastest.
    pub fn repeat<T>(&mut self, loops: &[Loop], mut body: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut results = Vec::new();
        self.run_loops(loops, &mut |scope| body(scope).map(|result| results.push(result)))?;
        Ok(results)
    }

    fn run_loops(&mut self, loops: &[Loop], body: &mut dyn FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let Some((Loop { name, start, stop }, inner)) = loops.split_first() else { return body(self) };
        let range = self.integer(start, "the start of a loop")?..self.integer(stop, "the end of a loop")?;
        let outer = self.passes;
        self.passes = outer.max(1).saturating_mul((range.end - range.start).max(1) as usize);
        if self.passes > limits::LOOP_PASSES {
            return Err(Error::new(format!("this loop is past the limit of {} passes", limits::LOOP_PASSES))
                .with_hint("write it as an operation on whole vectors")
                .at(&stop.span));
        }
        if ["pi", "inf"].contains(&name.as_str()) {
            return Err(Error::new(format!("`{}` is a reserved word", name.as_str()))
                .with_hint("choose another name")
                .at(name));
        }
        let place = self.locals.len();
        self.locals.push(Local { name: name.as_str().into(), value: Node::number(0.0)?, follows_loop: true });
        self.depth += 1;
        for index in range {
            self.locals[place].value = Node::number(index as f64)?;
            self.run_loops(inner, body)?;
        }
        self.locals.truncate(place);
        self.passes = outer;
        self.depth -= 1;
        Ok(())
    }

    fn call(&mut self, call: &Call) -> Result<Ref> {
        let name = call.name.as_str();
        let is_visible = |definition: &&Rc<Definition>| self.frame.is_none_or(|(_, rank)| definition.rank < rank);
        if let Some(definition) = self.definitions.get(name).filter(is_visible).cloned() {
            return self.expand(call, &definition);
        }
        if name == "load" {
            return self.load(call);
        }
        let function =
            Function::find(name, self.definitions.keys().map(String::as_str)).map_err(|error| error.at(&call.name))?;
        if !call.loops.is_empty() {
            return self.call_over_loops(function, call);
        }
        let mut positional = Vec::new();
        let mut named = Vec::new();
        for (label, argument) in &call.arguments {
            match label {
                Some(label) if self.is_default_none(function, label.as_str(), argument) => {}
                Some(label) => named.push((label.as_str(), self.evaluate(argument)?)),
                None if named.is_empty() => positional.push(self.evaluate(argument)?),
                None => {
                    return Err(Error::new("this argument has no name, but follows one that has")
                        .with_hint("put named arguments last")
                        .at(&argument.span));
                }
            }
        }
        if let Some(meant) = is_misread_as_axis(name).filter(|_| positional.len() > 1) {
            return Err(Error::new(format!("`{name}` takes one array"))
                .with_hint(format!("write `{meant}(a, b)` to compare entry by entry, or name the `axis`")));
        }
        let has_shape = named.iter().any(|(name, _)| *name == "shape");
        if function.takes_declared_shape()
            && !has_shape
            && positional.len() + named.len() < function.signature.split(", ").count()
        {
            let dims = self.draw_shape.ok_or_else(misplaced_draw)?.dims();
            named.push((
                "shape",
                Node::array(Shape::Vector(dims.len()), dims.iter().map(|&size| size as f64).collect())?,
            ));
        }
        function.call(positional, named)
    }

    /// Whether an argument spells out its default of `none`, as the function's signature shows it.
    fn is_default_none(&self, function: &Function, label: &str, argument: &Syntax) -> bool {
        argument.span.as_str() == "none"
            && !self.names.contains_key("none")
            && function.signature.split(", ").any(|own| own.strip_suffix(" = none") == Some(label))
    }

    /// `sum` adds the passes up; a function of many arguments takes them as such, and any other as a list.
    fn call_over_loops(&mut self, function: &Function, call: &Call) -> Result<Ref> {
        let items = self.repeat(&call.loops, |scope| scope.evaluate(&call.arguments[0].1))?;
        match function.name {
            "sum" => build::add(items.into_iter().map(|item| (false, item)).collect()),
            _ if function.signature.ends_with('…') => function.call(items, Vec::new()),
            _ => function.call(vec![build::list(items)?], Vec::new()),
        }
    }

    fn expand(&mut self, call: &Call, definition: &Definition) -> Result<Ref> {
        let name = call.name.as_str();
        let expected = &definition.arguments;
        let in_order = call
            .arguments
            .iter()
            .zip(expected)
            .all(|((label, _), own)| label.as_ref().is_none_or(|label| label.as_str() == own));
        if call.arguments.len() != expected.len() || !in_order || !call.loops.is_empty() {
            return Err(Error::new(format!("`{name}` takes {} arguments, in order", expected.len()))
                .with_hint(format!("write `{name}({})`", expected.join(", "))));
        }
        let mut bound = Vec::new();
        let is_marked = self.enveloped.as_deref() == Some(name);
        let marked = |value: Ref, mark: Mark| if is_marked { build::mark(value, mark) } else { Ok(value) };
        for ((_, argument), name) in call.arguments.iter().zip(expected) {
            let reads = self.loop_reads;
            let value = marked(self.evaluate(argument)?, Mark::Input)?;
            bound.push(Local { name: name.clone(), value, follows_loop: self.loop_reads > reads });
        }
        let first = self.locals.len();
        let outer = self.frame.replace((first, definition.rank));
        self.locals.append(&mut bound);
        let result = self.evaluate(&definition.body);
        self.locals.truncate(first);
        self.frame = outer;
        let result = marked(result?, Mark::Term)?;
        if result.facts.may_be(Facts::ANY_CURVATURE) {
            self.calls.push((name.to_owned(), result.clone()));
        }
        Ok(result)
    }
}
