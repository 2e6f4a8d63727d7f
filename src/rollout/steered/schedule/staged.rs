//! Drains that need other traffic to move aside first, or a link to wake.

use super::{LinkTarget, Rollout};
use crate::model::LinkId;
use crate::rollout::steered::bypass::Upgrade;
use crate::rollout::steered::round::RoundBuilder;
use crate::rollout::steered::stages::{drain_in_stages, staged_tries};

/// What to wake for the links that no drain in stages frees.
#[derive(Debug, Default)]
pub(super) struct Bypasses {
    /// The links for which none was tried.
    untried: Vec<LinkId>,
    /// What the first that was tried would still need, with other traffic moved aside.
    upgrades: Vec<LinkTarget>,
}

impl Rollout {
    /// Starts on the first link that a few rounds of moves would free. If there is none, fills in `bypasses`.
    pub(super) fn start_staged_drain(
        &mut self,
        builder: &mut RoundBuilder,
        links: &[LinkTarget],
        upgrade: Upgrade,
        bypasses: &mut Bypasses,
    ) -> bool {
        let (traffic, mut tries) = (builder.reservations.traffic, staged_tries(builder.fabric, upgrade));
        *bypasses = Bypasses::default();
        for &(link, level) in links.iter().filter(|(link, _)| !self.undrainable.contains(link)) {
            if tries == 0 || self.once_staged.contains(&link) || !builder.has_way_around(link) {
                bypasses.untried.push(link);
                continue;
            }
            tries -= 1;
            let Err(mut nearest) = drain_in_stages(builder.fabric, traffic, link, level) else {
                self.staged = Some((link, level));
                self.once_staged.push(link);
                return self.continue_staged_drain(builder);
            };
            if bypasses.upgrades.is_empty() {
                bypasses.upgrades =
                    RoundBuilder::new(&mut nearest, traffic).bypass_upgrades(link, &self.woken_for_detours, upgrade);
            }
        }
        false
    }

    pub(super) fn continue_staged_drain(&mut self, builder: &mut RoundBuilder) -> bool {
        let Some((link, level)) = self.staged.take().filter(|&(link, _)| builder.fabric.is_free(link)) else {
            return false;
        };
        let drained = builder.drain(link, level, false);
        self.staged = (!drained && builder.make_room(link)).then_some((link, level));
        drained || self.staged.is_some()
    }

    pub(super) fn wake_bypasses(&mut self, builder: &mut RoundBuilder, bypasses: &Bypasses, upgrade: Upgrade) -> bool {
        let added = self.upgrade_bypasses(builder, &bypasses.untried, upgrade)
            || self.add_upgrades(builder.fabric, bypasses.upgrades.iter().copied());
        added && self.wake(builder)
    }
}
