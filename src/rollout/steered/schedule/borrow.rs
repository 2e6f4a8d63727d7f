//! Adds to a rollout's target the links that must wake or speed up so that others can be drained.

use super::{LinkTarget, Rollout};
use crate::model::LinkId;
use crate::rollout::Fabric;
use crate::rollout::steered::helpers::Help;
use crate::rollout::steered::round::RoundBuilder;

/// Each of these returns false if it adds nothing.
impl Rollout {
    pub(super) fn borrow_helpers(&mut self, builder: &mut RoundBuilder, blocked: &[LinkId], help: Help) -> bool {
        let mut any = false;
        for &link in blocked {
            let helpers = builder.helpers_for(link, &self.on_loan, help);
            any |= self.borrow(builder.fabric, helpers);
        }
        any
    }

    /// The last safe resort for a speed-up: all sleeping links, and if those are awake, all slowed ones.
    pub(super) fn borrow_all(&mut self, fabric: &Fabric, mut blocked: impl Iterator<Item = LinkId>) -> bool {
        let bridges = fabric.bridges();
        let mut borrow = |awake: bool| {
            let links = fabric.network.link_ids().filter(|&link| fabric.is_usable(link) && !bridges[link.index()]);
            let links = links.filter(|&link| fabric.link(link).level.is_awake() == awake);
            self.borrow(fabric, links.map(|link| (link, fabric.top(link))))
        };
        blocked.any(|link| !bridges[link.index()]) && (borrow(false) || borrow(true))
    }

    /// A sleeping helper goes back to sleep at the end. A slowed one keeps its new rate, which spares it a change.
    pub(super) fn borrow(&mut self, fabric: &Fabric, helpers: impl IntoIterator<Item = LinkTarget>) -> bool {
        let mut any = false;
        for (link, level) in helpers {
            let (now, target) = (fabric.link(link).level, &mut self.target.levels[link.index()]);
            if !now.is_awake() {
                self.winding_down &= self.on_loan[link.index()];
                any |= !std::mem::replace(&mut self.on_loan[link.index()], true);
            } else if level > now && level > *target {
                (*target, any) = (level, true);
            }
        }
        any
    }
}
