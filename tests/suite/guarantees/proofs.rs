//! Linear rates, long chains, and the files that prove them.

use serde_json::{Value, json};

use super::regions::cart;
use super::{Project, number};
use crate::common::assert_near;

/// With the penalty 1, its quadratic has curvature from 0.1 to 3.
fn contracting(method: &str, relaxation: f64) -> Project {
    Project::new(&format!(
        "var x[2]\nminimize sum([0.1, 3] * (x - [5, 1])^2) / 2\nsubject to\n -9 <= x <= 9
        solver {method} {{ plain = true, relaxation = {relaxation} }}"
    ))
}

/// The factor is Giselsson and Boyd's, which PEPit finds too.
#[test]
fn a_strongly_convex_splitting_has_its_linear_rate() {
    let reflection = 0.9 / 1.1;
    for (relaxation, steps) in [(1.0, 1), (1.0, 6), (1.7, 4), (1.0, 100)] {
        let worst = &contracting("admm", relaxation).certify(&format!("m.l2o --steps {steps}"))["worst_case"];
        let factor: f64 = 1.0 - 0.5 * relaxation * (1.0 - reflection);
        assert_eq!(worst["class"], "strongly_convex");
        assert_near(
            &[number(&worst["contraction"]), number(&worst["distance_bound"]) / factor.powi(2 * steps)],
            &[reflection, 1.0],
            1e-3,
        );
    }
    // The first variable is no bound's concern, and lags as the worst case does.
    let project = contracting("admm", 1.0);
    let worst = &project.certify("m.l2o --steps 6")["worst_case"];
    let convex = &project.certify("m.l2o --steps 6 --class convex")["worst_case"];
    assert!(number(&worst["bound"]) < 0.7 * number(&convex["bound"]) && convex["distance_bound"].is_null());
    let lag = 5.0 - number(&project.solve("m.l2o", &worst["covers"])[0]["variables"]["x"][0]);
    assert!((0.6..1.0).contains(&(lag * lag / (26.0 * number(&worst["distance_bound"])))), "{lag}");
    assert!(contracting("dr", 1.0).run("certify m.l2o --class strongly_convex").err.contains("not known to contract"));
}

/// The solution is 1000 away, and the gradient never exceeds 1, which is nearly the worst case for some hundred steps.
const FAR: &str = "var x\nminimize huber(x - 1000) / 2\n";

#[test]
fn a_bound_for_many_steps_holds_and_is_checked_again() {
    let schedule = format!("step_size = {:?}", [[1.5, 1.0]; 40].concat());
    for block in ["", "plain = true", &format!("plain = true, {schedule}")] {
        let project = Project::new(&format!("{FAR}solver prox_gradient {{ {block} }}"));
        for steps in [70, 500] {
            let worst = &project.certify(&format!("m.l2o --steps {steps} -o p.json"))["worst_case"];
            assert_eq!(&project.certify("m.l2o --proof p.json")["worst_case"], worst);
            let gap = number(&project.solve("m.l2o", &worst["covers"])[0]["objective"]);
            assert!(
                gap <= 1e6 * number(&worst["bound"]) && number(&worst["bound"]) < 3.0 / f64::from(steps),
                "{block}: {worst}"
            );
        }
    }
    let heavy = Project::new(&format!("{FAR}solver prox_gradient {{ momentum = 0.5 }}"));
    assert!(heavy.run("certify m.l2o --steps 70").err.contains("no momentum joins"));
    assert!(heavy.run("certify m.l2o --steps 99999999999").err.contains("limit"));
}

#[test]
fn the_steps_for_an_accuracy_reach_it() {
    let project = contracting("admm", 1.0);
    for accuracy in [3e-2, 1e-12] {
        let steps = number(&project.certify(&format!("m.l2o --steps 1 --accuracy {accuracy}"))["steps_for_accuracy"]);
        let [fewer, enough] = [steps - 1.0, steps]
            .map(|steps| number(&project.certify(&format!("m.l2o --steps {steps}"))["worst_case"]["bound"]));
        assert!(enough <= accuracy && accuracy < fewer, "{steps}: {fewer}, {enough}");
    }
    assert!(project.run("certify m.l2o --accuracy 0").err.contains("positive"));
}

#[test]
fn a_damaged_proof_is_refused() {
    let project = cart();
    project.certify("m.l2o --steps 80 -o p.json");
    let proof: Value = serde_json::from_slice(&std::fs::read(project.0.path().join("p.json")).unwrap()).unwrap();
    let scaled = |place: &'static str, factor: f64| (place, json!(factor * number(proof.pointer(place).unwrap())));
    for (place, value) in [
        scaled("/bound", 0.999),
        scaled("/earlier/0/bound", 0.9999),
        scaled("/distance/bound", 0.999),
        scaled("/earlier/0/multipliers/0", 1.1),
        scaled("/multipliers/1", -1.0),
        scaled("/oracle/factor", 0.99),
        scaled("/steps/0/0", 1.01),
        ("/earlier/0/repeats", json!(500)),
        ("/earlier/0/repeats", json!(0)),
        ("/earlier/0/repeats", json!(u64::MAX)),
        ("/earlier/0/measure", json!("progress")),
        ("/rule", json!("steady")),
        ("/repeats", json!(2)),
        ("/steps", json!([])),
        ("/multipliers", json!([1.0])),
        ("/solver/method", json!("dr")),
        ("/solver", Value::Null),
    ] {
        let mut damaged = proof.clone();
        *damaged.pointer_mut(place).unwrap() = value;
        project.write("damaged.json", &damaged.to_string());
        let ran = project.run("certify m.l2o --proof damaged.json");
        assert!(ran.code == 2 && ran.err.contains("damaged.json"), "{place}: {}", ran.err);
    }
    assert!(project.run("certify m.l2o --set T=21 --proof p.json").err.contains("another model"));
    assert_eq!(project.run("certify m.l2o --set x0=[0,1] --proof p.json").code, 0);
}

#[test]
fn curvatures_that_only_look_equal_prove_no_exact_step() {
    let project = Project::new(
        "var x[2]\nminimize sum([0.999999999995, 1] * (x - 1)^2) / 2\nsolver prox_gradient { plain = true }",
    );
    project.certify("m.l2o --steps 1 -o p.json");
    let mut proof: Value = serde_json::from_slice(&std::fs::read(project.0.path().join("p.json")).unwrap()).unwrap();
    proof["bound"] = json!(0.0);
    project.write("p.json", &proof.to_string());
    assert_eq!(project.run("certify m.l2o --proof p.json").code, 2);
}
