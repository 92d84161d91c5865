//! Instances of a model, and the values that its parameters take in each.

use std::path::Path;
use std::sync::Arc;

use crate::compile::Form;
use crate::data::{self, Field, Table};
use crate::error::{Error, Result};
use crate::model::{Filler, Model, Random};

/// Instances of a model. A parameter that they leave out takes the solver's value, or else its default.
///
/// ```
/// # let mut solver = l2o::Model::from_file("examples/cart.l2o")?.solver()?;
/// let given = l2o::Samples::from_columns(2, [("x0", &[1.0, 0.0, 0.3, -0.2][..])]);
/// assert_eq!(solver.solve_batch(&given)?.len(), 2);
/// assert_eq!(solver.solve_batch(&l2o::Samples::drawn(100, 0))?.len(), 100);
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Samples {
    source: Source,
    count: usize,
}

#[derive(Clone, Debug)]
enum Source {
    /// Each instance has a random stream of its own, so it can be drawn when it is needed.
    Drawn {
        purpose: &'static str,
        seed: u64,
    },
    Table {
        names: Vec<String>,
        table: Arc<Table>,
    },
    Columns(Vec<(String, Arc<[f64]>)>),
}

impl Samples {
    /// Draws from the model's distributions. The same seed gives the same instances on every machine.
    pub fn drawn(count: usize, seed: u64) -> Self {
        Self::drawn_for("sample", count, seed)
    }

    /// Draws for different purposes are independent, whatever their seeds.
    pub(crate) fn drawn_for(purpose: &'static str, count: usize, seed: u64) -> Self {
        Self { source: Source::Drawn { purpose, seed }, count }
    }

    /// Reads a CSV, JSON, JSON Lines or `.npz` file.
    pub fn from_file(path: impl AsRef<Path>, model: &Model) -> Result<Self> {
        let fields: Vec<Field> =
            model.parameters.iter().map(|own| Field { name: own.name.clone(), shape: own.node.shape }).collect();
        let table = data::read_instances(path.as_ref(), &fields)?;
        Ok(Self {
            count: table.count,
            source: Source::Table {
                names: fields.into_iter().map(|field| field.name).collect(),
                table: Arc::new(table),
            },
        })
    }

    /// Takes, for each named parameter, its entries in one instance after another.
    pub fn from_columns<'a>(count: usize, columns: impl IntoIterator<Item = (&'a str, &'a [f64])>) -> Self {
        Self {
            source: Source::Columns(
                columns.into_iter().map(|(name, values)| (name.to_owned(), values.into())).collect(),
            ),
            count,
        }
    }

    /// The number of instances.
    pub fn len(&self) -> usize {
        self.count
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub(crate) fn is_drawn(&self) -> bool {
        matches!(self.source, Source::Drawn { .. })
    }

    fn describe(&self, index: usize) -> String {
        match &self.source {
            Source::Table { table, .. } => table.describe(index),
            _ => format!("instance {}", index + 1),
        }
    }
}

/// The values of all of a model's parameters, in order.
pub struct Parameters {
    pub values: Vec<f64>,
    pub is_set: Vec<bool>,
    defaults: Filler,
    is_complete: bool,
}

impl Parameters {
    pub fn new(model: &Model) -> Result<Self> {
        let (values, is_set) = (vec![0.0; model.parameter_len()], vec![false; model.parameters.len()]);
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
                    let (shape, count) = (model.parameters[index].node.shape, samples.count);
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
