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
use crate::linalg::dense::largest_magnitude;
use crate::model::{Evaluated, Formula};
use crate::solve::driver::Driver;
use crate::solve::samples::Parameters;
use crate::solve::setup::Setup;
use crate::{Exactness, Gradient, Options, Samples, Solution, Status};

/// Instances whose gradients are held at once.
const PIECE: usize = 256;
/// The share of the largest variable that rounding may leave in any other.
const ROUNDING: f64 = 1e-13;
/// A gradient that changes by less than this across a kink of the expression does not feel it.
const SMALLEST_JUMP: f64 = 1e-9;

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
    let formula = crate::lang::read_formula(solver.model(), "--of", &arguments.of, Formula::new)?;
    inputs.readings.extend_from_slice(&formula.readings);
    inputs.check_output(arguments.output.as_deref(), &[&instances.data])?;
    let samples = match instances.checked_samples(&solver)? {
        Some(samples) => samples,
        None => solver.complete_parameters().map(|()| Samples::from_columns(1, []))?,
    };

    let mut writer = arguments.output.as_deref().map(Writer::create).transpose()?;
    let mut all_answered = true;
    let parameters = &solver.model().parameters;
    let dims: Vec<Vec<usize>> = parameters.iter().map(|parameter| parameter.node.shape.dims()).collect();
    for first in (0..samples.len()).step_by(PIECE) {
        let answer = |_, setup: &Setup, driver: &Driver, values: &mut Parameters, solution: &Solution| {
            answer(&formula, setup, driver, values, solution)
        };
        for Answer { status, value, gradient } in
            solver.differentiate_each(&samples, first..samples.len().min(first + PIECE), answer)?
        {
            let exists = gradient.exactness != Exactness::Missing;
            all_answered &= exists;
            let data =
                |dims, values| if exists { Content::Numbers { dims, values } } else { Content::Missing { dims } };
            let parts = parameters
                .iter()
                .zip(&dims)
                .map(|(own, dims)| (own.name.as_str(), dims.as_slice(), &gradient.values[own.range.clone()]));
            let mut record =
                vec![Cell { group: None, name: "value", content: data(&[], std::slice::from_ref(&value)) }];
            record.push(Cell::opening("gradient"));
            record.extend(parts.clone().map(|(name, dims, values)| Cell {
                group: Some("gradient"),
                name,
                content: data(dims, values),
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
    setup: &Setup,
    driver: &Driver,
    parameters: &mut Parameters,
    solution: &Solution,
) -> Result<Answer> {
    let values = parameters.values.clone();
    let mut value = f64::NAN;
    let mut is_steep = false;
    let (at, mut gradient) = pull_back(setup, driver, &[], parameters, solution, &mut |at| {
        let evaluated = formula.evaluate(&values, &at.formula_inputs());
        value = evaluated.value;
        is_steep = evaluated.is_steep;
        Ok(seed(evaluated, at))
    })?;
    if is_steep {
        gradient.exactness = gradient.exactness.or(Exactness::LeastSquares);
    }
    // A kink of the expression is one of the answer only if some parameter moves the solution across it.
    let reach = ROUNDING * largest_magnitude(&at.values) + f64::MIN_POSITIVE.sqrt();
    if gradient.exactness == Exactness::Exact
        && let Some(jump) = formula.jump(&values, &at.formula_inputs(), reach)
    {
        let mut jump = Some(jump);
        let mut seed_at = |at: &Solution| Ok(seed(jump.take().expect("a seed is asked for once"), at));
        let (_, across) = pull_back(setup, driver, &[], parameters, solution, &mut seed_at)?;
        if largest_magnitude(&across.values) > SMALLEST_JUMP * largest_magnitude(&gradient.values).max(1.0) {
            gradient.exactness = Exactness::OneSided;
        }
    }
    Ok(Answer { status: at.status, value, gradient })
}

fn seed(evaluated: Evaluated, at: &Solution) -> FlatSeed {
    let mut variables = evaluated.by_variables;
    let objective = variables.pop().unwrap_or(0.0);
    let duals = variables.split_off(at.values.len());
    FlatSeed { parameters: evaluated.by_parameters, variables, duals, objective, taken_at: at.values.clone() }
}

fn remark(exactness: Exactness) -> &'static str {
    match exactness {
        Exactness::Exact => "",
        Exactness::OneSided => {
            "; there is a kink here, so each entry is a one-sided derivative or lies between the two"
        }
        Exactness::LeastSquares => "; the solution is not differentiable here, so this is a least-squares value",
        Exactness::Missing => "; there is no solution to differentiate",
    }
}
