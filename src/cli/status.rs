//! `lowtide status`.

use super::Failure;

/// Show each link's state, load and watts
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
