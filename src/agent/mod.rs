//! The agent: carries out orders on one switch while its lease lasts, and returns to full power when it does not.

mod fail_safe;
mod file;
mod handover;
mod orders;
mod port;
mod readings;
#[cfg(test)]
mod tests;
mod usage;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use self::fail_safe::FailSafe;
use self::file::File;
pub use self::handover::Handover;
use self::port::AgentPort;
use self::readings::Readings;
use self::usage::Usage;
use crate::model::{Attachment, Moment, Network, NodeId, Policy, Port, Profile};
use crate::protocol::messages::{AgentState, DesiredState, Drain, Order, Report, Route, RouteKey, Setting};
use crate::protocol::settings::{Mode, Settings};
use crate::protocol::snapshot::Snapshot;
use crate::protocol::status::AgentStatus;
use crate::rollout::{slot_time, stagger_slots};

#[derive(Debug)]
pub enum AgentEvent {
    /// [`Agent::deadline`] has come.
    Tick,
    Order(Order),
    /// A link event, or a new connection to a controller: sample and report now.
    Nudge,
    Sampled(Snapshot),
    PortSet {
        port: usize,
        result: Result<(), String>,
    },
    Hooked {
        port: usize,
        result: Result<(), String>,
    },
    /// New settings for the same node, network and backend.
    Reconfigure(Box<Settings>),
    /// The present network file and the one that is to follow it. The status then says what stands in the way.
    NextFile {
        files: [Arc<Network>; 2],
        reload: u64,
    },
    /// Start no further call, so that [`Agent::handover`] can give the state to a successor.
    HandOver,
    /// A new agent's first event. The handover must have passed [`Handover::check`].
    TakeUp(Box<Handover>),
    /// Ask the controller for an orderly return to full power; fail safe if none comes in time.
    Stop,
    /// Stop, and restore every port at once.
    Abort,
}

#[derive(Debug)]
pub enum AgentAction {
    Sample,
    SetPort { port: usize, setting: Setting },
    Hook { port: usize, drain: Drain },
    SetGateways { port: usize, gateways: Vec<std::net::IpAddr> },
    SetRoutes(Vec<Route>),
    Report(Box<Report>),
}

#[derive(Debug)]
pub struct Agent {
    node: NodeId,
    name: String,
    file: File,
    policy: Policy,
    profiles: Vec<Profile>,
    /// The length of a slot in the fail-safe, but for `settle`.
    slot_time: Duration,
    settings: Settings,
    has_hook: bool,

    ports: Vec<AgentPort>,
    routes: BTreeMap<RouteKey, u16>,
    readings: Readings,
    next_sample: Moment,
    /// An extra sample, to show that a port which has just changed holds its state.
    next_check: Moment,

    session: u64,
    sequence: u64,
    epoch: u64,
    serial: u64,
    lease_until: Option<Moment>,
    report_routes: bool,
    refusal: Option<String>,
    fail_safe: Option<FailSafe>,
    /// When a stop gives up on the controller, and fails safe.
    stop_by: Option<Moment>,
    wants_to_hand_over: bool,
    next_step: Moment,

    lease_lapses: u64,
    refused_orders: u64,
}

impl Agent {
    /// `session` must differ widely from that of any earlier agent on this node: take a random number.
    pub fn new(
        network: &Network,
        node: NodeId,
        settings: &Settings,
        has_hook: bool,
        session: u64,
        now: Moment,
    ) -> Self {
        let slots = stagger_slots(network);
        let port = |spec: Port| {
            let usage = Usage::new(network.profile(spec.profile), settings.demand.peak_window);
            let slot = if let Attachment::Link(arc) = spec.attachment { slots[arc.link().index()] } else { 0 };
            AgentPort::new(spec, usage, slot)
        };
        Self {
            node,
            name: network.node(node).name.clone(),
            file: File::new(network, node, now),
            policy: network.policy,
            profiles: network.profiles.clone(),
            slot_time: slot_time(network, Duration::ZERO),
            settings: settings.clone(),
            has_hook,
            ports: network.ports_of(node).into_iter().map(port).collect(),
            routes: BTreeMap::new(),
            readings: Readings::default(),
            next_sample: now,
            next_check: Moment::NEVER,
            session,
            sequence: 0,
            epoch: 0,
            serial: 0,
            lease_until: None,
            report_routes: false,
            refusal: None,
            fail_safe: None,
            stop_by: None,
            wants_to_hand_over: false,
            next_step: Moment::NEVER,
            lease_lapses: 0,
            refused_orders: 0,
        }
    }

