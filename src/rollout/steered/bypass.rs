//! A link's bypass is the way around it. This finds the links there that must wake or speed up before it can be drained.

use super::detour::HOP;
use super::round::RoundBuilder;
use crate::model::{ArcId, Level, LinkId};

/// What may be asked of the links of a bypass.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Upgrade {
    /// To wake, within their budgets of changes.
    WakeWithinBudget,
    Wake,
    /// To wake, or if none that sleeps would help, to speed up.
    WakeOrSpeedUp,
}

impl RoundBuilder<'_> {
    /// The links on the cheapest way around `link` that lack room for its load, each with a level that would help.
    /// The `woken` links wake for another bypass already, so they cost nothing more.
    pub(super) fn bypass_upgrades(&mut self, link: LinkId, woken: &[bool], upgrade: Upgrade) -> Vec<(LinkId, Level)> {
        let (fabric, reservations) = (&*self.fabric, &self.reservations);
        let mut upgrades = Vec::new();
        for side in [link.arc(0), link.arc(1)] {
            let load = reservations.loads[side.index()];
            let upgrade_of = |arc: ArcId| {
                let view = fabric.link(arc.link());
                let enough = |level| reservations.room_at(fabric, arc, fabric.rate(arc.link(), level)) >= load;
                let level = match view.level.is_awake() {
                    true => view.allowed.iter().find(|&level| level >= view.level && enough(level)),
                    false => None,
                };
                let level = level.unwrap_or(fabric.top(arc.link()));
                (level > view.level && (upgrade == Upgrade::WakeOrSpeedUp || !view.level.is_awake())).then_some(level)
            };
            let cost = |arc: ArcId| {
                let other = arc.link();
                let hops = match fabric.link(other).level.is_awake() {
                    _ if !fabric.is_usable(other) => return None,
                    false if !fabric.is_free(other) => return None,
                    false if upgrade == Upgrade::WakeWithinBudget && !fabric.link(other).lendable => return None,
                    false if woken[other.index()] => 1,
                    false => 20,
                    true if reservations.room(fabric, arc) >= load => 1,
                    true if upgrade_of(arc).is_some() => 60,
                    true => 200,
                };
                Some(hops * HOP)
            };
            let path = self.paths.around(fabric, side, cost).unwrap_or_default();
            upgrades.extend(path.into_iter().filter_map(|arc| Some((arc.link(), upgrade_of(arc)?))));
        }
        if upgrades.iter().any(|&(other, _)| !fabric.link(other).level.is_awake()) {
            upgrades.retain(|&(other, _)| !fabric.link(other).level.is_awake());
        }
        upgrades
    }
}
