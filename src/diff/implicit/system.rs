//! The optimality conditions, linearised on a face. With `B = T A` and the modes' stiffnesses `H`:
//!
//! ```text
//! P dx + Bᵀ λ  = r_x
//! B dx − H⁻¹ λ = r_λ
//! ```
//!
//! A free mode has `λ = 0` and no equation. The matrix `K` is symmetric, so it is its own adjoint. It may be singular
//! or nearly so.

use std::borrow::Cow;

use super::conditions::Conditions;
use super::face::Face;
use super::opaque::Opaque;
use crate::kkt::{Kkt, Layout};
use crate::linalg::kernels::larger;
use crate::linalg::{Pattern, Sums};
use crate::problem::scaling::typical;

/// A column's curvature counts towards the typical one within this factor of what the data suggest.
const CURVATURE_RANGE: f64 = 1e4;
/// A stiffness under this has no reciprocal worth holding.
const SOFTEST: f64 = 1e-200;

/// Its vectors hold `dx`, then the blocks' levels, then `λ`.
pub struct System<'a> {
    pub conditions: &'a Conditions<'a>,
    pub stiffness: Vec<f64>,
    /// The entries of `dx` and the levels.
    pub width: usize,
    /// The size of each unknown at which it is 1 in equilibrated units. That of its equation is the reciprocal.
    pub unit: Vec<f64>,
    /// The blocks whose modes are not formed.
    pub unformed: Vec<Opaque>,
    /// `B`
    pub pattern: &'a Pattern,
    pub values: Cow<'a, [f64]>,
    /// The levels that no mode uses, which are held at zero.
    pub idle: Vec<usize>,
    pub kkt: &'a Kkt,
    /// The diagonal of `P`.
    pub curvatures: Vec<f64>,
}

impl<'a> System<'a> {
    /// `None` if its factor would be past the limit of size.
    pub fn new(conditions: &'a Conditions<'a>, face: &Face, mut stiffness: Vec<f64>) -> Option<Self> {
        let form = conditions.form;
        let structure = conditions.first_order.structure();
        let width = form.width + face.blocks.levels.len();
        let (pattern, kkt, values) = if form.blocks.is_empty() {
            (&form.matrix, &structure.kkt, Cow::Borrowed(conditions.data.matrix.as_slice()))
        } else {
            let (pattern, kkt) = structure.modes.get_or_init(|| analyse(conditions, face)).as_ref()?;
            (pattern, kkt, Cow::Owned(mode_values(conditions, face, pattern)))
        };
        stiffness.iter_mut().filter(|own| **own < SOFTEST).for_each(|own| *own = 0.0);
        let mut is_used = vec![false; face.blocks.levels.len()];
        for mode in (0..pattern.rows()).filter(|&mode| width > form.width && stiffness[mode] > 0.0) {
            let last = pattern.entries(mode).last().and_then(|(_, column)| column.checked_sub(form.width));
            last.into_iter().for_each(|level| is_used[level] = true);
        }
        let mut system = Self {
            conditions,
            width,
            unit: Vec::new(),
            unformed: face.blocks.opaque.iter().filter(|block| !block.is_formed).cloned().collect(),
            pattern,
            values,
            idle: (form.width..width).filter(|level| !is_used[level - form.width]).collect(),
            stiffness,
            kkt,
            curvatures: diagonal(conditions, width),
        };
        system.equilibrate(face);
        Some(system)
    }

    /// Takes the instance's units for the columns, with the objective's such that a typical curvature is 1.
    fn equilibrate(&mut self, face: &Face) {
        let Conditions { form, scaling, balance, .. } = *self.conditions;
        self.unit = scaling.column.clone();
        self.unit.extend(face.blocks.levels.iter().map(|&row| 1.0 / scaling.row[row]));

        let expected = 1.0 / if form.quadratic.len() > 0 { scaling.cost } else { balance };
        let mut curvatures = self.curvatures.clone();
        for (mode, stiffness) in self.stiffness.iter().enumerate().filter(|(_, own)| own.is_normal()) {
            self.pattern.entries(mode).for_each(|(at, j)| curvatures[j] += stiffness * self.values[at].powi(2));
        }
        let scaled = curvatures.iter().zip(&self.unit).map(|(own, unit)| own * unit * unit).filter(|&own| own > 0.0);
        let curvature = typical(scaled.map(|own| own.clamp(expected / CURVATURE_RANGE, expected * CURVATURE_RANGE)));
        let cost = curvature.unwrap_or(expected).sqrt();
        self.unit.iter_mut().for_each(|unit| *unit /= cost);

        for mode in 0..self.pattern.rows() {
            let terms = self.pattern.entries(mode).map(|(at, j)| (self.values[at] * self.unit[j]).abs());
            let largest = terms.fold(0.0, larger);
            self.unit.push(if largest.is_normal() { 1.0 / largest } else { cost });
        }
    }

    pub fn order(&self) -> usize {
        self.unit.len()
    }

    /// The stiffness that is 1 in equilibrated units.
    pub fn unit_stiffness(&self, mode: usize) -> f64 {
        self.unit[self.width + mode].powi(2)
    }

    /// Adds a multiple of a row of `B`.
    pub fn add_mode(&self, mode: usize, factor: f64, columns: &mut [f64]) {
        self.pattern.entries(mode).for_each(|(at, j)| columns[j] += factor * self.values[at]);
    }

    /// `B dx`
    pub fn positions(&self, vector: &[f64]) -> Sums {
        let mut positions = Sums::zeros(self.stiffness.len());
        self.pattern.add_product(&self.values, &vector[..self.width], &mut positions);
        positions
    }

