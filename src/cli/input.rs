//! The solver, instances and options that the arguments stand for.

use std::path::{Path, PathBuf};

use super::arguments::{Accuracy, Instances, Subject};
use crate::data::{self, Reading};
use crate::error::{Error, Result};
use crate::model::{Node, Ref};
use crate::{Expr, Method, Model, Options, Samples, Solver};

/// The files that a command has read, none of which its output may replace.
#[derive(Default)]
pub struct Inputs {
    /// The model's file, unless the output may replace it.
    pub model: Option<PathBuf>,
    /// Of each array, whichever way it was asked for.
    pub readings: Vec<Reading>,
}

impl Inputs {
    /// Reads the `NAME=VALUE` settings of one option.
    pub fn assignments<'a>(&mut self, option: &str, settings: &'a [String]) -> Result<Vec<(&'a str, Ref)>> {
        let mut values: Vec<(&str, Ref)> = Vec::new();
        for setting in settings {
            let Some((name, text)) = setting.split_once('=').map(|(name, text)| (name.trim(), text)) else {
                return Err(Error::new(format!("{option} {setting} has no value"))
                    .with_hint(format!("write {option} NAME=VALUE, with no space around `=`")));
            };
            if values.iter().any(|(earlier, _)| *earlier == name) {
                return Err(Error::new(format!("`{name}` is set twice")).with_hint(format!("keep one {option} for it")));
            }
            values.push((name, self.value(option, text).map_err(|error| error.within(format!("{option} {name}")))?));
        }
        Ok(values)
    }

    pub fn value(&mut self, option: &str, text: &str) -> Result<Ref> {
        if text.trim_start().starts_with("load(") && !Path::new(text).exists() {
            let (value, readings) = crate::lang::read_constant(option, text)?;
            self.readings.extend(readings);
            return Ok(value);
        }
        let (value, reading) = data::parse_value(text)?;
        self.readings.extend(reading);
        Node::constant(value)
    }

    /// Finds out before long work whether `output` can be written, and that it is none of these files or the `others`.
    pub fn check_output(&self, output: Option<&Path>, others: &[&Option<PathBuf>]) -> Result<()> {
        let Some(output) = output else { return Ok(()) };
        let named = others.iter().copied().chain([&self.model]).filter_map(Option::as_deref);
        // Comparing opens both files, which would wait on a pipe.
        let is_output = |input: &&Path| {
            input.is_file() && output.is_file() && same_file::is_same_file(input, output).unwrap_or(false)
        };
        match named.chain(self.readings.iter().map(Reading::file)).find(is_output) {
            Some(input) => Err(Error::new(format!("the output would overwrite {}, which is read", input.display()))
                .with_hint("name another file")),
            None => data::check_writable(output),
        }
    }
}

impl Subject {
    /// The model or trained solver, with the values of `--set`, and the files that were read for it.
    pub fn solver(&self, options: Options) -> Result<(Solver, Inputs)> {
        let mut inputs = Inputs { model: Some(self.model.clone()), ..Inputs::default() };
        let values = inputs.assignments("--set", &self.set)?;
        if !crate::learn::is_saved_solver(&self.model) {
            let values = values.into_iter().map(|(name, value)| (name, Expr(Ok(value))));
            let model = Model::from_file_with(&self.model, values)?;
            inputs.readings.extend_from_slice(&model.readings);
            return Ok((model.into_solver(options)?, inputs));
        }
        let mut solver = Solver::from_bytes_with(&data::read_bytes(&self.model)?, values)
            .map_err(|error| error.within(self.model.display()))?;
        solver.set_options(options)?;
        Ok((solver, inputs))
    }
}

impl Instances {
    /// A file is checked whole before any of it is solved.
    pub fn checked_samples(&self, solver: &Solver) -> Result<Option<Samples>> {
        let samples = self.samples(solver.model())?;
        samples
            .iter()
            .filter(|_| self.data.is_some())
            .try_for_each(|samples| solver.for_each_instance(samples, |_| Ok::<_, Error>(())))?;
        Ok(samples)
    }

    pub fn samples(&self, model: &Model) -> Result<Option<Samples>> {
        match &self.data {
            Some(path) => Samples::from_file(path, model).map(Some),
            None => Ok(self.samples.map(|count| Samples::drawn(count, self.seed))),
        }
    }
}

impl Accuracy {
    pub fn options(&self) -> Result<Options> {
        let method = self.method.as_deref().map(str::parse::<Method>).transpose()?;
        Ok(Options { tolerance: self.tol, method, ..Options::default() })
    }
}
