//! What the controller and an agent say to each other.
//!
//! Both messages state how things are or should be, not what to do next, so any of them may be lost, late or repeated.

use std::net::IpAddr;
use std::time::Duration;

pub use super::desired_state::{DesiredState, Drain, Setting};
use super::file_summary::FileSummary;
use super::snapshot::{PortState, RouterState};
use crate::model::{BitRate, Moment, NodeId, Watts};

/// From the controller. Each one also renews the agent's lease.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Order {
    /// Rises with each new controller. An agent refuses an epoch below the one it follows.
    pub epoch: u64,
    /// Rises with each order of an epoch.
    pub serial: u64,
    /// The agent's session that this order is meant for.
    pub session: u64,
    /// The `at` of the latest report heard. The lease counts from here, so a late order cannot stretch it.
    pub heard: Moment,
    pub lease: Duration,
    /// Drop all state and return to full power, as if the lease had lapsed.
    pub fail_safe: bool,
    /// Include the installed routes in reports.
    pub want_routes: bool,
    /// Ports that are not listed stay as they are.
    pub ports: Vec<PortOrder>,
    /// Every change that the agent has not yet confirmed.
    pub routes: Vec<Route>,
    /// That of the file whose node indices the routes use. `None` from a controller that reads no [`FileSummary`].
    pub fingerprint: Option<u64>,
    /// How long a slot of the fail-safe lasts, but for `settle`, by the controller's file.
    pub slot_time: Option<Duration>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PortOrder {
    pub name: String,
    pub desired: DesiredState,
    /// The peer's addresses, for routes over this port.
    pub gateways: Vec<IpAddr>,
    /// What the port would draw under the latest plan, applied or not.
    pub planned_watts: Option<Watts>,
    /// Its place in the order in which a fail-safe retunes links, by the controller's file.
    pub slot: Option<u32>,
}

/// The traffic that one route steers: all that goes to a node's prefixes, or only that from one other node's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouteKey {
    pub to: NodeId,
    pub from: Option<NodeId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub key: RouteKey,
    /// An index into the `ports` of the message that holds it, or of the switch that gets it. `None` withdraws.
    pub port: Option<u16>,
}

/// From an agent, at each sample and after each change.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    /// Changes whenever the agent has dropped its state: at a restart, and at each fail-safe.
    pub session: u64,
    /// Rises with each report of a session.
    pub sequence: u64,
    /// On the agent's clock, like the two below.
    pub at: Moment,
    /// The start of the span that the rates cover.
    pub measured_from: Moment,
    pub measured_to: Moment,
    /// The last order carried out; both zero if there was none in this session.
    pub epoch: u64,
    pub serial: u64,
    /// A hash of the node names and prefixes in the agent's file, which node indices refer to.
    pub fingerprint: u64,
    /// Sent on a change until an order shows that it was heard.
    pub file: Option<FileSummary>,
    pub agent_state: AgentState,
    /// Whether the agent can drain a port, through hooks or its built-in routing daemon.
    pub has_hook: bool,
    /// `None` unless the agent talks to the routing daemon.
    pub router: Option<RouterState>,
    pub ports: Vec<PortReport>,
    /// All installed routes, while the controller asks for them.
    pub routes: Option<Vec<Route>>,
    /// See `Snapshot::native_routes`. Sent on a change until an order shows that it was heard.
    pub native_routes: Option<Vec<(NodeId, u16)>>,
    /// The destinations whose traffic must follow the routing daemon, by what this router's tables show. Sorted.
    pub unsteerable: Vec<NodeId>,
    /// Ordered routes do not count yet: a next hop has not answered, or the switch chip has not taken them.
    pub routes_pending: bool,
    /// The traffic that enters here for each other node, where it is counted.
    pub pair_rates: Vec<(NodeId, BitRate)>,
    /// Why routes could not be installed, or an order was refused.
    pub fault: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AgentState {
    /// Refuses every change.
    #[default]
    Observing,
    Applying,
    /// Obeys, and asks for an orderly return to full power so that it can stop.
    Leaving,
    /// On its way to full power by itself, and takes no orders until it is there.
    FailingSafe,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PortReport {
    pub name: String,
    pub state: PortState,
    /// `None` where the counter cannot be believed.
    pub rx: Option<BitRate>,
    pub tx: Option<BitRate>,
    /// How long before the report's span the traffic behind these rates may have passed.
    pub lag: Duration,
    /// Whether it is slowed, and has dropped packets in that span.
    pub dropping: bool,
    /// The desired state in force.
    pub desired: DesiredState,
    /// Whether the agent is still carrying it out.
    pub busy: bool,
    /// Why the driver or the hook refused it.
    pub fault: Option<String>,
}

impl Report {
    /// Whether the agent has anything to undo, as far as this report shows.
    pub fn holds_state(&self) -> bool {
        self.ports.iter().any(|port| port.desired != DesiredState::default())
            || self.routes.as_ref().is_some_and(|r| !r.is_empty())
    }
}
