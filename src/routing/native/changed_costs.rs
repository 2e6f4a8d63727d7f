//! Least-cost paths after a few costs have changed, worked out only for the nodes that the change reaches.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{PathsTo, Topology};
use crate::model::{ArcId, NodeId};

impl Topology<'_> {
    /// The same as [`Topology::paths_to`], from the paths under costs that differ only in the `changed` arcs.
    pub fn paths_after<'p>(&self, before: &'p PathsTo, changed: &[ArcId]) -> Cow<'p, PathsTo> {
        let (graph, to) = (self.graph, before.nearest_first[0]);
        let over = |arc: ArcId, distances: &[Option<u64>]| {
            Some(distances[graph.head(arc).index()]? + self.cost(arc, graph.head(arc), to)?)
        };
        let matters = |&arc: &ArcId| {
            let (tail, over_it) = (graph.tail(arc), over(arc, &before.distances));
            match before.next_hops(tail).contains(&arc) {
                true => over_it != before.distance(tail),
                false => over_it.is_some_and(|over_it| before.distance(tail).is_none_or(|now| over_it <= now)),
            }
        };
        if !changed.iter().any(matters) {
            return Cow::Borrowed(before);
        }
        let mut distances = before.distances.clone();
        let mut touched: Vec<_> = changed.iter().map(|&arc| graph.tail(arc)).filter(|&node| node != to).collect();

        // A node loses its distance when none of its next hops is as near as it was, and then those behind it may.
        let mut next = 0;
        while let Some(&node) = touched.get(next) {
            next += 1;
            let Some(distance) = distances[node.index()] else { continue };
            let holds = |&arc: &ArcId| over(arc, &distances).is_some_and(|over_it| over_it <= distance);
            if !before.next_hops(node).iter().any(holds) {
                distances[node.index()] = None;
                touched.extend(graph.hops_from(node).iter().map(|hop| hop.to).filter(|&behind| behind != to));
            }
        }

        let mut queue = BinaryHeap::new();
        for &node in &touched {
            let nearest = graph.hops_from(node).iter().filter_map(|hop| over(hop.arc, &distances)).min();
            if let Some(nearest) = nearest.filter(|&it| distances[node.index()].is_none_or(|known| it < known)) {
                distances[node.index()] = Some(nearest);
                queue.push(Reverse((nearest, node)));
            }
        }
        while let Some(Reverse((distance, node))) = queue.pop() {
            if distances[node.index()] != Some(distance) {
                continue;
            }
            for hop in graph.hops_from(node) {
                touched.push(hop.to);
                if let Some(further) = over(hop.arc.reverse(), &distances)
                    && distances[hop.to.index()].is_none_or(|known| further < known)
                {
                    distances[hop.to.index()] = Some(further);
                    queue.push(Reverse((further, hop.to)));
                }
            }
        }

        touched.sort_unstable();
        touched.dedup();
        let (mut next_hops, mut ranges) = (before.next_hops.clone(), before.ranges.clone());
        for &node in &touched {
            let (first, distance) = (next_hops.len(), distances[node.index()]);
            let arcs = graph.hops_from(node).iter().map(|hop| hop.arc);
            next_hops.extend(arcs.filter(|&arc| distance.is_some() && over(arc, &distances) == distance));
            ranges[node.index()] = first..next_hops.len();
        }
        // Each change leaves next hops behind that nothing refers to, so a long chain of them starts afresh at times.
        if next_hops.len() > 2 * graph.link_count() + graph.node_count() {
            return Cow::Owned(self.paths_to(to));
        }
        let nearest_first = reorder(before, &distances, &touched);
        Cow::Owned(PathsTo { distances, nearest_first, next_hops, ranges })
    }
}

/// The nodes by their new distances, of which only those of `touched` ones can differ.
fn reorder(before: &PathsTo, distances: &[Option<u64>], touched: &[NodeId]) -> Vec<NodeId> {
    let has_moved = |node: NodeId| distances[node.index()] != before.distance(node);
    let rank = |node: NodeId| (distances[node.index()], node);
    let mut moved: Vec<_> = touched.iter().copied().filter(|&it| has_moved(it) && rank(it).0.is_some()).collect();
    moved.sort_unstable_by_key(|&node| Reverse(rank(node)));
    let mut order = Vec::with_capacity(distances.len());
    for &node in &before.nearest_first {
        if !has_moved(node) {
            while let Some(nearer) = moved.pop_if(|other| rank(*other) < rank(node)) {
                order.push(nearer);
            }
            order.push(node);
        }
    }
    order.extend(moved.iter().rev());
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
