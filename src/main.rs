//! The `l2o` command.

fn main() -> std::process::ExitCode {
    l2o::run_command()
}
