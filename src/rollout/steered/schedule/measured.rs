//! Drains in two rounds: our routes leave the link, and only then, if what is left on it fits elsewhere, the rest.
//!
//! An estimate cannot tell unlisted traffic from that of the pairs that share its path. Once those have gone, it can.

use super::{LinkTarget, Rollout};
use crate::rollout::OperStatus;
use crate::rollout::steered::SpeedUpStep;
use crate::rollout::steered::round::RoundBuilder;

impl Rollout {
    /// Takes out of a round the changes that must wait for its moves. One that skips the drain always must.
    pub(super) fn defer_drains(&mut self, builder: &mut RoundBuilder) {
        if !builder.moves_routes() {
            return;
        }
        let may_wait =
            self.measures_drains && self.saturated.is_empty() && builder.step < Some(SpeedUpStep::ExceedLimits);
        for change in builder.changes.extract_if(.., |change| !change.after.is_empty() && (may_wait || change.outage)) {
            builder.fabric.links[change.link.index()].oper_status = OperStatus::Ready;
            self.evacuated.push(change);
        }
    }

    pub(super) fn finish_drains(&mut self, builder: &mut RoundBuilder) -> bool {
        for change in std::mem::take(&mut self.evacuated) {
            let (link, now) = (change.link, builder.fabric.link(change.link).level);
            if !builder.fabric.is_free(link) || !builder.is_unused(link) {
                continue;
            }
            if change.outage {
                builder.change_at_once(link, change.level);
                builder.step = Some(SpeedUpStep::LeastHarm);
            } else if change.level > now {
                if !builder.drain(link, change.level, false) {
                    // Our routes must not come back and hide that traffic again.
                    self.target.tables = None;
                }
            } else if !Self::has_room_after(builder, (link, change.level)) || !builder.drain(link, change.level, false)
            {
                self.give_up_on(link, now);
            }
        }
        !builder.changes.is_empty()
    }

    /// Whether the link, at this level, has room for what is on it now.
    pub(super) fn has_room_after(builder: &RoundBuilder, (link, level): LinkTarget) -> bool {
        !level.is_awake()
            || builder.fabric.link_load(link, &builder.reservations.loads) <= builder.fabric.capacity(link, level)
    }
}
