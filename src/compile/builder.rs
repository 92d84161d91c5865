//! Collects the rows, cones and terms that a model lowers to.

use std::collections::HashMap;

use super::balance::{Balance, Cones};
use super::definitions::{Draft, Rule};
use super::form::{Owner, Target};
use super::origin::{Origin, Statement};
use super::products::Products;
use crate::error::{Error, Result, Span};
use crate::limits;
use crate::model::affine::{Affine, Coef, Graph, Term};
use crate::model::atoms::Atom;
use crate::model::{Model, Program, Ref};
use crate::prox::{Block, Scalar};

/// `row ≤ 0` or `row = 0`.
pub struct Limit {
    pub row: Affine,
    pub is_equality: bool,
    /// −1 for the lower side of a chain, whose dual is subtracted.
    pub dual_sign: f64,
    pub place: Option<Span>,
    pub origin: Origin,
    pub owner: Owner,
}

pub struct ScalarTerm {
    pub function: Scalar,
    pub row: Affine,
    pub weight: Coef,
    pub width: Coef,
    pub place: Option<Span>,
    pub origin: Origin,
}

pub struct BlockRows {
    pub function: Block,
    pub is_rotated: bool,
    pub balance: Option<Balance>,
    pub rows: Vec<Affine>,
    pub place: Option<Span>,
    pub origin: Origin,
    pub weight: Coef,
    pub owner: Owner,
}

#[derive(Clone, Copy)]
pub struct Column {
    /// Its coefficient in the objective.
    pub cost: Coef,
    /// It stands in a row or a square.
    pub is_used: bool,
    /// It stood for a function's value that became a term of the objective.
    pub is_dropped: bool,
    /// The size of a constant bound on it alone, or 1.
    pub magnitude: f64,
}

pub struct Builder {
    pub target: Target,
    pub cones: Cones,
    pub program: Program,
    pub products: Products,
    pub columns: Vec<Column>,
    pub constants: Vec<Coef>,
    pub squares: Vec<(Affine, Coef)>,
    /// Additions to the upper triangle of `P`.
    pub quadratic: Vec<(u32, u32, Coef)>,
    /// Rows without a function or a bound, which come before all others.
    pub free_rows: Vec<Affine>,
    pub limits: Vec<Limit>,
    pub scalars: Vec<ScalarTerm>,
    pub blocks: Vec<BlockRows>,
    pub semidefinite: Vec<(Ref, usize)>,
    pub definitions: Vec<Draft>,
    /// The first column of the function whose arguments are being named.
    pub naming_for: Option<u32>,
    /// What is being lowered, for errors.
    pub span: Option<Span>,
    /// Of the next row, and of the next that names an expression.
    pub origin: Origin,
    naming_origin: Origin,
    coefficients: usize,
    fault: Option<Error>,
}

impl Builder {
    pub fn new(model: &Model, target: Target) -> Self {
        Self {
            target,
            cones: Cones::Fixed,
            program: Program::of_parameters(model),
            products: Products::default(),
            columns: Vec::new(),
            constants: Vec::new(),
            squares: Vec::new(),
            quadratic: Vec::new(),
            free_rows: Vec::new(),
            limits: Vec::new(),
            scalars: Vec::new(),
            blocks: Vec::new(),
            semidefinite: Vec::new(),
            definitions: Vec::new(),
            naming_for: None,
            span: None,
            origin: Origin::default(),
            naming_origin: Origin::first_of(Statement::Names),
            coefficients: 0,
            fault: None,
        }
    }

    /// Returns the first of them.
    pub fn add_columns(&mut self, count: usize) -> u32 {
        let first = self.columns.len();
        self.columns
            .resize(first + count, Column { cost: Coef::ZERO, is_used: false, is_dropped: false, magnitude: 1.0 });
        first as u32
    }

    /// Counts coefficients that are about to be made, and reports any fault so far.
    pub fn spend(&mut self, coefficients: usize) -> Result<()> {
        self.coefficients = self.coefficients.saturating_add(coefficients);
        if self.coefficients.saturating_add(self.products.len() + 8 * self.columns.len()) > limits::COEFFICIENTS {
            return Err(Error::new(format!("the model is past the limit of {} coefficients", limits::COEFFICIENTS))
                .with_hint("load large sparse matrices from .mtx files, or split the problem")
                .at(self.span.as_ref()));
        }
        self.fault.take().map_or(Ok(()), Err)
    }

    fn place(&self) -> Option<Span> {
        self.span.as_ref().filter(|_| self.target == Target::Smooth).cloned()
    }

    pub fn merge(&mut self, row: &mut Affine) {
        self.products.merge(&mut self.program, row);
    }

