//! Training, saving and loading, on families that train in a moment.

use std::ops::ControlFlow;

use l2o::{Loss, Report, Samples, Seed, Solver, Status, Training};

use crate::common::{assert_near, options, solver};

const CONTROL: &str = "param x0[2] ~ uniform(-1, 1)\nvar x[9, 2]\nvar u[8]\nminimize sum_squares(x) + 0.1 * sum_squares(u)\nsubject to\n x[0] == x0\n\
                       x[t + 1] == [[1, 0.5], [0, 1]] @ x[t] + [0.1, 0.5] * u[t] for t in 0..8\n limit: -0.4 <= u <= 0.4\n";
const LASSO: &str = "const A[10, 20] ~ normal(0, 1)\nparam b[10] ~ normal(0, 1)\nvar u[20]\nminimize sum_squares(A @ u - b) + norm1(u)\n";

fn brief() -> Training {
    let mut training = Training::default();
    (training.samples, training.epochs) = (Some(256), Some(25));
    training
}

fn trained(text: &str, training: &Training) -> (Solver, Report) {
    let mut solver = solver(text, None, 1e-3);
    let report = solver.train(training).unwrap();
    (solver, report)
}

fn bytes(solver: &Solver) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    solver.save(folder.path().join("solver.safetensors")).unwrap();
    std::fs::read(folder.path().join("solver.safetensors")).unwrap()
}

/// Trained over untrained, on held-out instances.
fn iteration_ratio(report: &Report) -> f64 {
    report.held_out.measurements[1].iterations.mean / report.held_out.measurements[0].iterations.mean
}

#[test]
fn each_component_cuts_the_steps_of_each_method() {
    for (family, method, component) in [
        (CONTROL, "admm", "warm_start(hidden = [32])"),
        (CONTROL, "dr", "warm_start(hidden = [32])"),
        (LASSO, "prox_gradient", "warm_start(hidden = [32])"),
        (CONTROL, "admm", "metric"),
        (CONTROL, "dr", "metric(per_instance = true)"),
        (CONTROL, "admm", "schedule"),
        (CONTROL, "admm", "schedule(penalties = true)"),
        (LASSO, "prox_gradient", "schedule"),
    ] {
        let (mut solver, report) = trained(
            &format!("{family}solver {method} {{\n plain = true\n steps = 35\n learn {component}\n}}"),
            &brief(),
        );
        assert!(iteration_ratio(&report) < 0.95, "{method}, {component}: {}", iteration_ratio(&report));

        let mut loaded = Solver::from_bytes(&bytes(&solver)).unwrap();
        loaded.set_options(solver.options().clone()).unwrap();
        let [before, after] =
            [&mut solver, &mut loaded].map(|solver| solver.solve_batch(&Samples::drawn(3, 9)).unwrap());
        before.iter().zip(&after).for_each(|(a, b)| assert_eq!(a.value("u").unwrap(), b.value("u").unwrap()));
    }
}

#[test]
fn each_loss_trains_a_warm_start() {
    for loss in [Loss::Steps, Loss::Residual, Loss::Distance, Loss::Regression] {
        let mut training = brief();
        training.loss = Some(loss);
        let (_, report) = trained(
            &format!("{CONTROL}solver dr {{\n plain = true\n steps = 5\n learn warm_start(hidden = [32])\n}}"),
            &training,
        );
        assert!(iteration_ratio(&report) < 0.95, "{loss:?}: {}", iteration_ratio(&report));
    }
}

#[test]
fn the_same_seed_gives_the_same_file() {
    let mut other_seed = brief();
    other_seed.seed = 1;
    let text = format!("{CONTROL}solver admm {{\n learn warm_start(hidden = [8])\n learn metric\n learn schedule\n}}");
    let [first, second, third] = [brief(), brief(), other_seed].map(|training| bytes(&trained(&text, &training).0));
    assert!(first == second && first != third);
}

