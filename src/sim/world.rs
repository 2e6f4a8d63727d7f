//! The simulated network: its cables, routes, traffic and counters, on a clock that its owner advances.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use super::forwarding::{Flows, forward, native_routes};
use super::lazy::Lazy;
use super::phy::{Fault, Phy};
use crate::model::{
    ArcId, Attachment, BitRate, Demand, Duplex, Graph, LinkId, Moment, Network, NodeId, Profile, ProfileId, Watts,
};
use crate::protocol::messages::{Route, RouteKey, Setting};
use crate::protocol::snapshot::{PortReading, PortState, Snapshot};

/// How far the routing daemon and the loads may trail a change, since a large network changes thousands of times a
/// second. Below a hundred nodes they never do.
const LAG_PER_HUNDRED_NODES: Duration = Duration::from_millis(50);

#[derive(Debug)]
pub struct World {
    network: Arc<Network>,
    graph: Graph,
    now: Moment,
    /// The links by id, then the edge ports, whose own end is side 0.
    phys: Vec<Phy>,
    /// For each of `phys`: its profile, and the nodes at its ends.
    cables: Vec<(ProfileId, [NodeId; 2])>,
    /// By node and port: the cable, and the side of it.
    ports: Vec<Vec<(usize, usize)>>,
    routes: Vec<BTreeMap<RouteKey, ArcId>>,
    demands: Vec<Demand>,
    /// By source and destination, if pairs are counted.
    pair_bytes: Option<Vec<Vec<f64>>>,
    native: Lazy<Vec<Vec<(NodeId, ArcId)>>>,
    flows: Lazy<Flows>,
    next_training: Moment,
    events: BTreeSet<NodeId>,
    joules: f64,
    disruptions: u64,
}

