//! The values that a model's parameters take in one instance after another.

use super::{Samples, Source};
use crate::compile::Form;
use crate::error::{Error, Result};
use crate::model::{Filler, Model, Random};

/// The values of all of a model's parameters, in order.
pub struct Parameters {
    pub values: Vec<f64>,
    pub is_set: Vec<bool>,
    defaults: Filler,
    is_complete: bool,
}

impl Parameters {
    pub fn new(model: &Model) -> Result<Self> {
        let values = vec![0.0; model.parameter_len()];
        let is_set = vec![false; model.parameters.len()];
        Ok(Self { values, is_set, defaults: Filler::with_defaults(model)?, is_complete: false })
    }

    /// Nothing changes unless the value is accepted.
    pub fn set(&mut self, model: &Model, form: &Form, index: usize, values: &[f64]) -> Result<()> {
        let parameter = &model.parameters[index];
        parameter.check(values)?;
        form.check_parameter(index, values)?;
        self.values[parameter.range.clone()].copy_from_slice(values);
        self.is_set[index] = true;
        self.is_complete &= !self.defaults.follows_others(&self.is_set);
        Ok(())
    }

    /// The values, with defaults for those that are not set.
    pub fn complete(&mut self, model: &Model, form: &Form) -> Result<&[f64]> {
        if !self.is_complete {
            self.defaults.fill(&mut self.values, &self.is_set, None)?;
            self.check_filled(model, form)?;
            self.is_complete = true;
        }
        Ok(&self.values)
    }

    /// Adds what a parameter changes through the defaults that follow it.
    pub fn pull_back(&mut self, values_bar: &mut [f64]) {
        self.defaults.pull_back(&self.values, &self.is_set, values_bar);
    }

    fn check_filled(&self, model: &Model, form: &Form) -> Result<()> {
        let mut filled = model.parameters.iter().enumerate().filter(|&(index, _)| !self.is_set[index]);
        filled.try_for_each(|(index, parameter)| form.check_parameter(index, &self.values[parameter.range.clone()]))
    }
}

/// Gives the parameters of one instance after another.
pub struct Feed<'a> {
    model: &'a Model,
    form: &'a Form,
    samples: &'a Samples,
    base: &'a Parameters,
    /// The instance that was last asked for.
    pub current: Parameters,
    draws: Option<Filler>,
    /// The parameter behind each of the samples' columns.
    columns: Vec<usize>,
}

impl<'a> Feed<'a> {
    pub fn new(model: &'a Model, form: &'a Form, base: &'a Parameters, samples: &'a Samples) -> Result<Self> {
        let mut columns = Vec::new();
        match &samples.source {
            Source::Drawn { .. } if model.parameters.iter().all(|parameter| parameter.draw.is_none()) => {
                return Err(Error::new("the model has no distribution to draw instances from").with_hint(
                    "give a parameter one, as in `param p ~ uniform(0, 1)`, or bring instances with --data",
                ));
            }
            Source::Drawn { .. } => {}
            Source::Table { names, .. } => {
                columns = names.iter().map(|name| model.find_parameter(name)).collect::<Result<_>>()?
            }
            Source::Columns(given) => {
                for (name, values) in given {
                    let index = model.find_parameter(name)?;
                    let shape = model.parameters[index].node.shape;
                    let count = samples.count;
                    if Some(values.len()) != shape.len().checked_mul(count) || columns.contains(&index) {
                        return Err(Error::new(format!(
                            "`{name}` has the shape {shape}, and {} entries are given for {count} instances",
                            values.len()
                        ))
                        .with_hint("give each parameter once, with its entries in one instance after another"));
                    }
                    columns.push(index);
                }
            }
        }
        let draws = matches!(samples.source, Source::Drawn { .. }).then(|| Filler::with_draws(model)).transpose()?;
        Ok(Self { model, form, samples, base, current: Parameters::new(model)?, draws, columns })
    }

    /// Puts the instance's place in its file before an error about it.
    pub fn blame(&self, index: usize, error: Error) -> Error {
        error.within(self.samples.describe(index))
    }

    pub fn get(&mut self, index: usize) -> Result<&[f64]> {
        self.fill(index).map_err(|error| self.blame(index, error))?;
        Ok(&self.current.values)
    }

    fn fill(&mut self, index: usize) -> Result<()> {
        let Self { model, form, current, .. } = self;
        current.values.copy_from_slice(&self.base.values);
        current.is_set.copy_from_slice(&self.base.is_set);
        current.is_complete = false;
        for (column, &parameter) in self.columns.iter().enumerate() {
            let len = model.parameters[parameter].range.len();
            let given = match &self.samples.source {
                Source::Table { table, .. } => table.given(index, column),
                Source::Columns(given) => Some(&given[column].1[index * len..][..len]),
                Source::Drawn { .. } => None,
            };
            given.into_iter().try_for_each(|values| current.set(model, form, parameter, values))?;
        }
        match (&self.samples.source, &mut self.draws) {
            (Source::Drawn { purpose, seed }, Some(draws)) => {
                let parameters = current.is_set.iter_mut().zip(&model.parameters);
                parameters.for_each(|(is_set, parameter)| *is_set &= parameter.draw.is_none());
                draws.fill(
                    &mut current.values,
                    &current.is_set,
                    Some(&mut Random::new(purpose, *seed, index as u64)),
                )?;
                current.check_filled(model, form)?;
                current
                    .is_set
                    .iter_mut()
                    .zip(&model.parameters)
                    .for_each(|(is_set, parameter)| *is_set |= parameter.draw.is_some());
                Ok(())
            }
            _ => current.complete(model, form).map(drop),
        }
    }
}
