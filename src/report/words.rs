//! Numbers and measurements as the command and the report both write them.

use crate::learn::{Comparison, Measurement};

/// About six significant digits, without trailing zeros.
pub fn number(value: f64) -> String {
    let trimmed = |digits: &str| digits.trim_end_matches('0').trim_end_matches('.').to_owned();
    match value.abs() {
        0.0 => "0".into(),
        size if !size.is_finite() => value.to_string(),
        size @ 1e-4..1e6 => trimmed(&format!("{value:.*}", (5 - size.log10().floor() as i32).max(1) as usize)),
        _ => format!("{value:.5e}")
            .split_once('e')
            .map(|(digits, exponent)| format!("{}e{exponent}", trimmed(digits)))
            .unwrap_or_default(),
    }
}

pub fn time(seconds: f64) -> String {
    let (value, unit) = match seconds {
        ..1e-3 => (seconds * 1e6, "µs"),
        ..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    format!("{value:.*} {unit}", if value < 10.0 { 2 } else { usize::from(value < 100.0) })
}

/// `1 row`, `2 rows`.
pub fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn comparison_heading(comparison: &Comparison) -> String {
    let left_out = match comparison.left_out {
        0 => String::new(),
        more => format!(" ({more} more were infeasible or unbounded)"),
    };
    format!("on {}{left_out}, one at a time", count(comparison.instances, "held-out instance"))
}

/// A header, and a row for each measurement.
pub fn comparison_rows(comparison: &Comparison) -> Vec<Vec<String>> {
    let header = ["tolerance", "solver", "solved", "iterations", "median", "99%", "time", "median", "99%", "speed-up"];
    let all = || comparison.measurements.iter().filter(|_| comparison.instances > 0);
    let row = |Measurement { solver, tolerance, solved, iterations, seconds, .. }: &Measurement| {
        let untrained = all().find(|other| other.solver == "untrained" && other.tolerance == *tolerance);
        let mut row = vec![format!("{tolerance:e}"), solver.replace('_', " "), solved.to_string()];
        row.extend([format!("{:.1}", iterations.mean), iterations.median.to_string(), iterations.p99.to_string()]);
        row.extend([seconds.mean, seconds.median, seconds.p99].map(time));
        row.extend(untrained.map(|untrained| format!("{:.2}×", untrained.seconds.mean / seconds.mean)));
        row
    };
    [header.map(String::from).to_vec()].into_iter().chain(all().map(row)).collect()
}
