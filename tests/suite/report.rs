//! The page of `l2o eval --report`.

use std::path::Path;

use crate::common::l2o;

const MODEL: &str = "param p[3] ~ normal(0, 1)\nvar x[3]\nminimize norm2(x - p) + sum_squares(x)\n\
    subject to\n größe: -0.2 <= x <= 0.2\n";
const BLOCK: &str = "solver admm {\n steps = 5\n learn warm_start(hidden = [4])\n learn metric\n learn schedule\n}";

fn report(folder: &Path, arguments: &[&str]) -> String {
    let ran = l2o(folder, [&["eval", "--tol", "1e-3", "--report", "r.html"], arguments].concat());
    assert_eq!(ran.code, 0, "{}", ran.err);
    std::fs::read_to_string(folder.join("r.html")).unwrap()
}

fn charts(page: &str) -> Vec<&str> {
    page.split("<svg id=\"").skip(1).map(|rest| rest.split_once('"').unwrap().0).collect()
}

#[test]
#[cfg(unix)]
fn a_trained_solver_gets_every_chart_on_a_page_that_stands_alone() {
    let (folder, name) = (tempfile::tempdir().unwrap(), "<script>&.safetensors");
    std::fs::write(folder.path().join("m.l2o"), format!("{MODEL}{BLOCK}")).unwrap();
    l2o(folder.path(), ["train", "m.l2o", "--samples", "64", "--epochs", "3", "-o", name]);
    let page = report(folder.path(), &[name]);
    assert_eq!(charts(&page), ["residuals", "times", "training-1", "training-2", "schedule", "metric"]);
    for part in ["&lt;script&gt;&amp;", "größe", "nearest neighbour", "certified", "With 99.99% confidence, at least"]
    {
        assert!(page.contains(part), "{part}");
    }
    for part in ["<script", "src=", "href=", "url(", "NaN"] {
        assert!(!page.contains(part), "{part}");
    }
}

#[test]
fn any_method_and_a_single_instance_get_the_charts_that_apply() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("m.l2o"), MODEL).unwrap();
    let page = report(folder.path(), &["m.l2o", "--samples", "1"]);
    assert!(charts(&page) == ["residuals", "times"] && !page.contains("black dot"));
    assert_eq!(charts(&report(folder.path(), &["m.l2o", "--samples", "5", "--method", "clarabel"])), ["times"]);
}

#[test]
fn a_report_never_replaces_its_model() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("m.l2o"), MODEL).unwrap();
    assert!(l2o(folder.path(), ["eval", "m.l2o", "--report", "./m.l2o"]).err.contains("overwrite"));
    assert_eq!(std::fs::read_to_string(folder.path().join("m.l2o")).unwrap(), MODEL);
}
