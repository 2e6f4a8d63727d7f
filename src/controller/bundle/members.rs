//! Which members of a bundle are in use, which wake first, and which may sleep.

use super::{Bundle, Situation};
use crate::controller::bond_port::is_distributing;
use crate::controller::context::Context;
use crate::controller::link_fsm::{LinkFsm, State};
use crate::controller::peer::Peer;
use crate::model::Level;

impl Bundle {
    /// The members that have traffic hashed to them, and are not about to lose it.
    pub fn carrying<'a>(&'a self, fsms: &'a [LinkFsm], peers: &'a [Peer]) -> impl Iterator<Item = &'a LinkFsm> {
        self.members.iter().map(|member| &fsms[member.0]).filter(|fsm| {
            fsm.change().is_none() && fsm.level.is_awake() && fsm.reports(peers).all(|it| is_distributing(&it.state))
        })
    }

    /// Why the member at this index may never sleep, if it may not.
    pub fn obstacle(&self, index: usize, fsm: &LinkFsm, peers: &[Peer]) -> Option<&'static str> {
        if self.members.iter().any(|&(member, pin)| member == index && pin.is_some_and(Level::is_awake)) {
            Some("the network file pins it")
        } else if fsm.ends.len() == 1 && !fsm.allows_outage() {
            Some("its peer cannot be drained; with allow_outage it could sleep")
        } else if fsm.reports(peers).any(|port| port.state.member.is_none() || port.state.unservable.is_some()) {
            Some("its ports are not all members of an LACP bond that lowtide can serve")
        } else if fsm.profile.port_watts(Level::ASLEEP) >= fsm.profile.port_watts(fsm.top()) {
            Some("it draws no less asleep")
        } else {
            fsm.forbidden(peers, Level::ASLEEP)
        }
    }

    /// Those that can sleep while `keep` others are in service, in the order in which they should.
    pub(super) fn spare_members(
        &self,
        context: &Context,
        fsms: &[LinkFsm],
        keep: usize,
        min_links: usize,
    ) -> Vec<usize> {
        let (now, stability) = (context.now.moment, &context.settings.stability);
        let in_service = || self.members.iter().filter(|it| fsms[it.0].is_ready() && fsms[it.0].level.is_awake());
        let may_sleep = |&&(index, _): &&(usize, _)| {
            let fsm = &fsms[index];
            fsm.left_alone.is_none()
                && !fsm.ends.iter().any(|end| context.is_lagging(end.node))
                && self.obstacle(index, fsm, context.peers).is_none()
        };
        // The file's first member goes last.
        let mut spare: Vec<_> = in_service().filter(may_sleep).copied().rev().collect();
        spare.sort_by_key(|&(index, pin)| {
            let is_held = context.history.hold_down(&fsms[index].name, now, stability).is_some();
            (pin.is_none(), is_held, -milliwatts_saved(&fsms[index]))
        });
        let pinned = spare.iter().filter(|member| member.1.is_some()).count();
        let in_service = in_service().count();
        spare.truncate(in_service.saturating_sub(keep).max(pinned).min(in_service.saturating_sub(min_links)));
        spare.into_iter().map(|member| member.0).collect()
    }

    /// Wakes members, or calls their drain off, until as many as wanted are on their way. True if it did.
    pub(super) fn wake(
        &self,
        context: &mut Context,
        fsms: &mut [LinkFsm],
        situation: &Situation,
        reason: &str,
    ) -> bool {
        let now = context.now.moment;
        let is_suspect = |fsm: &LinkFsm| context.history.quarantined(&fsm.name, now).is_some();
        // One that is slow to train is not waited for.
        let is_late = |fsm: &LinkFsm| {
            let out_for = fsm.change().map(|change| change.out_for(now)).unwrap_or_default();
            out_for > situation.round || (!out_for.is_zero() && is_suspect(fsm))
        };
        let counts = |&&(fsm, pin): &&(usize, _)| {
            is_usable(&fsms[fsm], pin) && fsms[fsm].destination().is_awake() && !is_late(&fsms[fsm])
        };
        let mut missing = self.wanted.saturating_sub(self.members.iter().filter(counts).count());
        let mut sleepers: Vec<_> = self.members.iter().filter(|it| !fsms[it.0].destination().is_awake()).collect();
        sleepers.sort_by_key(|it| (!fsms[it.0].is_in_service(), fsms[it.0].is_ready(), is_suspect(&fsms[it.0])));
        let mut has_woken = false;
        for &(index, pin) in sleepers {
            let fsm = &mut fsms[index];
            let own_reason = fsm.left_alone.clone().or(fsm.forbidden(context.peers, Level::ASLEEP).map(Into::into));
            let must_wake = own_reason.is_some() || pin.is_some_and(Level::is_awake) || situation.is_restoring;
            if !fsm.is_in_service() || !(must_wake || (missing > 0 && pin.is_none())) {
                continue;
            }
            if fsm.is_ready() {
                fsm.begin(context, fsm.top(), Vec::new(), false, own_reason.as_deref().unwrap_or(reason));
            } else {
                fsm.cancel(context);
            }
            (missing, has_woken) = (missing.saturating_sub(1), true);
        }
        has_woken
    }
}

/// Whether it is in service, or could be woken for traffic.
pub(super) fn is_usable(fsm: &LinkFsm, pin: Option<Level>) -> bool {
    pin != Some(Level::ASLEEP) && !matches!(fsm.state, State::Down { .. })
}

fn milliwatts_saved(fsm: &LinkFsm) -> i64 {
    (1e3 * (fsm.profile.port_watts(fsm.top()) - fsm.profile.port_watts(Level::ASLEEP)).0) as i64
}
