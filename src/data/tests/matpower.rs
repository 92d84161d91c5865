use super::assert_refused;
use crate::data::source::Source;
use crate::data::{Reading, matpower};
use crate::error::Result;

const CASE: &str = "function mpc = pair
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
  2 1 8 2 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1 0 0 5 -5 1 10 1 20 0 0 0 0 0 0 0];
mpc.branch = [
  1 2 0 0.25 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [2 0 0 2 7 0];
";

fn tables(case: &str) -> Result<Vec<Vec<f64>>> {
    let source = Source::new("pair.m", case.to_owned());
    let read = |table| matpower::read(&source, table, &mut Reading::default()).map(|array| array.values);
    ["buses", "generators", "lines"].into_iter().map(read).collect()
}

fn with(addition: &str) -> String {
    format!("{CASE}{addition}")
}

#[test]
fn comments_and_descriptions_change_nothing() {
    let plain = tables(CASE).unwrap();
    assert_eq!(plain[1], [0.0, 0.0, 2.0, -0.5, 0.5, 0.0, 70.0, 0.0]);
    for case in [
        CASE.replace("360;\n", "360;\n  %{\n 1 2 0 1 0 0 0 0 0 0 1 0 0;\n%{\n%}\n];\n  %}\n"),
        CASE.replace("0 0.25 0", "0, ... the reactance; ]\n 0.25, 0"),
        CASE.replace("mpc.bus", "%{ one line only\nmpc.bus"),
        CASE.replace("mpc.", "").replace("mpc =", "[baseMVA, bus, gen, branch, areas, gencost] ="),
        CASE.replace("20 0 0 0 0 0 0 0]", "20 0 0 20 -9 9 -6 6]"),
        with("%{\nmpc.baseMVA = 1;\n%}\n# mpc = scale_load(2, mpc);\nend"),
        with("mpc.bus_name = {\n 'North; 5% [a';\n 'O''Hare';\n};\nmpc.areas = [1 1]; mpc.A = [];"),
        with("mpc.dcline = [1 2 0 0 0 0 0 1 1 0 9 0 0 0 0 0 0];"),
    ] {
        assert_eq!(tables(&case).unwrap_or_else(|error| panic!("{case}\n{error}")), plain, "{case}");
    }
}

#[test]
fn what_the_tables_cannot_hold_is_refused() {
    for (case, words) in [
        (with("mpc = scale_load(2, mpc);"), "line 13: this is code"),
        (with("x = 1; mpc.gen(1, 9) = 5;"), "`gen` is set again"),
        (with("if 1\n  disp(mpc)\nend"), "this is code"),
        (CASE.replace("7 0];", "7 0] * 2;"), "this is code"),
        (CASE.replace("7 0];", "7 0]';"), "this is code"),
        (CASE.replace("= 10;", "= 10 / 3;"), "this is code"),
        (CASE.replace("mpc.gencost", "return\nmpc.gencost"), "this is code"),
        (with("%{\n"), "never closed"),
        (with("mpc.dcline = [1 2 0"), "does not end"),
        (with("mpc.dcline = [1 2 on];"), "`on` is not a number"),
        (with("mpc.dcline = [1 2 0 0; 1 2 1];"), "needs 4 numbers"),
        (with("mpc.dcline = [1 2 0];"), "needs 17 numbers"),
        (with("mpc.A = [1 0 0 0]; mpc.u = 1;"), "`A` may add constraints"),
        (with("mpc.reserves.req = 5;"), "`reserves.req` may add"),
        (with("mpc.if.lims = [1 -5 5];"), "`if.lims` may add"),
        (CASE.replace("20 0 0 0 0 0 0 0]", "20 0 0 20 -5 5 -1 1]"), "capability curve"),
        (CASE.replace("1 20 0 0", "1 0 -20 0"), "power factor"),
        (CASE.replace("2 1 8", "2 3 8"), "two reference buses"),
        (CASE.replace("2 0 0 2 7", "2 0 0 -2 7"), "polynomial"),
    ] {
        assert_refused(tables(&case), words);
    }
}
