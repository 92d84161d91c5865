//! What the benchmarks share.

#![allow(dead_code, reason = "each benchmark uses a part")]

use std::time::Instant;

use l2o::Options;

/// The families that are raced.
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

/// The text of a model in `examples/`.
pub fn example(name: &str) -> String {
    let path = format!("{}/examples/{name}.l2o", env!("CARGO_MANIFEST_DIR"));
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
