//! `descent` on smooth non-convex models.

use l2o::functions::sin;
use l2o::{Certification, Method, Model, Options, Recipe, Samples, Solver, Status, Training};

use crate::common::{assert_near, example, in_project, l2o, model, options};

const BLOCK: &str = "\nsolver descent { nonconvex = true }";

fn local(text: &str) -> Solver {
    model(&format!("{text}{BLOCK}")).solver_with(options(None, 1e-8, None)).unwrap()
}

#[test]
fn known_local_solutions_are_found() {
    let root = 0.5_f64.sqrt();
    let cases: [(&str, &[f64]); 10] = [
        ("var x[2]\nminimize x[0] + x[1]\nsubject to\n sum_squares(x) == 1", &[-root, -root]),
        ("var x[2] nonneg\nmaximize x[0] * x[1]\nsubject to\n x[0] + 2 * x[1] <= 4", &[2.0, 1.0]),
        ("var x[2]\nminimize 100 * (x[1] - x[0]^2)^2 + (1 - x[0])^2", &[1.0, 1.0]),
        ("var x\nminimize x^3 - 3 * x\nsubject to\n x >= -0.5", &[1.0]),
        ("var x[2]\nminimize x[0] / x[1] + x[1]\nsubject to\n x[0] >= 4\n x[1] >= 0.1", &[4.0, 2.0]),
        ("var x[2]\nminimize sum_squares(x - [0.3, 0.4])\nsubject to\n sum_squares(x) >= 4", &[1.2, 1.6]),
        ("var x\nminimize 1e-7 * cos(x)\nsubject to\n 1 <= x <= 6", &[std::f64::consts::PI]),
        ("param u = inf\nvar x[2]\nminimize sum_squares(x - 2)\nsubject to\n x[0] * x[1] - u <= 0", &[2.0, 2.0]),
        (
            "param S[2, 2] = [[1, 0], [0, -1]]\nvar x[2]\nminimize quad_form(x, S)^3\nsubject to\n [0.1, 0.5] <= x <= 1",
            &[0.1, 1.0],
        ),
        // Hock and Schittkowski's problem 71.
        (
            "var x[4]\nminimize x[0] * x[3] * sum(x[:3]) + x[2]\nsubject to\n x[0] * x[1] * x[2] * x[3] >= 25\n sum_squares(x) == 40\n 1 <= x <= 5",
            &[1.0, 4.742_999_6, 3.821_149_98, 1.379_408_29],
        ),
    ];
    for (text, wanted) in cases {
        let mut solver = local(text);
        let solution = solver.solve().unwrap();
        assert!(solution.status() == Status::Feasible && solution.residuals().dual <= 1e-8, "{text}: {solution:?}");
        assert_near(solution.value("x").unwrap(), wanted, 1e-5);
    }
}

#[test]
fn every_step_stays_on_a_curved_set_and_the_duals_are_right() {
    let text = "var x[3]\nminimize x[2] + x[0]\nsubject to\n sphere: sum_squares(x) == 1\n cap: x[2]^3 >= -0.216";
    let (mut solver, mut last) = (local(text), f64::INFINITY);
    for steps in (1..10).map(Some).chain([None]) {
        solver.set_options(options(None, 1e-8, steps)).unwrap();
        let solution = solver.solve().unwrap();
        let x = solution.value("x").unwrap();
        assert!((x.iter().map(|x| x * x).sum::<f64>() - 1.0).abs() <= 1e-9 && x[2].powi(3) >= -0.216 - 1e-9);
        assert!(solution.status() == Status::Feasible && solution.objective() <= last + 1e-7);
        last = solution.objective();
    }
    let solution = solver.solve().unwrap();
    assert_near(solution.value("x").unwrap(), &[-0.8, 0.0, -0.6], 1e-5);
    assert_near(&[solution.dual("sphere").unwrap()[0], solution.dual("cap").unwrap()[0]], &[0.625, 0.25 / 1.08], 1e-5);
}

#[test]
fn an_answer_does_not_depend_on_the_instance_before_it() {
    let text = "param p = 0\nvar x[2]\nminimize sum_squares(x - [p, 0])\nsubject to\n exp(x[0]) + x[1] >= 3";
    let (mut used, mut fresh) = (local(text), local(text));
    for p in [50.0, 0.0] {
        used.set("p", [p]).unwrap();
        used.solve().unwrap();
    }
    assert_eq!(used.solve().unwrap().value("x").unwrap(), fresh.solve().unwrap().value("x").unwrap());
}

#[test]
fn the_start_picks_the_local_solution() {
    let mut solver = local("var x\nminimize (x^2 - 1)^2");
    for start in [-0.3, 0.3] {
        solver.set_start("x", [start]).unwrap();
        assert_near(solver.solve().unwrap().value("x").unwrap(), &[start / 0.3], 1e-6);
    }
}

#[test]
fn no_status_claims_more_than_is_known() {
    let cases = [
        ("var x[2]\nsubject to\n sum_squares(x) == 1\n x[0] * x[1] >= 2", Status::Failed),
        ("var x[2]\nminimize sin(x[0])\nsubject to\n sum(x) >= 3\n x <= 1", Status::Infeasible),
        ("var x\nvar y\nminimize sin(x) + y^2\nsubject to\n x <= 1\n 3 <= x <= 5 + y^2", Status::Failed),
        ("var x[2]\nsubject to\n [x[0] * x[1], 3] <= [1, 2]", Status::Failed),
        ("var x\nminimize -x^2", Status::Stopped),
        ("var x\nminimize x^2", Status::Feasible),
    ];
    for (text, status) in cases {
        let mut solver = local(text);
        let solution = solver.solve().unwrap();
        assert_eq!(solution.status(), status, "{text}");
        assert_eq!(solution.reason().is_some(), matches!(status, Status::Failed | Status::Stopped));
        assert!(solver.certify(&Certification::default()).unwrap_err().message().contains("no worst-case bound"));
    }
}

