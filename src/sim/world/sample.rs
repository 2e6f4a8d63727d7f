//! What an agent reads from a simulated switch: the same that it would from a Linux one.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use super::World;
use crate::model::{Moment, NodeId};
use crate::protocol::messages::Setting;
use crate::protocol::snapshot::{PortReading, PortState, Snapshot};

/// How long the routing daemon may lack a route before its destination counts as withdrawn.
const ROUTE_GAP: Duration = Duration::from_secs(3);

/// The routing daemon's routes in one kernel, kept from sample to sample.
#[derive(Clone, Debug, Default)]
pub struct RoutesSeen {
    is_current: bool,
    next_hops: Vec<(NodeId, u16)>,
    /// By port.
    is_used: Vec<bool>,
    /// The destinations that must follow the routing daemon, and from when.
    unsteerable: BTreeMap<NodeId, Moment>,
}

impl RoutesSeen {
    pub fn outdate(&mut self) {
        self.is_current = false;
    }
}

impl World {
    pub(in crate::sim) fn sample(&mut self, node: NodeId) -> Snapshot {
        self.refresh(node);
        if !self.routes_seen[node.index()].is_current {
            self.routes_seen[node.index()] = self.read_routes(node);
        }
        let routes = &self.routes_seen[node.index()];
        let reading = |(index, &(cable, side)): (usize, &(usize, usize))| {
            let (phy, (next_hop, routed_side)) = (&self.phys[cable], self.bonds.routed_as(cable, side));
            let routed_port = self.ports[node.index()].binary_search(&(next_hop, routed_side)).unwrap_or(index);
            let link_local = IpAddr::V6(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1 + routed_side as u16));
            let state = PortState {
                admin_up: phy.settings[side] != Setting::Asleep,
                module_low_power: phy.settings[side] == Setting::Asleep && self.profile(cable).module_power,
                carrier: phy.speed.is_some(),
                carrier_changes: phy.carrier_changes,
                speed: phy.speed,
                supported: self.profile(cable).states.iter().map(|state| state.rate).collect(),
                addresses: phy.speed.map(|_| link_local).into_iter().collect(),
                foreign_routes: routes.is_used[routed_port],
                silent: phy.is_unanswered && phy.speed.is_some(),
                member: self.bonds.member(cable),
                routing: self.arc_of(node, index).and_then(|arc| self.daemon.port_routing(arc)),
                ..PortState::default()
            };
            PortReading {
                state,
                tx_bytes: phy.sent[side] as u64,
                rx_bytes: phy.received[side] as u64,
                ..PortReading::default()
            }
        };
        Snapshot {
            ports: self.ports[node.index()].iter().enumerate().map(reading).collect(),
            pair_bytes: self.pair_counters.as_ref().map(|counters| counters.read(self.now, node)).unwrap_or_default(),
            native_routes: routes.next_hops.clone(),
            unsteerable: routes.unsteerable.iter().filter(|entry| *entry.1 <= self.now).map(|entry| *entry.0).collect(),
            router: self.daemon.router_state(node),
            ..Snapshot::default()
        }
    }

    fn read_routes(&self, node: NodeId) -> RoutesSeen {
        let (own, before) = (&self.ports[node.index()], &self.routes_seen[node.index()]);
        let phys = self.bonds.next_hops(&self.phys);
        let mut routes = RoutesSeen { is_current: true, is_used: vec![false; own.len()], ..RoutesSeen::default() };
        routes.next_hops.reserve(before.next_hops.len() + own.len());
        for to in self.network.node_ids() {
            let first = routes.next_hops.len();
            for arc in self.daemon.next_hops(node, to).iter().filter(|arc| phys[arc.link().index()].speed.is_some()) {
                let port = own.partition_point(|port| port.0 < arc.link().index());
                routes.is_used[port] = true;
                routes.next_hops.extend((to != node).then_some((to, port as u16)));
            }
            if (to == node) != (self.daemon.home(to) == node) {
                routes.unsteerable.insert(to, self.now);
            } else if to != node && routes.next_hops.len() == first {
                routes.unsteerable.insert(to, before.unsteerable.get(&to).copied().unwrap_or(self.now + ROUTE_GAP));
            }
        }
        routes
    }
}
