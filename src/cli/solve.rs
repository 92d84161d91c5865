//! `l2o solve`

use std::io::Write;
use std::process::ExitCode;

use super::arguments::Solve;
use super::output::{array, number, table, time};
use super::{Failure, Outcome};
use crate::certify::up;
use crate::compile::Label;
use crate::data::{Cell, Content, Writer, write_json_line};
use crate::model::Ref;
use crate::model::arguments::constant_entries;
use crate::model::declaration::fit_given;
use crate::solve::NO_ERROR_BOUND;
use crate::{Options, Residuals, Solution, Solver, Status};

/// The instances that the table for a person lists.
const LISTED: usize = 10;

pub fn run(arguments: &Solve, out: &mut dyn Write) -> Outcome {
    let Solve { subject, instances, accuracy, steps, all_steps, learned_only, time_limit, warm, .. } = arguments;
    let options = Options {
        shortest_conflict: arguments.shortest_conflict,
        error_bound: arguments.error_bound,
        steps: *steps,
        all_steps: *all_steps,
        learned_only: *learned_only,
        time_limit: *time_limit,
        warm: *warm,
        ..accuracy.options()?
    };
    let (mut solver, mut inputs) = subject.solver(options)?;
    super::output::warn_of_tolerance(&solver);
    for (name, value) in inputs.assignments("--start", &arguments.start)? {
        set_start(&mut solver, name, value)?;
    }
    inputs.check_output(arguments.output.as_deref(), &[&instances.data])?;
    let samples = instances.checked_samples(&solver)?;
    let mut writer = arguments.output.as_deref().map(Writer::create).transpose()?;
    let mut summary = Summary::default();
    let mut all_answered = true;
    let mut lacks_bound = false;
    let mut take = |solution: &Solution| -> Result<(), Failure> {
        all_answered &= matches!(solution.status, Status::Optimal | Status::Feasible) || solution.stopped_as_asked;
        lacks_bound |= arguments.error_bound && solution.status.has_point() && solution.error_bounds.is_empty();
        with_record(solution, arguments.error_bound, |record| {
            writer.iter_mut().try_for_each(|writer| writer.push(record))?;
            if subject.json {
                write_json_line(&mut &mut *out, record)?
            } else {
                summary.add(solution)
            }
            Ok(())
        })
    };
    match &samples {
        None => take(solver.solve()?)?,
        Some(samples) if arguments.one_by_one => solver.solve_one_by_one(samples, take)?,
        Some(samples) => solver.solve_each(samples, take)?,
    }
    writer.map(Writer::finish).transpose()?;
    if !subject.json {
        summary.print(out)?;
    }
    if lacks_bound {
        writeln!(std::io::stderr(), "note: not every answer has an error bound; {NO_ERROR_BOUND}")?;
    }
    Ok(ExitCode::from(u8::from(!all_answered)))
}

fn set_start(solver: &mut Solver, name: &str, mut value: Ref) -> crate::Result<()> {
    if let Some(variable) = solver.model().variables.iter().find(|variable| variable.name == name) {
        value = fit_given(value, variable.node.shape, name)?;
    }
    solver.set_start(name, constant_entries(&value, "a start")?)
}

fn with_record<R>(solution: &Solution, has_error_bounds: bool, use_record: impl FnOnce(&[Cell]) -> R) -> R {
    fn numbers<'a>(has_point: bool, dims: &'a [usize], values: &'a [f64]) -> Content<'a> {
        if has_point { Content::Numbers { dims, values } } else { Content::Missing { dims } }
    }
    let has_point = solution.status.has_point();
    let conflict = solution.conflict();
    let quality = &solution.quality;
    let scalar = |value| numbers(has_point, &[], std::slice::from_ref(value));
    let plain = |name, content| Cell { group: None, name, content };
    let mut record =
        vec![plain("status", Content::Text(solution.status.name())), plain("objective", scalar(&quality.objective))];
    let error_bounds = has_error_bounds.then_some(("error_bounds", &solution.layout.variables, &solution.error_bounds));
    let groups = [
        ("variables", &solution.layout.variables, &solution.values),
        ("duals", &solution.layout.duals, &solution.duals),
    ];
    for (group, labels, values) in groups.into_iter().chain(error_bounds) {
        record.push(Cell::opening(group));
        record.extend(labels.iter().map(|Label { name, dims, range }| Cell {
            group: Some(group),
            name,
            content: values.get(range.clone()).map_or(Content::Missing { dims }, |own| numbers(has_point, dims, own)),
        }));
    }
    record.extend([
        plain("iterations", Content::Count(solution.iterations)),
        plain("seconds", numbers(true, &[], std::slice::from_ref(&solution.seconds))),
        plain("method", Content::Text(solution.method.name())),
    ]);
    let residuals = [("primal", &quality.primal), ("dual", &quality.dual), ("gap", &quality.gap)];
    record.extend(residuals.map(|(name, value)| Cell { group: Some("residuals"), name, content: scalar(value) }));
    record.extend([
        plain("conflict", Content::Texts(&conflict)),
        plain("reason", Content::Text(solution.reason.unwrap_or_default())),
    ]);
    use_record(&record)
}

