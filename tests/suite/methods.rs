//! The plain methods are the textbook's, step for step.

use l2o::{Method, Status};

use crate::common::{assert_near, model, options, solver};

fn after(text: &str, steps: usize) -> Vec<f64> {
    model(text).solver_with(options(None, 1e-15, Some(steps))).unwrap().solve().unwrap().value("x").unwrap().to_vec()
}

/// Gaussian elimination, for matrices whose symmetric part is positive definite.
fn solve<const N: usize>(mut matrix: [[f64; N]; N], mut right: [f64; N]) -> [f64; N] {
    for k in 0..N {
        for i in (0..N).filter(|&i| i != k) {
            let (factor, pivot_row) = (matrix[i][k] / matrix[k][k], matrix[k]);
            matrix[i].iter_mut().zip(pivot_row).for_each(|(entry, pivot)| *entry -= factor * pivot);
            right[i] -= factor * right[k];
        }
    }
    std::array::from_fn(|i| right[i] / matrix[i][i])
}

/// Algorithm 1 of Sambharya, Hall, Amos and Stellato (2022), with one equality and three inequalities.
#[test]
fn plain_dr_is_algorithm_1() {
    let text = "var x[2]\nminimize quad_form(x, [[2, 0.5], [0.5, 1]]) / 2 + [-3, 1] @ x\nsubject to\n x[0] + 2 * x[1] == 1\n\
                -0.5 <= x[0] - x[1] <= 0.25\n 3 * x[0] <= 4\nsolver dr {\n plain = true\n}";
    let (p, a) = ([[2.0, 0.5], [0.5, 1.0]], [[1.0, 2.0], [-1.0, 1.0], [1.0, -1.0], [3.0, 0.0]]);
    let q = [-3.0, 1.0, 1.0, 0.5, 0.25, 4.0];
    let shifted: [[f64; 6]; 6] = std::array::from_fn(|i| {
        std::array::from_fn(|j| {
            f64::from(i == j)
                + match (i < 2, j < 2) {
                    (true, true) => p[i][j],
                    (true, false) => a[j - 2][i],
                    (false, true) => -a[i - 2][j],
                    _ => 0.0,
                }
        })
    });
    let resolvent = |z: [f64; 6]| solve(shifted, std::array::from_fn(|i| z[i] - q[i]));
    let mut z = [0.0; 6];
    for steps in 1..=40 {
        let u = resolvent(z);
        z = std::array::from_fn(|i| z[i] + (2.0 * u[i] - z[i]).max(if i < 3 { f64::NEG_INFINITY } else { 0.0 }) - u[i]);
        assert_near(&after(text, steps), &resolvent(z)[..2], 1e-12);
    }
}

#[test]
fn plain_admm_is_the_textbook_iteration() {
    let text = "var x\nminimize (x - 3)^2 + abs(x)\nsolver admm {\n plain = true\n}";
    let (mut x, mut u) = (2.0_f64, 0.0_f64);
    for steps in 1..=10 {
        let z = (x + u).signum() * ((x + u).abs() - 1.0).max(0.0);
        u += x - z;
        x = (6.0 + z - u) / 3.0;
        assert_near(&after(text, steps), &[x], 1e-7);
    }
}

#[test]
fn a_written_schedule_is_followed() {
    let text = "var x[2]\nminimize sum([1, 4] * (x - [3, -1])^2) / 2 + norm1(x)\nsolver prox_gradient {\n plain = true\n step_size = [1, 1.5, 0.5]\n momentum = [0.2, 0.4, 0.9]\n}";
    let (mut y, mut z) = ([0.0; 2], [0.0; 2]);
    for (k, (size, momentum)) in [(1.0, 0.2), (1.5, 0.4), (0.5, 0.9)].into_iter().enumerate() {
        let next: [f64; 2] = std::array::from_fn(|i| {
            let moved: f64 = z[i] - size / 4.0 * [1.0, 4.0][i] * (z[i] - [3.0, -1.0][i]);
            moved.signum() * (moved.abs() - size / 4.0).max(0.0)
        });
        (z, y) = (std::array::from_fn(|i| next[i] + momentum * (next[i] - y[i])), next);
        assert_near(&after(text, k + 1), &y, 1e-12);
    }
}

#[test]
fn a_schedule_that_diverges_gives_way_to_steady_steps() {
    for block in [
        "prox_gradient {\n step_size = 2.5",
        "prox_gradient {\n plain = true\n step_size = 2.5",
        "admm {\n relaxation = 9",
    ] {
        let mut solver = solver(&format!("var x\nminimize (x - 1)^2 + 0.5 * abs(x)\nsolver {block}\n}}"), None, 1e-8);
        assert_near(solver.solve().unwrap().value("x").unwrap(), &[0.75], 1e-6);
    }
}

#[test]
fn prox_gradient_takes_smooth_plus_simple() {
    let data = "const A[12, 6] ~ normal(0, 1)\nconst b[12] ~ normal(0, 1)\nvar x[6]\n";
    for rest in [
        "minimize sum_squares(A @ x - b) + norm1(x)\nsubject to\n -0.2 <= x <= 0.1",
        "minimize sum(logistic(A @ x)) + sum(huber(A @ x - b)) + 2 * norm2(x)",
        "minimize log_sum_exp(A @ x) + sum_squares(x) - sum(entr(x))",
        "minimize sum_squares(A @ x - b)\nsubject to\n x >= 0\n sum(x) == 1",
        "var X[2, 2] psd\nminimize sum_squares(X - [[1, 2], [2, -1]]) + sum_squares(x - X[0, 1])",
    ] {
        let [own, other] = [Method::ProxGradient, Method::Clarabel]
            .map(|method| solver(&format!("{data}{rest}"), Some(method), 1e-8).solve().unwrap().clone());
        assert_eq!(own.status(), Status::Optimal, "{rest}");
        assert_near(own.value("x").unwrap(), other.value("x").unwrap(), 1e-4);
    }
}

#[test]
fn prox_gradient_names_the_term_in_its_way() {
    let refusal = |text: &str| model(text).solver_with(options(Some(Method::ProxGradient), 1e-6, None)).unwrap_err();
    let error = refusal("var x[2]\nminimize sum_squares(x)\n + abs(x[0] - x[1])");
    assert!(error.message().contains("abs term") && error.line() == Some(3), "{error}");
    assert_eq!(refusal("var x[2]\nminimize sum_squares(x)\nsubject to\n x >= 0\n x[0] + x[1] >= 1").line(), Some(5));
}

#[test]
fn clarabel_stops_at_each_step_limit() {
    let text = "var x[3]\nminimize sum(exp(x)) + norm2(x - [1, 2, 3])\nsubject to\nsum(x) == 1";
    let solve =
        |steps| model(text).solver_with(options(Some(Method::Clarabel), 1e-9, steps)).unwrap().solve().unwrap().clone();
    let whole = solve(None);
    // Near the end, Clarabel reports the limit as `AlmostSolved`.
    for steps in 1..whole.iterations() {
        let early = solve(Some(steps));
        assert_ne!(early.status(), Status::Failed);
        assert_eq!(early.iterations(), steps);
        assert!(early.status() != Status::Stopped || early.reason() == Some("the step limit was reached"));
    }
}
