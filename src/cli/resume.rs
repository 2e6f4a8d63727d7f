//! `lowtide resume`.

use std::time::Duration;

use super::restore::ask_and_wait;
use super::status::target::Target;
use super::{Failure, print};
use crate::daemon::socket::Command;

/// Let a controller save again after `restore`
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  lowtide resume")]
pub struct Args {
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut daemon = args.target.require()?;
    ask_and_wait(&mut daemon, Command::Resume, Duration::from_secs(30), |fleet| !fleet.held)?;
    print(format_args!("{} is no longer held at full power\n", daemon.status.network))
}
