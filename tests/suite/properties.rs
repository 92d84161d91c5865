//! Seeded properties of random expressions and models.

use l2o::{Method, Model, Status};
use proptest::prelude::*;

use crate::common::{config, in_project, options};

/// Vectors of three entries, in `x` and `p`. Many are not convex.
fn expression() -> impl Strategy<Value = String> {
    let leaf = prop::sample::select(vec![
        "x",
        "x",
        "x[::-1]",
        "(x + p)",
        "[1, -2, 0.5]",
        "([[1, 2, 0], [0, -1, 1], [0.5, 0, 1]] @ x)",
        "(x - 1)",
    ]);
    let shapes = prop::sample::select(vec![
        "(A + B)",
        "(A + B)",
        "(A - B)",
        "(-A)",
        "(0.5 * A)",
        "([1, -1, 0] * A)",
        "(p * A)",
        "(A / 3)",
        "abs(A)",
        "pos(A)",
        "neg(A)",
        "(A^2)",
        "huber(A, 0.7)",
        "exp(0.3 * A)",
        "logistic(A)",
        "maximum(A, B)",
        "minimum(A, B, 1)",
        "sqrt(A + 9)",
        "log(A + 9)",
        "inv_pos(A + 9)",
        "entr(A + 9)",
        "cumsum(A)",
        "(A[[2, 0, 0]])",
        "[norm2(A), max(B), sum(A)]",
        "[norm1(A), min(B), mean(A)]",
        "(norm_inf(A) * ones(3))",
        "hstack(log_sum_exp(A), B[:2])",
        "hstack(sum_largest(A, 2), diff(B))",
        "hstack(quad_over_lin(A, B[0] + 9), geo_mean(B + 9), 1)",
    ]);
    leaf.prop_map(String::from).prop_recursive(3, 8, 2, move |inner| {
        (shapes.clone(), inner.clone(), inner).prop_map(|(shape, a, b)| shape.replace('A', &a).replace('B', &b))
    })
}

fn with_objective(objective: &str, constraints: &str) -> l2o::Result<Model> {
    format!("param p[3] nonneg = [0.3, 1.2, 0]\nvar x[3]\nminimize {objective}\nsubject to\n{constraints}").parse()
}

/// The expression's value, by folding constants alone.
fn value_at(expression: &str, x: [f64; 3]) -> Option<f64> {
    let model: Model =
        format!("const p = [0.3, 1.2, 0]\nconst x = {x:?}\nvar unused\nminimize {expression}").parse().ok()?;
    Some(model.solver().ok()?.solve().ok()?.objective())
}

