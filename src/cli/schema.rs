//! `lowtide schema`.

use super::Failure;

/// Print the JSON Schema of a file
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
