//! The one check of whether links can speed up again: a rehearsal of the way to full power, which loses nothing.

use super::small_cuts::{Drainable, SmallCuts, drainable};
use super::{Fabric, OutOfTime, Rollout, Target};
use crate::demand::Matrix;
use crate::model::LinkId;
use crate::solve::SmallCut;

#[derive(Debug)]
pub struct WayUp {
    /// Where it closes first. They tell a search where to look, and decide nothing.
    pub small_cuts: SmallCuts,
    /// Those under the present traffic.
    pub cuts_now: Vec<SmallCut>,
    /// By link, in the running state under the present traffic.
    drainable: Vec<Drainable>,
}

impl WayUp {
    pub fn new(running: &Fabric, present: &Matrix) -> Self {
        let small_cuts = SmallCuts::of(running);
        let cuts_now = small_cuts.under(running, present);
        let mut drainable = drainable(running, &cuts_now);
        for (verdict, _) in drainable.iter_mut().zip(running.bridges()).filter(|(_, is_bridge)| *is_bridge) {
            *verdict = Drainable::Never;
        }
        Self { small_cuts, cuts_now, drainable }
    }

    /// In the running state. No plan can change a link that is never drainable.
    pub fn drainable(&self, link: LinkId) -> Drainable {
        self.drainable[link.index()]
    }

    /// The slowed links of this state that no safe order brings back to the top, but for those that no plan could help.
    pub fn closed(
        &self,
        state: &Fabric,
        traffic: &Matrix,
        is_late: &dyn Fn() -> bool,
    ) -> Result<Vec<LinkId>, OutOfTime> {
        let rollout = Rollout::new(Target::full_power(state)).knowing(&self.small_cuts);
        if rollout.unfinished(state).all(|link| !state.link(link).level.is_awake()) {
            return Ok(Vec::new());
        }
        let end = rollout.clone().rehearse(state.clone(), traffic, is_late)?.fabric;
        let can_be_helped =
            |&link: &LinkId| self.drainable(link) != Drainable::Never && state.network.link(link).pin.is_none();
        Ok(rollout.unfinished(&end).filter(can_be_helped).collect())
    }
}