#[test]
fn far_from_the_training_data_the_answer_is_still_right() {
    let (mut learned, _) = trained(
        &format!("{CONTROL}solver admm {{\n learn warm_start\n learn metric(per_instance = true)\n learn schedule\n}}"),
        &brief(),
    );
    learned.set_options(options(None, 1e-8, None)).unwrap();
    let mut classical = solver(CONTROL, None, 1e-8);
    for x0 in [[1e4, -3e3], [1e-7, 0.0]] {
        let [a, b] = [&mut learned, &mut classical].map(|solver| {
            solver.set("x0", x0).unwrap();
            solver.solve().unwrap().clone()
        });
        assert_eq!(a.status(), Status::Optimal);
        assert_near(a.value("u").unwrap(), b.value("u").unwrap(), 1e-5);
    }
}

#[test]
fn the_steps_are_differentiated_through_the_learned_parts() {
    for parts in ["metric(per_instance = true)\n learn schedule", "metric\n learn schedule(penalties = true)"] {
        let (mut solver, _) =
            trained(&format!("{CONTROL}solver admm {{\n steps = 3\n learn warm_start\n learn {parts}\n}}"), &brief());
        solver.set_options(options(None, 1e-15, Some(3))).unwrap();
        let mut total_at = |x0: [f64; 2]| {
            solver.set("x0", x0).unwrap();
            solver.solve().unwrap().value("u").unwrap().iter().sum::<f64>()
        };
        let slopes = [
            total_at([0.700001, 0.3]) - total_at([0.699999, 0.3]),
            total_at([0.7, 0.300001]) - total_at([0.7, 0.299999]),
        ]
        .map(|change| change / 2e-6);
        total_at([0.7, 0.3]);
        assert_near(solver.gradient(&Seed::new().variable("u", [1.0; 8])).unwrap().by("x0").unwrap(), &slopes, 1e-5);
    }
}

