//! Training the interior point, the active sets and the simplex.

use std::collections::BTreeMap;

use l2o::{Method, Model, Report, Samples, Solution, Solver, Status, Training};

use crate::common::{assert_near, l2o, options, solver};

const CONTROL: &str = "param x0[2] ~ uniform(-1, 1)\nvar x[21, 2]\nvar u[20]\nminimize sum_squares(x) + 0.1 * sum_squares(u)\nsubject to\n x[0] == x0\n\
                       x[t + 1] == [[1, 0.1], [0, 1]] @ x[t] + [0.005, 0.1] * u[t] for t in 0..20\n -0.4 <= u <= 0.4\n";
const TRANSPORT: &str = "const cost[6, 8] ~ uniform(1, 3)\nparam level ~ uniform(0.2, 1)\nparam tilt ~ uniform(-1, 1)\nvar u[6, 8] nonneg\n\
                         minimize sum((cost + tilt * cost[::-1]) * u) + 3 * sum(u)\nsubject to\n sum(u, axis = 0) == level\n sum(u, axis = 1) <= 1.4\n u <= 0.3\n";
const SCENARIOS: &str = "param R[150, 5] ~ normal(0.01, 0.1) * [1, 1.5, 2, 2.5, 3]\nvar u[5] nonneg\nvar t\n\
                         minimize t + sum(pos(-R @ u - t)) / 15\nsubject to\n sum(u) == 1\n";
const HEAD: &str =
    "const A[6, 4] ~ normal(0, 1)\nparam c[4] ~ uniform(0.5, 1.5)\nparam w nonneg ~ uniform(0.5, 2)\nvar u[4]\n";
/// One for each kind of term that the interior point takes.
const TERMS: [&str; 6] = [
    "minimize sum_squares(u - c) + w * norm1(A @ u) + sum(huber(u))\nsubject to\n -1 <= u <= 0.3\n",
    "minimize c @ u + w * norm2(A @ u - 1) + log_sum_exp(3 * u)\nsubject to\n norm2(u) <= 2\n",
    "minimize c @ u\nsubject to\n sum(exp(u)) + sum(exp(-u)) <= 12 + w\n norm(u, 3) <= 1.5\n",
    "minimize sum(logistic(A @ u)) + 0.1 * w * sum_squares(u - 9 * c)\n",
    "var S[2, 2] psd\nminimize sum_squares(u - c) + w * trace(S) - log_det(S + eye(2))\nsubject to\n S[0, 1] == u[0]\n",
    "minimize w * sum(c * u) - sum(log(u))\nsubject to\n sum(u) <= 2\n",
];

fn brief() -> Training {
    let mut training = Training::default();
    training.samples = Some(200);
    training.epochs = Some(20);
    training
}

fn trained(text: &str, training: &Training) -> (Solver, Report) {
    let mut solver = solver(text, None, 1e-4);
    let report = solver.train(training).unwrap();
    (solver, report)
}

fn reloaded(solver: &Solver) -> Solver {
    let folder = tempfile::tempdir().unwrap();
    solver.save(folder.path().join("solver.safetensors")).unwrap();
    let mut loaded = Solver::load(folder.path().join("solver.safetensors")).unwrap();
    loaded.set_options(solver.options().clone()).unwrap();
    loaded
}

fn one_by_one(solver: &mut Solver, samples: &Samples) -> Vec<Solution> {
    let instances = solver.instances(samples).unwrap();
    let solve = |instance: &BTreeMap<String, Vec<f64>>| {
        instance.iter().for_each(|(name, values)| solver.set(name, values).unwrap());
        solver.solve().unwrap().clone()
    };
    instances.iter().map(solve).collect()
}

fn iterations(solutions: &[Solution]) -> usize {
    solutions.iter().map(Solution::iterations).sum()
}

/// Trained over untrained, on held-out instances.
fn iteration_ratio(report: &Report) -> f64 {
    report.held_out.measurements[1].iterations.mean / report.held_out.measurements[0].iterations.mean
}

#[track_caller]
fn assert_agree(own: &[Solution], other: &[Solution], tolerance: f64) {
    for (own, other) in own.iter().zip(other) {
        assert_eq!(own.status(), other.status());
        if own.status() == Status::Optimal {
            assert_near(&[own.objective()], &[other.objective()], tolerance);
        }
    }
}

#[test]
fn a_forecast_shortens_the_interior_point_on_every_kind_of_term() {
    let samples = Samples::drawn(10, 5);
    for terms in TERMS {
        let text = format!("{HEAD}{terms}");
        let (mut trained, report) =
            trained(&format!("{text}solver newton {{ learn warm_start, learn schedule }}"), &brief());
        assert!(iteration_ratio(&report) < 0.8, "{terms}: {}", iteration_ratio(&report));

        trained.set_options(options(None, 1e-7, None)).unwrap();
        let alone = one_by_one(&mut trained, &samples);
        assert_agree(&alone, &solver(&text, Some(Method::Clarabel), 1e-7).solve_batch(&samples).unwrap(), 1e-5);
        let in_lanes = reloaded(&trained).solve_batch(&samples).unwrap();
        assert_agree(&alone, &in_lanes, 1e-6);
        assert!(iterations(&in_lanes).abs_diff(iterations(&alone)) <= 3, "{terms}");
    }
}

