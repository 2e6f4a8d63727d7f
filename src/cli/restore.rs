//! `lowtide restore`.

use super::Failure;

/// Return to full power
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
