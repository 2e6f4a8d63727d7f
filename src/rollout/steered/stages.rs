//! Drains that take several rounds.
//!
//! A round reserves room for each flow on its old path and its new one at once, and moves only the flows on the link.
//! Where that does not fit, moving some of them first, or others out of their way, can free the room.

use super::bypass::Upgrade;
use super::round::RoundBuilder;
use super::{Fabric, FlowId};
use crate::demand::Matrix;
use crate::model::{Level, LinkId};

const MOST_STAGES: usize = 6;
/// For how many blocked links a round tries out a drain in stages.
const MOST_TRIES: usize = 4;
/// Each stage of a try looks at every flow, so a large network gets fewer: its tries times its flows stay below this.
const TRIES_TIMES_FLOWS: usize = 4_000;

impl RoundBuilder<'_> {
    /// Moves those flows off the link that fit around it. False if there are none.
    pub(super) fn move_some_off(&mut self, link: LinkId) -> bool {
        let flows = self.flows_on(link);
        self.without(link, |builder| {
            flows.into_iter().filter(|&id| builder.is_movable(id) && builder.detour(id, false)).count() > 0
        })
    }

    /// Moves some flows off the link, or else moves any flows toward faster links. False if none moves.
    pub(super) fn make_room(&mut self, link: LinkId) -> bool {
        self.move_some_off(link)
            || self.without(link, |builder| {
                let tables = builder.paths.fast_tables(builder.fabric, &builder.fabric.flows).into_iter().enumerate();
                tables.filter(|(id, table)| builder.is_movable(*id) && builder.approach(*id, table)).count() > 0
            })
    }

    fn is_movable(&self, id: FlowId) -> bool {
        self.fabric.flows[id].goal.is_none() && !self.fabric.flows[id].follows_daemon()
    }
}

/// A speed-up gets at least one.
pub(super) fn staged_tries(fabric: &Fabric, upgrade: Upgrade) -> usize {
    (TRIES_TIMES_FLOWS / fabric.flows.len().max(1)).clamp(usize::from(upgrade != Upgrade::WakeWithinBudget), MOST_TRIES)
}

/// Whether a few rounds of [`RoundBuilder::make_room`] would let the link be drained. If not, returns the state they reach.
pub(super) fn drain_in_stages(
    fabric: &Fabric,
    traffic: &Matrix,
    link: LinkId,
    level: Level,
) -> Result<(), Box<Fabric>> {
    let mut fabric = fabric.clone();
    for stage in 0..=MOST_STAGES {
        let mut builder = RoundBuilder::new(&mut fabric, traffic);
        if stage > 0 && builder.drain(link, level, false) {
            return Ok(());
        }
        if !builder.make_room(link) {
            break;
        }
        builder.finish().complete(&mut fabric);
    }
    Err(Box::new(fabric))
}
