//! Where simulated traffic goes: by lowtide's routes where a node has one, and else by the routing daemon's.
//!
//! It shares no code with the rollout's own predictions, so that it can check them.

use std::collections::{BTreeMap, BTreeSet};

use super::paths::{Fate, Hops, Paths, Tracer};
use super::phy::Phy;
use super::routing_daemon::RoutingDaemon;
use crate::model::{ArcId, Demand, Graph, LinkId, NodeId};
use crate::protocol::messages::RouteKey;

/// The fate of the traffic under the present routes, in bit/s.
#[derive(Clone, Debug, Default)]
pub struct Flows {
    /// By arc, as if no link dropped anything.
    pub offered: Vec<f64>,
    /// By node: the traffic for it that has a way there.
    pub arriving: Vec<f64>,
    /// What meets a node with no route.
    pub unroutable: f64,
    /// What goes round in a loop.
    pub looping: f64,
}

/// The forwarding tables of all nodes, and the paths that follow from them.
#[derive(Debug)]
pub struct ForwardingPlane {
    graph: Graph,
    /// lowtide's, by node.
    routes: Vec<BTreeMap<RouteKey, ArcId>>,
    destinations: Vec<Destination>,
    tracer: Tracer,
    /// Whether a path has changed since the last [`ForwardingPlane::retrace`].
    has_changed: bool,
}

#[derive(Debug, Default)]
struct Destination {
    is_traced: bool,
    /// For all sources but those with routes of their own.
    paths: Paths,
    by_source: BTreeMap<NodeId, Paths>,
}

/// The rates of a matrix by destination, each with its source.
#[derive(Debug, Default)]
pub struct Traffic(Vec<Vec<(NodeId, f64)>>);

impl Traffic {
    pub fn set(&mut self, nodes: usize, demands: &[Demand]) {
        self.0.resize(nodes, Vec::new());
        self.0.iter_mut().for_each(Vec::clear);
        demands.iter().for_each(|demand| self.0[demand.to.index()].push((demand.from, demand.rate.as_f64())));
    }

    /// Each source, destination and rate.
    pub fn pairs(&self) -> impl Iterator<Item = (NodeId, NodeId, f64)> {
        let by_destination = self.0.iter().enumerate();
        by_destination.flat_map(|(to, sources)| sources.iter().map(move |&(from, rate)| (from, NodeId::new(to), rate)))
    }
}

impl ForwardingPlane {
    pub fn new(graph: Graph) -> Self {
        Self {
            routes: vec![BTreeMap::new(); graph.node_count()],
            destinations: (0..graph.node_count()).map(|_| Destination::default()).collect(),
            tracer: Tracer::default(),
            has_changed: true,
            graph,
        }
    }

    pub fn set_route(&mut self, node: NodeId, key: RouteKey, arc: Option<ArcId>) {
        match arc {
            Some(arc) => self.routes[node.index()].insert(key, arc),
            None => self.routes[node.index()].remove(&key),
        };
        self.outdate(key.to);
    }

    /// Some next hop toward `to` has changed.
    pub fn outdate(&mut self, to: NodeId) {
        (self.destinations[to.index()].is_traced, self.has_changed) = (false, true);
    }

    pub fn carrier_changed(&mut self, link: LinkId, daemon: &RoutingDaemon) {
        for arc in [link.arc(0), link.arc(1)] {
            let node = self.graph.tail(arc);
            let steered = self.routes[node.index()].iter().filter(|route| *route.1 == arc).map(|route| route.0.to);
            let native = self.nodes().filter(|&to| daemon.next_hops(node, to).contains(&arc));
            steered.chain(native).collect::<Vec<_>>().into_iter().for_each(|to| self.outdate(to));
        }
    }

