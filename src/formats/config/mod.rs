//! A daemon file once it is validated. Relative paths in the file are resolved against its folder.

mod build;
mod file;
mod scalars;
mod settings;

use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::InputError;
use super::network::port_error;
use super::yaml::Document;
use crate::model::{Network, NodeId};
use crate::protocol::settings::Settings;

pub const DEFAULT_METRICS_LISTEN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 19750);
pub const DEFAULT_PATH: &str = "/etc/lowtide/lowtide.yaml";
pub const DEFAULT_STATE_DIR: &str = "/var/lib/lowtide";

/// Reads a daemon file and the network file that it names.
pub fn load_config(path: &Path) -> Result<Config, InputError> {
    from_document(&Document::read(path)?)
}

pub(super) fn from_document(document: &Document) -> Result<Config, InputError> {
    build::config(document, None)
}

/// The same from the texts of both files.
pub fn parse_config(daemon_yaml: &str, network_yaml: &str) -> Result<Config, InputError> {
    let network = super::parse_network(Path::new("network.yaml"), network_yaml)?;
    build::config(&Document::new(Path::new("lowtide.yaml"), daemon_yaml.to_owned())?, Some(network))
}

/// The state folder and status socket of a daemon file that may be wrong in every other key, for `restore`.
pub fn salvage_config(path: &Path) -> Option<(PathBuf, Option<PathBuf>)> {
    #[derive(serde::Deserialize)]
    struct Paths {
        state_dir: Option<PathBuf>,
        status_socket: Option<PathBuf>,
    }
    let Paths { state_dir, status_socket } = Document::read(path).ok()?.parse().ok()?;
    let folder = path.parent()?;
    Some((folder.join(state_dir.unwrap_or(DEFAULT_STATE_DIR.into())), status_socket.map(|socket| folder.join(socket))))
}

/// Reads only how a daemon file tunes the controller. It needs no `network` and no `node`.
pub fn load_settings(path: &Path) -> Result<Settings, InputError> {
    let document = Document::read(path)?;
    settings::build(&document, &document.parse()?)
}

pub fn schema() -> schemars::Schema {
    super::schema_of::<file::DaemonFile>()
}

#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub network: Arc<Network>,
    pub network_path: PathBuf,
    /// The node whose agent runs here. Absent on a server that only controls, and under the simulated backend.
    pub node: Option<NodeId>,
    pub backend: Backend,
    pub settings: Settings,
    /// Present exactly if the demand source is `file`.
    pub demand_file: Option<PathBuf>,
    pub metrics_listen: SocketAddr,
    pub hwmon: PathBuf,
    /// The devices to meter; found by themselves where absent.
    pub supplies: Option<Vec<String>>,
    /// Where absent, the daemon picks its default.
    pub status_socket: Option<PathBuf>,
    /// Holds the journal.
    pub state_dir: PathBuf,
    pub routes: RouteConfig,
    /// Never together with `hooks`.
    pub routing: Option<Routing>,
    pub hooks: Option<Hooks>,
    pub module_hooks: Option<ModuleHooks>,
    /// Absent on a box that runs alone, and in the demo.
    pub fleet: Option<FleetConfig>,
    /// Present under `coordination: etcd`.
    pub etcd: Option<EtcdConfig>,
    pub simulation: SimulationConfig,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Backend {
    #[default]
    Linux,
    Simulated,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RouteConfig {
    pub placement: Placement,
    /// Our table. Under `per_pair`, the tables just above it serve one port each.
    pub table: u32,
    pub rule_priority: u32,
    /// Marks our routes and rules; no others are touched.
    pub protocol: u8,
    /// In the main table it must be below the routing daemon's.
    pub metric: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Placement {
    /// A table of our own behind one rule, which leaves the routing daemon's routes in place.
    #[default]
    Table,
    /// For chips that offload only the main table. Needs `per_destination`.
    Main,
}

/// The FRR on this box.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Routing {
    /// FRR's `-N`.
    pub pathspace: Option<String>,
}

/// Programs with their arguments, run without a shell. `{port}` and `{node}` in an argument are replaced.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hooks {
    pub drain: Vec<String>,
    pub undrain: Vec<String>,
    pub timeout: Duration,
}

/// The same for a box whose modules a vendor's command sets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ModuleHooks {
    pub sleep: Vec<String>,
    pub wake: Vec<String>,
    /// Prints `low` or `high`.
    pub state: Option<Vec<String>>,
    pub timeout: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FleetConfig {
    /// Makes this process a controller.
    pub listen: Option<SocketAddr>,
    /// `host:port` of each controller that the agent here may follow. If empty, it follows the one in this process.
    pub controllers: Vec<String>,
    /// A folder as `lowtide pki` writes it.
    pub pki: PathBuf,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EtcdConfig {
    /// `https://host:port`.
    pub endpoints: Vec<String>,
    pub ca: PathBuf,
    /// A client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// Controllers with the same prefix compete.
    pub prefix: String,
    /// Of the leader's etcd lease; well below the agents' lease.
    pub ttl: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SimulationConfig {
    /// Simulated seconds for each real one.
    pub speed: f64,
    /// The simulated time of day at the start, in UTC.
    pub start: jiff::civil::Time,
    /// Traffic at night, as a share of the network file's demands, which are the daily peak.
    pub trough: f64,
    pub seed: u64,
}

impl Config {
    /// Fails, on its line of the network file, at the first of this node's ports that `find_missing` returns.
    pub fn require_ports<E: Display>(
        &self,
        find_missing: impl FnOnce(&[String]) -> Result<Vec<String>, E>,
    ) -> Result<(), InputError> {
        let Some(node) = self.node else {
            return Ok(());
        };
        let names: Vec<_> = self.network.ports_of(node).into_iter().map(|port| port.name).collect();
        let missing = find_missing(&names).map_err(InputError::new)?;
        let Some((port, others)) = missing.split_first() else {
            return Ok(());
        };
        let name = &self.network.node(node).name;
        let also = if others.is_empty() { String::new() } else { format!(", and so are {}", others.join(", ")) };
        let cause = format!("the port {port} of node {name} is missing on this box{also}");
        let error = port_error(&self.network_path, &self.network, node, port, cause);
        Err(error.help(format!("is this box {name}? `ip -brief link` lists its ports")))
    }
}

impl Routing {
    /// FRR refuses dots and slashes.
    pub(crate) fn is_pathspace(name: &str) -> bool {
        !name.is_empty() && !name.contains(['.', '/'])
    }
}

impl Default for RouteConfig {
    fn default() -> Self {
        Self { placement: Placement::Table, table: 19750, rule_priority: 19750, protocol: 75, metric: 10 }
    }
}

impl Default for SimulationConfig {
    fn default() -> Self {
        Self { speed: 1.0, start: jiff::civil::Time::midnight(), trough: 0.15, seed: 1 }
    }
}
