//! Writes a model as `.l2o` text that parses back to the same operations and numbers.

use std::collections::{HashMap, HashSet};
use std::fmt::{self, Write};

use crate::linalg::{Shape, Value};
use crate::model::atoms::Grouping;
use crate::model::bilinear::Bilinear;
use crate::model::linear::{Linear, Mark, Pick};
use crate::model::node::{identity, postorder};
use crate::model::relation::{Comparison, Order};
use crate::model::{Component, Declaration, Model, Node, Op, Recipe, Ref};

/// An expression this deep gets a name, which keeps the text within the parser's limit.
const DEEPEST: usize = 24;

/// How tightly a piece of text holds together.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Sum,
    Product,
    Sign,
    Atom,
}

#[derive(Clone)]
struct Piece {
    text: String,
    binding: Binding,
    depth: usize,
}

struct Printer<'a> {
    declared: HashSet<&'a str>,
    out: String,
    uses: HashMap<usize, u32>,
    /// The text of each node that has been seen: its name, or itself until its one user takes it.
    pieces: HashMap<usize, Piece>,
    named: usize,
}

fn joined<T>(items: impl IntoIterator<Item = T>, text: impl FnMut(T) -> String) -> String {
    items.into_iter().map(text).collect::<Vec<_>>().join(", ")
}

fn number(value: f64) -> String {
    if value.fract() == 0.0 && value.abs() < 1e15 { format!("{}", value as i64) } else { format!("{value:?}") }
}

fn numbers(values: &[f64]) -> String {
    format!("[{}]", joined(values.iter().copied(), number))
}

fn literal(value: &Value) -> String {
    match (value, value.shape()) {
        (Value::Sparse(matrix), shape) => {
            let [rows, cols] = [0, 1].map(|axis| joined(matrix.iter(), |(_, (row, col))| [row, col][axis].to_string()));
            format!("sparse([{rows}], [{cols}], {}, {shape})", numbers(matrix.data()))
        }
        (_, Shape::Scalar) => number(value.get(0)),
        (_, Shape::Vector(_)) => numbers(value.stored()),
        (_, Shape::Matrix(rows, cols)) if rows * cols == 0 => format!("zeros({rows}, {cols})"),
        (_, Shape::Matrix(_, cols)) => format!("[{}]", joined(value.stored().chunks(cols), numbers)),
    }
}

fn subscript(pick: &Pick, size: usize) -> String {
    match pick {
        Pick::One(index) => index.to_string(),
        Pick::List(list) => format!("{list:?}"),
        _ if *pick == Pick::all(size) => ":".into(),
        Pick::Slice { start, step: 1, len } => format!("{start}:{}", start + len),
        Pick::Slice { start, step, len } => {
            let stop = pick.at(len - 1).checked_add_signed(step.signum());
            format!("{start}:{}:{step}", stop.map_or(String::new(), |stop| stop.to_string()))
        }
    }
}

