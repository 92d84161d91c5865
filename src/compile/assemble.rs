//! Fuses the terms and bounds on each row, puts rows and columns in order, and fills the form.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use sprs::CsMatI;

use super::balance::Cones;
use super::builder::{Builder, Limit};
use super::definitions::Definitions;
use super::form::{BlockTerm, Bound, Form, Label, ScalarGroup, Side, Source, Target};
use super::numbers::{Numbers, Template, Varying};
use crate::error::{Result, Span};
use crate::linalg::Pattern;
use crate::model::affine::{Affine, Coef, Term};
use crate::prox::Scalar;

/// What the form needs beside the builder's contents.
pub struct Frame {
    pub outputs: Vec<u32>,
    pub sense: f64,
    pub sources: Vec<Source>,
    pub labels: Vec<Label>,
}

struct Row {
    /// The constant term is the offset.
    affine: Affine,
    function: Option<Scalar>,
    weight: Coef,
    width: Coef,
    unit: f64,
    /// The tightest constant bounds, which make an equality where they meet.
    lower: f64,
    upper: f64,
    is_equality: bool,
    place: Option<Span>,
}

impl Row {
    fn new(affine: Affine, function: Option<Scalar>, weight: Coef, width: Coef, place: Option<Span>) -> Self {
        Self {
            affine,
            function,
            weight,
            width,
            unit: 1.0,
            lower: f64::NEG_INFINITY,
            upper: f64::INFINITY,
            is_equality: false,
            place,
        }
    }

