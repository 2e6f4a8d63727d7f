//! OSPF or IS-IS: each router finds least-cost paths over the costs that it has heard of so far.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::{Protocol, RoutingOptions, Table};
use crate::model::{ArcId, Graph, Moment, NodeId};

const UNREACHABLE: u64 = u64::MAX;

/// `None` withdraws the arc.
type CostUpdate = (ArcId, Option<u32>);

#[derive(Debug)]
pub struct LinkStateRouting {
    graph: Graph,
    options: RoutingOptions,
    /// The costs by arc: one database for each router, or one for all where they converge at once.
    databases: Vec<Vec<Option<u32>>>,
    /// By when and by which database they are taken up.
    updates: BTreeMap<(Moment, usize), Vec<CostUpdate>>,
    /// By router, from it to each node. `None` once an update may have changed its paths.
    distances: Vec<Option<Vec<u64>>>,
}

impl LinkStateRouting {
    pub fn new(graph: &Graph, costs: Vec<Option<u32>>, options: &RoutingOptions) -> Self {
        let databases = if options.longest_delay.is_zero() { 1 } else { graph.node_count() };
        Self {
            graph: graph.clone(),
            options: options.clone(),
            databases: vec![costs; databases],
            updates: BTreeMap::new(),
            distances: vec![None; graph.node_count()],
        }
    }

    fn take_up(&mut self, database: usize, arc: ArcId, cost: Option<u32>) {
        let (count, costs) = (self.databases.len(), &mut self.databases[database]);
        let directions = [arc, arc.reverse()];
        let before = directions.map(|arc| usable_cost(costs, arc));
        costs[arc.index()] = cost;
        for (arc, before) in directions.into_iter().zip(before) {
            let after = usable_cost(costs, arc);
            let Some(least) = before.into_iter().chain(after).min().filter(|_| before != after) else { continue };
            let (tail, head) = (self.graph.tail(arc).index(), self.graph.head(arc).index());
            for distances in self.distances.iter_mut().skip(database).step_by(count) {
                distances.take_if(|to| to[tail] != UNREACHABLE && to[tail] + least <= to[head]);
            }
        }
    }
}

impl Protocol for LinkStateRouting {
    fn announce(&mut self, now: Moment, arc: ArcId, cost: Option<u32>) {
        for database in 0..self.databases.len() {
            let due = now + self.options.delay(NodeId::new(database), self.graph.tail(arc));
            self.updates.entry((due, database)).or_default().push((arc, cost));
        }
    }

    fn next_event(&self) -> Moment {
        self.updates.first_key_value().map_or(Moment::NEVER, |(key, _)| key.0)
    }

    fn advance(&mut self, now: Moment) {
        while let Some(entry) = self.updates.first_entry().filter(|entry| entry.key().0 <= now) {
            let ((_, database), updates) = entry.remove_entry();
            updates.into_iter().for_each(|(arc, cost)| self.take_up(database, arc, cost));
        }
    }

    fn new_table(&mut self, router: NodeId) -> Option<Table> {
        if self.distances[router.index()].is_some() {
            return None;
        }
        let (distances, table) = spf(&self.graph, &self.databases[router.index() % self.databases.len()], router);
        self.distances[router.index()] = Some(distances);
        Some(table)
    }
}

/// A link counts only while both of its ends announce it.
fn usable_cost(costs: &[Option<u32>], arc: ArcId) -> Option<u64> {
    costs[arc.reverse().index()].and(costs[arc.index()]).map(u64::from)
}

/// Dijkstra's algorithm, in which each node inherits the first hops of all its nearest predecessors.
fn spf(graph: &Graph, costs: &[Option<u32>], root: NodeId) -> (Vec<u64>, Table) {
    let ports = graph.hops_from(root);
    let row = |node: NodeId| node.index() * ports.len()..(node.index() + 1) * ports.len();
    let mut is_first_hop = vec![false; graph.node_count() * ports.len()];
    let mut distances = vec![UNREACHABLE; graph.node_count()];
    distances[root.index()] = 0;
    let mut queue = BinaryHeap::from([Reverse((0, root))]);
    while let Some(Reverse((distance, node))) = queue.pop() {
        if distance > distances[node.index()] {
            continue;
        }
        for (port, hop) in graph.hops_from(node).iter().enumerate() {
            let Some(further) = usable_cost(costs, hop.arc).map(|cost| distance + cost) else { continue };
            if further < distances[hop.to.index()] {
                distances[hop.to.index()] = further;
                is_first_hop[row(hop.to)].fill(false);
                queue.push(Reverse((further, hop.to)));
            }
            if further == distances[hop.to.index()] && node == root {
                is_first_hop[row(hop.to).start + port] = true;
            } else if further == distances[hop.to.index()] {
                row(hop.to).zip(row(node)).for_each(|(theirs, ours)| is_first_hop[theirs] |= is_first_hop[ours]);
            }
        }
    }
    let mut table = Table::with_room_for(graph.node_count());
    for to in (0..graph.node_count()).map(NodeId::new) {
        table.push(ports.iter().zip(&is_first_hop[row(to)]).filter(|(_, is)| **is).map(|(hop, _)| hop.arc));
    }
    (distances, table)
}
