//! A certificate speaks of the steps that really run.
//!
//! Each kind of statement is tested by running the command that it names on fresh instances, and counting.

mod logs;
mod proofs;
mod regions;
mod statements;
mod whole_solves;

use l2o::{Certification, Method, Options, Samples, Status};
use serde_json::Value;

use crate::common::{Ran, assert_near, l2o, model, options};

/// A folder that holds a model as `m.l2o`.
struct Project(tempfile::TempDir);

impl Project {
    fn new(text: &str) -> Self {
        let project = Self(tempfile::tempdir().unwrap());
        project.write("m.l2o", text);
        project
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn run(&self, line: &str) -> Ran {
        l2o(self.0.path(), line.split_whitespace())
    }

    fn json(&self, line: &str) -> Vec<Value> {
        let ran = self.run(&format!("{line} --json"));
        assert!(ran.code < 2, "{line}: {}", ran.err);
        ran.lines()
    }

    fn certify(&self, arguments: &str) -> Value {
        self.json(&format!("certify {arguments}")).remove(0)
    }

    /// Solves with the options that a statement `covers`.
    fn solve(&self, arguments: &str, covers: &Value) -> Vec<Value> {
        self.json(&format!("solve {arguments} {}", covers.as_str().unwrap()))
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn share<T>(items: impl IntoIterator<Item = T>, counts: impl Fn(T) -> bool) -> f64 {
    let counted: Vec<bool> = items.into_iter().map(counts).collect();
    counted.iter().filter(|&&counted| counted).count() as f64 / counted.len() as f64
}

fn miss_rate(answers: &[Value]) -> f64 {
    share(answers, |answer| answer["status"] != "optimal")
}

const THREE_SQUARES: &str = "var x[3]\nminimize 0.5 * sum_squares([1, 1.2, 1.4] * x - [1, 2, 3])\n";

#[test]
fn a_bound_names_the_command_that_takes_all_its_steps() {
    let project = Project::new(THREE_SQUARES);
    let worst = &project.certify("m.l2o --method prox_gradient --steps 20")["worst_case"];
    assert_eq!(worst["covers"], "--method prox_gradient --steps 20 --all-steps");
    let allowed = number(&worst["bound"]) * (1.0 + (2.0_f64 / 1.2).powi(2) + (3.0_f64 / 1.4).powi(2));
    for command in ["m.l2o --tol 1e-2", "m.l2o --tol 1e-2 --method prox_gradient"] {
        let covered = &project.solve(command, &worst["covers"])[0];
        assert!(covered["iterations"] == 20 && number(&covered["objective"]) <= allowed, "{covered}");
    }
    let sooner = &project.json("solve m.l2o --method prox_gradient --steps 20 --tol 1e-2")[0];
    assert!(number(&sooner["objective"]) > 10.0 * allowed, "{sooner}");

    project.write("m.l2o", &format!("{THREE_SQUARES}solver prox_gradient {{ steps = 4 }}"));
    assert_eq!(project.certify("m.l2o -o proof.json")["worst_case"]["covers"], "--steps 4 --all-steps");
    assert_eq!(project.certify("m.l2o --proof proof.json")["worst_case"]["covers"], "--steps 4 --all-steps");
}

fn all_steps(method: Method, tolerance: f64, steps: usize) -> Options {
    let mut options = options(Some(method), tolerance, Some(steps));
    options.all_steps = true;
    options
}

#[test]
fn all_steps_end_at_one_point_whatever_the_tolerance() {
    let text =
        "param c[3] ~ normal(0, 1)\nvar x[3] nonneg\nminimize sum_squares([1, 2, 3] * x - c)\nsubject to\nsum(x) == 1";
    for method in [Method::Admm, Method::DouglasRachford, Method::ProxGradient, Method::Descent] {
        let [loose, tight] = [1e-1, 1e-9].map(|tolerance| {
            let mut solver = model(text).solver_with(all_steps(method, tolerance, 150)).unwrap();
            solver.solve_batch(&Samples::drawn(20, 0)).unwrap()
        });
        let status = if method == Method::Descent { Status::Feasible } else { Status::Optimal };
        for (loose, tight) in loose.iter().zip(&tight) {
            assert_eq!((loose.iterations(), tight.iterations(), loose.status()), (150, 150, status), "{method}");
            assert_eq!(loose.value("x").unwrap(), tight.value("x").unwrap(), "{method}");
        }
    }
}

#[test]
fn all_steps_are_taken_where_there_is_no_answer_to_find() {
    let infeasible = "var x[2] nonneg\nminimize sum_squares(x)\nsubject to\nsum(x) <= -1";
    for text in [infeasible, "var x[2] nonneg\nminimize x[0] - x[1]"] {
        let mut solver = model(text).solver_with(all_steps(Method::Admm, 1e-6, 300)).unwrap();
        let solution = solver.solve().unwrap();
        assert!(solution.iterations() == 300 && matches!(solution.status(), Status::Stopped | Status::Feasible));
    }
    // The run that looks for a start has no number of steps, and still ends with its proof.
    let mut descent = model(infeasible).solver_with(all_steps(Method::Descent, 1e-6, 5)).unwrap();
    assert_eq!(descent.solve().unwrap().status(), Status::Infeasible);
    // A restart would be other steps than those that were asked for.
    let diverging = model(&format!("{THREE_SQUARES}solver prox_gradient {{ step_size = 100 }}"));
    let mut solver = diverging.solver_with(all_steps(Method::ProxGradient, 1e-6, 1000)).unwrap();
    assert_eq!(solver.solve().unwrap().status(), Status::Failed);
}

#[test]
fn all_steps_need_steps_to_take() {
    let project = Project::new(THREE_SQUARES);
    for (options, cause) in [
        ("", "only if their number is given"),
        ("--steps 3 --method clarabel", "cannot go on"),
        ("--steps 3 --method newton", "cannot go on"),
        ("--learned-only", "no learned part"),
    ] {
        let ran = project.run(&format!("solve m.l2o --all-steps {options}"));
        assert!(ran.code == 2 && ran.err.contains(cause), "{options}: {}", ran.err);
    }
    let stored = |line: &str| l2o(&crate::common::in_project("tests/stored/format-1"), line.split(' '));
    let trained = stored("solve prox_gradient.safetensors --samples 9 --tol 100 --learned-only --all-steps --json");
    assert!(trained.code == 0 && trained.lines().iter().all(|answer| answer["iterations"] == 4));
    assert!(stored("solve mel.safetensors --samples 1 --learned-only --all-steps").err.contains("no fixed number"));
}

#[test]
fn no_bound_is_given_for_gradient_steps_on_an_added_variable() {
    let text = "var x[2]\nminimize huber(norm2(x - [3, 4])) + [1.2, 1.6] @ x + 0.1 * sum_squares(x)";
    let mut solver = model(text).solver_with(all_steps(Method::ProxGradient, 1e-6, 3)).unwrap();
    // The start is the solution, with the objective 9, so every bound would promise a gap of 0.
    assert!(solver.solve().unwrap().objective() > 9.1);
    assert!(solver.certify(&Certification::default()).unwrap_err().message().contains("nested term"));
}

#[test]
fn a_small_curvature_is_not_printed_as_zero() {
    let solver =
        model("var x[2]\nminimize 1e-9 * sum([1, 3] * (x - 1)^2)\nsolver prox_gradient { steps = 2 }").solver();
    let statement = solver.unwrap().certify(&Certification::default()).unwrap().to_string();
    assert!(statement.contains("from μ = 2e-9 to L = 6e-9"), "{statement}");
}

#[test]
fn a_gradient_bound_holds_in_the_euclidean_norm_whatever_the_scales() {
    let text = "var x[2]\nminimize sum_squares(x - [0, 1]) / 2 + 1e-6 * norm2([1, 100] * x)";
    let mut solver = model(text).solver_with(all_steps(Method::ProxGradient, 1e-6, 5)).unwrap();
    let bound = solver.certify(&Certification::default()).unwrap().worst_case.unwrap().bound;
    // The solution is within 1 of the origin, and its objective is above 0.
    assert!(solver.solve().unwrap().objective() <= bound);
}

#[test]
fn a_direct_route_changes_nothing_in_the_guarantee_of_the_steps() {
    let text = "const A[8, 5] ~ normal(0, 1)\nparam w nonneg ~ uniform(100, 200)\nparam b[8] ~ normal(0, 1)\nvar x[5]
        minimize w * sum_squares(A @ x - b)\nsubject to\n-0.1 <= x <= 0.1";
    let mut certification = Certification::default();
    certification.samples = Some(Samples::drawn(250, 0));
    let [routed, stepped] = [None, Some(Method::Admm)].map(|method| {
        let solver = model(text).solver_with(options(method, 1e-4, Some(3))).unwrap();
        solver.certify(&certification).unwrap().held_out.unwrap()
    });
    assert!(routed.sufficient_steps.is_some() && routed.sufficient_steps == stepped.sufficient_steps);
    assert_near(&[routed.distance.unwrap()], &[stepped.distance.unwrap()], 1e-4);
}

#[test]
fn solving_an_instance_first_does_not_narrow_the_draws() {
    let text = "param p ~ uniform(0, 1)\nparam scale nonneg\nvar x nonneg\nminimize scale * square(x - p)";
    let mut solver = model(text).solver().unwrap();
    solver.set("p", [0.5]).unwrap();
    solver.set("scale", [2.0]).unwrap();
    let drawn = solver.instances(&Samples::drawn(2, 0)).unwrap();
    assert!(drawn[0]["p"] != drawn[1]["p"] && drawn[1]["scale"] == [2.0]);
}
