//! What the benchmarks share.

#![allow(dead_code, reason = "each benchmark uses a part")]

use std::time::Instant;

use l2o::Options;

/// The kinds of problem that people solve in practice, in `benches/field/`.
pub const FIELD: [&str; 12] = [
    "racecar_sqp",
    "humanoid_balance",
    "truck_platoon",
    "factory_plan",
    "grid_dispatch",
    "booster_descent",
    "equity_impact",
    "tail_risk",
    "defect_svm",
    "price_trend",
    "correlation_repair",
    "kelly_stakes",
];

/// The families of the papers, in `examples/`.
pub const FAMILIES: [&str; 12] = [
    "quadcopter",
    "dense_qp",
    "ellipsoid",
    "vehicle",
    "microgrid",
    "kalman",
    "logistic",
    "masses",
    "markowitz",
    "entropy",
    "min_variance",
    "lasso",
];

pub fn options(tolerance: f64, steps: Option<usize>) -> Options {
    let mut options = Options::default();
    (options.tolerance, options.steps) = (tolerance, steps);
    options
}

/// The text of a model of the field or of the examples.
pub fn example(name: &str) -> String {
    let folder = if FIELD.contains(&name) { "benches/field" } else { "examples" };
    let path = format!("{}/{folder}/{name}.l2o", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{path}: {error}"))
}

/// The result of `work`, and the seconds that it took.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let began = Instant::now();
    (work(), began.elapsed().as_secs_f64())
}

/// Whether the command line asks for this part. With no names it asks for all.
pub fn is_wanted(part: &str) -> bool {
    let names: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    names.is_empty() || names.iter().any(|name| part.contains(name.as_str()))
}
