//! What the agents report of a link, and whether that is as it should be.

use std::net::IpAddr;

use super::{LinkFsm, Role};
use crate::controller::bond_port::is_distributing;
use crate::controller::context::Context;
use crate::controller::peer::Peer;
use crate::model::{BitRate, Level, Moment};
use crate::protocol::messages::{DesiredState, Drain, PortReport, Setting};
use crate::protocol::snapshot::PortRouting;
use crate::rollout::cost_steps::COSTED_OUT;

impl LinkFsm {
    /// What the routing daemon takes each direction to cost, once it has caught up with the latest orders.
    pub fn costs_in_force(&self, peers: &[Peer]) -> [Option<u32>; 2] {
        let is_up = self.reports(peers).all(|port| port.state.carrier && port.desired.setting != Setting::Asleep)
            && self.routing(peers).all(|routing| routing.adjacent)
            && !self.failed;
        [0, 1].map(|side| {
            let (end, mut extra) = (self.ends.get(side).filter(|_| is_up)?, 0);
            let peer = &peers[end.node.index()];
            if peer.is_led() {
                let costed_out = peer.report.ports[end.port].state.routing.as_ref().is_some_and(|it| it.costed_out);
                extra = if costed_out { COSTED_OUT } else { extra_cost(peer.desired(end.port).drain) };
            }
            Some(self.cost[side].saturating_add(extra))
        })
    }

    /// Why the routing daemon at one end cannot drain it, if it cannot.
    pub fn undrainable<'a>(&'a self, peers: &'a [Peer]) -> Option<&'a String> {
        self.routing(peers).find_map(|routing| routing.undrainable.as_ref())
    }

    /// Only a drain shows that the routes over a link have another way. Without one, its sleep could take them for good.
    pub fn is_routed_without_drain(&self, peers: &[Peer]) -> bool {
        self.ends.iter().any(|end| !peers[end.node.index()].report.has_hook)
            && self.reports(peers).any(|port| port.state.foreign_routes)
    }

    /// The speed that it had before it was slowed, if it was restored and runs below that.
    pub fn speed_not_regained(&self, peers: &[Peer]) -> Option<BitRate> {
        let is_below = |port: &&PortReport| port.state.carrier && port.state.speed < port.state.original_speed;
        self.reports(peers)
            .filter(is_below)
            .find_map(|port| port.state.original_speed)
            .filter(|_| self.is_original(peers))
    }

    /// Where a driver keeps it from a state, in a way that its level does not show.
    pub fn driver_shortfall(&self, peers: &[Peer]) -> Option<String> {
        if let Some(speed) = self.speed_not_regained(peers) {
            return Some(format!("it has its original settings, but has not come back to {speed}"));
        }
        let could_slow =
            (self.link.is_some() || self.outage) && self.profile.states.len() > 1 && self.role == Role::Plain;
        self.reports(peers).find_map(|PortReport { name, state, .. }| match state.speed {
            Some(_) if !state.admin_up => Some(format!("{name} is shut down, but its PHY keeps the link up")),
            None if !state.admin_up
                && !self.level.is_awake()
                && self.profile.module_power
                && !state.module_low_power =>
            {
                Some(format!("the module of {name} does not read back as in low power"))
            }
            _ if state.carrier && state.supported.is_empty() && could_slow => {
                Some(format!("{name} lists no link modes, so it is not slowed"))
            }
            _ => None,
        })
    }

    /// From the ends of a link whose agents talk to the routing daemon.
    pub(super) fn routing<'a>(&'a self, peers: &'a [Peer]) -> impl Iterator<Item = &'a PortRouting> {
        self.reports(peers).filter(|_| self.link.is_some()).filter_map(|port| port.state.routing.as_ref())
    }

    /// Why it is not in service as it was told to be, if it is not.
    pub(super) fn defect(&self, peers: &[Peer]) -> Option<String> {
        let is_restoring = |port: &&PortReport| port.desired == DesiredState::default();
        let refusal = || self.reports(peers).filter(is_restoring).find_map(|port| port.fault.as_ref());
        (self.port_defect(peers).or_else(|| self.routing_defect(peers)))
            .or_else(|| refusal().map(|fault| format!("it could not be restored: {fault}")))
    }

