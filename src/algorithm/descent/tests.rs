//! The derivatives of every smooth function against finite differences.

use std::sync::Arc;

use super::iterate::Iterate;
use super::problem::SmoothProblem;
use crate::Model;

const MODEL: &str = "
    param p[3]
    param M[3, 3]
    var x[3]
    var S[2, 2] symmetric
    minimize quad_form(x, [[1, 4, 0], [0, -2, 1], [3, 0, 1]]) + quad_form(sin(x), M) + p @ cos(x) + sum(S @ S)
    subject to
      tan(x) * exp(x[0]) <= log(x) + log1p(x[1]) + entr(x)
      logistic(M @ x) + huber(3 * x, 1.6) == cumsum(x) / (x[2] - p[0])
      log_sum_exp(p * x) + geo_mean(x) + quad_over_lin(x, S[0, 1]) <= 1
      rel_entr(x, S[1, 0]) + kl_div(x[0], x) >= sqrt(x) + x^3 + x^4 + x^p + x[0]^x
      kron(x[:2], x) @ vec(outer(p[:2], x)) + sum_squares(diff(x)) + inv_pos(x[1]) <= 5
    solver descent { nonconvex = true }
";

#[test]
fn gradients_jacobians_and_hessians_match_finite_differences() {
    let problem = Arc::new(SmoothProblem::new(&MODEL.parse::<Model>().unwrap(), true).unwrap());
    let (mut at, width) = (Iterate::new(&problem), problem.width);
    assert!(at.load(&[-0.7, 0.4, 1.3, 1.0, 0.2, -0.3, 0.5, 2.0, 0.1, -0.4, 0.6, 1.5]).unwrap());
    let (point, weights): (_, Vec<f64>) =
        ([0.3, 0.5, 0.8, 0.2, 0.9, -0.4], (0..problem.rows.len()).map(|row| (row as f64 + 1.0).sin()).collect());
    // The Lagrangian and its gradient, with one column moved.
    let mut lagrangian = |column: usize, h: f64| {
        at.place(|j, _| point[j] + if j == column { h } else { 0.0 });
        at.differentiate();
        let (mut gradient, mut hessian) = (at.gradient.clone(), vec![0.0; problem.hessian.entries.len()]);
        at.add_rows(&weights, &mut gradient);
        at.hessian(1.0, &weights, &mut hessian);
        (
            at.objective + at.levels[width..].iter().zip(&weights).map(|(level, weight)| level * weight).sum::<f64>(),
            gradient,
            hessian,
        )
    };
    let (_, gradient, hessian) = lagrangian(0, 0.0);
    for (j, &slope) in gradient[..width].iter().enumerate() {
        let (above, below) = (lagrangian(j, 1e-6), lagrangian(j, -1e-6));
        approx::assert_relative_eq!(slope, (above.0 - below.0) / 2e-6, epsilon = 1e-6, max_relative = 1e-6);
        for i in 0..=j {
            let entry = problem
                .hessian
                .entries
                .iter()
                .position(|&pair| pair == (i as u32, j as u32))
                .map_or(0.0, |at| hessian[at]);
            approx::assert_relative_eq!(entry, (above.1[i] - below.1[i]) / 2e-6, epsilon = 1e-6, max_relative = 1e-6);
        }
    }
}
