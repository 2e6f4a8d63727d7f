//! What every part of the controller needs at hand during one step.

use super::Now;
use super::history::History;
use super::peer::Peer;
use crate::model::NodeId;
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
}

impl Context<'_> {
    pub fn is_lagging(&self, node: NodeId) -> bool {
        self.peers[node.index()].is_lagging(self.now.moment, self.settings.patience())
    }
}
