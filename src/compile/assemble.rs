//! The last pass: numbers the columns, and fills the form from the rows in their order.

use std::sync::Arc;

use sprs::CsMatI;

use super::balance::Cones;
use super::builder::{Builder, Column};
use super::data::{Template, Varying};
use super::definitions::Definitions;
use super::form::{Bound, Form, Label, Source, Target};
use super::fuse::Row;
use super::order::Ordered;
use super::presolve::Slack;
use crate::error::Result;
use crate::linalg::Pattern;
use crate::model::affine::{Affine, Coef, Term};

/// What the form needs beside the builder's contents.
pub struct Frame {
    pub outputs: Vec<u32>,
    pub slacks: Vec<Slack>,
    pub sense: f64,
    pub sources: Vec<Source>,
    pub labels: Vec<Label>,
}

impl Builder {
    /// Both triangles of `P`, from the additions to its upper one.
    fn symmetric_quadratic(&mut self, renumbered: &[u32], width: usize) -> (Pattern, Vec<Coef>) {
        let mut rows = vec![Affine::default(); width];
        for (low, high, coef) in std::mem::take(&mut self.quadratic) {
            self.require_finite(coef.scale);
            rows[renumbered[low as usize] as usize].0.push(Term::new(renumbered[high as usize], coef));
        }
        let mut upper = Pattern::default();
        let mut coefs = Vec::new();
        for mut row in rows {
            self.merge(&mut row);
            upper.push_row(row.0.iter().map(|term| term.column));
            coefs.extend(row.0.iter().map(|term| term.coef()));
        }
        let places: Vec<usize> = (0..upper.len()).collect();
        let upper = CsMatI::<usize, u32, usize>::new((width, width), upper.starts, upper.columns, places);
        let mut full = Pattern::default();
        let mut values = Vec::with_capacity(2 * coefs.len());
        for (i, (left, right)) in upper.to_other_storage().outer_iterator().zip(upper.outer_iterator()).enumerate() {
            let entries = || left.iter().filter(|&(j, _)| j < i).chain(right.iter());
            full.push_row(entries().map(|(j, _)| j as u32));
            values.extend(entries().map(|(_, &place)| coefs[place]));
        }
        (full, values)
    }

    /// The index of each column among those that are kept, and how many those are.
    fn number_columns(&self) -> (Vec<u32>, usize) {
        let mut kept = 0..;
        let number = |column: &Column| if column.is_dropped { u32::MAX } else { kept.next().unwrap_or(0) };
        (self.columns.iter().map(number).collect(), kept.start as usize)
    }

    pub fn assemble(mut self, mut frame: Frame, ordered: Ordered) -> Result<Form> {
        let Ordered { rows, scalar_rows, prox_rows, scalars, mut blocks, bounds } = ordered;
        let (renumbered, width) = self.number_columns();
        blocks.iter_mut().flat_map(|block| &mut block.balance).for_each(|balance| balance.renumber(&renumbered));
        let (quadratic, quadratic_coefs) = self.symmetric_quadratic(&renumbered, width);
        let template = self.template(&rows, quadratic_coefs)?;
        let mut matrix = Pattern::default();
        rows.iter()
            .for_each(|row| matrix.push_row(row.affine.split().0.iter().map(|term| renumbered[term.column as usize])));
        let mut labelled_rows: Vec<usize> =
            bounds.iter().filter(|bound| bound.owner.dual.is_some()).map(|bound| bound.row as usize).collect();
        labelled_rows.dedup();
        let floors = frame.slacks.iter_mut().flat_map(|slack| &mut slack.floors);
        for term in floors.flat_map(|floor| &mut floor.0).filter(|term| term.column != Term::CONSTANT) {
            term.column = renumbered[term.column as usize];
        }
        let outputs = frame.outputs.iter().map(|&column| renumbered[column as usize]);
        let outputs: Vec<u32> = outputs.map(|column| if column == u32::MAX { 0 } else { column }).collect();
        let mut form = Form {
            target: self.target,
            cones: self.cones,
            width,
            quadratic,
            matrix,
            scalar_rows,
            prox_rows,
            scalars,
            blocks,
            bound_starts: bound_starts(&bounds, rows.len()),
            bounds,
            row_unit: rows.iter().map(|row| row.unit).collect(),
            variable_columns: outputs.iter().max().map_or(0, |&last| last as usize + 1),
            outputs,
            slacks: frame.slacks,
            gains_by_presolve: false,
            sense: frame.sense,
            sources: frame.sources,
            labels: frame.labels,
            origins: rows.iter().map(|row| row.origin).collect(),
            places: rows.iter().take_while(|_| self.target == Target::Smooth).map(|row| row.place.clone()).collect(),
            envelope: None,
            doubtful_rows: Vec::new(),
            definitions: Definitions::new(self.definitions, &renumbered),
            curved_rows: Vec::new(),
            labelled_rows,
            template,
            program: self.program,
            products: self.products,
            semidefinite: self.semidefinite,
        };
        form.classify_rows(&rows);
        Ok(form)
    }

