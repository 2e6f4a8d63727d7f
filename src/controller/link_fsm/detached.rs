//! A link with an end that no agent of ours looks after: the node has none, or its agent has stopped or is lost.
//!
//! A lost agent restores its own end when its lease lapses. The end that is left follows it, so that the link retrains
//! only once.

use super::{LinkEvent, LinkFsm, State};
use crate::controller::context::Context;
use crate::controller::peer::Peer;
use crate::model::Level;
use crate::protocol::messages::{DesiredState, Setting};
use crate::rollout::Fabric;

impl LinkFsm {
    /// Whether the agents at all its ends follow this controller.
    pub fn is_attached(&self, peers: &[Peer]) -> bool {
        self.led_ends(peers).count() == self.ends.len()
    }

    /// Restores the end that is left of a link that has been detached for `long_enough`, with its traffic on it.
    pub fn abandon(&mut self, context: &mut Context, long_enough: std::time::Duration) {
        if matches!(self.state, State::Detached { since } if context.now.moment.since(since) >= long_enough) {
            self.order_led_ends(context.peers, |_| DesiredState::default());
        }
    }

    pub(super) fn detach(&mut self, context: &mut Context) {
        self.state = State::Detached { since: context.now.moment };
        self.reason = "one of its ends has no agent".into();
    }

    pub(super) fn follow_detached(&mut self, context: &mut Context, fabric: &Fabric) -> Option<LinkEvent> {
        let is_new = !matches!(self.state, State::Detached { .. });
        if is_new {
            self.detach(context);
        }
        // A port that has no carrier, or drops frames as it is, loses nothing by retraining.
        let stays_slow =
            self.reports(context.peers).all(|port| port.state.carrier) && !self.is_saturated(context.peers, fabric);
        self.order_led_ends(context.peers, |setting| match setting {
            Setting::Rate(_) if stays_slow => DesiredState { setting, ..DesiredState::default() },
            _ => DesiredState::default(),
        });
        let speed = self.last_reports(context.peers).filter_map(|port| port.state.speed).min();
        self.level = speed.map_or(self.top, |speed| self.profile.level_covering(speed).clamp(Level(1), self.top));
        is_new.then_some(LinkEvent::Lost)
    }

    fn order_led_ends(&self, peers: &mut [Peer], desired: impl Fn(Setting) -> DesiredState) {
        for end in &self.ends {
            let peer = &mut peers[end.node.index()];
            if peer.looks_after(end.port) {
                let desired = desired(peer.desired(end.port).setting);
                let is_allowed = peer.forbids(end.port, desired.setting).is_none();
                peer.want(end.port, if is_allowed { desired } else { DesiredState::default() });
            }
        }
    }
}
