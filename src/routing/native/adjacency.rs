//! The awake links at each node, with their costs, in the form that inner loops want.

use super::paths::TRANSIT_PENALTY;
use crate::model::{ArcId, Graph, LinkId, NodeId};
use crate::routing::Problem;

#[derive(Clone)]
pub struct Adjacency {
    /// By node, in the order of the links.
    neighbors: Vec<Vec<Neighbor>>,
    /// By arc, awake or not.
    arcs: Vec<Neighbor>,
    awake: Vec<bool>,
}

/// One way out of a node.
#[derive(Clone, Copy)]
pub struct Neighbor {
    pub node: NodeId,
    pub arc: ArcId,
    pub cost_to: u64,
    pub cost_from: u64,
}

impl Adjacency {
    pub fn new(problem: &Problem, graph: &Graph, awake: impl Fn(LinkId) -> bool) -> Self {
        // Where the destination itself is not for transit, every path to it pays the penalty, so none is favoured.
        let cost = |arc: ArcId| {
            let penalty = if problem.no_transit[graph.head(arc).index()] { TRANSIT_PENALTY } else { 0 };
            u64::from(problem.costs[arc.index()].max(1)) + penalty
        };
        let neighbor =
            |arc| Neighbor { node: graph.head(arc), arc, cost_to: cost(arc), cost_from: cost(arc.reverse()) };
        let mut this = Self {
            neighbors: vec![Vec::new(); graph.node_count()],
            arcs: (0..2 * graph.link_count()).map(ArcId::new).map(neighbor).collect(),
            awake: vec![false; graph.link_count()],
        };
        problem.network.link_ids().filter(|&link| awake(link)).for_each(|link| this.toggle(link));
        this
    }

    pub fn node_count(&self) -> usize {
        self.neighbors.len()
    }

    #[inline]
    pub fn of(&self, node: NodeId) -> &[Neighbor] {
        &self.neighbors[node.index()]
    }

    /// The node that sends on this arc, and where that leads.
    #[inline]
    pub fn arc(&self, arc: ArcId) -> (NodeId, Neighbor) {
        (self.arcs[arc.reverse().index()].node, self.arcs[arc.index()])
    }

    /// By link.
    pub fn awake(&self) -> &[bool] {
        &self.awake
    }

    /// Wakes a sleeping link, or puts an awake one to sleep.
    pub fn toggle(&mut self, link: LinkId) {
        self.awake[link.index()] ^= true;
        for arc in [link.arc(0), link.arc(1)] {
            let (tail, neighbor) = self.arc(arc);
            let list = &mut self.neighbors[tail.index()];
            match list.binary_search_by_key(&arc, |each| each.arc) {
                Ok(position) => _ = list.remove(position),
                Err(position) => list.insert(position, neighbor),
            }
        }
    }
}
