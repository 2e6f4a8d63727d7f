//! `lowtide resume`.

use super::Failure;

/// Let a controller save again after `restore`
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
