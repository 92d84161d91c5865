//! A certificate speaks of the steps that really run.

use l2o::{Certification, Method, Samples};

use crate::common::{assert_near, model, options};

#[test]
fn a_gradient_bound_holds_in_the_euclidean_norm_whatever_the_scales() {
    let text = "var x[2]\nminimize sum_squares(x - [0, 1]) / 2 + 1e-6 * norm2([1, 100] * x)";
    let mut solver = model(text).solver_with(options(Some(Method::ProxGradient), 1e-6, Some(5))).unwrap();
    let bound = solver.certify(&Certification::default()).unwrap().worst_case.unwrap().bound;
    // The solution is within 1 of the origin, and its objective is above 0.
    assert!(solver.solve().unwrap().objective() <= bound);
}

#[test]
fn a_direct_route_changes_nothing_in_the_guarantee_of_the_steps() {
    let text = "const A[8, 5] ~ normal(0, 1)\nparam w nonneg ~ uniform(100, 200)\nparam b[8] ~ normal(0, 1)\nvar x[5]
        minimize w * sum_squares(A @ x - b)\nsubject to\n-0.1 <= x <= 0.1";
    let mut certification = Certification::default();
    certification.samples = Some(Samples::drawn(250, 0));
    let [routed, stepped] = [None, Some(Method::Admm)].map(|method| {
        let solver = model(text).solver_with(options(method, 1e-4, Some(3))).unwrap();
        solver.certify(&certification).unwrap().held_out.unwrap()
    });
    assert!(routed.sufficient_steps.is_some() && routed.sufficient_steps == stepped.sufficient_steps);
    assert_near(&[routed.distance.unwrap()], &[stepped.distance.unwrap()], 1e-4);
}
