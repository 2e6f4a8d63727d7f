//! What every part of the controller needs at hand during one step.

use super::Now;
use super::history::History;
use super::peer::Peer;
use crate::model::{Moment, NodeId};
use crate::protocol::settings::Settings;
use crate::protocol::status::Totals;

#[derive(Debug)]
pub struct Context<'a> {
    pub now: Now,
    pub settings: &'a Settings,
    /// By node.
    pub peers: &'a mut [Peer],
    pub history: &'a mut History,
    pub totals: &'a mut Totals,
    /// When the next step is due.
    pub deadline: &'a mut Moment,
}

impl Context<'_> {
    /// Asks for a step at this moment, even if no report comes by then.
    pub fn wake_at(&mut self, moment: Moment) {
        *self.deadline = moment.min(*self.deadline);
    }

    /// Whether the node's agent is slow to answer, or does not follow this controller at all.
    pub fn is_lagging(&self, node: NodeId) -> bool {
        !self.peers[node.index()].is_led()
            || self.peers[node.index()].is_lagging(self.now.moment, self.settings.patience())
    }
}