    pub fn product(&mut self, a: Coef, b: Coef) -> Coef {
        self.products.times(&mut self.program, a, b)
    }

    pub fn sum(&mut self, pairs: impl IntoIterator<Item = (Coef, Coef)>) -> Coef {
        self.products.sum(&mut self.program, pairs)
    }

    pub fn require_finite(&mut self, number: f64) {
        if !number.is_finite() && self.fault.is_none() {
            let error = Error::new("this holds a number that is infinite or too large")
                .with_hint("only a bound may be infinite");
            self.fault = Some(error.at(self.span.as_ref()));
        }
    }

    /// Merges a row that joins the problem. Only a bound's constant may be infinite.
    pub fn admit(&mut self, mut row: Affine, is_bound: bool) -> Affine {
        self.merge(&mut row);
        let (terms, constant) = row.split();
        for term in terms {
            self.columns[term.column as usize].is_used = true;
            self.require_finite(term.coef().scale);
        }
        if !(is_bound && constant.scale.is_infinite()) {
            self.require_finite(constant.scale);
        }
        self.coefficients += row.0.len() + 8;
        row
    }

    pub fn limit(&mut self, row: Affine, is_equality: bool, dual_sign: f64, owner: Owner) {
        let origin = self.origin.take(1);
        let row = self.admit(row, !is_equality);
        let (terms, constant) = row.split();
        if let [only] = terms
            && !only.coef().varies()
            && !constant.varies()
            && (constant.scale / only.coef().scale).is_normal()
        {
            self.columns[only.column as usize].magnitude = (constant.scale / only.coef().scale).abs();
        }
        let is_slack = constant.scale == f64::NEG_INFINITY
            || (terms.is_empty() && (constant.is_zero() || (!is_equality && constant.scale < 0.0)));
        if constant.varies() || !is_slack {
            self.limits.push(Limit { row, is_equality, dual_sign, place: self.place(), origin, owner });
        }
    }

    pub fn block(&mut self, function: Block, rows: Vec<Affine>, weight: Coef, owner: Owner) {
        let (rows, balance) = self.with_factors(function, rows);
        self.add_block(function, rows, balance, weight, owner);
    }

    fn with_factors(&mut self, function: Block, rows: Vec<Affine>) -> (Vec<Affine>, Option<Balance>) {
        if self.cones == Cones::Fixed || !function.is_cone() {
            return (rows, None);
        }
        let (rows, balance) = self.balance(function, rows);
        (rows, Some(balance))
    }

    fn add_block(&mut self, function: Block, rows: Vec<Affine>, balance: Option<Balance>, weight: Coef, owner: Owner) {
        let rows: Vec<Affine> = rows.into_iter().map(|row| self.admit(row, false)).collect();
        self.require_finite(weight.scale);
        if !rows.is_empty() {
            let place = self.place();
            let origin = self.origin.take(rows.len());
            self.blocks.push(BlockRows { function, is_rotated: false, balance, rows, place, origin, weight, owner });
        }
    }

    /// A log-determinant keeps its matrix definite, so a cone on the same matrix adds nothing.
    pub fn drop_implied_cones(&mut self) {
        let is_same = |a: &Affine, b: &Affine| {
            a.0.len() == b.0.len()
                && a.0.iter().zip(&b.0).all(|(a, b)| {
                    (a.column, a.coef().slot) == (b.column, b.coef().slot)
                        && (a.coef().scale - b.coef().scale).abs() <= 4.0 * f64::EPSILON * a.coef().scale.abs()
                })
        };
        let mut barriers = HashMap::new();
        let key = |block: &BlockRows| (block.rows.len(), block.rows[0].0.first().map(|term| term.column));
        for (k, block) in self.blocks.iter().enumerate().filter(|(_, block)| block.function == Block::NegLogDet) {
            barriers.insert(key(block), k);
        }
        for k in 0..self.blocks.len() {
            let cone = &self.blocks[k];
            if cone.function == Block::Semidefinite
                && cone.owner.dual.is_none()
                && let Some(barrier) = barriers.remove(&key(cone))
                && cone.rows.iter().zip(&self.blocks[barrier].rows).all(|(a, b)| is_same(a, b))
            {
                self.blocks[barrier].owner = cone.owner;
                self.blocks[k].rows.clear();
            }
        }
        self.blocks.retain(|block| !block.rows.is_empty());
    }

    /// A new column that is held equal to the row.
    pub fn name(&mut self, row: &Affine) -> Affine {
        let column = self.add_columns(1);
        let interrupted = std::mem::replace(&mut self.origin, self.naming_origin.take(1));
        self.zero(row - &Affine::column(column));
        self.origin = interrupted;
        self.define(column, Rule::Name, vec![row.clone()]);
        Affine::column(column)
    }

