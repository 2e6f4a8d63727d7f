//! Chooses how many members of a bundle are awake, and which.
//!
//! Members change without the routing daemon, so they take no part in plans or rollouts. Those see one link that has
//! the rate of the members in use.

mod load;
mod members;

use std::time::Duration;

use self::load::BundleLoad;
use super::context::Context;
use super::link_fsm::LinkFsm;
use super::scope::Scope;
use crate::model::{BitRate, BundleSize, Level, LinkId, Moment, Survive};
use crate::planner::Reserve;
use crate::rollout::Fabric;

#[derive(Debug)]
pub struct Bundle {
    /// `None` where its members are edge ports.
    pub link: Option<LinkId>,
    pub reserve: Reserve,
    /// From a turn for saving until it has no more members to put to sleep.
    pub is_saving_due: bool,
    /// Whether it has a member more in use than its `min_links`, and its own traffic keeps that so.
    pub keeps_spare: bool,
    /// How many members the recent peak calls for.
    pub needs: usize,
    /// Whether fewer are in use than the present traffic calls for.
    pub is_short: bool,
    /// Each one's state machine, and its pin.
    members: Vec<(usize, Option<Level>)>,
    min_links: usize,
    load: BundleLoad,
    /// How many are to be awake. Only a saving lowers it, so a member that is lost is replaced.
    wanted: usize,
    last_woken: Option<Moment>,
}

/// What the rest of the controller allows and knows.
#[derive(Clone, Copy, Debug)]
pub struct Situation<'a> {
    pub fabric: &'a Fabric,
    /// Plan, and change nothing.
    pub observing: bool,
    /// Why every member must be awake, if it must.
    pub full_power: Option<&'a str>,
    /// Whether that goes for those that are pinned asleep too.
    pub is_restoring: bool,
    /// What the forecast puts on the bundle, if a member may fall asleep now.
    pub forecast: Option<f64>,
    pub is_bridge: bool,
    /// All traffic together, in bit/s.
    pub traffic: f64,
    /// How long a change of a link usually takes.
    pub round: Duration,
}

/// A rising trend is followed this many rounds ahead.
const LEAD_ROUNDS: u32 = 5;

impl Bundle {
    /// Those of the scope's links in their order, then those of its edge ports.
    pub fn all_of(scope: &Scope, context: &Context) -> Vec<Self> {
        let bundle = |link, members, min_links| Self {
            link,
            reserve: Reserve::default(),
            is_saving_due: false,
            keeps_spare: false,
            needs: 0,
            is_short: false,
            members,
            min_links,
            load: BundleLoad::new(context),
            wanted: 0,
            last_woken: None,
        };
        let (mut bundles, mut fsms) = (Vec::new(), scope.network.links.len()..);
        for (link, members) in &scope.bundles {
            let min_links = members.iter().map(|member| member.min_links as usize).fold(1, usize::max);
            let members = members.iter().zip(&mut fsms).map(|(member, fsm)| (fsm, member.pin)).collect();
            bundles.push(bundle(Some(*link), members, min_links));
        }
        for node in scope.nodes() {
            let (first, mut names) = (bundles.len(), Vec::new());
            for (port, fsm) in scope.network.node(node).edge_ports.iter().zip(&mut fsms) {
                let Some(name) = &port.bundle else { continue };
                let index = names.iter().position(|known| *known == name).unwrap_or(names.len());
                if index == names.len() {
                    names.push(name);
                    let min_links = scope.outward_bundles.iter().find(|it| it.0 == *name).map_or(1, |it| it.1);
                    bundles.push(bundle(None, Vec::new(), min_links));
                }
                bundles[first + index].members.push((fsm, None));
            }
        }
        bundles
    }

    pub fn has(&self, fsm: usize) -> bool {
        self.members.iter().any(|member| member.0 == fsm)
    }

    /// The rate that plans may count on, and the one at which the fullest member is full.
    pub fn rates(&self, context: &Context, fsms: &[LinkFsm], fabric: &Fabric) -> [BitRate; 2] {
        let size = self.size(context, fsms, fabric, false);
        // A bundle without members is down, and no rate is zero.
        let in_use = self.carrying(fsms, context.peers).count().max(1);
        [size.rate(in_use), size.member_rate * in_use as f64].map(|rate| BitRate::from_f64(rate / self.load.imbalance))
    }

