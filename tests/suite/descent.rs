//! `descent` on convex models.

use l2o::{Certification, Method, Model, Options, Samples, Seed, Solver, Status, Training};

use crate::common::{assert_near, l2o, model, options, solver};

const N: usize = 30;

fn entry(seed: usize, i: usize, j: usize) -> f64 {
    ((seed + 31 * i + 7 * j * j + 13 * i * j) as f64).sin()
}

/// A quadratic program whose matrices the test knows, with an equality that is stated twice.
fn known_program(block: &str) -> Model {
    let matrix = |seed, rows| (0..rows).map(|i| (0..N).map(|j| entry(seed, i, j)).collect()).collect::<Vec<Vec<f64>>>();
    model(&format!(
        "const A = {:?}\nconst G = {:?}\nconst R = {:?}
        param b[6] ~ uniform(-1, 1)
        var x[{N}]
        minimize sum_squares(R @ x) / {N} + R[0] @ x
        subject to
          balance: A @ x == b
          2 * A[0] @ x == 2 * b[0]
          limit: G @ x <= 0.8
          box: -0.4 <= x <= 0.5
        solver descent {{ {block} }}",
        matrix(1, 6),
        matrix(2, 10),
        matrix(3, N)
    ))
}

fn violation(b: &[f64], x: &[f64]) -> f64 {
    let row = |seed, i| (0..N).map(|j| entry(seed, i, j) * x[j]).sum::<f64>();
    let rows = (0..6).map(|i| (row(1, i) - b[i]).abs()).chain((0..10).map(|i| row(2, i) - 0.8));
    rows.chain(x.iter().map(|x| (x - 0.5).max(-0.4 - x))).fold(0.0, f64::max)
}

/// Checks every iterate of some fresh instances, and gives the mean relative error of the last.
fn walk(solver: &mut Solver, steps: usize) -> f64 {
    let (mut exact, mut error) =
        (solver.model().solver_with(options(Some(Method::Clarabel), 1e-8, None)).unwrap(), 0.0);
    for instance in solver.instances(&Samples::drawn(10, 7)).unwrap() {
        let (b, mut last) = (&instance["b"], f64::INFINITY);
        [&mut *solver, &mut exact].into_iter().for_each(|solver| solver.set("b", b).unwrap());
        for steps in (1..=steps).map(Some) {
            solver.set_options(options(None, 1e-6, steps)).unwrap();
            let solution = solver.solve().unwrap();
            assert_eq!(solution.status(), Status::Feasible);
            assert!(violation(b, solution.value("x").unwrap()) <= 1e-9 && solution.objective() <= last);
            last = solution.objective();
        }
        let exact = exact.solve().unwrap();
        solver.set_options(options(None, 1e-8, None)).unwrap();
        let whole = solver.solve().unwrap();
        assert_eq!((whole.status(), whole.method()), (Status::Optimal, Method::Descent));
        assert!(violation(b, whole.value("x").unwrap()) <= 1e-9);
        assert_near(whole.value("x").unwrap(), exact.value("x").unwrap(), 1e-4);
        error += (last - exact.objective()) / exact.objective().abs() / 10.0;
    }
    error
}

#[test]
fn every_iterate_is_feasible_and_none_is_higher() {
    for block in ["", "plain = true", "step_size = 0.5"] {
        let mut solver = known_program(block).solver().unwrap();
        assert!(walk(&mut solver, 12) < 0.5 * walk(&mut solver, 2), "{block}");
    }
}

