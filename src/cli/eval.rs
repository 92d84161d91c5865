//! `l2o eval`

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use serde_json::{Value, json};

use super::Outcome;
use super::arguments::Eval;
use super::output::{table, warn_of_tolerance};
use crate::report::words::{comparison_heading, comparison_rows, verdicts};
use crate::{Certification, Comparison, Measurement, Result, Samples, Solver, Spread, data, report};

const USUAL_INSTANCES: usize = 100;
/// Enough to certify a residual at each of a chart's steps.
const REPORT_INSTANCES: usize = 300;

pub fn run(arguments: &Eval, out: &mut dyn Write) -> Outcome {
    let Eval { subject, instances, accuracy, report } = arguments;
    let (solver, inputs) = subject.solver(accuracy.options()?)?;
    warn_of_tolerance(&solver);
    inputs.check_output(report.as_deref(), &[&instances.data])?;
    let drawn = Samples::drawn(if report.is_some() { REPORT_INSTANCES } else { USUAL_INSTANCES }, instances.seed);
    let samples = instances.samples(solver.model())?.unwrap_or(drawn);
    let looser = [1e-2, 1e-3, 1e-4].into_iter().filter(|&tolerance| tolerance > accuracy.tol);
    let tolerances: Vec<f64> = looser.chain([accuracy.tol]).collect();
    let comparison = match report {
        Some(path) => write_report(path, &subject.model, &solver, samples, &tolerances)?,
        None => solver.compare(&samples, &tolerances)?,
    };
    if subject.json {
        writeln!(out, "{}", to_json(&comparison))?;
    } else {
        let parts = solver.setup.learned_parts();
        if !parts.is_empty() {
            writeln!(out, "learned: {}\n", parts.join(", "))?;
        }
        print(out, &comparison)?;
        report.iter().try_for_each(|path| writeln!(out, "\nwrote {}", path.display()))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn write_report(
    path: &Path,
    model: &Path,
    solver: &Solver,
    samples: Samples,
    tolerances: &[f64],
) -> Result<Comparison> {
    let evaluation = solver.evaluate(&samples, tolerances)?;
    let certificate = solver.certify(&Certification { samples: Some(samples), ..Certification::default() });
    let name = model.file_name().unwrap_or_default().to_string_lossy();
    data::write_atomically(path, report::page(&name, solver, &evaluation, &certificate)?.as_bytes())?;
    Ok(evaluation.comparison)
}

pub fn to_json(comparison: &Comparison) -> Value {
    let spread = |spread: Spread| json!({ "mean": spread.mean, "median": spread.median, "p99": spread.p99 });
    let result = |&Measurement { solver, tolerance, solved, iterations, seconds, .. }: &Measurement| {
        json!({
            "solver": solver, "tolerance": tolerance, "solved": solved,
            "iterations": spread(iterations), "seconds": spread(seconds),
        })
    };
    let results: Vec<Value> = comparison.measurements.iter().map(result).collect();
    let savings: Vec<Value> =
        comparison.savings.iter().map(|saving| json!({ "part": saving.part, "share": saving.share })).collect();
    json!({
        "instances": comparison.instances, "left_out": comparison.left_out, "results": results, "savings": savings,
        "training_seconds": comparison.training_seconds, "pays_after": comparison.pays_after(),
    })
}

pub fn print(out: &mut dyn Write, comparison: &Comparison) -> io::Result<()> {
    writeln!(out, "{}:", comparison_heading(comparison))?;
    table(out, &comparison_rows(comparison))?;
    verdicts(comparison).iter().try_for_each(|verdict| writeln!(out, "{verdict}"))
}
