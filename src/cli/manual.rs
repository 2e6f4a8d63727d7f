//! `lowtide manual`.

use super::Failure;

/// Write man pages and shell completions
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
