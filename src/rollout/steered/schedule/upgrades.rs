//! Adds to a rollout's target the links that must wake or speed up so that others can be drained.

use super::{LinkTarget, Rollout};
use crate::model::LinkId;
use crate::rollout::Fabric;
use crate::rollout::steered::bypass::Upgrade;
use crate::rollout::steered::round::RoundBuilder;

/// Each of these returns false if it adds nothing.
impl Rollout {
    pub(super) fn upgrade_bypasses(
        &mut self,
        builder: &mut RoundBuilder,
        blocked: &[LinkId],
        upgrade: Upgrade,
    ) -> bool {
        let mut any = false;
        for &link in blocked {
            let upgrades = builder.bypass_upgrades(link, &self.woken_for_detours, upgrade);
            any |= self.add_upgrades(builder.fabric, upgrades);
        }
        any
    }

    /// All sleeping links, and if those are awake, all slowed ones.
    pub(super) fn upgrade_all(&mut self, fabric: &Fabric, blocked: &[LinkId]) -> bool {
        let bridges = fabric.bridges();
        let mut raise = |awake: bool| {
            let links = fabric.network.link_ids().filter(|&link| fabric.is_usable(link) && !bridges[link.index()]);
            let links = links.filter(|&link| fabric.link(link).level.is_awake() == awake);
            self.add_upgrades(fabric, links.map(|link| (link, fabric.top(link))))
        };
        blocked.iter().any(|link| !bridges[link.index()]) && (raise(false) || raise(true))
    }

    /// A link that wakes goes back to sleep at the end. A slowed one keeps its new rate, which spares it a change.
    pub(super) fn add_upgrades(&mut self, fabric: &Fabric, upgrades: impl IntoIterator<Item = LinkTarget>) -> bool {
        let mut any = false;
        for (link, level) in upgrades {
            let (now, target) = (fabric.link(link).level, &mut self.target.levels[link.index()]);
            if !now.is_awake() {
                self.detours_are_over &= self.woken_for_detours[link.index()];
                any |= !std::mem::replace(&mut self.woken_for_detours[link.index()], true);
            } else if level > now && level > *target {
                (*target, any) = (level, true);
            }
        }
        any
    }
}
