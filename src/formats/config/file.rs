//! The daemon file as it is written. The doc comments here are the schema's descriptions.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use super::scalars::{Clock, Controller, Day, EtcdEndpoint, Listen, Zone};
use crate::formats::yaml::scalars::{Count, Name, Number, Period, Rate, Share, Span, Version};

/// What one lowtide process does. Relative paths start from this file's folder.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the keys of a daemon file")]
#[schemars(title = "lowtide daemon file")]
pub struct DaemonFile {
    /// Of this format.
    #[serde(rename = "version")]
    pub _version: Version,
    /// The path of the network file.
    #[schemars(required)]
    pub network: Option<PathBuf>,
    /// Which of the network's nodes this box is. Absent on a server that only controls, and optional where
    /// a box runs alone and is the one managed node.
    pub node: Option<Name>,
    /// Whose ports are driven.
    pub backend: Option<Backend>,
    /// Whether anything is changed.
    pub mode: Option<Mode>,
    /// The folder of the journal of original settings.
    pub state_dir: Option<PathBuf>,
    /// The Unix socket for `status`, `restore` and `resume`.
    pub status_socket: Option<PathBuf>,
    /// The Prometheus endpoint.
    #[serde(default)]
    pub metrics: Metrics,
    /// How often lowtide measures and plans.
    #[serde(default)]
    pub schedule: Schedule,
    /// How long lowtide waits, and when it gives up.
    #[serde(default)]
    pub safety: Safety,
    /// Limits on changes for the sake of saving. None holds back a speed-up.
    #[serde(default)]
    pub stability: Stability,
    /// Where the traffic matrix comes from.
    #[serde(default)]
    pub demand: Demand,
    /// Where lowtide's routes go.
    #[serde(default)]
    pub routes: Routes,
    /// The routing daemon that lowtide reads, and drains ports in.
    pub routing: Option<Routing>,
    /// Programs that drain a port in another routing daemon, and that set the power of its module.
    pub hooks: Option<Hooks>,
    /// Makes this process a controller or an agent. A box without it runs alone.
    pub fleet: Option<Fleet>,
    /// How controllers agree on a leader.
    pub coordination: Option<Coordination>,
    /// For `coordination: etcd`.
    pub etcd: Option<Etcd>,
    /// For `backend: simulated`.
    #[serde(default)]
    pub simulation: Simulation,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Backend {
    /// This box's, over netlink.
    Linux,
    /// A whole network within the process.
    Simulated,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// Measure and plan, and change nothing.
    Observe,
    /// Change ports and routes.
    Apply,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "keys such as {listen: \"127.0.0.1:19750\"}")]
