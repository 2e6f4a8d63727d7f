//! The routing daemons of all simulated routers: their adjacencies, costs and tables, and what they tell an agent.
//!
//! It shares no code with the controller's predictions, so that it can check them.

#[cfg(test)]
mod bgp;
mod link_state;
mod options;
mod table;
#[cfg(test)]
mod tests;

use std::time::Duration;

use self::link_state::LinkStateRouting;
pub use self::options::{Integration, RoutingOptions};
use self::table::Table;
use crate::model::{ArcId, Graph, LinkId, Moment, Network, NodeId};
use crate::protocol::messages::Drain;
use crate::protocol::snapshot::{PortRouting, RouterState};

/// The cost of a link that is costed out: under OSPF, and under IS-IS for files whose costs OSPF cannot hold.
const OSPF_MAX_COST: u32 = 0xffff;
const ISIS_MAX_COST: u32 = 0xff_fffe;
/// How long a link that drops all frames keeps its adjacency: three missed BFD packets at FRR's default interval.
pub const DETECTION: Duration = Duration::from_millis(900);

#[derive(Debug)]
pub struct RoutingDaemon {
    pub options: RoutingOptions,
    graph: Graph,
    protocol: Box<dyn Protocol>,
    max_cost: u32,
    /// By arc.
    interfaces: Vec<Interface>,
    /// By link.
    adjacencies: Vec<Adjacency>,
    next_adjacency_change: Moment,
    /// By node.
    routers: Vec<Router>,
    tables: Vec<Table>,
    /// By node: the router that announces its prefix.
    homes: Vec<NodeId>,
}

/// What a cable does with the daemon's hellos.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hellos {
    Pass,
    Dropped,
    NoCarrier,
}

/// The operator's settings for one port, and lowtide's drain.
#[derive(Clone, Debug, Default)]
pub struct Interface {
    pub cost: u32,
    pub costed_out: bool,
    /// Counts for routing and is reported to no agent, like the effect of an area or a route-map.
    pub unreported_cost: u32,
    pub drain: Drain,
}

/// The operator's settings for one router.
#[derive(Clone, Debug, Default)]
pub struct Router {
    /// Max-metric, or graceful shutdown.
    pub no_transit: bool,
    /// It installs only the first of equal next hops, and tells no agent so.
    pub single_path: bool,
}

#[derive(Clone, Copy, Debug)]
struct Adjacency {
    is_up: bool,
    changes_at: Moment,
}

/// How routers tell each other of their links, and choose next hops.
trait Protocol: std::fmt::Debug + Send {
    /// The router that sends on `arc` has a new cost for it; `None` without an adjacency.
    fn announce(&mut self, now: Moment, arc: ArcId, cost: Option<u32>);

    /// When a router next takes up an update.
    fn next_event(&self) -> Moment;

    fn advance(&mut self, now: Moment);

    /// The router's next hops, if they may have changed since the last call.
    fn new_table(&mut self, router: NodeId) -> Option<Table>;
}

impl RoutingDaemon {
    /// Converged, over all links that have not failed. A bundle is the link of its first member.
    pub fn new(network: &Network, options: RoutingOptions) -> Self {
        let graph = Graph::new(network);
        let fits_ospf = network.links.iter().all(|link| link.cost < OSPF_MAX_COST);
        let arcs = || network.links.iter().flat_map(|link| [link; 2]);
        let is_up = network.next_hop_links(&network.bundles(), |link| !network.link(link).failed);
        let costs: Vec<_> = arcs().enumerate().map(|(arc, link)| is_up[arc / 2].then_some(link.cost)).collect();
        let protocol: Box<dyn Protocol> = match &options.asns {
            #[cfg(test)]
            Some(asns) => Box::new(bgp::Bgp::new(&graph, &costs, asns, &options)),
            _ => Box::new(LinkStateRouting::new(&graph, costs, &options)),
        };
        let adjacency = |link: LinkId| Adjacency { is_up: is_up[link.index()], changes_at: Moment::NEVER };
        Self {
            options,
            graph,
            protocol,
            max_cost: if fits_ospf { OSPF_MAX_COST } else { ISIS_MAX_COST },
            interfaces: arcs().map(|link| Interface { cost: link.cost, ..Interface::default() }).collect(),
            adjacencies: network.link_ids().map(adjacency).collect(),
            next_adjacency_change: Moment::NEVER,
            routers: vec![Router::default(); network.nodes.len()],
            homes: network.node_ids().collect(),
            tables: vec![Table::default(); network.nodes.len()],
        }
    }

    pub fn next_event(&self) -> Moment {
        self.next_adjacency_change.min(self.protocol.next_event())
    }