    /// Returns the members that would sleep at the recent peak.
    pub fn steer(&mut self, context: &mut Context, fsms: &mut [LinkFsm], situation: Situation) -> Vec<usize> {
        let (now, settings, fabric) = (context.now.moment, context.settings, situation.fabric);
        let size = self.size(context, fsms, fabric, situation.is_bridge);
        let members: Vec<_> = self.members.iter().map(|member| &fsms[member.0]).collect();
        let in_use = self.carrying(fsms, context.peers).count();
        self.load.observe(context, &members, in_use, size.member_rate, size.policy.duplex);
        let (to_stay, to_enter) = self.needed(context, &size, &situation);
        let for_own_traffic = size.needed(self.load.peak(), 0.0);
        (self.needs, self.keeps_spare) = (to_enter, in_use.min(for_own_traffic) > size.min_links);
        let extra = self.reserve.extra * self.load.imbalance;
        self.is_short = in_use < self.at_growth(size, 1.0).needed(self.load.latest, self.load.latest + extra);
        let spare = self.spare_members(context, fsms, to_enter, size.min_links);
        if situation.observing {
            return spare;
        }

        let is_blind = now.since(self.load.known_at) > settings.lease();
        // Counters hide how much more a full member was offered.
        let is_saturated = members.iter().any(|fsm| fsm.is_in_service() && fsm.is_saturated(context.peers, fabric));
        let emergency = (is_saturated.then_some("its bundle was saturated"))
            .or(is_blind.then_some("the counters of its bundle cannot be believed"));
        let is_sound = |&&(fsm, pin): &&(usize, _)| {
            fsms[fsm].is_ready() && fsms[fsm].level.is_awake() && pin != Some(Level::ASLEEP)
        };
        let sound = self.members.iter().filter(is_sound).count();
        let reason = match situation.full_power.or(emergency) {
            Some(reason) => reason,
            None if to_stay > self.wanted.max(sound) => "its bundle needs more room",
            None => "another member of its bundle is out of service",
        };
        let all = situation.full_power.or(emergency).map_or(0, |_| size.usable);
        self.wanted = self.wanted.max(sound).max(to_stay).max(all);
        if self.wake(context, fsms, &situation, reason) {
            self.last_woken = Some(now);
            context.totals.emergencies += u64::from(situation.full_power.is_none() && is_saturated);
        }

        let is_at_rest = self.load.is_settled && self.members.iter().all(|member| fsms[member.0].change().is_none());
        if self.is_saving_due && situation.forecast.is_some() && is_at_rest && all == 0 {
            let dwells = self.last_woken.is_some_and(|woken| now.since(woken) < settings.stability.dwell);
            let is_free =
                |&&fsm: &&usize| context.history.hold_down(&fsms[fsm].name, now, &settings.stability).is_none();
            // One at a time, since the flows hash anew over the rest.
            match spare.iter().find(is_free).filter(|_| !dwells) {
                Some(&fsm) => {
                    self.wanted = sound - usize::from(!self.members.contains(&(fsm, Some(Level::ASLEEP))));
                    let reason = format!("its bundle peaks at {}", BitRate::from_f64(self.load.peak()));
                    fsms[fsm].begin(context, Level::ASLEEP, Vec::new(), false, &reason);
                    context.wake_at(now);
                }
                None => self.is_saving_due = false,
            }
        }
        spare
    }

    /// How many members the bundle must have now, and how many it must keep when some fall asleep.
    fn needed(&self, context: &Context, size: &BundleSize, situation: &Situation) -> (usize, usize) {
        let (load, settings) = (&self.load, context.settings);
        let growth = (situation.traffic / self.reserve.traffic.max(1.0)).max(1.0);
        let extra = self.reserve.extra * growth * load.imbalance;
        let limit = if size.policy.survive == Survive::SingleCut { 1.0 } else { situation.fabric.ceiling() };
        let needed = |load: f64, room: f64| {
            self.at_growth(*size, growth * room).needed(load * room, (load + extra) * room / limit)
        };
        // As much room as plans keep on a link, or they would wake other links before a member wakes.
        let hysteresis = 1.0 + settings.stability.hysteresis;
        let room = hysteresis.max(1.0 + settings.demand.rerouting_margin() / 2.0);
        let soon = load.projected(situation.round.saturating_mul(LEAD_ROUNDS));
        let peak = load.peak().max(situation.forecast.unwrap_or(0.0) * load.imbalance);
        (needed(soon, room), needed(soon, room * hysteresis).max(needed(peak, hysteresis)))
    }

    /// Under `single_cut` it may go down with one member only while other links have room for this many times the traffic.
    fn at_growth(&self, size: BundleSize, growth: f64) -> BundleSize {
        let has_way_around = self.reserve.after_loss.is_some_and(|share| share * growth <= 1.0);
        BundleSize { is_vital: size.is_vital || (size.policy.survive == Survive::SingleCut && !has_way_around), ..size }
    }

    fn size(&self, context: &Context, fsms: &[LinkFsm], fabric: &Fabric, is_bridge: bool) -> BundleSize {
        let members = || self.members.iter().map(|member| &fsms[member.0]);
        let bonds = members().flat_map(|fsm| fsm.reports(context.peers)).filter_map(|port| port.state.member.as_ref());
        BundleSize {
            policy: fabric.network.policy,
            member_rate: members().map(|fsm| fsm.profile.rate(fsm.top())).min().unwrap_or_default().as_f64(),
            min_links: bonds.map(|bond| bond.min_links as usize).fold(self.min_links, usize::max),
            usable: self.members.iter().filter(|&&(fsm, pin)| members::is_usable(&fsms[fsm], pin)).count(),
            is_vital: is_bridge,
        }
    }
}
