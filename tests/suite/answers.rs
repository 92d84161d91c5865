//! Statuses mean what they promise.

use l2o::{Method, Samples, Status};

use crate::common::{assert_near, example, model, options, solver};

const ROUTES: [Option<Method>; 4] = [None, Some(Method::Admm), Some(Method::DouglasRachford), Some(Method::Clarabel)];

fn statuses(text: &str) -> [Status; 4] {
    ROUTES.map(|method| solver(text, method, 1e-6).solve().unwrap().status())
}

#[test]
fn tiny_units_do_not_make_the_test_easy() {
    let cases = [
        ("var x\nminimize 1e-12 * (x - 3)^2\nsubject to\n x <= 2", 2.0),
        ("var x\nvar y\nminimize x + y\nsubject to\n x + 2 * y >= 3e-9\n 2 * x + y >= 3e-9\n x <= 1e9", 1e-9),
        ("var x\nminimize abs(x - 2e-9) + (x - 1e-9)^2", 2e-9),
        ("var x\nminimize (x - 5)^2\nsubject to\n 1e-10 * x <= 1e-10", 1.0),
    ];
    for (text, wanted) in cases {
        for method in ROUTES {
            let mut solver = solver(text, method, 1e-6);
            let solution = solver.solve().unwrap();
            assert!(solution.status() == Status::Optimal || method.is_some(), "{text}");
            if solution.status() == Status::Optimal {
                assert_near(&[solution.value("x").unwrap()[0] / wanted], &[1.0], 1e-4);
            }
        }
    }
}

#[test]
fn a_huge_slack_bound_does_not_make_the_test_easy() {
    for method in ROUTES {
        let mut solver = solver(
            "var x[2]\nminimize sum_squares(x - 3)\nsubject to\n sum(x) <= 1\n x[0] - x[1] <= 1e15",
            method,
            1e-6,
        );
        let solution = solver.solve().unwrap();
        assert!(solution.status() == Status::Optimal || method == Some(Method::DouglasRachford));
        if solution.status() == Status::Optimal {
            assert_near(solution.value("x").unwrap(), &[0.5, 0.5], 1e-5);
        }
    }
}

#[test]
fn infeasible_wins_over_unbounded() {
    assert_eq!(
        statuses("var x[3]\nminimize x[2]\nsubject to\n x[0] + x[1] >= 2\n x[0] <= 0\n x[1] <= 0"),
        [Status::Infeasible; 4]
    );
    assert_eq!(statuses("var x[3]\nminimize x[2]\nsubject to\n x[0] + x[1] >= 2\n x[0] <= 0"), [Status::Unbounded; 4]);
    assert_eq!(
        statuses("var x[2]\nsubject to\n x[0] + x[1] == 1\n x[0] - x[1] == 0\n x[0] + 3 * x[1] == 5"),
        [Status::Infeasible; 4]
    );
}

#[test]
fn feasible_within_the_tolerance_is_not_infeasible() {
    for status in statuses("var x\nvar y\nminimize x^2 + y^2\nsubject to\n x + y >= 1 + 1e-8\n x <= 0.5\n y <= 0.5") {
        assert!(matches!(status, Status::Optimal | Status::Feasible), "{status}");
    }
}

#[test]
fn a_far_feasible_set_is_not_infeasible() {
    let doubling = "var x[30]\nminimize x[29]\nsubject to\n x[0] >= 1\n x[1:] >= 2 * x[:-1]";
    assert!(!statuses(doubling).iter().any(|status| matches!(status, Status::Infeasible | Status::Unbounded)));
}

#[test]
fn a_conflict_names_only_what_it_needs() {
    let text = "var x[3] nonneg\nminimize sum(x)\nsubject to\n fine: x[2] <= 9\n supply: x[0] + x[1] <= 1\n x[0] >= 2\n also_fine: sum(x) <= 20";
    for method in [None, Some(Method::Clarabel)] {
        let mut solver = solver(text, method, 1e-6);
        let solution = solver.solve().unwrap();
        assert_eq!(solution.conflict(), ["x nonneg", "supply", "line 6"]);
        assert!(solution.value("x").unwrap_err().hint().unwrap().contains("supply"));
    }
    let mut two_conflicts = solver(
        "var x[4]\nsubject to\n a: x[0] + x[1] >= 1\n b: x[:2] <= 0\n c: x[2] + x[3] >= 1\n d: x[2:] <= 0",
        None,
        1e-6,
    );
    assert_eq!(two_conflicts.solve().unwrap().conflict(), ["a", "b"]);
}

#[test]
fn each_instance_of_a_batch_has_its_own_status() {
    let mut solver =
        solver("param b\nvar x[2] nonneg\nminimize sum_squares(x - 1)\nsubject to\n sum(x) <= b", None, 1e-8);
    let solutions = solver.solve_batch(&Samples::from_columns(3, [("b", [1.0, -1.0, 4.0].as_slice())])).unwrap();
    assert_eq!(
        solutions.iter().map(|solution| solution.status()).collect::<Vec<_>>(),
        [Status::Optimal, Status::Infeasible, Status::Optimal]
    );
    assert_near(&[solutions[0].objective(), solutions[2].objective()], &[0.5, 0.0], 1e-7);
}

#[test]
fn an_answer_does_not_depend_on_its_neighbours() {
    for name in ["quadcopter", "kalman", "vehicle"] {
        let mut solver = example(name).solver().unwrap();
        let (few, many) =
            (solver.solve_batch(&Samples::drawn(3, 1)).unwrap(), solver.solve_batch(&Samples::drawn(40, 1)).unwrap());
        few.iter().zip(&many).for_each(|(a, b)| assert_eq!(a.value("x").unwrap(), b.value("x").unwrap()));
    }
}

