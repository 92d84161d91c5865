//! The direct routes give Clarabel's answers, and leave what they cannot settle to the steps.

use l2o::{Method, Samples, Seed, Status, Training};

use crate::common::{assert_near, model, options, solver};

const HEAD: &str = "const n = 24
const R[n, n] ~ normal(0, 1)
const G[30, n] ~ normal(0, 1)
const Q = R' @ R / n + 0.05 * eye(n)
param c[n] ~ normal(0, 1)
param a[n] nonneg ~ uniform(0.2, 1)
param level nonneg ~ uniform(0.2, 1)
var x[n]
";

const ACTIVE_SET: [&str; 10] = [
    "minimize quad_form(x, Q) + c @ x\nsubject to\nlimit: -level <= x <= 0.3",
    "minimize quad_form(x, Q) + c @ x + level * norm1(0.1 - 2 * x)\nsubject to\nlimit: x <= 0.4",
    "minimize sum_squares(R[:8] @ x - c[:8]) + level * norm1(x)\nsubject to\nlimit: x >= -9",
    "minimize quad_form(x, Q) + c @ x\nsubject to\nlimit: G @ x <= level\nsum(x) == level",
    "minimize quad_form(x, Q) + c @ x + level * tv(x) + sum(pos(G @ x - 1))\nsubject to\nlimit: sum(x) == 1",
    "minimize quad_form(x, Q)\nsubject to\nx >= 0\nsum(x) == 1\nlimit: a @ x >= 0.55 + level / 5",
    "minimize quad_form(x, Q) + c @ x\nsubject to\na @ x == 1\nlimit: -0.2 <= x <= 0.5",
    "minimize level * quad_form(x, Q) + c @ x\nsubject to\nG @ x <= 1\nG[:5] @ x + G[5:10] @ x <= 2\nlimit: x <= 0.9",
    "minimize quad_form(x, Q) + c @ x\nsubject to\nlimit: a @ x <= -level\nG @ x <= 2\nx[:3] == c[:3] / 9",
    "var e[n + 1]\nminimize 1e-4 * sum_squares(x + 300 * c) + 4 * sum_squares(x[:2])\nsubject to\ne[0] == 0.5\ndiff(e) == 5e-4 * x\nlimit: 0.4 <= e[1:] <= 0.5 + level / 9",
];

const NEWTON: [&str; 13] = [
    "minimize norm_inf(G @ x - level) + max(x) + sum_largest(x, 3) + sum_squares(x - c)\nsubject to\nlimit: sum(x) == 1",
    "minimize sum(log_sum_exp(reshape(G @ x, [10, 3]), axis = 1)) + sum_squares(x - c)\nsubject to\nlimit: x <= level",
    "minimize c @ x\nsubject to\nlimit: G @ x <= level\n-1 <= x <= 1",
    "minimize sum_squares(x - c) + 0.3 * norm1(x)\nsubject to\nlimit: a @ x <= -level\nsum(x) == 0",
    "maximize sum(entr(x)) + c @ x\nsubject to\nsum(x) == 1\nlimit: a @ x <= 0.55\nx <= 0.2",
    "minimize sum(logistic(G @ x + level)) + 0.01 * sum_squares(x - c)\nsubject to\nlimit: x[0] == 1",
    "minimize sum(exp(G @ x / 4)) + sum(huber(x - 3 * c, level))\nsubject to\nlimit: x <= 1",
    "maximize a @ log(x) + sum(sqrt(x + 1))\nsubject to\nlimit: abs(G) @ x <= 1",
    "minimize norm2(G @ x - level) + norm2(x[:2]) + norm1(x - c)\nsubject to\nlimit: x[0] >= 1",
    "minimize c @ x\nsubject to\nlimit: norm2(x) <= level\nnorm2(x[:2] - 0.1) <= x[3] + 0.5",
    "minimize sum(inv_pos(x + 1)) + sum(x^4) + c @ x\nsubject to\nlimit: sum(x) <= level",
    "var X[4, 4] psd\nminimize sum_squares(x) - log_det(X)\nsubject to\nlimit: sum((G[:, :4] @ X) * G[:, :4], axis = 1) <= level",
    "var X[4, 4] psd\nminimize sum_squares(x) + sum(reshape(c[:16], [4, 4]) * X)\nsubject to\nlimit: trace(X) == level",
];

fn agree_with_clarabel(method: Method, bodies: &[&str]) {
    for body in bodies {
        let samples = Samples::drawn(8, 3);
        let solve =
            |method, tolerance| solver(&format!("{HEAD}{body}"), method, tolerance).solve_batch(&samples).unwrap();
        let (wanted, named, chosen) =
            (solve(Some(Method::Clarabel), 1e-8), solve(Some(method), 1e-7), solve(None, 1e-7));
        for (got, wanted) in named.iter().chain(&chosen).zip(wanted.iter().cycle()) {
            assert_eq!((got.status(), wanted.status()), (Status::Optimal, Status::Optimal), "{body}");
            assert_near(&[got.objective()], &[wanted.objective()], 1e-6);
            let size = wanted.value("x").unwrap().iter().fold(1.0, |size, x| x.abs().max(size));
            let [own, other] =
                [got, wanted].map(|answer| answer.value("x").unwrap().iter().map(|x| x / size).collect::<Vec<_>>());
            assert_near(&own, &other, 5e-3);
            // A gap of 1e-7 fixes the duals only to its square root, against the largest of them.
            let duals = wanted.dual("limit").unwrap();
            let allowed = duals.iter().fold(1e-2, |allowed, y| (1e-7_f64.sqrt() * y.abs()).max(allowed));
            assert_near(got.dual("limit").unwrap(), duals, allowed);
        }
        assert!(named.iter().all(|answer| answer.method() == method));
    }
}

