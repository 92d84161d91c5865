//! The `l2o` command.

mod arguments;
mod certify;
mod check;
mod eval;
mod files;
mod functions;
mod grad;
mod input;
mod output;
mod plan;
mod sample;
mod solve;
mod train;

use std::io::{self, Write};
use std::process::ExitCode;

use annotate_snippets::Renderer;
use clap::{CommandFactory, Parser};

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
        Command::Functions { json } => functions::run(json, out),
        Command::Completions { shell } => complete(shell, out),
    };
    let error = match outcome.and_then(|code| Ok(out.flush().map(|()| code)?)) {
        Ok(code) => return code,
        // Whoever reads the output has seen enough.
        Err(Failure::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
        Err(Failure::Input(error)) if error.is_closed_pipe() => return ExitCode::SUCCESS,
        Err(Failure::Output(error)) => Error::new(format!("cannot write the output: {error}")),
        Err(Failure::Input(error)) => error,
    };
    // The stream drops the colours unless it is a terminal that wants them.
    let _ = (out.flush(), writeln!(anstream::stderr(), "{}", error.render(&Renderer::styled())));
    ExitCode::from(2)
}

fn complete(shell: clap_complete::Shell, out: &mut dyn Write) -> Outcome {
    // The generator panics where it cannot write, as on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "l2o", &mut script);
    out.write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}