#[test]
fn interrupted_training_keeps_the_best_so_far_and_can_resume() {
    let mut solver = solver(
        &format!(
            "{CONTROL}solver dr {{\n plain = true\n steps = 10\n learn warm_start(hidden = [32])\n learn metric\n}}"
        ),
        None,
        1e-3,
    );
    let stop = |progress: l2o::Progress| {
        if progress.stage.starts_with("training") && progress.done > 0.1 {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    };
    let report = solver.train_with(&brief(), stop).unwrap();
    assert!(report.notes.concat().contains("interrupted"), "{report:?}");
    let mut resumed = Solver::from_bytes(&bytes(&solver)).unwrap();
    resumed.set_options(solver.options().clone()).unwrap();
    resumed.train(&brief()).unwrap();
    let [untrained, early, late] = [solver.model().solver().unwrap(), solver, resumed].map(|mut solver| {
        solver.set_options(options(None, 1e-15, Some(10))).unwrap();
        solver
            .solve_batch(&Samples::drawn(100, 5))
            .unwrap()
            .iter()
            .map(|solution| solution.residuals().primal)
            .sum::<f64>()
    });
    assert!(late < early && early < untrained, "{untrained}, {early}, {late}");
}

#[test]
fn infeasible_samples_are_counted_and_left_out() {
    let (_, report) = trained(&format!("{CONTROL} x[:, 0] <= 0.8\n"), &brief());
    assert!(report.left_out > 20 && report.instances < 256, "{report:?}");
}

#[test]
fn what_does_not_pay_is_dropped() {
    let (_, report) =
        trained("param c[2] ~ normal(0, 1)\nvar x[2]\nminimize sum_squares(x - c)\nsubject to\n sum(x) == 1", &brief());
    assert!(report.learned.is_empty() && report.notes.concat().contains("stay untrained"), "{report:?}");
}

#[test]
fn data_that_training_saw_is_never_measured() {
    let values: Vec<f64> = (0..120).map(|k| f64::from(k * 37 % 101) / 50.0 - 1.0).collect();
    let (mut training, data) = (brief(), Samples::from_columns(60, [("x0", values.as_slice())]));
    training.data = Some(data.clone());
    let (solver, report) = trained(CONTROL, &training);
    let comparison = Solver::from_bytes(&bytes(&solver)).unwrap().compare(&data, &[1e-3]).unwrap();
    assert_eq!((report.instances, report.held_out.instances, comparison.instances), (42, 9, 9));
    assert_eq!(
        comparison.measurements.iter().map(|row| row.solver).collect::<Vec<_>>(),
        ["trained", "untrained", "nearest_neighbour", "clarabel"]
    );
}

#[test]
fn training_says_what_it_lacks() {
    let lack =
        |text: &str, training: &Training| solver(text, None, 1e-3).train(training).unwrap_err().message().to_owned();
    assert!(lack("param c = 1\nvar x\nminimize abs(x - c)", &brief()).contains("no distribution"));
    assert!(lack("var x\nminimize abs(x)", &brief()).contains("no parameters"));
    let mut few = brief();
    few.data = Some(Samples::from_columns(2, [("x0", [0.0, 1.0, 1.0, 0.0].as_slice())]));
    assert!(lack(CONTROL, &few).contains("too little data"));
}

#[test]
fn a_truncated_altered_or_newer_file_is_refused() {
    let good = bytes(&solver(CONTROL, None, 1e-3));
    let refusal = |bytes: &[u8]| Solver::from_bytes(bytes).unwrap_err().message().to_owned();
    (0..good.len()).step_by(7).for_each(|len| assert!(refusal(&good[..len]).contains("damaged")));
    for at in 0..good.len() {
        let mut altered = good.clone();
        altered[at] ^= 1;
        assert!(Solver::from_bytes(&altered).is_err(), "byte {at}");
    }
    let (mut newer, mark) = (good.clone(), br#"format\":2"#);
    newer[good.windows(mark.len()).position(|window| window == mark).unwrap() + mark.len() - 1] = b'9';
    assert!(refusal(&newer).contains("newer"));
}

#[test]
fn a_schedule_keeps_its_worst_case_bound_or_says_what_the_least_is() {
    let text = |bound: f64| {
        format!("{LASSO}solver prox_gradient {{\n plain = true\n steps = 4\n learn schedule(worst_case = {bound})\n}}")
    };
    let (mut training, mut smooth) = (brief(), l2o::Certification::default());
    (training.samples, smooth.class) = (Some(64), Some(l2o::Class::Smooth));
    let classical = solver(&text(1.0), None, 1e-3).certify(&smooth).unwrap().worst_case.unwrap().bound;
    let certificate = trained(&text(0.7 * classical), &training).0.certify(&smooth).unwrap();
    assert!(
        certificate.worst_case.unwrap().bound <= 0.7 * classical && certificate.held_out.unwrap().instances == 1000
    );
    training.epochs = Some(3);
    assert!(
        solver(&text(1e-3 * classical), None, 1e-3).train(&training).unwrap_err().message().contains("the least was")
    );
}

#[test]
fn a_learned_start_gives_an_absolute_bound() {
    let text = format!(
        "{}solver prox_gradient {{\n plain = true\n steps = 8\n learn warm_start(hidden = [16])\n}}",
        LASSO.replace("norm1(u)", "norm1(u) + 20 * sum_squares(u)")
    );
    let certificate = trained(&text, &brief()).0.certify(&l2o::Certification::default()).unwrap();
    let (worst, held) = (certificate.worst_case.unwrap(), certificate.held_out.unwrap());
    assert_near(&[held.absolute_bound.unwrap()], &[worst.bound * held.distance.unwrap().powi(2)], 1e-9);
    let (expected, (least, most)) = (held.expected_residual.unwrap(), worst.curvature.unwrap());
    assert!(
        expected.contraction == 1.0 - least / most
            && expected.observed < expected.bound
            && held.sufficient_steps.is_some()
    );
}