/// What is printed for a person.
#[derive(Default)]
struct Summary {
    /// The first instances, and the first of those after them that have no answer.
    listed: Vec<(usize, Solution)>,
    statuses: Vec<(Status, usize)>,
    count: usize,
    iterations: usize,
    seconds: f64,
}

impl Summary {
    fn add(&mut self, solution: &Solution) {
        self.count += 1;
        self.iterations += solution.iterations;
        self.seconds += solution.seconds;
        match self.statuses.iter_mut().find(|(status, _)| *status == solution.status) {
            Some((_, count)) => *count += 1,
            None => self.statuses.push((solution.status, 1)),
        }
        let is_notable = !matches!(solution.status, Status::Optimal | Status::Feasible) && !solution.stopped_as_asked;
        if self.count <= LISTED || (is_notable && self.listed.len() < 2 * LISTED) {
            self.listed.push((self.count, solution.clone()));
        }
    }

    fn print(&self, out: &mut dyn Write) -> std::io::Result<()> {
        if let [(_, only)] = self.listed.as_slice() {
            return table(out, &describe(only));
        }
        let mut rows = vec![["instance", "status", "objective", "iterations", "time"].map(String::from).to_vec()];
        for (index, solution) in &self.listed {
            let objective = if solution.status.has_point() { number(solution.objective()) } else { "-".into() };
            let row = [
                index.to_string(),
                solution.status.to_string(),
                objective,
                solution.iterations.to_string(),
                time(solution.seconds),
                note(solution),
            ];
            rows.push(row.to_vec());
        }
        table(out, &rows)?;
        if self.count > self.listed.len() {
            writeln!(
                out,
                "… and {} more; -o FILE or --json gives all, with the variables",
                self.count - self.listed.len()
            )?;
        }
        let statuses: Vec<String> = self.statuses.iter().map(|(status, count)| format!("{count} {status}")).collect();
        let iterations = self.iterations as f64 / self.count as f64;
        let seconds = self.seconds / self.count as f64;
        writeln!(
            out,
            "\n{}; on average {iterations:.1} iterations and {} an instance",
            statuses.join(", "),
            time(seconds)
        )
    }
}

fn note(solution: &Solution) -> String {
    match solution.conflict().as_slice() {
        [] => solution.reason.unwrap_or_default().into(),
        conflict => format!("in conflict: {}", conflict.join(", ")),
    }
}

fn describe(solution: &Solution) -> Vec<Vec<String>> {
    let row = |name: &str, text: String| vec![name.to_owned(), text];
    let status = [solution.status.to_string(), note(solution)].join("; ");
    let mut rows = vec![row("status", status.trim_end_matches("; ").into())];
    if solution.status.has_point() {
        rows.push(row("objective", number(solution.objective())));
        for (prefix, labels, values) in
            [("", &solution.layout.variables, &solution.values), ("dual of ", &solution.layout.duals, &solution.duals)]
        {
            rows.extend(labels.iter().map(|label| {
                row(&format!("{prefix}{}", label.name), array(&label.dims, &values[label.range.clone()]))
            }));
        }
        for Label { name, range, .. } in solution.layout.variables.iter().filter(|_| !solution.error_bounds.is_empty())
        {
            let largest = solution.error_bounds[range.clone()].iter().copied().fold(0.0, f64::max);
            let words = match largest.is_finite() {
                true => format!("at most {} in each entry, proven", up(largest)),
                false => "not bounded, since the objective has no curvature along it".into(),
            };
            rows.push(row(&format!("error of {name}"), words));
        }
    }
    if matches!(solution.status, Status::Stopped | Status::Feasible) {
        let Residuals { primal, dual, gap, .. } = solution.residuals();
        let [primal, dual, gap] =
            [primal, dual, gap].map(|own| if own.is_nan() { "unknown".into() } else { format!("{own:.1e}") });
        rows.push(row("residuals", format!("primal {primal}, dual {dual}, gap {gap}")));
    }
    rows.push(row(
        "method",
        format!(
            "{}, {} in {}",
            solution.method,
            super::output::count(solution.iterations, "iteration"),
            time(solution.seconds)
        ),
    ));
    rows
}