    /// Parts every array of the data into its constants and what the parameters give.
    fn template(&mut self, rows: &[Row], quadratic: Vec<Coef>) -> Result<Template> {
        let constants = std::mem::take(&mut self.constants);
        let constant = self.sum(constants.into_iter().map(|coef| (coef, Coef::ONE)));
        self.spend(0)?;

        let mut template = Template::default();
        let data = &mut template.data;
        let shared = |(values, varying)| (Arc::new(values), varying);
        let terms = rows.iter().flat_map(|row| row.affine.split().0);
        let columns = self.columns.iter().filter(|column| !column.is_dropped);
        (data.quadratic, template.quadratic) = shared(Varying::split(quadratic));
        (data.matrix, template.matrix) = shared(Varying::split(terms.map(|term| term.coef())));
        (data.linear, template.linear) = Varying::split(columns.map(|column| column.cost));
        (data.offset, template.offset) = Varying::split(rows.iter().map(|row| row.affine.split().1));
        (data.weight, template.weight) = Varying::split(rows.iter().map(|row| row.weight));
        (data.width, template.width) = Varying::split(rows.iter().map(|row| row.width));
        let (constant, varying) = Varying::split([constant]);
        data.constant = constant[0];
        template.constant = varying;
        data.lower = vec![f64::NEG_INFINITY; rows.len()];
        data.upper = vec![f64::INFINITY; rows.len()];
        data.slots = vec![1.0];
        Ok(template)
    }
}

fn bound_starts(bounds: &[Bound], rows: usize) -> Vec<u32> {
    let mut starts = vec![0; rows + 1];
    bounds.iter().for_each(|bound| starts[bound.row as usize + 1] += 1);
    (0..rows).for_each(|row| starts[row + 1] += starts[row]);
    starts
}

impl Form {
    /// Writes the bounds that are constant, and lists the rows that need more at each load or test.
    fn classify_rows(&mut self, rows: &[Row]) {
        let mut data = std::mem::take(&mut self.template.data);
        for row in self.bounded_rows() {
            let moves =
                rows[row].affine.split().1.varies() || self.bounds_of(row).iter().any(|bound| bound.value.varies());
            // A constant bound that fails here has overflowed; loading reports it.
            if moves || self.write_bounds(&mut data, row, |_| true).is_err() {
                self.template.moving_rows.push(row as u32);
            }
            let has_room = data.upper[row] - data.lower[row] >= 0.0 && !self.matrix.row(row).is_empty();
            self.doubtful_rows.extend((moves || !has_room).then_some(row));
            // The model's units say nothing of a row that only a function's graph holds.
            if self.cones == Cones::Balanced && !self.is_written(row) {
                self.row_unit[row] = f64::INFINITY;
            }
        }
        self.template.data = data;
        self.curved_rows = self.find_curved_rows();
    }
}
