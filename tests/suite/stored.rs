//! What a release stored opens whole in this one.
//!
//! `tests/stored/format-N` holds a solver of each kind with its answers, and what else changed in that format. `L2O_RECORD=1` writes
//! those that are missing. Never write one again: a file that fails here needs a migration.

use std::path::{Path, PathBuf};

use l2o::{Options, Samples, Solution, Solver, Status};
use serde::{Deserialize, Serialize};

use crate::common::{assert_near, in_project, is_recording, l2o};

/// Only the last is ever recorded. Samples have not changed since the first.
const FORMATS: [&str; 2] = ["tests/stored/format-1", "tests/stored/format-2"];

const HEAD: &str = "const G[5, 6] ~ normal(0, 1)
const D = sparse([0, 0, 1, 1], [0, 1, 2, 3], [1, -1, 1, -1], [2, 6])
const weight = load(\"weight.csv\")
param c[6] ~ normal(0, 1)
var x[6]
";
const QP: &str =
    "minimize sum_squares(G @ x) + weight @ (x - c)^2\nsubject to\n D @ x == 0.1\n limit: -0.3 <= x <= 0.4";
const CONES: &str = "minimize norm2(G @ x - 1) + sum(exp(x - c)) + norm1(x)\nsubject to\n limit: norm2(x) <= 1";
const LASSO: &str = "minimize sum_squares(G @ x - c[:5]) + norm1(weight * x)";
const STAGES: &str = "def cost(v) = v^2 + pos(v)\nminimize sum(cost(x))\nsubject to\n limit: G[:3] @ x == c[:3]";
const LP: &str = "minimize c @ x + norm1(G @ x - 1)\nsubject to\n limit: -1 <= x <= 1";
const WAVES: &str = "minimize sum_squares(x - c) + sum(sin(x))\nsubject to\n limit: sum_squares(x) == 2";
const GROUPS: &str = "minimize sum_squares(x - c) + norm2(x[:3]) + norm2(x[3:])";
const FRACTION: &str =
    "minimize sum_squares(x - c) + 2 * matrix_frac(x[:2], reshape([x[2] + 4, x[3], x[3], x[4] + 4], [2, 2]))";
const SPREAD: &str = "def cost(v) = norm2(v) + norm2(v - 1)\nminimize sum_squares(x - c) + cost(x[:3]) + cost(x[3:])";

/// A name, a model, and its solver block.
const KINDS: [(&str, &str, &str); 10] = [
    ("automatic", QP, ""),
    ("admm", CONES, "solver admm { steps = 4, learn warm_start(hidden = [4]), learn metric, learn schedule }"),
    ("penalties", QP, "solver admm { steps = 3, plain = true, learn schedule(penalties = true) }"),
    ("dr", CONES, "solver dr { steps = 4, learn warm_start(hidden = []) }"),
    ("prox_gradient", LASSO, "solver prox_gradient { steps = 4, learn warm_start(hidden = [4]), learn schedule }"),
    ("mel", STAGES, "solver admm { learn envelope(split = false) }"),
    ("smel", STAGES, "solver admm { steps = 4, learn envelope, learn warm_start(hidden = [4]) }"),
    ("descent", QP, "solver descent { steps = 2, learn warm_start(hidden = []), learn descent(hidden = 4) }"),
    ("nonconvex", WAVES, "solver descent { nonconvex = true, steps = 1, learn warm_start(hidden = [4]) }"),
    ("per_instance", QP, "solver admm { steps = 4, learn metric(per_instance = true) }"),
];

/// The kinds with a forecast, which format 1 could not hold.
const LEADS: [(&str, &str, &str); 3] = [
    ("newton", CONES, "solver newton { learn warm_start(hidden = [4]), learn schedule }"),
    ("active_set", QP, "solver active_set { learn warm_start(hidden = []) }"),
    ("simplex", LP, "solver active_set { learn warm_start }"),
];

/// The envelopes that format 2 added: a name, a model, and the command that chooses that envelope for it.
const ENVELOPES: [(&str, &str, &str); 3] =
    [("pooled", GROUPS, BRIEFLY), ("apart", SPREAD, BRIEFLY), ("softplus", FRACTION, "train --tol 1e-3")];
const BRIEFLY: &str = "train --tol 1e-3 --samples 60 --epochs 3";

/// The kinds that the last format added.
const NEW_KINDS: [(&str, &str, &str); 1] =
    [("descent_through", QP, "solver descent { steps = 3, learn descent(layers = 1, hidden = 4) }")];

#[derive(Serialize, Deserialize)]
struct Answers {
    solved: Vec<f64>,
    /// Where the learned parts alone lead, which depends on every weight. Empty if nothing was worth learning.
    learned: Vec<f64>,
}

impl Answers {
    fn of(file: &Path) -> Self {
        let (mut solver, mut options) = (Solver::load(file).unwrap(), Options::default());
        let mut points = |options: &Options| {
            solver.set_options(options.clone()).ok()?;
            let solutions = solver.solve_batch(&Samples::drawn(3, 0)).unwrap();
            assert!(solutions.iter().all(|solution| solution.status() != Status::Failed));
            Some(solutions.iter().flat_map(|solution| solution.value("x").unwrap().to_vec()).collect())
        };
        options.tolerance = 1e-8;
        let solved = points(&options).unwrap();
        options.learned_only = true;
        Self { solved, learned: points(&options).unwrap_or_default() }
    }
}

fn folder_with(model: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("model.l2o"), format!("{HEAD}{model}\n")).unwrap();
    std::fs::write(folder.path().join("weight.csv"), "1\n2\n3\n1\n2\n3\n").unwrap();
    folder
}

