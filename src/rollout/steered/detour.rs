//! Ways around links that are out of service.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::reservations::Reservations;
use super::walk::Marks;
use super::{Fabric, Flow, Table};
use crate::model::{ArcId, Graph, NodeId};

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
    pub fn new(graph: &Graph) -> Self {
        let nodes = graph.node_count();
        Self {
            reached: Marks::new(nodes),
            best: vec![(0, ArcId(0)); nodes],
            queue: BinaryHeap::new(),
            bypasses: BTreeMap::new(),
        }
    }

    /// The cheapest path from `start` to a node where `arrive` says `Some(true)`. Where it says `Some(false)` the
    /// search ends without success, and where it says `None` it passes through.
    pub fn find(
        &mut self,
        graph: &Graph,
        start: NodeId,
        cost: impl Fn(ArcId) -> Option<u64>,
        arrive: impl Fn(NodeId) -> Option<bool>,
    ) -> Option<Vec<ArcId>> {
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
                Some(true) => return Some(self.trace(graph, start, node)),
                Some(false) => continue,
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
    pub fn around(&mut self, graph: &Graph, arc: ArcId, cost: impl Fn(ArcId) -> Option<u64>) -> Option<Vec<ArcId>> {
        let cost = |other: ArcId| if other.link() == arc.link() { None } else { cost(other) };
        self.find(graph, graph.tail(arc), cost, |node| (node == graph.head(arc)).then_some(true))
    }

    /// For each flow, the table that keeps off slowed links, and most of all off the slowest.
    pub fn fast_tables(&mut self, fabric: &Fabric) -> Vec<Table> {
        let graph = &*fabric.graph;
        let cost = |arc: ArcId| {
            let (link, level) = (arc.link(), fabric.link(arc.link()).level);
            let slowness = || (fabric.rate(link, fabric.top(link)) / fabric.rate(link, level)).powi(2).min(1e6);
            fabric.carries(link).then(|| (slowness() * HOP as f64) as u64)
        };
        let mut tables = Vec::with_capacity(fabric.flows.len());
        for flows in fabric.flows.chunk_by(|a, b| a.to == b.to) {
            let to = flows[0].to;
            self.find(graph, to, cost, |_| None);
            let reached = fabric.network.node_ids().filter(|&node| node != to && self.reached.contains(node.index()));
            let tree = Table::from_arcs(reached.map(|node| self.best[node.index()].1.reverse()), graph);
            let table = |flow: &Flow| {
                flow.from.map_or_else(|| tree.clone(), |from| Table::from_arcs(tree.path(from, graph), graph))
            };
            tables.extend(flows.iter().map(table));
        }
        tables
    }

    /// The flow's final table with each entry on a link that is out of service led around it, and whether that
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
        let broken: Vec<_> = table.entries().filter(|(_, arc)| !fabric.carries(arc.link())).collect();
        // A lagging agent cannot remove its entry, and the branch that it was told to leave may still carry the flow.
        let may_prune = flow.pending.is_empty() && table.entries().all(|(node, _)| !fabric.lagging[node.index()]);
        let mut whole = true;
        for (start, arc) in broken {
            if table.get(start) != Some(arc) {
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
        let rate: f64 = flow.sources.iter().filter(|s| passes(s.0)).map(|s| reservations.traffic.rates[s.1]).sum();
        let beyond: Vec<_> = table.path(start, graph).collect();
        let fits = |arc: ArcId| rate == 0.0 || reservations.room(fabric, arc) >= rate || beyond.contains(&arc);
        let cost = |arc: ArcId| {
            let node = graph.tail(arc);
            let is_fixed = fabric.lagging[node.index()] && table.get(node) != Some(arc);
            if !fabric.carries(arc.link()) || is_fixed || flow.is_pending_at(node) {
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
                || (table.get(node).is_some() && table.path(node, graph).all(|arc| fabric.carries(arc.link())));
            works.then(|| {
                table.path(node, graph).all(|arc| (regardless || fits(arc)) && !flow.is_pending_at(graph.tail(arc)))
            })
        };
        // Most flows on a link can share one way around it, and trying that is far cheaper than a search for each.
        let broken = *beyond.first()?;
        if !self.bypasses.contains_key(&broken) {
            let bypass = self.around(graph, broken, |arc| (fabric.carries(arc.link()) && fits(arc)).then_some(HOP));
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
        self.find(graph, start, cost, arrive)
    }

    fn trace(&self, graph: &Graph, start: NodeId, mut node: NodeId) -> Vec<ArcId> {
        let mut path = Vec::new();
        while node != start {
            let arc = self.best[node.index()].1;
            path.push(arc);
            node = graph.tail(arc);
        }
        path
    }
}
