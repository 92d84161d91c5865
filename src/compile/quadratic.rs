//! Squares and quadratic forms, as entries of `P` where that keeps the problem small.

use std::collections::BTreeMap;

use super::builder::Builder;
use super::definitions::Rule;
use super::form::Target;
use super::rows::{Entries, Pending};
use crate::error::Result;
use crate::linalg::{Value, dense};
use crate::model::affine::{Affine, Coef, Graph, Term};
use crate::model::atoms::MatrixFunction;
use crate::model::library::matrix_function;
use crate::model::node::identity;
use crate::model::{Node, Ref, build};
use crate::prox::Scalar;

/// A square of more terms than this is worth a thought before it is multiplied out.
const SHORT_ROW: usize = 4;
/// Squares that multiply out to this few coefficients in all are not worth one.
const FEW_PRODUCTS: usize = 1000;

/// Visits the entries of a matrix without variables that may not be zero.
fn for_each_entry(matrix: &Ref, entries: &Entries, mut visit: impl FnMut(usize, usize, Coef)) {
    let n = matrix.shape.as_matrix().1;
    match matrix.value() {
        Some(value) => value.for_each_nonzero(|i, j, entry| visit(i, j, Coef::constant(entry))),
        None => (0..matrix.len())
            .filter(|&at| !entries.coef(at).is_zero())
            .for_each(|at| visit(at / n, at % n, entries.coef(at))),
    }
}

/// `R` with `RᵀR` the symmetric part of a semidefinite matrix.
fn root_of(matrix: Ref) -> Result<Ref> {
    if let Some(value @ Value::Sparse(_)) = matrix.value() {
        let mut entries = Vec::new();
        value.for_each_nonzero(|i, j, entry| entries.push((i, j, entry.max(0.0).sqrt())));
        if entries.iter().all(|&(i, j, _)| i == j) {
            return build::sparse(matrix.shape.as_matrix(), entries);
        }
    }
    matrix_function(MatrixFunction::SquareRoot, matrix)
}

impl Builder {
    /// Adds `weight · x_a · x_b` to the objective, where a column may be the constant.
    fn add_product(&mut self, a: Term, b: Term, weight: Coef) {
        let coef = self.product(a.coef(), b.coef());
        let coef = self.product(coef, weight);
        let low = a.column.min(b.column);
        let high = a.column.max(b.column);
        match high {
            Term::CONSTANT => self.add_cost(low, coef),
            _ => self.quadratic.push((low, high, if low == high { coef.scaled(2.0) } else { coef })),
        }
    }

    pub fn quadratic_form(&mut self, form: &Pending) -> Result<()> {
        let matrix = &form.node.args[1];
        let is_concave = form.is_concave_form();
        if let Entries::Fixed(_, first) = form.args[1]
            && matrix.value().is_none()
            && !self.semidefinite.iter().any(|(known, _)| identity(known) == identity(matrix))
        {
            self.semidefinite.push((matrix.clone(), first as usize));
        }
        self.spend(2 * matrix.value().map_or(matrix.len(), |value| value.stored().len()))?;
        // Where equalities are allowed, each entry becomes one column, so that `P` has the matrix's own pattern.
        let mut x: Vec<Affine> =
            (0..form.node.args[0].len()).map(|at| self.admit(form.args[0].row(at), false)).collect();
        if self.target == Target::Smooth {
            let mut products = 0;
            for_each_entry(matrix, &form.args[1], |i, j, _| products += x[i].0.len() * x[j].0.len());
            self.spend(products)?;
        } else {
            x.iter_mut().filter(|row| row.split().0.len() > 1).for_each(|row| *row = self.name(row));
        }

        match self.weight_if_only_cost(form.first, false) {
            Some(weight) => {
                self.columns[form.first as usize].is_dropped = true;
                for_each_entry(matrix, &form.args[1], |i, j, entry| {
                    let weight = self.product(entry, weight);
                    x[i].0.iter().for_each(|&a| x[j].0.iter().for_each(|&b| self.add_product(a, b, weight)));
                });
            }
            None => {
                let sign = if is_concave { -1.0 } else { 1.0 };
                let root = root_of(build::multiply(Node::number(sign)?, matrix.clone())?)
                    .map_err(|error| error.at(form.node.span()))?;
                let first = if root.value().is_some() { 0 } else { self.program.include(&root)? };
                let mut rows = vec![Affine::default(); x.len()];
                for_each_entry(&root, &Entries::Fixed(root.clone(), first as u32), |i, j, entry| {
                    rows[i].0.extend(self.times(&x[j], entry).0)
                });
                self.rotated_cone(&rows, &(&Affine::column(form.first) * sign), &Affine::constant(1.0));
                self.define(form.first, Rule::Squares(sign), rows);
            }
        }
        self.spend(0)
    }

