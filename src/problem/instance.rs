//! The data and the units of one instance.

use std::sync::Arc;

use super::scaling::{NOISE, Scaling};
use super::structure::Structure;
use crate::compile::{Form, ProblemData};
use crate::error::Result;
use crate::kkt::{Kkt, Matrices};
use crate::linalg::Sparse;
use crate::linalg::kernels::larger;
use crate::model::Program;

pub struct Instance {
    pub structure: Arc<Structure>,
    pub data: ProblemData,
    pub tolerance: f64,
    /// In force only where the matrices vary.
    pub own_scaling: Scaling,
    parameter_len: usize,
}

/// An instance as algorithms and tests read it.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub form: &'a Form,
    pub kkt: &'a Kkt,
    pub data: &'a ProblemData,
    pub scaling: &'a Scaling,
    pub tolerance: f64,
}

impl Instance {
    pub fn new(structure: &Arc<Structure>) -> Self {
        Self {
            structure: structure.clone(),
            data: structure.form.new_data(),
            tolerance: 0.0,
            own_scaling: Scaling::identity(&structure.form),
            parameter_len: 0,
        }
    }

    pub fn load(&mut self, parameters: &[f64]) -> Result<()> {
        let Structure { form, typical_scaling, .. } = &*self.structure;
        form.load(&mut self.data, parameters)?;
        self.parameter_len = parameters.len();
        if form.matrices_vary() {
            self.own_scaling.follow(typical_scaling, form, &self.data);
        }
        Ok(())
    }

    /// Those that were last loaded.
    pub fn parameters(&self) -> &[f64] {
        &self.data.slots[Program::FIRST_INPUT..][..self.parameter_len]
    }

    pub fn problem(&self) -> Problem<'_> {
        let Structure { form, kkt, .. } = &*self.structure;
        let scaling = self.structure.fixed_scaling().unwrap_or(&self.own_scaling);
        Problem { form, kkt, data: &self.data, scaling, tolerance: self.tolerance }
    }
}

impl<'a> Problem<'a> {
    pub fn typical(structure: &'a Structure) -> Self {
        let Structure { form, kkt, reference, typical_scaling, .. } = structure;
        Self { form, kkt, data: reference, scaling: typical_scaling, tolerance: 0.0 }
    }

    pub fn matrices(&self) -> Matrices<'a> {
        Matrices {
            quadratic: Sparse { pattern: &self.form.quadratic, values: &self.data.quadratic },
            quadratic_weight: 1.0,
            rows: Sparse { pattern: &self.form.matrix, values: &self.data.matrix },
        }
    }

    /// The size of the variables that the data ask for, in equilibrated units. Slack bounds ask for nothing.
    pub fn demand(&self) -> f64 {
        let Self { form, data, scaling, .. } = *self;
        let from_origin = |i: usize| {
            let offset = data.offset[i];
            (data.lower[i] - offset).max(offset - data.upper[i]).max(offset.abs())
        };
        let rows = (0..form.rows()).filter(|&i| from_origin(i) > NOISE).map(|i| from_origin(i) * scaling.row[i]);
        let pull = data.linear.iter().zip(&scaling.column).map(|(cost, scale)| (cost * scale * scaling.cost).abs());
        rows.chain(pull.filter(|_| form.quadratic.len() > 0)).fold(0.0, larger)
    }

    /// By how much a row may miss a bound at `level` and still meet it to the tolerance.
    pub fn allowance(&self, row: usize, level: f64, demand: f64) -> f64 {
        let floor = if demand > 0.0 { demand / self.scaling.row[row] } else { f64::INFINITY };
        self.tolerance * level.abs().max(self.form.row_unit[row].min(floor))
    }
}
