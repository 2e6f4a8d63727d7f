//! Follows the routing daemon's next hops, which carry the traffic that lowtide has no route for.

use std::sync::Arc;

use super::Steered;
use crate::controller::context::Context;
use crate::controller::peer::Peer;
use crate::model::NodeId;
use crate::rollout::NativeRoutes;
use crate::routing::steered::Flow;

impl Steered {
    /// Brings the fabric's copy of the routing daemon's routes up to date with the reports.
    pub(super) fn follow_daemon_routes(&mut self, context: &mut Context) {
        if !context.peers.iter().any(|peer| peer.native_news) {
            return;
        }
        // The routing daemon answers each drain with news from every node, which matters only while flows follow it.
        if !self
            .shared
            .fabric
            .flows
            .iter()
            .any(|flow| Flow::is_native(flow) || flow.goal.as_ref().is_some_and(|goal| goal.is_empty()))
        {
            return;
        }
        self.load_daemon_routes(context.peers);
        self.shared.telemetry.routes_changed(context.now.moment);
    }

    pub(super) fn load_daemon_routes(&mut self, peers: &mut [Peer]) {
        let (arcs, fabric) = (self.shared.arcs_by_port(peers), &mut self.shared.fabric);
        let known = peers.iter_mut().zip(arcs).map(|(peer, arcs)| {
            peer.native_news = false;
            let route = |&(to, port): &(NodeId, u16)| Some((to, (*arcs.get(usize::from(port))?)?));
            peer.native_routes.iter().filter_map(route).collect()
        });
        fabric.native = Arc::new(NativeRoutes::new(known.collect(), &fabric.graph, |link| fabric.carries(link)));
    }
}
