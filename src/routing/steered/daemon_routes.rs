//! The routing daemon's next hops. They serve to predict loads; freedom from loops never rests on them.

use crate::model::{ArcId, NodeId};
use crate::routing::native::Topology;

#[derive(Clone, Debug, Default)]
pub struct DaemonRoutes {
    nodes: usize,
    /// By destination and then by node: where its part of `arcs` starts.
    starts: Vec<u32>,
    arcs: Vec<ArcId>,
}

impl DaemonRoutes {
    /// From `(destination, arc)` entries that routers have reported. Where a router has none for a destination, it is
    /// taken to share the traffic among its least-cost paths.
    pub fn new(mut reported: Vec<(NodeId, ArcId)>, topology: Topology) -> Self {
        let (graph, nodes) = (topology.graph, topology.graph.node_count());
        reported.sort_unstable_by_key(|&(to, arc)| (to, graph.tail(arc), arc));
        let (mut routes, mut reported) =
            (Self { nodes, starts: vec![0], arcs: Vec::new() }, reported.into_iter().peekable());
        for to in (0..nodes).map(NodeId::new) {
            let mut paths = None;
            for node in (0..nodes).map(NodeId::new) {
                let start = routes.arcs.len();
                while let Some((_, arc)) = reported.next_if(|entry| (entry.0, graph.tail(entry.1)) == (to, node)) {
                    routes.arcs.extend((node != to).then_some(arc));
                }
                if routes.arcs.len() == start && node != to {
                    routes.arcs.extend(paths.get_or_insert_with(|| topology.paths_to(to)).next_hops(node));
                }
                routes.starts.push(routes.arcs.len() as u32);
            }
        }
        routes
    }

    pub fn next_hops(&self, node: NodeId, to: NodeId) -> &[ArcId] {
        let at = to.index() * self.nodes + node.index();
        &self.arcs[self.starts[at] as usize..self.starts[at + 1] as usize]
    }
}
