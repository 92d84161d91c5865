//! Each statement, counted on draws that `certify` has not used.

use serde_json::Value;

use super::{Project, miss_rate, number, share};

const FRESH: &str = "--samples 500 --seed 7";

/// Models that gradient steps take, each with one variable `x`. The last has a curvature of its own in each instance.
const SMOOTH: [&str; 4] = [
    "const A[12, 4] ~ normal(0, 1)\nparam b[12] ~ normal(0, 2)\nvar x[4]\nminimize sum_squares(A @ x - b) + norm1(x)",
    "const A[9, 3] ~ normal(0, 1)\nparam b[9] ~ normal(0, 1)\nvar x[3] nonneg
     maximize -sum(logistic(A @ x - b)) - 0.2 * sum_squares(x)\nsubject to\nsum(x) == 1",
    "param C[3, 3] ~ normal(0, 1)\nvar x[3, 3] psd\nminimize sum([[1, 3, 2], [3, 1, 9], [2, 9, 1]] * (x - C)^2)",
    "param L nonneg ~ uniform(1, 50)\nparam b[3] ~ normal(0, 1)\nvar x[3] nonneg
     minimize L * sum([0.05, 0.3, 1] * (x - b)^2) / 2",
];

fn entries(value: &Value) -> Vec<f64> {
    value.as_array().map_or_else(|| vec![number(value)], |items| items.iter().flat_map(entries).collect())
}

fn point(answer: &Value) -> Vec<f64> {
    entries(&answer["variables"]["x"])
}

fn length(vector: impl IntoIterator<Item = f64>) -> f64 {
    vector.into_iter().map(|entry| entry * entry).sum::<f64>().sqrt()
}

#[test]
fn gaps_and_distances_are_within_their_bounds() {
    for text in SMOOTH {
        let project = Project::new(text);
        let certificate = project.certify("m.l2o --method prox_gradient --steps 4 --samples 300");
        let worst = &certificate["worst_case"];
        let held = &certificate["held_out"];
        let reached = project.solve(&format!("m.l2o {FRESH} --tol 0.5"), &worst["covers"]);
        let exact = project.json(&format!("solve m.l2o {FRESH} --method admm --tol 1e-9"));
        let instances = project.json(&format!("sample m.l2o {FRESH}"));
        let gap = |k: usize| (number(&reached[k]["objective"]) - number(&exact[k]["objective"])).abs();
        // The steps start from the origin.
        let distance = |k: usize| length(point(&exact[k]));
        let unit = |k: usize| if worst["in_units_of_L"] == true { number(&instances[k]["L"]) } else { 1.0 };
        let allowed = |k: usize| number(&worst["bound"]) * unit(k) * distance(k).powi(2) + 1e-7;

        assert_eq!(share(0..500, |k| gap(k) > allowed(k)), 0.0, "{text}");
        assert!((0..500).any(|k| gap(k) > 1e-3 * allowed(k)), "{text}");
        assert!(share(0..500, |k| gap(k) <= number(&held["absolute_bound"])) >= 0.95, "{text}");
        assert!(share(0..500, |k| distance(k) <= number(&held["distance"])) >= 0.95, "{text}");
        assert!(share(0..500, |k| distance(k) <= 0.5 * number(&held["distance"])) < 0.95, "{text}");
    }
}

#[test]
fn failure_rates_and_sufficient_steps_hold_for_their_commands() {
    let cart = include_str!("../../../examples/cart.l2o");
    let cone =
        "param p[3] ~ normal(0, 1)\nvar x[3]\nminimize norm2(x - p) + sum_squares(x)\nsubject to\n-0.2 <= x <= 0.2";
    for (text, options) in [
        (cart, "--steps 15 --tol 1e-3"),
        (cone, "--steps 12 --tol 1e-2 --method dr"),
        (SMOOTH[0], "--steps 10 --tol 1e-2 --method prox_gradient --class smooth"),
    ] {
        let project = Project::new(text);
        let held = &project.certify(&format!("m.l2o --samples 400 {options}"))["held_out"];
        let bound = number(&held["failure_rate_bound"]);
        let [sooner, at_last] = ["", "--all-steps"]
            .map(|option| miss_rate(&project.solve(&format!("m.l2o {FRESH} {option}"), &held["covers"])));
        assert!(0.0 < sooner && sooner <= bound && at_last <= bound, "{options}: {sooner}, {at_last} against {bound}");
        assert!(bound < at_last + 0.2, "{options}: {at_last} against {bound}");

        let whole = project.solve(&format!("m.l2o {FRESH}"), &held["sufficient_steps_covers"]);
        let enough = number(&held["sufficient_steps"]);
        let within = share(&whole, |answer| answer["status"] == "optimal" && number(&answer["iterations"]) <= enough);
        assert!(within >= 0.95, "{options}: {within}");
    }
}

