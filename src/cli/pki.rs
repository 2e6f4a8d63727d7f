//! `lowtide pki`.

use std::path::PathBuf;

use super::{Failure, print};
use crate::fleet::pki;
use crate::formats;

const HELP: &str = "\
Files that exist are never overwritten, so the same command adds nodes later. To renew a
certificate, remove it and its key first.

Copy ca.crt and controller.{crt,key} to each controller, and ca.crt and node-NAME.{crt,key}
to that node. Keep ca.key off the network.

Examples:
  lowtide pki network.yaml --out pki
  lowtide pki --node spine3 --out pki";

/// Make a CA and certificates for a fleet
#[derive(Debug, clap::Args)]
#[command(after_help = HELP)]
pub struct Args {
    /// A network file; each of its managed nodes gets a certificate
    #[arg(required_unless_present = "node")]
    network: Option<PathBuf>,
    /// A further node; may be repeated
    #[arg(long, value_name = "NAME", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    node: Vec<String>,
    /// The folder to write to
    #[arg(long, value_name = "DIR", default_value = "pki")]
    out: PathBuf,
    /// How long the new certificates are valid
    #[arg(long, default_value_t = 3650, value_parser = clap::value_parser!(u16).range(1..=10_000))]
    days: u16,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let network = args.network.as_deref().map(formats::load_network).transpose().map_err(Failure::input)?;
    let managed = network.iter().flat_map(|network| &network.nodes).filter(|node| node.managed);
    let names: Vec<&str> = managed.map(|node| &node.name).chain(&args.node).map(String::as_str).collect();
    let written = pki::issue(&args.out, &names, args.days).map_err(Failure::runtime)?;
    if written.is_empty() {
        return print(format_args!("{} already has every certificate\n", args.out.display()));
    }
    print(written.iter().map(|path| format!("wrote {} and its key\n", path.display())).collect::<String>())
}
