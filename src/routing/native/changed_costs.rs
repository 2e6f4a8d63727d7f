//! Least-cost paths after a few costs have changed, worked out only for the nodes that the change reaches.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::paths::NO_PATH;
use super::{PathsTo, Topology};
use crate::model::{ArcId, NodeId};

impl Topology<'_> {
    /// The same as [`Topology::paths_to`], from the paths under costs that differ only in the `changed` arcs.
    pub fn paths_after<'p>(&self, before: &'p PathsTo, changed: &[ArcId]) -> Cow<'p, PathsTo> {
        let (graph, to) = (self.graph, before.nearest_first[0]);
        let over = |arc: ArcId, head: NodeId, distances: &[u64]| {
            (distances[head.index()] + self.cost(arc, head, to)).min(NO_PATH)
        };
        let matters = |&arc: &ArcId| {
            let (tail, over_it) = (graph.tail(arc), over(arc, graph.head(arc), &before.distances));
            match before.next_hops(tail).contains(&arc) {
                true => over_it != before.distances[tail.index()],
                false => over_it < NO_PATH && over_it <= before.distances[tail.index()],
            }
        };
        if !changed.iter().any(matters) {
            return Cow::Borrowed(before);
        }
        let mut distances = before.distances.clone();
        let mut touched = Vec::with_capacity(graph.node_count());
        touched.extend(changed.iter().map(|&arc| graph.tail(arc)).filter(|&node| node != to));

        // A node loses its distance when none of its next hops is as near as it was, and then those behind it may.
        let mut next = 0;
        while let Some(&node) = touched.get(next) {
            next += 1;
            let distance = distances[node.index()];
            let holds = |&arc: &ArcId| over(arc, graph.head(arc), &distances) <= distance;
            if distance < NO_PATH && !before.next_hops(node).iter().any(holds) {
                distances[node.index()] = NO_PATH;
                let neighbors = graph.hops_from(node).iter().map(|hop| hop.to);
                touched.extend(neighbors.filter(|behind| before.distances[behind.index()] > distance));
            }
        }

        let (mut queue, mut is_touched) = (BinaryHeap::new(), vec![false; graph.node_count()]);
        touched.retain(|node| !std::mem::replace(&mut is_touched[node.index()], true));
        for &node in &touched {
            let ways = graph.hops_from(node).iter().map(|hop| over(hop.arc, hop.to, &distances));
            let nearest = ways.fold(NO_PATH, u64::min);
            if nearest < distances[node.index()] {
                distances[node.index()] = nearest;
                queue.push(Reverse((nearest, node)));
            }
        }
        // The nodes that have a new distance, nearest first.
        let mut moved = Vec::with_capacity(touched.len());
        while let Some(Reverse((distance, node))) = queue.pop() {
            if distances[node.index()] != distance {
                continue;
            }
            if distance != before.distances[node.index()] {
                moved.push(node);
            }
            for hop in graph.hops_from(node) {
                let further = over(hop.arc.reverse(), node, &distances);
                if further <= distances[hop.to.index()] && !std::mem::replace(&mut is_touched[hop.to.index()], true) {
                    touched.push(hop.to);
                }
                if further < distances[hop.to.index()] {
                    distances[hop.to.index()] = further;
                    queue.push(Reverse((further, hop.to)));
                }
            }
        }

        // Each change leaves next hops behind that nothing refers to, so a long chain of them starts afresh at times.
        if before.next_hops.len() > 2 * graph.link_count() + graph.node_count() {
            return Cow::Owned(self.paths_to(to));
        }
        let mut next_hops = Vec::with_capacity(before.next_hops.len() + 2 * touched.len());
        next_hops.extend_from_slice(&before.next_hops);
        let mut ranges = before.ranges.clone();
        for &node in &touched {
            let (first, distance) = (next_hops.len() as u32, distances[node.index()]);
            let ways = graph.hops_from(node).iter().filter(|hop| over(hop.arc, hop.to, &distances) == distance);
            next_hops.extend(ways.filter(|_| distance < NO_PATH).map(|hop| hop.arc));
            ranges[node.index()] = first..next_hops.len() as u32;
        }
        let nearest_first = reorder(before, &distances, &moved);
        Cow::Owned(PathsTo { distances, nearest_first, next_hops, ranges })
    }
}

/// Merges the nodes that have `moved`, which are in order, with those that have kept their distances.
fn reorder(before: &PathsTo, distances: &[u64], moved: &[NodeId]) -> Vec<NodeId> {
    let rank = |node: NodeId| (distances[node.index()], node);
    let (mut order, mut moved) = (Vec::with_capacity(distances.len()), moved.iter().copied().peekable());
    for &node in &before.nearest_first {
        if distances[node.index()] == before.distances[node.index()] {
            while let Some(nearer) = moved.next_if(|&other| rank(other) < rank(node)) {
                order.push(nearer);
            }
            order.push(node);
        }
    }
    order.extend(moved);
    order
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64Mcg;

    use super::*;
    use crate::model::Graph;
    use crate::model::testing::random_network;

    #[test]
    fn a_chain_of_changes_gives_the_same_paths_as_routing_afresh() {
        for seed in 0..200 {
            let mut rng = Pcg64Mcg::seed_from_u64(seed);
            let network = random_network(seed, 3 + seed as usize % 12);
            let graph = &Graph::new(&network);
            let no_transit: Vec<_> = network.node_ids().map(|_| rng.random_bool(0.1)).collect();
            let (no_transit, mut costs) = (&no_transit, vec![Some(2); 2 * graph.link_count()]);
            let mut paths = Topology { graph, costs: &costs, no_transit }.paths_to(NodeId(1));
            for _ in 0..30 {
                let changed: Vec<_> = (0..4).map(|_| ArcId::new(rng.random_range(0..costs.len()))).collect();
                for arc in &changed {
                    costs[arc.index()] = rng.random_bool(0.8).then(|| rng.random_range(0..5));
                }
                let topology = Topology { graph, costs: &costs, no_transit };
                let afresh = topology.paths_to(NodeId(1));
                paths = topology.paths_after(&paths, &changed).into_owned();
                assert_eq!((&paths.distances, &paths.nearest_first), (&afresh.distances, &afresh.nearest_first));
                assert!(network.node_ids().all(|node| paths.next_hops(node) == afresh.next_hops(node)), "seed {seed}");
            }
        }
    }
}
