//! `l2o check`

use std::collections::BTreeMap;
use std::io::Write;
use std::process::ExitCode;

use serde_json::json;

use super::Outcome;
use super::arguments::{Check, Instances};
use super::files::{self, Contents};
use super::output::{array, count, table};
use super::plan;
use crate::compile::{Form, Label};
use crate::linalg::Shape;
use crate::model::Declaration;
use crate::model::circuit::Dependence;
use crate::solve::setup::Setup;
use crate::{Method, Samples, Solver};

pub fn run(arguments: &Check, out: &mut dyn Write) -> Outcome {
    let (mut solver, inputs) = arguments.subject.solver(arguments.accuracy.options()?)?;
    check_defaults(&mut solver)?;
    let samples = Instances { data: arguments.data.clone(), samples: None, seed: 0 }.checked_samples(&solver)?;
    let arrays = inputs.readings.iter().map(|reading| (reading, Contents::Array));
    let readings =
        arrays.chain(samples.as_ref().and_then(Samples::reading).map(|reading| (reading, Contents::Instances)));
    let metric = learned_metric(&mut solver);
    let setup = &*solver.setup;
    let model = solver.model();
    let learned = setup.learned_parts();
    let Summary { columns, rows, row_name, equalities, blocks, varies } = Summary::of(setup);
    let linear_step = linear_step(setup);
    if arguments.subject.json {
        let shapes = |declared: &[Declaration]| {
            declared
                .iter()
                .map(|own| (own.name.clone(), json!(own.node.shape.dims())))
                .collect::<serde_json::Map<_, _>>()
        };
        let report = json!({
            "parameters": shapes(&model.parameters), "variables": shapes(&model.variables),
            "columns": columns, "rows": rows, "equalities": equalities,
            "blocks": blocks, "varies": varies, "method": setup.recipe.method.name(), "why": setup.why,
            "route": setup.program.competitor().map(|competitor| competitor.method.name()), "plan": setup.program.plan, "linear_step": linear_step, "learned": learned,
            "metric": metric.iter().map(|(label, weights)| (label.name.clone(), nested(&label.dims, weights))).collect::<serde_json::Map<_, _>>(),
            "files": readings.map(|(reading, contents)| files::as_json(reading, contents)).collect::<Vec<_>>(),
        });
        writeln!(out, "{report}")?;
        return Ok(ExitCode::SUCCESS);
    }
    let listed = |items: Vec<String>, none: &str| if items.is_empty() { none.to_owned() } else { items.join(", ") };
    let names = |declared: &[Declaration]| {
        let name = |own: &Declaration| {
            if own.node.shape == Shape::Scalar { own.name.clone() } else { format!("{}{}", own.name, own.node.shape) }
        };
        listed(declared.iter().map(name).collect(), "none")
    };
    let sizes = format!(
        "{}, {} and {} of equalities",
        count(columns, "column"),
        count(rows, row_name),
        count(equalities, "row")
    );
    let rows = [
        ("parameters", names(&model.parameters)),
        ("variables", names(&model.variables)),
        ("form", sizes),
        (
            "blocks",
            listed(blocks.iter().map(|(name, rows)| format!("{name} on {}", count(*rows, "row"))).collect(), "none"),
        ),
        ("varies", listed(varies.into_iter().map(String::from).collect(), "nothing")),
        ("method", format!("{}: {}", setup.recipe.method, setup.why)),
        ("linear step", linear_step),
        ("learned", listed(learned, "nothing")),
    ];
    let mut rows = rows.map(|(name, text)| vec![name.to_owned(), text]).to_vec();
    rows.extend(plan::rows(&setup.program.plan));
    rows.extend(
        metric.iter().map(|(label, weights)| vec![format!("metric on {}", label.name), array(&label.dims, weights)]),
    );
    rows.extend(readings.flat_map(|(reading, contents)| files::as_rows(reading, contents)));
    table(out, &rows)?;
    Ok(ExitCode::SUCCESS)
}