#[test]
fn training_cuts_the_error_and_survives_saving() {
    let (folder, mut training) = (tempfile::tempdir().unwrap(), Training::default());
    (training.samples, training.epochs) = (Some(200), Some(6));
    let model = known_program("steps = 3, learn warm_start(hidden = []), learn descent(layers = 2, hidden = 24)");
    let untrained = walk(&mut model.solver().unwrap(), 3);
    let files = ["a", "b"].map(|name| {
        let mut solver = model.solver().unwrap();
        solver.train(&training).unwrap();
        solver.save(folder.path().join(name)).unwrap();
        std::fs::read(folder.path().join(name)).unwrap()
    });
    assert!(files[0] == files[1]);
    let mut trained = Solver::from_bytes(&files[0]).unwrap();
    let mut start_only = known_program("steps = 3, learn warm_start(hidden = [])").solver().unwrap();
    start_only.train(&training).unwrap();
    let errors = [walk(&mut trained, 3), walk(&mut start_only, 3)];
    assert!(errors[0] < errors[1] && errors[1] < 0.2 * untrained, "{errors:?} against {untrained}");

    let mut brief = Options::default();
    (brief.learned_only, brief.tolerance) = (true, 1e-1);
    trained.set_options(brief).unwrap();
    trained.set("b", [0.9; 6]).unwrap();
    assert_eq!(trained.solve().unwrap().status(), Status::Feasible);
    let mut certification = Certification::default();
    certification.samples = Some(Samples::drawn(50, 1));
    let certificate = trained.certify(&certification).unwrap();
    assert!(certificate.worst_case.is_none() && certificate.held_out.unwrap().failures == 0);
}

#[test]
fn from_a_plain_start_training_through_the_steps_beats_training_each_alone() {
    let text = "const R[12, 12] ~ normal(0, 1)\nparam c[12] ~ normal(0, 1)\nvar x[12]
        minimize sum_squares(R @ x) / 24 + c @ x\nsubject to\n sum(x) == 1\n x <= 10
        solver descent { steps = 3, learn descent(layers = 2) }";
    let mut training = Training::default();
    training.samples = Some(600);
    training.epochs = Some(10);
    let mut solver = model(text).solver().unwrap();
    // At the start, after the steps, untrained, and with each step trained alone.
    let mut train = |training: &Training| {
        let report = solver.train(training).unwrap();
        assert!(report.learned.iter().all(|part| !part.contains("start")), "{:?}", report.learned);
        let words = report.notes.iter().flat_map(|note| note.split(' '));
        words.filter(|word| word.contains('.')).map(|word| word.parse().unwrap()).collect::<Vec<f64>>()
    };
    let [_, together, untrained, alone] = train(&training)[..] else { panic!("four errors are reported") };
    assert!(together < 0.7 * alone && alone < 0.7 * untrained, "{together}, {alone}, {untrained}");

    training.epochs = Some(1);
    let further = train(&training)[1];
    assert!(further < 0.7 * alone, "going on gave {further}");
}

#[test]
fn its_steps_alone_reach_the_optimum_of_smooth_objectives_with_its_duals() {
    let objectives = [
        "minimize sum(logistic(M @ x)) + sum(huber(x - p, 0.1))",
        "maximize sum(entr(x)) + p @ x",
        "minimize log_sum_exp(M @ x) + quad_form(x - p, diag(p^2))",
        "maximize sum(log(x + 0.1)) + sum(sqrt(x)) - sum(exp(p * x))",
        "minimize p @ x",
    ];
    for objective in objectives {
        let text = format!(
            "const M[6, 4] ~ normal(0, 1)\nparam p[4] = [0.3, -0.8, 0.5, 1.1]\nvar x[4] nonneg\n{objective}
            subject to\n total: 1 == sum(x)\n cap: -2 * x[1] >= -0.2\n order: x[0] + 0.1 <= p[3] * x[2] <= 0.9 - x[3]"
        );
        let (mut exact, mut whole) =
            (solver(&text, Some(Method::Clarabel), 1e-9), solver(&text, Some(Method::Descent), 1e-8));
        let mut steps = model(&text).solver_with(options(Some(Method::Descent), 1e-8, Some(300))).unwrap();
        let exact = exact.solve().unwrap();
        for (solution, status) in
            [(whole.solve().unwrap(), Status::Optimal), (steps.solve().unwrap(), Status::Feasible)]
        {
            assert_eq!(solution.status(), status, "{objective}");
            assert_near(&[solution.objective()], &[exact.objective()], 1e-7);
            ["total", "cap", "order"]
                .iter()
                .for_each(|label| assert_near(solution.dual(label).unwrap(), exact.dual(label).unwrap(), 1e-3));
        }
    }
}