#[test]
fn a_refused_value_leaves_the_old_one() {
    let mut solver = solver(
        "param w nonneg = 2\nparam S[2, 2] = eye(2)\nvar x[2]\nminimize quad_form(x, S) - w * sum(x)",
        None,
        1e-9,
    );
    assert!(
        solver.set("w", [-1.0]).is_err()
            && solver.set("w", [1.0, 2.0]).is_err()
            && solver.set("w", [f64::NAN]).is_err()
    );
    assert!(solver.set("S", [1.0, 0.0, 0.0, -1.0]).unwrap_err().message().contains("semidefinite"));
    assert_near(solver.solve().unwrap().value("x").unwrap(), &[1.0, 1.0], 1e-7);
}

#[test]
fn solving_again_equals_a_fresh_solver() {
    let model = model(
        "param a[2] = [1, 1]\nparam c[2] = [1, 1]\nparam b = 2 * c[0]\nvar x[2]\nminimize c @ x + abs(x[0])\nsubject to\n a @ x >= b\n x >= -5",
    );
    let mut used = model.solver().unwrap();
    // Among these are an unbounded and an infeasible instance.
    for (a, c) in [
        ([1.0, 2.0], [1.0, 1.0]),
        ([1.0, 1.0], [1.0, -1.0]),
        ([0.0, 0.0], [3.0, 1.0]),
        ([1e3, 0.0], [0.5, 2.0]),
        ([1.0, 2.0], [1.0, 1.0]),
    ] {
        let mut fresh = model.solver().unwrap();
        let [again, first] = [&mut used, &mut fresh].map(|solver| {
            solver.set("a", a).and(solver.set("c", c)).unwrap();
            let solution = solver.solve().unwrap();
            (solution.status(), solution.iterations(), solution.value("x").ok().map(<[f64]>::to_vec))
        });
        assert_eq!(again, first);
    }
}

#[test]
fn a_warm_solve_of_the_same_instance_is_short() {
    let mut settings = options(None, 1e-6, None);
    settings.warm = true;
    let mut solver = example("kalman").solver_with(settings).unwrap();
    solver.set("seen", (0..100).map(|k| f64::from(k * k % 17)).collect::<Vec<_>>()).unwrap();
    let [cold, warm] = [0; 2].map(|_| solver.solve().unwrap().iterations());
    assert!(warm * 4 < cold, "{warm} against {cold}");
}

#[test]
fn every_example_agrees_with_clarabel() {
    for name in [
        "moving_box",
        "quadcopter",
        "vehicle",
        "dense_qp",
        "masses",
        "kalman",
        "ellipsoid",
        "microgrid",
        "logistic",
        "entropy",
        "markowitz",
        "lasso",
    ] {
        let model = example(name);
        let [own, other] = [Method::Admm, Method::Clarabel].map(|method| {
            model.solver_with(options(Some(method), 1e-7, None)).unwrap().solve_batch(&Samples::drawn(2, 0)).unwrap()
        });
        for (own, other) in own.iter().zip(&other) {
            assert_eq!([own.status(), other.status()], [Status::Optimal; 2], "{name}");
            assert_near(&[own.objective()], &[other.objective()], 1e-6);
        }
    }
}

#[test]
fn a_cone_with_entries_of_very_different_sizes_is_judged_entry_by_entry() {
    for (text, wanted) in [
        ("var x\nmaximize x\nsubject to\n sqrt(x) >= 1e-4 * x\n x <= 2e8", 1e8),
        ("var x\nmaximize x\nsubject to\n sqrt(x) >= 1e-4 * x", 1e8),
        ("var x\nmaximize log(x)\nsubject to\n sqrt(x) >= 1e-5 * x", 1e10),
        ("var x\nmaximize x\nsubject to\n x^0.3 >= 1e-5 * x", 1e5_f64.powf(1.0 / 0.7)),
        ("var x\nmaximize x\nsubject to\n log(x) >= 1e-7 * x", 1.906_600_4e8),
        ("var x\nmaximize x\nsubject to\n [[x, 1e-4 * x], [1e-4 * x, 1]] >> 0", 1e8),
    ] {
        for method in [Method::Admm, Method::Clarabel] {
            let mut solver = model(text)
                .solver_with(options(Some(method), 1e-6, Some(20_000).filter(|_| method == Method::Admm)))
                .unwrap();
            let solution = solver.solve().unwrap();
            assert!(!matches!(solution.status(), Status::Unbounded | Status::Infeasible), "{text}");
            if solution.status() == Status::Optimal {
                assert_near(&[solution.value("x").unwrap()[0] / wanted], &[1.0], 1e-3);
            }
        }
    }
}

#[test]
fn a_bound_on_squares_is_met_at_any_scale() {
    for (bound, method) in [1e-10, 1e12].into_iter().flat_map(|bound| ROUTES.map(|method| (bound, method))) {
        let mut solver =
            solver(&format!("var x[2]\nmaximize [3, 4] @ x\nsubject to\n sum_squares(x) <= {bound:e}"), method, 1e-6);
        let solution = solver.solve().unwrap();
        assert!(solution.status() == Status::Optimal || method.is_some(), "{bound}");
        if solution.status() == Status::Optimal {
            assert_near(&[solution.objective() / f64::sqrt(bound)], &[5.0], 1e-4);
        }
    }
}

#[test]
fn a_constraint_on_parameters_alone_can_fail() {
    for method in ROUTES.into_iter().chain([Some(Method::ProxGradient)]) {
        let mut solver = solver(
            "param p = 1\nvar x\nminimize (x - p)^2\nsubject to\n small: p <= 0.5\n large: p >= 0",
            method,
            1e-6,
        );
        assert_eq!(solver.solve().unwrap().conflict(), ["small"]);
    }
}
