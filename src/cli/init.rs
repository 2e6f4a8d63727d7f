//! `lowtide init`.

use super::Failure;

/// Write a network file and a daemon file for this box
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
