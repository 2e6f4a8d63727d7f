//! Drains that take several rounds.
//!
//! A round reserves room for each flow on its old path and its new one at once, and moves only the flows on the link.
//! Where that does not fit, moving some of them first, or others out of their way, can free the room.

use super::helpers::Help;
use super::round::Draft;
use super::{Fabric, FlowId};
use crate::demand::Matrix;
use crate::model::{Level, LinkId};

const MOST_STAGES: usize = 6;
/// For how many blocked links a round tries out a drain in stages.
const MOST_TRIES: usize = 4;
/// Each stage of a try looks at every flow, so a large network gets fewer: its tries times its flows stay below this.
const TRIES_TIMES_FLOWS: usize = 4_000;

impl Draft<'_> {
    /// Moves those flows off the link that fit around it. False if there are none.
    pub(super) fn thin_out(&mut self, link: LinkId) -> bool {
        let flows = self.visitors(link);
        self.without(link, |draft| {
            flows.into_iter().filter(|&id| draft.is_movable(id) && draft.detour(id, false)).count() > 0
        })
    }

    /// Thins the link out, or else moves any flows toward faster links. False if none moves.
    pub(super) fn make_room(&mut self, link: LinkId) -> bool {
        self.thin_out(link)
            || self.without(link, |draft| {
                let tables = draft.paths.fast_tables(draft.fabric).into_iter().enumerate();
                tables.filter(|(id, table)| draft.is_movable(*id) && draft.approach(*id, table)).count() > 0
            })
    }

    fn is_movable(&self, id: FlowId) -> bool {
        self.fabric.flows[id].goal.is_none() && !self.fabric.flows[id].is_native()
    }
}

/// A speed-up gets at least one.
pub(super) fn staged_tries(fabric: &Fabric, help: Help) -> usize {
    (TRIES_TIMES_FLOWS / fabric.flows.len().max(1)).clamp(usize::from(help != Help::LendableSleeper), MOST_TRIES)
}

/// Whether a few rounds of [`Draft::make_room`] would let the link be drained. If not, returns the state they reach.
pub(super) fn drain_in_stages(fabric: &Fabric, traffic: &Matrix, link: LinkId, level: Level) -> Result<(), Fabric> {
    let mut fabric = fabric.clone();
    for stage in 0..=MOST_STAGES {
        let mut draft = Draft::new(&mut fabric, traffic);
        if stage > 0 && draft.drain(link, level, false) {
            return Ok(());
        }
        if !draft.make_room(link) {
            break;
        }
        draft.finish().complete(&mut fabric);
    }
    Err(fabric)
}
