//! What the columns that the compiler added stand for.
//!
//! A cone only bounds such a column by its function. Putting the function's own value in its place turns the form's
//! rows back into the constraints and the objective as the model writes them.

use super::form::Form;
use crate::linalg::{Pattern, dense};
use crate::model::affine::{Affine, Coef};
use crate::model::atoms::{Atom, SumSquares};
use crate::model::{Facts, Op, Ref};

/// Stands for a value outside a function's domain. Unlike infinity, it vanishes under a weight of zero.
const OUT_OF_DOMAIN: f64 = 1e150;

pub enum Rule {
    /// The column names its one argument.
    Name,
    Call(Ref),
    /// A part of a function, which the model does not name.
    Part(&'static dyn Atom),
    /// A quadratic form, as the squares of its root's rows, times this sign.
    Squares(f64),
}

/// A definition as lowering meets it.
pub struct Draft {
    pub column: u32,
    /// The column after all those that it reads.
    pub rank: u32,
    pub rule: Rule,
    pub arguments: Vec<Affine>,
}

struct Definition {
    column: usize,
    rule: Rule,
    /// Its rows of [`Definitions::arguments`].
    rows: std::ops::Range<usize>,
}

/// Empty unless some column stands for a function. Each comes after those that it reads.
#[derive(Default)]
pub struct Definitions {
    list: Vec<Definition>,
    arguments: Pattern,
    coefs: Vec<Coef>,
    offsets: Vec<Coef>,
    widest: usize,
}

/// For each column, two measures of how large it is.
pub struct Magnitudes<'a> {
    /// The largest term that went into it, times its slope. Rounding is relative to this.
    pub inner: &'a mut [f64],
    /// How much it changes when the model's variables change by their usual size.
    pub reach: &'a mut [f64],
}

impl Rule {
    /// The function and the factor on it.
    fn function(&self) -> Option<(&dyn Atom, f64)> {
        match self {
            Self::Call(node) if let Op::Call(call) = &node.op => Some((&*call.atom, 1.0)),
            Self::Part(atom) => Some((*atom, 1.0)),
            Self::Squares(sign) => Some((&SumSquares, *sign)),
            _ => None,
        }
    }

    /// The function's gradient, without the factor, at the start of `out`.
    fn slopes<'a>(&self, group: &[f64], out: &'a mut [f64]) -> &'a [f64] {
        let slopes = &mut out[..group.len()];
        slopes.fill(if self.function().is_some() { 0.0 } else { 1.0 });
        self.function().iter().for_each(|(atom, _)| atom.gradient(group, slopes));
        slopes
    }
}

