//! `lowtide import`.

use super::Failure;

/// Make a network file from another format
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