    pub fn advance(&mut self, now: Moment) {
        if self.next_adjacency_change <= now {
            for link in (0..self.adjacencies.len()).map(LinkId::new) {
                let adjacency = &mut self.adjacencies[link.index()];
                if adjacency.changes_at <= now {
                    *adjacency = Adjacency { is_up: !adjacency.is_up, changes_at: Moment::NEVER };
                    (0..2).for_each(|side| self.announce(now, link.arc(side)));
                }
            }
            let changes = self.adjacencies.iter().map(|adjacency| adjacency.changes_at);
            self.next_adjacency_change = changes.min().unwrap_or(Moment::NEVER);
        }
        self.protocol.advance(now);
    }

    pub fn set_hellos(&mut self, now: Moment, link: LinkId, hellos: Hellos) {
        let adjacency = &mut self.adjacencies[link.index()];
        adjacency.changes_at = match (hellos, adjacency.is_up) {
            (Hellos::Pass, false) => now + self.options.adjacency,
            (Hellos::Dropped, true) => now + DETECTION,
            (Hellos::NoCarrier, true) => now,
            _ => Moment::NEVER,
        };
        self.next_adjacency_change = self.next_adjacency_change.min(adjacency.changes_at);
        self.advance(now);
    }

    pub fn configure_interface(&mut self, now: Moment, arc: ArcId, change: impl FnOnce(&mut Interface)) {
        change(&mut self.interfaces[arc.index()]);
        self.announce(now, arc);
        self.advance(now);
    }

    /// Brings a router's table up to date, and names each destination whose next hops have changed.
    pub fn refresh(&mut self, router: NodeId, mut changed: impl FnMut(NodeId)) {
        let Some(table) = self.protocol.new_table(router) else { return };
        let old = std::mem::replace(&mut self.tables[router.index()], table);
        for to in (0..self.tables.len()).map(NodeId::new) {
            if old.next_hops(self.home(to)) != self.tables[router.index()].next_hops(self.home(to)) {
                changed(to);
            }
        }
    }

    /// As of the router's last [`RoutingDaemon::refresh`]. One of them may have lost carrier since.
    pub fn next_hops(&self, router: NodeId, to: NodeId) -> &[ArcId] {
        let all = self.tables[router.index()].next_hops(self.home(to));
        if self.routers[router.index()].single_path { &all[..all.len().min(1)] } else { all }
    }

    /// The router that announces the node's prefix.
    pub fn home(&self, node: NodeId) -> NodeId {
        self.homes[node.index()]
    }

    pub fn port_routing(&self, arc: ArcId) -> Option<PortRouting> {
        let interface = &self.interfaces[arc.index()];
        let (cost, max_extra_cost) = match self.options.asns {
            Some(_) => (1, 0),
            None if interface.costed_out => (self.max_cost, 0),
            None => (interface.cost, (self.max_cost - 1).saturating_sub(interface.cost)),
        };
        (self.options.integration == Integration::BuiltIn).then(|| PortRouting {
            adjacent: self.adjacencies[arc.link().index()].is_up,
            cost,
            costed_out: interface.costed_out,
            max_extra_cost,
            undrainable: None,
        })
    }

    pub fn router_state(&self, router: NodeId) -> Option<RouterState> {
        (self.options.integration == Integration::BuiltIn).then(|| RouterState {
            no_transit: self.routers[router.index()].no_transit,
            asn: self.options.asns.as_ref().map(|asns| asns[router.index()]),
        })
    }

    fn announce(&mut self, now: Moment, arc: ArcId) {
        let interface = &self.interfaces[arc.index()];
        let extra = match interface.drain {
            _ if interface.costed_out || self.routers[self.graph.tail(arc).index()].no_transit => u32::MAX,
            Drain::Off => 0,
            Drain::ExtraCost(extra) if self.options.integration == Integration::BuiltIn => extra,
            _ => u32::MAX,
        };
        let cost = interface.cost.saturating_add(interface.unreported_cost).saturating_add(extra).min(self.max_cost);
        self.protocol.announce(now, arc, self.adjacencies[arc.link().index()].is_up.then_some(cost));
    }
}

#[cfg(test)]
impl RoutingDaemon {
    pub fn configure_router(&mut self, now: Moment, router: NodeId, change: impl FnOnce(&mut Router)) {
        change(&mut self.routers[router.index()]);
        self.graph.hops_from(router).to_vec().into_iter().for_each(|hop| self.announce(now, hop.arc));
        self.advance(now);
    }

    pub fn move_prefix(&mut self, owner: NodeId, home: NodeId) {
        self.homes[owner.index()] = home;
    }

    pub fn interface(&self, arc: ArcId) -> &Interface {
        &self.interfaces[arc.index()]
    }

    pub fn is_drained(&self, link: LinkId) -> bool {
        (0..2).any(|side| self.interfaces[link.arc(side).index()].drain != Drain::Off)
    }
}
