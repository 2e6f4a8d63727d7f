//! Follows the routing daemon: its next hops, and which links and prefixes it is willing to route.

use std::sync::Arc;

use super::Steered;
use crate::controller::context::Context;
use crate::controller::peer::Peer;
use crate::controller::reconciler::Directives;
use crate::model::{LinkId, NodeId};
use crate::rollout::Fabric;
use crate::routing::steered::{DaemonRoutes, Flow};

impl Steered {
    /// The routing daemon answers each drain with news from every node, which matters at once only while flows follow it.
    pub(super) fn follow_daemon_routes(&mut self, context: &mut Context) {
        let follows = |flow: &Flow| flow.follows_daemon() || flow.final_table().is_empty();
        if self.has_daemon_news(context.peers) && self.shared.fabric.flows.iter().any(follows) {
            self.load_daemon_routes(context.peers);
            self.shared.telemetry.routes_changed(context.now.moment);
        }
    }

    /// Brings the fabric's copy of the routing daemon's routes up to date with the reports.
    pub(super) fn load_daemon_routes(&mut self, peers: &mut [Peer]) {
        if !self.has_daemon_news(peers) {
            return;
        }
        let (arcs, fabric) = (self.shared.arcs_by_port(peers), &mut self.shared.fabric);
        let mut reported = Vec::new();
        for (peer, arcs) in peers.iter_mut().zip(arcs) {
            peer.native_news = false;
            let route = |&(to, port): &(NodeId, u16)| Some((to, (*arcs.get(usize::from(port))?)?));
            reported.extend(peer.native_routes.iter().filter_map(route));
        }
        self.transit.has_news = true;
        self.daemon_costs.clone_from(&fabric.costs_in_force);
        fabric.daemon_routes = Arc::new(DaemonRoutes::new(reported, fabric.topology(&self.daemon_costs)));
    }

    /// Returns a reason for repairs if an agent has just found that a steered prefix is not where the file says.
    pub(super) fn follow_prefixes(&mut self, peers: &[Peer]) -> Option<String> {
        let fabric = &mut self.shared.fabric;
        let before = std::mem::replace(&mut fabric.unsteerable, vec![false; peers.len()]);
        for (router, peer) in fabric.network.node_ids().zip(peers).filter(|(_, peer)| peer.is_led()) {
            for &to in peer.report.unsteerable.iter().filter(|to| to.index() < peers.len()) {
                // While a spine's link to a leaf is out of service, it has no route there, and none of ours passes it.
                let is_explained = fabric.bgp_lacks_route(router, to);
                fabric.unsteerable[to.index()] |= !is_explained;
            }
        }
        if before == fabric.unsteerable {
            return None;
        }
        self.planner.network_changed();
        let is_new = |node: NodeId| fabric.unsteerable[node.index()] && !before[node.index()];
        let flow = fabric.flows.iter().find(|flow| is_new(flow.to) && !flow.final_table().is_empty())?;
        Some(format!("the routing daemon no longer has the prefixes of {} there", fabric.network.node(flow.to).name))
    }

    /// Where agents do not talk to the routing daemon, its routes in the kernel say what may be done with a link.
    pub(super) fn judge_links_by_routes(&mut self, peers: &[Peer], directives: &Directives) {
        let fabric = &self.shared.fabric;
        for (link, fsm) in fabric.network.link_ids().zip(&mut self.shared.fsms) {
            let reports = || fsm.ends.iter().map(|end| &peers[end.node.index()].report);
            let is_routed = fsm.reports(peers).any(|port| port.state.foreign_routes);
            let can_drain = reports().all(|report| report.has_hook) || fsm.allows_outage() || directives.observe;
            let only_routes_tell = reports().all(|report| report.router.is_none())
                && reports().any(|report| report.ports.iter().any(|port| port.state.foreign_routes));
            fsm.expects_routes =
                only_routes_tell && fsm.destination().is_awake() && (is_routed || is_least_cost(fabric, link));
            fsm.left_alone = (is_routed && !can_drain && fsm.level == fsm.top())
                .then(|| "its agents have no way to drain it: set `routing` or the drain hooks".into());
        }
    }

    fn has_daemon_news(&self, peers: &[Peer]) -> bool {
        self.daemon_costs != self.shared.fabric.costs_in_force || peers.iter().any(|peer| peer.native_news)
    }
}

/// Whether no way around the link costs less than it does.
fn is_least_cost(fabric: &Fabric, link: LinkId) -> bool {
    let (arc, cost) = (link.arc(0), u64::from(fabric.link(link).cost[0]));
    let paths = || fabric.topology(&fabric.costs_in_force).paths_to(fabric.graph.head(arc));
    cost <= 1 || paths().distance(fabric.graph.tail(arc)).is_none_or(|around| cost <= around)
}