/// The text of one operation, from its arguments'.
fn compose(node: &Node, args: &[Piece]) -> (String, Binding) {
    let bound = |k: usize, least: Binding| {
        if args[k].binding < least { format!("({})", args[k].text) } else { args[k].text.clone() }
    };
    let all = || joined(args, |arg| arg.text.clone());
    let call = |name: &str, more: String| (format!("{name}({}{more})", all()), Binding::Atom);
    let along = |axis: Option<usize>| axis.map_or(String::new(), |axis| format!(", axis = {axis}"));
    let product = |operator: &str| {
        (format!("{} {operator} {}", bound(0, Binding::Product), bound(1, Binding::Sign)), Binding::Product)
    };
    match &node.op {
        Op::Constant(constant) => {
            let text = literal(&constant.value);
            let binding = if text.starts_with('-') { Binding::Sign } else { Binding::Atom };
            (text, binding)
        }
        Op::Parameter(symbol) | Op::Variable(symbol) => (symbol.name.to_string(), Binding::Atom),
        Op::Linear(Linear::Add(subtracted)) => {
            let mut text =
                if subtracted[0] { format!("-{}", bound(0, Binding::Atom)) } else { bound(0, Binding::Product) };
            for (k, &minus) in subtracted.iter().enumerate().skip(1) {
                text += if minus { " - " } else { " + " };
                text += &bound(k, Binding::Product);
            }
            (text, if args.len() == 1 { Binding::Sign } else { Binding::Sum })
        }
        Op::Linear(Linear::List) => (format!("[{}]", all()), Binding::Atom),
        Op::Linear(Linear::Transpose) => (format!("{}'", bound(0, Binding::Atom)), Binding::Atom),
        Op::Linear(Linear::Index(picks)) => {
            let inside = match node.args[0].shape {
                Shape::Matrix(rows, cols) if picks[1] == Pick::all(cols) => subscript(&picks[0], rows),
                Shape::Matrix(rows, cols) => format!("{}, {}", subscript(&picks[0], rows), subscript(&picks[1], cols)),
                shape => subscript(&picks[1], shape.len()),
            };
            (format!("{}[{inside}]", bound(0, Binding::Atom)), Binding::Atom)
        }
        Op::Linear(Linear::Mark(Mark::Term)) => call("envelope", String::new()),
        Op::Linear(Linear::Mark(Mark::Input)) => call("envelope_input", String::new()),
        Op::Linear(Linear::HStack) => call("hstack", String::new()),
        Op::Linear(Linear::VStack) => call("vstack", String::new()),
        Op::Linear(Linear::Reshape) => call("reshape", format!(", {}", node.shape)),
        Op::Linear(Linear::Diag(k)) => call("diag", if *k == 0 { String::new() } else { format!(", {k}") }),
        Op::Linear(Linear::Sum(axis)) => call("sum", along(*axis)),
        Op::Linear(Linear::Diff(axis)) => call("diff", along(Some(*axis))),
        Op::Bilinear(Bilinear::Entrywise) => product("*"),
        Op::Bilinear(Bilinear::Matrix) => product("@"),
        Op::Bilinear(Bilinear::Kron) => call("kron", String::new()),
        Op::Cumsum { axis } => call("cumsum", along(Some(*axis))),
        Op::QuadForm { .. } => call("quad_form", String::new()),
        Op::Matrix(function) => call(function.name(), String::new()),
        Op::Draw(draw) if draw.name() == "random_row" => call(draw.name(), String::new()),
        Op::Draw(draw) => call(draw.name(), format!(", shape = {}", node.shape)),
        Op::Call(atom) => {
            let setting = atom.setting.map_or(String::new(), |value| format!(", {}", number(value)));
            match (atom.name, atom.grouping) {
                ("/" | "%", _) => product(atom.name),
                ("^", _) => call("power", String::new()),
                (name, Grouping::Entrywise) => call(name, setting),
                (name, Grouping::Lines(axis)) => call(name, setting + &along(axis)),
            }
        }
    }
}

impl Printer<'_> {
    fn take(&mut self, node: &Ref) -> Piece {
        let key = identity(node);
        if self.uses[&key] > 1 {
            self.pieces[&key].clone()
        } else {
            self.pieces.remove(&key).expect("arguments are printed first")
        }
    }

    fn fresh_name(&mut self) -> String {
        loop {
            self.named += 1;
            let name = format!("_{}", self.named);
            if !self.declared.contains(name.as_str()) {
                return name;
            }
        }
    }

    /// The text of `root`, after writing a `let` for each shared or deep part of it.
    fn expression(&mut self, root: &Ref) -> String {
        for node in postorder([root], |node| !self.pieces.contains_key(&identity(node))).nodes {
            let args: Vec<Piece> = node.args.iter().map(|arg| self.take(arg)).collect();
            let (text, binding) = compose(node, &args);
            let mut piece = Piece { text, binding, depth: args.iter().map(|arg| arg.depth + 1).max().unwrap_or(0) };
            let is_short = node.symbol().is_some() || node.value().is_some_and(|_| node.shape == Shape::Scalar);
            if piece.depth >= DEEPEST || (self.uses[&identity(node)] > 1 && !is_short) {
                let name = self.fresh_name();
                let _ = writeln!(self.out, "let {name} = {}", piece.text);
                piece = Piece { text: name, binding: Binding::Atom, depth: 0 };
            }
            self.pieces.insert(identity(node), piece);
        }
        self.take(root).text
    }

    fn declaration(&mut self, kind: &str, declared: &Declaration) {
        let mut line = format!("{kind} {}", declared.name);
        if declared.node.shape != Shape::Scalar {
            line += &declared.node.shape.to_string();
        }
        if let Some(attribute) = declared.attribute {
            line = format!("{line} {}", attribute.name());
        }
        for (mark, source) in [('=', &declared.default), ('~', &declared.draw)] {
            if let Some(source) = source {
                line = format!("{line} {mark} {}", self.expression(source));
            }
        }
        let _ = writeln!(self.out, "{line}");
    }

    fn comparison(&mut self, comparison: &Comparison) -> String {
        let comparator = match comparison.order {
            Order::Equal => " == ",
            Order::Rising => " <= ",
            Order::Semidefinite => " >> ",
        };
        comparison.sides.iter().map(|side| self.expression(side)).collect::<Vec<_>>().join(comparator)
    }
}

