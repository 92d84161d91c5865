//! Linear programs with fixed matrices, from the family's typical basis.

use l2o::{Method, Status};
use proptest::prelude::*;

use crate::common::{assert_near, checked_by_clarabel, config, solver};

const TRANSPORT: &str = "const distance[4, 7] ~ uniform(1, 9)\nparam rate[4, 7] ~ distance * uniform(0.9, 1.1)
param need[7] ~ uniform(3, 5)\nvar ship[4, 7] nonneg\nminimize sum(rate * ship)
subject to\nserved: sum(ship, axis = 0) == need\nsum(ship, axis = 1) <= 9";

#[test]
fn a_family_that_changes_a_little_takes_a_few_pivots() {
    let answers = checked_by_clarabel(TRANSPORT, None, 30);
    assert!(answers.iter().all(|answer| answer.method() == Method::ActiveSet && answer.iterations() < 12));
    // A vertex ships on no more routes than there are rows, and exactly nothing on the others.
    assert!(
        answers
            .iter()
            .all(|answer| answer.value("ship").unwrap().iter().filter(|&&amount| amount != 0.0).count() <= 11)
    );
    let by_newton = checked_by_clarabel(TRANSPORT, Some(Method::Newton), 1);
    assert_near(answers[0].dual("served").unwrap(), by_newton[0].dual("served").unwrap(), 1e-4);
}

#[test]
fn it_proves_that_there_is_no_solution() {
    let short = TRANSPORT.replace("<= 9", "<= 7");
    let open =
        "param c[3] ~ uniform(-1, 3)\nvar x[3] nonneg\nminimize c @ x\nsubject to\nx[0] + x[1] >= 1\nx[1] - x[2] <= 2";
    for (text, status) in [(short.as_str(), Status::Infeasible), (open, Status::Unbounded)] {
        let statuses: Vec<_> =
            checked_by_clarabel(text, Some(Method::ActiveSet), 30).iter().map(|own| own.status()).collect();
        assert!(statuses.contains(&status) && statuses.contains(&Status::Optimal));
    }
}

#[test]
fn a_bound_or_a_weight_of_the_typical_basis_may_vanish() {
    let text = "param cap = 1\nparam w nonneg = 3\nvar x[2]\nminimize w * abs(x[0] - 4) - x[0] - 2 * x[1]\nsubject to\nx[1] <= cap\nsum(x) <= 7\nx >= -1";
    let mut solver = solver(text, Some(Method::ActiveSet), 1e-9);
    for (cap, w, x) in [
        (1.0, 3.0, [4.0, 1.0]),
        (f64::INFINITY, 3.0, [4.0, 3.0]),
        (1.0, 0.0, [6.0, 1.0]),
        (f64::INFINITY, 0.0, [-1.0, 8.0]),
    ] {
        solver.set("cap", [cap]).unwrap();
        solver.set("w", [w]).unwrap();
        assert_near(solver.solve().unwrap().value("x").unwrap(), &x, 1e-12);
    }
}

proptest! {
    #![proptest_config(config(40))]

    /// Whole numbers make ties, dependent rows and columns that no row holds.
    #[test]
    fn degenerate_programs_agree_with_clarabel(entries in prop::collection::vec(-1..=1_i32, 45), is_boxed: bool) {
        let rows: Vec<_> = entries.chunks(5).collect();
        let bounds = if is_boxed { "-2 <= x <= 3" } else { "" };
        let text = format!("const A = {rows:?}\nparam b[9] ~ bernoulli(0.5)\nparam c[5] ~ bernoulli(0.5) - bernoulli(0.3)\nvar x[5]
minimize c @ x + norm1(A[:2] @ x - b[:2]) + 2 * sum(pos(A[2:4] @ x + b[2:4]))\nsubject to\nA[4:7] @ x <= b[4:7]\nA[7:] @ x == b[7:]\n{bounds}");
        checked_by_clarabel(&text, Some(Method::ActiveSet), 12);
    }
}
