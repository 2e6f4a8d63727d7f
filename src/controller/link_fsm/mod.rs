//! A link is a link or an edge port: what is read back from it at rest, and whether that is as it should be.

mod step;

use std::net::IpAddr;

use self::step::Step;
use super::context::Context;
use super::peer::Peer;
use super::scope::Scope;
use crate::model::{BitRate, Duplex, Level, LevelSet, LinkId, Moment, NodeId, Profile, ProfileId};
use crate::protocol::messages::Drain;
use crate::protocol::messages::{DesiredState, PortReport, Setting};
use crate::rollout::{Fabric, LinkView, OperStatus};

/// Counters leave out preambles and gaps, so a link that shows this share of its rate may well be dropping frames.
pub const SATURATION: f64 = 0.93;

#[derive(Debug)]
pub struct LinkFsm {
    pub name: String,
    /// `None` for an edge port.
    link: Option<LinkId>,
    /// Two for a link, one for an edge port.
    pub ends: Vec<End>,
    pub profile: Profile,
    /// During a change, the level that it had before.
    pub level: Level,
    /// Why it is in its state.
    pub reason: String,
    pub changes: u64,
    pub state: State,
    /// The level of its original settings.
    top: Level,
    /// The levels that both ends can take.
    settable: LevelSet,
    outage: bool,
    failed: bool,
    /// Whether routes over it need a next hop of any family, and one of IPv6.
    needs_address: (bool, bool),
}

#[derive(Clone, Copy, Debug)]
pub struct End {
    pub node: NodeId,
    pub port: usize,
}

#[derive(Debug)]
pub enum State {
    Ready,
    Down { since: Moment },
    Changing(Step),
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

/// The scope's links in their order, then its edge ports, each in the state that its agents report.
pub fn fsms_of(scope: &Scope, context: &mut Context) -> Vec<LinkFsm> {
    let network = &*scope.network;
    let prefixes = || network.nodes.iter().flat_map(|node| &node.prefixes);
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
            ends,
            level: profile.top(),
            reason: "as it was found".into(),
            changes: 0,
            state: State::Ready,
            top: profile.top(),
            settable: LevelSet::default(),
            outage,
            failed: false,
            needs_address: (false, false),
            profile,
        }
    };
    let links = network.link_ids().zip(&network.links).map(|(id, link)| {
        let ends = link.ends.iter().filter_map(|e| end(e.node, &e.port)).collect();
        LinkFsm {
            link: Some(id),
            failed: link.failed,
            needs_address,
            ..fsm(link.name.clone(), ends, link.profile, link.allow_outage)
        }
    });
    let edges = scope.nodes().flat_map(|node| network.node(node).edge_ports.iter().map(move |port| (node, port)));
    let edges = edges.map(|(node, port)| {
        let name = format!("{}:{}", network.node(node).name, port.name);
        fsm(name, end(node, &port.name).into_iter().collect(), port.profile, port.allow_outage)
    });
    let mut fsms: Vec<_> = links.chain(edges).collect();
    fsms.iter_mut().for_each(|fsm| fsm.take_over(context));
    fsms
}

impl LinkFsm {
    /// Moves on as far as the latest reports allow. With `hurry`, a link that wakes is used once it has carrier.
    pub fn update(&mut self, context: &mut Context, fabric: &Fabric, hurry: bool) -> Option<LinkEvent> {
        let now = context.now.moment;
        let event = match self.state {
            State::Changing(_) if !self.has_lost_carrier(context.peers) => self.advance(context, fabric, hurry),
            State::Ready | State::Changing(_) => self.defect(context.peers).map(|defect| {
                if !self.is_ready() {
                    self.order(context.peers, DesiredState { setting: self.setting_of(self.level), drain: Drain::Off });
                }
                tracing::warn!(link = self.name, reason = defect, "link lost");
                (self.state, self.reason) = (State::Down { since: now }, defect);
                LinkEvent::Lost
            }),
            State::Down { .. } => match self.defect(context.peers) {
                Some(defect) => {
                    self.reason = defect;
                    None
                }
                None if self.is_steady(context) => {
                    tracing::info!(link = self.name, "link back in service");
                    (self.state, self.reason) = (State::Ready, "it came back into service".into());
                    Some(LinkEvent::Settled)
                }
                None => None,
            },
        };
        if matches!(self.state, State::Ready) {
            self.read_back(context.peers);
        }
        event
    }

