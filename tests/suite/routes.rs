//! A named active set or Newton's method settles every instance of a model that it takes, as the default solver does.

use l2o::{Method, Samples, Status};

use crate::common::{assert_near, solver};

/// The statuses that came up.
fn agree(text: &str, method: Method) -> Vec<Status> {
    let samples = Samples::drawn(25, 0);
    let [own, other] = [Some(method), None].map(|method| solver(text, method, 1e-6).solve_batch(&samples).unwrap());
    for (own, other) in own.iter().zip(&other) {
        assert_eq!((own.status(), own.method()), (other.status(), method), "{text}");
        if own.status() == Status::Optimal {
            assert_near(&[own.objective()], &[other.objective()], 2e-5);
        }
    }
    own.iter().map(|solution| solution.status()).collect()
}

#[test]
fn newton_solves_steep_and_ill_conditioned_models() {
    for text in [
        "param mu[8] ~ normal(0, 10)\nparam held[8] ~ uniform(0, 0.25)\nvar h[8]
maximize mu @ h - 20 * sum_squares(h) - norm1(h - held) - 20 * sum(power(abs(h - held), 1.5))\nsubject to\nsum(h) == 1",
        "param mu[6] ~ normal(0, 1)\nvar h[6] nonneg\nmaximize mu @ h - 2 * sum(power(abs(h - 0.2), 1.1))\nsubject to\nsum(h) == 1",
        "param c[6] ~ normal(0, 200)\nvar x[6]\nmaximize c @ x + sum(entr(x))\nsubject to\nsum(x) == 1",
        "param C[4, 4] ~ uniform(0, 1)\nvar X[4, 4]\nminimize sum(C * X) - 0.005 * sum(entr(X))
subject to\nsum(X, axis = 0) == 0.25\nsum(X, axis = 1) == 0.25",
        "param P[9, 3] ~ normal(2e4, 3)\nvar A[3, 3] symmetric\nvar b[3]\nmaximize log_det(A)
subject to\nnorm2(A @ P[i] + b) <= 1 for i in 0..9",
        "param P[8, 2] ~ normal(1e5, 1)\nvar r\nvar c[2]\nminimize r\nsubject to\nnorm2(P[i] - c) <= r for i in 0..8",
        "param c[6] ~ normal(0, 100)\nconst A[6, 3] ~ normal(0, 30)\nvar x[3]\nminimize log_sum_exp(A @ x + c) + 0.01 * sum_squares(x)",
        "param c[5] ~ normal(0, 30)\nvar x[5]\nminimize sum(exp(x + c))\nsubject to\nsum(x) == 1",
        "param a[6] nonneg ~ uniform(0, 1)\nvar x[6]\nmaximize a^8 @ sqrt(x)\nsubject to\nsum(x) <= 1e4",
        "param w nonneg = 0\nparam c[3] ~ normal(0, 1)\nvar x[3]\nvar X[2, 2] symmetric
minimize sum_squares(x - c) + sum_squares(X - 1) + w * (norm2(x) + log_sum_exp(x) - sum(log(x)) - log_det(X))",
    ] {
        assert!(agree(text, Method::Newton).iter().all(|&status| status == Status::Optimal), "{text}");
    }
}

#[test]
fn newton_reaches_a_tight_tolerance_on_a_degenerate_linear_program() {
    let text = "const hours[3, 8] ~ uniform(0.05, 0.3)\nconst usual[8] ~ uniform(20, 120)
param demand[9, 8] ~ outer(ones(9), usual) * uniform(0.5, 1.6)\nparam cost[8] ~ uniform(2, 3)
var make[9, 8] nonneg\nvar stock[10, 8] nonneg\nvar late[10, 8] nonneg\nvar overtime[9, 3] nonneg
minimize sum(make @ cost) + 0.3 * sum(stock) + 6 * sum(late) + 12 * sum(overtime)\nsubject to\nstock[0] == late[0]
stock[1:] - late[1:] == stock[:-1] - late[:-1] + make - demand\nmake @ hours' <= hours @ usual + overtime";
    let solutions = solver(text, Some(Method::Newton), 1e-9).solve_batch(&Samples::drawn(25, 0)).unwrap();
    assert!(solutions.iter().all(|solution| solution.status() == Status::Optimal && solution.iterations() < 25));
}

#[test]
fn a_named_active_set_holds_thousands_of_bounds() {
    let text =
        "const c[1800] ~ uniform(1, 2)\nvar x[1800] nonneg\nminimize sum_squares(x + c)\nsubject to\nsum(x) <= 1";
    let mut solver = solver(text, Some(Method::ActiveSet), 1e-6);
    let solution = solver.solve().unwrap();
    assert_eq!((solution.status(), solution.method()), (Status::Optimal, Method::ActiveSet));
    assert_near(solution.value("x").unwrap(), &[0.0; 1800], 1e-8);
}

#[test]
fn both_routes_prove_that_there_is_no_solution() {
    let both = [Method::ActiveSet, Method::Newton];
    let newton = [Method::Newton];
    for (text, methods, status) in [
        (
            "param x0[2] ~ uniform(-1, 1)\nvar x[61, 2]\nvar u[60]\nminimize sum_squares(x) + sum_squares(u)\nsubject to\nx[0] == x0
x[t + 1] == [[1, 0.05], [0, 1]] @ x[t] + [0, 0.05] * u[t] for t in 0..60\n-0.4 <= u <= 0.4\n-1 <= x <= 1",
            both.as_slice(),
            Status::Infeasible,
        ),
        (
            "param A[9, 4] ~ normal(0, 1)\nparam b[9] ~ normal(0, 1)\nvar x[4]\nminimize sum_squares(x - 1) + norm1(x)
subject to\nA[1:] @ x <= b[1:]\nA[0] @ x == b[0]",
            &both,
            Status::Infeasible,
        ),
        (
            "param b[3] ~ normal(0, 1)\nvar x[3]\nminimize sum_squares(x)
subject to\ndiff(x) == b[:2]\nx[2] - x[0] == b[0] + b[1] + pos(b[2])\nx <= 5",
            &both,
            Status::Infeasible,
        ),
        (
            "param A[2, 5] ~ normal(0, 1)\nparam c[5] ~ normal(0, 1)\nvar x[5] nonneg\nminimize quad_form(x, A' @ A) + c @ x",
            &both,
            Status::Unbounded,
        ),
        (
            "param A[6, 4] ~ normal(0, 1)\nparam b[6] ~ normal(0, 1)\nvar x[4]\nminimize sum(x)\nsubject to\nA @ x <= b",
            &newton,
            Status::Unbounded,
        ),
        (
            "param C[3, 3] ~ normal(0, 1)\nvar X[3, 3] psd\nminimize sum(C * X)\nsubject to\ndiag(X)[:2] <= 1\nX[0, 1] == C[2, 1]",
            &newton,
            Status::Infeasible,
        ),
    ] {
        methods.iter().for_each(|&method| assert!(agree(text, method).contains(&status), "{text}"));
    }
}
