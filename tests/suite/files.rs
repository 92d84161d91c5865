//! Files through the command: the options of `load`, what `check` tells, and what `-o` may not replace.

use l2o::functions::{load_table, sum_squares};
use l2o::{Model, TableLayout};
use serde_json::json;
use tempfile::TempDir;

use crate::common::{assert_near, l2o};

const PRICES: &str = "Closing prices\n\ndate,AAA,BBB,share\n2024-01-02,1,2,5%\n# a holiday\n2024-01-04,3,4,6%\n";
const NEAREST: &str = "param p = 0 ~ uniform(0, 1)\nvar x[2]\nminimize sum_squares(x - target - p)\n";

fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    folder
}

#[track_caller]
fn solved(folder: &TempDir, arguments: &[&str]) -> Vec<f64> {
    let ran = l2o(folder.path(), ["solve", "--json"].iter().chain(arguments));
    assert_eq!(ran.code, 0, "{}", ran.err);
    serde_json::from_value(ran.lines()[0]["variables"]["x"].clone()).unwrap()
}

#[test]
fn a_saved_solver_keeps_each_reading_of_one_file() {
    let loads = "def column(k) = load(\"p.csv\", columns = [k], header = true)
const target = 10 * load(\"p.csv\", columns = \"BBB\") + column(1) + 100 * column(3) + load(\"p.csv\")[:, 0]\n";
    let folder = folder(&[("p.csv", PRICES), ("m.l2o", &format!("{loads}{NEAREST}"))]);
    assert_near(&solved(&folder, &["m.l2o"]), &[27.0, 52.0], 1e-5);
    let ran = l2o(folder.path(), "train m.l2o --samples 32 --epochs 1 -o m.safetensors".split(' '));
    assert_eq!(ran.code, 0, "{}", ran.err);
    std::fs::remove_file(folder.path().join("p.csv")).unwrap();
    assert_near(&solved(&folder, &["m.safetensors"]), &[27.0, 52.0], 1e-5);
}

#[test]
fn columns_are_chosen_from_the_command_line_and_from_rust() {
    let folder = folder(&[("p.csv", PRICES), ("m.l2o", &format!("const target = 0\n{NEAREST}"))]);
    let setting = r#"target=load("p.csv", columns = ["BBB"])"#;
    assert_near(&solved(&folder, &["m.l2o", "--set", setting]), &[2.0, 4.0], 1e-5);

    let mut model = Model::new();
    let target = load_table(folder.path().join("p.csv"), &TableLayout::default().columns(["share"]));
    let x = model.var("x", [2]).unwrap();
    model.minimize(sum_squares(&x - target)).unwrap();
    assert_near(model.solver().unwrap().solve().unwrap().value("x").unwrap(), &[0.05, 0.06], 1e-5);
}

#[test]
fn a_model_that_loads_columns_prints_back() {
    let text =
        format!("const target = load(\"p.csv\", columns = [\"AAA\"], header = true, decimal = \".\")\n{NEAREST}");
    let folder = folder(&[("p.csv", PRICES), ("m.l2o", &text)]);
    let model = Model::from_file(folder.path().join("m.l2o")).unwrap();
    let printed: Model = model.to_string().parse().unwrap();
    assert_eq!(printed, model);
    assert_near(printed.solver().unwrap().solve().unwrap().value("x").unwrap(), &[1.0, 3.0], 1e-5);
}

#[test]
fn misused_options_are_named() {
    for (options, words) in [
        ("colums = [0]", "did you mean `columns`?"),
        ("header = 1", "`true` or `false`"),
        ("header = true, header = false", "given twice"),
        ("[0]", "named options"),
        ("columns = [\"a\", 1]", "or one of positions"),
        ("columns = [AAA]", "columns = [\"a\", \"b\"]"),
        ("columns = [-1]", "a position"),
        ("columns = []", "is empty"),
        ("columns = [\"a\"], header = false", "no names"),
        ("decimal = 1", "a point or a comma"),
    ] {
        let error = format!("const a = load(\"p.csv\", {options})").parse::<Model>().unwrap_err();
        assert!(error.to_string().contains(words) && error.line() == Some(1), "{options}: {error}");
    }
}

#[test]
fn check_tells_how_each_file_was_read() {
    let model = format!("const table = load(\"p.csv\")\nconst target = 0\n{NEAREST}");
    let folder = folder(&[("p.csv", PRICES), ("m.l2o", &model), ("t.csv", "1\n2\n"), ("d.csv", "id,p\n1,5\n")]);
    let report = l2o(folder.path(), "check m.l2o --set target=t.csv --data d.csv --json".split(' ')).lines();
    let skipped = ["line 1 (a title)", "column `date` (dates)", "1 comment", "1 blank row"];
    assert_eq!(
        report[0]["files"],
        json!([
            {"file": "t.csv", "shape": [2], "header": [], "skipped": [], "notes": []},
            {"file": "p.csv", "shape": [2, 3], "header": ["AAA", "BBB", "share"], "skipped": skipped, "notes": ["5% is 0.05"]},
            {"file": "d.csv", "instances": 1, "header": ["p"], "skipped": ["column `id` (no parameter)"], "notes": []},
        ])
    );
}

#[test]
fn no_output_replaces_a_file_that_is_read_in_any_way() {
    let case = "mpc.baseMVA = 1;\nmpc.bus = [1 3 0 0 0 0 1 1 0 1 1 1 1];\n";
    let model = format!("const other = 0\nconst target = load(\"t.csv\", columns = [0])\n{NEAREST}");
    let files = [("t.csv", "1\n2\n"), ("s.csv", "3\n4\n"), ("case.m", case), ("proof.json", "{}"), ("m.l2o", &model)];
    let folder = folder(&files);
    std::fs::hard_link(folder.path().join("t.csv"), folder.path().join("link.csv")).unwrap();
    for command in [
        "solve m.l2o -o t.csv",
        "solve m.l2o -o link.csv",
        "sample m.l2o -o ./t.csv",
        "train m.l2o -o t.csv",
        "eval m.l2o --report t.csv",
        "certify m.l2o -o t.csv",
        "certify m.l2o --proof proof.json -o proof.json",
        "grad m.l2o --of x[0] -o t.csv",
        "grad m.l2o --of load(\"s.csv\")@x -o s.csv",
        "solve m.l2o --method descent --start x=s.csv -o s.csv",
        "solve m.l2o --set other=load(\"s.csv\") -o s.csv",
        "train m.l2o --set other=case.m:buses -o case.m",
    ] {
        let ran = l2o(folder.path(), command.split(' '));
        assert!(ran.code == 2 && ran.err.contains("would overwrite"), "{command}: {}", ran.err);
    }
    assert!(files.iter().all(|(name, text)| std::fs::read_to_string(folder.path().join(name)).unwrap() == *text));
}
