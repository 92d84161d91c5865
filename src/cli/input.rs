//! The solver, instances and options that the arguments stand for.

use std::path::Path;

use super::arguments::{Accuracy, Instances, Subject};
use crate::data;
use crate::error::{Error, Result};
use crate::model::{Node, Ref};
use crate::{Expr, Method, Model, Options, Samples, Solver};

impl Subject {
    fn values(&self) -> Result<Vec<(&str, Ref)>> {
        let mut values: Vec<(&str, Ref)> = Vec::new();
        for setting in &self.set {
            let Some((name, text)) = setting.split_once('=').map(|(name, text)| (name.trim(), text)) else {
                return Err(Error::new(format!("--set {setting} has no value"))
                    .with_hint("write --set NAME=VALUE, with no space around `=`"));
            };
            if values.iter().any(|(earlier, _)| *earlier == name) {
                return Err(Error::new(format!("`{name}` is set twice")).with_hint("keep one --set for it"));
            }
            values.push((
                name,
                data::parse_value(text)
                    .and_then(Node::constant)
                    .map_err(|error| error.within(format!("--set {name}")))?,
            ));
        }
        Ok(values)
    }

    /// Finds out before long work whether `path` can be written, and that it is not the model itself.
    pub fn check_output(&self, path: &Path, what: &str) -> Result<()> {
        if path.canonicalize().is_ok_and(|target| self.model.canonicalize().is_ok_and(|model| model == target)) {
            return Err(Error::new(format!("the {what} would overwrite the model")).with_hint("name another file"));
        }
        data::check_writable(path)
    }

    /// The model or trained solver, with the values of `--set`.
    pub fn solver(&self, options: Options) -> Result<Solver> {
        let values = self.values()?;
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