#[test]
fn each_component_works_alone() {
    for (family, block, part, most) in [
        (CONTROL, "newton { learn warm_start(hidden = [16]) }", "network", 0.8),
        (CONTROL, "newton { learn warm_start(hidden = []) }", "linear", 0.9),
        (CONTROL, "active_set { learn warm_start }", "start", 0.9),
        (TRANSPORT, "active_set { learn warm_start }", "bases", 0.6),
        (SCENARIOS, "newton { learn schedule }", "schedule", 1.2),
    ] {
        let (mut solver, report) = trained(&format!("{family}solver {block}"), &brief());
        assert!(report.learned.len() == 1 && report.learned[0].contains(part), "{block}: {:?}", report.learned);
        assert!(iteration_ratio(&report) < most, "{block}: {}", iteration_ratio(&report));
        assert!(report.held_out.savings.len() == 1, "{block}");

        let samples = Samples::drawn(8, 9);
        let [before, after] = [one_by_one(&mut reloaded(&solver), &samples), one_by_one(&mut solver, &samples)];
        for (before, after) in before.iter().zip(&after) {
            assert_eq!(before.status(), Status::Optimal);
            assert_eq!(before.value("u").unwrap(), after.value("u").unwrap(), "{block}");
        }
    }
}

#[test]
fn with_no_settings_the_stage_that_answers_is_trained() {
    let (mut solver, report) = trained(SCENARIOS, &brief());
    assert!(report.learned[0].ends_with("for interior_point"), "{:?}", report.learned);
    assert!(report.held_out.savings[0].share > 0.1, "{:?}", report.held_out.savings);
    assert!(solver.solve_batch(&Samples::drawn(4, 3)).unwrap().iter().all(|own| own.method() == Method::Newton));

    let mut again = reloaded(&solver);
    assert_eq!(again.trained_tolerance(), Some(1e-4));
    assert!(again.train(&brief()).unwrap().learned[0].ends_with("for interior_point"));
}

#[test]
fn a_log_serves_where_the_model_has_no_draws() {
    let with_draws = format!("{HEAD}{}", TERMS[1]);
    let drawn = solver(&with_draws, None, 1e-4).instances(&Samples::drawn(200, 1)).unwrap();
    let [c, w] = ["c", "w"].map(|name| drawn.iter().flat_map(|instance| instance[name].clone()).collect::<Vec<_>>());
    let mut training = brief();
    training.samples = None;
    training.data = Some(Samples::from_columns(200, [("c", &c[..]), ("w", &w[..])]));
    let (_, report) =
        trained(&with_draws.replace(" ~ uniform(0.5, 1.5)", "").replace(" ~ uniform(0.5, 2)", ""), &training);
    assert!(iteration_ratio(&report) < 0.6, "{}", iteration_ratio(&report));
}

#[test]
fn far_from_the_training_data_the_answers_are_right_and_not_much_slower() {
    let soft = CONTROL.replace("-0.4 <= u <= 0.4", "-0.4 <= u <= 0.4\n x[1:, 1] <= 6");
    for method in [Method::Newton, Method::ActiveSet] {
        let (mut trained, _) = trained(&format!("{soft}solver {method} {{ learn warm_start }}"), &brief());
        let mut untrained = solver(&soft, Some(method), 1e-4);
        for scale in [1.5, 2.5, 5.0, 1e3] {
            let states: Vec<f64> = (0..24).map(|k| scale * f64::from(k * k + 1).sin()).collect();
            let samples = Samples::from_columns(12, [("x0", &states[..])]);
            let [own, other] = [&mut trained, &mut untrained].map(|solver| one_by_one(solver, &samples));
            assert_agree(&own, &other, 1e-3);
            assert!(iterations(&own) <= 2 * iterations(&other), "{method} at {scale}");
        }
    }
}

#[test]
fn a_family_whose_solution_never_moves_still_trains() {
    let text = "param c ~ uniform(1, 2)\nvar u[3]\nminimize c * sum(u)\nsubject to\n u >= 0\nsolver newton { learn warm_start(hidden = [4]) }";
    let (mut solver, _) = trained(text, &brief());
    assert_near(solver.solve_batch(&Samples::drawn(1, 2)).unwrap()[0].value("u").unwrap(), &[0.0; 3], 1e-3);
}

#[test]
fn a_method_refuses_what_it_cannot_learn() {
    for block in [
        "newton { learn metric }",
        "newton { steps = 3 }",
        "newton { learn schedule(penalties = true) }",
        "active_set { learn schedule }",
    ] {
        let error = format!("{CONTROL}solver {block}").parse::<Model>().unwrap_err().to_string();
        assert!(error.contains("it takes only `learn warm_start`"), "{error}");
    }
}

#[test]
fn the_commands_compare_with_the_default_first_and_name_another_tolerance() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("m.l2o"),
        format!("{CONTROL}solver dr {{ plain = true, steps = 5, learn schedule }}"),
    )
    .unwrap();
    let run = |command: &str| l2o(folder.path(), command.split(' '));
    for command in [
        "train m.l2o --tol 1e-3 --samples 50 --epochs 2 -o m.safetensors",
        "eval m.safetensors --tol 1e-3 --samples 20",
    ] {
        let ran = run(command);
        let first_row = ran.out.lines().skip_while(|line| !line.starts_with("tolerance")).nth(1).unwrap();
        assert!(first_row.contains("default") && first_row.ends_with("1.00×"), "{}", ran.out);
        assert!(ran.out.contains("the schedule "), "{}", ran.out);
        assert_eq!(ran.err, "");
    }
    assert!(run("solve m.safetensors --samples 1 --tol 1e-5").err.contains("trained for --tol 1e-3"));
}
