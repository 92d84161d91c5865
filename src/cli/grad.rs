//! `l2o grad`

use std::io::Write;
use std::process::ExitCode;

use super::Outcome;
use super::arguments::Grad;
use super::output::{array, number, table};
use crate::data::{Cell, Content, Writer, write_json_line};
use crate::diff::product::pull_back;
use crate::diff::seed::FlatSeed;
use crate::error::Result;
use crate::model::Formula;
use crate::solve::engine::Engine;
use crate::solve::lane::Lane;
use crate::solve::samples::Parameters;
use crate::{Exactness, Gradient, Options, Samples, Solution, Status};

/// Instances whose gradients are held at once.
const PIECE: usize = 256;

struct Answer {
    status: Status,
    value: f64,
    gradient: Gradient,
}

pub fn run(arguments: &Grad, out: &mut dyn Write) -> Outcome {
    let Grad { subject, instances, .. } = arguments;
    let options =
        Options { steps: arguments.steps, learned_only: arguments.learned_only, ..arguments.accuracy.options()? };
    let (mut solver, mut inputs) = subject.solver(options)?;
    let formula = crate::lang::read_formula(solver.model(), "--of", &arguments.of)?;
    inputs.readings.extend_from_slice(&formula.readings);
    inputs.check_output(arguments.output.as_deref(), &[&instances.data])?;
    let samples = match instances.checked_samples(&solver)? {
        Some(samples) => samples,
        None => solver.complete_parameters().map(|()| Samples::from_columns(1, []))?,
    };

    let (mut writer, mut all_answered) = (arguments.output.as_deref().map(Writer::create).transpose()?, true);
    let parameters = &solver.model().parameters;
    let dims: Vec<Vec<usize>> = parameters.iter().map(|parameter| parameter.node.shape.dims()).collect();
    for first in (0..samples.len()).step_by(PIECE) {
        let answer = |_, engine: &Engine, lane: &mut Lane, values: &mut Parameters, solution: &Solution| {
            answer(&formula, engine, lane, values, solution)
        };
        for Answer { status, value, gradient } in
            solver.differentiate_each(&samples, first..samples.len().min(first + PIECE), answer)?
        {
            let exists = gradient.exactness != Exactness::Missing;
            all_answered &= exists;
            let numbers =
                |dims, values| if exists { Content::Numbers { dims, values } } else { Content::Missing { dims } };
            let parts = parameters
                .iter()
                .zip(&dims)
                .map(|(own, dims)| (own.name.as_str(), dims.as_slice(), &gradient.values[own.range.clone()]));
            let mut record =
                vec![Cell { group: None, name: "value", content: numbers(&[], std::slice::from_ref(&value)) }];
            record.push(Cell::opening("gradient"));
            record.extend(parts.clone().map(|(name, dims, values)| Cell {
                group: Some("gradient"),
                name,
                content: numbers(dims, values),
            }));
            record.extend(
                [("status", status.name()), ("exactness", gradient.exactness.name())].map(|(name, text)| Cell {
                    group: None,
                    name,
                    content: Content::Text(text),
                }),
            );
            writer.iter_mut().try_for_each(|writer| writer.push(&record))?;
            if subject.json {
                write_json_line(&mut &mut *out, &record)?;
            } else if writer.is_none() {
                let mut rows = vec![vec!["status".to_owned(), format!("{status}{}", remark(gradient.exactness))]];
                rows.extend(exists.then(|| vec!["value".to_owned(), number(value)]));
                rows.extend(
                    parts
                        .filter(|_| exists)
                        .map(|(name, dims, values)| vec![format!("by {name}"), array(dims, values)]),
                );
                table(out, &rows)?;
            }
        }
    }
    writer.map(Writer::finish).transpose()?;
    if let Some(path) = arguments.output.as_ref().filter(|_| !subject.json) {
        writeln!(out, "wrote {} to {}", super::output::count(samples.len(), "gradient"), path.display())?;
    }
    Ok(ExitCode::from(u8::from(!all_answered)))
}

fn answer(
    formula: &Formula,
    engine: &Engine,
    lane: &mut Lane,
    parameters: &mut Parameters,
    solution: &Solution,
) -> Result<Answer> {
    let evaluated = formula
        .evaluate(&parameters.values, &[solution.values.as_slice(), &solution.duals, &[solution.objective()]].concat());
    let mut variables = evaluated.by_variables;
    let (objective, duals) = (variables.pop().unwrap_or(0.0), variables.split_off(solution.values.len()));
    let mut gradient = pull_back(
        engine,
        lane,
        parameters,
        solution,
        FlatSeed { parameters: evaluated.by_parameters, variables, duals, objective },
    )?;
    if evaluated.is_steep && gradient.exactness != Exactness::Missing {
        gradient.exactness = Exactness::LeastSquares;
    }
    Ok(Answer { status: solution.status, value: evaluated.value, gradient })
}

fn remark(exactness: Exactness) -> &'static str {
    match exactness {
        Exactness::Exact => "",
        Exactness::OneSided => "; the solution is not differentiable here, so this is a one-sided derivative",
        Exactness::LeastSquares => "; the solution is not differentiable here, so this is a least-squares value",
        Exactness::Missing => "; there is no solution to differentiate",
    }
}