fn solver_block(f: &mut fmt::Formatter<'_>, recipe: &Recipe) -> fmt::Result {
    writeln!(f, "\nsolver {} {{", recipe.method)?;
    if let Some(steps) = recipe.steps {
        writeln!(f, "  steps = {steps}")?;
    }
    if recipe.plain {
        writeln!(f, "  plain = true")?;
    }
    if recipe.nonconvex {
        writeln!(f, "  nonconvex = true")?;
    }
    for (name, values) in recipe.schedules().into_iter().filter(|(_, values)| !values.is_empty()) {
        writeln!(f, "  {name} = {}", numbers(values))?;
    }
    for component in &recipe.learn {
        let arguments = match component {
            Component::WarmStart { hidden: Some(widths) } => format!("(hidden = {widths:?})"),
            Component::Schedule { penalties: true, .. } => "(penalties = true)".into(),
            Component::Schedule { worst_case: Some(bound), .. } => format!("(worst_case = {})", number(*bound)),
            Component::Envelope { split: Some(split) } => format!("(split = {split})"),
            Component::Metric { per_instance: true } => "(per_instance = true)".into(),
            Component::Descent { layers, hidden } if layers.or(*hidden).is_some() => {
                let given = [("layers", layers), ("hidden", hidden)]
                    .into_iter()
                    .filter_map(|(name, count)| Some((name, (*count)?)));
                format!("({})", joined(given, |(name, count)| format!("{name} = {count}")))
            }
            _ => String::new(),
        };
        writeln!(f, "  learn {}{arguments}", component.name())?;
    }
    writeln!(f, "}}")
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sources = self.parameters.iter().flat_map(|parameter| parameter.default.iter().chain(&parameter.draw));
        let uses = postorder(sources.chain(self.roots()), |_| true).uses;
        let symbols = self.parameters.iter().chain(&self.variables).map(|declared| &declared.name);
        let declared = symbols.chain(self.constants.iter().map(|(name, _)| name)).map(String::as_str).collect();
        let mut printer = Printer { declared, out: String::new(), uses, pieces: HashMap::new(), named: 0 };
        for (name, node) in &self.constants {
            let name_piece = Piece { text: name.clone(), binding: Binding::Atom, depth: 0 };
            let first_name = &printer.pieces.entry(identity(node)).or_insert(name_piece).text;
            let value = if first_name == name { compose(node, &[]).0 } else { first_name.clone() };
            writeln!(printer.out, "const {name} = {value}")?;
        }
        self.parameters.iter().for_each(|parameter| printer.declaration("param", parameter));
        self.variables.iter().for_each(|variable| printer.declaration("var", variable));
        let mut ending = String::new();
        if let Some(objective) = &self.objective {
            writeln!(
                ending,
                "\n{} {}",
                if objective.maximize { "maximize" } else { "minimize" },
                printer.expression(&objective.node)
            )?;
        }
        if !self.constraints.is_empty() {
            ending += "\nsubject to\n";
        }
        for constraint in &self.constraints {
            let label = constraint.label.as_ref().map_or(String::new(), |label| format!("{label}: "));
            let relations: Vec<String> =
                constraint.comparisons.iter().map(|comparison| printer.comparison(comparison)).collect();
            match constraint.looped {
                true => writeln!(ending, "  {label}{{\n    {}\n  }}", relations.join(",\n    "))?,
                false => writeln!(ending, "  {label}{}", relations.concat())?,
            }
        }
        write!(f, "{}{ending}", printer.out)?;
        self.recipe.iter().try_for_each(|recipe| solver_block(f, recipe))
    }
}

/// Two models are equal when they print the same.
impl PartialEq for Model {
    fn eq(&self, other: &Self) -> bool {
        self.to_string() == other.to_string()
    }
}
