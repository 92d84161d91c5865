//! The derivative of the steps of `descent` against finite differences.

use std::collections::BTreeMap;

use l2o::{Exactness, Options, Samples, Seed, Solution, Solver, Training};

use crate::common::{assert_near, l2o, model, options};

/// A parameter stands in each place that can hold one: the objective, a row, its ends, a bound and its coefficient.
const EVERYWHERE: &str = "
    const R[9, 8] ~ normal(0, 1)
    param c[8] ~ normal(0, 2)
    param A[2, 8] ~ normal(0, 1)
    param b[2] ~ uniform(-0.5, 0.5)
    param G[4, 8] ~ normal(0, 1)
    param h[4] ~ uniform(0.1, 1)
    param low[8] ~ uniform(-1, -0.3)
    param a nonneg ~ uniform(1, 2)
    var x[8]
    minimize sum_squares(R @ x - a) / 4 + sum(huber(x - c, a)) + log_sum_exp(c * x)
    subject to
      balance: A @ x == b
      limit: G @ (x + 0.01 * c) <= h^2
      floor: x >= low
      cap: -a * x + 0.1 * low >= -1
      pin: a * x[7] == 0.1 * b[0]";
/// Its functions have edges, and its start comes from a rule.
const SIMPLEX: &str = "
    param c[8] ~ normal(0, 0.3)
    param total ~ uniform(1, 2)
    param weight[8] nonneg ~ uniform(0.5, 3)
    var x[8] nonneg
    maximize weight @ entr(x) + c @ x - quad_form(x, diag(weight))
    subject to
      balance: sum(x) == total";
