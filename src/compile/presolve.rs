//! Takes out the columns that only a spelling needs, so that all spellings of a model come to one form.
//!
//! - In `abs(u) <= c`, the function's value lies between its pieces and one constraint. That constraint is put on the pieces.
//! - A slack with a price, which only some inequalities hold from below, is their largest. It becomes a `pos` in the objective.
//!
//! Both are Fourier–Motzkin elimination, where that adds no row.

use super::builder::{Builder, Limit, ScalarTerm};
use super::data::ProblemData;
use super::definitions::{Draft, Rule};
use super::form::Form;
use crate::model::affine::{Affine, Coef, Graph, Term};
use crate::model::{Attribute, Model, Program};
use crate::prox::Scalar;

/// A constraint is copied onto a function's pieces if that adds at most so many coefficients to each, or if they are only two.
const MOST_COPIED: usize = 4;

/// An entry of the model's variables that has no column.
pub struct Slack {
    pub output: usize,
    /// It is the largest of these.
    pub floors: Vec<Affine>,
}

impl Form {
    /// Writes the bounds on the slacks' errors among those of the model's variables, from those of the columns.
    pub fn write_slack_errors(&self, data: &ProblemData, of_columns: &[f64], errors: &mut [f64]) {
        let of_term =
            |term: &Term| term.coef().at(&data.slots).abs() * of_columns.get(term.column as usize).unwrap_or(&0.0);
        for Slack { output, floors } in &self.slacks {
            errors[*output] = floors.iter().map(|floor| floor.0.iter().map(of_term).sum()).fold(0.0, f64::max);
        }
    }

    /// Writes the slacks among the values of the model's variables.
    pub fn write_slacks(&self, data: &ProblemData, x: &[f64], values: &mut [f64]) {
        let of_term = |term: &Term| term.coef().at(&data.slots) * x.get(term.column as usize).unwrap_or(&1.0);
        for Slack { output, floors } in &self.slacks {
            let floors = floors.iter().map(|floor| floor.0.iter().map(of_term).sum::<f64>());
            values[*output] = floors.fold(f64::NEG_INFINITY, f64::max) + 0.0;
        }
    }
}

pub struct Presolve<'a> {
    builder: &'a mut Builder,
    model: &'a Model,
    outputs: &'a [u32],
    /// The inequalities that hold each column with a constant coefficient, unless anything else holds it.
    uses: Vec<Option<Vec<usize>>>,
    /// Whether each column is a variable of the model's or has a definition.
    is_known: Vec<bool>,
    /// How often the definitions read each column.
    readers: Vec<u32>,
    is_gone: Vec<bool>,
}

fn coefficient(row: &Affine, column: u32) -> f64 {
    row.0.iter().find(|term| term.column == column).map_or(0.0, |term| term.coef().scale)
}

fn without(row: &Affine, column: u32) -> Affine {
    Affine(row.0.iter().filter(|term| term.column != column).copied().collect())
}

fn read_by(draft: &Draft) -> impl Iterator<Item = usize> {
    draft.arguments.iter().flat_map(|row| row.split().0).map(|term| term.column as usize)
}

impl<'a> Presolve<'a> {
    pub fn new(builder: &'a mut Builder, model: &'a Model, outputs: &'a [u32]) -> Self {
        let mut uses = vec![Some(Vec::new()); builder.columns.len()];
        let scalars = builder.scalars.iter().map(|term| &term.row);
        let squares = builder.squares.iter().map(|(row, _)| row);
        let others = scalars.chain(squares).chain(builder.blocks.iter().flat_map(|block| &block.rows));
        others.flat_map(|row| row.split().0).for_each(|term| uses[term.column as usize] = None);
        builder.quadratic.iter().flat_map(|&(i, j, _)| [i, j]).for_each(|column| uses[column as usize] = None);
        for (index, limit) in builder.limits.iter().enumerate() {
            for term in limit.row.split().0 {
                match &mut uses[term.column as usize] {
                    Some(list) if !limit.is_equality && !term.coef().varies() => list.push(index),
                    other => *other = None,
                }
            }
        }
        let mut is_known = vec![false; uses.len()];
        outputs
            .iter()
            .chain(builder.definitions.iter().map(|draft| &draft.column))
            .for_each(|&column| is_known[column as usize] = true);
        let mut readers = vec![0; uses.len()];
        builder.definitions.iter().flat_map(read_by).for_each(|column| readers[column] += 1);
        let is_gone = vec![false; builder.limits.len()];
        Self { builder, model, outputs, uses, is_known, readers, is_gone }
    }

