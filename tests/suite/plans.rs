//! Plans as `check` shows them and files store them, and what every algorithm offers.

use l2o::{Method, Samples, Solver, Status};
use serde_json::Value;

use crate::common::{assert_near, l2o, model, options};

const CONTROL: &str = "param x0[2] ~ uniform(0.8, 1)\nvar x[21, 2]\nvar u[20]\nminimize sum_squares(x) + 0.1 * sum_squares(u)
subject to\nx[0] == x0\nx[t + 1] == [[1, 0.2], [0, 1]] @ x[t] + [0, 0.2] * u[t] for t in 0..20\n-1 <= u <= 1\n-1.1 <= x[:, 1] <= 1.1";
const SPARSE_FIT: &str =
    "const A[24, 30] ~ normal(0, 1)\nconst usual[24] ~ normal(0, 1)\nparam b[24] ~ usual + normal(0, 0.01)
var x[30]\nminimize sum_squares(A @ x - b) + 2 * norm1(x)";
const ROBUST_FIT: &str =
    "const A[40, 30] ~ normal(0, 1)\nparam b[40] ~ normal(0, 1)\nvar x[30]\nminimize norm2(A @ x - b) + norm1(x)";
const ENTROPY: &str = "const A[3, 30] ~ normal(0, 1)\nparam b[3] ~ uniform(0.3, 0.32)\nvar x[30]\nmaximize sum(entr(x))
subject to\nsum(x) == 1\nA @ x == b";

/// A model, a method, and the algorithm that it stands for there.
const ALGORITHMS: [(&str, Method, &str); 9] = [
    (CONTROL, Method::Admm, "admm"),
    (CONTROL, Method::DouglasRachford, "dr"),
    (SPARSE_FIT, Method::ProxGradient, "prox_gradient"),
    (CONTROL, Method::Descent, "descent"),
    (SPARSE_FIT, Method::ActiveSet, "primal_active_set"),
    (CONTROL, Method::ActiveSet, "dual_active_set"),
    (ENTROPY, Method::Newton, "dual_newton"),
    (ROBUST_FIT, Method::Newton, "interior_point"),
    (CONTROL, Method::Clarabel, "clarabel"),
];

fn plan_of(write: impl FnOnce(&std::path::Path), name: &str, flags: &[&str]) -> Value {
    let folder = tempfile::tempdir().unwrap();
    write(&folder.path().join(name));
    let ran = l2o(folder.path(), ["check", name, "--json"].iter().chain(flags));
    assert_eq!(ran.code, 0, "{}", ran.err);
    ran.lines()[0]["plan"].take()
}

fn plan(text: &str, flags: &[&str]) -> Value {
    plan_of(|path| std::fs::write(path, text).unwrap(), "m.l2o", flags)
}

fn column<'a>(list: &'a Value, key: &str) -> Vec<&'a str> {
    list.as_array().unwrap().iter().map(|own| own[key].as_str().unwrap()).collect()
}

#[test]
fn a_plan_lists_its_stages_and_what_was_passed_over() {
    let open = plan(CONTROL, &[]);
    assert_eq!(
        column(&open["stages"], "algorithm"),
        ["dual_active_set", "interior_point", "admm", "clarabel", "admm", "clarabel", "admm"]
    );
    assert_eq!(column(&open["stages"], "role")[..4], ["shortcut", "fallback", "main", "fallback"]);
    assert!(open["stages"][0]["work"].as_f64().unwrap() < open["stages"][0]["budget"].as_f64().unwrap());
    assert_eq!(
        column(&open["passed_over"], "algorithm"),
        ["primal_active_set", "dual_newton", "interior_point", "simplex"]
    );
    assert!(["stages", "passed_over"].iter().flat_map(|list| column(&open[list], "why")).all(|why| !why.is_empty()));
    for (text, method, algorithm) in ALGORITHMS {
        let named = plan(text, &["--method", method.name()]);
        assert!(column(&named["stages"], "algorithm").iter().take(1).eq([&algorithm]), "{named}");
    }
}

#[test]
fn a_saved_solver_keeps_its_plan() {
    let solver = model(CONTROL).solver().unwrap();
    let stored = plan_of(|path| solver.save(path).unwrap(), "m.safetensors", &[]);
    assert_eq!(stored, plan(CONTROL, &[]));

    let folder = tempfile::tempdir().unwrap();
    solver.save(folder.path().join("m")).unwrap();
    let [before, after] = [solver, Solver::load(folder.path().join("m")).unwrap()]
        .map(|mut solver| solver.solve_batch(&Samples::drawn(5, 0)).unwrap());
    assert!(before.iter().zip(&after).all(|(before, after)| before.value("u").unwrap() == after.value("u").unwrap()));
}

#[test]
fn every_algorithm_stops_after_the_steps_that_are_asked_for() {
    for (text, method, algorithm) in ALGORITHMS {
        let solve = |steps| {
            let mut solver = model(text).solver_with(options(Some(method), 1e-9, steps)).unwrap();
            // An instance far from the typical one, which no start has solved already.
            let far: Vec<f64> =
                solver.instances(&Samples::drawn(1, 0)).unwrap()[0].values().flatten().map(|own| -own).collect();
            solver.set(if text == CONTROL { "x0" } else { "b" }, far).unwrap();
            solver.solve().unwrap().clone()
        };
        let early = solve(Some(1));
        assert!(matches!(early.status(), Status::Stopped | Status::Feasible), "{algorithm}: {}", early.status());
        assert_eq!((early.iterations(), early.method()), (1, method), "{algorithm}");
        assert!(early.value("x").unwrap().iter().all(|x| x.is_finite()), "{algorithm}");
        if method != Method::Descent {
            assert_near(&[solve(Some(100_000)).objective()], &[solve(None).objective()], 1e-7);
        }
    }
}

#[test]
fn every_algorithm_but_clarabel_gains_from_the_last_answer() {
    for (text, method, algorithm) in ALGORITHMS.into_iter().filter(|&(_, method, _)| method != Method::Clarabel) {
        let mut warm = options(Some(method), 1e-6, None);
        warm.warm = true;
        let mut solver = model(text).solver_with(warm).unwrap();
        let instance = solver.instances(&Samples::drawn(1, 0)).unwrap().remove(0);
        instance
            .iter()
            .for_each(|(name, values)| solver.set(name, values.iter().map(|own| -own).collect::<Vec<_>>()).unwrap());
        let [first, again] = [0; 2].map(|_| solver.solve().unwrap().clone());
        assert_eq!([first.status(), again.status()], [Status::Optimal; 2], "{algorithm}");
        assert_near(&[again.objective()], &[first.objective()], 1e-5);
        assert!(
            again.iterations() < first.iterations(),
            "{algorithm}: {} then {}",
            first.iterations(),
            again.iterations()
        );
    }
}
