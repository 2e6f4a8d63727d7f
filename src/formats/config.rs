//! A daemon file once it is validated. Relative paths in the file are resolved against its folder.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::control::settings::Settings;
use crate::model::{Network, NodeId};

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
    /// Where absent, the daemon picks its default.
    pub status_socket: Option<PathBuf>,
    /// Holds the journal.
    pub state_dir: PathBuf,
    pub routes: RouteConfig,
    pub hooks: Option<Hooks>,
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

/// Programs with their arguments, run without a shell. `{port}` and `{node}` in an argument are replaced.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hooks {
    pub drain: Vec<String>,
    pub undrain: Vec<String>,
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
