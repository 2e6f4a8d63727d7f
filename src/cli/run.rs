//! `lowtide run`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use tracing::Level;

use super::Failure;
use crate::daemon::{self, DaemonError, RunOptions};
use crate::formats::config::DEFAULT_PATH;

const HELP: &str = "\
SIGHUP reloads the files; bad ones leave the old in force. SIGTERM or Ctrl-C returns to full
power in order and exits. A second signal restores every port at once. SIGUSR2 does what
`lowtide restart` does.

Examples:
  lowtide run --demo
  lowtide run --config /etc/lowtide/lowtide.yaml";

/// Run the daemon
#[derive(Debug, clap::Args)]
#[command(after_help = HELP)]
pub struct Args {
    /// The daemon file
    #[arg(long, value_name = "FILE", default_value = DEFAULT_PATH)]
    config: PathBuf,
    /// Run the built-in simulated network, which needs no files and no privileges
    #[arg(long, conflicts_with = "config")]
    demo: bool,
    /// Serve metrics here, whatever the file says; port 0 picks a free one
    #[arg(long, value_name = "ADDR")]
    metrics_listen: Option<SocketAddr>,
    /// The least severe events to log
    #[arg(
        long,
        value_name = "LEVEL",
        default_value = "info",
        value_parser = PossibleValuesParser::new(["error", "warn", "info", "debug"]).try_map(|name| name.parse::<Level>())
    )]
    log_level: Level,
}

pub fn run(args: Args) -> Result<(), Failure> {
    daemon::logging::start(args.log_level).map_err(Failure::runtime)?;
    let options = RunOptions { config: (!args.demo).then_some(args.config), metrics_listen: args.metrics_listen };
    daemon::run(options).map_err(|error| match error {
        DaemonError::Input(cause) => Failure::input(cause),
        DaemonError::Runtime(cause) => Failure::runtime(cause),
    })
}
