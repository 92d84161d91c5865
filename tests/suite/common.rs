use std::path::{Path, PathBuf};
use std::process::Command;

use l2o::{Method, Model, Options, Samples, Solution, Solver, Status};
use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

pub fn model(text: &str) -> Model {
    text.parse().unwrap()
}

pub fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Whether `L2O_RECORD` asks for the files that tests compare with to be written.
pub fn is_recording() -> bool {
    std::env::var_os("L2O_RECORD").is_some()
}

/// `PROPTEST_CASES` raises the count, which turns any of these into a fuzzer.
pub fn config(cases: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |count| count.parse().unwrap());
    Config {
        cases,
        rng_seed: RngSeed::Fixed(20),
        failure_persistence: None,
        max_global_rejects: u32::MAX,
        ..Config::default()
    }
}

pub fn example(name: &str) -> Model {
    Model::from_file(in_project(&format!("examples/{name}.l2o"))).unwrap()
}

pub fn options(method: Option<Method>, tolerance: f64, steps: Option<usize>) -> Options {
    let mut options = Options::default();
    (options.method, options.tolerance, options.steps) = (method, tolerance, steps);
    options
}

pub fn solver(text: &str, method: Option<Method>, tolerance: f64) -> Solver {
    model(text).solver_with(options(method, tolerance, None)).unwrap()
}

#[track_caller]
pub fn assert_near(got: &[f64], wanted: &[f64], tolerance: f64) {
    assert!(
        approx::relative_eq!(got, wanted, epsilon = tolerance, max_relative = tolerance),
        "{got:?} is not {wanted:?}"
    );
}

pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn lines(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

pub fn l2o<S: AsRef<std::ffi::OsStr>>(folder: &Path, arguments: impl IntoIterator<Item = S>) -> Ran {
    let output = Command::new(env!("CARGO_BIN_EXE_l2o")).current_dir(folder).args(arguments).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran { code: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
}

/// Solves drawn instances by a method and by Clarabel, which must agree, and returns the method's answers.
#[track_caller]
pub fn checked_by_clarabel(text: &str, method: Option<Method>, count: usize) -> Vec<Solution> {
    let samples = Samples::drawn(count, 0);
    let [own, other] =
        [method, Some(Method::Clarabel)].map(|method| solver(text, method, 1e-7).solve_batch(&samples).unwrap());
    for (own, other) in own.iter().zip(&other) {
        assert_eq!(own.status(), other.status(), "{text}");
        if own.status() == Status::Optimal {
            assert_near(&[own.objective()], &[other.objective()], 1e-5);
        }
    }
    own
}