    pub fn handle(&mut self, now: Moment, event: AgentEvent) -> Vec<AgentAction> {
        let mut actions = Vec::new();
        let mut needs_report = self.check_lease(now, &mut actions);
        let mut sampled = false;
        match event {
            AgentEvent::Tick => needs_report |= now >= self.next_sample.min(self.next_check),
            AgentEvent::Order(order) => needs_report |= self.obey(now, order, &mut actions),
            AgentEvent::Nudge => needs_report = true,
            AgentEvent::Sampled(snapshot) => {
                self.take_sample(now, snapshot);
                sampled = true;
            }
            AgentEvent::PortSet { port, result } | AgentEvent::Hooked { port, result } => {
                self.ports.get_mut(port).into_iter().for_each(|port| port.finish(now, result.clone()));
                needs_report = true;
            }
            AgentEvent::Reconfigure(settings) => {
                self.next_sample = self.next_sample.min(now + settings.schedule.sample);
                self.settings = *settings;
            }
            AgentEvent::NextFile { files, reload } => {
                self.file.expect(now, self.node, &files, reload);
                needs_report = true;
            }
            AgentEvent::HandOver => self.wants_to_hand_over = true,
            AgentEvent::TakeUp(handover) => {
                self.take_up(*handover, &mut actions);
                needs_report = true;
            }
            AgentEvent::Stop => {
                self.stop_by.get_or_insert(now + self.settings.safety.stop_timeout);
                if self.lease_until.is_none() || self.settings.mode == Mode::Observe {
                    self.begin_fail_safe(now, "the daemon is stopping", &mut actions);
                }
                needs_report = true;
            }
            AgentEvent::Abort => {
                self.stop_by = Some(now);
                self.begin_fail_safe(now, "the daemon is stopping at once", &mut actions);
                self.fail_safe = Some(FailSafe::at_once(now));
                needs_report = true;
            }
        }
        if !self.is_handing_over() {
            self.work_on_ports(now, &mut actions);
        }
        // A report follows only on a sample that was taken after the work that it confirms.
        if needs_report {
            actions.push(AgentAction::Sample);
        } else if sampled {
            actions.push(AgentAction::Report(Box::new(self.report(now))));
        }
        actions
    }

    /// When the next [`AgentEvent::Tick`] is due.
    pub fn deadline(&self) -> Moment {
        let lease = self.lease_until.map_or(Moment::NEVER, |until| until.min(self.stop_by.unwrap_or(until)));
        self.next_sample.min(self.next_check).min(self.next_step).min(lease)
    }

    /// Whether the port is now to be as the operator left it, whatever was asked for before.
    pub fn is_restoring(&self, port: usize) -> bool {
        self.ports[port].desired() == DesiredState::default()
    }

    /// Whether it was told to stop, and has done all it can to leave the switch as the operator did.
    pub fn stopped(&self) -> bool {
        self.stop_by.is_some() && self.lease_until.is_none() && self.fail_safe.is_none()
    }

    pub fn status(&self, now: Moment) -> AgentStatus {
        let port = |port: &AgentPort| {
            port.usage.status(
                now,
                &port.spec.name,
                &port.state,
                &self.profiles[port.spec.profile.index()],
                &self.policy,
            )
        };
        AgentStatus {
            node: self.name.clone(),
            applying: self.settings.mode == Mode::Apply,
            failing_safe: self.fail_safe.is_some(),
            epoch: self.epoch,
            lease_seconds_left: self.lease_until.map(|until| until.since(now).as_secs_f64()),
            lease_lapses: self.lease_lapses,
            refused_orders: self.refused_orders,
            routes: self.routes.len(),
            ports: self.ports.iter().map(port).collect(),
            next_file: self.file.next(&self.ports, self.lease_until.is_some()),
        }
    }

    /// Whether it is between a fail-safe and its next order.
    #[cfg(test)]
    pub fn has_dropped_state(&self) -> bool {
        self.lease_until.is_none()
    }

    fn check_lease(&mut self, now: Moment, actions: &mut Vec<AgentAction>) -> bool {
        let cause = match self.lease_until {
            Some(until) if now >= until => {
                self.lease_lapses += 1;
                "the lease lapsed"
            }
            Some(_) if self.stop_by.is_some_and(|by| now >= by) => "the orderly stop took too long",
            _ => return false,
        };
        self.begin_fail_safe(now, cause, actions);
        true
    }

