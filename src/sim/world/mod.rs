//! The simulated network: its cables, routes, traffic and counters, on a clock that its owner advances.

mod bonds;
mod counters;
#[cfg(test)]
mod faults;
mod sample;

use std::collections::BTreeSet;
use std::sync::Arc;

use self::bonds::Bonds;
use self::counters::{PairCounters, Rates};
use self::sample::RoutesSeen;
use super::forwarding::{Flows, ForwardingPlane, Traffic};
use super::paths::Hops;
use super::phy::{Fault, Phy};
use super::routing_daemon::{Hellos, RoutingDaemon, RoutingOptions};
use crate::model::{
    ArcId, Attachment, BitRate, Demand, Graph, LinkId, Moment, Network, NodeId, Profile, ProfileId, Watts,
};
use crate::protocol::messages::{Drain, Route, Setting};

#[derive(Debug)]
pub struct World {
    network: Arc<Network>,
    now: Moment,
    /// The links by id, then the edge ports, whose own end is side 0.
    phys: Vec<Phy>,
    /// For each of `phys`: its profile, and the nodes at its ends.
    cables: Vec<(ProfileId, [NodeId; 2])>,
    /// By node and port: the cable, and the side of it.
    ports: Vec<Vec<(usize, usize)>>,
    bonds: Bonds,
    daemon: RoutingDaemon,
    /// By node.
    routes_seen: Vec<RoutesSeen>,
    plane: ForwardingPlane,
    demands: Vec<Demand>,
    traffic: Traffic,
    pair_counters: Option<PairCounters>,
    /// `None` once the traffic or a path has changed.
    flows: Option<Flows>,
    /// `None` once those or a cable have.
    rates: Option<Rates>,
    next_cable_event: Moment,
    events: BTreeSet<NodeId>,
    joules: f64,
    lost_bits: f64,
    disruptions: u64,
}

impl World {
    /// Every port at full power, and no traffic. With `count_pairs`, samples hold per-pair counters.
    pub fn new(network: Arc<Network>, count_pairs: bool) -> Self {
        let routing = RoutingOptions::usual(&network);
        Self::with_routing(network, count_pairs, routing)
    }

    pub fn with_routing(network: Arc<Network>, count_pairs: bool, routing: RoutingOptions) -> Self {
        let nodes = network.nodes.len();
        let mut cables: Vec<_> =
            network.links.iter().map(|link| (link.profile, [0, 1].map(|side| link.ends[side].node))).collect();
        let mut ports = vec![Vec::new(); nodes];
        for node in network.node_ids() {
            for port in network.ports_of(node) {
                ports[node.index()].push(match port.attachment {
                    Attachment::Link(arc) => (arc.link().index(), arc.side()),
                    Attachment::Edge => {
                        cables.push((port.profile, [node; 2]));
                        (cables.len() - 1, 0)
                    }
                });
            }
        }
        let fault = |cable: usize| network.links.get(cable).is_some_and(|link| link.failed).then_some(Fault::Cut);
        let phy = |(index, cable): (usize, &(ProfileId, _))| Phy::new(network.profile(cable.0), fault(index));
        let phys: Vec<_> = cables.iter().enumerate().map(phy).collect();
        Self {
            now: Moment(0),
            bonds: Bonds::new(&network, &ports, &phys),
            phys,
            cables,
            ports,
            daemon: RoutingDaemon::new(&network, routing),
            routes_seen: vec![RoutesSeen::default(); nodes],
            plane: ForwardingPlane::new(Graph::new(&network)),
            traffic: Traffic::default(),
            demands: Vec::new(),
            pair_counters: count_pairs.then(|| PairCounters::new(nodes)),
            rates: None,
            lost_bits: 0.0,
            flows: None,
            next_cable_event: Moment::NEVER,
            events: BTreeSet::new(),
            joules: 0.0,
            disruptions: 0,
            network,
        }
    }

    pub fn now(&self) -> Moment {
        self.now
    }

    /// The traffic from now on.
    pub fn set_traffic(&mut self, demands: &[Demand]) {
        demands.clone_into(&mut self.demands);
        self.traffic.set(self.network.nodes.len(), demands);
        self.pair_counters.iter_mut().for_each(|counters| counters.set_traffic(self.now, &self.traffic));
        (self.flows, self.rates) = (None, None);
    }

