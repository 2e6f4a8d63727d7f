//! Which links to wake or speed up so that another can be drained.

use super::detour::HOP;
use super::round::RoundBuilder;
use crate::model::{ArcId, Level, LinkId};

/// What may be asked of other links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Help {
    /// To wake, within their budgets of changes.
    LendableSleeper,
    AnySleeper,
    /// To wake, or if none that sleeps would help, to speed up.
    AnyLink,
}

impl RoundBuilder<'_> {
    /// The links on the cheapest way around `link` that lack room for its load, each with a level that would help.
    /// `taken` links were named before, so they cost nothing more.
    pub(super) fn helpers_for(&mut self, link: LinkId, taken: &[bool], help: Help) -> Vec<(LinkId, Level)> {
        let (fabric, reservations) = (&*self.fabric, &self.reservations);
        let mut helpers = Vec::new();
        for side in [link.arc(0), link.arc(1)] {
            let load = reservations.loads[side.index()];
            let remedy = |arc: ArcId| {
                let view = fabric.link(arc.link());
                let enough = |level| reservations.room_at(fabric, arc, fabric.rate(arc.link(), level)) >= load;
                let level = match view.level.is_awake() {
                    true => view.allowed.iter().find(|&level| level >= view.level && enough(level)),
                    false => None,
                };
                let level = level.unwrap_or(fabric.top(arc.link()));
                (level > view.level && (help == Help::AnyLink || !view.level.is_awake())).then_some(level)
            };
            let cost = |arc: ArcId| {
                let other = arc.link();
                let hops = match fabric.link(other).level.is_awake() {
                    _ if !fabric.is_usable(other) => return None,
                    false if !fabric.is_free(other) => return None,
                    false if help == Help::LendableSleeper && !fabric.link(other).lendable => return None,
                    false if taken[other.index()] => 1,
                    false => 20,
                    true if reservations.room(fabric, arc) >= load => 1,
                    true if remedy(arc).is_some() => 60,
                    true => 200,
                };
                Some(hops * HOP)
            };
            let path = self.paths.around(&fabric.graph, side, cost).unwrap_or_default();
            helpers.extend(path.into_iter().filter_map(|arc| Some((arc.link(), remedy(arc)?))));
        }
        if helpers.iter().any(|&(helper, _)| !fabric.link(helper).level.is_awake()) {
            helpers.retain(|&(helper, _)| !fabric.link(helper).level.is_awake());
        }
        helpers
    }
}
