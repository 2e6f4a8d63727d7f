//! The way to a new network file. The next controller takes over the fleet as it is, so this one first returns to
//! full power the links whose state that file does not allow.

use std::sync::Arc;

use super::Controller;
use super::peer::Peer;
use super::scope::{Agreement, Scope};
use crate::model::{Network, NodeId};
use crate::protocol::file_summary::{fingerprint, keeps_routes, ports_under_both};
use crate::protocol::messages::DesiredState;
use crate::protocol::status::NextFile;

impl Controller {
    pub(super) fn expect_file(&mut self, next: &Arc<Network>, reload: u64) {
        for (node, peer) in self.network.node_ids().zip(&mut self.membership.peers) {
            let allowed = ports_under_both(&self.network, node, next);
            peer.ports.iter_mut().zip(allowed).for_each(|(port, allowed)| port.under_next_file = Some(allowed));
        }
        let needs_restore = self.why_restore_for(next).map(Into::into);
        self.next_file = Some(NextFile { reload, waits_for: Vec::new(), needs_restore });
    }

    pub(super) fn next_file_status(&self) -> Option<NextFile> {
        let mut status = self.next_file.clone()?;
        for (node, peer) in self.network.nodes.iter().zip(&self.membership.peers) {
            for (index, (port, reported)) in peer.ports.iter().zip(&peer.report.ports).enumerate() {
                let is_allowed = |state: DesiredState| {
                    let next = port.under_next_file.as_ref();
                    // A port that may have no setting at all may also be about to leave the file.
                    state == DesiredState::default()
                        || next.is_some_and(|next| next.permits(state.setting) && !next.settings.is_empty())
                };
                let is_ordered = peer.is_led() && !is_allowed(peer.desired(index));
                if !peer.is_ended() && (is_ordered || !is_allowed(reported.desired)) {
                    status.waits_for.push(format!("{}:{}", node.name, port.spec.name));
                }
            }
        }
        Some(status)
    }

    fn why_restore_for(&self, next: &Network) -> Option<&'static str> {
        let keeps_pairs = || {
            let managed = next.nodes.iter().map(|node| node.managed).collect();
            let scope = Scope::steered(next, &Agreement::among(next, managed, &[]));
            self.reconciler.as_ref().is_none_or(|reconciler| scope.has_pairs_of(&reconciler.shared().scope))
        };
        let same_nodes = fingerprint(next) == fingerprint(&self.network);
        let would_not_fit = |(node, peer): (NodeId, &Peer)| {
            let names = || next.ports_of(node).into_iter().map(|port| port.name);
            let fits = || same_nodes && names().eq(peer.own_ports().iter().map(|port| port.spec.name.clone()));
            peer.is_led() && !peer.file.is_summarized() && !fits()
        };
        let peers = || self.network.node_ids().zip(&self.membership.peers);
        if !keeps_routes(&self.network, next) || (!self.is_native && !keeps_pairs()) {
            Some("it changes the forwarding, or a node or a link that routes may use")
        } else if peers().any(would_not_fit) {
            Some("an agent is of a release that needs the same nodes and ports in every file")
        } else {
            None
        }
    }
}