/// The stored file of that name. If it is missing and may be recorded, `command` writes it from `model.l2o`.
fn stored(format: &str, name: &str, model: &str, command: &str) -> PathBuf {
    let path = in_project(format).join(name);
    if is_recording() && !path.exists() {
        let folder = folder_with(model);
        let ran = l2o(folder.path(), command.split(' ').chain(["model.l2o", "-o", path.to_str().unwrap()]));
        assert_eq!(ran.code, 0, "{name}: {}", ran.err);
    }
    path
}

fn stored_solver(format: &str, (name, model, block): (&str, &str, &str)) -> PathBuf {
    stored(format, &format!("{name}.safetensors"), &format!("{model}\n{block}"), BRIEFLY)
}

/// Returns the recorded answers, which the solver must give.
fn assert_recorded_answers(file: &Path) -> Answers {
    let (record, answers) = (file.with_extension("json"), Answers::of(file));
    if is_recording() && !record.exists() {
        std::fs::write(&record, serde_json::to_string(&answers).unwrap() + "\n").unwrap();
    }
    let recorded: Answers = serde_json::from_slice(&std::fs::read(record).unwrap()).unwrap();
    assert_near(&answers.solved, &recorded.solved, 1e-5);
    assert_near(&answers.learned, &recorded.learned, 1e-5);
    recorded
}

#[test]
fn each_kind_of_solver_gives_its_recorded_answers() {
    let in_each_format = FORMATS.into_iter().flat_map(|format| KINDS.map(|kind| (format, kind)));
    for (format, kind) in in_each_format.chain(NEW_KINDS.map(|kind| (FORMATS[1], kind))) {
        let recorded = assert_recorded_answers(&stored_solver(format, kind));
        assert!(kind.2.is_empty() || !recorded.learned.is_empty(), "{} has no learned part", kind.0);
    }
}

#[test]
fn a_stored_forecast_gives_its_recorded_answers_in_no_more_steps() {
    for kind in LEADS {
        let file = stored_solver(FORMATS[1], kind);
        let solutions = Solver::load(&file).unwrap().solve_batch(&Samples::drawn(8, 0)).unwrap();
        let objectives: Vec<f64> = solutions.iter().map(Solution::objective).collect();
        let steps: usize = solutions.iter().map(Solution::iterations).sum();
        let record = file.with_extension("json");
        if is_recording() && !record.exists() {
            std::fs::write(&record, serde_json::to_string(&(&objectives, steps)).unwrap() + "\n").unwrap();
        }
        let recorded: (Vec<f64>, usize) = serde_json::from_slice(&std::fs::read(record).unwrap()).unwrap();
        assert_near(&objectives, &recorded.0, 1e-5);
        assert!(steps <= recorded.1 + 2, "{}: {steps} steps", kind.0);
    }
}

#[test]
fn each_kind_of_envelope_gives_its_recorded_answers() {
    for (name, model, command) in ENVELOPES {
        let model = format!("{model}\nsolver admm {{ learn envelope }}");
        let file = stored(FORMATS[1], &format!("{name}.safetensors"), &model, command);
        assert!(!assert_recorded_answers(&file).learned.is_empty(), "{name} has no learned part");
    }
}

#[test]
fn a_solver_of_an_older_format_is_saved_anew_with_the_same_answers() {
    let folder = tempfile::tempdir().unwrap();
    for kind in KINDS {
        let old = stored_solver(FORMATS[0], kind);
        let new = folder.path().join("new.safetensors");
        Solver::load(&old).unwrap().save(&new).unwrap();
        assert_eq!(Answers::of(&new).learned, Answers::of(&old).learned, "{}", kind.0);
    }
}

#[test]
fn a_stored_proof_still_holds() {
    let gradient = format!("{LASSO}\nsolver prox_gradient {{ steps = 3, step_size = 1.2 }}");
    let splitting =
        "minimize sum_squares(G @ x) + weight @ (x - c)^2\nsubject to\n x <= 0.4\nsolver admm { steps = 90 }";
    let steady = format!("{CONES}\nsolver dr {{ steps = 500 }}");
    for (format, name, model) in [
        (FORMATS[0], "proof.json", gradient.as_str()),
        (FORMATS[1], "proof.json", &gradient),
        (FORMATS[1], "proof_of_rate.json", splitting),
        (FORMATS[1], "proof_by_rule.json", &steady),
    ] {
        let (proof, folder) = (stored(format, name, model, "certify"), folder_with(model));
        let bound = |extra: &[&str]| {
            let ran = l2o(folder.path(), ["certify", "model.l2o", "--json"].iter().chain(extra));
            assert_eq!(ran.code, 0, "{name}: {}", ran.err);
            ran.lines()[0]["worst_case"]["bound"].as_f64().unwrap().ln()
        };
        assert_near(&[bound(&["--proof", proof.to_str().unwrap()])], &[bound(&[])], 1e-4);
    }
}