    /// Whether [`Self::run`] would change anything.
    pub fn finds_any(&self) -> bool {
        self.function_columns().into_iter().any(|(_, column)| self.ceiling(column).is_some())
            || self.slack_candidates().into_iter().any(|(_, column)| self.floors(column).is_some())
    }

    pub fn run(mut self) -> Vec<Slack> {
        for (draft, column) in self.function_columns() {
            if let Some(ceiling) = self.ceiling(column) {
                self.project(column, ceiling);
                read_by(&self.builder.definitions[draft]).for_each(|column| self.readers[column] -= 1);
            }
        }
        let candidates = self.slack_candidates();
        let eliminate = |(output, column): (usize, u32)| {
            let floors = self.floors(column)?;
            self.price(column, &floors);
            Some(Slack { output, floors })
        };

        let slacks = candidates.into_iter().filter_map(eliminate).collect();
        let mut is_gone = self.is_gone.into_iter();
        self.builder.limits.retain(|_| is_gone.next() == Some(false));
        self.builder.definitions.retain(|draft| !self.builder.columns[draft.column as usize].is_dropped);
        slacks
    }

    /// Each with its definition. Outer functions come first.
    fn function_columns(&self) -> Vec<(usize, u32)> {
        let calls =
            self.builder.definitions.iter().enumerate().filter(|(_, draft)| matches!(draft.rule, Rule::Call(_)));
        calls.map(|(index, draft)| (index, draft.column)).collect()
    }

    /// Each entry of the variables that has a column to itself.
    fn slack_candidates(&self) -> Vec<(usize, u32)> {
        let plain =
            self.model.variables.iter().filter(|variable| !variable.attribute.is_some_and(Attribute::is_symmetric));
        plain.flat_map(|variable| variable.range.clone()).map(|output| (output, self.outputs[output])).collect()
    }

    fn limits_of(&self, column: u32) -> Option<impl Iterator<Item = (usize, &Limit)> + Clone> {
        (self.readers[column as usize] == 0).then_some(())?;
        let uses = self.uses[column as usize].as_ref()?.iter().filter(|&&index| !self.is_gone[index]);
        Some(uses.map(|&index| (index, &self.builder.limits[index])))
    }

    /// The one constraint of the model's that bounds a function's value, if only linear pieces oppose it.
    fn ceiling(&self, column: u32) -> Option<usize> {
        self.builder.columns[column as usize].cost.is_zero().then_some(())?;
        let limits = self.limits_of(column)?;
        let (index, ceiling) = limits.clone().find(|(_, limit)| limit.owner.source.is_some())?;
        let mut pieces = limits.filter(|&(other, _)| other != index).map(|(_, piece)| piece);
        let count = pieces.clone().count();
        let is_piece = |piece: &Limit| {
            piece.owner.source.is_none()
                && coefficient(&piece.row, column) * coefficient(&ceiling.row, column) < 0.0
                && piece.row.split().0.iter().all(|term| self.is_known[term.column as usize])
        };
        // Of a sum of functions, each that went would double the rows.
        let is_alone = ceiling.row.split().0.iter().all(|term| term.column == column || self.is_variable(term.column));
        let is_short = count <= 2 || ceiling.row.split().0.len() <= 1 + MOST_COPIED;
        (count > 0 && is_alone && is_short && pieces.all(is_piece)).then_some(index)
    }

    fn is_variable(&self, column: u32) -> bool {
        self.outputs.last().is_some_and(|&last| column <= last)
    }

