//! Numbers and measurements as the command and the report both write them.

use crate::learn::{Comparison, Measurement, NOISE, Saving};
use crate::words::{count, time};

pub fn comparison_heading(comparison: &Comparison) -> String {
    let left_out = match comparison.left_out {
        0 => String::new(),
        more => format!(" ({more} more were infeasible or unbounded)"),
    };
    format!("on {}{left_out}, one at a time", count(comparison.instances, "held-out instance"))
}

/// A header, and a row for each measurement. At each tolerance the default comes first, and all are set against it.
pub fn comparison_rows(comparison: &Comparison) -> Vec<Vec<String>> {
    let header = ["tolerance", "solver", "solved", "iterations", "median", "99%", "time", "median", "99%", "speed-up"];
    let row = |Measurement { solver, tolerance, solved, iterations, seconds, .. }: &Measurement| {
        let mut row = vec![format!("{tolerance:e}"), solver.replace('_', " "), solved.to_string()];
        row.extend([format!("{:.1}", iterations.mean), iterations.median.to_string(), iterations.p99.to_string()]);
        row.extend([seconds.mean, seconds.median, seconds.p99].map(time));
        row.extend(
            comparison.baseline(*tolerance).map(|baseline| format!("{:.2}×", baseline.seconds.mean / seconds.mean)),
        );
        row
    };
    let mut rows = vec![header.map(String::from).to_vec()];
    for group in
        comparison.measurements.chunk_by(|a, b| a.tolerance == b.tolerance).filter(|_| comparison.instances > 0)
    {
        let baseline = comparison.baseline(group[0].tolerance);
        let others = group.iter().filter(|own| baseline.is_none_or(|baseline| baseline.solver != own.solver));
        rows.extend(baseline.into_iter().chain(others).map(row));
    }
    rows
}

/// What training gained or lost at the last tolerance, a sentence each.
pub fn verdicts(comparison: &Comparison) -> Vec<String> {
    let of_part = |Saving { part, share }: &Saving| match 100.0 * share {
        saved @ 0.0.. => format!("{part} saves {saved:.0}% of the counted work"),
        lost => format!("{part} adds {:.0}% to the counted work", -lost),
    };
    comparison.savings.iter().map(of_part).chain(against_default(comparison)).collect()
}

fn against_default(comparison: &Comparison) -> Option<String> {
    let tolerance = comparison.measurements.last()?.tolerance;
    let trained = comparison.find("trained", tolerance);
    let baseline = comparison.baseline(tolerance)?;
    let slowdown = trained.or(comparison.find("untrained", tolerance))?.seconds.mean / baseline.seconds.mean;
    if baseline.solver == "default" && slowdown > 1.0 + NOISE {
        return Some(format!(
            "this solver takes {slowdown:.1} times as long as the default, which names no method and needs no training"
        ));
    }
    trained.map(|_| match (comparison.seconds_saved(), comparison.training_seconds.zip(comparison.pays_after())) {
        (Some(saved), Some((spent, solves))) => {
            format!("it saves {} a solve, so its {} of training pay after {solves} solves", time(saved), time(spent))
        }
        (Some(saved), None) => {
            format!(
                "it saves {} a solve, so each minute of training pays after {} solves",
                time(saved),
                (60.0 / saved).ceil()
            )
        }
        (None, _) => "it is no faster than the default, so its training does not pay".to_owned(),
    })
}