    /// The largest entry in equilibrated units. A soft mode's `λ` only follows from `dx`, and does not count.
    pub fn norm(&self, vector: &[f64]) -> f64 {
        let scaled = |k: usize| (vector[k] / self.unit[k]).abs();
        let held = (self.width..self.order()).filter(|&k| self.stiffness[k - self.width].is_infinite());
        let unformed = self.unformed.iter().flat_map(|block| block.modes.clone()).map(|mode| self.width + mode);
        (0..self.width).chain(held).chain(unformed).map(scaled).fold(0.0, larger)
    }

    /// Restates a right-hand side for the equations of [`Self::product`].
    pub fn restate(&self, right: &mut [f64]) {
        let modes = &mut right[self.width..];
        modes.iter_mut().zip(&self.stiffness).filter(|(_, own)| **own == 0.0).for_each(|(entry, _)| *entry = 0.0);
        for block in &self.unformed {
            let own = &mut modes[block.modes.clone()];
            let kept = block.derivative(own);
            own.iter_mut().zip(kept).for_each(|(entry, kept)| *entry = 2.0 * (*entry - kept));
        }
    }

    /// `K vector`. An unformed block's equations are multiplied by `2 (I − J)`, which clears their infinite entries.
    pub fn product(&self, vector: &[f64]) -> Sums {
        let form = self.conditions.form;
        let forces = &vector[self.width..];
        let mut columns = Sums::zeros(self.width);
        form.quadratic.add_transposed_product(&self.conditions.data.quadratic, &vector[..form.width], &mut columns);
        self.pattern.add_transposed_product(&self.values, forces, &mut columns);
        self.idle.iter().for_each(|&level| columns.value[level] += vector[level] * self.unit[level].powi(-2));

        let mut modes = self.positions(vector);
        for block in &self.unformed {
            let moved: Vec<f64> = block.modes.clone().map(|m| modes.value[m] + block.step * forces[m]).collect();
            for (m, kept) in block.modes.clone().zip(block.derivative(&moved)) {
                // The loop below takes `step · λ` off again.
                modes.value[m] = 2.0 * (modes.value[m] - kept) + block.step * forces[m];
            }
        }
        for (m, &stiffness) in self.stiffness.iter().enumerate() {
            if stiffness == 0.0 {
                modes.value[m] = 0.0;
            } else if stiffness.is_finite() {
                let stretch = forces[m] / stiffness;
                modes.value[m] -= stretch;
                modes.size[m] = larger(modes.size[m], stretch.abs());
            }
        }
        columns.value.append(&mut modes.value);
        columns.size.append(&mut modes.size);
        columns
    }

    /// Counted in the time of one vectorised multiply-add.
    pub fn solve_work(&self) -> f64 {
        self.kkt.ldl.solve_work() + 2.0 * self.pattern.product_work() + self.conditions.form.quadratic.product_work()
    }
}

fn diagonal(conditions: &Conditions, width: usize) -> Vec<f64> {
    let quadratic = &conditions.form.quadratic;
    let mut diagonal = vec![0.0; width];
    for (column, entry) in diagonal.iter_mut().enumerate().take(quadratic.rows()) {
        if let Ok(place) = quadratic.columns[quadratic.row(column)].binary_search(&(column as u32)) {
            *entry = conditions.data.quadratic[quadratic.starts[column] + place];
        }
    }
    diagonal
}

/// Visits the terms of a block's mode as (column, value), where the levels follow the form's columns.
fn for_each_term(conditions: &Conditions, face: &Face, mode: usize, mut visit: impl FnMut(usize, f64)) {
    let form = conditions.form;
    for (at, row) in face.blocks.pattern.entries(mode) {
        let weight = face.blocks.weights[at];
        match row.checked_sub(form.rows()) {
            Some(level) => visit(form.width + level, weight),
            None => form.matrix.entries(row).for_each(|(at, j)| visit(j, weight * conditions.data.matrix[at])),
        }
    }
}

/// The pattern of `B`, and the symbolic factorisation of `K`.
fn analyse(conditions: &Conditions, face: &Face) -> Option<(Pattern, Kkt)> {
    let form = conditions.form;
    let columns_of = |row: usize| form.matrix.columns[form.matrix.row(row)].iter().copied();
    let mut pattern = Pattern::default();
    (0..form.scalar_rows).for_each(|row| pattern.push_row(columns_of(row)));
    for mode in 0..face.blocks.pattern.rows() {
        let mut columns = Vec::new();
        for_each_term(conditions, face, mode, |column, _| columns.push(column as u32));
        columns.sort_unstable();
        columns.dedup();
        pattern.push_row(columns);
    }
    let first_equality = pattern.rows();
    form.equalities().for_each(|row| pattern.push_row(columns_of(row)));
    let layout = Layout::augmented(&pattern, first_equality);
    let kkt = Kkt::new(&form.quadratic, &pattern, form.width + face.blocks.levels.len(), layout).ok()?;
    Some((pattern, kkt))
}

fn mode_values(conditions: &Conditions, face: &Face, pattern: &Pattern) -> Vec<f64> {
    let form = conditions.form;
    let matrix = &conditions.data.matrix;
    let mut values = Vec::with_capacity(pattern.len());
    let mut dense = vec![0.0; form.width + face.blocks.levels.len()];
    values.extend(&matrix[..form.matrix.starts[form.scalar_rows]]);
    for mode in 0..face.blocks.pattern.rows() {
        for_each_term(conditions, face, mode, |column, value| dense[column] += value);
        values.extend(pattern.entries(form.scalar_rows + mode).map(|(_, column)| std::mem::take(&mut dense[column])));
    }
    values.extend(&matrix[form.matrix.starts[form.prox_rows]..]);
    values
}