    pub fn set_fault(&mut self, link: LinkId, fault: Option<Fault>) {
        let before = self.phys[link.index()].set_fault(self.now, fault);
        self.next_cable_event = self.next_cable_event.min(self.phys[link.index()].next_event());
        if before != fault && [before, fault].contains(&Some(Fault::Cut)) {
            self.retrain(link.index());
        } else if before != fault && [before, fault].contains(&Some(Fault::Silent)) {
            self.link_changed(link);
        }
    }

    /// Lets time pass. It never runs backward.
    pub fn advance(&mut self, to: Moment) {
        while self.now < to || self.next_event() <= self.now {
            self.count_until(to.min(self.next_event()));
            self.daemon.advance(self.now);
            if self.next_cable_event <= self.now {
                self.update_cables();
            }
        }
    }

    /// When a link next finishes training, or a router takes up a change.
    pub fn next_event(&self) -> Moment {
        self.next_cable_event.min(self.daemon.next_event())
    }

    /// The nodes that have had a link event since the last call.
    pub fn take_events(&mut self) -> BTreeSet<NodeId> {
        std::mem::take(&mut self.events)
    }

    pub fn flows(&mut self) -> &Flows {
        self.retrace();
        self.flows.get_or_insert_with(|| self.plane.flows(&self.traffic))
    }

    /// What other traffic than the present one would do on the present paths.
    pub fn flows_of(&mut self, demands: &[Demand]) -> Flows {
        self.retrace();
        let mut traffic = Traffic::default();
        traffic.set(self.network.nodes.len(), demands);
        self.plane.flows(&traffic)
    }

    /// For each present demand; `None` where not all of it arrives.
    pub fn hops(&mut self) -> Vec<Option<Hops>> {
        self.retrace();
        self.plane.hops(&self.demands)
    }

    /// Whether its agents have a drain hook, or a routing daemon built in.
    pub fn can_drain(&self) -> bool {
        self.daemon.options.can_drain()
    }

    /// The offered load that counts against the link's rate.
    pub fn load(&mut self, link: LinkId) -> f64 {
        let duplex = self.network.policy.duplex;
        self.flows();
        let offered = self.flows.as_ref().map_or(&[][..], |flows| &flows.offered);
        if let Some([one_way, other_way]) = self.bonds.offered(link.index(), offered) {
            return duplex.load(one_way, other_way);
        }
        duplex.load(offered[link.arc(0).index()], offered[link.arc(1).index()])
    }

    /// Zero without carrier.
    pub fn rate(&self, link: LinkId) -> BitRate {
        self.phys[link.index()].speed.unwrap_or_default()
    }

    pub fn is_asleep(&self, link: LinkId) -> bool {
        self.phys[link.index()].settings.contains(&Setting::Asleep)
    }

    pub fn port_seconds_asleep(&self, link: LinkId) -> f64 {
        self.phys[link.index()].port_seconds_asleep(self.now)
    }

    /// How often the link has reached another speed, fallen asleep or woken.
    pub fn state_changes(&self, link: LinkId) -> u64 {
        self.phys[link.index()].state_changes
    }

    /// Of the links, without the edge ports.
    pub fn watts(&self) -> Watts {
        let ports = (0..self.network.links.len()).flat_map(|cable| [(cable, 0), (cable, 1)]);
        ports.map(|(cable, side)| self.phys[cable].port_watts(side, self.profile(cable))).sum()
    }

    /// [`World::watts`] over all time so far.
    pub fn joules(&self) -> f64 {
        self.joules
    }

    /// How often a link was made to lose carrier with traffic on it.
    pub fn disruptions(&self) -> u64 {
        self.disruptions
    }

    pub(super) fn set_port(&mut self, node: NodeId, port: usize, setting: Setting) {
        let (cable, side) = self.ports[node.index()][port];
        if self.phys[cable].settings[side] == setting {
            return;
        }
        if cable < self.network.links.len() && self.phys[cable].speed.is_some() && self.load(LinkId::new(cable)) > 0.0 {
            self.disruptions += 1;
        }
        self.phys[cable].set(self.now, side, setting);
        self.retrain(cable);
    }