/// What a model has compiled to.
struct Summary {
    columns: usize,
    rows: usize,
    row_name: &'static str,
    equalities: usize,
    blocks: BTreeMap<&'static str, usize>,
    varies: Vec<&'static str>,
}

impl Summary {
    fn of(setup: &Setup) -> Self {
        let form = setup.first_order.form();
        let Some(problem) = setup.descent.as_ref().map(|plan| &plan.problem).filter(|problem| problem.is_nonconvex)
        else {
            let columns = form.width;
            let rows = form.prox_rows;
            let equalities = form.equalities().len();
            return Self {
                columns,
                rows,
                row_name: "prox row",
                equalities,
                blocks: blocks(form),
                varies: form.varying_parts(),
            };
        };
        let equalities = problem.rows.iter().filter(|row| row.is_equality).count();
        let curved = (0..problem.rows.len()).filter(|&row| problem.row_dependence(row) == Dependence::Curved).count();
        let blocks = [("bounds", problem.bounds.len()), ("curved", curved), ("linear", problem.rows.len() - curved)];
        Self {
            columns: problem.width,
            rows: problem.rows.len() + problem.bounds.len() - equalities,
            row_name: "bounded row",
            equalities,
            blocks: blocks.into_iter().filter(|(_, rows)| *rows > 0).collect(),
            varies: if setup.model.parameters.is_empty() { Vec::new() } else { vec!["the data of its functions"] },
        }
    }
}

/// Where every parameter has a value, that instance must be well defined.
fn check_defaults(solver: &mut Solver) -> crate::Result<()> {
    let mut parameters = solver.model().parameters.iter().zip(&solver.parameters.is_set);
    if parameters.all(|(parameter, is_set)| *is_set || parameter.default.is_some()) {
        solver.complete_parameters()
    } else {
        Ok(())
    }
}

/// The learned weights on each labelled constraint, unless they depend on a parameter that has no value.
fn learned_metric(solver: &mut Solver) -> Vec<(Label, Vec<f64>)> {
    let labels =
        if solver.setup.first_order.learned.metric.is_some() { solver.setup.layout.duals.clone() } else { Vec::new() };
    labels.into_iter().filter_map(|label| solver.metric(&label.name).ok().map(|weights| (label, weights))).collect()
}

fn nested(dims: &[usize], values: &[f64]) -> serde_json::Value {
    match dims {
        [] if values[0].is_infinite() => json!("inf"),
        [] => json!(values[0]),
        [rows, inner @ ..] => {
            (0..*rows).map(|row| nested(inner, &values[row * values.len() / rows..][..values.len() / rows])).collect()
        }
    }
}

/// The rows under each kind of prox.
fn blocks(form: &Form) -> BTreeMap<&'static str, usize> {
    let scalars = form.scalars.iter().map(|group| (group.function.name(), group.rows.len()));
    let all = scalars
        .chain(form.blocks.iter().map(|block| (block.function.name(), block.rows.len())))
        .chain([("bounds", form.box_rows().len())]);
    let mut blocks = BTreeMap::new();
    all.filter(|(_, rows)| *rows > 0).for_each(|(name, rows)| *blocks.entry(name).or_default() += rows);
    blocks
}

fn linear_step(setup: &Setup) -> String {
    let first_order = &setup.first_order;
    let ldl = &setup.first_order.kkt().ldl;
    let sparse = format!("sparse LDLᵀ of order {} with {} entries", ldl.order(), ldl.len());
    match &first_order.shared {
        _ if let Some(plan) = &setup.descent => plan.describe(),
        _ if !setup.recipe.method.has_steps() => format!("that of {}", setup.recipe.method),
        _ if setup.recipe.method == Method::ProxGradient => "none".into(),
        Some(shared) if shared.metric.operator.is_some() => {
            format!("dense operator of order {}, computed once", first_order.form().prox_rows)
        }
        Some(_) => format!("{sparse}, factored once"),
        None => format!("{sparse}, factored for each instance"),
    }
}