#[test]
fn infeasible_and_unbounded_instances_are_reported() {
    let text = "param low\nvar x[3]\nminimize sum_squares(x)\nsubject to\n budget: sum(x) <= 1\n floor: x >= low\nsolver descent";
    for steps in [None, Some(3)] {
        let mut solver = model(text).solver_with(options(None, 1e-6, steps)).unwrap();
        solver.set("low", [0.5]).unwrap();
        assert_eq!(solver.solve().unwrap().conflict(), ["budget", "floor"]);
        solver.set("low", [1.0 / 3.0]).unwrap();
        assert_near(solver.solve().unwrap().value("x").unwrap(), &[1.0 / 3.0; 3], 1e-9);
    }
    let mut endless = solver("var x[2]\nminimize x[0]\nsubject to\n x[0] <= x[1]", Some(Method::Descent), 1e-6);
    assert_eq!(endless.solve().unwrap().status(), Status::Unbounded);
}

#[test]
fn a_model_that_it_cannot_take_is_refused_at_the_term() {
    let refusals = [
        ("var x[2]\nminimize sum_squares(x) + norm1(x - 1)", "`norm1(x - 1)`", 2),
        ("var x[2]\nmaximize min(x)", "`min(x)`", 2),
        ("var x[2]\nminimize x[0]\nsubject to\n sum_squares(x) <= 1", "`sum_squares(x)`", 4),
        ("var X[2, 2] psd\nminimize trace(X)", "`X`", 1),
    ];
    for (text, term, line) in refusals {
        let error = model(text).solver_with(options(Some(Method::Descent), 1e-6, None)).unwrap_err();
        assert!(error.message().contains(term) && error.line() == Some(line) && error.hint().is_some(), "{error}");
    }
    for block in [
        "descent { learn metric }",
        "descent { step_size = 2 }",
        "descent { learn descent(layers = 0) }",
        "admm { learn descent }",
    ] {
        assert!(format!("var x\nsolver {block}").parse::<Model>().is_err(), "{block}");
    }
}

#[test]
fn a_given_start_is_used_and_repaired() {
    // Every feasible point is optimal, so the answer is the start.
    let text = "var x[3] nonneg\nsubject to\n sum(x) == 1\nsolver descent";
    let mut solver = model(text).solver_with(options(None, 1e-6, Some(1))).unwrap();
    solver.set_start("x", [0.2, 0.3, 0.5]).unwrap();
    assert_eq!(solver.solve().unwrap().value("x").unwrap(), [0.2, 0.3, 0.5]);
    assert!(solver.set_start("x", [1.0]).is_err() && solver.set_start("y", [1.0]).is_err());

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("m.l2o"), text).unwrap();
    let ran = l2o(folder.path(), ["solve", "m.l2o", "--steps", "1", "--start", "x=[1, 0.5, -1]", "--json"]);
    let x: Vec<f64> = serde_json::from_value(ran.lines()[0]["variables"]["x"].clone()).unwrap();
    assert_near(&x, &[0.75, 0.25, 0.0], 1e-9);
    assert_eq!(l2o(folder.path(), ["solve", "m.l2o", "--method", "admm", "--start", "x=1"]).code, 2);
}

#[test]
fn a_batch_and_a_gradient_agree_with_single_solves() {
    let (mut descent, samples) =
        (known_program("").solver_with(options(None, 1e-9, None)).unwrap(), Samples::drawn(12, 3));
    let mut admm = known_program("").solver_with(options(Some(Method::Admm), 1e-9, None)).unwrap();
    for (solution, instance) in descent.solve_batch(&samples).unwrap().iter().zip(descent.instances(&samples).unwrap())
    {
        let gradients = [&mut descent, &mut admm].map(|solver| {
            solver.set("b", &instance["b"]).unwrap();
            solver.gradient(&Seed::new().variable("x", [1.0; N])).unwrap()
        });
        assert_eq!(solution.value("x").unwrap(), descent.solve().unwrap().value("x").unwrap());
        assert_near(&gradients[0].by("b").unwrap()[1..], &gradients[1].by("b").unwrap()[1..], 1e-5);
    }
}
