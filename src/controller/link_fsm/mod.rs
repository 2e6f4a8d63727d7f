//! The state machine of one link, member of a bundle or edge port: in service, down, changing, or out of the controller's hands.

mod change;
mod detached;
mod read_back;

use std::time::Duration;

use self::change::Change;
use super::context::Context;
use super::history::backoff;
use super::peer::Peer;
use super::scope::Scope;
use crate::model::{BitRate, Duplex, Level, LevelSet, LinkId, Moment, NodeId, Profile, ProfileId};
use crate::protocol::messages::{DesiredState, Drain, PortReport, Setting};
use crate::rollout::{Fabric, LinkView, OperStatus};

/// Traffic comes in bursts, so a link that shows this share of its rate over a sample may well be dropping frames.
pub const SATURATION: f64 = 0.93;

/// A link that is offered more than its rate reads as at least this share of it.
const FULL: f64 = 0.98;

/// A link that is lost again within this time of its return is flapping. It then counts as down for this long after
/// it is back, doubled for each further flap, and at most for the first of these times.
const FLAPPING: (Duration, Duration) = (Duration::from_secs(600), Duration::from_secs(15));

#[derive(Debug)]
pub struct LinkFsm {
    pub name: String,
    /// `None` for an edge port and for a member, whose changes the routing daemon takes no part in.
    link: Option<LinkId>,
    pub role: Role,
    /// Two for a link. One for an edge port, and for a member toward a node that is not managed.
    pub ends: Vec<End>,
    pub profile: Profile,
    /// During a change, the level that it had before.
    pub level: Level,
    /// Why it is in its state.
    pub reason: String,
    /// Why it must be at its top rate whatever the traffic, if it must.
    pub left_alone: Option<String>,
    /// Whether it is out of service unless the routing daemon routes over it. With hooks alone, nothing else tells.
    pub expects_routes: bool,
    pub changes: u64,
    /// The first and the last of the drains that have failed in a row on its way up.
    failed_drains: Option<(Moment, Moment)>,
    pub state: State,
    /// The level of its original settings.
    top: Level,
    /// The levels that both ends can take.
    settable: LevelSet,
    /// The operator's cost in each direction.
    cost: [u32; 2],
    outage: bool,
    failed: bool,
    /// Whether all traffic follows the routing daemon.
    native: bool,
    /// Whether routes over it need a next hop of any family, and one of IPv6.
    needs_address: (bool, bool),
    /// When it last came back after a loss, and how often in a row it was lost soon after that.
    flaps: Option<(Moment, u32)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Plain,
    /// A bundle as one link. It never changes: its members do.
    Bundle,
    Member,
}

#[derive(Clone, Copy, Debug)]
pub struct End {
    pub node: NodeId,
    pub port: usize,
}

