//! A model's status and answer do not depend on its units, nor on how far away its solution lies.

use l2o::{Method, Solution, Status};
use proptest::prelude::*;

use crate::common::{assert_near, config, solver};

/// Convex functions of a vector `A`, or of the symmetric matrix `M` of its entries, written in the unit `U`. Each is
/// `U` to the given power times what it is in the unit 1.
const FUNCTIONS: [(&str, f64); 33] = [
    ("norm1(U * A)", 1.0),
    ("norm2(U * A)", 1.0),
    ("norm_inf(U * A)", 1.0),
    ("norm(U * A, 3)", 1.0),
    ("sum(pos(U * A))", 1.0),
    ("max(U * A)", 1.0),
    ("sum_largest(U * A, 2)", 1.0),
    ("tv(U * A)", 1.0),
    ("sum_squares(U * A)", 2.0),
    ("max(square(U * A))", 2.0),
    ("quad_form(U * A, [[2, 1, 0], [1, 2, 0], [0, 0, 1]])", 2.0),
    ("sum(huber(U * A, 0.7 * U))", 2.0),
    ("sum(power(U * A, 4))", 4.0),
    ("sum(power(abs(U * A), 1.5))", 1.5),
    ("sum(inv_pos(U * (A + 4)))", -1.0),
    ("sum(square(inv_pos(U * (A + 4))))", -2.0),
    ("-sum(sqrt(U * (A + 4)))", 0.5),
    ("-sum(power(U * (A + 4), 0.3))", 0.3),
    ("-geo_mean(U * (A + 4))", 1.0),
    ("-harmonic_mean(U * (A + 4))", 1.0),
    ("quad_over_lin(U * A[:2], U * (A[2] + 4))", 1.0),
    ("sum(exp(A + log(U)))", 1.0),
    ("(3 * log(U) - sum(log(U * (A + 4))))", 0.0),
    ("-(sum(entr(U * (A + 4))) + U * log(U) * sum(A + 4))", 1.0),
    ("sum(rel_entr(U * (A + 4), U * (4 - A[::-1])))", 1.0),
    ("sum(kl_div(U * (A + 4), 3 * U))", 1.0),
    ("(log_sum_exp(A + log(U)) - log(U))", 0.0),
    ("sum(logistic(A))", 0.0),
    ("lambda_max(U * M)", 1.0),
    ("sigma_max(U * M)", 1.0),
    ("norm_nuc(U * M)", 1.0),
    ("(2 * log(U) - log_det(U * (M + 7 * eye(2))))", 0.0),
    ("matrix_frac(U * A[:2], U * (M + 7 * eye(2)))", 1.0),
];

const ARGUMENTS: [&str; 3] =
    ["X", "X - [0.3, -0.8, 0.5]", "[[0.4, 0.2, -0.3], [-0.1, 0.5, 0.3], [0.3, -0.4, 0.2]] @ X + [0.2, -0.4, 0.1]"];

#[derive(Clone, Copy, Debug)]
struct Term {
    function: (&'static str, f64),
    argument: &'static str,
}

impl Term {
    fn text(self, unit: &str, x: &str) -> String {
        let argument = format!("({})", self.argument.replace('X', x));
        self.function.0.replace('M', "[[A[0], A[1]], [A[1], A[2]]]").replace('A', &argument).replace('U', unit)
    }

