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