    /// Gives a link that is down its original settings, so that it comes back at full power. Where routes still
    /// cross it, the loss of carrier may be a blip, and retraining would make an outage of it: that waits longer.
    pub fn reset_if_down(&mut self, context: &mut Context, is_routed: impl FnOnce() -> bool) {
        let State::Down { since } = self.state else { return };
        if self.is_original(context.peers) || self.miscabled(context.peers).is_some() {
            return;
        }
        let now = context.now.moment;
        let has_carrier = self.reports(context.peers).all(|port| port.state.carrier);
        if self.outage || now.since(since) > self.profile.retrain_timeout || !is_routed() {
            if has_carrier && self.link.is_some() {
                // Something else has set it, and traffic may still be on it.
                self.quarantine(context, &self.reason.clone());
                self.begin(context, self.top, Vec::new(), self.outage, "it was not in the state that it was given");
            } else {
                self.order(context.peers, DesiredState::default());
                self.level = self.top;
            }
        }
    }

    pub fn view(&self, context: &Context) -> LinkView {
        let (now, stability) = (context.now.moment, &context.settings.stability);
        let quarantined = context.history.quarantined(&self.name, now).is_some();
        let oper_status = match &self.state {
            State::Ready => OperStatus::Ready,
            State::Changing(_) => OperStatus::Busy,
            State::Down { .. } => OperStatus::Down,
        };
        LinkView {
            level: self.level,
            oper_status,
            allowed: self.settable.filter(|level| !quarantined || level >= self.level).with(self.top).with(self.level),
            outage: self.outage && !self.reports(context.peers).any(|port| port.state.control_path),
            lendable: context.history.changes_left(&self.name, now, stability) >= 2,
        }
    }

    pub fn top(&self) -> Level {
        self.top
    }

    pub fn is_ready(&self) -> bool {
        matches!(self.state, State::Ready)
    }

    /// Whether traffic may be on it: it is ready, or its ports have not been told to change yet.
    pub fn is_in_service(&self) -> bool {
        self.is_ready() || matches!(&self.state, State::Changing(step) if !step.is_committed())
    }

    pub fn is_evacuating(&self) -> bool {
        matches!(&self.state, State::Changing(step) if step.is_evacuating())
    }

    /// The level that it has, or is changing to.
    pub fn destination(&self) -> Level {
        if let State::Changing(step) = &self.state { step.to } else { self.level }
    }

    pub fn allows_outage(&self) -> bool {
        self.outage
    }

    pub fn can_change(&self) -> bool {
        self.settable != LevelSet::default()
    }

    pub fn is_original(&self, peers: &[Peer]) -> bool {
        self.ends.iter().all(|end| peers[end.node.index()].desired(end.port) == DesiredState::default())
    }

    pub fn reports<'a>(&'a self, peers: &'a [Peer]) -> impl Iterator<Item = &'a PortReport> + Clone {
        self.ends.iter().map(|end| &peers[end.node.index()].report.ports[end.port])
    }

    /// The load that counts against its rate, if either end knows it.
    pub fn load(&self, peers: &[Peer], duplex: Duplex) -> Option<BitRate> {
        self.reports(peers).filter_map(|port| Some(duplex.load(port.rx?, port.tx?))).max()
    }

    pub fn is_saturated(&self, peers: &[Peer], fabric: &Fabric) -> bool {
        let policy = &fabric.network.policy;
        let limit = self.profile.rate(self.level).as_f64() * SATURATION.max(policy.max_utilization.min(0.99));
        self.level.is_awake() && self.load(peers, policy.duplex).is_some_and(|load| load.as_f64() >= limit)
    }

    /// Starts from what the agents hold, which an earlier controller may have left in the middle of a change.
    fn take_over(&mut self, context: &mut Context) {
        let desired_states: Vec<_> = self.reports(context.peers).map(|port| port.desired).collect();
        let first = desired_states.first().copied().unwrap_or_default();
        let agreed = desired_states.iter().all(|desired| desired.setting == first.setting);
        self.level = self.level_of(if agreed { first.setting } else { Setting::Original });
        let defect = self.defect(context.peers);
        let asleep = agreed && first.setting == Setting::Asleep && defect.is_none();
        let unfinished =
            desired_states.iter().any(|desired| desired.drain != if asleep { Drain::Full } else { Drain::Off })
                || !agreed;
        if unfinished || self.reports(context.peers).any(|port| port.busy) {
            self.resume(context);
        } else if let Some(defect) = defect {
            (self.state, self.reason) = (State::Down { since: context.now.moment }, defect);
        } else {
            if first.setting != Setting::Original {
                self.reason = "the last controller left it so".into();
            }
            self.read_back(context.peers);
        }
    }