    /// Its least value within a box round a point.
    fn least(self, centre: [f64; 3], radius: f64) -> f64 {
        let text =
            format!("var x[3]\nminimize {}\nsubject to\n-{radius} <= x - {centre:?} <= {radius}", self.text("1", "x"));
        solver(&text, None, 1e-6).solve().unwrap().objective()
    }
}

#[derive(Clone, Copy, Debug)]
enum Rescaled {
    Variables,
    OneVariable,
    Constraint,
    InsideConstraint,
    Objective,
    InsideObjective,
    Everything,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Given {
    AsConstants,
    AsDefaults,
    /// The solver is set up for the unit 1, and learns of the others with the instance.
    WithInstance,
}

#[derive(Clone, Debug)]
struct Problem {
    objective: Term,
    constraint: Term,
    cost: [f64; 3],
    curvature: f64,
    level: f64,
    status: Status,
}

impl Problem {
    /// The answer, with its objective and variables in the original units.
    fn solve(&self, rescaled: Rescaled, factor: f64, given: Given) -> (Solution, f64, Vec<f64>) {
        use Rescaled::*;
        let only = |is_rescaled: bool| if is_rescaled { factor } else { 1.0 };
        let others = only(matches!(rescaled, Variables | Everything));
        let first = only(matches!(rescaled, Variables | Everything | OneVariable));
        let weight =
            only(matches!(rescaled, Objective)) * only(matches!(rescaled, Everything)).powf(self.objective.function.1);
        let units = [
            ("first", first),
            ("others", others),
            ("weight", weight),
            ("side", only(matches!(rescaled, Constraint))),
            ("u", only(matches!(rescaled, InsideObjective | Everything))),
            ("v", only(matches!(rescaled, InsideConstraint | Everything))),
        ];
        let declare = |(name, value): (&str, f64)| match given {
            Given::AsConstants => format!("const {name} = {value:e}\n"),
            Given::AsDefaults => format!("param {name} nonneg = {value:e}\n"),
            Given::WithInstance => format!("param {name} nonneg = 1\n"),
        };
        let Self { objective, constraint, cost, curvature, level, status } = self;
        let descent = if *status == Status::Unbounded { "- y / first" } else { "+ y / first" };
        let text = format!(
            "{}let unit = hstack(first, others, others)\nvar x[3]\nvar y\nlet z = x / unit
minimize weight * ({} / u^{} + {cost:?} @ z + {curvature} * sum_squares(z) {descent})
subject to\nside * {} <= side * v^{} * {level}\n-2 * unit <= x <= 2 * unit\ny >= x[0]",
            units.map(declare).concat(),
            objective.text("u", "z"),
            objective.function.1,
            constraint.text("v", "z"),
            constraint.function.1,
        );
        let mut solver = solver(&text, None, 1e-7);
        units
            .iter()
            .filter(|_| given == Given::WithInstance)
            .for_each(|(name, value)| solver.set(name, [*value]).unwrap());
        let solution = solver.solve().unwrap().clone();
        let x = solution.value("x").map_or(Vec::new(), |x| vec![x[0] / first, x[1] / others, x[2] / others]);
        let value = solution.objective() / weight;
        (solution, value, x)
    }
}

fn problem() -> impl Strategy<Value = Problem> {
    let term = || {
        (prop::sample::select(&FUNCTIONS[..]), prop::sample::select(&ARGUMENTS[..]))
            .prop_map(|(function, argument)| Term { function, argument })
    };
    let statuses = [[Status::Optimal; 4].as_slice(), &[Status::Infeasible, Status::Unbounded]].concat();
    let choices = (prop::sample::select(statuses), prop::sample::select(vec![0.0, 0.3]));
    (term(), term(), [-2.0..2.0, -2.0..2.0, -2.0..2.0], [-0.6..0.6, -0.6..0.6, -0.6..0.6], choices).prop_map(
        |(objective, constraint, cost, inside, (status, curvature))| {
            let level = match status {
                Status::Infeasible => constraint.least([0.0; 3], 2.0) - 0.3,
                _ => constraint.least(inside, 0.01) + 0.2,
            };
            Problem { objective, constraint, cost, curvature, level, status }
        },
    )
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { max_shrink_iters: 0, ..config(800) })]

    #[test]
    fn the_status_stays_and_the_answer_scales(
        problem in problem(),
        rescaled in prop::sample::select(vec![
            Rescaled::Variables, Rescaled::OneVariable, Rescaled::Constraint, Rescaled::InsideConstraint,
            Rescaled::Objective, Rescaled::InsideObjective, Rescaled::Everything,
        ]),
        exponent in prop::sample::select(vec![-8, -8, -7, -6, -4, -2, 2, 4, 6, 7, 8, 8]),
        given in prop::sample::select(vec![Given::AsConstants, Given::AsDefaults, Given::WithInstance]),
    ) {
        let (plain, value, x) = problem.solve(rescaled, 1.0, Given::AsConstants);
        let (scaled, scaled_value, scaled_x) = problem.solve(rescaled, 10f64.powi(exponent), given);
        prop_assert_eq!([plain.status(), scaled.status()], [problem.status; 2]);
        if problem.status == Status::Optimal {
            prop_assert!((value - scaled_value).abs() <= 1e-5 * (1.0 + value.abs()), "{value} became {scaled_value}");
            let is_same = x.iter().zip(&scaled_x).all(|(a, b)| (a - b).abs() <= 1e-2);
            prop_assert!(is_same || problem.curvature == 0.0, "{x:?} became {scaled_x:?}");
        }
    }
}

fn of_two(objective: &str, constraints: &str, method: Option<Method>) -> Solution {
    let text = format!("var x\nvar y\nvar v[2]\nminimize {objective}\nsubject to\n{}", constraints.replace("; ", "\n"));
    solver(&text, method, 1e-6).solve().unwrap().clone()
}

