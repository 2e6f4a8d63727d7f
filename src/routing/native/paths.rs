//! Least-cost paths toward one destination, and the loads that follow from them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use crate::model::{ArcId, Demand, Graph, NodeId};

/// What it costs to pass through a node that is not for transit: more than any path without one.
pub const TRANSIT_PENALTY: u64 = 1 << 47;

/// The distance of a node that has no path, and the cost of an arc that is not there. Two of them can still be added.
pub(super) const NO_PATH: u64 = u64::MAX / 2;

/// The network as the routing daemon sees it.
#[derive(Clone, Copy, Debug)]
pub struct Topology<'a> {
    pub graph: &'a Graph,
    /// By arc; `None` is not there. A cost of zero counts as one.
    pub costs: &'a [Option<u32>],
    /// By node: passed through only where there is no other way.
    pub no_transit: &'a [bool],
}

/// Every least-cost path to one node.
#[derive(Clone, Debug)]
pub struct PathsTo {
    /// By node; [`NO_PATH`] where there is none.
    pub(super) distances: Vec<u64>,
    pub(super) nearest_first: Vec<NodeId>,
    pub(super) next_hops: Vec<ArcId>,
    /// By node: its part of `next_hops`.
    pub(super) ranges: Vec<Range<u32>>,
}

impl Topology<'_> {
    pub fn paths_to(&self, to: NodeId) -> PathsTo {
        let nodes = self.graph.node_count();
        let cost = |arc: ArcId, head: NodeId| self.cost(arc, head, to);
        let mut paths = PathsTo {
            distances: vec![NO_PATH; nodes],
            nearest_first: Vec::with_capacity(nodes),
            next_hops: Vec::with_capacity(2 * nodes),
            ranges: vec![0..0; nodes],
        };
        paths.distances[to.index()] = 0;
        let mut queue = BinaryHeap::from([Reverse((0, to))]);
        while let Some(Reverse((distance, node))) = queue.pop() {
            if paths.distances[node.index()] != distance {
                continue;
            }
            let first = paths.next_hops.len() as u32;
            for hop in self.graph.hops_from(node) {
                let (known, further) = (paths.distances[hop.to.index()], distance + cost(hop.arc.reverse(), node));
                if known + cost(hop.arc, hop.to) == distance {
                    paths.next_hops.push(hop.arc);
                } else if further < known {
                    paths.distances[hop.to.index()] = further;
                    queue.push(Reverse((further, hop.to)));
                }
            }
            paths.ranges[node.index()] = first..paths.next_hops.len() as u32;
            paths.nearest_first.push(node);
        }
        paths
    }

    /// Of an arc that ends at `head`, on the way to `to`.
    #[inline]
    pub(super) fn cost(&self, arc: ArcId, head: NodeId, to: NodeId) -> u64 {
        let penalty = if head != to && self.no_transit[head.index()] { TRANSIT_PENALTY } else { 0 };
        self.costs[arc.index()].map_or(NO_PATH, |cost| u64::from(cost.max(1)) + penalty)
    }
}

impl PathsTo {
    /// `None` where there is no path. It includes [`TRANSIT_PENALTY`] for each such node on the way.
    #[inline]
    pub fn distance(&self, node: NodeId) -> Option<u64> {
        Some(self.distances[node.index()]).filter(|&distance| distance < NO_PATH)
    }

    /// In the order of the links. Empty at the destination, and where there is no path.
    #[inline]
    pub fn next_hops(&self, node: NodeId) -> &[ArcId] {
        let range = &self.ranges[node.index()];
        &self.next_hops[range.start as usize..range.end as usize]
    }

    /// The destination, then each node that has a path to it.
    pub fn nearest_first(&self) -> &[NodeId] {
        &self.nearest_first
    }

    /// The arcs that carry some of these demands, which all end at this destination, and how much.
    pub fn spread(&self, graph: &Graph, demands: &[Demand]) -> Vec<(ArcId, f64)> {
        let mut passing = vec![0.0; graph.node_count()];
        demands.iter().for_each(|demand| passing[demand.from.index()] += demand.rate.as_f64());
        let mut loads = Vec::new();
        for &node in self.nearest_first.iter().rev() {
            let next_hops = self.next_hops(node);
            let share = passing[node.index()] / next_hops.len() as f64;
            for &arc in next_hops.iter().filter(|_| share > 0.0) {
                passing[graph.head(arc).index()] += share;
                loads.push((arc, share));
            }
        }
        loads
    }
}
