//! The command as a user meets it: files, output and exit codes.

use std::path::Path;

use serde_json::json;

use crate::common::{Ran, l2o};

const MODEL: &str = "const target = load(\"target.csv\")\nparam x0[2] ~ uniform(-1, 1)\nparam cap = 1\nvar x[2] nonneg\nminimize sum_squares(x - x0 - target)\nsubject to\n  total: sum(x) <= cap\n";

fn folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("m.l2o"), MODEL).unwrap();
    std::fs::write(folder.path().join("target.csv"), "0.25\n0.5\n").unwrap();
    folder
}

fn run(folder: &Path, line: &str) -> Ran {
    l2o(folder, line.split(' '))
}

fn objectives(ran: &Ran) -> Vec<f64> {
    ran.lines().iter().map(|answer| answer["objective"].as_f64().unwrap()).collect()
}

#[test]
fn samples_written_in_any_format_solve_as_the_draws_do() {
    let folder = folder();
    let drawn = objectives(&run(folder.path(), "solve m.l2o --samples 5 --seed 3 --json"));
    for file in ["s.csv", "s.jsonl", "s.npz"] {
        assert_eq!(run(folder.path(), &format!("sample m.l2o --samples 5 --seed 3 -o {file}")).code, 0);
        assert_eq!(objectives(&run(folder.path(), &format!("solve m.l2o --data {file} --json"))), drawn);
    }
}

#[test]
fn draws_never_change() {
    let folder = folder();
    std::fs::write(
        folder.path().join("d.l2o"),
        "const c ~ normal(0, 1)\nparam p[2] ~ [c, uniform(0, 1, shape = [])]\nvar x",
    )
    .unwrap();
    assert_eq!(
        run(folder.path(), "sample d.l2o --json").lines(),
        [json!({ "p": [-1.9133070076528904, 0.699100683646344] })]
    );
}

#[test]
fn files_are_read_as_people_save_them() {
    let folder = folder();
    let solve = |name: &str, bytes: &[u8]| {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        objectives(&run(folder.path(), "solve m.l2o --data d.csv --json"))
    };
    let clean = solve("d.csv", b"x0[0],x0[1]\n0.5,1.5\n-1,2\n");
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    assert_eq!(
        solve(
            "d.csv",
            &utf16("\u{feff}Monday's run\r\n\r\ndate;X0_0; X0_1\r\n2024-01-01;0,5;1,5\r\n2024-01-02;-1;2\r\n")
        ),
        clean
    );
    assert_eq!(solve("m.l2o", &utf16(&format!("\u{feff}{}", MODEL.replace('\n', "\r\n")))), clean);
    assert_eq!(solve("m.l2o", &[b"# caf\xe9\n", MODEL.as_bytes()].concat()), clean);
}

#[test]
fn data_are_checked_whole_before_anything_is_written() {
    let folder = folder();
    std::fs::write(folder.path().join("out.csv"), "precious").unwrap();
    std::fs::write(folder.path().join("d.csv"), "x0[0],x0[1]\n1,2\ninf,0\n").unwrap();
    let ran = run(folder.path(), "solve m.l2o --data d.csv --json -o out.csv");
    assert!(
        ran.code == 2 && ran.out.is_empty() && ran.err.contains("d.csv, line 3") && ran.err.contains("x0"),
        "{}",
        ran.err
    );
    assert_eq!(std::fs::read_to_string(folder.path().join("out.csv")).unwrap(), "precious");
}

#[test]
fn the_exit_code_tells_whether_all_were_answered() {
    let folder = folder();
    std::fs::write(folder.path().join("d.jsonl"), "{\"cap\": -1}\n{\"cap\": 2}\n").unwrap();
    let ran = run(folder.path(), "solve m.l2o --set x0=[1,1] --data d.jsonl --json");
    assert_eq!(
        (ran.code, &ran.lines()[0]["conflict"], &ran.lines()[1]["status"]),
        (1, &json!(["x nonneg", "total"]), &json!("optimal"))
    );
    let stopped = run(folder.path(), "solve m.l2o --set x0=[1,1] --steps 1 --json");
    assert_eq!((stopped.code, &stopped.lines()[0]["iterations"]), (0, &json!(1)));
    assert!(run(folder.path(), "solve m.l2o --set cpa=1").err.contains("did you mean `cap`"));
}

#[test]
fn a_trained_solver_needs_no_other_file() {
    let (folder, elsewhere) = (folder(), tempfile::tempdir().unwrap());
    let ran = run(folder.path(), "train m.l2o --samples 64 --epochs 2 -o s.safetensors");
    assert!(ran.code == 0 && ran.out.contains("held-out"), "{}{}", ran.out, ran.err);
    std::fs::rename(folder.path().join("s.safetensors"), elsewhere.path().join("s.safetensors")).unwrap();
    let [trained, untrained] = [(elsewhere.path(), "s.safetensors"), (folder.path(), "m.l2o")]
        .map(|(folder, file)| objectives(&run(folder, &format!("solve {file} --set x0=[1,1] --tol 1e-9 --json"))));
    crate::common::assert_near(&trained, &untrained, 1e-8);
    assert_eq!(
        run(elsewhere.path(), "eval s.safetensors --samples 10 --tol 1e-3 --json").lines()[0]["results"]
            .as_array()
            .unwrap()
            .len(),
        8
    );
    assert!(run(elsewhere.path(), "solve s.safetensors --set target=1").err.contains("constant"));
}

#[test]
fn a_saved_proof_is_checked_again_for_its_own_solver_only() {
    let folder = folder();
    let proven = run(folder.path(), "certify m.l2o --steps 5 --json -o proof.json").lines();
    assert_eq!(
        run(folder.path(), "certify m.l2o --proof proof.json --json").lines()[0]["worst_case"],
        proven[0]["worst_case"]
    );
    std::fs::write(folder.path().join("other.l2o"), format!("{MODEL}solver admm {{\n relaxation = 1.2\n}}")).unwrap();
    assert!(run(folder.path(), "certify other.l2o --proof proof.json").err.contains("does not prove"));
    assert!(run(folder.path(), "certify m.l2o --steps 50000000 -o long.json").err.contains("limit"));
}

#[test]
fn a_parameter_that_is_set_in_resumed_training_is_saved() {
    let folder = folder();
    run(folder.path(), "train m.l2o --samples 32 --epochs 1 -o a.safetensors");
    run(folder.path(), "train a.safetensors --set cap=0.5 --samples 32 --epochs 1 -o b.safetensors");
    let answer = &run(folder.path(), "solve b.safetensors --set x0=[9,0] --json").lines()[0];
    crate::common::assert_near(&[answer["variables"]["x"][0].as_f64().unwrap()], &[0.5], 1e-5);
}
