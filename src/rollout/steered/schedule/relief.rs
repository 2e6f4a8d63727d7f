//! What a rollout does for saturated links: it moves traffic off them before it touches a port.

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
    pub seems_over: bool,
    /// The saturated links that drop traffic even after those moves.
    dropping: Vec<LinkId>,
}

impl Rollout {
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
        let dropping = [&self.relief.dropping[..], &self.saturated_at_top].concat();
        if dropping.is_empty() || builder.fabric.has_busy_link() {
            return false;
        }
        builder.dropping_links = dropping;
        let drained = self.retune(builder, blocked);
        builder.dropping_links.clear();
        drained
    }
}