#[test]
fn an_instance_that_passes_only_before_the_last_step_is_a_miss() {
    let project = Project::new(
        "param c[2] ~ uniform(1, 2)\nvar x[2]\nminimize sum([1, 1.01] * (x - c)^2)
         solver prox_gradient { step_size = [1, 1, 1, 300, 300, 300] }",
    );
    let held = &project.certify("m.l2o --samples 50 --tol 1e-3")["held_out"];
    assert_eq!(miss_rate(&project.solve(&format!("m.l2o {FRESH}"), &held["covers"])), 0.0);
    assert_eq!(miss_rate(&project.solve(&format!("m.l2o {FRESH} --all-steps"), &held["covers"])), 1.0);
    assert_eq!(held["failures"], 50);
}

#[test]
fn instances_without_a_solution_are_counted_apart() {
    let project = Project::new(
        "param cap ~ uniform(-1, 1)\nvar x[2] nonneg\nminimize sum_squares(x - 1)\nsubject to\nsum(x) <= cap",
    );
    let held = &project.certify("m.l2o --samples 200 --steps 2")["held_out"];
    let negative = project.json("sample m.l2o --samples 200").iter().filter(|row| number(&row["cap"]) < 0.0).count();
    assert!(held["left_out"] == negative && held["instances"] == 200 - negative, "{held}");
}

#[test]
fn the_rate_of_descent_holds_for_its_command() {
    let waves =
        "param c[3] ~ normal(0, 1)\nvar x[3]\nminimize sum_squares(x - c) + sum(sin(x))\nsubject to\n-1 <= x <= 1";
    let budget =
        "param c[4] ~ normal(0, 9)\nvar x[4] nonneg\nminimize sum([1, 2, 4, 8] * (x - c)^2)\nsubject to\nsum(x) == 9";
    for (text, block) in [(SMOOTH[1], "steps = 1"), (budget, "steps = 2"), (waves, "steps = 2, nonconvex = true")] {
        let project = Project::new(&format!("{text}\nsolver descent {{ {block} }}"));
        let held = &project.certify("m.l2o --samples 400 --tol 1e-4")["held_out"];
        let reached = project.solve(&format!("m.l2o {FRESH}"), &held["covers"]);
        let whole = project.json(&format!("solve m.l2o {FRESH} --tol 1e-7"));
        let rate = share(reached.iter().zip(&whole), |(reached, whole)| {
            let best = number(&whole["objective"]);
            reached["status"] != "feasible" || (number(&reached["objective"]) - best).abs() > 1e-4 * best.abs().max(1.0)
        });
        let bound = number(&held["failure_rate_bound"]);
        assert!(0.0 < rate && rate <= bound && bound < rate + 0.2, "{block}: {rate} against {bound}");
    }
}

#[test]
fn a_point_of_descent_that_misses_the_constraints_is_a_failure() {
    // Rounding alone breaks these equalities by more than the tolerance.
    let project = Project::new(
        "const A[3, 6] ~ normal(0, 1)\nparam b[3] ~ normal(0, 1)\nvar x[6]\nminimize sum_squares(x)
         subject to\nA @ x == b\nx[0] >= 0.1\nsolver descent { steps = 2 }",
    );
    let held = &project.certify("m.l2o --samples 40 --tol 1e-15")["held_out"];
    let answers = project.solve("m.l2o --samples 40", &held["covers"]);
    let infeasible = answers.iter().filter(|answer| answer["status"] == "stopped").count();
    assert!(infeasible > 0 && number(&held["failures"]) >= infeasible as f64, "{infeasible} against {held}");
}

#[test]
fn the_expected_residual_holds_and_false_assumptions_are_told() {
    for text in [SMOOTH[0], SMOOTH[1], SMOOTH[2]] {
        let block = "solver prox_gradient { plain = true, steps = 3, learn warm_start(hidden = []) }";
        let project = Project::new(&format!("{text}\n{block}"));
        project.json("train m.l2o --samples 64 --epochs 2 --tol 1e-3 -o t.safetensors");
        let certificate = project.certify("t.safetensors --samples 300");
        let expected = &certificate["held_out"]["expected_residual"];
        let [last, next] =
            [3, 4].map(|steps| project.json(&format!("solve t.safetensors {FRESH} --steps {steps} --all-steps")));
        let residual = |(last, next): (&Value, &Value)| length(point(last).iter().zip(point(next)).map(|(a, b)| a - b));
        let mean = last.iter().zip(&next).map(residual).sum::<f64>() / 500.0;
        assert!(mean <= number(&expected["bound"]), "{mean} against {expected}");
        assert!((0.5 * mean..2.0 * mean).contains(&number(&expected["observed"])), "{mean} against {expected}");
        assert_eq!(certificate["warnings"], serde_json::json!([]));

        for (assumption, doubt) in [("--radius 1e-3", "past the radius"), ("--contraction 1e-3", "do not contract")] {
            let warnings = project.certify(&format!("t.safetensors --samples 30 {assumption}"))["warnings"].to_string();
            assert!(warnings.contains(doubt), "{assumption}: {warnings}");
        }
    }
}
