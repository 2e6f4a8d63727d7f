//! The topology as flat adjacency lists, and the questions about connectivity that policies ask.

use petgraph::graph::UnGraph;
use petgraph::unionfind::UnionFind;
use petgraph::visit::{EdgeFiltered, EdgeRef, IntoEdges};

use super::{ArcId, LinkId, Network, NodeId};

/// The hop count of a node that has no path.
pub const UNREACHABLE: u32 = u32::MAX;

/// One way out of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    pub arc: ArcId,
    pub to: NodeId,
}

/// Every link of a network, failed or not: each question takes the links that count as an argument.
#[derive(Clone, Debug)]
pub struct Graph {
    first_hop: Vec<u32>,
    hops: Vec<Hop>,
    tails: Vec<NodeId>,
    /// The same for petgraph's algorithms, with the same indices. The solver's inner loops use the flat lists.
    links: UnGraph<(), ()>,
}

impl Graph {
    pub fn new(network: &Network) -> Self {
        let tails: Vec<_> = network.links.iter().flat_map(|link| &link.ends).map(|end| end.node).collect();
        let mut arcs: Vec<_> = (0..tails.len()).map(ArcId::new).collect();
        arcs.sort_by_key(|arc| tails[arc.index()]);
        let first_hop = (0..=network.nodes.len())
            .map(|node| arcs.partition_point(|arc| tails[arc.index()].index() < node) as u32)
            .collect();
        let hops = arcs.into_iter().map(|arc| Hop { arc, to: tails[arc.reverse().index()] }).collect();
        let mut links = UnGraph::with_capacity(network.nodes.len(), network.links.len());
        let nodes: Vec<_> = network.nodes.iter().map(|_| links.add_node(())).collect();
        links.extend_with_edges(
            network
                .links
                .iter()
                .map(|link| link.ends.each_ref().map(|end| nodes[end.node.index()]))
                .map(|[one, other]| (one, other)),
        );
        Self { first_hop, hops, tails, links }
    }

    pub fn node_count(&self) -> usize {
        self.first_hop.len() - 1
    }

    pub fn link_count(&self) -> usize {
        self.tails.len() / 2
    }

    /// In the order of the links.
    pub fn hops_from(&self, node: NodeId) -> &[Hop] {
        &self.hops[self.first_hop[node.index()] as usize..self.first_hop[node.index() + 1] as usize]
    }

    pub fn tail(&self, arc: ArcId) -> NodeId {
        self.tails[arc.index()]
    }

    pub fn head(&self, arc: ArcId) -> NodeId {
        self.tail(arc.reverse())
    }

    /// The hop count between `origin` and each node.
    pub fn distances(&self, origin: NodeId, usable: impl Fn(LinkId) -> bool) -> Vec<u32> {
        let mut distances = vec![UNREACHABLE; self.node_count()];
        distances[origin.index()] = 0;
        let mut queue = std::collections::VecDeque::from([origin]);
        while let Some(node) = queue.pop_front() {
            for hop in self.hops_from(node) {
                if distances[hop.to.index()] == UNREACHABLE && usable(hop.arc.link()) {
                    distances[hop.to.index()] = distances[node.index()] + 1;
                    queue.push_back(hop.to);
                }
            }
        }
        distances
    }

    /// A label for each node: equal labels mean that a path joins the two.
    pub fn components(&self, usable: impl Fn(LinkId) -> bool) -> Vec<u32> {
        let mut sets = UnionFind::new(self.node_count());
        for link in (0..self.link_count()).map(LinkId::new).filter(|&link| usable(link)) {
            sets.union(self.tail(link.arc(0)).0, self.head(link.arc(0)).0);
        }
        sets.into_labeling()
    }

    pub fn component_count(&self, usable: impl Fn(LinkId) -> bool) -> usize {
        self.components(usable).iter().enumerate().filter(|&(node, &label)| node == label as usize).count()
    }

    /// For each link, whether it is usable and the only way between its ends. Parallel links are no bridges.
    pub fn bridges(&self, usable: impl Fn(LinkId) -> bool) -> Vec<bool> {
        let usable = EdgeFiltered::from_fn(&self.links, |link| usable(LinkId::new(link.id().index())));
        let mut bridges = vec![false; self.link_count()];
        for link in petgraph::algo::bridges(&usable) {
            // petgraph takes parallel links for one.
            let between = usable.edges(link.source()).filter(|other| other.target() == link.target());
            bridges[link.id().index()] = between.count() == 1;
        }
        bridges
    }

    /// The number of groups within which every two nodes have two link-disjoint paths.
    pub fn redundant_group_count(&self, usable: impl Fn(LinkId) -> bool) -> usize {
        let bridges = self.bridges(&usable);
        self.component_count(|link| usable(link) && !bridges[link.index()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::testing::{network, random_network};

    #[test]
    fn a_bridge_is_a_link_whose_loss_splits_the_network() {
        for seed in 0..200 {
            let graph = Graph::new(&random_network(seed, 2 + seed as usize % 9));
            let usable = |link: LinkId| (u64::from(link.0) + seed) % 5 != 0;
            for (link, bridge) in graph.bridges(usable).into_iter().enumerate() {
                let without = graph.component_count(|other| usable(other) && other.index() != link);
                assert_eq!(bridge, without > graph.component_count(usable), "seed {seed}, link {link}");
            }
        }
    }

    #[test]
    fn distances_count_hops_over_usable_links() {
        let graph = Graph::new(&network(4, &[(0, 1), (1, 2), (0, 2)]));
        assert_eq!(graph.distances(NodeId(0), |link| link.0 != 2), [0, 1, 2, UNREACHABLE]);
    }
}
