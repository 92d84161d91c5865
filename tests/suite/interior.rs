//! The interior point on every cone, from the family's centre, and in lanes.

use l2o::{Method, Samples, Status};

use crate::common::{assert_near, checked_by_clarabel, model, options, solver};

const DESCENT: &str = "param p0[3] ~ uniform(2, 3)\nvar p[13, 3]\nvar v[13, 3]\nvar a[12, 3]\nminimize sum(norm2(a, axis = 1))
subject to\np[0] == p0\nv[0] == 0\np[12] == 0\nv[12] == 0\np[1:] == p[:-1] + v[1:]\nv[1:] == v[:-1] + a\nnorm2(a, axis = 1) <= 0.2";

#[test]
fn newton_takes_exponential_power_and_semidefinite_cones() {
    for text in [
        "param q[9] nonneg ~ loguniform(1e-4, 1)\nparam c[9] ~ normal(0, 3)\nvar p[9]\nminimize c @ p
subject to\nsum(p) == 1\nsum(rel_entr(p, q / sum(q))) <= 0.5",
        "param cap[4] ~ loguniform(1, 1000)\nconst R[4, 7] ~ bernoulli(0.5)\nvar f[7]\nvar t\nmaximize t
subject to\nR @ f <= cap\nf <= 500\nsum(log(f)) >= t",
        "param R[30, 6] ~ uniform(0.5, 1.6)\nvar x[6] nonneg\nmaximize sum(log(R @ x))\nsubject to\nsum(x) == 1\nlog_sum_exp(-3 * log(R @ x)) <= 3.5",
        "param c[5] ~ normal(0, 1)\nconst A[7, 5] ~ normal(0, 1)\nvar x[5]\nminimize c @ x\nsubject to\nnorm(A @ x - 1, 1.7) <= 9\nsum(abs(x)^2.3) <= 4",
        "param W[14, 14] ~ normal(0, 1)\nvar X[14, 14] psd\nminimize sum(W * X)\nsubject to\ndiag(X) == 1",
    ] {
        let answers = checked_by_clarabel(text, Some(Method::Newton), 6);
        assert!(answers.iter().all(|answer| answer.status() == Status::Optimal), "{text}");
    }
    let crowded =
        "param room ~ uniform(1, 5)\nvar x[3]\nminimize sum_squares(x)\nsubject to\nsum(exp(x)) <= room\nsum(x) >= 0";
    let answers = checked_by_clarabel(crowded, Some(Method::Newton), 12);
    assert!(
        [Status::Optimal, Status::Infeasible].iter().all(|&status| answers.iter().any(|own| own.status() == status))
    );
}

#[test]
fn the_centre_saves_iterations_and_an_instance_far_from_it_is_solved() {
    let iterations = |text: &str, p0: [f64; 3]| {
        let mut solver = solver(text, Some(Method::Newton), 1e-6);
        solver.set("p0", p0).unwrap();
        let answer = solver.solve().unwrap();
        assert_eq!(answer.status(), Status::Optimal);
        (answer.iterations(), answer.objective())
    };
    let undrawn = DESCENT.replace(" ~ uniform(2, 3)", "");
    let [near, cold] = [DESCENT, &undrawn].map(|text| iterations(text, [2.2, 2.9, 2.5]));
    assert!(near.0 < cold.0, "{near:?} {cold:?}");
    let [far, cold] = [DESCENT, &undrawn].map(|text| iterations(text, [-1e-3, 2e-3, 0.0]));
    assert!(far.0 <= 2 * cold.0, "{far:?} {cold:?}");
    assert_near(&[far.1], &[cold.1], 1e-6);
}

#[test]
fn no_answer_of_a_batch_depends_on_its_neighbours() {
    let starts =
        [[2.0, 2.5, 3.0], [9.0, 9.0, 9.0], [2.9, 2.1, 2.0], [0.0, 0.0, 0.0], [-3.0, 1.0, 2.0], [2.5, 2.5, 2.5]];
    let mut solver = solver(DESCENT, Some(Method::Newton), 1e-6);
    let together = solver.solve_batch(&Samples::from_columns(6, [("p0", starts.as_flattened())])).unwrap();
    assert_eq!(together[1].status(), Status::Infeasible);
    for (start, together) in starts.iter().zip(&together) {
        let alone =
            solver.solve_batch(&Samples::from_columns(2, [("p0", [*start; 2].as_flattened())])).unwrap().remove(0);
        solver.set("p0", start).unwrap();
        let single = solver.solve().unwrap();
        assert_eq!([alone.status(), single.status()], [together.status(); 2]);
        if single.status() == Status::Optimal {
            assert_eq!(alone.value("a").unwrap(), together.value("a").unwrap());
            assert_near(&[single.objective()], &[together.objective()], 1e-6);
        }
    }
}

#[test]
fn a_long_trend_reaches_a_tight_tolerance_in_one_pass() {
    let text = "param y[600] ~ 4 + cumsum(normal(0, 0.01))\nvar x[600]\nminimize sum_squares(x - y) + 60 * norm1(diff(x, k = 2))";
    let answers = solver(text, Some(Method::Newton), 1e-6).solve_batch(&Samples::drawn(8, 0)).unwrap();
    assert!(answers.iter().all(|answer| answer.status() == Status::Optimal && answer.iterations() < 20));
}

#[test]
fn a_conflict_is_shortened_at_length_only_on_request() {
    let text = "param top ~ uniform(3, 4)\nvar x[4]\nminimize norm2(x)\nsubject to
a: x[0] + x[1] >= 2\nb: x[2] + x[3] >= 2\nc: x[0] <= top\nd: x[1] <= top\ne: x[2] <= top\nf: x[3] <= top";
    let [as_proven, shortest] = [false, true].map(|shortest_conflict| {
        let mut options = options(None, 1e-6, None);
        options.shortest_conflict = shortest_conflict;
        let mut solver = model(text).solver_with(options).unwrap();
        solver.set("top", [0.5]).unwrap();
        solver.solve().unwrap().conflict()
    });
    assert_eq!(as_proven, ["a", "b", "c", "d", "e", "f"]);
    assert_eq!(shortest, ["a", "c", "d"]);
}
