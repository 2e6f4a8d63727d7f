//! `lowtide pki`.

use super::Failure;

/// Make a CA and certificates for a fleet
#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<(), Failure> {
    todo!()
}
