//! One harness for every method's adjoint through every prox, against finite differences.

use l2o::{Exactness, Method, Samples, Seed, Solution, Solver, Status};

use crate::common::{assert_near, model, options, solver};

const DATA: &str =
    "param c[4]\nparam M[4, 4]\nparam weight nonneg\nvar x[4]\nlet e = M @ x + 0.5\nlet X = reshape(e, [2, 2])\n";
const PARAMETERS: [(&str, &[f64]); 3] = [
    ("c", &[0.9, -1.3, 0.4, 2.1]),
    ("M", &[1.03, 0.51, 0.07, -0.11, 0.13, 1.93, -0.97, 0.05, 0.31, -0.06, 1.09, 0.17, -0.04, 0.12, 0.23, -0.91]),
    ("weight", &[0.57]),
];

/// What follows `minimize sum_squares(x - c) +`. Each has a constraint labelled `limit`.
const SPLITTING_MODELS: &[&str] = &[
    "weight * norm1(e)\nsubject to\n limit: sum(x) == weight",
    "weight * sum(pos(e))\nsubject to\n limit: -weight <= x <= 2 * weight",
    "sum(huber(e, weight))\nsubject to\n limit: e <= 1",
    "weight * norm1(x - 0.1 * c)\nsubject to\n limit: x <= weight",
    "weight * sum(logistic(e) + exp(-e) - entr(x))\nsubject to\n limit: x[3] <= weight",
    "weight * sum(e^4 - log(x) + inv_pos(e) - sqrt(x))\nsubject to\n limit: sum(x) <= 1",
    "weight * (norm2(e) + norm_inf(x) + max(e) + sum_largest(e, 2) + log_sum_exp(e))\nsubject to\n limit: x[0] >= 1",
    "weight * (norm_nuc(X) + sigma_max(X) + lambda_max(X + X') - log_det(X + X' + 6 * eye(2)))\nsubject to\n limit: x[0] >= 1",
    "quad_form(x, M' @ M)\nsubject to\n limit: norm2(e) <= weight",
    "0\nsubject to\n limit: log_sum_exp(e) <= 1 + weight",
    "0\nsubject to\n limit: norm(e, 3) <= weight",
    "0\nsubject to\n limit: X >> weight * eye(2)",
    "sum_squares(expm(0.3 * M) @ inv(M) @ x) + cumsum(sin(c))[3] * x[0] / weight\nsubject to\n limit: quad_form(x, M @ M') <= 0.1",
];
const SMOOTH_MODELS: &[&str] = &[
    "sum_squares(e) + weight * norm1(x)\nsubject to\n limit: x <= weight",
    "weight * (sum(logistic(e)) + sum(huber(e, weight)) + log_sum_exp(e))\nsubject to\n limit: weight * x <= 0.3",
    "quad_form(x, M' @ M) + weight * norm2(x[1:])\nsubject to\n limit: x[0] >= weight",
    "sum_squares(e)\nsubject to\n x >= 0\n limit: (M[0] + 1) @ x == weight",
];

const BY_X: [f64; 4] = [1.0, -2.0, 0.5, 3.0];

fn dual_weights(solution: &Solution) -> Vec<f64> {
    (0..solution.dual("limit").unwrap().len()).map(|k| 0.7 - 0.4 * k as f64).collect()
}

/// A loss of the variables, the duals and the objective.
fn loss(solver: &mut Solver) -> f64 {
    let solution = solver.solve().unwrap();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    dot(&BY_X, solution.value("x").unwrap())
        + dot(&dual_weights(solution), solution.dual("limit").unwrap())
        + 0.3 * solution.objective()
}

fn ready(rest: &str, method: Method, tolerance: f64, steps: Option<usize>) -> Solver {
    let mut solver = model(&format!("{DATA}minimize sum_squares(x - c) + {rest}"))
        .solver_with(options(Some(method), tolerance, steps))
        .unwrap();
    PARAMETERS.iter().for_each(|(name, values)| solver.set(name, values).unwrap());
    solver
}

fn adjoint(solver: &mut Solver) -> Vec<f64> {
    let seed = Seed::new().variable("x", BY_X).dual("limit", dual_weights(solver.solve().unwrap())).objective(0.3);
    let gradient = solver.gradient(&seed).unwrap();
    PARAMETERS.iter().flat_map(|(name, _)| gradient.by(name).unwrap().to_vec()).collect()
}

fn differences(solver: &mut Solver, step: f64) -> Vec<f64> {
    let mut slopes = Vec::new();
    for (name, values) in PARAMETERS {
        for k in 0..values.len() {
            let [ahead, behind, _] = [step, -step, 0.0].map(|change| {
                let mut moved = values.to_vec();
                moved[k] += change;
                solver.set(name, moved).unwrap();
                loss(solver)
            });
            slopes.push((ahead - behind) / (2.0 * step));
        }
    }
    slopes
}

