//! The effort and the error of the plan as it runs.

use serde_json::{Value, json};

use super::regions::cart;
use super::{Project, number, share};

const CONES: &str = "const G[4, 3] ~ normal(0, 1)\nparam c[3] ~ normal(0, 1)\nvar x[3]
minimize 0.1 * sum_squares(x) + sum(exp(x - c)) + norm2(G @ x - 1)\nsubject to\n 1000 * norm2(x) <= 1000\n";

fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().map_or_else(|| vec![number(value)], |entries| entries.iter().flat_map(numbers).collect())
}

fn apart(a: &Value, b: &Value) -> Vec<f64> {
    numbers(a).into_iter().zip(numbers(b)).map(|(a, b)| (a - b).abs()).collect()
}

#[test]
fn a_whole_solve_ends_within_its_iterations_whichever_method_answers() {
    let cones = Project::new(CONES);
    assert_eq!(cones.run("train m.l2o --tol 1e-3 --samples 100 --epochs 2 -o m.safetensors").code, 0);
    for (project, subject) in
        [(&cart(), "m.l2o"), (&cones, "m.l2o"), (&cones, "m.l2o --method clarabel"), (&cones, "m.safetensors")]
    {
        let whole = &project.certify(&format!("{subject} --tol 1e-3 --steps 2"))["whole_solve"];
        let answers = project.solve(&format!("{subject} --samples 600 --seed 7"), &whole["covers"]);
        let within =
            |bound: f64| share(&answers, |own| own["status"] == "optimal" && number(&own["iterations"]) <= bound);
        let bound = number(&whole["iterations"]);
        assert!(within(bound) >= 0.95 && within(0.4 * bound) < 0.95, "{subject}: {whole}");
        assert!(share(&answers, |own| own["method"] != whole["method"]) <= number(&whole["handover_rate_bound"]));
    }
    let few = cart().certify("m.l2o --samples 50");
    assert!(few["whole_solve"]["iterations"].is_null() && few["statement"].as_str().unwrap().contains("too few"));
}

#[test]
fn the_error_and_the_violation_hold_in_the_users_units() {
    let project = Project::new(CONES);
    let exact = project.json("solve m.l2o --samples 500 --seed 7 --tol 1e-9");
    for options in ["--tol 1e-2", "--steps 15"] {
        let error = &project.certify(&format!("m.l2o --of 50*x[:2] {options}"))["error"];
        let answers = project.solve("m.l2o --samples 500 --seed 7", &error["covers"]);
        let pairs = answers.iter().zip(&exact).map(|(a, b)| apart(&a["variables"]["x"], &b["variables"]["x"]));
        let errors: Vec<f64> = pairs.map(|apart| 50.0 * apart[0].max(apart[1])).collect();
        let length = |own: &Value| numbers(&own["variables"]["x"]).iter().map(|x| x * x).sum::<f64>().sqrt();
        let misses: Vec<f64> = answers.iter().map(|own| 1000.0 * length(own) - 1000.0).collect();
        for (figures, bound) in [(errors, number(&error["bound"])), (misses, number(&error["violation"]))] {
            assert!(share(&figures, |&own| own <= bound + 1e-10) >= 0.95, "{options}: {error}");
            assert!(bound == 0.0 || figures.iter().any(|&own| own > 0.3 * bound), "{options}: {error}");
        }
    }
    for (line, cause) in [("--of y", "`y`"), ("--of x --samples 0", "at least 1")] {
        assert!(project.run(&format!("certify m.l2o {line}")).err.contains(cause));
    }
    assert!(Project::new("var x\nminimize square(x)").run("certify m.l2o --of x").err.contains("--data"));
}

#[test]
fn no_answer_is_further_from_the_solution_than_its_own_bound() {
    let kinks = "const G[8, 4] ~ normal(0, 1)\nparam c[4] ~ normal(0, 2)\nparam w nonneg ~ uniform(1, 9)\nvar x[4]
    minimize w * sum_squares(x - c) + norm1(x) + sum(huber(diff(x)))\nsubject to\n G @ x <= 1\n sum(x) == 0.2";
    for (project, name) in [(cart(), "u"), (Project::new(kinks), "x"), (Project::new(CONES), "x")] {
        let mut instances = project.json("sample m.l2o --samples 100");
        instances.extend((name == "u").then(|| json!({ "x0": [1, 1] })));
        let solve = |options: &str| project.solve_these(&json!(instances), &json!(options));
        let exact = solve("--tol 1e-10");
        for options in ["--steps 3", "--method admm --tol 1e-2", "--tol 1e-6"] {
            let answers = solve(&format!("{options} --error-bound"));
            let bounded: Vec<_> =
                answers.iter().zip(&exact).filter(|(own, _)| !own["error_bounds"][name].is_null()).collect();
            assert!(
                bounded.len() >= if options == "--steps 3" { 30 } else { 95 },
                "{name}, {options}: {}",
                bounded.len()
            );
            for (own, exact) in bounded {
                let bounds = numbers(&own["error_bounds"][name]);
                let errors = apart(&own["variables"][name], &exact["variables"][name]);
                assert!(errors.iter().zip(&bounds).all(|(error, bound)| *error <= bound + 1e-7), "{options}: {own}");
                assert!(
                    options != "--tol 1e-6" || bounds.iter().all(|&bound| bound < if name == "u" { 1e-5 } else { 0.1 }),
                    "{own}"
                );
            }
        }
    }
    let project = cart();
    for own in project.json("solve m.l2o --set x0=[-1,1.8] --steps 40 --error-bound") {
        let errors = apart(&own["variables"]["x"][0], &json!([-1, 1.8]));
        assert!(errors.into_iter().zip(numbers(&own["error_bounds"]["x"][0])).all(|(error, bound)| error <= bound));
    }
    let slack = Project::new("var x\nvar s nonneg\nminimize square(x - 1) + 9 * s\nsubject to\n x <= s");
    assert!(slack.run("solve m.l2o --method admm --error-bound").out.contains("not bounded"));
    let linear = Project::new("var x[2] nonneg\nminimize sum(x)").run("solve m.l2o --error-bound --json");
    assert!(
        linear.code == 0 && linear.err.contains("strongly convex") && linear.lines()[0]["error_bounds"]["x"].is_null()
    );
}
