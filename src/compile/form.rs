//! The split form: `min ½xᵀPx + qᵀx + r + Σ gᵢ(Aᵢx + bᵢ)`, where equalities are the last rows.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::balance::{Balance, Cones};
use super::data::Template;
use super::definitions::Definitions;
use super::envelope::Envelope;
use super::origin::Origin;
use super::presolve::Slack;
use super::products::Products;
use crate::error::Span;
use crate::linalg::Pattern;
use crate::model::affine::Coef;
use crate::model::{Program, Ref};
use crate::prox::{Block, Scalar};

/// Which of its forms a model is compiled to.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    /// Each term of the objective keeps its direct prox.
    Split,
    /// The split form without the columns that only a spelling needs, for the algorithms that compete.
    Presolved,
    /// The split form as written: only the two sides of one constraint share a row.
    Written,
    /// Only bounds, equalities and cones.
    Cone,
    /// The cone form as textbooks state it: a row for each variable, equality and side of a constraint, none fused.
    Textbook,
    /// The split form with no column added for a square, for gradient steps.
    Smooth,
}

/// Its rows come in this order: plain bounds, scalar functions, blocks, equalities.
pub struct Form {
    pub target: Target,
    pub cones: Cones,
    /// The number of columns.
    pub width: usize,
    /// Both triangles of `P`.
    pub quadratic: Pattern,
    pub matrix: Pattern,
    /// The rows that have a lower and an upper bound, alone or with a function, and are no equalities.
    pub scalar_rows: usize,
    /// The rows that go through the prox: all but the equalities.
    pub prox_rows: usize,
    pub scalars: Vec<ScalarGroup>,
    pub blocks: Vec<BlockTerm>,
    /// Sorted by row.
    pub bounds: Vec<Bound>,
    /// Where each row's bounds begin.
    pub bound_starts: Vec<u32>,
    /// The size of a row at which it is 1 in the units of its most exacting constraint.
    pub row_unit: Vec<f64>,
    /// The column of each entry of the model's variables.
    pub outputs: Vec<u32>,
    /// The entries that have none. Any column stands in for theirs.
    pub slacks: Vec<Slack>,
    /// It is the split form, and the presolved one differs.
    pub gains_by_presolve: bool,
    pub(super) variable_columns: usize,
    /// −1 where the model maximises, else 1.
    pub sense: f64,
    pub sources: Vec<Source>,
    pub labels: Vec<Label>,
    /// The term or the first bound that each row was made for.
    pub origins: Vec<Origin>,
    /// The text behind each row. Only the smooth form, which may refuse a row, keeps them.
    pub(super) places: Vec<Option<Span>>,
    /// Networks that give the prox of the first rows, which have no bounds.
    pub envelope: Option<Arc<Envelope>>,
    /// The rows whose bounds may contradict each other, or the row's own constant value.
    pub doubtful_rows: Vec<usize>,
    pub definitions: Definitions,
    /// The rows of the model's constraints that hold a function's value.
    pub curved_rows: Vec<usize>,
    /// The rows with a bound whose dual is reported.
    pub(super) labelled_rows: Vec<usize>,
    pub(super) template: Template,
    pub(super) program: Program,
    pub(super) products: Products,
    /// Matrices of parameters in quadratic forms, with their first slots.
    pub(super) semidefinite: Vec<(Ref, usize)>,
}

/// Rows that share a function, each with its own weight.
pub struct ScalarGroup {
    pub function: Scalar,
    pub rows: Range<usize>,
}

/// Rows under one cone or function. Its weight is that of its first row.
pub struct BlockTerm {
    pub function: Block,
    /// A second-order cone on `a + b`, `a − b` and `2x`, which states `‖x‖² ≤ ab`. The first two rows have one pattern.
    pub is_rotated: bool,
    pub balance: Option<Balance>,
    pub rows: Range<usize>,
    pub owner: Owner,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Side {
    Lower,
    Upper,
    Both,
}

/// One side of one entry of a constraint, as a bound on a row without its offset.
pub struct Bound {
    pub row: u32,
    pub side: Side,
    pub value: Coef,
    /// The constraint, stated as `… ≤ 0`, is this multiple of the row.
    pub factor: f64,
    /// Turns the row's multiplier into the constraint's dual.
    pub gain: f64,
    pub origin: Origin,
    pub owner: Owner,
}

/// What a bound or cone was made for. The domain of a function belongs to no one.
#[derive(Clone, Copy, Debug, Default)]
pub struct Owner {
    pub source: Option<u32>,
    /// Where its dual lies among those of all labels.
    pub dual: Option<u32>,
}

/// A constraint or attribute, as an answer names it.
#[derive(Clone, Debug)]
pub enum Source {
    Named(String),
    Line(Span),
}

impl Source {
    pub fn name(&self) -> String {
        match self {
            Self::Named(name) => name.clone(),
            Self::Line(span) => format!("line {}", span.line()),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Label {
    pub name: String,
    pub dims: Vec<usize>,
    pub range: Range<usize>,
}

impl Form {
    pub fn rows(&self) -> usize {
        self.matrix.rows()
    }

    /// The rows that have only bounds.
    pub fn box_rows(&self) -> Range<usize> {
        0..self.scalars.first().map_or(self.scalar_rows, |group| group.rows.start)
    }

    /// The columns of the model's own variables, which come first.
    pub fn variables(&self) -> Range<usize> {
        0..self.variable_columns
    }

    pub fn has_added_columns(&self) -> bool {
        self.variables().end < self.width
    }

    pub fn equalities(&self) -> Range<usize> {
        self.prox_rows..self.rows()
    }

    /// All rows outside the blocks.
    pub fn bounded_rows(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        (0..self.scalar_rows).chain(self.equalities())
    }

    pub fn bounds_of(&self, row: usize) -> &[Bound] {
        &self.bounds[self.bound_starts[row] as usize..self.bound_starts[row + 1] as usize]
    }

    pub fn function_of(&self, row: usize) -> Option<Scalar> {
        let group = self.scalars.get(self.scalars.partition_point(|group| group.rows.end <= row))?;
        group.rows.contains(&row).then_some(group.function)
    }

    /// An envelope is the prox only for the penalty that it was trained for.
    pub fn pin_penalties(&self, penalty: &mut [f64]) {
        self.envelope.iter().for_each(|envelope| penalty[..envelope.rows()].copy_from_slice(&envelope.penalty));
    }

    pub fn place_of(&self, row: usize) -> Option<&Span> {
        self.places.get(row)?.as_ref()
    }
}
