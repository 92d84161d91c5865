//! `l2o eval`

use std::io::{self, Write};
use std::process::ExitCode;

use serde_json::{Value, json};

use super::Outcome;
use super::arguments::Eval;
use super::output::{count, table, time};
use crate::{Comparison, Measurement, Samples, Spread};

const USUAL_INSTANCES: usize = 100;

pub fn run(arguments: &Eval, out: &mut dyn Write) -> Outcome {
    let solver = arguments.subject.solver(arguments.accuracy.options()?)?;
    let samples = arguments
        .instances
        .samples(solver.model())?
        .unwrap_or(Samples::drawn(USUAL_INSTANCES, arguments.instances.seed));
    let last = arguments.accuracy.tol;
    let tolerances: Vec<f64> =
        [1e-2, 1e-3, 1e-4].into_iter().filter(|&tolerance| tolerance > last).chain([last]).collect();
    let comparison = solver.compare(&samples, &tolerances)?;
    if arguments.subject.json {
        writeln!(out, "{}", to_json(&comparison))?
    } else {
        print(out, &comparison)?
    }
    Ok(ExitCode::SUCCESS)
}

pub fn to_json(comparison: &Comparison) -> Value {
    let spread = |spread: Spread| json!({ "mean": spread.mean, "median": spread.median, "p99": spread.p99 });
    let result = |&Measurement { solver, tolerance, solved, iterations, seconds }: &Measurement| json!({ "solver": solver, "tolerance": tolerance, "solved": solved, "iterations": spread(iterations), "seconds": spread(seconds) });
    json!({ "instances": comparison.instances, "left_out": comparison.left_out, "results": comparison.measurements.iter().map(result).collect::<Vec<_>>() })
}

pub fn print(out: &mut dyn Write, comparison: &Comparison) -> io::Result<()> {
    let left_out = if comparison.left_out > 0 {
        format!(" ({} more were infeasible or unbounded)", comparison.left_out)
    } else {
        String::new()
    };
    writeln!(out, "on {}{left_out}, one at a time:", count(comparison.instances, "held-out instance"))?;
    let mut rows = vec![
        ["tolerance", "solver", "solved", "iterations", "median", "99%", "time", "median", "99%", "speed-up"]
            .map(String::from)
            .to_vec(),
    ];
    for Measurement { solver, tolerance, solved, iterations, seconds } in
        comparison.measurements.iter().filter(|_| comparison.instances > 0)
    {
        let untrained =
            comparison.measurements.iter().find(|other| other.solver == "untrained" && other.tolerance == *tolerance);
        let mut row = vec![
            format!("{tolerance:e}"),
            solver.replace('_', " "),
            solved.to_string(),
            format!("{:.1}", iterations.mean),
        ];
        row.extend([iterations.median, iterations.p99].map(|count| count.to_string()));
        row.extend([seconds.mean, seconds.median, seconds.p99].map(time));
        row.extend(untrained.map(|untrained| format!("{:.2}×", untrained.seconds.mean / seconds.mean)));
        rows.push(row);
    }
    table(out, &rows)
}
