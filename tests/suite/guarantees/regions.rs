//! What `--region` proves, no instance of the box refutes.

use serde_json::{Value, json};

use super::{Project, number};
use crate::common::in_project;

const THREE_STATES: &str = "const T = 8
const A = [[1, 0.2, 0.02], [0, 1, 0.2], [0, 0, 0.9]]
param x0[3] ~ uniform(-1, 1) * [1, 2, 3]
var x[T + 1, 3]
var u[T]
minimize sum_squares(x) + 0.1 * sum_squares(u)
subject to
  x[0] == x0
  x[t + 1] == A @ x[t] + [0.002, 0.02, 0.2] * u[t] for t in 0..T
  -1 <= u <= 1
";

pub fn cart() -> Project {
    Project::new(&std::fs::read_to_string(in_project("examples/cart.l2o")).unwrap())
}

fn corners(name: &str, reach: &[f64]) -> Value {
    let corner = |bits: usize| (0..reach.len()).map(move |k| if bits >> k & 1 == 1 { reach[k] } else { -reach[k] });
    (0..1 << reach.len()).map(|bits| json!({ name: corner(bits).collect::<Vec<_>>() })).collect()
}

impl Project {
    pub fn solve_these(&self, instances: &Value, covers: &Value) -> Vec<Value> {
        self.write("these.json", &instances.to_string());
        self.solve("m.l2o --data these.json", covers)
    }
}

#[test]
fn the_witness_takes_the_proven_iterations_and_no_instance_takes_more() {
    for (project, reach) in [(cart(), &[1.0, 1.0][..]), (Project::new(THREE_STATES), &[1.0, 2.0, 3.0])] {
        let region = &project.certify("m.l2o --region --budget 600")["region"];
        assert!(region["proven_share"] == 1.0 && region["feasible"] == true && region["infeasible_instance"].is_null());
        let witness = &project.solve_these(&region["worst_instance"], &region["covers"])[0];
        assert_eq!(witness["iterations"], region["most_iterations"]);

        let mut solver = l2o::Model::from_file(project.0.path().join("m.l2o")).unwrap().solver().unwrap();
        let drawn = solver.solve_batch(&l2o::Samples::drawn(20_000, 1)).unwrap();
        let most = number(&region["most_iterations"]);
        assert!(drawn.iter().all(|own| own.status() == l2o::Status::Optimal && own.iterations() as f64 <= most));
        let at_corners = project.solve_these(&corners("x0", reach), &region["covers"]);
        assert!(at_corners.iter().all(|own| own["status"] == "optimal" && number(&own["iterations"]) <= most));
    }
}

/// The repeated equalities are regularised, so that some answers pass the test only once they are refined.
#[test]
fn refinements_count_among_the_iterations() {
    let project = Project::new(
        "param p[2] ~ uniform(-1, 1)\nvar x[4]\nminimize sum_squares(x - [1, p[1], -p[1], 0]) - p[0] * x[3]\nsubject to
        sum(x) == p[0]\n 2 * sum(x) == 2 * p[0]\n x[0] + x[1] == p[1]\n x[2] + x[3] == p[0] - p[1]\n -1 <= x[1:3] <= [9, 0.2]\n x[0] <= 0.5",
    );
    for tolerance in ["1e-6", "1e-9"] {
        let region = &project.certify(&format!("m.l2o --region --tol {tolerance}"))["region"];
        let answers = project.solve("m.l2o --samples 2000 --seed 1", &region["covers"]);
        assert_eq!(region["proven_share"], 1.0);
        assert!(answers.iter().all(|own| number(&own["iterations"]) <= number(&region["most_iterations"])));
    }
}

#[test]
fn an_infeasible_instance_is_found_or_ruled_out() {
    let project = Project::new(&format!("{THREE_STATES}  x[1:, 2] <= 2"));
    let region = &project.certify("m.l2o --region --range x0=0:0 --range x0[2]=-3:3")["region"];
    assert_eq!(project.solve_these(&region["infeasible_instance"], &region["covers"])[0]["status"], "infeasible");
    assert!(region["feasible"] == false && region["proven_share"] == 1.0);
    assert!(region["obstacles"][0].as_str().unwrap().contains("edge of feasibility"));
    // The input takes off at most 0.2, so the border lies at 2.2 / 0.9.
    for (top, is_feasible) in [(2.44, true), (2.45, false)] {
        let region = &project.certify(&format!("m.l2o --region --range x0=[0,0,2.3]:[0,0,{top}]"))["region"];
        assert_eq!((&region["feasible"], region["infeasible_instance"].is_null()), (&json!(is_feasible), is_feasible));
    }
    // Corners settle it for any cone, but not where the parameters bend the constraints.
    let ball = |radius: &str| {
        let text = format!(
            "param c[2] ~ uniform(-1, 1)\nvar x[2]\nminimize sum(x)\nsubject to\n norm2(x - c) <= 1\n norm2(x) <= {radius}"
        );
        Project::new(&text).certify("m.l2o --region")["region"].take()
    };
    assert!(ball("0.5")["feasible"] == true && ball("0.4")["infeasible_instance"].is_object());
    assert!(
        ball("sum_squares(c) - 0.5")["infeasible_instance"].is_object()
            && ball("sum_squares(c) + 1")["feasible"].is_null()
    );
}