    pub(super) fn port_defect(&self, peers: &[Peer]) -> Option<String> {
        if self.failed {
            return Some("the network file marks it as failed".into());
        }
        if let Some(seen) = self.miscabled(peers) {
            return Some(format!("miscabled: LLDP sees {seen}"));
        }
        self.led_ends(peers).find_map(|end| {
            let peer = &peers[end.node.index()];
            let (state, name) = (&peer.report.ports[end.port].state, &peer.ports[end.port].spec.name);
            let (needs_any, needs_ipv6) = self.needs_address;
            match peer.desired(end.port).setting {
                Setting::Asleep => state.admin_up.then(|| format!("{name} is up, and should be asleep")),
                _ if !state.admin_up => Some(format!("{name} is down or missing")),
                _ if !state.carrier && state.module_low_power => {
                    Some(format!("{name} has no carrier, and its module stays in low power"))
                }
                _ if !state.carrier => Some(format!("{name} has no carrier")),
                _ if !is_distributing(state) => Some(format!("LACP does not distribute traffic on {name}")),
                _ if state.silent => Some(format!("{name} has carrier, but its peer does not answer")),
                _ if needs_any && state.unservable.is_some() => state.unservable.clone(),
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

    /// Why the routing daemon will not use a link that is awake.
    pub(super) fn routing_defect(&self, peers: &[Peer]) -> Option<String> {
        if self.lacks_routes(peers) {
            return Some(
                "the routing daemon routes nothing over it: it is dead, costed out, or needs its `cost`".into(),
            );
        }
        let mut awake =
            self.reports(peers).filter(|port| self.link.is_some() && port.desired.setting != Setting::Asleep);
        awake.find_map(|port| match port.state.routing.as_ref()? {
            PortRouting { costed_out: true, .. } => Some(format!("the operator has costed {} out", port.name)),
            PortRouting { adjacent: false, .. } => {
                Some(format!("the routing daemon has no neighbour on {}", port.name))
            }
            _ => None,
        })
    }

    /// Whether the routes that it expects are missing at both ends.
    pub(super) fn lacks_routes(&self, peers: &[Peer]) -> bool {
        let is_unused = |port: &PortReport| port.desired.setting != Setting::Asleep && !port.state.foreign_routes;
        self.expects_routes && self.reports(peers).all(is_unused)
    }

    /// Whether it went down while it was still carrying traffic.
    pub(super) fn has_lost_carrier(&self, peers: &[Peer]) -> bool {
        self.is_in_service() && self.reports(peers).any(|port| !is_distributing(&port.state) || port.state.silent)
    }

    pub(super) fn miscabled<'a>(&'a self, peers: &'a [Peer]) -> Option<&'a String> {
        self.reports(peers).find_map(|port| port.state.miscabled.as_ref())
    }

    /// Whether both ends are as ordered, and have stayed so for long enough to be believed.
    pub(super) fn is_steady(&self, context: &Context) -> bool {
        self.ends.iter().all(|end| {
            let peer = &context.peers[end.node.index()];
            peer.has_fulfilled(end.port) && peer.steady_for(end.port) >= context.settings.safety.verify
        })
    }

    /// Whether a whole sample that began after `since` showed no traffic, at both ends.
    pub(super) fn is_quiet(&self, context: &Context, since: Moment) -> bool {
        self.ends.iter().all(|end| {
            let peer = &context.peers[end.node.index()];
            let port = &peer.report.ports[end.port];
            peer.on_our_clock(peer.report.measured_from) >= since + port.lag && self.is_idle(port, context)
        })
    }

    /// A peer that lowtide does not manage sends until the port goes down.
    pub(super) fn is_idle(&self, port: &PortReport, context: &Context) -> bool {
        let is_low = |rate: Option<BitRate>| rate.is_some_and(|rate| rate <= context.settings.safety.quiet_rate);
        is_low(port.tx) && (is_low(port.rx) || self.ends.len() == 1)
    }

    /// Keeps the last known cost while a routing daemon does not answer.
    pub(super) fn read_costs(&mut self, peers: &[Peer]) {
        for (cost, end) in self.cost.iter_mut().zip(&self.ends) {
            let routing = peers[end.node.index()].report.ports[end.port].state.routing.as_ref();
            *cost = routing.filter(|it| it.adjacent && !it.costed_out).map_or(*cost, |it| it.cost.clamp(1, COSTED_OUT));
        }
    }

    /// Learns, from a link in service, its original level, what else it can do, and the next hops across it.
    pub(super) fn read_back(&mut self, peers: &mut [Peer]) {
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
        self.settable = match self.role {
            Role::Plain if is_edge => slower,
            Role::Plain => slower.with(Level::ASLEEP),
            Role::Bundle | Role::Member => Default::default(),
        };
        if !is_edge && self.reports(peers).any(|port| port.state.unservable.is_some()) {
            self.settable = Default::default();
        }
        if let [a, b] = self.ends[..] {
            for (own, other) in [(a, b), (b, a)] {
                let addresses = &peers[other.node.index()].report.ports[other.port].state.addresses;
                if self.level.is_awake() && *addresses != peers[own.node.index()].ports[own.port].gateways {
                    peers[own.node.index()].ports[own.port].gateways = addresses.clone();
                }
            }
        }
    }
}

pub(super) fn extra_cost(drain: Drain) -> u32 {
    match drain {
        Drain::Off => 0,
        Drain::ExtraCost(extra) => extra.min(COSTED_OUT),
        Drain::Full => COSTED_OUT,
    }
}