impl Definitions {
    pub(super) fn new(mut drafts: Vec<Draft>, renumbered: &[u32]) -> Self {
        let mut definitions = Self::default();
        if drafts.iter().all(|draft| matches!(draft.rule, Rule::Name)) {
            return definitions;
        }
        drafts.sort_by_key(|draft| (draft.rank, !matches!(draft.rule, Rule::Name)));
        for Draft { column, rule, arguments, .. } in drafts {
            let first = definitions.offsets.len();
            for argument in &arguments {
                let (terms, offset) = argument.split();
                definitions.arguments.push_row(terms.iter().map(|term| renumbered[term.column as usize]));
                definitions.coefs.extend(terms.iter().map(|term| term.coef()));
                definitions.offsets.push(offset);
            }
            definitions.widest = definitions.widest.max(arguments.len());
            let column = renumbered[column as usize] as usize;
            definitions.list.push(Definition { column, rule, rows: first..first + arguments.len() });
        }
        definitions
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    /// For each of the form's columns, whether it is defined here.
    pub fn columns(&self, width: usize) -> Vec<bool> {
        let mut is_defined = vec![false; width];
        self.list.iter().for_each(|definition| is_defined[definition.column] = true);
        is_defined
    }

    /// Gives each defined column of `x` its function's value.
    pub fn evaluate(&self, slots: &[f64], x: &mut [f64]) {
        dense::with_scratch(self.widest, |scratch| {
            for definition in &self.list {
                let group = self.gather(definition, slots, x, scratch);
                let Some((atom, sign)) = definition.rule.function() else {
                    x[definition.column] = group[0];
                    continue;
                };
                let value = atom.value(group);
                if value.is_finite() {
                    x[definition.column] = sign * value;
                } else if !atom.is_perspective() {
                    let side = if atom.curvature() == Facts::CONCAVE { -sign } else { sign };
                    x[definition.column] = side * OUT_OF_DOMAIN;
                }
            }
        });
    }

    /// Carries the magnitudes of the other columns on to the defined ones, at an `x` that was evaluated.
    pub fn measure(&self, slots: &[f64], x: &[f64], Magnitudes { inner, reach }: Magnitudes) {
        dense::with_buffers([self.widest; 2], |[scratch, slopes]| {
            for definition in &self.list {
                let group = self.gather(definition, slots, x, scratch);
                let slopes = definition.rule.slopes(group, slopes);
                let function = definition.rule.function();

                let mut own_inner = x[definition.column].abs();
                for ((row, slope), argument) in definition.rows.clone().zip(slopes).zip(&mut *group) {
                    let offset = self.offsets[row].at(slots).abs();
                    let term = slope.abs() * self.largest_term(row, slots, inner).max(offset);
                    own_inner = if term.is_finite() { own_inner.max(term) } else { own_inner };
                    *argument += self.largest_term(row, slots, reach);
                }
                let moved = function.map_or_else(|| group[0], |(atom, sign)| sign * atom.value(group));
                inner[definition.column] = own_inner;
                reach[definition.column] = own_inner.max((moved - x[definition.column]).abs());
            }
        });
    }

    /// Carries a move of the other columns on to the defined ones, to first order, at an `x` that was evaluated.
    pub fn push_forward(&self, slots: &[f64], x: &[f64], moves: &mut [f64]) {
        dense::with_buffers([self.widest; 2], |[scratch, slopes]| {
            for definition in &self.list {
                let group = self.gather(definition, slots, x, scratch);
                let slopes = definition.rule.slopes(group, slopes);
                let function = definition.rule.function();
                let terms = definition.rows.clone().zip(slopes).map(|(row, slope)| {
                    let own: f64 = self.arguments.entries(row).map(|(at, j)| self.coefs[at].at(slots) * moves[j]).sum();
                    if own == 0.0 { 0.0 } else { slope * own }
                });
                moves[definition.column] = function.map_or(1.0, |(_, sign)| sign) * terms.sum::<f64>();
            }
        });
    }

    /// A definition's arguments. The cones have judged one that lies outside the domain, so here it counts as the edge.
    fn gather<'a>(&self, definition: &Definition, slots: &[f64], x: &[f64], scratch: &'a mut [f64]) -> &'a mut [f64] {
        let group = &mut scratch[..definition.rows.len()];
        let function = definition.rule.function();
        for (member, (argument, row)) in group.iter_mut().zip(definition.rows.clone()).enumerate() {
            let terms = self.arguments.entries(row).map(|(at, j)| self.coefs[at].at(slots) * x[j]);
            let value = terms.sum::<f64>() + self.offsets[row].at(slots);
            let edge = function.and_then(|(atom, _)| atom.edge(member));
            *argument = edge.filter(|&edge| value < edge).unwrap_or(value);
        }
        group
    }

    fn largest_term(&self, row: usize, slots: &[f64], sizes: &[f64]) -> f64 {
        self.arguments.entries(row).map(|(at, j)| self.coefs[at].at(slots).abs() * sizes[j]).fold(0.0, f64::max)
    }
}

impl Form {
    /// Whether a constraint or attribute of the model bounds this row, and not only some function's graph.
    pub fn is_written(&self, row: usize) -> bool {
        self.bounds_of(row).iter().any(|bound| bound.owner.source.is_some())
    }

    /// The rows of the model's constraints that hold a defined column.
    pub(super) fn find_curved_rows(&self) -> Vec<usize> {
        let is_defined = self.definitions.columns(self.width);
        let is_curved = |row: usize| self.matrix.entries(row).any(|(_, j)| is_defined[j]);
        self.bounded_rows().filter(|&row| self.is_written(row) && is_curved(row)).collect()
    }
}