    /// Each piece becomes a row of the constraint, in its units, so that their multipliers add up to its dual.
    fn project(&mut self, column: u32, ceiling: usize) {
        self.is_gone[ceiling] = true;
        self.builder.columns[column as usize].is_dropped = true;
        let Limit { ref row, dual_sign, owner, .. } = self.builder.limits[ceiling];
        let gain = coefficient(row, column);
        let rest = without(row, column);
        let pieces: Vec<usize> = self.limits_of(column).into_iter().flatten().map(|(index, _)| index).collect();
        for index in pieces {
            let piece = &self.builder.limits[index].row;
            let mut row = &without(piece, column) * (-gain / coefficient(piece, column));
            row.add_scaled(&rest, 1.0);
            self.builder.merge(&mut row);
            for term in rest.split().0 {
                let is_shared = coefficient(&self.builder.limits[index].row, term.column) != 0.0;
                match &mut self.uses[term.column as usize] {
                    Some(list) if !is_shared => list.push(index),
                    other => *other = None,
                }
            }
            let limit = &mut self.builder.limits[index];
            limit.row = row;
            limit.dual_sign = dual_sign;
            limit.owner = owner;
        }
    }

    /// What a priced slack must lie above. The first is the base, and at most one of the others lies above that at a time.
    fn floors(&self, column: u32) -> Option<Vec<Affine>> {
        self.is_positive(self.builder.columns[column as usize].cost).then_some(())?;
        let limits = self.limits_of(column)?;
        (2..=3).contains(&limits.clone().count()).then_some(())?;
        let floor = |(_, Limit { row, owner, .. }): (usize, &Limit)| {
            let gain = -coefficient(row, column);
            let is_plain = owner.source.is_some() && owner.dual.is_none() && row.split().1.scale.is_finite();
            let is_linear = row.split().0.iter().all(|term| self.is_variable(term.column));
            (gain > 0.0 && is_plain && is_linear).then(|| &without(row, column) * gain.recip())
        };
        let mut floors = limits.map(floor).collect::<Option<Vec<_>>>()?;
        floors.sort_by_key(|floor| (floor.split().0.len(), floor.0.len()));
        match floors.as_slice() {
            [_, other] => !other.split().0.is_empty(),
            [base, low, high] => base.0.is_empty() && !low.split().0.is_empty() && exclude_each_other(low, high),
            _ => false,
        }
        .then_some(floors)
    }

    /// Whether a price can never be negative.
    fn is_positive(&self, price: Coef) -> bool {
        let entry = (price.slot as usize).wrapping_sub(Program::FIRST_INPUT);
        let is_nonneg = || {
            self.model
                .parameters
                .iter()
                .any(|own| own.range.contains(&entry) && own.attribute == Some(Attribute::Nonneg))
        };
        price.scale > 0.0 && (!price.varies() || is_nonneg())
    }

    /// `max(base, a, b) = base + pos(a − base) + pos(b − base)`
    fn price(&mut self, column: u32, floors: &[Affine]) {
        let price = self.builder.columns[column as usize].cost;
        self.builder.columns[column as usize].is_dropped = true;
        let limits: Vec<_> =
            self.limits_of(column).into_iter().flatten().map(|(index, limit)| (index, limit.origin)).collect();
        limits.iter().for_each(|&(index, _)| self.is_gone[index] = true);
        floors.iter().flat_map(|floor| floor.split().0).for_each(|term| self.uses[term.column as usize] = None);
        self.builder.linear_term(&floors[0], price);
        for (floor, (_, origin)) in floors[1..].iter().zip(limits) {
            let row = self.builder.admit(floor - &floors[0], false);
            self.builder.scalars.push(ScalarTerm {
                function: Scalar::Hinge,
                row,
                weight: price,
                width: Coef::ZERO,
                place: None,
                origin,
            });
        }
    }
}

/// Whether two rows sum to a constant that is not positive, as the two sides of a soft range do.
fn exclude_each_other(low: &Affine, high: &Affine) -> bool {
    let (low_terms, low_constant) = low.split();
    let (high_terms, high_constant) = high.split();
    let cancel = |a: Coef, b: Coef| a.slot == b.slot && a.scale == -b.scale;
    let are_constant = !low_constant.varies() && !high_constant.varies();
    low_terms.len() == high_terms.len()
        && low_terms.iter().zip(high_terms).all(|(a, b)| a.column == b.column && cancel(a.coef(), b.coef()))
        && are_constant
        && low_constant.scale + high_constant.scale <= 0.0
}
