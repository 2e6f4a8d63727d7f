//! Where a flow's traffic goes, at rest and at worst during a move.

use super::{Fabric, Flow, Table};
use crate::demand::Routing;
use crate::model::{ArcId, NodeId};

/// The arcs that each of `pair_count` pairs crosses now.
pub fn routing(fabric: &Fabric, pair_count: usize) -> Routing {
    let mut origins = vec![None; pair_count];
    for flow in &fabric.flows {
        for &(source, pair) in &flow.sources {
            origins[pair] = Some((flow, source));
        }
    }
    let (mut walker, mut routing) = (Walker::new(fabric), Routing::default());
    for origin in origins {
        walker.shares.clear();
        if let Some((flow, source)) = origin {
            walker.spread(fabric, &flow.table, [(source, 1.0)].into_iter(), flow.to);
        }
        routing.push(walker.shares.iter().map(|&(arc, share)| (arc, share as f32)));
    }
    routing
}

/// The flows with routes of ours whose paths are longer than `max_extra_hops` allows.
pub fn overlong_flows(fabric: &Fabric) -> impl Iterator<Item = &Flow> {
    let mut walker = Walker::new(fabric);
    fabric.flows.iter().filter(move |flow| !flow.table.is_empty() && walker.excess_hops(fabric, flow, &flow.table) > 0)
}

/// A set of indices that empties in constant time.
#[derive(Debug)]
pub(super) struct Marks {
    stamps: Vec<u64>,
    current: u64,
}

impl Marks {
    pub fn new(size: usize) -> Self {
        Self { stamps: vec![0; size], current: 1 }
    }

    pub fn clear(&mut self) {
        self.current += 1;
    }

    /// Whether the index is new to the set.
    pub fn insert(&mut self, index: usize) -> bool {
        std::mem::replace(&mut self.stamps[index], self.current) != self.current
    }

    pub fn contains(&self, index: usize) -> bool {
        self.stamps[index] == self.current
    }
}

/// Scratch space for walks.
#[derive(Debug)]
pub struct Walker {
    /// The result of the last spread.
    shares: Vec<(ArcId, f64)>,
    seen: Marks,
    /// By node.
    values: Vec<f64>,
    /// The nodes that the last search reached, each after all that it sends to.
    reached: Vec<NodeId>,
    stack: Vec<(NodeId, usize)>,
}

impl Walker {
    pub fn new(fabric: &Fabric) -> Self {
        let nodes = fabric.graph.node_count();
        Self {
            shares: Vec::new(),
            seen: Marks::new(nodes),
            values: vec![0.0; nodes],
            reached: Vec::new(),
            stack: Vec::new(),
        }
    }

    /// What the flow puts on each arc that it can reach, at rest on this table.
    pub fn at_rest(&mut self, fabric: &Fabric, flow: &Flow, table: &Table, rates: &[f64]) -> &[(ArcId, f64)] {
        self.spread(fabric, table, flow.sources.iter().map(|&(source, pair)| (source, rates[pair])), flow.to);
        &self.shares
    }

    /// Emits the most that the flow can put on each arc on its way to `goal`, or at rest if there is none.
    pub(super) fn footprint(
        &mut self,
        fabric: &Fabric,
        flow: &Flow,
        goal: Option<&Table>,
        rates: &[f64],
        mut emit: impl FnMut(ArcId, f64),
    ) {
        self.transition(fabric, flow, (&flow.table, goal), rates, &mut emit);
        // Where the goal has changed beyond a pending entry, that entry may lead onto next hops that are on neither.
        let diverges = |&(node, arc): &(NodeId, Option<ArcId>)| {
            let mut onward = arc.into_iter().flat_map(|arc| flow.table.path(fabric.graph.head(arc), &fabric.graph));
            goal.is_some_and(|goal| {
                goal.get(node) != arc || onward.any(|arc| goal.get(fabric.graph.tail(arc)) != Some(arc))
            })
        };
        if flow.pending.iter().any(diverges) {
            self.transition(fabric, flow, (&flow.ordered_table(), goal), rates, &mut emit);
        }
    }

