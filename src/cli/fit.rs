//! `lowtide fit`.

use super::Failure;

/// Fit the paper's power law to a profile
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