fn each_model() -> impl Iterator<Item = (&'static str, Method)> {
    let splitting = SPLITTING_MODELS.iter().flat_map(|rest| [(*rest, Method::Admm), (*rest, Method::DouglasRachford)]);
    splitting.chain(SMOOTH_MODELS.iter().map(|rest| (*rest, Method::ProxGradient)))
}

#[test]
fn the_adjoint_of_the_steps_matches_finite_differences() {
    for (rest, method) in each_model() {
        let schedule = if method == Method::ProxGradient { "step_size" } else { "relaxation" };
        let plain = format!(
            "{rest}\nsolver {method} {{\n plain = true\n {schedule} = [1.2, 0.8, 1.5]\n momentum = [0.1, 0.3, 0.2]\n}}"
        );
        for text in [rest, &plain] {
            let mut solver = ready(text, method, 1e-15, Some(7));
            // Early steps may leave a function's domain, where the objective has no value.
            if loss(&mut solver).is_finite() {
                println!("{method}: {text}");
                assert_near(&adjoint(&mut solver), &differences(&mut solver, 1e-6), 2e-4);
            }
        }
    }
}

#[test]
fn the_implicit_derivative_matches_finite_differences() {
    for (rest, method) in each_model() {
        println!("{method}: {rest}");
        let wanted = differences(&mut ready(rest, Method::Admm, 1e-11, None), 1e-5);
        assert_near(&adjoint(&mut ready(rest, method, 1e-9, None)), &wanted, 1e-3);
        assert_near(&adjoint(&mut ready(rest, Method::Clarabel, 1e-9, None)), &wanted, 1e-3);
    }
}

#[test]
fn the_unrolled_gradient_tends_to_the_implicit_one() {
    for (rest, method) in [
        (SPLITTING_MODELS[2], Method::Admm),
        (SPLITTING_MODELS[8], Method::DouglasRachford),
        (SMOOTH_MODELS[0], Method::ProxGradient),
    ] {
        let exact = adjoint(&mut ready(rest, method, 1e-11, None));
        // The longest is past the length that is kept whole, so it goes through checkpoints.
        let errors = [5, 40, 3000].map(|steps| {
            adjoint(&mut ready(rest, method, 1e-15, Some(steps)))
                .iter()
                .zip(&exact)
                .map(|(a, b)| (a - b).abs())
                .fold(0.0, f64::max)
        });
        assert!(errors[0] > errors[1] && errors[2] < 1e-5, "{method}: {errors:?}");
    }
}

#[test]
fn a_kink_gives_a_one_sided_derivative() {
    let mut solver = solver("param c = 0\nvar x[2] nonneg\nminimize sum_squares(x - [c, 1])", None, 1e-9);
    let gradient = solver.gradient(&Seed::new().variable("x", [1.0, 0.0])).unwrap();
    assert_eq!(gradient.exactness(), Exactness::OneSided);
    assert!([0.0, 1.0].iter().any(|side| (gradient.by("c").unwrap()[0] - side).abs() < 1e-6));
}

#[test]
fn a_solution_that_is_not_unique_gives_a_least_squares_value() {
    for bounds in ["", "\nsubject to\n -9 <= x <= 9"] {
        let mut solver = solver(&format!("param c = 1\nvar x[2]\nminimize (x[0] + x[1] - c)^2{bounds}"), None, 1e-9);
        let gradient = solver.gradient(&Seed::new().variable("x", [1.0, 0.0])).unwrap();
        assert_eq!(gradient.exactness(), Exactness::LeastSquares);
        assert_near(gradient.by("c").unwrap(), &[0.5], 1e-4);
    }
}

#[test]
fn an_infeasible_instance_does_not_spoil_a_batch() {
    let mut solver =
        solver("param b\nvar x[2] nonneg\nminimize sum_squares(x - 1)\nsubject to\n sum(x) <= b", None, 1e-9);
    let samples = Samples::from_columns(3, [("b", [1.0, -1.0, 4.0].as_slice())]);
    let answers = solver.gradient_batch(&samples, |_, _| Ok(Seed::new().variable("x", [1.0, 0.0]))).unwrap();
    assert_eq!((answers[1].0.status(), answers[1].1.exactness()), (Status::Infeasible, Exactness::Missing));
    assert_near(
        &answers.iter().map(|(_, gradient)| gradient.by("b").unwrap()[0]).collect::<Vec<_>>(),
        &[0.5, 0.0, 0.0],
        1e-6,
    );
}

#[test]
fn two_bounds_that_meet_are_a_kink() {
    let mut solver = crate::common::solver("param p\nvar x\nminimize x\nsubject to\nx >= p\nx >= -p", None, 1e-8);
    for (p, exactness) in [(0.0, l2o::Exactness::OneSided), (0.5, l2o::Exactness::Exact)] {
        solver.set("p", [p]).unwrap();
        assert_eq!(solver.gradient(&l2o::Seed::new().variable("x", [1.0])).unwrap().exactness(), exactness);
    }
}