/// Rows this long border the projection's system.
const LONG_ROWS: &str = "
    const R[30, 30] ~ normal(0, 1)
    const G[12, 30] ~ normal(0, 1)
    param c[30] ~ normal(0, 1)
    param g[30] ~ normal(0, 1)
    param h[12] ~ uniform(0.5, 1.5)
    var x[30]
    minimize quad_form(x, R' @ R / 30) + c @ x
    subject to
      limit: G @ x <= h
      g @ x <= 0.3
      -0.6 <= x <= 0.6";
const INSTANCES: usize = 12;

fn stepping(text: &str, block: &str, steps: usize) -> Solver {
    let mut all = options(None, 1e-6, Some(steps));
    all.all_steps = true;
    model(&format!("{text}\nsolver descent {{ {block} }}")).solver_with(all).unwrap()
}

fn wave(len: usize, phase: usize) -> Vec<f64> {
    (0..len).map(|k| ((3 * k * k + phase + 1) as f64).sin()).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Checks a loss of the variables, the objective and some duals along a direction of each parameter, wherever the
/// gradient is called exact, which must be nearly everywhere.
#[track_caller]
fn check(solver: &mut Solver, labels: &[&str]) {
    let loss = |solution: &Solution| {
        let parts = labels.iter().map(|label| solution.dual(label).unwrap()).chain([solution.value("x").unwrap()]);
        0.7 * solution.objective() + parts.map(|part| dot(part, &wave(part.len(), 0))).sum::<f64>()
    };
    let mut exact = 0;
    let instances: Vec<BTreeMap<String, Vec<f64>>> = solver.instances(&Samples::drawn(INSTANCES, 5)).unwrap();
    for (index, instance) in instances.iter().enumerate() {
        instance.iter().for_each(|(name, values)| solver.set(name, values).unwrap());
        let solution = solver.solve().unwrap();
        let mut seed = Seed::new().objective(0.7).variable("x", wave(solution.value("x").unwrap().len(), 0));
        for label in labels {
            seed = seed.dual(label, wave(solution.dual(label).unwrap().len(), 0));
        }
        let gradient = solver.gradient(&seed).unwrap();
        if gradient.exactness() != Exactness::Exact {
            continue;
        }
        exact += 1;
        for (name, values) in instance {
            let direction = wave(values.len(), index);
            let mut loss_at = |h: f64| {
                let moved: Vec<f64> = values.iter().zip(&direction).map(|(value, along)| value + h * along).collect();
                solver.set(name, moved).unwrap();
                loss(solver.solve().unwrap())
            };
            let numeric = (loss_at(1e-6) - loss_at(-1e-6)) / 2e-6;
            solver.set(name, values).unwrap();
            let adjoint = dot(gradient.by(name).unwrap(), &direction);
            let is_near = (adjoint - numeric).abs() <= 1e-4 * (1.0 + numeric.abs());
            assert!(is_near, "by {name} in instance {index}, {adjoint} is not {numeric}");
        }
    }
    assert!(exact >= INSTANCES - 2, "only {exact} are exact");
}

#[test]
fn untrained_steps_match_finite_differences() {
    for (block, steps) in [("", 1), ("", 4), ("plain = true", 4), ("step_size = 0.7", 4)] {
        check(&mut stepping(EVERYWHERE, block, steps), &["balance", "limit", "floor", "cap", "pin"]);
        check(&mut stepping(SIMPLEX, block, steps), &["balance"]);
        check(&mut stepping(LONG_ROWS, block, steps), &["limit"]);
    }
}

#[test]
fn trained_steps_match_finite_differences() {
    let mut training = Training::default();
    training.samples = Some(64);
    training.epochs = Some(3);
    for (text, start) in [(EVERYWHERE, ", learn warm_start(hidden = [6])"), (EVERYWHERE, ""), (LONG_ROWS, "")] {
        let mut solver = stepping(text, &format!("steps = 3, learn descent(layers = 3, hidden = 8){start}"), 3);
        solver.train(&training).unwrap();
        check(&mut solver, &["limit"]);
    }
}

#[test]
fn steps_from_a_given_start_match_finite_differences() {
    let mut solver = stepping(EVERYWHERE, "", 3);
    solver.set_start("x", wave(8, 2)).unwrap();
    check(&mut solver, &[]);
}

#[test]
fn more_steps_than_one_tape_holds_match_finite_differences() {
    check(&mut stepping(LONG_ROWS, "plain = true, step_size = 0.01", 120), &[]);
}

#[test]
fn a_non_convex_objective_is_differentiated_and_curved_constraints_are_refused() {
    let waves = LONG_ROWS.replace("c @ x", "c @ sin(x)");
    check(&mut stepping(&waves, "nonconvex = true", 3), &["limit"]);

    let mut curved = stepping(&format!("{waves}\n sum_squares(x) <= 1"), "nonconvex = true", 3);
    let mut whole = stepping(&waves, "nonconvex = true", 3);
    whole.set_options(Options::default()).unwrap();
    for (solver, reason) in [(&mut curved, "curved constraints"), (&mut whole, "non-convex")] {
        let error = solver.gradient(&Seed::new().objective(1.0)).unwrap_err();
        assert!(error.message().contains(reason) && error.hint().is_some(), "{error}");
    }
}

#[test]
fn steps_that_reach_the_optimum_have_the_derivative_of_the_solution() {
    // At p = 0 the start is the optimum, and no step moves.
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("m.l2o"), "param p = 0\nvar x\nminimize square(x - 3 * p)\nsolver descent")
        .unwrap();
    for set in ["p=0", "p=2"] {
        let ran = l2o(folder.path(), ["grad", "m.l2o", "--of", "x", "--steps", "5", "--set", set, "--json"]);
        assert_near(&[ran.lines()[0]["gradient"]["p"].as_f64().unwrap()], &[3.0], 1e-6);
    }
}

#[test]
fn the_command_matches_finite_differences_of_what_is_set() {
    let folder = tempfile::tempdir().unwrap();
    let grad = |objective: &str, p: f64| {
        let text = format!(
            "param p ~ uniform(2, 3)\nvar x[3] nonneg\nminimize {objective} + [1, 4, 9] @ (x - 2)^2
            subject to\n x[0] + 2 * x[1] - x[2] >= 3 * p\nsolver descent {{ step_size = 0.5 }}"
        );
        std::fs::write(folder.path().join("m.l2o"), text).unwrap();
        let set = format!("p={p}");
        l2o(folder.path(), ["grad", "m.l2o", "--of", "x[0]", "--steps", "2", "--set", &set, "--json"]).lines().remove(0)
    };
    let [above, at, below] = [1e-6, 0.0, -1e-6].map(|h| grad("sum(x)", 2.5 + h));
    let numeric = (above["value"].as_f64().unwrap() - below["value"].as_f64().unwrap()) / 2e-6;
    assert_near(&[at["gradient"]["p"].as_f64().unwrap()], &[numeric], 1e-4);
    assert_eq!(grad("-sum(log(x))", 2.5)["exactness"], "least_squares");
}

#[test]
fn a_kink_and_a_start_that_was_searched_for_are_not_called_exact() {
    let exactness =
        |text: &str| stepping(text, "step_size = 0.5", 1).gradient(&Seed::new().objective(1.0)).unwrap().exactness();
    assert_eq!(exactness("param p = 0\nvar x[2] nonneg\nminimize sum_squares(x - [p, 1])"), Exactness::OneSided);
    let searched =
        "param p ~ uniform(0.1, 0.2)\nvar x[3]\nmaximize sum(entr(x))\nsubject to\n sum(x) == 1\n x[0] - x[1] >= p";
    let mut solver = stepping(searched, "", 1);
    solver.set("p", [0.9]).unwrap();
    assert_eq!(solver.gradient(&Seed::new().objective(1.0)).unwrap().exactness(), Exactness::LeastSquares);
}
