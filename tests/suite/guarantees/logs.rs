//! Statements from logs: rows that recur, rows that training saw, and rows that are not independent.

use l2o::Samples;
use serde_json::Value;

use super::{Project, miss_rate, number};
use crate::common::model;

const CART: &str = include_str!("../../../examples/cart.l2o");
const BUDGET: &str = "--steps 10 --tol 1e-3";

type State = [f64; 2];

/// Independent numbers between −1 and 1, three for each row.
fn noise(count: usize, seed: u64) -> Vec<[f64; 3]> {
    let solver = model("param u[3] ~ uniform(-1, 1)\nvar x\nminimize square(x - sum(u))").solver().unwrap();
    solver.instances(&Samples::drawn(count, seed)).unwrap().iter().map(|row| row["u"][..].try_into().unwrap()).collect()
}

fn log(count: usize, seed: u64, state: impl FnMut([f64; 3]) -> State) -> Vec<State> {
    noise(count, seed).into_iter().map(state).collect()
}

/// Near rest, but for one hard state in 40% of the rows.
fn one_hard_state([coin, a, b]: [f64; 3]) -> State {
    if coin < -0.2 { [1.0, 1.0] } else { [0.1 * a, 0.1 * b] }
}

/// Anywhere, but at rest in 70% of the rows.
fn mostly_at_rest([coin, a, b]: [f64; 3]) -> State {
    if coin < 0.4 { [0.0, 0.0] } else { [a, b] }
}

/// Near rest, but for 30% of the rows, which come from 200 hard states.
fn many_hard_states([coin, a, b]: [f64; 3]) -> State {
    if coin < -0.4 { [1.0, 1.0 + (100.0 * a).floor() / 500.0] } else { [0.1 * a, 0.1 * b] }
}

/// As a coarse sensor gives them, and more often far from rest.
fn coarse([_, a, b]: [f64; 3]) -> State {
    [a, b].map(|entry| (4.0 * entry.cbrt()).round() / 4.0)
}

const KINDS: [fn([f64; 3]) -> State; 4] = [one_hard_state, mostly_at_rest, many_hard_states, coarse];

impl Project {
    fn write_log(&self, name: &str, states: &[State]) {
        let rows: String = states.iter().map(|[position, speed]| format!("{position},{speed}\n")).collect();
        self.write(name, &format!("x0[0],x0[1]\n{rows}"));
    }

    /// Checks the statements that a log gives against `fresh.csv`, and returns them.
    #[track_caller]
    fn check_log(&self, solver: &str, states: &[State], slack: f64) -> Value {
        self.write_log("log.csv", states);
        let mut certificate = self.certify(&format!("{solver} --data log.csv {BUDGET} --share 0.8"));
        assert_eq!(certificate["warnings"], serde_json::json!([]));
        let held = certificate["held_out"].take();
        let fresh = format!("{solver} --data fresh.csv");
        let rate = miss_rate(&self.solve(&fresh, &held["covers"]));
        assert!((rate..rate + slack).contains(&number(&held["failure_rate_bound"])), "{rate} against {held}");
        let whole = self.solve(&fresh, &held["sufficient_steps_covers"]);
        assert!(super::share(&whole, |own| number(&own["iterations"]) <= number(&held["sufficient_steps"])) >= 0.8);
        held
    }
}

#[test]
fn rows_that_recur_count_as_often_as_they_occur() {
    let project = Project::new(CART);
    for kind in KINDS {
        project.write_log("fresh.csv", &log(1000, 1, kind));
        assert_eq!(project.check_log("m.l2o", &log(600, 0, kind), 0.15)["instances"], 600);
    }
    // A comparison weighs them likewise. Half of the file serves as the neighbours.
    assert_eq!(project.json("eval m.l2o --data log.csv --tol 1e-2")[0]["instances"], 300);
}

#[test]
fn rows_that_training_saw_keep_their_share() {
    let project = Project::new(&format!("{CART}solver admm {{ steps = 10, learn warm_start(hidden = []) }}"));
    for kind in KINDS {
        let own = log(700, 0, kind);
        let other = log(500, 2, kind);
        project.write_log("own.csv", &own);
        project.write_log("fresh.csv", &log(1000, 1, kind));
        project.json("train m.l2o --data own.csv --tol 1e-3 --epochs 1 -o t.safetensors");
        let held = project.check_log("t.safetensors", &other, 0.2);
        assert!(held["seen"] != 0 || held["instances"] == 500, "{held}");
        project.check_log("t.safetensors", &[&own[..], &other].concat(), 0.2);
        project.check_log("t.safetensors", &own, 0.35);
    }
}

