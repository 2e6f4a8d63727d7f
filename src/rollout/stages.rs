//! Drains that take several rounds.
//!
//! A round reserves room for each flow on its old path and its new one at once. Where that does not fit, moving some
//! flows first can free the room that the others need.

use super::round::Draft;
use super::{Condition, Fabric};
use crate::demand::Matrix;
use crate::model::{Level, LinkId};

const MOST_STAGES: usize = 3;

impl Draft<'_> {
    /// Moves those flows off the link that fit around it. False if there are none.
    pub(super) fn thin_out(&mut self, link: LinkId) -> bool {
        let mut flows = self.visitors(link);
        flows.retain(|&id| self.fabric.flows[id].goal.is_none() && !self.fabric.flows[id].is_native());
        self.fabric.links[link.index()].condition = Condition::Busy;
        let moved = flows.into_iter().filter(|&id| self.detour(id, false)).count();
        self.fabric.links[link.index()].condition = Condition::Ready;
        moved > 0
    }
}

/// Whether a few rounds of [`Draft::thin_out`] would let the link be drained.
pub(super) fn drains_in_stages(fabric: &Fabric, traffic: &Matrix, link: LinkId, level: Level) -> bool {
    let mut fabric = fabric.clone();
    for stage in 0..=MOST_STAGES {
        let mut draft = Draft::new(&mut fabric, traffic);
        if stage > 0 && draft.drain(link, level, false) {
            return true;
        }
        if !draft.thin_out(link) {
            break;
        }
        draft.finish().complete(&mut fabric);
    }
    false
}