#[test]
fn a_distant_or_tiny_solution_is_found() {
    for (objective, constraints, value) in [
        ("y", "x - y >= 1; x - (1 + 1e-9) * y <= 0", 1e9),
        ("-y", "x - y >= 0; x - (1 - 1e-9) * y <= 1", -1e9),
        ("-x", "norm2(hstack(x, 1)) <= (1 - 1e-9) * x + 1", -1e9),
        ("y", "exp(x) <= y; x >= 200", 200f64.exp()),
        ("x", "log(x) >= 40", 40f64.exp()),
        ("x", "log(x) >= -40", (-40f64).exp()),
        ("x", "sqrt(x) >= 1e8", 1e16),
        ("x", "inv_pos(x) <= 1e-9", 1e9),
        ("x", "inv_pos(x) <= 1e9", 1e-9),
        ("x", "power(x, 0.1) >= 100", 1e20),
        ("v[1]", "square(x) <= v[0]; square(v[0]) <= v[1]; x >= 300", 8.1e9),
        ("x", "[[x, 1e6], [1e6, y]] >> 0; y <= 1e-3", 1e15),
        ("y", "quad_over_lin(x, y) <= 1e-6; x >= 1e4", 1e14),
        ("v[0]", "geo_mean(v) >= 1e5; v[1] <= 1e-3", 1e13),
        ("sum(inv_pos(v)) + 1e-12 * sum(v)", "v >= 0", 4e-6),
        ("1e7 * ([3, 4] @ v - 7)", "sum_squares(v - 1) <= 1e-14", -5.0),
        ("sum_squares(v - [3, 4])", "norm2(1e-7 * v) <= x; x <= 1e-7", 16.0),
        ("sum_squares(v - [3, 4])", "sum_squares(1e-5 * v) <= x; x == 1e-10", 16.0),
        ("square(x - 1e8) + abs(x - 1e8 - 1)", "x >= 0", 0.75),
    ] {
        let solution = of_two(objective, constraints, None);
        assert_eq!(solution.status(), Status::Optimal, "{constraints}");
        assert_near(&[solution.objective() / value], &[1.0], 2e-5);
    }
}

#[test]
fn a_proof_is_found_in_any_units() {
    for (objective, constraints, status) in [
        ("0", "square(x) <= y; x >= 1e5; y <= 0.99e10", Status::Infeasible),
        ("0", "exp(x) <= y; x >= 30; y <= 1e13", Status::Infeasible),
        ("0", "norm2(1e-8 * v) <= 1e-8; v[0] >= 1.1", Status::Infeasible),
        ("0", "sum_squares(v) <= 1e-16; v[0] >= 2e-8", Status::Infeasible),
        ("0", "norm2(v) <= y; v[0] >= y + 1", Status::Infeasible),
        ("x", "exp(x) <= y", Status::Unbounded),
        ("x - y", "square(x) <= y", Status::Unbounded),
        ("-v[0]", "norm2(v) <= v[0]", Status::Unbounded),
        ("x - 1e-8 * y", "x >= 1; y >= 0", Status::Unbounded),
    ] {
        assert_eq!(of_two(objective, constraints, None).status(), status, "{constraints}");
    }
}

#[test]
fn no_method_claims_what_no_ray_proves() {
    for method in [None, Some(Method::Clarabel), Some(Method::Newton)] {
        for (objective, constraints) in [("-log(x)", "x >= 1"), ("0", "inv_pos(x) <= 0")] {
            let solution = of_two(objective, constraints, method);
            assert!(matches!(solution.status(), Status::Stopped | Status::Failed), "{objective} by {method:?}");
            assert!(solution.reason().is_some());
        }
        assert_ne!(of_two("sum(inv_pos(v))", "y == 0", method).status(), Status::Unbounded);
    }
}

#[test]
fn the_errors_of_a_function_s_rows_do_not_add_up() {
    let text = "const c[400] ~ normal(0, 1)\nvar x[400]\nminimize sum_squares(x - c)\nsubject to\nnorm1(x) <= 1";
    let mut solver = solver(text, Some(Method::Admm), 1e-2);
    let norm: f64 = solver.solve().unwrap().value("x").unwrap().iter().map(|x| x.abs()).sum();
    assert!(norm <= 1.0 + 1.02e-2, "{norm}");
}

#[test]
fn a_balanced_cone_keeps_its_dual() {
    let text = "var X[2, 2] symmetric\nminimize X[0, 0]\nsubject to\ncone: X >> 0\nX[0, 1] == 1e6\nX[1, 1] <= 1e-3";
    let dual = solver(text, None, 1e-8).solve().unwrap().dual("cone").unwrap().to_vec();
    assert_near(&[dual[0], dual[1] / 1e9, dual[3] / 1e18], &[1.0, -1.0, 1.0], 1e-3);
}
