//! `lowtide merge`.

use super::Failure;

/// Merge the network files of several boxes
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
