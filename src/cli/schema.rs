//! `lowtide schema`.

use super::{Failure, print};
use crate::formats;

/// Print the JSON Schema of a kind of file, for completion in editors
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  lowtide schema network > network.schema.json")]
pub struct Args {
    /// Which kind
    kind: Kind,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Kind {
    Network,
    Daemon,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let schema = match args.kind {
        Kind::Network => formats::network::schema(),
        Kind::Daemon => formats::config::schema(),
    };
    print(serde_json::to_string_pretty(&schema).map_err(Failure::runtime)? + "\n")
}