impl World {
    /// Every port at full power, and no traffic. With `count_pairs`, samples hold per-pair counters.
    pub fn new(network: Arc<Network>, count_pairs: bool) -> Self {
        let nodes = network.nodes.len();
        let lag = LAG_PER_HUNDRED_NODES * (nodes / 100) as u32;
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
        Self {
            graph: Graph::new(&network),
            now: Moment(0),
            phys: cables
                .iter()
                .enumerate()
                .map(|(index, cable)| Phy::new(network.profile(cable.0), fault(index)))
                .collect(),
            cables,
            ports,
            routes: vec![BTreeMap::new(); nodes],
            demands: Vec::new(),
            pair_bytes: count_pairs.then(|| vec![vec![0.0; nodes]; nodes]),
            native: Lazy::new(lag),
            flows: Lazy::new(lag),
            next_training: Moment::NEVER,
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
        self.flows.outdate();
    }

    /// Lets time pass. It never runs backward.
    pub fn advance(&mut self, to: Moment) {
        while self.now < to || self.next_training <= self.now {
            self.count_until(to.min(self.next_training));
            if self.next_training <= self.now {
                self.finish_training();
            }
        }
    }

    /// When a link next finishes training.
    pub fn next_event(&self) -> Moment {
        self.next_training
    }

    /// The nodes that have had a link event since the last call.
    pub fn take_events(&mut self) -> BTreeSet<NodeId> {
        std::mem::take(&mut self.events)
    }

    pub fn flows(&mut self) -> &Flows {
        self.converge();
        self.flows
            .refresh(self.now, || forward(&self.graph, &self.phys, &self.routes, self.native.get(), &self.demands));
        self.flows.get()
    }

    /// The offered load that counts against the link's rate.
    pub fn load(&mut self, link: LinkId) -> f64 {
        let duplex = self.network.policy.duplex;
        let offered = &self.flows().offered;
        duplex.load(offered[link.arc(0).index()], offered[link.arc(1).index()])
    }

    /// Zero without carrier.
    pub fn rate(&self, link: LinkId) -> BitRate {
        self.phys[link.index()].speed.unwrap_or_default()
    }

    pub fn is_asleep(&self, link: LinkId) -> bool {
        self.phys[link.index()].settings.contains(&Setting::Asleep)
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

    pub(super) fn sample(&mut self, node: NodeId) -> Snapshot {
        self.converge();
        let native = &self.native.get()[node.index()];
        let own = &self.ports[node.index()];
        let port_of = |arc: ArcId| own.iter().position(|&port| port == (arc.link().index(), arc.side()));
        let native_routes: Vec<_> = native.iter().filter_map(|&(to, arc)| Some((to, port_of(arc)? as u16))).collect();
        let reading = |(index, &(cable, side)): (usize, &(usize, usize))| {
            let phy = &self.phys[cable];
            let link_local = IpAddr::V6(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1 + side as u16));
            let state = PortState {
                admin_up: phy.settings[side] != Setting::Asleep,
                carrier: phy.speed.is_some(),
                carrier_changes: phy.carrier_changes,
                speed: phy.speed,
                supported: self.profile(cable).states.iter().map(|state| state.rate).collect(),
                addresses: phy.speed.map(|_| link_local).into_iter().collect(),
                foreign_routes: native_routes.iter().any(|&(_, port)| usize::from(port) == index),
                ..PortState::default()
            };
            PortReading { state, tx_bytes: phy.bytes[side] as u64, rx_bytes: phy.bytes[1 - side] as u64 }
        };
        let counted = self.pair_bytes.iter().flat_map(|bytes| self.network.node_ids().zip(&bytes[node.index()]));
        Snapshot {
            ports: own.iter().enumerate().map(reading).collect(),
            pair_bytes: counted.filter(|&(to, _)| to != node).map(|(to, &bytes)| (to, bytes as u64)).collect(),
            native_routes,
            ..Snapshot::default()
        }
    }

    pub(super) fn set_port(&mut self, node: NodeId, port: usize, setting: Setting) {
        let (cable, side) = self.ports[node.index()][port];
        if self.phys[cable].settings[side] == setting {
            return;
        }
        if cable < self.network.links.len() && self.phys[cable].speed.is_some() && self.load(LinkId::new(cable)) > 0.0 {
            self.disruptions += 1;
        }
        self.phys[cable].settings[side] = setting;
        self.retrain(cable);
    }

    pub(super) fn set_drained(&mut self, node: NodeId, port: usize, drained: bool) {
        let (cable, side) = self.ports[node.index()][port];
        if std::mem::replace(&mut self.phys[cable].drained[side], drained) != drained {
            self.native.outdate();
            self.flows.outdate();
        }
    }

    pub(super) fn set_routes(&mut self, node: NodeId, changes: &[Route]) {
        for route in changes {
            let port = route.port.and_then(|port| self.ports[node.index()].get(usize::from(port)));
            match port.filter(|port| port.0 < self.network.links.len()) {
                Some(&(cable, side)) => self.routes[node.index()].insert(route.key, LinkId::new(cable).arc(side)),
                None => self.routes[node.index()].remove(&route.key),
            };
        }
        self.flows.outdate();
    }

    fn converge(&mut self) {
        if self.native.refresh(self.now, || native_routes(&self.graph, &self.phys)) {
            self.flows.outdate();
        }
    }

    fn profile(&self, cable: usize) -> &Profile {
        self.network.profile(self.cables[cable].0)
    }

    fn retrain(&mut self, cable: usize) {
        let had_carrier = self.phys[cable].speed.is_some();
        self.phys[cable].retrain(self.now, self.network.profile(self.cables[cable].0));
        self.next_training = self.next_training.min(self.phys[cable].trained_at);
        if had_carrier {
            self.carrier_changed(cable);
        }
    }

    fn finish_training(&mut self) {
        for cable in 0..self.phys.len() {
            if self.phys[cable].trained_at <= self.now {
                self.phys[cable].finish_training(self.network.profile(self.cables[cable].0));
                if self.phys[cable].speed.is_some() {
                    self.carrier_changed(cable);
                }
            }
        }
        self.next_training = self.phys.iter().map(|phy| phy.trained_at).min().unwrap_or(Moment::NEVER);
    }

    fn carrier_changed(&mut self, cable: usize) {
        self.events.extend(self.cables[cable].1);
        self.native.outdate();
        self.flows.outdate();
    }

    /// A link counts no more than its rate. A node's edge ports share its traffic evenly.
    fn count_until(&mut self, until: Moment) {
        let seconds = until.since(self.now).as_secs_f64();
        self.now = self.now.max(until);
        self.joules += self.watts().0 * seconds;
        let mut loads = self.flows().offered.clone();
        let mut at_edges = vec![[0.0; 2]; self.network.nodes.len()];
        for demand in &self.demands {
            at_edges[demand.to.index()][0] += demand.rate.as_f64();
            at_edges[demand.from.index()][1] += demand.rate.as_f64();
            if let Some(bytes) = &mut self.pair_bytes {
                bytes[demand.from.index()][demand.to.index()] += demand.rate.as_f64() * seconds / 8.0;
            }
        }
        for &(_, [node, _]) in &self.cables[self.network.links.len()..] {
            loads.extend(at_edges[node.index()].map(|load| load / self.network.node(node).edge_ports.len() as f64));
        }
        let shared = self.network.policy.duplex == Duplex::Shared;
        for (phy, loads) in self.phys.iter_mut().zip(loads.chunks(2)) {
            let rate = phy.speed.unwrap_or_default().as_f64();
            for (bytes, &load) in phy.bytes.iter_mut().zip(loads).filter(|(_, load)| **load > 0.0) {
                let competing = if shared { loads[0] + loads[1] } else { load };
                *bytes += load * (rate / competing).min(1.0) * seconds / 8.0;
            }
        }
    }
}

/// What tests do to a world, and ask of it.
#[cfg(test)]
impl World {
    pub(super) fn set_fault(&mut self, link: LinkId, fault: Option<Fault>) {
        let before = std::mem::replace(&mut self.phys[link.index()].fault, fault);
        if before != fault && [before, fault].contains(&Some(Fault::Cut)) {
            self.retrain(link.index());
        }
    }

    /// What `lowtide restore` does after a crash.
    pub(super) fn restore(&mut self, node: NodeId) {
        self.routes[node.index()].clear();
        self.flows.outdate();
        for port in 0..self.ports[node.index()].len() {
            self.set_port(node, port, Setting::Original);
            self.set_drained(node, port, false);
        }
    }

    pub(super) fn is_untouched(&self) -> bool {
        self.routes.iter().all(BTreeMap::is_empty)
            && self.phys.iter().all(|phy| phy.settings == [Setting::Original; 2] && phy.drained == [false; 2])
    }

    /// Whether the link has carrier at one setting or sleeps, the same at both ends, and is not drained while awake.
    pub(super) fn is_at_rest(&self, link: LinkId) -> bool {
        let phy = &self.phys[link.index()];
        let in_service = phy.drained == [false; 2] && (phy.speed.is_some() || phy.fault == Some(Fault::Cut));
        phy.settings[0] == phy.settings[1] && (in_service || self.is_asleep(link))
    }

    pub(super) fn is_connected(&self) -> bool {
        self.graph.component_count(|link| self.phys[link.index()].speed.is_some()) == 1
    }
}