#[test]
fn only_a_block_that_asks_for_it_sets_the_rules_aside() {
    for statement in ["minimize sin(x)", "minimize x^3", "minimize x / y", "minimize x^y", "subject to\n x^2 == 1"] {
        let text = format!("var x\nvar y\n{statement}");
        for block in ["", "\nsolver descent", "\nsolver descent { nonconvex = false }"] {
            assert!(
                format!("{text}{block}").parse::<Model>().unwrap_err().hint().unwrap().contains("nonconvex = true")
            );
        }
        assert!(format!("{text}\nsolver admm {{ nonconvex = true }}").parse::<Model>().is_err());
        let mut written = model(&format!("{text}{BLOCK}"));
        assert_eq!(model(&written.to_string()), written);
        assert!(written.solver_with(options(Some(Method::Admm), 1e-6, None)).is_err());
        assert!(written.set_recipe(Recipe::new(Method::Descent)).is_err());
    }
    assert!(
        model(&format!("var x\nminimize abs(sin(x)){BLOCK}")).solver().unwrap_err().message().contains("abs(sin(x))")
    );

    let (mut built, mut recipe) = (Model::new(), Recipe::new(Method::Descent));
    let x = built.var("x", []).unwrap();
    assert!(built.minimize(sin(&x)).is_err());
    recipe.nonconvex = true;
    built.set_recipe(recipe).unwrap();
    built.minimize(sin(&x)).unwrap();
    assert_near(&[built.solver().unwrap().solve().unwrap().objective()], &[-1.0], 1e-9);
}

#[test]
fn trained_power_flow_is_feasible_and_near_the_converged_cost() {
    let (mut solver, samples, mut training) =
        (example("power_flow").solver().unwrap(), Samples::drawn(20, 5), Training::default());
    let converged = solver.solve_batch(&samples).unwrap();
    (training.samples, training.epochs) = (Some(100), Some(2));
    solver.train(&training).unwrap();
    let mut brief = Options::default();
    brief.learned_only = true;
    solver.set_options(brief).unwrap();
    for (learned, converged) in solver.solve_batch(&samples).unwrap().iter().zip(&converged) {
        assert_eq!([learned.status(), converged.status()], [Status::Feasible; 2]);
        assert!(learned.residuals().primal <= 1e-9 && converged.residuals().dual <= 1e-6);
        assert_near(&[learned.objective()], &[converged.objective()], 1e-3);
    }
}

/// A line with no resistance loses nothing, so the cheap generator sends what the angle allows: `1.1² · sin(10°) / 0.5`.
const CASE: &str = "function mpc = two
mpc.baseMVA = 50; % not the usual
mpc.bus = [
  40 1 30 0 0 0 1 1 0 132 1 1.1 0.9;
  5  4 99 0 0 0 1 1 0 132 1 1.1 0.9;
  7  3  0 0 0 0 1 1 0 132 1 1.1 0.9;
];
mpc.gen = [ 7 0 0 50 -50 1 50 1 100 0; 40 0 0 50 -50 1 50 0 100 0; 40 0 0 50 -50 1 50 1 100 0 ];
mpc.gencost = [
  2 0 0 2 10 0;
  2 0 0 2 1 0;
  2 0 0 3 0.1 30 5;
];
mpc.branch = [
  7 40 0 0.5 0 0 0 0 0 0 1 -10 10;
  7 40 0 0.1 0 0 0 0 0 0 0 -10 10;
];
";

#[test]
fn a_matpower_case_gives_the_closed_form() {
    let folder = tempfile::tempdir().unwrap();
    let solve = |case: &str, lines: &str| {
        std::fs::write(folder.path().join("two.m"), case).unwrap();
        let (model, tables) =
            (in_project("examples/power_flow.l2o"), ["buses=two.m:buses", "generators=two.m:generators", lines]);
        l2o(
            folder.path(),
            ["solve", model.to_str().unwrap(), "--json"]
                .into_iter()
                .chain(tables.into_iter().flat_map(|table| ["--set", table])),
        )
    };
    let sent = 50.0 * 1.21 * 10.0_f64.to_radians().sin() / 0.5;
    let cost = 10.0 * sent + 0.1 * (30.0 - sent).powi(2) + 30.0 * (30.0 - sent) + 5.0;
    assert_near(&[solve(CASE, "lines=two.m:lines").lines()[0]["objective"].as_f64().unwrap()], &[cost], 1e-6);
    let broken = [
        (CASE.into(), "lines=two.m", ":lines"),
        (CASE.replace("7 40 0 0.5", "8 40 0 0.5"), "lines=two.m:lines", "no bus 8"),
        (CASE.replace("2 0 0 2 10", "1 0 0 2 10"), "lines=two.m:lines", "polynomial"),
        (CASE.to_owned() + "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;", "lines=two.m:lines", "set again by code"),
        (CASE.replace("5  4 99", "5 4 4 99"), "lines=two.m:lines", "needs 13 numbers"),
        (CASE.replace("5  4 99", "7 1 99"), "lines=two.m:lines", "already is a bus 7"),
        (CASE.to_owned() + "mpc.dcline = [ 7 40 1 ];", "lines=two.m:lines", "DC line"),
        (CASE.replace("0.5", "half"), "lines=two.m:lines", "line 15"),
    ];
    for (case, lines, complaint) in broken {
        let ran = solve(&case, lines);
        assert!(ran.code == 2 && ran.err.contains(complaint), "{}", ran.err);
    }
}