    pub(super) fn set_drain(&mut self, node: NodeId, port: usize, drain: Drain) {
        let (cable, side) = self.ports[node.index()][port];
        if self.bonds.set_drain(cable, side, drain) {
            self.bonds.update(self.now, cable, &self.phys);
            self.rates = None;
        } else if let Some(arc) = self.arc_of(node, port) {
            self.daemon.configure_interface(self.now, arc, |interface| interface.drain = drain);
        }
    }

    pub(super) fn set_routes(&mut self, node: NodeId, changes: &[Route]) {
        for route in changes {
            let arc = route.port.and_then(|port| self.arc_of(node, port.into()));
            self.plane.set_route(node, route.key, arc);
        }
    }

    /// The arc that routes over the port take. `None` for an edge port.
    fn arc_of(&self, node: NodeId, port: usize) -> Option<ArcId> {
        let &(cable, side) = self.ports[node.index()].get(port)?;
        let (cable, side) = self.bonds.routed_as(cable, side);
        (cable < self.network.links.len()).then(|| LinkId::new(cable).arc(side))
    }

    fn retrace(&mut self) {
        self.network.node_ids().for_each(|node| self.refresh(node));
        if self.plane.retrace(self.bonds.next_hops(&self.phys), &self.daemon) {
            (self.flows, self.rates) = (None, None);
        }
    }

    fn refresh(&mut self, node: NodeId) {
        self.daemon.refresh(node, |to| {
            self.plane.outdate(to);
            self.routes_seen[node.index()].outdate();
        });
    }

    fn profile(&self, cable: usize) -> &Profile {
        self.network.profile(self.cables[cable].0)
    }

    fn retrain(&mut self, cable: usize) {
        let had_carrier = self.phys[cable].speed.is_some();
        self.phys[cable].retrain(self.now, self.network.profile(self.cables[cable].0));
        self.next_cable_event = self.next_cable_event.min(self.phys[cable].trained_at);
        if had_carrier {
            self.carrier_changed(cable);
        }
    }

    fn update_cables(&mut self) {
        for cable in 0..self.phys.len() {
            if self.phys[cable].trained_at <= self.now {
                self.phys[cable].finish_training(self.network.profile(self.cables[cable].0));
                if self.phys[cable].speed.is_some() {
                    self.carrier_changed(cable);
                }
            }
            if self.phys[cable].unanswered_at <= self.now {
                (self.phys[cable].is_unanswered, self.phys[cable].unanswered_at) = (true, Moment::NEVER);
                self.link_changed(LinkId::new(cable));
            }
            if self.bonds.joins_at(cable) <= self.now {
                self.carrier_changed(cable);
            }
        }
        let next_event = |(cable, phy): (usize, &Phy)| phy.next_event().min(self.bonds.joins_at(cable));
        self.next_cable_event = self.phys.iter().enumerate().map(next_event).min().unwrap_or(Moment::NEVER);
    }

    fn carrier_changed(&mut self, cable: usize) {
        self.events.extend(self.cables[cable].1);
        self.rates = None;
        if cable < self.network.links.len() {
            self.link_changed(LinkId::new(cable));
        } else {
            self.bonds.update(self.now, cable, &self.phys);
        }
    }

    fn link_changed(&mut self, link: LinkId) {
        self.rates = None;
        let next_hop = self.bonds.update(self.now, link.index(), &self.phys);
        self.next_cable_event = self.next_cable_event.min(self.bonds.joins_at(link.index()));
        let Some(link) = next_hop.map(LinkId::new) else { return };
        let phy = &self.bonds.next_hops(&self.phys)[link.index()];
        let hellos = match phy.speed {
            None => Hellos::NoCarrier,
            Some(_) if phy.fault == Some(Fault::Silent) => Hellos::Dropped,
            Some(_) => Hellos::Pass,
        };
        self.cables[link.index()].1.iter().for_each(|node| self.routes_seen[node.index()].outdate());
        self.daemon.set_hellos(self.now, link, hellos);
        self.plane.carrier_changed(link, &self.daemon);
    }
}