proptest! {
    #![proptest_config(config(400))]

    #[test]
    fn printing_and_parsing_agree(a in expression(), b in expression()) {
        if let Ok(model) = with_objective(&format!("sum({a})"), &format!("limit: {b} <= 9")) {
            prop_assert_eq!(model.to_string().parse::<Model>().unwrap().to_string(), model.to_string());
        }
    }

    #[test]
    fn what_is_accepted_as_convex_is_convex(e in expression(), k in 0..3, a in [-2.0..2.0, -2.0..2.0, -2.0..2.0], b in [-2.0..2.0, -2.0..2.0, -2.0..2.0]) {
        let entry = format!("({e})[{k}]");
        prop_assume!(with_objective(&entry, "").is_ok());
        if let [Some(at_a), Some(at_b), Some(between)] = [a, b, [0, 1, 2].map(|i| (a[i] + b[i]) / 2.0)].map(|x| value_at(&entry, x)) {
            prop_assert!(between <= (at_a + at_b) / 2.0 + 1e-9 * (1.0 + at_a.abs() + at_b.abs()));
        }
    }

    #[test]
    fn admm_agrees_with_clarabel(a in expression(), b in expression(), level in -1.0..6.0) {
        let objective = format!("sum({a}) + 0.1 * sum_squares(x)");
        let model = with_objective(&objective, &format!("{b} <= {level}\n-3 <= x <= 3"));
        prop_assume!(model.is_ok());
        let [own, other] = [Method::Admm, Method::Clarabel].map(|method| model.clone().unwrap().solver_with(options(Some(method), 1e-7, None)).unwrap().solve().unwrap().clone());
        // A route may decline or give up, but never gives another answer.
for route in [Method::ActiveSet, Method::Newton] {
let answer = model.clone().unwrap().solver_with(options(Some(route), 1e-7, None)).map(|mut solver| solver.solve().unwrap().clone());
if let Some(answer) = answer.ok().filter(|answer| answer.status() == Status::Optimal) {
prop_assert!(other.status() != Status::Infeasible);
prop_assert!(other.status() != Status::Optimal || (answer.objective() - other.objective()).abs() <= 1e-5 * (1.0 + other.objective().abs())); } }
let is_settled = |status| matches!(status, Status::Optimal | Status::Infeasible | Status::Unbounded);
        prop_assert!(is_settled(own.status()) || is_settled(other.status()));
        if is_settled(own.status()) && is_settled(other.status()) {
            prop_assert_eq!(own.status(), other.status());
        }
        if [own.status(), other.status()] == [Status::Optimal; 2] {
            let size = 1.0 + own.objective().abs();
            prop_assert!((own.objective() - other.objective()).abs() <= 1e-5 * size);
            let as_written = value_at(&objective, own.value("x").unwrap().try_into().unwrap());
            prop_assert!(as_written.is_none_or(|value| (value - own.objective()).abs() <= 1e-4 * size));
        }
    }
}

fn case_texts() -> Vec<String> {
    let folders = ["language", "functions", "errors", "gradients"]
        .map(|folder| std::fs::read_dir(in_project("tests/cases").join(folder)).unwrap());
    let mut paths: Vec<_> = folders.into_iter().flatten().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.iter().map(|path| std::fs::read_to_string(path).unwrap().split("\n#>").next().unwrap().to_owned()).collect()
}

const PIECES: &[&str] = &[
    "",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "inf",
    "-inf",
    "[]",
    "[[]]",
    "zeros(0)",
    "zeros(0, 2)",
    "eye(600)",
    "x",
    "X",
    "e",
    "c",
    "'",
    "[0]",
    "[:0]",
    "[::-1]",
    "[[0, 0]]",
    ",",
    "(",
    ")",
    "[",
    "]",
    "^",
    "*",
    "/",
    "@",
    "-",
    "%",
    "\n",
    "λ",
    "\"",
    "..",
    " for i in 0..2",
    ", axis = 1",
    "==",
    ">>",
    "psd",
    "nonneg",
    "normal(0, 1)",
    "{",
    "}",
    "\u{a0}",
    "0.5",
    "3",
];

proptest! {
    #![proptest_config(config(3000))]

    #[test]
    fn no_mutated_model_panics(text in prop::sample::select(case_texts()), edits in prop::collection::vec((any::<prop::sample::Index>(), any::<bool>(), prop::sample::select(PIECES)), 1..3)) {
        let mut tokens: Vec<&str> = text.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_' && c != '.').flat_map(|token| {
            let (word, mark) = token.split_at(token.floor_char_boundary(token.len() - 1));
            [word, mark]
        }).filter(|token| !token.is_empty()).collect();
        for (place, replaces, piece) in edits {
            let at = place.index(tokens.len());
            tokens.splice(at..at + usize::from(replaces), [piece]);
        }
        let outcome = tokens.concat().parse::<Model>().and_then(|model| {
            let mut limited = options(None, 1e-6, None);
            limited.time_limit = Some(std::time::Duration::from_millis(20));
            model.solver_with(limited)?.solve().map(|solution| (solution.status(), solution.objective()))
        });
        match outcome {
            Ok((status, objective)) => prop_assert!(status != Status::Optimal || objective.is_finite()),
            Err(error) => prop_assert!(error.hint().is_some() && error.to_string().starts_with("error")),
        }
    }
}
