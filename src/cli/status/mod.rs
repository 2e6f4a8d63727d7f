//! `lowtide status`.

mod table;
pub(super) mod target;

use self::target::Target;
use super::{Failure, Format, print};

const HELP: &str = "\
A controller shows the whole fleet, and an agent its own ports.

Examples:
  lowtide status
  lowtide status --config /etc/lowtide/lowtide.yaml --format json";

/// Show each link's state, load and watts
#[derive(Debug, clap::Args)]
#[command(after_help = HELP)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// How to print it
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let status = args.target.require()?.status;
    match args.format {
        Format::Table => print(table::render(&status)),
        Format::Json => print(serde_json::to_string_pretty(&status).map_err(Failure::runtime)? + "\n"),
    }
}
