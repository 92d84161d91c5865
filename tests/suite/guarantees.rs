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

#[test]
fn solving_an_instance_first_does_not_narrow_the_draws() {
    let text = "param p ~ uniform(0, 1)\nparam scale nonneg\nvar x nonneg\nminimize scale * square(x - p)";
    let mut solver = model(text).solver().unwrap();
    solver.set("p", [0.5]).unwrap();
    solver.set("scale", [2.0]).unwrap();
    let drawn = solver.instances(&Samples::drawn(2, 0)).unwrap();
    assert!(drawn[0]["p"] != drawn[1]["p"] && drawn[1]["scale"] == [2.0]);
}
