//! `lowtide run`.

use super::Failure;

/// Run the daemon
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