    /// The same for a move from `table` to `goal`, a source at a time.
    ///
    /// A packet follows the old next hops until it meets a node that has switched, and the new ones from there.
    fn transition(
        &mut self,
        fabric: &Fabric,
        flow: &Flow,
        (table, goal): (&Table, Option<&Table>),
        rates: &[f64],
        mut emit: impl FnMut(ArcId, f64),
    ) {
        // A withdrawal passes through the same states as an installation, in reverse.
        let (old, new) = match goal {
            Some(goal) if goal.is_empty() => (goal, Some(table)),
            _ => (table, goal),
        };
        let Some(new) = new else {
            return self.at_rest(fabric, flow, old, rates).iter().for_each(|&(arc, load)| emit(arc, load));
        };
        let sources = flow.sources.iter().map(|&(source, pair)| (source, rates[pair]));
        for (source, rate) in sources.filter(|&(_, rate)| rate > 0.0) {
            self.spread(fabric, old, [(source, 1.0)].into_iter(), flow.to);
            self.seen.clear();
            for &(arc, share) in &self.shares {
                let node = fabric.graph.tail(arc);
                if new.get(node) != Some(arc) {
                    emit(arc, rate * share);
                }
                for onward in new.path(node, &fabric.graph) {
                    if !self.seen.insert(fabric.graph.tail(onward).index()) {
                        break;
                    }
                    emit(onward, rate);
                }
            }
        }
    }

    /// By how many hops the flow's longest path under this table is over `max_extra_hops`.
    pub(super) fn excess_hops(&mut self, fabric: &Fabric, flow: &Flow, table: &Table) -> u32 {
        let Some(extra) = fabric.network.policy.max_extra_hops else { return 0 };
        let fewest = fabric.graph.distances(flow.to, |link| fabric.is_usable(link) && fabric.is_for_transit(link));
        self.search(fabric, table, flow.sources.iter().map(|source| source.0), flow.to);
        for &node in &self.reached {
            let onward = next_hops(fabric, table, node, flow.to).iter();
            let hops = onward.map(|&arc| 1.0 + self.values[fabric.graph.head(arc).index()]);
            self.values[node.index()] = hops.fold(0.0, f64::max);
        }
        let excess = |&(source, _): &(NodeId, usize)| {
            (self.values[source.index()] as u32).saturating_sub(fewest[source.index()].saturating_add(extra))
        };
        flow.sources.iter().map(excess).max().unwrap_or(0)
    }

    /// Finds what the traffic of these sources puts on each arc that it can reach.
    fn spread(
        &mut self,
        fabric: &Fabric,
        table: &Table,
        sources: impl ExactSizeIterator<Item = (NodeId, f64)> + Clone,
        to: NodeId,
    ) {
        self.shares.clear();
        if let Some((source, rate)) =
            sources.clone().next().filter(|only| sources.len() == 1 && table.get(only.0).is_some())
        {
            return self.shares.extend(table.path(source, &fabric.graph).map(|arc| (arc, rate)));
        }
        self.search(fabric, table, sources.clone().map(|source| source.0), to);
        sources.for_each(|(source, rate)| self.values[source.index()] += rate);
        for &node in self.reached.iter().rev() {
            let arcs = next_hops(fabric, table, node, to);
            let share = self.values[node.index()] / arcs.len().max(1) as f64;
            for &arc in arcs {
                self.values[fabric.graph.head(arc).index()] += share;
                self.shares.push((arc, share));
            }
        }
    }

    /// Finds the nodes that traffic from these sources reaches, and zeroes their values.
    fn search(&mut self, fabric: &Fabric, table: &Table, sources: impl Iterator<Item = NodeId>, to: NodeId) {
        self.seen.clear();
        self.reached.clear();
        for source in sources {
            self.stack.extend(self.seen.insert(source.index()).then_some((source, 0)));
            while let Some((node, followed)) = self.stack.last_mut() {
                if let Some(&arc) = next_hops(fabric, table, *node, to).get(*followed) {
                    *followed += 1;
                    let next = fabric.graph.head(arc);
                    self.stack.extend(self.seen.insert(next.index()).then_some((next, 0)));
                } else {
                    self.values[node.index()] = 0.0;
                    self.reached.push(*node);
                    self.stack.pop();
                }
            }
        }
    }
}

fn next_hops<'a>(fabric: &'a Fabric, table: &'a Table, node: NodeId, to: NodeId) -> &'a [ArcId] {
    match table.next_hops(node) {
        [] => fabric.daemon_routes.next_hops(node, to),
        own => own,
    }
}
