//! `lowtide replay`.

use super::Failure;

/// Run the controller against recorded traffic
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
