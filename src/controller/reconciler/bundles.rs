//! Where bundles meet the plans: each is one link to them, and loses a member only while nothing else changes.

use std::sync::Arc;

use super::{Directives, Shared};
use crate::controller::bundle::Situation;
use crate::controller::context::Context;
use crate::controller::link_fsm::{LinkFsm, Role};
use crate::controller::peer::Peer;
use crate::model::{Level, LinkId};

impl Shared {
    /// Gives each bundle's link the rate of its members in use, and returns those whose rate is new.
    pub(super) fn rate_bundles(&mut self, context: &Context) -> Vec<LinkId> {
        let mut changed = Vec::new();
        for bundle in &self.bundles {
            let Some(link) = bundle.link else { continue };
            let [planned, full] = bundle.rates(context, &self.fsms, &self.fabric);
            self.fsms[link.index()].profile.states[0].rate = full;
            if self.fabric.network.link_profile(link).states[0].rate != planned {
                let network = Arc::make_mut(&mut self.fabric.network);
                network.profiles[network.links[link.index()].profile.index()].states[0].rate = planned;
                changed.push(link);
            }
        }
        changed
    }

    /// Follows the reconciler's step, which has left it idle, blocked or neither.
    pub fn steer_bundles(&mut self, context: &mut Context, directives: &Directives, is_idle: bool, is_blocked: bool) {
        if self.bundles.is_empty() {
            return;
        }
        if self.restoring.is_some() || !self.may_save(context, directives) {
            self.bundles.iter_mut().for_each(|bundle| bundle.is_saving_due = false);
        }
        let (fabric, levels) = (&self.fabric, self.fabric.levels());
        let is_calm = is_idle && self.awaited_job.is_none() && !fabric.has_busy_link() && self.reserve_levels == levels;
        let share = 1.0 / (1.0 + context.settings.demand.rerouting_margin());
        // The members' own peak is that of the routes of its time.
        let forecast = (is_calm && self.bundles.iter().any(|bundle| bundle.is_saving_due))
            .then(|| self.telemetry.loads(&self.telemetry.forecast(&levels).rates));
        let (forecast, bridges) = (forecast.flatten(), fabric.bridges());
        let situation = Situation {
            fabric,
            observing: self.observing,
            full_power: self.restoring.as_deref().or(is_blocked.then_some("other links need room to speed up")),
            is_restoring: self.restoring.is_some(),
            forecast: Some(0.0),
            is_bridge: true,
            traffic: share * self.telemetry.total(),
            round: self.round_time(context.settings),
        };
        let (links, mut spare) = (fabric.links.len(), Vec::new());
        for bundle in &mut self.bundles {
            let situation = bundle.link.map_or(situation, |link| Situation {
                forecast: forecast.as_ref().map(|loads| share * fabric.link_load(link, loads)),
                is_bridge: bridges[link.index()] || !fabric.is_usable(link),
                ..situation
            });
            spare.extend(bundle.steer(context, &mut self.fsms, situation));
        }
        for (index, fsm) in self.fsms.iter().enumerate().filter(|(_, fsm)| fsm.role == Role::Member) {
            self.edges[index - links].planned = Some(fsm.destination());
        }
        spare.into_iter().for_each(|index| self.edges[index - links].planned = Some(Level::ASLEEP));
    }

    /// Whether a member is asleep or changing, and so may yet add room.
    pub fn awaits_members(&self, peers: &[Peer]) -> bool {
        let is_due = |fsm: &LinkFsm| {
            fsm.change().is_some() || (self.restoring.is_some() && fsm.is_ready() && !fsm.is_original(peers))
        };
        self.fsms.iter().any(|fsm| fsm.role == Role::Member && is_due(fsm))
    }
}
