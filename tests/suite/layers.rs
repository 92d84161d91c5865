//! The modules depend one way.

use std::path::Path;

use crate::common::in_project;

/// Each may use only those before it.
const ORDER: [&str; 18] = [
    "linalg",
    "kkt",
    "data",
    "prox",
    "net",
    "model",
    "lang",
    "compile",
    "problem",
    "termination",
    "algorithm",
    "plan",
    "solve",
    "diff",
    "certify",
    "learn",
    "report",
    "cli",
];

fn check(path: &Path, later: &[&str]) {
    if path.is_dir() {
        return path.read_dir().unwrap().for_each(|entry| check(&entry.unwrap().path(), later));
    }
    let text = std::fs::read_to_string(path).unwrap();
    for module in later {
        assert!(!text.contains(&format!("crate::{module}::")), "{} uses {module}", path.display());
    }
}

#[test]
fn no_module_uses_one_that_comes_after_it() {
    ORDER.iter().enumerate().for_each(|(place, module)| check(&in_project("src").join(module), &ORDER[place + 1..]));
}
