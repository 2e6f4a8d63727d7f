//! Ways around links that are out of service.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::reservations::Reservations;
use super::walk::Marks;
use super::{Fabric, Flow, Table};
use crate::model::{ArcId, LinkId, NodeId};

/// What one hop costs a search; penalties are multiples of it.
pub(super) const HOP: u64 = 16;

/// Dijkstra's search, with scratch space that lets a short detour cost little on a large network.
#[derive(Debug)]
pub(super) struct PathFinder {
    reached: Marks,
    best: Vec<(u64, ArcId)>,
    queue: BinaryHeap<Reverse<(u64, NodeId)>>,
    /// By arc: the way around it that was last found.
    bypasses: BTreeMap<ArcId, Vec<ArcId>>,
}

impl PathFinder {
    pub fn new(fabric: &Fabric) -> Self {
        let nodes = fabric.graph.node_count();
        Self {
            reached: Marks::new(nodes),
            best: vec![(0, ArcId(0)); nodes],
            queue: BinaryHeap::new(),
            bypasses: BTreeMap::new(),
        }
    }

    /// The cheapest path from `start` to a node where `arrive` says `Some(true)`. Where it says `Some(false)` the
    /// search ends without success, and where it says `None` it passes through, unless the router refuses transit.
    pub fn find(
        &mut self,
        fabric: &Fabric,
        start: NodeId,
        cost: impl Fn(ArcId) -> Option<u64>,
        arrive: impl Fn(NodeId) -> Option<bool>,
    ) -> Option<Vec<ArcId>> {
        let graph = &*fabric.graph;
        self.reached.clear();
        self.reached.insert(start.index());
        self.best[start.index()].0 = 0;
        self.queue.clear();
        self.queue.push(Reverse((0, start)));
        while let Some(Reverse((spent, node))) = self.queue.pop() {
            if spent > self.best[node.index()].0 {
                continue;
            }
            match arrive(node) {
                Some(true) => return Some(self.trace(fabric, start, node)),
                Some(false) => continue,
                None if node != start && fabric.no_transit[node.index()] => continue,
                None => {}
            }
            for hop in graph.hops_from(node) {
                let Some(total) = cost(hop.arc).map(|cost| spent + cost) else { continue };
                if self.reached.insert(hop.to.index()) || total < self.best[hop.to.index()].0 {
                    self.best[hop.to.index()] = (total, hop.arc);
                    self.queue.push(Reverse((total, hop.to)));
                }
            }
        }
        None
    }

    /// A path between the ends of `arc`, in its direction.
    pub fn around(&mut self, fabric: &Fabric, arc: ArcId, cost: impl Fn(ArcId) -> Option<u64>) -> Option<Vec<ArcId>> {
        let graph = &*fabric.graph;
        let cost = |other: ArcId| if other.link() == arc.link() { None } else { cost(other) };
        self.find(fabric, graph.tail(arc), cost, |node| (node == graph.head(arc)).then_some(true))
    }

    /// For each of these flows, the table that keeps off slowed links, and most of all off the slowest.
    pub fn fast_tables(&mut self, fabric: &Fabric, flows: &[Flow]) -> Vec<Table> {
        let slowness =
            |link| (fabric.rate(link, fabric.top(link)) / fabric.rate(link, fabric.link(link).level)).powi(2);
        self.tables(fabric, flows, |link| (slowness(link).min(1e6) * HOP as f64) as u64)
    }

    /// For each of these flows, the table of the cheapest paths over the links in service.
    pub fn tables(&mut self, fabric: &Fabric, flows: &[Flow], cost: impl Fn(LinkId) -> u64) -> Vec<Table> {
        let (graph, mut tables) = (&*fabric.graph, Vec::with_capacity(flows.len()));
        for flows in flows.chunk_by(|a, b| a.to == b.to) {
            let to = flows[0].to;
            self.find(fabric, to, |arc| fabric.forwards(arc.reverse(), to).then(|| cost(arc.link())), |_| None);
            let reached = fabric.network.node_ids().filter(|&node| node != to && self.reached.contains(node.index()));
            let tree = Table::from_arcs(reached.map(|node| self.best[node.index()].1.reverse()), graph);
            let table = |flow: &Flow| {
                flow.from.map_or_else(|| tree.clone(), |from| Table::from_arcs(tree.path(from, graph), graph))
            };
            tables.extend(flows.iter().map(table));
        }
        tables
    }

