//! Runs the models in `tests/cases`, whose comments say what the command must answer.
//!
//! `#> solve --set p=2` is a command, `#= variables.x [1, 2]` a field of its answer, and `#! 3 convex` an
//! error on line 3 (0: any line) with these words.

use serde_json::Value;

use crate::common::{in_project, l2o};

fn is_close(got: &Value, wanted: &Value, tolerance: f64, floor: f64) -> bool {
    match (got, wanted) {
        (Value::Array(got), Value::Array(wanted)) => {
            got.len() == wanted.len() && got.iter().zip(wanted).all(|(a, b)| is_close(a, b, tolerance, floor))
        }
        _ => got
            .as_f64()
            .zip(wanted.as_f64())
            .map_or(got == wanted, |(a, b)| (a - b).abs() <= tolerance * b.abs().max(floor)),
    }
}

fn words(command: &str) -> Vec<&str> {
    command
        .split('"')
        .enumerate()
        .flat_map(|(k, part)| if k % 2 == 1 { vec![part] } else { part.split_whitespace().collect() })
        .collect()
}

fn run(folder: &str, extra: &[&str]) {
    let (folder, mut faults, mut count) = (in_project("tests/cases").join(folder), Vec::new(), 0);
    for entry in std::fs::read_dir(&folder).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        for block in std::fs::read_to_string(folder.join(&name)).unwrap().split("\n#> ").skip(1) {
            let mut lines = block.trim().lines();
            let command = words(lines.next().unwrap());
            let (tolerance, floor) = match command[0] {
                "solve" => (2e-4, 1.0),
                "grad" => (2e-3, 1.0),
                _ => (1e-4, 0.01),
            };
            let tight: &[&str] =
                if command.contains(&"--tol") || command[0] == "certify" { &[] } else { &["--tol", "1e-8"] };
            let ran = l2o(&folder, [&command, [name.as_str(), "--json"].as_slice(), tight, extra].concat());
            for line in lines {
                let mut parts = line.splitn(3, ' ');
                let (mark, key, value) = (parts.next().unwrap(), parts.next().unwrap(), parts.next().unwrap_or(""));
                let holds = if mark == "#!" {
                    let message = ran
                        .err
                        .replace(&name, "")
                        .lines()
                        .filter(|line| !line.contains(" | "))
                        .collect::<String>()
                        .to_lowercase();
                    ran.code == 2
                        && message.contains("hint")
                        && value.split(' ').all(|word| message.contains(word))
                        && (key == "0" || message.contains(&format!(":{key}:")))
                } else {
                    let got = ran
                        .lines()
                        .first()
                        .and_then(|answer| answer.pointer(&format!("/{}", key.replace('.', "/"))).cloned());
                    got.is_some_and(|got| is_close(&got, &serde_json::from_str(value).unwrap(), tolerance, floor))
                };
                count += 1;
                faults.extend((!holds).then(|| format!("{name}: {line}\n{:.300}{}", ran.out, ran.err)));
            }
        }
    }
    assert!(count > 0 && faults.is_empty(), "{}", faults.join("\n"));
}

const EACH_METHOD: [&[&str]; 4] = [&[], &["--method", "admm"], &["--method", "dr"], &["--method", "clarabel"]];

#[test]
fn language() {
    EACH_METHOD.iter().for_each(|extra| run("language", extra));
}

#[test]
fn functions() {
    EACH_METHOD.iter().for_each(|extra| run("functions", extra));
}

#[test]
fn answers() {
    EACH_METHOD.iter().for_each(|extra| run("answers", extra));
}

#[test]
fn units() {
    [[].as_slice(), &["--method", "clarabel"]].iter().for_each(|extra| run("units", extra));
}

#[test]
fn methods() {
    run("methods", &[]);
}

#[test]
fn certificates() {
    run("certificates", &[]);
}

#[test]
fn errors() {
    run("errors", &[]);
}

#[test]
fn gradients() {
    run("gradients", &[]);
}
