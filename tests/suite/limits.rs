//! Input past a stated limit is refused, and input at it neither panics nor overflows the stack.

use l2o::Model;

fn refusal(text: &str) -> String {
    text.parse::<Model>().and_then(|model| model.solver()).unwrap_err().to_string()
}

#[test]
fn each_limit_is_stated() {
    let doubling: String = (1..60).map(|k| format!("def f{k}(a) = f{0}(a) + f{0}(a)\n", k - 1)).collect();
    let chain: String = (1..400).map(|k| format!("def f{k}(a) = f{}(a)\n", k - 1)).collect();
    for text in [
        format!("var x\nminimize {}x{}", "(".repeat(100_000), ")".repeat(100_000)),
        format!("var x\nminimize x{}", "^1".repeat(100_000)),
        format!("var x\nminimize x{}", "'".repeat(100_000)),
        format!("var x\nminimize sum(x{})", " for i in 0..1".repeat(10_000)),
        format!("var x\ndef f0(a) = a\n{doubling}minimize f59(x)"),
        format!("var x\ndef f0(a) = a\n{chain}minimize f399(x)"),
        "var x\nminimize sum(x for i in 0..100000 for j in 0..100000)".into(),
        "const A = ones(100000, 100000)".into(),
        "var x[100000]\nminimize sum(outer(x, ones(100000)))".into(),
        "const A = inv(eye(1000000))".into(),
        "var x[1e300]".into(),
        "var x\nsolver admm {\n steps = 1e9\n}".into(),
    ] {
        assert!(refusal(&text).contains("limit"), "{:.80}", text);
    }
}

#[test]
fn long_flat_expressions_are_fine() {
    let terms = vec!["x"; 100_000];
    for text in [
        format!("var x\nminimize x^2 + {}", terms.join(" - ")),
        format!("var x\nminimize x^2 + {}x{}", "-".repeat(100_000), " * 1".repeat(50_000)),
    ] {
        assert!(text.parse::<Model>().unwrap().solver().unwrap().solve().unwrap().objective() < 0.0);
    }
}

#[test]
fn shared_rows_and_running_sums_stay_linear_in_size() {
    let text = "const n = 30000\nvar x[n]\nminimize sum_squares(x - mean(x)) + sum_squares(cumsum(x) / n - linspace(1, n, n) / n)";
    let mut solver = text.parse::<Model>().unwrap().solver().unwrap();
    assert!((solver.solve().unwrap().value("x").unwrap()[7] - 1.0).abs() < 1e-3);
}
