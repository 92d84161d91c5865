//! The solver, instances and options that the arguments stand for.

use std::path::Path;

use super::arguments::{Accuracy, Instances, Subject};
use crate::data;
use crate::error::{Error, Result};
use crate::model::{Node, Ref};
use crate::{Expr, Method, Model, Options, Samples, Solver};

/// The `NAME=VALUE` settings of one option.
pub fn assignments<'a>(option: &str, settings: &'a [String]) -> Result<Vec<(&'a str, Ref)>> {
    let mut values: Vec<(&str, Ref)> = Vec::new();
    for setting in settings {
        let Some((name, text)) = setting.split_once('=').map(|(name, text)| (name.trim(), text)) else {
            return Err(Error::new(format!("{option} {setting} has no value"))
                .with_hint(format!("write {option} NAME=VALUE, with no space around `=`")));
        };
        if values.iter().any(|(earlier, _)| *earlier == name) {
            return Err(Error::new(format!("`{name}` is set twice")).with_hint(format!("keep one {option} for it")));
        }
        let value = data::parse_value(text).and_then(Node::constant);
        values.push((name, value.map_err(|error| error.within(format!("{option} {name}")))?));
    }
    Ok(values)
}

/// Finds out before long work whether `output` can be written, and that it is none of the command's inputs.
pub fn check_output<'a>(output: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    let target = output.canonicalize().ok().filter(|target| target.is_file());
    match inputs.into_iter().find(|input| target.is_some() && input.canonicalize().ok() == target) {
        Some(input) => Err(Error::new(format!("the output would overwrite {}, which is read", input.display()))
            .with_hint("name another file")),
        None => data::check_writable(output),
    }
}

impl Subject {
    /// The model, and then whatever `--set` may read.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let set = self.set.iter().filter_map(|setting| Some(Path::new(setting.split_once('=')?.1)));
        [self.model.as_path()].into_iter().chain(set)
    }

    /// The model or trained solver, with the values of `--set`.
    pub fn solver(&self, options: Options) -> Result<Solver> {
        let values = assignments("--set", &self.set)?;
        if !crate::learn::is_saved_solver(&self.model) {
            let values = values.into_iter().map(|(name, value)| (name, Expr(Ok(value))));
            return Model::from_file_with(&self.model, values)?.into_solver(options);
        }
        let mut solver = Solver::from_bytes_with(&data::read_bytes(&self.model)?, values)
            .map_err(|error| error.within(self.model.display()))?;
        solver.set_options(options)?;
        Ok(solver)
    }
}

impl Instances {
    /// As [`check_output`], for an optional output of a command that reads these and a subject.
    pub fn check_output(&self, subject: &Subject, output: Option<&Path>) -> Result<()> {
        output.map_or(Ok(()), |output| check_output(output, subject.files().chain(self.data.as_deref())))
    }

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
