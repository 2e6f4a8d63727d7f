//! Notices routers that refuse transit. With hooks alone, only their neighbours' next hops show it.

use super::Steered;
use crate::controller::context::Context;
use crate::model::NodeId;
use crate::rollout::Fabric;
use crate::routing::native::Topology;

#[derive(Debug)]
pub struct Transit {
    /// By node, at the last step.
    refused: Vec<bool>,
    /// By node: the routing daemon has passed traffic through it while every link was in service.
    was_used: Vec<bool>,
    /// Whether next hops have changed since they were last looked at.
    pub has_news: bool,
}

impl Transit {
    pub fn new(fabric: &Fabric) -> Self {
        Self { refused: fabric.no_transit.clone(), was_used: vec![false; fabric.no_transit.len()], has_news: true }
    }
}

impl Steered {
    /// Returns a reason for repairs if a router has just begun to refuse transit.
    pub(super) fn follow_transit(&mut self, context: &mut Context) -> Option<String> {
        self.find_avoided_routers(context);
        let fabric = &self.shared.fabric;
        if self.transit.refused == fabric.no_transit {
            return None;
        }
        let before = std::mem::replace(&mut self.transit.refused, fabric.no_transit.clone());
        self.planner.network_changed();
        let node = fabric.network.node_ids().find(|node| fabric.no_transit[node.index()] && !before[node.index()])?;
        Some(format!("{} refuses transit", fabric.network.node(node).name))
    }

    /// Those that the routing daemon has ceased to pass traffic through, although the costs say that it should.
    fn find_avoided_routers(&mut self, context: &mut Context) {
        let has_converged = context.now.moment >= self.shared.costs_changed + context.settings.safety.settle
            && !self.shared.fabric.has_busy_link();
        if !has_converged || context.peers.iter().all(|peer| !peer.is_led() || peer.report.router.is_some()) {
            return;
        }
        self.load_daemon_routes(context.peers);
        if !std::mem::take(&mut self.transit.has_news) {
            return;
        }
        let (fabric, nobody) = (&self.shared.fabric, vec![false; context.peers.len()]);
        let topology = Topology { no_transit: &nobody, ..fabric.topology(&fabric.costs_in_force) };
        let (mut expected, mut used) = (nobody.clone(), nobody.clone());
        let mut destinations: Vec<NodeId> = fabric.flows.iter().map(|flow| flow.to).collect();
        destinations.dedup();
        for to in destinations {
            let paths = topology.paths_to(to);
            let has_reported =
                |node: &NodeId| context.peers[node.index()].native_routes.binary_search_by_key(&to, |it| it.0).is_ok();
            for node in fabric.network.node_ids().filter(has_reported) {
                for (marks, arcs) in
                    [(&mut expected, paths.next_hops(node)), (&mut used, fabric.daemon_routes.next_hops(node, to))]
                {
                    arcs.iter().map(|&arc| fabric.graph.head(arc)).for_each(|next| marks[next.index()] |= next != to);
                }
            }
        }
        let is_whole = fabric.links.iter().all(|link| link.level.is_awake());
        for (node, avoided) in self.shared.avoided_routers.iter_mut().enumerate() {
            self.transit.was_used[node] |= is_whole && used[node];
            *avoided = self.transit.was_used[node] && !used[node] && (expected[node] || *avoided);
        }
    }
}