#[test]
fn rows_that_training_took_are_no_evidence_of_new_ones() {
    let project = Project::new(&format!("{CART}solver admm {{ steps = 10, learn warm_start(hidden = []) }}"));
    let own = log(200, 0, |[_, a, b]| [a, b]);
    project.write_log("own.csv", &own);
    project.json("train m.l2o --data own.csv --tol 1e-3 --epochs 1 -o t.safetensors");
    for copies in [1, 3] {
        project.write_log("log.csv", &own.repeat(copies));
        let held = &project.certify("t.safetensors --data log.csv --tol 1")["held_out"];
        assert!(held["instances"] == 30 && held["seen"] == 170, "{held}");
    }
    // With no new row to stand in for them, they count as misses.
    let seen = own.iter().filter(|&&state| {
        project.write_log("log.csv", &[state]);
        project.run("certify t.safetensors --data log.csv --steps 1").err.contains("that training has not seen")
    });
    let states: Vec<State> = seen.take(2).copied().chain([[0.0; 2]; 98]).collect();
    project.write_log("log.csv", &states);
    let certificate = project.certify("t.safetensors --data log.csv --tol 1");
    assert!(certificate["held_out"]["instances"] == 100 && certificate["held_out"]["failures"] == 2, "{certificate}");
    assert!(certificate["statement"].to_string().contains("count as misses"));
}

fn warning_of(states: &[State]) -> String {
    let project = Project::new("param x0[2]\nvar x[2] nonneg\nminimize sum_squares(x - x0)");
    project.write_log("log.csv", states);
    let ran = project.run("certify m.l2o --data log.csv --steps 1 --json");
    let certificate = &ran.lines()[0];
    let warning = certificate["warnings"][0].as_str().unwrap_or_default();
    assert!(ran.err.contains(warning) && certificate["statement"].as_str().unwrap().contains(warning));
    warning.to_owned()
}

/// A state that keeps a share of the last one of its machine, where several machines take turns.
fn drifting(count: usize, machines: usize, memory: f64) -> Vec<State> {
    let mut states = vec![0.0; machines];
    let mut turns = (0..machines).cycle();
    log(count, 0, |[_, a, b]| {
        let state = &mut states[turns.next().unwrap()];
        *state = memory * *state + b;
        [a, *state]
    })
}

#[test]
fn rows_that_are_plainly_not_independent_get_a_warning() {
    let independent = log(400, 0, |[_, a, b]| [a, b]);
    let mut sorted = independent.clone();
    sorted.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let held = independent.iter().enumerate().flat_map(|(k, &state)| vec![state; 1 + k % 4]).collect();
    let spells = independent.iter().enumerate().map(|(k, state)| state.map(|own| own * [0.1, 1.0][k / 50 % 2]));
    for (states, sign) in [
        (drifting(60, 1, 1.0), "`x0` has a correlation"),
        (drifting(1000, 1, 0.3), "the row before"),
        (drifting(500, 1, -0.6), "correlation of -0."),
        (drifting(1000, 24, 0.6), "the row 24 before"),
        (sorted, "a sorted file"),
        (held, "do not look independent"),
        (spells.collect(), "the row before"),
        (independent.repeat(5), "5 copies of 400 rows"),
        ([&independent[..300], &independent[200..]].concat(), "logged twice"),
        (vec![[0.1, 0.2]; 300], "the same instance"),
    ] {
        let warning = warning_of(&states);
        assert!(warning.contains(sign), "{sign}: {warning}");
    }
}

#[test]
fn independent_rows_get_no_warning() {
    let seldom = |[coin, a, _]: [f64; 3]| [a, f64::from(coin > 0.99)];
    let heavy_tails = |[_, a, b]: [f64; 3]| [1.0 / a, b.powi(-3)];
    for kind in KINDS.into_iter().chain([seldom, heavy_tails]) {
        for (seed, count) in [40, 300, 3000].into_iter().enumerate() {
            assert_eq!(warning_of(&log(count, seed as u64, kind)), "");
        }
    }
}
