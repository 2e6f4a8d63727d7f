//! The command line: a file for each subcommand, and the exit codes that they share.

mod check;
mod fit;
mod import;
mod init;
mod manual;
mod merge;
mod pki;
mod plan;
mod policy;
mod replay;
mod restart;
mod restore;
mod resume;
mod run;
mod schema;
mod status;
mod words;

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand, ValueEnum};

/// Lets network links run slower or sleep when traffic allows, without dropping it
#[derive(Debug, Parser)]
#[command(name = "lowtide", version, after_help = "Watts are modelled from port profiles, not metered.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    Run(run::Args),
    Check(check::Args),
    Plan(plan::Args),
    Fit(fit::Args),
    Replay(Box<replay::Args>),
    Status(status::Args),
    Restore(restore::Args),
    Resume(resume::Args),
    Restart(restart::Args),
    Init(init::Args),
    Merge(merge::Args),
    Import(import::Args),
    Schema(schema::Args),
    Pki(pki::Args),
    Manual(manual::Args),
}

/// How a result is printed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
enum Format {
    #[default]
    Table,
    Json,
}

/// Why a command failed: a message, to be printed after `error: `, and an exit code.
#[derive(Debug)]
struct Failure {
    code: u8,
    message: String,
}

impl Failure {
    fn runtime(cause: impl Display) -> Self {
        Self { code: 1, message: cause.to_string() }
    }

    fn input(cause: impl Display) -> Self {
        Self { code: 2, message: cause.to_string() }
    }

    fn infeasible(cause: impl Display) -> Self {
        Self { code: 3, message: cause.to_string() }
    }
}

/// The binary's entry point; no part of the library's interface.
pub fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Run(args) => run::run(args),
        Command::Check(args) => check::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Fit(args) => fit::run(args),
        Command::Replay(args) => replay::run(*args),
        Command::Status(args) => status::run(args),
        Command::Restore(args) => restore::run(args),
        Command::Resume(args) => resume::run(args),
        Command::Restart(args) => restart::run(args),
        Command::Init(args) => init::run(args),
        Command::Merge(args) => merge::run(args),
        Command::Import(args) => import::run(args),
        Command::Schema(args) => schema::run(args),
        Command::Pki(args) => pki::run(args),
        Command::Manual(args) => manual::run(args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            // With stderr gone there is nowhere left to complain, and the exit code still tells.
            let _ = writeln!(io::stderr(), "error: {}", failure.message.trim_end());
            ExitCode::from(failure.code)
        }
    }
}

/// Writes a result to stdout. A reader that has seen enough, such as `head`, is no failure.
fn print(result: impl Display) -> Result<(), Failure> {
    let mut stdout = io::BufWriter::new(io::stdout().lock());
    match write!(stdout, "{result}").and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::runtime(format!("cannot write the result: {error}")))
        }
        _ => Ok(()),
    }
}
