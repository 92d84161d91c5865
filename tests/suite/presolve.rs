//! All spellings of a model compile to the same work, and keep their own variables, duals and derivatives.

use l2o::{Samples, Seed, Status};

use crate::common::{assert_near, checked_by_clarabel, l2o, solver};

const HEAD: &str = "param x0 ~ uniform(-3, 3)\nparam c nonneg = 0.4\nvar x[9]\nvar u[8]\n";
const COST: &str = "minimize sum_squares(x) + sum_squares(u)";
const DYNAMICS: &str = "subject to\nx[0] == x0\nx[1:] == 0.9 * x[:-1] + u\n";

/// The first stage's algorithm and counted work.
fn work(text: &str) -> (String, f64) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("m.l2o"), text).unwrap();
    let stage = l2o(folder.path(), ["check", "m.l2o", "--json"]).lines()[0]["plan"]["stages"][0].take();
    (stage["algorithm"].to_string(), stage["work"].as_f64().unwrap())
}

/// None takes more work than the first, which is the plainest.
fn assert_alike(spellings: &[String]) {
    let (algorithm, least) = work(&spellings[0]);
    let first = checked_by_clarabel(&spellings[0], None, 8);
    for text in &spellings[1..] {
        let (own_algorithm, own) = work(text);
        assert!(own_algorithm == algorithm && own < 1.02 * least, "{text}: {own_algorithm} {own}, not {least}");
        for (own, first) in checked_by_clarabel(text, None, 8).iter().zip(&first) {
            assert_near(own.value("u").unwrap(), first.value("u").unwrap(), 1e-7);
        }
    }
}

#[test]
fn bounds_cost_the_same_however_they_are_written() {
    let bounds = [
        "-c <= u <= c",
        "abs(u) <= c",
        "norm_inf(u) <= c",
        "max(abs(u)) <= c",
        "max(u) <= c\nmin(u) >= -c",
        "-c <= u[t] <= c for t in 0..8",
        "u <= c\n-u <= c\n2 * u <= 2 * c\nu[3] <= 5",
    ];
    assert_alike(&bounds.map(|bounds| format!("{HEAD}{COST}\n{DYNAMICS}{bounds}")));
}

#[test]
fn slacks_cost_what_pos_does() {
    let with_slack = |rows: &str| format!("{HEAD}var s[9] nonneg\n{COST} + 5 * sum(s)\n{DYNAMICS}{rows}");
    assert_alike(&[
        format!("{HEAD}{COST} + 5 * sum(pos(x - 1))\n{DYNAMICS}"),
        with_slack("x <= 1 + s"),
        with_slack("2 * x - 2 * s <= 2"),
    ]);
    let both = format!("{HEAD}{COST} + 5 * sum(pos(x - 1) + pos(-1 - x))\n{DYNAMICS}");
    assert_alike(&[both, with_slack("-1 - s <= x <= 1 + s"), with_slack("abs(x) <= 1 + s")]);
}

#[test]
fn a_slack_keeps_its_value_and_its_derivative() {
    let text = "param a ~ uniform(0, 9)\nparam w nonneg ~ uniform(1, 3)\nvar s nonneg\nvar x\nvar t
minimize square(x - a) + w * s + t\nsubject to\nx <= 1 + s\nt >= x - 9\nt >= 0.5 * (x - 9)";
    let mut solver = solver(text, None, 1e-9);
    solver.set("a", [6.0]).unwrap();
    solver.set("w", [1.5]).unwrap();
    let answer = solver.solve().unwrap();
    assert_near(&["x", "s", "t"].map(|name| answer.value(name).unwrap()[0]), &[5.0, 4.0, -2.0], 1e-8);
    let gradient = solver.gradient(&Seed::new().variable("s", [1.0])).unwrap();
    assert_near(&["a", "w"].map(|name| gradient.by(name).unwrap()[0]), &[1.0, -0.5], 1e-7);
}

#[test]
fn a_bound_on_a_function_keeps_its_dual_and_its_name() {
    let text = "param a[2] ~ uniform(-5, 5)\nparam c ~ uniform(1, 2)\nvar x[2]\nminimize sum_squares(x - a)
subject to\nsmall: 2 * norm_inf(x) <= c\nlarge: sum(x) >= -1";
    let mut solver = solver(text, None, 1e-9);
    solver.set("a", [3.0, -2.0]).unwrap();
    solver.set("c", [2.0]).unwrap();
    assert_near(solver.solve().unwrap().dual("small").unwrap(), &[3.0], 1e-8);
    assert_near(solver.gradient(&Seed::new().dual("small", [1.0])).unwrap().by("c").unwrap(), &[-1.0], 1e-7);
    solver.set("c", [-1.0]).unwrap();
    assert_eq!(solver.solve().unwrap().conflict(), ["small"]);
}

#[test]
fn a_soft_bound_may_be_infinite() {
    let text = "param top ~ uniform(0, 1)\nvar x\nvar s nonneg\nminimize square(x - 3) + s\nsubject to\nx <= top + s";
    let mut solver = solver(text, None, 1e-8);
    let answers = solver.solve_batch(&Samples::from_columns(2, [("top", [1.0, f64::INFINITY].as_slice())])).unwrap();
    assert!(answers.iter().all(|answer| answer.status() == Status::Optimal));
    assert_near(&[answers[0].objective(), answers[1].objective()], &[1.75, 0.0], 1e-6);
}