#[test]
fn the_gap_of_gradient_steps_is_bounded_by_a_plain_number() {
    let project = Project::new(
        "const A[6, 4] ~ normal(0, 1)\nconst C[6, 2] ~ normal(0, 1)\nparam p[2] ~ uniform(-2, 2)\nvar x[4]
        minimize sum_squares(A @ x - C @ p) + norm1(x)",
    );
    let certificate = project.certify("m.l2o --method prox_gradient --steps 3 --region --accuracy 1e-2");
    let mut instances = project.json("sample m.l2o --samples 300");
    instances.extend(corners("p", &[2.0; 2]).as_array().unwrap().iter().cloned());
    let objectives = |covers: &Value| -> Vec<f64> {
        project.solve_these(&json!(instances), covers).iter().map(|own| number(&own["objective"])).collect()
    };
    let optima = objectives(&json!("--tol 1e-9"));
    let worst_gap = |covers: &Value| objectives(covers).iter().zip(&optima).map(|(a, b)| a - b).fold(0.0, f64::max);
    let ratio = number(&certificate["region"]["absolute_bound"]) / worst_gap(&certificate["worst_case"]["covers"]);
    assert!((1.0..100.0).contains(&ratio), "{ratio}");
    let enough = format!("--method prox_gradient --steps {} --all-steps", certificate["steps_for_accuracy"]);
    assert!(worst_gap(&json!(enough)) <= 1e-2);
}

#[test]
fn a_box_out_of_scope_says_why_and_still_counts_whole_solves() {
    let head = "var x[3]\nparam p[3] ~ uniform(1, 2)\n";
    for (text, cause) in [
        (format!("{head}minimize sum_squares(x - 1)\nsubject to\n p @ x <= 1"), "enters a matrix"),
        (format!("{head}minimize sum_squares(x - p^2)\nsubject to\n sum(x) <= 5"), "not affinely"),
        (format!("{head}minimize log_sum_exp(x) + norm2(x - p)"), "the plan begins with"),
        ("var x\nparam p ~ normal(0, 1)\nminimize square(x - p)".into(), "--range p=LOW:HIGH"),
        ("var x[11] nonneg\nparam p[11] ~ uniform(-1, 1)\nminimize sum_squares(x - p)".into(), "past the limit"),
    ] {
        let method = if text.contains("sum_squares") { "--method active_set" } else { "" };
        let certificate = Project::new(&text).certify(&format!("m.l2o --region {method}"));
        let region = &certificate["region"];
        assert!(region["proven_share"] == 0.0 && region["most_iterations"].is_null(), "{region}");
        assert!(region["obstacles"].to_string().contains(cause), "{region}");
        assert!(certificate["whole_solve"]["iterations"].is_u64());
    }
}

#[test]
fn a_budget_that_runs_out_proves_only_a_share() {
    let region = &cart().certify("m.l2o --region --budget 1e-9")["region"];
    assert!(number(&region["proven_share"]) < 1.0 && region["feasible"].is_null());
    assert!(region["obstacles"].to_string().contains("raise --budget"), "{region}");
}

#[test]
fn a_bad_range_is_refused() {
    for (options, cause) in [
        ("--region --range x0=1", "NAME=LOW:HIGH"),
        ("--region --range x0=1:-1", "lower one first"),
        ("--region --range x0=0:inf", "finite"),
        ("--region --range x0=[1,2,3]:4", "does not fit"),
        ("--region --range x0[2]=0:1", "not an entry"),
        ("--region --range y0=0:1", "x0"),
        ("--region --range x0=0:1 --range x0=0:2", "two ranges"),
        ("--range x0=0:1", "add --region"),
        ("--budget 5", "--region"),
    ] {
        let ran = cart().run(&format!("certify m.l2o --steps 1 {options}"));
        assert!(ran.code == 2 && ran.err.contains(cause), "{options}: {}", ran.err);
    }
}

#[test]
fn a_report_draws_the_regions_under_marked_sentences() {
    let project = Project::new(THREE_STATES);
    let ran = project.run("certify m.l2o --region --of u[0] --report m.html");
    let mut marks: Vec<&str> =
        ran.out.lines().take_while(|line| !line.is_empty()).map(|line| line.split(':').next().unwrap()).collect();
    marks.dedup();
    assert_eq!(marks, ["Proven", "Statistical", "Measured"]);
    let page = std::fs::read_to_string(project.0.path().join("m.html")).unwrap();
    assert!(page.contains("<svg id=\"regions\"") && page.contains("x0[1]") && page.matches("<polygon").count() > 5);
}
