//! `lowtide check`.

use super::Failure;

/// Validate a network or daemon file
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
