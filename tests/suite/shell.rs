//! How the command behaves in a shell: help, completions, colour and pipes.

use std::process::{Command, Stdio};

use crate::common::{in_project, l2o};

#[test]
fn every_command_has_an_example_and_a_completion() {
    let run = |arguments: &[&str]| l2o(&in_project(""), arguments).out;
    let (help, script) = (run(&["--help"]), run(&["completions", "bash"]));
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<&str> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(commands.contains(&"solve"));
    for command in commands.into_iter().filter(|command| *command != "help") {
        assert!(run(&[command, "--help"]).contains(&format!("Example:\n  l2o {command}")), "{command}");
        assert!(script.contains(&format!("l2o,{command})")), "{command}");
    }
}

#[test]
fn a_pipe_gets_no_colour() {
    let ran = l2o(&in_project(""), ["check", "absent.l2o"]);
    assert!(ran.err.starts_with("error: ") && !ran.err.contains('\x1b'), "{}", ran.err);
}

#[test]
#[cfg(unix)]
fn a_closed_pipe_ends_the_command_quietly() {
    for line in ["solve cart.l2o --samples 9 --json", "sample cart.l2o -o /dev/stdout", "completions zsh"] {
        let closed = Stdio::from(std::io::pipe().unwrap().1);
        let mut command = Command::new(env!("CARGO_BIN_EXE_l2o"));
        let ran = command.args(line.split(' ')).current_dir(in_project("examples")).stdout(closed).output().unwrap();
        assert!(ran.status.success() && ran.stderr.is_empty(), "{line}: {ran:?}");
    }
}

#[test]
fn no_command_writes_over_what_it_reads() {
    let folder = tempfile::tempdir().unwrap();
    let files = [("m.l2o", "param p ~ uniform(0, 1)\nvar x nonneg\nminimize square(x - p)\n"), ("p.csv", "p\n0.5\n")];
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    for command in [
        "certify m.l2o -o m.l2o",
        "solve m.l2o --data p.csv -o ./p.csv",
        "grad m.l2o --of x --data p.csv -o p.csv",
        "sample m.l2o --set p=p.csv -o p.csv",
        "train m.l2o --data p.csv -o p.csv",
        "eval m.l2o --data p.csv --report p.csv",
    ] {
        let ran = crate::common::l2o(folder.path(), command.split(' '));
        assert!(ran.code == 2 && ran.err.contains("would overwrite"), "{command}: {}", ran.err);
    }
    assert!(files.iter().all(|(name, text)| std::fs::read_to_string(folder.path().join(name)).unwrap() == *text));
}
