//! `l2o grad`

use std::io::Write;
use std::process::ExitCode;

use super::Outcome;
use super::arguments::Grad;
use super::output::{array, number, table};
use crate::data::{Cell, Content, Writer, write_json_line};
use crate::diff::formula::Formula;
use crate::diff::product::pull_back;
use crate::diff::seed::FlatSeed;
use crate::error::Result;
use crate::linalg::kernels::add_scaled;
use crate::solve::engine::{Engine, Lane};
use crate::{Exactness, Gradient, Options, Samples, Solution, Status};

/// Instances whose gradients are held at once.
const PIECE: usize = 256;

struct Answer {
    status: Status,
    value: f64,
    gradient: Gradient,
}

pub fn run(arguments: &Grad, out: &mut dyn Write) -> Outcome {
    let options =
        Options { steps: arguments.steps, learned_only: arguments.learned_only, ..arguments.accuracy.options()? };
    let mut solver = arguments.subject.solver(options)?;
    let (scope, node) = crate::lang::read_formula(solver.model(), "--of", &arguments.of)?;
    let formula = Formula::new(&scope, &node)?;
    let samples = match arguments.instances.checked_samples(&solver)? {
        Some(samples) => samples,
        None => solver.complete_parameters().map(|()| Samples::from_columns(1, []))?,
    };

    let (mut writer, mut all_answered) = (arguments.output.as_deref().map(Writer::create).transpose()?, true);
    let parameters = &solver.model().parameters;
    let dims: Vec<Vec<usize>> = parameters.iter().map(|parameter| parameter.node.shape.dims()).collect();
    for first in (0..samples.len()).step_by(PIECE) {
        let answer = |_, engine: &Engine, lane: &mut Lane, values: &[f64], solution: &Solution| {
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
            if arguments.subject.json {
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
    if let Some(path) = arguments.output.as_ref().filter(|_| !arguments.subject.json) {
        writeln!(out, "wrote {} to {}", super::output::count(samples.len(), "gradient"), path.display())?;
    }
    Ok(ExitCode::from(u8::from(!all_answered)))
}

/// The formula reads the objective as one more variable.
fn answer(
    formula: &Formula,
    engine: &Engine,
    lane: &mut Lane,
    parameters: &[f64],
    solution: &Solution,
) -> Result<Answer> {
    let mut variables = solution.values.clone();
    variables.extend((formula.variable_len() > variables.len()).then_some(solution.objective()));
    let mut evaluated = formula.evaluate(parameters, &variables);
    let objective = evaluated.by_variables.drain(solution.values.len()..).sum();
    let is_steep =
        evaluated.by_variables.iter_mut().filter(|slope| !slope.is_finite()).map(|slope| *slope = 0.0).count() > 0;
    let seed = FlatSeed { variables: evaluated.by_variables, duals: vec![0.0; solution.duals.len()], objective };
    let mut gradient = pull_back(engine, lane, parameters, solution, seed)?;
    if gradient.exactness != Exactness::Missing {
        add_scaled(&mut gradient.values, 1.0, &evaluated.by_parameters);
        gradient.exactness = if is_steep { Exactness::LeastSquares } else { gradient.exactness };
        gradient.make_finite();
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
