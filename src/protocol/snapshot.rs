//! What an agent reads from its switch. Ports are indices into `Network::ports_of`.

use std::net::IpAddr;
use std::time::Duration;

use crate::model::{BitRate, Level, NodeId, Profile, Watts};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Snapshot {
    /// One for each port.
    pub ports: Vec<PortReading>,
    /// Where the routing daemon sends each other node's first prefix: one entry for each next hop, sorted.
    pub native_routes: Vec<(NodeId, u16)>,
    /// Bytes from this node's prefixes to each other node's, where the demand source is `counters`.
    pub pair_bytes: Vec<(NodeId, u64)>,
    /// Why one of our routes, over a port with carrier, is not in the kernel even after a repair.
    pub route_fault: Option<String>,
    /// The destinations whose traffic must follow the routing daemon, by what this router's tables show. Sorted.
    pub unsteerable: Vec<NodeId>,
    /// Ordered routes do not count yet: a next hop has not answered, or the switch chip has not taken them.
    pub routes_pending: bool,
    /// `None` unless the agent talks to the routing daemon.
    pub router: Option<RouterState>,
}

/// What the routing daemon says of this router as a whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RouterState {
    /// It asks others not to route through it: max-metric, the overload bit, or graceful shutdown.
    pub no_transit: bool,
    /// Its AS number, where eBGP routes over the listed links.
    pub asn: Option<u32>,
}

/// What the routing daemon says of one port.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PortRouting {
    /// Every protocol that runs on the port has its neighbour, and has told the other routers so.
    pub adjacent: bool,
    /// The operator's cost, without what a drain has added. One under BGP.
    pub cost: u32,
    /// The operator has told the daemon to avoid the port.
    pub costed_out: bool,
    /// How much may be added to the cost short of a full drain. Zero where the protocol has no costs.
    pub max_extra_cost: u32,
    /// Why a drain cannot work here, if it cannot.
    pub undrainable: Option<String>,
}

/// A port as a member of a bond. Its addresses, routes and routing state are the bond's.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BondMember {
    pub bond: String,
    /// LACP says that both ends collect and distribute on it. A drain does not change that.
    pub distributing: bool,
    /// With fewer members than this the bond loses carrier. Zero where it is not set.
    pub min_links: u32,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PortReading {
    pub state: PortState,
    /// On the wire, with preambles and gaps, like `tx_bytes`.
    pub rx_bytes: u64,
    pub tx_bytes: u64,
    /// Packets that it could not send. Read only while it is slowed.
    pub tx_dropped: Option<u64>,
    /// How often its driver is known to refresh the counters; zero if that has to be learnt.
    pub refresh: Duration,
}

/// A port as read back. The default describes a port that has vanished.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PortState {
    pub admin_up: bool,
    pub carrier: bool,
    /// How often carrier has come or gone, which shows a flap between two samples.
    pub carrier_changes: u32,
    /// `None` without carrier, or where the driver does not say. A port that is shut down has one if its PHY stays up.
    pub speed: Option<BitRate>,
    /// What a restored port ran at before it was slowed, as long as it has not run at that again.
    pub original_speed: Option<BitRate>,
    /// Whether its pluggable module reads back as in low power. Read only under `module_power`.
    pub module_low_power: bool,
    /// The full-duplex speeds that the port can be set to, rising.
    pub supported: Vec<BitRate>,
    /// The speeds that the peer advertises; empty where unknown.
    pub peer_speeds: Vec<BitRate>,
    /// What the peer can use as a next hop: at most one IPv4 and one IPv6 address, none of them tentative.
    pub addresses: Vec<IpAddr>,
    /// Whether a route with a gateway that is not ours leaves by this port.
    pub foreign_routes: bool,
    /// Whether the way to a controller leaves by this port on a route that is not ours.
    pub control_path: bool,
    /// What LLDP sees here, where that is not the declared neighbour.
    pub miscabled: Option<String>,
    /// It has carrier, but the peer does not answer ARP or neighbour discovery.
    pub silent: bool,
    /// Why the port's link can be neither changed nor steered over, if so. The routing daemon may still use it.
    pub unservable: Option<String>,
    /// `None` unless the agent talks to the routing daemon. A daemon that does not answer has no adjacency.
    pub routing: Option<PortRouting>,
    /// `None` unless the port is in a bundle, and in an LACP bond to match.
    pub member: Option<BondMember>,
}

impl PortState {
    /// The level whose watts the port draws. One that is up at an unknown speed counts as at full power.
    pub fn power_level(&self, profile: &Profile) -> Level {
        match self.speed {
            Some(speed) => profile.level_covering(speed),
            None if self.admin_up => profile.top(),
            None => Level::ASLEEP,
        }
    }

    /// What it draws at a level. Its module counts as in low power only if it reads back so.
    pub fn watts_at(&self, level: Level, profile: &Profile) -> Watts {
        profile.state(level).map_or_else(|| profile.watts_asleep(self.module_low_power), |state| state.watts)
    }

    pub fn watts(&self, profile: &Profile) -> Watts {
        self.watts_at(self.power_level(profile), profile)
    }

    /// The level that a port which is left alone would have without lowtide.
    pub fn baseline_level(&self, profile: &Profile) -> Level {
        let original = self.original_speed.filter(|_| self.admin_up).map(|speed| profile.level_covering(speed));
        original.unwrap_or_default().max(self.power_level(profile))
    }
}