    /// Why the link is not in service as it was told to be, if it is not.
    fn defect(&self, peers: &[Peer]) -> Option<String> {
        if self.failed {
            return Some("the network file marks it as failed".into());
        }
        if let Some(seen) = self.miscabled(peers) {
            return Some(format!("miscabled: LLDP sees {seen}"));
        }
        self.ends.iter().find_map(|end| {
            let peer = &peers[end.node.index()];
            let (state, name) = (&peer.report.ports[end.port].state, &peer.ports[end.port].spec.name);
            let (needs_any, needs_ipv6) = self.needs_address;
            match peer.desired(end.port).setting {
                Setting::Asleep => state.admin_up.then(|| format!("{name} is up, and should be asleep")),
                _ if !state.admin_up => Some(format!("{name} is down or missing")),
                _ if !state.carrier => Some(format!("{name} has no carrier")),
                Setting::Rate(rate) if state.speed != Some(rate) => {
                    let speed = state.speed.map_or("an unknown speed".into(), |speed| speed.to_string());
                    Some(format!("{name} runs at {speed}, not {rate}"))
                }
                _ if needs_ipv6 && !state.addresses.iter().any(IpAddr::is_ipv6) => {
                    Some(format!("{name} has no IPv6 address to route to"))
                }
                _ if needs_any && state.addresses.is_empty() => Some(format!("{name} has no address to route to")),
                _ => None,
            }
        })
    }

    /// Whether it went down while it was still carrying traffic.
    fn has_lost_carrier(&self, peers: &[Peer]) -> bool {
        self.is_in_service() && self.reports(peers).any(|port| !port.state.carrier)
    }

    fn miscabled<'a>(&'a self, peers: &'a [Peer]) -> Option<&'a String> {
        self.reports(peers).find_map(|port| port.state.miscabled.as_ref())
    }

    fn is_steady(&self, context: &Context) -> bool {
        self.ends.iter().all(|end| {
            let peer = &context.peers[end.node.index()];
            peer.has_fulfilled(end.port) && peer.steady_for(end.port) >= context.settings.safety.verify
        })
    }

    /// Learns, from a link in service, its original level, what else it can do, and the next hops across it.
    fn read_back(&mut self, peers: &mut [Peer]) {
        let mut verifiable = true;
        if self.is_original(peers) {
            let speed = self.reports(peers).map(|port| port.state.speed).min().flatten();
            let within = |&level: &Level| speed.is_none_or(|speed| self.profile.rate(level) <= speed);
            self.top = self.profile.awake_levels().iter().rev().find(within).unwrap_or(Level(1));
            self.level = self.top;
            verifiable = speed.is_some();
        }
        let is_edge = self.link.is_none();
        let can_take = |level: Level| {
            let rate = self.profile.rate(level);
            self.reports(peers).map(|port| &port.state).all(|state| {
                // A managed peer advertises only what we told it to, so its list says nothing.
                let peer_can = !is_edge || state.peer_speeds.is_empty() || state.peer_speeds.contains(&rate);
                state.supported.contains(&rate) && peer_can
            })
        };
        let slower = self.profile.awake_levels().filter(|level| verifiable && level < self.top && can_take(level));
        self.settable = if is_edge { slower } else { slower.with(Level::ASLEEP) };
        if let [a, b] = self.ends[..] {
            for (own, other) in [(a, b), (b, a)] {
                let addresses = &peers[other.node.index()].report.ports[other.port].state.addresses;
                if self.level.is_awake() && *addresses != peers[own.node.index()].ports[own.port].gateways {
                    peers[own.node.index()].ports[own.port].gateways = addresses.clone();
                }
            }
        }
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

    /// A level as people read it.
    pub fn describe(&self, level: Level) -> String {
        if level.is_awake() { self.profile.rate(level).to_string() } else { "asleep".into() }
    }

    fn quarantine(&self, context: &mut Context, cause: &str) {
        let span =
            context.history.quarantine(&self.name, context.now.moment, context.settings.safety.quarantine, cause);
        context.totals.quarantines += 1;
        tracing::warn!(link = self.name, reason = cause, seconds = span.as_secs(), "link quarantined");
    }
}
