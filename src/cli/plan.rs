//! `lowtide plan`.

use super::Failure;

/// Find the best steady state for one traffic matrix
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
