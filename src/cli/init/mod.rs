//! `lowtide init`.

mod survey;

use std::io::Write;
use std::path::PathBuf;

use super::import::{create, deliver, refuse_existing, tell};
use super::{Failure, print};
use crate::formats::network::yaml_text;
use crate::formats::{self, suggest};
use crate::switch::linux::inspect::{self, LivePort};

pub const NETWORK_FILE: &str = "network.yaml";
const DAEMON_FILE: &str = "lowtide.yaml";

/// Describe this box in a network file and a daemon file, in observe mode
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  lowtide init
  sudo lowtide init leaf1/ --node leaf1 --ports swp1,swp2,swp3")]
pub struct Args {
    /// The folder for network.yaml and lowtide.yaml. Nothing in it is overwritten
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// The name of this box [default: its host name]
    #[arg(long, value_name = "NAME", value_parser = formats::parse_name)]
    node: Option<String>,
    /// The ports to list; a bond stands for its members [default: the Ethernet ports that are up]
    #[arg(long, value_name = "PORT,...", value_delimiter = ',')]
    ports: Vec<String>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let folder = args.folder.strip_prefix(".").unwrap_or(&args.folder);
    let [network_path, daemon_path] = [NETWORK_FILE, DAEMON_FILE].map(|name| folder.join(name));
    refuse_existing([&network_path, &daemon_path])?;
    let node = args.node.map_or_else(host_name, Ok)?;
    let mut interfaces = inspect::ports().map_err(Failure::runtime)?;
    // So that swp2 comes before swp10.
    interfaces.sort_by_cached_key(|port| (port.name.replace(char::is_numeric, ""), port.name.len(), port.name.clone()));
    args.ports.iter().try_for_each(|port| require_port(port, &interfaces))?;
    let (neighbours, lldp_note) = match inspect::neighbours() {
        Ok(Some(neighbours)) => (neighbours, None),
        Ok(None) => (Vec::new(), Some("lldpd is not running".to_owned())),
        Err(error) => (Vec::new(), Some(error.to_string())),
    };
    let mut described = survey::describe(&node, &interfaces, &neighbours, &args.ports);
    described.notes.extend(lldp_note.map(|cause| format!("every port is an edge port, and none a link, as {cause}")));

    std::fs::create_dir_all(&args.folder)
        .map_err(|error| Failure::runtime(format!("cannot make the folder {}: {error}", args.folder.display())))?;
    deliver(&described, Some(&network_path), "note")?;
    let daemon_file = include_str!("lowtide.yaml").replacen("NODE", &yaml_text(&node), 1);
    create(&daemon_path, |file| file.write_all(daemon_file.as_bytes()))?;
    let path = daemon_path.display();
    tell(&format!("wrote {path}: observe mode, which changes nothing"));
    print(format_args!("Next:\n  lowtide check --live {path}\n  lowtide run --config {path}\n"))
}

/// Without its domain.
pub(super) fn host_name() -> Result<String, Failure> {
    let name = nix::unistd::gethostname().unwrap_or_default();
    formats::parse_name(survey::short_name(&name.to_string_lossy()))
        .map_err(|_| Failure::input("this box has no usable host name\nhelp: name it with --node"))
}

fn require_port(name: &str, interfaces: &[LivePort]) -> Result<(), Failure> {
    let names: Vec<_> = interfaces.iter().map(|port| port.name.as_str()).collect();
    if names.contains(&name) {
        return Ok(());
    }
    let help = suggest(name, names.iter().copied()).unwrap_or_else(|| format!("it has {}", names.join(", ")));
    Err(Failure::input(format!("this box has no port {name:?}\nhelp: {help}")))
}
