//! The pass that gives a term and all bounds on the same expression one row.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::builder::{Builder, Limit};
use super::form::{Bound, Side, Target};
use super::origin::{Origin, Statement};
use crate::error::Span;
use crate::model::affine::{Affine, Coef, Term};
use crate::prox::Scalar;

pub struct Row {
    /// The constant term is the offset.
    pub affine: Affine,
    pub function: Option<Scalar>,
    pub weight: Coef,
    pub width: Coef,
    pub unit: f64,
    /// The tightest constant bounds, which make an equality where they meet.
    pub lower: f64,
    pub upper: f64,
    pub is_equality: bool,
    pub place: Option<Span>,
    pub origin: Origin,
}

impl Row {
    /// With no function and no bound.
    pub fn new(affine: Affine, origin: Origin, place: Option<Span>) -> Self {
        Self {
            affine,
            function: None,
            weight: Coef::ZERO,
            width: Coef::ZERO,
            origin,
            unit: 1.0,
            lower: f64::NEG_INFINITY,
            upper: f64::INFINITY,
            is_equality: false,
            place,
        }
    }

    pub fn is_equality(&self) -> bool {
        self.function.is_none() && (self.is_equality || self.lower == self.upper)
    }
}

fn leading(terms: &[Term]) -> f64 {
    terms.first().map_or(1.0, |term| term.coef().scale)
}

/// The terms up to a common factor.
fn direction(terms: &[Term]) -> impl Iterator<Item = (u32, u32, u64)> {
    let lead = leading(terms);
    terms.iter().map(move |term| (term.column, term.coef().slot, (term.coef().scale / lead).to_bits()))
}

fn fingerprint(terms: &[Term]) -> u64 {
    let mut hasher = DefaultHasher::new();
    direction(terms).for_each(|term| term.hash(&mut hasher));
    hasher.finish()
}

/// The scalar rows, where a bound joins the first row that it is a multiple of.
#[derive(Default)]
pub struct Fused {
    pub rows: Vec<Row>,
    pub bounds: Vec<Bound>,
    by_direction: HashMap<u64, u32>,
}

impl Fused {
    fn add_limit(
        &mut self,
        Limit { row: mut affine, is_equality, dual_sign, place, origin, owner }: Limit,
        target: Target,
    ) {
        let fuses = target != Target::Textbook;
        let group = if target == Target::Written { 1 + u64::from(owner.source.unwrap_or(u32::MAX)) } else { 0 };
        let (terms, constant) = affine.split();
        let lead = leading(terms);
        let key = fingerprint(terms).wrapping_add(group);
        let term_count = terms.len();
        let known = self
            .by_direction
            .get(&key)
            .filter(|&&row| direction(self.rows[row as usize].affine.split().0).eq(direction(terms)));
        let index = known.copied().filter(|_| fuses).unwrap_or_else(|| {
            affine.0.truncate(term_count);
            self.rows.push(Row::new(affine, origin, place));
            self.by_direction.insert(key, self.rows.len() as u32 - 1);
            self.rows.len() as u32 - 1
        });
        let row = &mut self.rows[index as usize];
        let factor = lead / leading(row.affine.split().0);
        let side = if is_equality {
            Side::Both
        } else if factor > 0.0 {
            Side::Upper
        } else {
            Side::Lower
        };
        let value = Coef { scale: -constant.scale / factor, ..constant };
        row.unit = row.unit.min(1.0 / factor.abs());
        match side {
            Side::Both => row.is_equality = fuses,
            Side::Lower if !value.varies() => row.lower = row.lower.max(value.scale),
            Side::Upper if !value.varies() => row.upper = row.upper.min(value.scale),
            _ => {}
        }
        self.bounds.push(Bound { row: index, side, value, factor, gain: dual_sign / factor, origin, owner });
    }
}

impl Builder {
    pub fn fuse(&mut self) -> Fused {
        let mut fused = Fused::default();
        let mut origin = Origin::first_of(Statement::Free);
        fused.rows.extend(self.free_rows.drain(..).map(|row| Row::new(row, origin.take(1), None)));
        if self.target == Target::Textbook {
            let columns = (0..self.columns.len()).filter(|&column| !self.columns[column].is_dropped);
            fused.rows.extend(columns.map(|column| Row::new(Affine::column(column as u32), origin.take(1), None)));
        }
        for term in std::mem::take(&mut self.scalars) {
            fused.by_direction.entry(fingerprint(term.row.split().0)).or_insert(fused.rows.len() as u32);
            let row = Row::new(term.row, term.origin, term.place);
            fused.rows.push(Row { function: Some(term.function), weight: term.weight, width: term.width, ..row });
        }
        std::mem::take(&mut self.limits).into_iter().for_each(|limit| fused.add_limit(limit, self.target));
        fused
    }
}