    /// The flow's final table with each entry that may no longer be used led around its link, and whether that
    /// succeeded for all of them. Only if `regardless` does it take arcs that have no room.
    pub fn reroute(
        &mut self,
        fabric: &Fabric,
        reservations: &Reservations,
        flow: &Flow,
        regardless: bool,
    ) -> (Table, bool) {
        let graph = &*fabric.graph;
        let mut table = flow.final_table().clone();
        let mut broken: Vec<_> = table.entries().filter(|&(_, arc)| !fabric.forwards(arc, flow.to)).collect();
        broken.sort_by_key(|&(node, _)| fabric.bgp_lacks_route(node, flow.to));
        // A lagging agent cannot remove its entry, and the branch that it was told to leave may still carry the flow.
        let may_prune = flow.pending.is_empty() && table.entries().all(|(node, _)| !fabric.lagging[node.index()]);
        let mut whole = true;
        for (start, arc) in broken {
            if table.get(start) != Some(arc) {
                continue;
            }
            if fabric.bgp_lacks_route(start, flow.to) {
                // Its agent would withhold our route too. The entries that led there have been dealt with.
                table.set(start, (!whole).then_some(arc));
                continue;
            }
            let Some(path) = self.rejoin(fabric, reservations, flow, &table, start, regardless) else {
                whole = false;
                continue;
            };
            path.into_iter().for_each(|arc| table.set(graph.tail(arc), Some(arc)));
            if let Some(source) = flow.from.filter(|_| may_prune) {
                table = Table::from_arcs(table.path(source, graph), graph);
            }
        }
        (table, whole)
    }

    /// A path from `start` to a node from which the table still works.
    fn rejoin(
        &mut self,
        fabric: &Fabric,
        reservations: &Reservations,
        flow: &Flow,
        table: &Table,
        start: NodeId,
        regardless: bool,
    ) -> Option<Vec<ArcId>> {
        let graph = &*fabric.graph;
        let passes = |source: NodeId| table.path(source, graph).any(|arc| graph.tail(arc) == start);
        let (mut rate, mut error) = (0.0, 0.0_f64);
        for &(_, pair) in flow.sources.iter().filter(|source| passes(source.0)) {
            (rate, error) = (rate + reservations.traffic.rates[pair], error.max(reservations.possible_error(pair)));
        }
        let has_room = |arc| {
            reservations.room(fabric, arc) >= rate
                && (error == 0.0 || reservations.room_for_error(fabric, arc) >= rate + error)
        };
        let beyond: Vec<_> = table.path(start, graph).collect();
        let fits = |arc: ArcId| rate == 0.0 || has_room(arc) || beyond.contains(&arc);
        let cost = |arc: ArcId| {
            let node = graph.tail(arc);
            let is_fixed = fabric.lagging[node.index()] && table.get(node) != Some(arc);
            if !fabric.forwards(arc, flow.to) || is_fixed || flow.is_pending_at(node) {
                None
            } else if table.get(graph.head(arc)) == Some(arc.reverse()) && (flow.from.is_some() || fits(arc)) {
                // Back toward the source: the route will simply leave earlier.
                Some(1)
            } else if fits(arc) {
                Some(HOP)
            } else {
                // Against a tree's own direction, only the part of the traffic from beyond this arc is added.
                (regardless || table.get(graph.head(arc)) == Some(arc.reverse())).then_some(100 * HOP)
            }
        };
        let arrive = |node: NodeId| {
            let works = node == flow.to
                || (table.get(node).is_some() && table.path(node, graph).all(|arc| fabric.forwards(arc, flow.to)));
            works.then(|| {
                table.path(node, graph).all(|arc| (regardless || fits(arc)) && !flow.is_pending_at(graph.tail(arc)))
            })
        };
        // Most flows on a link can share one way around it, and trying that is far cheaper than a search for each.
        let broken = *beyond.first()?;
        if !self.bypasses.contains_key(&broken) {
            let bypass = self.around(fabric, broken, |arc| (fabric.carries(arc.link()) && fits(arc)).then_some(HOP));
            self.bypasses.insert(broken, bypass.unwrap_or_default().into_iter().rev().collect());
        }
        let bypass = self.bypasses.get(&broken)?;
        let end = bypass.iter().enumerate().find_map(|(index, &arc)| match cost(arc) {
            Some(cost) if cost <= HOP => arrive(graph.head(arc)).map(|works| works.then_some(index)),
            _ => Some(None),
        });
        if let Some(end) = end.flatten() {
            return Some(bypass[..=end].to_vec());
        }
        if bypass.iter().any(|&arc| !fabric.carries(arc.link()) || !fits(arc)) {
            self.bypasses.remove(&broken);
        }
        self.find(fabric, start, cost, arrive)
    }

    fn trace(&self, fabric: &Fabric, start: NodeId, mut node: NodeId) -> Vec<ArcId> {
        let mut path = Vec::new();
        while node != start {
            let arc = self.best[node.index()].1;
            path.push(arc);
            node = fabric.graph.tail(arc);
        }
        path
    }
}
