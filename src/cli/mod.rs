//! The `l2o` command.

mod arguments;
mod certify;
mod check;
mod eval;
mod grad;
mod output;
mod sample;
mod solve;
mod train;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

use self::arguments::{Cli, Command};
use crate::error::Error;

/// Why a command ended early.
enum Failure {
    /// A bad model, file or option.
    Input(Error),
    Output(io::Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Input(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}

type Outcome = Result<ExitCode, Failure>;

/// Runs the command that the program was started with.
pub fn run() -> ExitCode {
    let out = &mut io::BufWriter::new(io::stdout().lock());
    let outcome = match Cli::parse().command {
        Command::Check(arguments) => check::run(&arguments, out),
        Command::Solve(arguments) => solve::run(&arguments, out),
        Command::Train(arguments) => train::run(&arguments, out),
        Command::Eval(arguments) => eval::run(&arguments, out),
        Command::Certify(arguments) => certify::run(&arguments, out),
        Command::Grad(arguments) => grad::run(&arguments, out),
        Command::Sample(arguments) => sample::run(&arguments, out),
    };
    let error = match outcome.and_then(|code| Ok(out.flush().map(|()| code)?)) {
        Ok(code) => return code,
        // Whoever reads the output has seen enough.
        Err(Failure::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
        Err(Failure::Output(error)) => Error::new(format!("cannot write the output: {error}")),
        Err(Failure::Input(error)) => error,
    };
    let _ = (out.flush(), writeln!(io::stderr(), "{error}"));
    ExitCode::from(2)
}
