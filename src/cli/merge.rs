//! `lowtide merge`.

use std::path::PathBuf;

use super::Failure;
use super::import::{deliver, refuse_existing};
use super::init::NETWORK_FILE;
use crate::formats;

/// Join the network files that `init` wrote on several boxes, and report links whose ends disagree
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  lowtide merge leaf1/ leaf2/ spine1/ --name campus --output campus.yaml
  lowtide merge campus.yaml leaf3.yaml")]
pub struct Args {
    /// Network files, or folders as `init` wrote them
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// The name of the joined network
    #[arg(long, default_value = "network", value_parser = formats::parse_name)]
    name: String,
    /// Write it to this new file, not to stdout
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    refuse_existing(&args.output)?;
    let paths = args.files.into_iter().map(|path| if path.is_dir() { path.join(NETWORK_FILE) } else { path });
    let files: Result<Vec<_>, _> =
        paths.map(|path| formats::load_network(&path).map(|network| (path, network))).collect();
    let files = files.map_err(Failure::input)?;
    let mut merged = formats::network::merge(&args.name, &files).map_err(Failure::input)?;
    if files.iter().all(|(path, _)| matches!(formats::network::states_forwarding(path), Ok(false))) {
        merged.network.policy = merged.network.policy.as_recommended();
        merged.notes.push("no file names a way to forward, so the policy is `native` with `single_cut`".into());
    }
    merged.notes.extend(files.iter().filter_map(|(path, _)| formats::encoding_note(path)));
    deliver(&merged, args.output.as_deref(), "warning")
}
