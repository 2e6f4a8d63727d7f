//! Adds capacity without waiting for a plan.

use super::Native;
use super::rounds::Purpose;
use crate::controller::context::Context;
use crate::controller::link_fsm::LinkFsm;
use crate::model::LinkId;

impl Native {
    /// Wakes every sleeping link, since the routing daemon would have had them all.
    pub(super) fn wake_all(&mut self, context: &mut Context, reason: String) {
        self.relieve(context, reason, |_, fsm| !fsm.destination().is_awake());
    }

    /// A slowed link that is saturated goes to its top rate. If it is there already, or drops traffic, the sleeping
    /// links wake too: in the second case at once, whatever else is under way.
    pub(super) fn answer_saturation(&mut self, context: &mut Context) {
        let fabric = &self.shared.fabric;
        let mut saturated = self.links_in_service(|fsm| fsm.is_saturated(context.peers, fabric));
        let is_at_top = |link: &LinkId| fabric.link(*link).level == fabric.top(*link);
        if saturated.iter().any(is_at_top) {
            // A bridge at its top rate would be as full without lowtide.
            let bridges = fabric.graph.bridges(|link| fabric.is_usable(link));
            saturated.retain(|link| !(bridges[link.index()] && is_at_top(link)));
        }
        let Some(first) = saturated.first() else { return };
        let is_dropping = saturated.iter().any(|link| self.links()[link.index()].is_dropping(context.peers, fabric));
        let needs_sleepers = is_dropping || saturated.iter().any(is_at_top);
        let reason = format!("{} was saturated", self.links()[first.index()].name);
        self.relieve(context, reason.clone(), |link, fsm| {
            saturated.contains(&link) || (needs_sleepers && !fsm.destination().is_awake())
        });
        let Some(running) = self.running.as_mut().filter(|_| is_dropping) else { return };
        let fabric = &self.shared.fabric;
        for change in running.rollout.pending(fabric).into_iter().filter(|it| !fabric.carries(it.link)) {
            running.join_round(context, change.link);
            self.shared.fsms[change.link.index()].begin(context, change.level, Vec::new(), false, &reason);
            self.shared.uncovered_cuts = None;
        }
    }

    pub(super) fn links_in_service(&self, chosen: impl Fn(&LinkFsm) -> bool) -> Vec<LinkId> {
        let fabric = &self.shared.fabric;
        let links = fabric.network.link_ids().zip(self.links());
        let links = links.filter(|(link, fsm)| fsm.is_in_service() && !fabric.has_lagging_end(*link) && chosen(fsm));
        links.map(|(link, _)| link).collect()
    }

    /// Ends any saving, and adds the chosen links at their top rate to where the links are going.
    fn relieve(&mut self, context: &mut Context, reason: String, chosen: impl Fn(LinkId, &LinkFsm) -> bool) {
        if self.is_saving() {
            tracing::warn!(reason, "saving is called off");
            self.interrupt(context, |fsm| fsm.destination() < fsm.level);
        }
        let destinations = || self.links().iter().map(LinkFsm::destination).collect();
        let mut target: Vec<_> =
            self.running.as_ref().map_or_else(destinations, |running| running.rollout.target.clone());
        let mut is_news = false;
        for ((link, fsm), level) in self.shared.fabric.network.link_ids().zip(self.links()).zip(&mut target) {
            let highest = self.shared.fabric.top(link);
            if chosen(link, fsm)
                && *level < highest
                && fsm.destination() < highest
                && self.shared.fabric.network.link(link).pin.is_none()
            {
                (*level, is_news) = (highest, true);
            }
        }
        if is_news && self.shared.restoring.is_none() {
            tracing::warn!(reason, "adding capacity at once");
            context.totals.emergencies += 1;
            self.start(Purpose::Relieve, target, reason);
        }
    }

    /// The links that may speed up at a loss: those that are saturated, and after `speed_up_timeout` without a safe
    /// order, those that are past the policy's limit or have to be restored.
    pub(super) fn overdue_links(&self, context: &Context) -> Vec<LinkId> {
        let (fabric, now) = (&self.shared.fabric, context.now.moment);
        let is_late =
            self.blocked_since.is_some_and(|since| now.since(since) > context.settings.safety.speed_up_timeout);
        let is_overdue = |&link: &LinkId| {
            let fsm = &self.shared.fsms[link.index()];
            let must_rise = self.shared.restoring.is_some() || fsm.must_rise(context.peers, fabric);
            fsm.is_saturated(context.peers, fabric) || (is_late && must_rise)
        };
        fabric.network.link_ids().filter(is_overdue).collect()
    }
}
