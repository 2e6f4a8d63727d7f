//! The network file as it is written. The doc comments here are the schema's descriptions.

use std::net::IpAddr;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::formats::error::quoted;
use crate::formats::values::{parse_endpoint, parse_rate};
use crate::formats::yaml::scalars::{
    Count, Flag, Name, Named, Number, Period, Power, Rate, Share, Span, Version, scalar,
};
use crate::model::BitRate;

/// The nodes, links and power profiles of a network.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the keys of a network file")]
#[schemars(title = "lowtide network file")]
pub struct NetworkFile {
    /// Of this format.
    #[serde(rename = "version")]
    pub _version: Version,
    /// Shown in results. The file's name where absent.
    pub name: Option<Name>,
    /// What every plan must obey.
    #[serde(default)]
    pub policy: Policy,
    /// Kinds of port, by name. One of these replaces a built-in profile of the same name.
    #[serde(default)]
    pub profiles: Named<Profile>,
    /// Switches and routers.
    pub nodes: Vec<Node>,
    /// Cables between nodes. They may run in parallel.
    #[serde(default)]
    pub links: Vec<Link>,
    /// Traffic between nodes. Optional where it is measured.
    #[serde(default)]
    pub demands: Vec<Demand>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the keys of a policy")]
pub struct Policy {
    /// A state carries at most this share of its rate.
    pub max_utilization: Option<Share>,
    /// How a link's two directions count against its rate.
    pub duplex: Option<Duplex>,
    /// Which idle links may sleep.
    pub sleep: Option<Sleep>,
    /// Who routes, and what the routes can express.
    pub forwarding: Option<Forwarding>,
    /// The failures that every plan leaves room for.
    pub survive: Option<Survive>,
    /// How many hops longer than at full power a path may be. No limit where absent.
    pub max_extra_hops: Option<Count>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Duplex {
    /// The busier direction counts.
    Full,
    /// Both directions add up.
    Shared,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Sleep {
    /// Links only slow down.
    Never,
    /// Nodes that had two link-disjoint paths still have two.
    KeepRedundant,
    /// The awake links still join all nodes.
    KeepConnected,
    /// Any idle link may sleep.
    Unrestricted,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Forwarding {
    /// One next hop for each node and destination.
    PerDestination,
    /// A free path for each demand.
    PerPair,
    /// The routing daemon alone routes. lowtide picks the links that it may use, and their rates.
    Native,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Survive {
    /// A cut may overload links until others have woken.
    None,
    /// The loss of any one link overloads nothing that full power would not. Needs `forwarding: native`.
    SingleCut,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "the keys of a profile")]
pub struct Profile {
    /// What one port draws while it is down.
    pub sleep_watts: Option<Power>,
    /// The part of `sleep_watts` that is the pluggable module's, and is saved while the module is in low power.
    pub module_watts: Option<Power>,
    /// The port's speeds, from the slowest up.
    pub states: Vec<State>,
    /// How a port is told its speed.
    pub speed_control: Option<SpeedControl>,
    /// How long carrier is usually lost when the speed changes.
    pub retrain: Option<Span>,
    /// How long a port may take to reach a state before it is rolled back.
    pub retrain_timeout: Option<Period>,
    /// Whether to let the pluggable module drop to low power while its port sleeps.
    pub module_power: Option<Flag>,
    /// Where the figures come from.
    pub source: Option<String>,
    /// Whether the figures were guessed from the port's speeds.
    pub guess: Option<Flag>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a state such as {rate: 10G, watts: 0.31}")]
pub struct State {
    /// In bit/s: a plain number, or with k, M, G or T.
    pub rate: Rate,
    /// What one port draws at this rate. A link has two ports.
    pub watts: Power,
    /// The error correction that this speed needs. Left as found where absent.
    pub fec: Option<Fec>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Fec {
    Auto,
    Off,
    Rs,
    BaseR,
    Llrs,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SpeedControl {
    /// Narrow the advertised modes and let the ends negotiate. Copper at 1G and above needs this.
    Advertise,
    /// Turn negotiation off and set the speed, at both ends.
    Force,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a node such as {name: a}")]
pub struct Node {
    /// Any text. For the check of cabling, the name that the box announces over LLDP.
    pub name: Name,
    /// The IPv4 and IPv6 addresses behind this node. No two prefixes overlap.
    #[serde(default)]
    pub prefixes: Vec<Prefix>,
    /// Ports that face hosts, or other equipment that this file does not describe.
    #[serde(default)]
    pub edge_ports: Vec<EdgePort>,
    /// Whether an agent runs here.
    pub managed: Option<Flag>,
    /// What the box draws without its ports.
    pub chassis_watts: Option<Power>,
    /// For maps: longitude and latitude, or any x and y with y upward.
    pub position: Option<[Number; 2]>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a port such as {name: eth0, profile: copper}")]
pub struct EdgePort {
    /// As `ip link` shows it.
    pub name: Name,
    /// One of this file's profiles, or a built-in one.
    pub profile: Name,
    /// Whether the port may be retuned, which drops its traffic for seconds. A member of a bundle may then sleep.
    pub allow_outage: Option<Flag>,
    /// The same name on each of this node's edge ports that are members of one LAG.
    pub bundle: Option<Name>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "a link such as {name: l0, endpoints: [\"a:swp1\", \"b:swp1\"], profile: wedge}"
)]
pub struct Link {
    /// Shown in plans, status and metrics.
    pub name: Name,
    /// Both ends, each as "node:port".
    #[schemars(length(equal = 2))]
    pub endpoints: Vec<Endpoint>,
    /// One of this file's profiles, or a built-in one.
    pub profile: Name,
    /// The routing protocol's cost, from 1 to 16777215. 1 where absent.
    pub cost: Option<Count>,
    /// The only state that plans may give it: one of its profile's rates, or `sleep`.
    pub pin: Option<Pin>,
    /// Whether to plan as if the link were cut.
    pub failed: Option<Flag>,
    /// Whether the link may be retuned although it cannot be drained, which drops its traffic for seconds.
    pub allow_outage: Option<Flag>,
    /// The same name on each member of one LAG. They join the same two nodes, with one cost and one top rate.
    pub bundle: Option<Name>,
    /// The fewest members that its bundle keeps awake. It is enough on one member. 1 where absent.
    pub min_links: Option<Count>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a demand such as {from: a, to: b, rate: 2.5G}")]
pub struct Demand {
    /// The node where the traffic enters.
    pub from: Name,
    /// The node where it leaves.
    pub to: Name,
    /// In bit/s: a plain number, or with k, M, G or T.
    pub rate: Rate,
}

scalar!(Endpoint((String, String)), "an endpoint such as \"a:swp1\"", {"type": "string", "pattern": "^.+:.+$"}, parse_endpoint);
scalar!(Pin(Option<BitRate>), "a rate, or sleep", {"type": ["string", "number"], "examples": ["sleep", "10G"]}, |text| {
    if text == "sleep" { Ok(None) } else { parse_rate(text).map(Some).map_err(|cause| cause + " (or write sleep)") }
});
scalar!(Prefix(IpNet), "a prefix such as 10.0.1.0/24", {"type": "string", "examples": ["10.0.1.0/24"]}, |text| {
    match text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)) {
        Ok(prefix) if prefix == prefix.trunc() => Ok(prefix),
        Ok(prefix) => Err(format!("{prefix} has host bits set: the prefix is {}", prefix.trunc())),
        Err(_) => Err(format!("{} is not a prefix such as 10.0.1.0/24 or 2001:db8:1::/48", quoted(text))),
    }
});