#[test]
fn the_active_set_routes_agree_with_clarabel() {
    agree_with_clarabel(Method::ActiveSet, &ACTIVE_SET);
}

#[test]
fn the_newton_routes_agree_with_clarabel() {
    agree_with_clarabel(Method::Newton, &NEWTON);
    agree_with_clarabel(Method::Newton, &ACTIVE_SET);
}

#[test]
fn an_answer_does_not_depend_on_the_solves_before_it() {
    for body in [ACTIVE_SET[0], ACTIVE_SET[5], ACTIVE_SET[6], NEWTON[0], NEWTON[4], NEWTON[9]] {
        let mut used = solver(&format!("{HEAD}{body}"), None, 1e-6);
        for instance in used.instances(&Samples::drawn(4, 0)).unwrap() {
            let [again, fresh] = [&mut used, &mut solver(&format!("{HEAD}{body}"), None, 1e-6)].map(|solver| {
                instance.iter().for_each(|(name, values)| solver.set(name, values).unwrap());
                solver.solve().unwrap().value("x").unwrap().to_vec()
            });
            assert_eq!(again, fresh);
        }
    }
}

#[test]
fn a_route_proves_infeasibility_or_refuses_the_model() {
    let text = format!(
        "{HEAD}param floor = 0.5\nminimize quad_form(x, Q) + c @ x\nsubject to\nbox: 0 <= x <= 1\ntotal: sum(x) >= floor"
    );
    for method in [None, Some(Method::ActiveSet), Some(Method::Newton)] {
        let mut solver = solver(&text, method, 1e-6);
        assert!(
            solver.solve_batch(&Samples::drawn(2, 0)).unwrap().iter().all(|answer| answer.method() != Method::Admm)
        );
        solver.set("floor", [25.0]).unwrap();
        let answers = solver.solve_batch(&Samples::drawn(2, 0)).unwrap();
        assert!(answers.iter().all(|answer| answer.conflict() == ["box", "total"]));
    }
    let refused = model("var x[3]\nminimize log_sum_exp(x) + sum_squares(x)").solver_with(options(
        Some(Method::ActiveSet),
        1e-6,
        None,
    ));
    assert!(refused.unwrap_err().message().contains("cannot take"));
}

#[test]
fn parameters_far_from_the_typical_ones_are_judged_in_their_own_units() {
    let text = "param a[2] ~ uniform(1, 2)\nparam k nonneg ~ uniform(1, 2)\nvar x[2]\nminimize k * sum_squares(x)\nsubject to\na @ x >= 1";
    let mut solver = solver(text, None, 1e-8);
    for (size, k) in [(1e-7, 1.0), (1e7, 1.0), (1.0, 1e-9), (1e5, 1e9)] {
        solver.set("a", [size, 2.0 * size]).unwrap();
        solver.set("k", [k]).unwrap();
        let x: Vec<f64> = solver.solve().unwrap().value("x").unwrap().iter().map(|x| x * size).collect();
        assert_near(&x, &[0.2, 0.4], 1e-5);
    }
}

#[test]
fn gradients_are_the_same_behind_every_route() {
    for (method, body) in [
        (Method::ActiveSet, ACTIVE_SET[1]),
        (Method::ActiveSet, ACTIVE_SET[5]),
        (Method::Newton, NEWTON[0]),
        (Method::Newton, NEWTON[4]),
        (Method::Newton, ACTIVE_SET[3]),
    ] {
        let [direct, stepped] = [method, Method::Admm].map(|method| {
            let mut solver = solver(&format!("{HEAD}{body}"), Some(method), 1e-8);
            let instance = solver.instances(&Samples::drawn(1, 0)).unwrap().remove(0);
            instance.iter().for_each(|(name, values)| solver.set(name, values).unwrap());
            solver.gradient(&Seed::new().variable("x", (0..24).map(f64::from).collect::<Vec<_>>())).unwrap()
        });
        ["c", "a", "level"]
            .iter()
            .for_each(|name| assert_near(direct.by(name).unwrap(), stepped.by(name).unwrap(), 1e-4));
    }
}