    /// Follows the next hops anew where they have changed, and says whether any had.
    /// As in the kernel, a route over a port without carrier is passed over. So is lowtide's over one found silent.
    pub fn retrace(&mut self, phys: &[Phy], daemon: &RoutingDaemon) -> bool {
        if !std::mem::take(&mut self.has_changed) {
            return false;
        }
        let (nodes, routes) = (self.nodes(), &self.routes);
        let has_carrier = |arc: &&ArcId| phys[arc.link().index()].speed.is_some();
        let is_answered = |arc: &&ArcId| has_carrier(arc) && !phys[arc.link().index()].is_unanswered;
        for (to, destination) in nodes.clone().zip(&mut self.destinations).filter(|(_, it)| !it.is_traced) {
            let next_hops = |from: Option<NodeId>, node: NodeId, arcs: &mut Vec<ArcId>| {
                let route = |from| routes[node.index()].get(&RouteKey { to, from });
                match from.and_then(|_| route(from)).or_else(|| route(None)).filter(is_answered) {
                    Some(&arc) => arcs.push(arc),
                    None => arcs.extend(daemon.next_hops(node, to).iter().filter(has_carrier)),
                }
            };
            let home = daemon.home(to);
            let pairs = RouteKey { to, from: Some(NodeId(0)) }..=RouteKey { to, from: Some(NodeId(u32::MAX)) };
            let sources: BTreeSet<_> =
                routes.iter().flat_map(|routes| routes.range(pairs.clone())).filter_map(|(key, _)| key.from).collect();
            let paths = self.tracer.trace(&self.graph, nodes.clone(), home, |node, arcs| next_hops(None, node, arcs));
            let by_source = sources.into_iter().map(|from| {
                let next_hops = |node, arcs: &mut _| next_hops(Some(from), node, arcs);
                (from, self.tracer.trace(&self.graph, [from].into_iter(), home, next_hops))
            });
            *destination = Destination { is_traced: true, paths, by_source: by_source.collect() };
        }
        true
    }

    pub fn flows(&self, traffic: &Traffic) -> Flows {
        let (mut offered, mut unroutable, mut looping) = (vec![0.0; 2 * self.graph.link_count()], 0.0, 0.0);
        let cross = |arc: ArcId, rate| {
            offered[arc.index()] += rate;
            rate
        };
        let mut arriving = vec![0.0; self.graph.node_count()];
        self.carry(traffic, cross, |to, fate, rate| match fate {
            Fate::Delivered => arriving[to.index()] += rate,
            Fate::Unroutable => unroutable += rate,
            Fate::Looping => looping += rate,
        });
        Flows { offered, arriving, unroutable, looping }
    }

    /// By demand; `None` where not all of it arrives.
    pub fn hops(&self, demands: &[Demand]) -> Vec<Option<Hops>> {
        let mut by_node = vec![None; self.graph.node_count()];
        let mut measured = vec![Vec::new(); self.graph.node_count()];
        let hops = demands.iter().map(|demand| {
            let (destination, measured) = (&self.destinations[demand.to.index()], &mut measured[demand.to.index()]);
            if let Some(own) = destination.by_source.get(&demand.from) {
                own.measure(&mut by_node);
                return by_node[demand.from.index()];
            }
            if measured.is_empty() {
                measured.resize(by_node.len(), None);
                destination.paths.measure(measured);
            }
            measured[demand.from.index()]
        });
        hops.collect()
    }

    /// `cross` says how much gets over an arc. `end` is told the destination too.
    pub fn carry(
        &self,
        traffic: &Traffic,
        mut cross: impl FnMut(ArcId, f64) -> f64,
        mut end: impl FnMut(NodeId, Fate, f64),
    ) {
        let mut at_nodes = vec![0.0; self.graph.node_count()];
        for (to, (destination, sources)) in self.nodes().zip(self.destinations.iter().zip(&traffic.0)) {
            let mut end = |fate, rate| end(to, fate, rate);
            for &(from, rate) in sources {
                if let Some(own) = destination.by_source.get(&from) {
                    at_nodes[from.index()] = rate;
                    own.carry(&mut at_nodes, &mut cross, &mut end);
                }
            }
            for &(from, rate) in sources.iter().filter(|source| !destination.by_source.contains_key(&source.0)) {
                at_nodes[from.index()] += rate;
            }
            destination.paths.carry(&mut at_nodes, &mut cross, &mut end);
        }
    }

    fn nodes(&self) -> impl Iterator<Item = NodeId> + Clone + use<> {
        (0..self.graph.node_count()).map(NodeId::new)
    }
}

#[cfg(test)]
impl ForwardingPlane {
    pub fn routes_at(&self, node: NodeId) -> Vec<RouteKey> {
        self.routes[node.index()].keys().copied().collect()
    }
}