pub struct Metrics {
    /// The address and port that serve /metrics.
    pub listen: Option<Listen>,
    /// The folder of the kernel's hardware monitors, where the power supplies are looked for.
    pub hwmon: Option<PathBuf>,
    /// The devices whose power adds up to the box's input, such as 4-0058. Found by themselves where absent.
    pub supplies: Option<Vec<String>>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the keys of a schedule")]
pub struct Schedule {
    /// Between readings of the counters.
    pub sample: Option<Period>,
    /// Between searches for a plan that saves more.
    pub replan: Option<Period>,
    /// How long traffic is watched before the first saving.
    pub learn: Option<Span>,
    /// The time limit of one search.
    pub solve_time: Option<Period>,
    /// For the search.
    pub threads: Option<Count>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the keys of safety")]
pub struct Safety {
    /// How long an agent keeps its state without word from the controller. At least three samples.
    pub lease: Option<Period>,
    /// A port below this rate in both directions counts as drained.
    pub quiet_rate: Option<Rate>,
    /// How long a link may take to fall quiet before it is left alone.
    pub drain_timeout: Option<Period>,
    /// How long carrier must hold at the wanted rate before a link takes traffic.
    pub verify: Option<Span>,
    /// How long the routing daemon needs to use a link that has come up.
    pub settle: Option<Span>,
    /// How long a link is left alone after its first failure. It doubles with each further one.
    pub quarantine: Option<Period>,
    /// How long a stopping daemon waits for the orderly way to full power before it takes the quick one.
    pub stop_timeout: Option<Span>,
    /// How long a link that must speed up waits for a way without loss, before it takes the least harmful one.
    pub speed_up_timeout: Option<Span>,
    /// How long an agent may be absent before the controller saves around its node.
    pub absent_after: Option<Span>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the keys of stability")]
pub struct Stability {
    /// The share of room that keeps a new plan from needing another soon.
    pub hysteresis: Option<Share>,
    /// How long a link stays in a state before it may slow down.
    pub dwell: Option<Span>,
    /// A link that has changed this often in 24 hours does not slow down.
    pub changes_per_day: Option<Count>,
    /// A plan must save this share of the running plan's watts above sleep to replace it.
    pub least_saving: Option<Share>,
    /// What a plan must gain for each link that it changes, as a share of that link's top watts above sleep.
    pub change_price: Option<Share>,
    /// Of the windows: an IANA name, or `local` for this box's.
    pub time_zone: Option<Zone>,
    /// When saving is allowed. Always, if there are none.
    #[serde(default)]
    pub windows: Vec<Window>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a window such as {days: [sat, sun], from: \"22:00\", to: \"06:00\"}")]
pub struct Window {
    /// The days on which it starts. Every day where absent.
    pub days: Option<Vec<Day>>,
    /// Its start in local time.
    pub from: Clock,
    /// Its end. One at or before the start falls on the next day.
    pub to: Clock,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "keys such as {source: estimate}")]
pub struct Demand {
    /// How the matrix is learnt.
    pub source: Option<Source>,
    /// For `source: file`: a CSV of from,to,rate.
    pub file: Option<PathBuf>,
    /// How far back the forecast looks for peaks.
    pub peak_window: Option<Period>,
    /// The share added to demand for its error. Where absent, what suits the source.
    pub margin: Option<Number>,
    /// Under native forwarding: the most that one flow sends. Slowed links keep room for such flows to hash unevenly.
    pub largest_flow: Option<Rate>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// From port counters alone.
    Estimate,
    /// From per-pair nftables counters at each ingress router.
    Counters,
    /// From a CSV that another system rewrites.
    File,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "keys such as {placement: table}")]
pub struct Routes {
    /// Which table takes them.
    pub placement: Option<Placement>,
    /// lowtide's table. Under `per_pair`, the tables just above it serve one port each.
    pub table: Option<Count>,
    /// Of the rule that leads to that table.
    pub rule_priority: Option<Count>,
    /// Marks lowtide's routes and rules; no others are touched.
    pub protocol: Option<Count>,
    /// In the main table it must be below the routing daemon's.
    pub metric: Option<Count>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Placement {
    /// A table of lowtide's own behind one rule, which leaves the routing daemon's routes in place.
    Table,
    /// The main table, for chips that offload no other. Needs `forwarding: per_destination`.
    Main,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "keys such as {daemon: frr}")]
pub struct Routing {
    /// Which one runs on this box.
    #[serde(rename = "daemon")]
    pub _daemon: RoutingDaemon,
    /// The name that FRR's daemons were given with -N, if any.
    pub pathspace: Option<Name>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RoutingDaemon {
    /// FRRouting 8.4 or later, with OSPFv2, OSPFv3, IS-IS or BGP.
    Frr,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the keys drain and undrain, or sleep and wake")]
pub struct Hooks {
    /// A program and its arguments, run without a shell. {port} and {node} are replaced.
    pub drain: Option<Vec<String>>,
    /// Undoes `drain`.
    pub undrain: Option<Vec<String>>,
    /// Puts the module of a sleeping port in low power, where its profile has `module_power`.
    pub sleep: Option<Vec<String>>,
    /// Undoes `sleep`.
    pub wake: Option<Vec<String>>,
    /// Prints `low` or `high`: the module's power mode, where the driver does not show it.
    pub module_state: Option<Vec<String>>,
    /// How long each may run.
    pub timeout: Option<Period>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the keys of a fleet")]
pub struct Fleet {
    /// Makes this process a controller, on this address and port.
    pub listen: Option<Listen>,
    /// The host:port of each controller that the agent here may follow.
    #[serde(default)]
    pub controllers: Vec<Controller>,
    /// A folder of certificates, as `lowtide pki` writes it.
    pub pki: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Coordination {
    /// There is one controller.
    None,
    /// Controllers elect a leader through etcd.
    Etcd,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the keys of etcd")]
pub struct Etcd {
    /// Its members, each as https://host:port.
    pub endpoints: Vec<EtcdEndpoint>,
    /// The certificate of the authority that signed etcd's.
    pub ca: PathBuf,
    /// A client certificate, if etcd asks for one.
    pub certificate: Option<PathBuf>,
    /// That certificate's key.
    pub key: Option<PathBuf>,
    /// Controllers with the same prefix compete.
    pub prefix: Option<Name>,
    /// Of the leader's etcd lease, in whole seconds and well below safety.lease.
    pub ttl: Option<Period>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the keys of a simulation")]
pub struct Simulation {
    /// Simulated seconds for each real one.
    pub speed: Option<Number>,
    /// The simulated time of day at the start, in UTC.
    pub start: Option<Clock>,
    /// Traffic at night, as a share of the network file's demands, which are the daily peak.
    pub trough: Option<Share>,
    /// Of the noise on the traffic.
    pub seed: Option<u64>,
}