    fn is_equality(&self) -> bool {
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
struct Fused {
    rows: Vec<Row>,
    bounds: Vec<Bound>,
    by_direction: HashMap<u64, u32>,
}

impl Fused {
    fn add_limit(&mut self, Limit { row: mut affine, is_equality, dual_sign, place, owner }: Limit, target: Target) {
        let fuses = target != Target::Conic;
        let group = if target == Target::Written { 1 + u64::from(owner.source.unwrap_or(u32::MAX)) } else { 0 };
        let (terms, constant) = affine.split();
        let (lead, key, term_count) = (leading(terms), fingerprint(terms).wrapping_add(group), terms.len());
        let known = self
            .by_direction
            .get(&key)
            .filter(|&&row| direction(self.rows[row as usize].affine.split().0).eq(direction(terms)));
        let index = known.copied().filter(|_| fuses).unwrap_or_else(|| {
            affine.0.truncate(term_count);
            self.rows.push(Row::new(affine, None, Coef::ZERO, Coef::ZERO, place));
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
        self.bounds.push(Bound { row: index, side, value, gain: dual_sign / factor, owner });
    }
}

impl Builder {
    fn fuse(&mut self) -> Fused {
        let mut fused = Fused::default();
        fused.rows.extend(self.free_rows.drain(..).map(|row| Row::new(row, None, Coef::ZERO, Coef::ZERO, None)));
        if self.target == Target::Conic {
            let columns = (0..self.columns.len()).filter(|&column| !self.columns[column].is_dropped);
            fused.rows.extend(
                columns.map(|column| Row::new(Affine::column(column as u32), None, Coef::ZERO, Coef::ZERO, None)),
            );
        }
        for term in std::mem::take(&mut self.scalars) {
            fused.by_direction.entry(fingerprint(term.row.split().0)).or_insert(fused.rows.len() as u32);
            fused.rows.push(Row::new(term.row, Some(term.function), term.weight, term.width, term.place));
        }
        std::mem::take(&mut self.limits).into_iter().for_each(|limit| fused.add_limit(limit, self.target));
        fused
    }

    /// Both triangles of `P`, from the additions to its upper one.
    fn symmetric_quadratic(&mut self, renumbered: &[u32], width: usize) -> (Pattern, Vec<Coef>) {
        let mut rows = vec![Affine::default(); width];
        for (low, high, coef) in std::mem::take(&mut self.quadratic) {
            self.require_finite(coef.scale);
            rows[renumbered[low as usize] as usize].0.push(Term::new(renumbered[high as usize], coef));
        }
        let (mut upper, mut coefs) = (Pattern::default(), Vec::new());
        for mut row in rows {
            self.merge(&mut row);
            upper.push_row(row.0.iter().map(|term| term.column));
            coefs.extend(row.0.iter().map(|term| term.coef()));
        }
        let places: Vec<usize> = (0..upper.len()).collect();
        let upper = CsMatI::<usize, u32, usize>::new((width, width), upper.starts, upper.columns, places);
        let (mut full, mut values) = (Pattern::default(), Vec::with_capacity(2 * coefs.len()));
        for (i, (left, right)) in upper.to_other_storage().outer_iterator().zip(upper.outer_iterator()).enumerate() {
            let entries = || left.iter().filter(|&(j, _)| j < i).chain(right.iter());
            full.push_row(entries().map(|(j, _)| j as u32));
            values.extend(entries().map(|(_, &place)| coefs[place]));
        }
        (full, values)
    }

    pub fn assemble(mut self, frame: Frame) -> Result<Form> {
        let mut kept = 0..;
        let renumbered: Vec<u32> = self
            .columns
            .iter()
            .map(|column| if column.is_dropped { u32::MAX } else { kept.next().unwrap_or(0) })
            .collect();
        let width = kept.start as usize;
        let (quadratic, quadratic_coefs) = self.symmetric_quadratic(&renumbered, width);
        let constants = std::mem::take(&mut self.constants);
        let constant = self.sum(constants.into_iter().map(|coef| (coef, Coef::ONE)));
        self.spend(0)?;

        let Fused { mut rows, mut bounds, .. } = self.fuse();
        let mut order: Vec<usize> =
            (0..rows.len()).filter(|&row| rows[row].function.is_none() && !rows[row].is_equality()).collect();
        let equalities: Vec<usize> = (0..rows.len()).filter(|&row| rows[row].is_equality()).collect();
        let scalars = group_by_function(&rows, &mut order);
        let (scalar_rows, mut blocks) = (order.len(), Vec::new());
        for mut block in std::mem::take(&mut self.blocks) {
            block.balance.iter_mut().for_each(|balance| balance.renumber(&renumbered));
            blocks.push(BlockTerm {
                function: block.function,
                is_rotated: block.is_rotated,
                balance: block.balance,
                rows: order.len()..order.len() + block.rows.len(),
                owner: block.owner,
            });
            order.extend(rows.len()..rows.len() + block.rows.len());
            let weights = std::iter::once(block.weight).chain(std::iter::repeat(Coef::ZERO));
            rows.extend(
                block
                    .rows
                    .into_iter()
                    .zip(weights)
                    .map(|(row, weight)| Row::new(row, None, weight, Coef::ZERO, block.place.clone())),
            );
        }
        let prox_rows = order.len();
        order.extend(equalities);

        let mut position = vec![0; order.len()];
        order.iter().enumerate().for_each(|(at, &row)| position[row] = at as u32);
        bounds.iter_mut().for_each(|bound| bound.row = position[bound.row as usize]);
        bounds.sort_by_key(|bound| bound.row);
        let mut bound_starts = vec![0; order.len() + 1];
        bounds.iter().for_each(|bound| bound_starts[bound.row as usize + 1] += 1);
        (0..order.len()).for_each(|row| bound_starts[row + 1] += bound_starts[row]);

        let ordered = || order.iter().map(|&row| &rows[row]);
        let mut matrix = Pattern::default();
        ordered()
            .for_each(|row| matrix.push_row(row.affine.split().0.iter().map(|term| renumbered[term.column as usize])));
        let (mut numbers, mut template) = (Numbers::default(), Template::default());
        let shared = |(values, varying)| (Arc::new(values), varying);
        (numbers.quadratic, template.quadratic) = shared(Varying::split(quadratic_coefs));
        (numbers.matrix, template.matrix) =
            shared(Varying::split(ordered().flat_map(|row| row.affine.split().0).map(|term| term.coef())));
        (numbers.linear, template.linear) =
            Varying::split(self.columns.iter().filter(|column| !column.is_dropped).map(|column| column.cost));
        (numbers.offset, template.offset) = Varying::split(ordered().map(|row| row.affine.split().1));
        (numbers.weight, template.weight) = Varying::split(ordered().map(|row| row.weight));
        (numbers.width, template.width) = Varying::split(ordered().map(|row| row.width));
        (numbers.constant, template.constant) = {
            let (values, varying) = Varying::split([constant]);
            (values[0], varying)
        };
        (numbers.lower, numbers.upper, numbers.slots) =
            (vec![f64::NEG_INFINITY; order.len()], vec![f64::INFINITY; order.len()], vec![1.0]);

        let Frame { outputs, sense, sources, labels } = frame;
        let places = ordered().take_while(|_| self.target == Target::Smooth).map(|row| row.place.clone()).collect();
        let (Self { target, cones, program, products, semidefinite, definitions, .. }, row_unit) =
            (self, ordered().map(|row| row.unit).collect());
        let outputs = outputs.into_iter().map(|column| renumbered[column as usize]).collect();
        let mut labelled_rows: Vec<usize> =
            bounds.iter().filter(|bound| bound.owner.dual.is_some()).map(|bound| bound.row as usize).collect();
        labelled_rows.dedup();
        let mut form = Form {
            labelled_rows,
            doubtful_rows: Vec::new(),
            definitions: Definitions::new(definitions, &renumbered),
            curved_rows: Vec::new(),
            envelope: None,
            target,
            cones,
            width,
            quadratic,
            matrix,
            scalar_rows,
            prox_rows,
            scalars,
            blocks,
            bounds,
            bound_starts,
            row_unit,
            outputs,
            sense,
            sources,
            labels,
            places,
            template,
            program,
            products,
            semidefinite,
        };
        for row in form.bounded_rows() {
            let moves = rows[order[row]].affine.split().1.varies()
                || form.bounds_of(row).iter().any(|bound| bound.value.varies());
            // A constant bound that fails here has overflowed; loading reports it.
            if moves || form.write_bounds(&mut numbers, row, |_| true).is_err() {
                form.template.moving_rows.push(row as u32);
            }
            let has_room = numbers.upper[row] - numbers.lower[row] >= 0.0 && !form.matrix.row(row).is_empty();
            form.doubtful_rows.extend((moves || !has_room).then_some(row));
        }
        form.template.numbers = numbers;
        form.curved_rows = form.find_curved_rows();
        // The model's units say nothing of a row that only a function's graph holds.
        for row in form.bounded_rows().filter(|_| cones == Cones::Balanced) {
            form.row_unit[row] = if form.is_written(row) { form.row_unit[row] } else { f64::INFINITY };
        }
        Ok(form)
    }
}

/// Appends the rows with a function to `order`, those of one function together.
fn group_by_function(rows: &[Row], order: &mut Vec<usize>) -> Vec<ScalarGroup> {
    let mut members: Vec<(Scalar, Vec<usize>)> = Vec::new();
    for (row, function) in rows.iter().enumerate().filter_map(|(index, row)| Some((index, row.function?))) {
        // Looking back only a little keeps a model with ever new exponents linear in time.
        match members.iter_mut().rev().take(32).find(|(known, _)| *known == function) {
            Some((_, list)) => list.push(row),
            None => members.push((function, vec![row])),
        }
    }
    let group = |(function, list): (Scalar, Vec<usize>)| {
        order.extend(&list);
        ScalarGroup { function, rows: order.len() - list.len()..order.len() }
    };
    members.into_iter().map(group).collect()
}