#[test]
fn training_keeps_the_route_ahead_of_its_steps_and_saves_that() {
    let (mut solver, mut training) = (solver(&format!("{HEAD}{}", ACTIVE_SET[3]), None, 1e-6), Training::default());
    (training.samples, training.epochs) = (Some(64), Some(2));
    let report = solver.train(&training).unwrap();
    assert!(report.notes.iter().any(|note| note.starts_with("active_set runs first")), "{:?}", report.notes);
    let file = tempfile::NamedTempFile::new().unwrap();
    solver.save(file.path()).unwrap();
    let mut loaded = l2o::Solver::load(file.path()).unwrap();
    for (named, answers_by) in [(None, Method::ActiveSet), (Some(Method::Admm), Method::Admm)] {
        loaded.set_options(options(named, 1e-6, None)).unwrap();
        assert_eq!(loaded.solve_batch(&Samples::drawn(2, 0)).unwrap()[0].method(), answers_by);
    }
}

#[test]
fn an_objective_that_falls_ever_more_slowly_is_never_optimal() {
    for objective in [
        "log(x)",
        "log(x + 1) - 3",
        "sqrt(x)",
        "x^0.1",
        "x^0.01",
        "1e-6 * log(x)",
        "log(x) + log(y)",
        "1e-3 * (log(x + 2) + log(2 - y)) - square(0.3 * x + 0.7 * y - 1)",
        "geo_mean([x, 1])",
        "log_det(diag([x, 1]))",
    ] {
        for method in [None, Some(Method::Clarabel)] {
            let mut limited = options(method, 1e-6, None);
            limited.time_limit = Some(std::time::Duration::from_millis(200));
            let text = format!("var x\nvar y\nmaximize {objective}\nsubject to\ny <= 2");
            assert_ne!(
                model(&text).solver_with(limited).unwrap().solve().unwrap().status(),
                Status::Optimal,
                "{objective}"
            );
        }
    }
}

#[test]
fn a_quadratic_that_is_flat_along_a_descent_is_never_optimal() {
    let models = [
        "const A[20, 30] ~ normal(0, 1)\nparam c[30] ~ normal(0, 1)\nvar x[30]\nminimize quad_form(x, A' @ A) + c @ x",
        "const A[6, 14] ~ normal(0, 1)\nparam c[14] ~ normal(0, 1)\nvar x[14]\nminimize quad_form(x, A' @ A) + c @ x + norm1(x)",
        "const A[6, 10] ~ normal(0, 1)\nparam b[6] ~ normal(0, 1)\nparam c[10] ~ normal(0, 1)\nvar x[10] nonneg\nminimize sum_squares(A @ x - b) + c @ x",
        "param c[2] ~ normal(0, 1)\nvar x[2]\nminimize square(x[0] - x[1]) + c @ x",
    ];
    for text in models {
        let statuses = |method| {
            let mut limited = options(method, 1e-6, None);
            limited.time_limit =
                method.filter(|&own| own != Method::Clarabel).map(|_| std::time::Duration::from_millis(20));
            let solutions = model(text).solver_with(limited).unwrap().solve_batch(&Samples::drawn(30, 0)).unwrap();
            solutions.iter().map(|solution| solution.status()).collect::<Vec<_>>()
        };
        let wanted = statuses(Some(Method::Clarabel));
        assert!(wanted.contains(&Status::Unbounded));
        assert_eq!(statuses(None), wanted, "{text}");
        for method in [Method::Admm, Method::DouglasRachford] {
            let mut pairs = statuses(Some(method)).into_iter().zip(&wanted);
            assert!(pairs.all(|(own, &wanted)| own == wanted || own == Status::Stopped), "{method}: {text}");
        }
    }
    let mut far = solver("var x[2]\nminimize sum_squares(x - [1e8, 3e8 + 0.1])\nsubject to\nx[0] >= 1", None, 1e-6);
    assert_eq!(far.solve().unwrap().status(), Status::Optimal);
}

#[test]
fn bounds_that_cross_by_a_hair_leave_an_honest_residual() {
    let text = "param d ~ uniform(1.1e-6, 1.9e-6)\nparam c[3] ~ normal(0, 1)\nvar x[3]\nminimize sum_squares(x - c)
        subject to\nsum(x) == 1\nx[0] >= 1 + d\nx[0] <= 1";
    for solution in solver(text, None, 1e-6).solve_batch(&Samples::drawn(6, 0)).unwrap() {
        assert!(!solution.value("x").is_ok_and(|_| solution.residuals().primal < 2e-7), "{solution:?}");
    }
}

#[test]
fn a_saved_solver_keeps_the_method_that_was_named() {
    let (text, file) = (format!("{HEAD}{}", ACTIVE_SET[3]), tempfile::NamedTempFile::new().unwrap());
    let (mut stepped, mut training) = (solver(&text, Some(Method::Admm), 1e-6), Training::default());
    (training.samples, training.epochs) = (Some(64), Some(1));
    stepped.train(&training).unwrap();
    for (saved, named) in [(stepped, None), (solver(&text, Some(Method::ActiveSet), 1e-6), Some(Method::ActiveSet))] {
        saved.save(file.path()).unwrap();
        let mut loaded = l2o::Solver::load(file.path()).unwrap();
        loaded.set_options(options(named, 1e-6, None)).unwrap();
        let answer = loaded.solve_batch(&Samples::drawn(2, 0)).unwrap().remove(0);
        assert_eq!((answer.method(), answer.status()), (saved.method(), Status::Optimal));
    }
}
