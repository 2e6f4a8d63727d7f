//! `lowtide check`.

use std::path::PathBuf;

use super::{Failure, print};
use crate::formats::{self, Loaded};
use crate::switch::linux;

/// Validate a network or daemon file
#[derive(Debug, clap::Args)]
pub struct Args {
    /// A network file, or a daemon file with the network file that it names
    file: PathBuf,
    /// Do not look for the node's ports on this box: the file is for another one
    #[arg(long)]
    offline: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    if let Loaded::Daemon(config) = formats::load_either(&args.file).map_err(Failure::input)?
        && !args.offline
    {
        config.require_ports(linux::missing_ports).map_err(Failure::input)?;
    }
    print(format_args!("{} is valid\n", args.file.display()))
}
