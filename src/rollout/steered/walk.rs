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
            walker.spread(fabric, &flow.table, source, flow.to);
        }
        routing.push(walker.shares.iter().map(|&(arc, share)| (arc, share as f32)));
    }
    routing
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
pub(super) struct Walker {
    /// The result of the last spread.
    shares: Vec<(ArcId, f64)>,
    seen: Marks,
    arriving: Vec<f64>,
}

impl Walker {
    pub fn new(fabric: &Fabric) -> Self {
        let nodes = fabric.graph.node_count();
        Self { shares: Vec::new(), seen: Marks::new(nodes), arriving: vec![0.0; nodes] }
    }

    /// Emits the most that the flow can put on each arc on its way to `goal`, or at rest if there is none.
    pub fn footprint(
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
    pub fn transition(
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
        for &(source, pair) in &flow.sources {
            let rate = rates[pair];
            self.spread(fabric, old, source, flow.to);
            self.seen.clear();
            for &(arc, share) in &self.shares {
                let node = fabric.graph.tail(arc);
                let Some(new) = new else {
                    emit(arc, rate * share);
                    continue;
                };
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

    /// Finds the share of one source's traffic on each arc.
    fn spread(&mut self, fabric: &Fabric, table: &Table, source: NodeId, to: NodeId) {
        self.shares.clear();
        if table.get(source).is_some() {
            self.shares.extend(table.path(source, &fabric.graph).map(|arc| (arc, 1.0)));
            return;
        }
        let next_hops = |node| {
            let own = table.get(node);
            let daemon = if own.is_some() || node == to { &[] } else { fabric.native.next_hops(node, to) };
            own.into_iter().chain(daemon.iter().map(|entry| entry.1))
        };
        let mut finished = Vec::new();
        let mut stack = vec![(source, next_hops(source))];
        self.seen.clear();
        self.seen.insert(source.index());
        while let Some((node, hops)) = stack.last_mut() {
            match hops.next().map(|arc| fabric.graph.head(arc)) {
                Some(next) if self.seen.insert(next.index()) => stack.push((next, next_hops(next))),
                Some(_) => {}
                None => {
                    self.arriving[node.index()] = 0.0;
                    finished.push(*node);
                    stack.pop();
                }
            }
        }
        self.arriving[source.index()] = 1.0;
        for &node in finished.iter().rev() {
            let share = self.arriving[node.index()] / next_hops(node).count().max(1) as f64;
            for arc in next_hops(node) {
                self.arriving[fabric.graph.head(arc).index()] += share;
                self.shares.push((arc, share));
            }
        }
    }
}