    /// Multiplies the squares out. Long ones go through a Gram matrix where that is about as small
    /// as they are, and otherwise each gets a column of its own.
    pub fn expand_squares(&mut self) -> Result<()> {
        let (short, long): (Vec<_>, Vec<_>) =
            std::mem::take(&mut self.squares).into_iter().partition(|(row, _)| row.split().0.len() <= SHORT_ROW);
        short.iter().for_each(|(row, weight)| self.multiply_out(row, *weight));
        let is_few = long.iter().map(|(row, _)| row.0.len().pow(2)).sum::<usize>() <= FEW_PRODUCTS;
        let mut by_weight: BTreeMap<u32, Vec<(Affine, Coef)>> = BTreeMap::new();
        for (row, weight) in long {
            if is_few {
                self.multiply_out(&row, weight);
            } else if row.split().0.iter().any(|term| term.coef().varies()) {
                self.square_by_name(&row, weight);
            } else {
                by_weight.entry(weight.slot).or_default().push((row, weight));
            }
        }
        for (slot, squares) in by_weight {
            let mut columns: Vec<u32> =
                squares.iter().flat_map(|(row, _)| row.split().0).map(|term| term.column).collect();
            let terms = columns.len();
            columns.sort_unstable();
            columns.dedup();
            if columns.len() * columns.len().max(squares.len()) <= 4 * terms {
                self.spend(columns.len().pow(2))?;
                self.add_gram(&squares, &columns, Coef { scale: 1.0, slot });
            } else {
                squares.iter().for_each(|(row, weight)| self.square_by_name(row, *weight));
            }
        }
        self.spend(0)
    }

    fn multiply_out(&mut self, row: &Affine, weight: Coef) {
        for (k, &a) in row.0.iter().enumerate() {
            self.add_product(a, a, weight);
            row.0[k + 1..].iter().for_each(|&b| self.add_product(a, b, weight.scaled(2.0)));
        }
    }

    fn square_by_name(&mut self, row: &Affine, weight: Coef) {
        if self.target == Target::Smooth {
            return self.scalar_term(Scalar::SQUARE, row.clone(), weight, Coef::ZERO);
        }
        let name = self.name(row);
        self.multiply_out(&name, weight);
    }

    /// For rows with constant coefficients on `columns`, whose weights are constants times `common`.
    fn add_gram(&mut self, squares: &[(Affine, Coef)], columns: &[u32], common: Coef) {
        let height = squares.len();
        let width = columns.len();
        let mut rows = vec![0.0; height * width];
        let mut weighted = vec![0.0; height * width];
        let mut gram = vec![0.0; width * width];
        for (i, (row, weight)) in squares.iter().enumerate() {
            for term in row.split().0 {
                let at = i * width + columns.partition_point(|&column| column < term.column);
                rows[at] = term.coef().scale;
                weighted[at] = 2.0 * weight.scale * term.coef().scale;
            }
        }
        dense::add_product(&mut gram, &rows, true, &weighted, false, (width, height, width));
        let offsets: Vec<Coef> = squares.iter().map(|(row, _)| row.split().1).collect();
        for (j, &column) in columns.iter().enumerate() {
            self.quadratic.extend((j..width).map(|k| (column, columns[k], common.scaled(gram[j * width + k]))));
            let cost = self
                .sum(offsets.iter().enumerate().map(|(i, &offset)| (offset, Coef::constant(weighted[i * width + j]))));
            let cost = self.product(cost, common);
            self.add_cost(column, cost);
        }
        let constant =
            self.sum(squares.iter().zip(&offsets).map(|((_, weight), &offset)| (offset.scaled(weight.scale), offset)));
        let constant = self.product(constant, common);
        self.add_cost(Term::CONSTANT, constant);
    }
}