    /// Records what a column stands for.
    pub fn define(&mut self, column: u32, rule: Rule, mut arguments: Vec<Affine>) {
        arguments.iter_mut().for_each(|row| self.merge(row));
        self.definitions.push(Draft { column, rank: self.naming_for.unwrap_or(column), rule, arguments });
    }

    pub fn add_cost(&mut self, column: u32, cost: Coef) {
        self.require_finite(cost.scale);
        if column == Term::CONSTANT {
            return self.constants.push(cost);
        }
        let before = self.columns[column as usize].cost;
        self.columns[column as usize].cost = self.sum([(before, Coef::ONE), (cost, Coef::ONE)]);
    }
}

/// A merged row with a zero on each column that only the other has.
fn padded(row: &Affine, other: &Affine) -> Affine {
    let zeros = other.split().0.iter().map(|term| Term::new(term.column, Coef::ZERO));
    let mut terms: Vec<Term> = row.0.iter().copied().chain(zeros).collect();
    terms.sort_by_key(|term| term.column);
    terms.dedup_by_key(|term| term.column);
    Affine(terms)
}

impl Graph for Builder {
    fn variable(&mut self) -> Affine {
        Affine::column(self.add_columns(1))
    }

    fn stands_for(&mut self, variable: &Affine, function: &'static dyn Atom, arguments: Vec<Affine>) {
        self.define(variable.0[0].column, Rule::Part(function), arguments);
    }

    fn coef(&mut self, fixed: &Affine) -> Coef {
        self.sum(fixed.0.iter().map(|term| (term.coef(), Coef::ONE)))
    }

    fn times(&mut self, row: &Affine, factor: Coef) -> Affine {
        Affine(row.0.iter().map(|term| Term::new(term.column, self.product(term.coef(), factor))).collect())
    }

    fn zero(&mut self, row: Affine) {
        self.limit(row, true, 1.0, Owner::default());
    }

    fn nonneg(&mut self, row: Affine) {
        self.limit(-&row, false, 1.0, Owner::default());
    }

    fn cone(&mut self, cone: Block, rows: Vec<Affine>) {
        self.block(cone, rows, Coef::ZERO, Owner::default());
    }

    fn rotated_cone(&mut self, x: &[Affine], a: &Affine, b: &Affine) {
        // Where `a` is about to meet a bound and `b` is a constant, they are balanced to be equal there.
        let balance = match (a.0.as_slice(), b.0.as_slice()) {
            ([a], [b])
                if a.column != Term::CONSTANT
                    && b.column == Term::CONSTANT
                    && !a.coef().varies()
                    && !b.coef().varies() =>
            {
                (self.columns[a.column as usize].magnitude * a.coef().scale / b.coef().scale)
                    .abs()
                    .sqrt()
                    .clamp(1e-8, 1e8)
            }
            _ => 1.0,
        };
        let a = a * (1.0 / balance);
        let b = b * balance;
        let rows = [a, b].into_iter().chain(x.iter().map(|row| row * 2.0)).collect();
        let (mut rows, factors) = self.with_factors(Block::SecondOrder, rows);
        (rows[0], rows[1]) = (&rows[0] + &rows[1], &rows[0] - &rows[1]);
        self.add_block(Block::SecondOrder, rows, factors, Coef::ZERO, Owner::default());
        if let Some(BlockRows { is_rotated, rows, .. }) = self.blocks.last_mut() {
            *is_rotated = true;
            (rows[0], rows[1]) = (padded(&rows[0], &rows[1]), padded(&rows[1], &rows[0]));
        }
    }

    fn takes_prox_terms(&self) -> bool {
        matches!(self.target, Target::Split | Target::Presolved | Target::Written | Target::Smooth)
    }

    fn linear_term(&mut self, row: &Affine, weight: Coef) {
        self.times(row, weight).0.into_iter().for_each(|term| self.add_cost(term.column, term.coef()));
    }

    fn square_terms(&mut self, rows: &[Affine], weight: Coef) {
        for row in rows.iter().filter(|_| !weight.is_zero()) {
            let row = self.admit(row.clone(), false);
            self.squares.push((row, weight));
        }
    }

    fn scalar_term(&mut self, function: Scalar, row: Affine, weight: Coef, width: Coef) {
        if weight.is_zero() {
            return if function.lower_limit() == 0.0 {
                self.nonneg(row)
            };
        }
        let row = self.admit(row, false);
        self.require_finite(width.scale);
        self.scalars.push(ScalarTerm {
            function,
            row,
            weight,
            width,
            place: self.place(),
            origin: self.origin.take(1),
        });
    }

    fn block_term(&mut self, function: Block, rows: Vec<Affine>, weight: Coef) {
        self.block(function, rows, weight, Owner::default());
    }
}
