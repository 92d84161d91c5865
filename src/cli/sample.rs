//! `l2o sample`

use std::io::Write;
use std::process::ExitCode;

use super::arguments::Sample;
use super::output::{array, count, table};
use super::{Failure, Outcome};
use crate::data::{Cell, Content, Writer, write_json_line};
use crate::{Options, Samples};

pub fn run(arguments: &Sample, out: &mut dyn Write) -> Outcome {
    let (solver, inputs) = arguments.subject.solver(Options::default())?;
    inputs.check_output(arguments.output.as_deref(), &[])?;
    let parameters = &solver.model().parameters;
    let mut writer = arguments.output.as_deref().map(Writer::create).transpose()?;
    let dims: Vec<Vec<usize>> = parameters.iter().map(|parameter| parameter.node.shape.dims()).collect();
    solver.for_each_instance(&Samples::drawn(arguments.samples, arguments.seed), |values| -> Result<(), Failure> {
        let entries = parameters
            .iter()
            .zip(&dims)
            .map(|(parameter, dims)| (parameter.name.as_str(), dims, &values[parameter.range.clone()]));
        let record: Vec<Cell> = entries
            .clone()
            .map(|(name, dims, values)| Cell { group: None, name, content: Content::Numbers { dims, values } })
            .collect();
        match &mut writer {
            Some(writer) => writer.push(&record)?,
            None if arguments.subject.json => write_json_line(&mut &mut *out, &record)?,
            None => table(
                out,
                &entries.map(|(name, dims, values)| vec![name.to_owned(), array(dims, values)]).collect::<Vec<_>>(),
            )?,
        }
        Ok(())
    })?;
    writer.map(Writer::finish).transpose()?;
    match &arguments.output {
        Some(path) if arguments.subject.json => {
            writeln!(out, "{}", serde_json::json!({ "samples": arguments.samples, "file": path.to_string_lossy() }))?
        }
        Some(path) => writeln!(out, "wrote {} to {}", count(arguments.samples, "instance"), path.display())?,
        None => {}
    }
    Ok(ExitCode::SUCCESS)
}