    /// With nothing left to protect, the new session follows any epoch: the election may have started afresh.
    fn begin_fail_safe(&mut self, now: Moment, cause: &str, actions: &mut Vec<AgentAction>) {
        if self.fail_safe.is_some() {
            return;
        }
        if !self.routes.is_empty() || self.ports.iter().any(|port| port.desired() != DesiredState::default()) {
            tracing::warn!(node = self.name, cause, "failing safe: withdrawing routes and returning to full power");
        }
        let withdrawn: Vec<_> =
            std::mem::take(&mut self.routes).into_keys().map(|key| Route { key, port: None }).collect();
        if !withdrawn.is_empty() {
            actions.push(AgentAction::SetRoutes(withdrawn));
        }
        self.ports.iter_mut().for_each(|port| port.usage.planned_watts = None);
        self.session = self.session.wrapping_add(1);
        (self.sequence, self.epoch, self.serial) = (0, 0, 0);
        (self.lease_until, self.report_routes) = (None, false);
        let slot = self.slot_time.saturating_add(self.settings.safety.settle);
        self.fail_safe = Some(FailSafe::staggered(now, slot, self.policy.forwarding));
    }

    fn work_on_ports(&mut self, now: Moment, actions: &mut Vec<AgentAction>) {
        self.next_step = Moment::NEVER;
        for (index, port) in self.ports.iter_mut().enumerate() {
            if let Some(fail_safe) = self.fail_safe {
                let (desired, until) = fail_safe.desired(now, port);
                port.want(desired);
                self.next_step = self.next_step.min(until);
            }
            actions.extend(port.next_action(now, index, self.has_hook));
        }
        if self.ports.iter().all(|port| port.desired() == DesiredState::default() && !port.is_busy()) {
            self.fail_safe = None;
        }
    }

    fn take_sample(&mut self, now: Moment, mut snapshot: Snapshot) {
        snapshot.ports.resize_with(self.ports.len(), Default::default);
        if now >= self.next_check {
            self.next_check = Moment::NEVER;
        }
        if now >= self.next_sample {
            let period = self.settings.schedule.sample;
            // Keep to the period, unless that would leave too short a span for a true rate.
            self.next_sample = (self.next_sample + period).max(now + period * 3 / 4);
            let profiles = self.ports.iter().map(|port| &self.profiles[port.spec.profile.index()]);
            self.readings.measure(now, &snapshot, profiles.map(|profile| profile.rate(profile.top())).sum());
            for (port, reading) in self.ports.iter_mut().zip(&snapshot.ports) {
                port.usage.measure(now, reading, &self.profiles[port.spec.profile.index()]);
            }
        }
        for (port, reading) in self.ports.iter_mut().zip(std::mem::take(&mut snapshot.ports)) {
            if reading.state.carrier && reading.state.carrier_changes != port.state.carrier_changes {
                self.next_check = now + self.settings.safety.verify;
            }
            port.state = reading.state;
            let untouched = port.is_untouched();
            port.usage.record_energy(now, &port.state, &self.profiles[port.spec.profile.index()], untouched);
        }
        self.readings.take(now, snapshot);
    }

    fn report(&mut self, now: Moment) -> Report {
        self.sequence += 1;
        let agent_state = match self.settings.mode {
            _ if self.fail_safe.is_some() || self.stopped() => AgentState::FailingSafe,
            _ if self.stop_by.is_some() => AgentState::Leaving,
            Mode::Observe => AgentState::Observing,
            Mode::Apply => AgentState::Applying,
        };
        let routes = || self.routes.iter().map(|(&key, &port)| Route { key, port: Some(port) }).collect();
        Report {
            session: self.session,
            sequence: self.sequence,
            at: now,
            measured_from: self.readings.span.0,
            measured_to: self.readings.span.1,
            epoch: self.epoch,
            serial: self.serial,
            fingerprint: self.file.fingerprint,
            file: self.file.unacknowledged(),
            agent_state,
            has_hook: self.has_hook,
            router: self.readings.router,
            ports: self.ports.iter().map(AgentPort::report).collect(),
            routes: self.report_routes.then(routes),
            native_routes: self.readings.unacknowledged_native_routes(),
            unsteerable: self.readings.unsteerable.clone(),
            routes_pending: self.readings.routes_pending,
            pair_rates: self.readings.pair_rates.clone(),
            fault: self.refusal.clone().or_else(|| self.readings.route_fault.clone()),
        }
    }
}