#[derive(Debug)]
pub enum State {
    Ready,
    /// `sound_since` is set while nothing is wrong with it, but it has not been so for long enough.
    Down {
        since: Moment,
        sound_since: Option<Moment>,
    },
    Changing(Change),
    /// One of its ends has no agent that follows this controller.
    Detached {
        since: Moment,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkEvent {
    /// It was in service, and is no longer.
    Lost,
    /// It is back, or has finished a change.
    Settled,
    /// A change failed, and is being rolled back.
    Failed,
}

/// The scope's links in their order, the members of its bundles, then its edge ports, each in the state that its agents report.
pub fn fsms_of(scope: &Scope, context: &mut Context) -> Vec<LinkFsm> {
    let (network, native) = (&*scope.network, scope.is_native);
    let prefixes = || network.nodes.iter().filter(|_| !native).flat_map(|node| &node.prefixes);
    let needs_address = (prefixes().next().is_some(), prefixes().any(|prefix| prefix.addr().is_ipv6()));
    let end = |node: NodeId, name: &str| {
        let port = context.peers[node.index()].ports.iter().position(|port| port.spec.name == name)?;
        Some(End { node, port })
    };
    let fsm = |name: String, ends: Vec<End>, profile: ProfileId, outage: bool| {
        let profile = network.profile(profile).clone();
        LinkFsm {
            name,
            link: None,
            role: Role::Plain,
            ends,
            level: profile.top(),
            reason: "as it was found".into(),
            left_alone: None,
            expects_routes: false,
            changes: 0,
            failed_drains: None,
            state: State::Ready,
            top: profile.top(),
            settable: LevelSet::default(),
            cost: [1; 2],
            outage,
            failed: false,
            native,
            needs_address: (false, false),
            flaps: None,
            profile,
        }
    };
    let links = network.link_ids().zip(&network.links).map(|(id, link)| {
        let ends = link.ends.iter().filter_map(|e| end(e.node, &e.port)).collect();
        LinkFsm {
            link: Some(id),
            role: if scope.bundles.iter().any(|bundle| bundle.0 == id) { Role::Bundle } else { Role::Plain },
            failed: link.failed,
            cost: [link.cost; 2],
            needs_address,
            ..fsm(link.name.clone(), ends, link.profile, link.allow_outage)
        }
    });
    let members = scope.bundles.iter().flat_map(|(_, members)| members).map(|link| {
        let mut ends: Vec<_> = link.ends.iter().filter_map(|e| end(e.node, &e.port)).collect();
        if ends.iter().any(|end| scope.members[end.node.index()]) {
            ends.retain(|end| scope.members[end.node.index()]);
        }
        LinkFsm {
            role: Role::Member,
            failed: link.failed,
            ..fsm(link.name.clone(), ends, link.profile, link.allow_outage)
        }
    });
    let edges = scope.nodes().flat_map(|node| network.node(node).edge_ports.iter().map(move |port| (node, port)));
    let edges = edges.map(|(node, port)| {
        let name = format!("{}:{}", network.node(node).name, port.name);
        let role = if port.bundle.is_some() { Role::Member } else { Role::Plain };
        LinkFsm { role, ..fsm(name, end(node, &port.name).into_iter().collect(), port.profile, port.allow_outage) }
    });
    let mut fsms: Vec<_> = links.chain(members).chain(edges).collect();
    fsms.iter_mut().for_each(|fsm| fsm.take_over(context));
    fsms
}

impl LinkFsm {
    /// Moves on as far as the latest reports allow. With `hurry`, a link that wakes is used once it has carrier.
    pub fn update(&mut self, context: &mut Context, fabric: &Fabric, hurry: bool) -> Option<LinkEvent> {
        self.read_costs(context.peers);
        let event = match self.state {
            _ if !self.is_attached(context.peers) => self.follow_detached(context, fabric),
            State::Detached { .. } => {
                self.take_over(context);
                Some(LinkEvent::Settled)
            }
            State::Changing(_) if !self.has_lost_carrier(context.peers) => self.advance(context, fabric, hurry),
            State::Ready | State::Changing(_) => self.defect(context.peers).map(|defect| self.lose(context, defect)),
            State::Down { since, sound_since } => self.await_return(context, since, sound_since),
        };
        if matches!(self.state, State::Ready) {
            self.read_back(context.peers);
        }
        event
    }

    /// Gives a link that is down its original settings, so that it comes back at full power. Where routes still
    /// cross it, the loss of carrier may be a blip, and retraining would make an outage of it: that waits longer.
    pub fn reset_if_down(&mut self, context: &mut Context, is_routed: impl FnOnce() -> bool) {
        let State::Down { since, .. } = self.state else { return };
        if self.is_original(context.peers) || self.miscabled(context.peers).is_some() {
            return;
        }
        let (now, peers) = (context.now.moment, &*context.peers);
        if !self.outage && now.since(since) <= self.profile.retrain_timeout && is_routed() {
            return;
        }
        let may_carry_traffic =
            self.link.is_some() && self.reports(peers).all(|port| port.state.carrier && !port.state.silent);
        if may_carry_traffic && self.port_defect(peers).is_some() {
            self.quarantine(context, &self.reason.clone());
            self.begin(context, self.top, Vec::new(), self.outage, "it was not in the state that it was given");
        } else if !may_carry_traffic || (self.routing_defect(peers).is_some() && self.is_quiet(context, since)) {
            self.order(context.peers, DesiredState::default());
            self.level = self.top;
        }
    }

    pub fn view(&self, context: &Context) -> LinkView {
        let (now, stability) = (context.now.moment, &context.settings.stability);
        let quarantined = context.history.quarantined(&self.name, now).is_some();
        let oper_status = match &self.state {
            State::Detached { .. } if self.defect(context.peers).is_some() => OperStatus::Down,
            State::Ready | State::Detached { .. } => OperStatus::Ready,
            State::Changing(_) => OperStatus::Busy,
            State::Down { .. } => OperStatus::Down,
        };
        let allowed = match self.state {
            State::Detached { .. } => LevelSet::only(self.level),
            _ if self.left_alone.is_some() => LevelSet::only(self.top),
            _ if self.undrainable(context.peers).is_some() => LevelSet::only(self.top).with(self.level),
            _ => self.settable.filter(|level| !quarantined || level >= self.level).with(self.top).with(self.level),
        };
        let allowed =
            allowed.filter(|level| !self.is_attached(context.peers) || self.forbidden(context.peers, level).is_none());
        LinkView {
            level: self.level,
            oper_status,
            allowed,
            outage: self.outage && !self.reports(context.peers).any(|port| port.state.control_path),
            lendable: context.history.changes_left(&self.name, now, stability) >= 2,
            cost: self.cost,
        }
    }

    /// Why a network file other than the one in force keeps it from this level, if one does.
    pub fn forbidden(&self, peers: &[Peer], level: Level) -> Option<&'static str> {
        self.led_ends(peers).find_map(|end| peers[end.node.index()].forbids(end.port, self.setting_of(level)))
    }

    pub fn top(&self) -> Level {
        self.top
    }

    pub fn is_ready(&self) -> bool {
        matches!(self.state, State::Ready)
    }

    pub fn change(&self) -> Option<&Change> {
        if let State::Changing(change) = &self.state { Some(change) } else { None }
    }

    /// Whether traffic may be on it: it is ready, or its ports have not been told to change yet.
    pub fn is_in_service(&self) -> bool {
        self.is_ready() || self.change().is_some_and(|change| !change.is_committed())
    }

    pub fn is_evacuating(&self) -> bool {
        self.change().is_some_and(Change::is_evacuating)
    }

    /// The level that it has, or is changing to.
    pub fn destination(&self) -> Level {
        self.change().map_or(self.level, |change| change.to)
    }

    pub fn allows_outage(&self) -> bool {
        self.outage
    }

    pub fn can_change(&self) -> bool {
        self.settable != LevelSet::default()
    }

    /// Whether every end that follows this controller has been ordered to be as the operator left it.
    pub fn is_original(&self, peers: &[Peer]) -> bool {
        self.led_ends(peers).all(|end| peers[end.node.index()].desired(end.port) == DesiredState::default())
    }

    /// Whether the agents also confirm that they have made it so.
    pub fn is_restored(&self, peers: &[Peer]) -> bool {
        let is_done = |port: &PortReport| port.desired == DesiredState::default() && !port.busy && port.fault.is_none();
        self.is_original(peers)
            && self.change().is_none()
            && self.level == self.top
            && self.last_reports(peers).all(is_done)
    }

    /// [`LinkFsm::reports`], or where no end follows this controller, what each last said: it may still be slowed.
    fn last_reports<'a>(&'a self, peers: &'a [Peer]) -> impl Iterator<Item = &'a PortReport> {
        let is_led_at_all = self.led_ends(peers).next().is_some();
        let ends = self.ends.iter().filter(move |end| !is_led_at_all || peers[end.node.index()].is_led());
        ends.map(|end| &peers[end.node.index()].report.ports[end.port])
    }

    /// From the ends whose agents follow this controller.
    pub fn reports<'a>(&'a self, peers: &'a [Peer]) -> impl Iterator<Item = &'a PortReport> + Clone {
        self.led_ends(peers).map(|end| &peers[end.node.index()].report.ports[end.port])
    }

    /// The load that counts against its rate, if either end knows it.
    pub fn load(&self, peers: &[Peer], duplex: Duplex) -> Option<BitRate> {
        self.reports(peers).filter_map(|port| Some(duplex.load(port.rx?, port.tx?))).max()
    }

    pub fn is_saturated(&self, peers: &[Peer], fabric: &Fabric) -> bool {
        let policy = &fabric.network.policy;
        let limit = self.profile.rate(self.level).as_f64() * SATURATION.max(policy.max_utilization.min(0.99));
        let is_full = self.load(peers, policy.duplex).is_some_and(|load| load.as_f64() >= limit);
        self.level.is_awake() && (is_full || self.reports(peers).any(|port| port.dropping))
    }

    /// Whether it needs a higher rate now, for its own load or for its agents.
    pub fn must_rise(&self, peers: &[Peer], fabric: &Fabric) -> bool {
        let policy = &fabric.network.policy;
        self.left_alone.is_some()
            || self.is_saturated(peers, fabric)
            || self.load(peers, policy.duplex) > Some(policy.capacity(self.profile.rate(self.level)))
    }

    /// Whether it counts drops, or is so full that it must be losing traffic.
    pub fn is_dropping(&self, peers: &[Peer], fabric: &Fabric) -> bool {
        let limit = self.profile.rate(self.level).as_f64() * FULL;
        let is_full = self.load(peers, fabric.network.policy.duplex).is_some_and(|load| load.as_f64() >= limit);
        self.is_saturated(peers, fabric) && (is_full || self.reports(peers).any(|port| port.dropping))
    }

    /// A level as people read it.
    pub fn describe(&self, level: Level) -> String {
        if level.is_awake() { self.profile.rate(level).to_string() } else { "asleep".into() }
    }

    /// Starts from what the agents hold, which an earlier controller may have left in the middle of a change.
    fn take_over(&mut self, context: &mut Context) {
        self.read_costs(context.peers);
        if !self.is_attached(context.peers) {
            return self.detach(context);
        }
        let held: Vec<_> = self.ends.iter().map(|end| context.peers[end.node.index()].desired(end.port)).collect();
        let first = held.first().copied().unwrap_or_default();
        let agreed = held.iter().all(|desired| desired.setting == first.setting);
        let defect = self.defect(context.peers);
        let asleep = agreed && first.setting == Setting::Asleep && defect.is_none();
        // One end alone is slowed after the other's agent has restored its own. That takes a drain like any change.
        let is_sound = defect.is_none() && held.iter().all(|desired| desired.setting != Setting::Asleep);
        let slowest = held.iter().map(|desired| self.level_of(desired.setting)).min().unwrap_or(self.top);
        self.level = if agreed || is_sound { slowest } else { self.top };
        self.state = State::Ready;
        let unfinished = held.iter().any(|desired| desired.drain != if asleep { Drain::Full } else { Drain::Off });
        if unfinished || !(agreed || is_sound) || self.reports(context.peers).any(|port| port.busy) {
            self.resume(context);
        } else if let Some(defect) = defect {
            self.mark_down(context.now.moment, defect);
        } else {
            if first.setting != Setting::Original {
                self.reason = "the last controller left it so".into();
            }
            self.read_back(context.peers);
        }
    }

    fn lose(&mut self, context: &mut Context, defect: String) -> LinkEvent {
        let now = context.now.moment;
        if !self.is_ready() {
            self.order(context.peers, DesiredState { setting: self.setting_of(self.level), drain: Drain::Off });
        }
        tracing::warn!(link = self.name, reason = defect, "link lost");
        self.flaps =
            self.flaps.filter(|&(back, _)| now.since(back) < FLAPPING.0).map(|(back, count)| (back, count + 1));
        self.mark_down(now, defect);
        LinkEvent::Lost
    }

    fn mark_down(&mut self, now: Moment, defect: String) {
        (self.state, self.reason) = (State::Down { since: now, sound_since: None }, defect);
    }

    fn await_return(&mut self, context: &Context, since: Moment, sound_since: Option<Moment>) -> Option<LinkEvent> {
        let (now, flaps) = (context.now.moment, self.flaps.map_or(0, |flaps| flaps.1));
        let defect = self.defect(context.peers);
        let sound_since = defect.is_none().then(|| sound_since.unwrap_or(now));
        self.state = State::Down { since, sound_since };
        if let Some(defect) = defect {
            self.reason = defect;
        } else if flaps > 0 && now.since(sound_since?) < backoff(FLAPPING.1, flaps - 1).min(FLAPPING.0) {
            self.reason = "it keeps going down, and is not relied on yet".into();
        } else if self.is_steady(context) {
            tracing::info!(link = self.name, "link back in service");
            (self.state, self.reason) = (State::Ready, "it came back into service".into());
            self.flaps = Some((now, flaps));
            return Some(LinkEvent::Settled);
        }
        None
    }

    fn led_ends<'a>(&'a self, peers: &'a [Peer]) -> impl Iterator<Item = &'a End> + Clone {
        self.ends.iter().filter(|end| peers[end.node.index()].looks_after(end.port))
    }

    fn order(&self, peers: &mut [Peer], desired: DesiredState) {
        self.ends.iter().for_each(|end| peers[end.node.index()].want(end.port, desired));
    }

    fn setting_of(&self, level: Level) -> Setting {
        match level {
            Level::ASLEEP => Setting::Asleep,
            _ if level >= self.top => Setting::Original,
            _ => Setting::Rate(self.profile.rate(level)),
        }
    }

    fn level_of(&self, setting: Setting) -> Level {
        match setting {
            Setting::Asleep => Level::ASLEEP,
            Setting::Original => self.top,
            Setting::Rate(rate) => self.profile.level_of(rate).unwrap_or(self.top),
        }
    }

    fn quarantine(&self, context: &mut Context, cause: &str) {
        let span =
            context.history.quarantine(&self.name, context.now.moment, context.settings.safety.quarantine, cause);
        context.totals.quarantines += 1;
        tracing::warn!(link = self.name, reason = cause, seconds = span.as_secs(), "link quarantined");
    }
}
