//! What a rollout does for saturated links: move traffic off them, and only then what loses traffic.

use super::{LinkTarget, Rollout};
use crate::model::LinkId;
use crate::rollout::CEILING;
use crate::rollout::steered::loads;
use crate::rollout::steered::round::RoundBuilder;

/// Below this share of its rate a link loses nothing yet, and more traffic on it would.
const DROPPING: f64 = 0.98;
/// Each link that wakes or speeds up makes new room, but traffic must not chase it for ever.
const MOST_REROUTES: u32 = 6;

#[derive(Clone, Debug, Default)]
pub struct Relief {
    /// The rounds that have moved traffic off saturated links.
    reroutes: u32,
    /// Whether the last round's moves should have ended the saturation.
    seems_over: bool,
    /// The saturated links that drop traffic even after those moves.
    dropping: Vec<LinkId>,
}

impl Rollout {
    /// Whether the next round should wait for the counters to show which links are still saturated.
    pub fn awaits_counters(&self) -> bool {
        self.relief.seems_over
    }

    pub(super) fn is_dropping(&self, link: LinkId) -> bool {
        self.relief.dropping.contains(&link)
    }

    /// Routes move far sooner than a link retrains, and may be all that it takes.
    pub(super) fn relieve(&mut self, builder: &mut RoundBuilder) -> bool {
        self.relief = Relief { reroutes: self.relief.reroutes, ..Relief::default() };
        let mut links = self.pending(builder, |now, wanted| now.is_awake() && wanted > now);
        links.retain(|(link, _)| self.saturated.contains(link));
        if links.is_empty() {
            return false;
        }
        let full = || links.iter().map(|&(link, _)| link);
        let rerouted =
            self.relief.reroutes < MOST_REROUTES && full().filter(|&link| builder.move_some_off(link)).count() > 0;
        let (fabric, loads) = (&*builder.fabric, loads(builder.fabric, None, builder.reservations.traffic));
        let utilization = |link| fabric.link_load(link, &loads) / fabric.rate(link, fabric.link(link).level);
        self.relief = Relief {
            reroutes: self.relief.reroutes + u32::from(rerouted),
            seems_over: rerouted && full().all(|link| utilization(link) <= CEILING),
            dropping: full().filter(|&link| utilization(link) >= DROPPING).collect(),
        };
        self.relief.seems_over || self.retune(builder, &links)
    }

    /// Drains links onto those that drop traffic already, so that no other link is overloaded.
    pub(super) fn drain_onto_dropping(&mut self, builder: &mut RoundBuilder, blocked: &[LinkTarget]) -> bool {
        // A change that is under way may yet open a safe order.
        if self.relief.dropping.is_empty() || builder.fabric.has_busy_link() {
            return false;
        }
        builder.dropping_links.clone_from(&self.relief.dropping);
        let drained = self.retune(builder, blocked);
        builder.dropping_links.clear();
        drained
    }

    /// Speeds up a link that has no safe order, where the operator accepts an outage or traffic is lost already.
    pub(super) fn force(&mut self, builder: &mut RoundBuilder, blocked: &[LinkTarget]) -> bool {
        if builder.fabric.has_busy_link() {
            return false;
        }
        let bridges = builder.fabric.bridges();
        blocked.iter().any(|&(link, level)| {
            let saturated = self.saturated.contains(&link);
            let cuts_traffic = builder.fabric.link(link).outage || (saturated && bridges[link.index()]);
            if cuts_traffic {
                builder.change_at_once(link, level);
            }
            cuts_traffic || (saturated && builder.drain(link, level, true))
        })
    }
}
