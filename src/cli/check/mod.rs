//! `lowtide check`.

mod drains;
mod drivers;
mod live;
mod networkd;
mod sysctls;

use std::path::PathBuf;

use super::words::contents;
use super::{Failure, print};
use crate::formats::config::{Backend, Config};
use crate::formats::{self, Loaded, suggest};
use crate::model::{Network, NodeId};
use crate::protocol::settings::Mode;
use crate::switch::linux;

/// Validate a network or daemon file
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  lowtide check network.yaml
  lowtide check --offline leaf2/lowtide.yaml
  sudo lowtide check --live /etc/lowtide/lowtide.yaml")]
pub struct Args {
    /// A network file, or a daemon file with the network file that it names
    file: PathBuf,
    /// Also compare with this box: ports, speeds, LLDP neighbours, FRR, sysctls, capabilities and systemd-networkd
    #[arg(long)]
    live: bool,
    /// Which node this box is [default: the daemon file's, or else the host name]
    #[arg(long, value_name = "NAME", requires = "live")]
    node: Option<String>,
    /// Do not look for the node's ports on this box: the file is for another one
    #[arg(long, conflicts_with = "live")]
    offline: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let loaded = formats::load_either(&args.file).map_err(Failure::input)?;
    let (network, config) = match &loaded {
        Loaded::Network(network) => (network, None),
        Loaded::Daemon(config) => (&*config.network, Some(&**config)),
    };
    if let Some(config) = config.filter(|_| !args.live && !args.offline) {
        config.require_ports(linux::missing_ports).map_err(Failure::input)?;
    }
    let role = config.map_or(String::new(), |config| format!("{}; ", role(config)));
    print(format_args!("{} is valid: {role}{}\n", args.file.display(), contents(network)))?;
    let network_path = config.map_or(&args.file, |config| &config.network_path);
    formats::encoding_note(network_path).map_or(Ok(()), |note| print(format_args!("note: {note}\n")))?;
    let guesses: Vec<_> = network.profiles.iter().filter(|it| it.guess).map(|it| it.name.as_str()).collect();
    if !guesses.is_empty() {
        print(format_args!("note: the watts of these profiles are guesses: {}\n", guesses.join(", ")))?;
    }
    if !args.live {
        return Ok(());
    }
    let node = match (args.node, config.map(|config| config.node)) {
        (None, Some(Some(node))) => node,
        (None, Some(None)) => return print("It drives no port of this box, so there is nothing to compare.\n"),
        (name, _) => find_node(network, &name.map_or_else(super::init::host_name, Ok)?)?,
    };
    live::compare(&live::Subject { network, network_path, node, config })
}

fn role(config: &Config) -> String {
    let controls = config.fleet.as_ref().map(|fleet| fleet.listen.is_some());
    let role = match (controls, config.node.map(|node| &config.network.node(node).name)) {
        (None, Some(node)) => format!("{node} alone"),
        (Some(false), Some(node)) => format!("the agent of {node}"),
        (Some(true), Some(node)) => format!("a controller and the agent of {node}"),
        _ if config.backend == Backend::Simulated => "a simulation".into(),
        _ => "a controller".into(),
    };
    format!("{role}, in {} mode", if config.settings.mode == Mode::Apply { "apply" } else { "observe" })
}

fn find_node(network: &Network, name: &str) -> Result<NodeId, Failure> {
    network.find_node(name).ok_or_else(|| {
        let help = suggest(name, network.nodes.iter().map(|node| node.name.as_str()));
        let help = help.unwrap_or_else(|| "say which node this box is with --node".into());
        Failure::input(format!("the network has no node {name:?}\nhelp: {help}"))
    })
}
