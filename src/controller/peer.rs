//! The controller's record of one agent: what it last said, and what it has been told.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use super::bond_port::BondPorts;
use super::peer_file::{OwnFile, PeerFile};
use crate::model::{Attachment, Moment, Network, NodeId, Port, Watts};
use crate::protocol::file_summary::PortSummary;
use crate::protocol::messages::{DesiredState, Order, PortOrder, PortReport, Report, Route, RouteKey, Setting};
use crate::protocol::settings::Settings;
use crate::rollout::slot_time;

/// How many ended sessions are remembered, so that their late reports are not taken for a restart.
const ENDED_SESSIONS: usize = 8;

#[derive(Debug)]
pub struct Peer {
    /// The agent's, and then one for each bundle of links.
    pub ports: Vec<PeerPort>,
    bonds: BondPorts,
    /// The latest. In our indices, with a port that the agent's file lacks as vanished.
    pub report: Report,
    pub received: Option<Moment>,
    pub file: PeerFile,
    /// Why the agent cannot be led with the network file that it has.
    pub mismatch: Option<String>,
    /// When it last reported with a file that fits, or else when we started. `None` once we go on without it.
    pub last_fit: Option<Moment>,
    pub fault_since: Option<Moment>,
    pub native_routes: Vec<(NodeId, u16)>,
    /// Whether `native_routes` has changed since this was last cleared.
    pub native_news: bool,
    /// The session whose state the reconciler took over.
    pub adopted: Option<u64>,
    /// Sessions that are over, or must be: any order for one tells it to fail safe.
    ended: VecDeque<u64>,
    slot_time: Duration,
    serial: u64,
    sent_at: Option<Moment>,
    has_news: bool,
    /// The serials with news that the agent has not confirmed, and when each was sent.
    awaited: VecDeque<(u64, Moment)>,
    /// With the serial that first carried each.
    route_changes: BTreeMap<RouteKey, (Option<u16>, u64)>,
}

#[derive(Debug)]
pub struct PeerPort {
    pub spec: Port,
    pub gateways: Vec<IpAddr>,
    pub planned_watts: Option<Watts>,
    /// While the controller waits to take up a new file: what both files allow.
    pub under_next_file: Option<PortSummary>,
    /// Its place in the order in which a fail-safe retunes links.
    slot: u32,
    desired: DesiredState,
    /// The serial that first carried the desired state.
    desired_in: u64,
    /// On the agent's clock: since when neither desired state, carrier nor speed has changed.
    steady_since: Moment,
}

impl Peer {
    /// `slots` are the links' places in a fail-safe.
    pub fn new(network: &Network, node: NodeId, slots: &[u32], now: Moment) -> Self {
        let mut ports = network.ports_of(node);
        let file = PeerFile::new(network, &ports);
        let bonds = BondPorts::append_to(&mut ports);
        let port = |spec: Port| PeerPort {
            slot: if let Attachment::Link(arc) = spec.attachment { slots[arc.link().index()] } else { 0 },
            under_next_file: None,
            spec,
            gateways: Vec::new(),
            planned_watts: None,
            desired: DesiredState::default(),
            desired_in: 0,
            steady_since: now,
        };
        Self {
            report: Report { ports: vec![PortReport::default(); ports.len()], ..Report::default() },
            file,
            bonds,
            slot_time: slot_time(network, Duration::ZERO),
            ports: ports.into_iter().map(port).collect(),
            received: None,
            mismatch: None,
            last_fit: Some(now),
            fault_since: None,
            native_routes: Vec::new(),
            native_news: false,
            adopted: None,
            ended: VecDeque::new(),
            serial: 0,
            sent_at: None,
            has_news: false,
            awaited: VecDeque::new(),
            route_changes: BTreeMap::new(),
        }
    }

    /// Takes a report unless a later one is known.
    pub fn hear(&mut self, now: Moment, mut report: Report, own_file: &OwnFile, patience: Duration) {
        let same_session = self.received.is_some() && report.session == self.report.session;
        if same_session && report.sequence <= self.report.sequence {
            return;
        }
        if !same_session {
            if self.ended.contains(&report.session) && !self.is_silent(now, patience) {
                return;
            }
            self.end_session();
            self.file.forget();
            self.has_news = true;
        }
        // An order that was made for the agent's former file may have been ignored.
        self.has_news |= report.fingerprint != self.report.fingerprint;
        self.mismatch = self.file.read(&mut report, own_file).err();
        if self.mismatch.is_some() {
            report.ports = vec![PortReport::default(); self.ports.len()];
            (report.native_routes, report.pair_rates) = (None, Vec::new());
        } else {
            self.last_fit = Some(now);
            self.bonds.add_to(&mut report);
        }
        for ((port, old), new) in self.ports.iter_mut().zip(&self.report.ports).zip(&report.ports) {
            let marks = |port: &PortReport| {
                (
                    port.desired.setting,
                    port.state.carrier,
                    port.state.carrier_changes,
                    port.state.speed,
                    port.state.admin_up,
                )
            };
            if !same_session || marks(old) != marks(new) || (old.busy && !new.busy) {
                port.steady_since = report.at;
            }
        }
        if let Some(routes) = report.native_routes.take().filter(|routes| *routes != self.native_routes) {
            (self.native_routes, self.native_news) = (routes, true);
        }
        self.fault_since = report.fault.as_ref().map(|_| self.fault_since.unwrap_or(now));
        self.awaited.retain(|&(awaited, _)| awaited > report.serial);
        (self.report, self.received) = (report, Some(now));
    }

    /// Lets go of the agent, which returns to full power by itself.
    pub fn release(&mut self) {
        self.adopted = None;
        self.end_session();
    }

    /// Keeps the agent as it is, and has it list all that it holds, as for a new controller.
    pub fn ask_for_all(&mut self) {
        if self.adopted.take().is_some() {
            (self.report.routes, self.has_news) = (None, true);
            self.awaited.clear();
            self.route_changes.clear();
        }
    }

    /// Forgets all that the agent was told, and tells its present session to fail safe.
    fn end_session(&mut self) {
        if self.received.is_some() && !self.is_ended() {
            if self.ended.len() == ENDED_SESSIONS {
                self.ended.pop_front();
            }
            self.ended.push_back(self.report.session);
            self.has_news = true;
        }
        self.awaited.clear();
        self.route_changes.clear();
    }

    pub fn is_ended(&self) -> bool {
        self.received.is_some() && self.ended.contains(&self.report.session)
    }

    /// Whether the controller has taken over the state of its present session.
    pub fn is_led(&self) -> bool {
        self.adopted == Some(self.report.session) && !self.is_ended()
    }

    /// Whether the agent is led, and has the port in its file.
    pub fn looks_after(&self, port: usize) -> bool {
        self.is_led() && self.lists(port)
    }

    /// Whether its file has the port, or each member of the bundle.
    pub fn lists(&self, port: usize) -> bool {
        match self.bonds.members(port) {
            Some(members) => members.iter().all(|&member| self.file.lists(member)),
            None => self.file.lists(port),
        }
    }

    /// Without those that stand for bundles.
    pub fn own_ports(&self) -> &[PeerPort] {
        &self.ports[..self.bonds.first()]
    }

    /// Why a network file other than the one in force here keeps the port from this setting, if one does.
    pub fn forbids(&self, port: usize, setting: Setting) -> Option<&'static str> {
        if self.ports[port].under_next_file.as_ref().is_some_and(|next| !next.permits(setting)) {
            Some("the new network file does not allow its state")
        } else {
            (!self.file.permits(port, setting)).then_some("an agent's network file does not allow its state")
        }
    }

    pub fn is_silent(&self, now: Moment, limit: Duration) -> bool {
        self.received.is_none_or(|received| now.since(received) > limit)
    }

    pub fn is_lagging(&self, now: Moment, patience: Duration) -> bool {
        self.is_silent(now, patience) || self.awaited.front().is_some_and(|&(_, sent)| now.since(sent) > patience)
    }

    /// A moment of the agent's clock on ours, late by the report's time in transit.
    pub fn on_our_clock(&self, theirs: Moment) -> Moment {
        Moment(self.received.unwrap_or_default().0.saturating_sub(self.report.at.0.saturating_sub(theirs.0)))
    }

    /// Makes the desired states that the agent reports our own.
    pub fn adopt_desired_states(&mut self) {
        self.adopted = Some(self.report.session);
        for (port, reported) in self.ports.iter_mut().zip(&self.report.ports) {
            (port.desired, port.desired_in, port.planned_watts) = (reported.desired, 0, None);
        }
    }

    pub fn desired(&self, port: usize) -> DesiredState {
        self.ports[port].desired
    }

    pub fn want(&mut self, port: usize, desired: DesiredState) {
        let port = &mut self.ports[port];
        if port.desired != desired {
            (port.desired, port.desired_in, self.has_news) = (desired, self.serial + 1, true);
        }
    }

    /// Whether the agent has done what it can about the port's desired state.
    pub fn has_fulfilled(&self, port: usize) -> bool {
        let (own, reported) = (&self.ports[port], &self.report.ports[port]);
        self.report.serial >= own.desired_in && reported.desired == own.desired && !reported.busy
    }

    pub fn steady_for(&self, port: usize) -> Duration {
        self.report.at.since(self.ports[port].steady_since)
    }

    pub fn route(&mut self, key: RouteKey, port: Option<u16>) {
        self.route_changes.insert(key, (port, self.serial + 1));
        self.has_news = true;
    }

    /// Removes and returns the route changes that the latest report confirms.
    pub fn confirmed_routes(&mut self) -> Vec<Route> {
        let serial = self.report.serial;
        if self.report.fault.is_some() || self.report.routes_pending {
            return Vec::new();
        }
        let confirmed = self.route_changes.extract_if(.., |_, &mut (_, first)| first <= serial);
        confirmed.map(|(key, (port, _))| Route { key, port }).collect()
    }

    /// The next order, if there is news or a lease to renew. Without `in_charge` it changes nothing, and asks for all.
    pub fn order(&mut self, now: Moment, epoch: u64, settings: &Settings, in_charge: bool) -> Option<Order> {
        let received = self.received?;
        let renewal =
            self.sent_at.is_none_or(|sent| received > sent && now.since(sent) >= settings.schedule.sample / 2);
        if !std::mem::take(&mut self.has_news) && !renewal {
            return None;
        }
        self.serial += 1;
        self.sent_at = Some(now);
        let mut order = Order {
            epoch,
            serial: self.serial,
            session: self.report.session,
            heard: self.report.at,
            lease: settings.lease(),
            fail_safe: self.is_ended(),
            want_routes: !in_charge,
            fingerprint: Some(self.report.fingerprint),
            slot_time: Some(self.slot_time),
            ..Order::default()
        };
        if in_charge {
            let serial = self.serial;
            if self.ports.iter().any(|p| p.desired_in == serial) || self.route_changes.values().any(|c| c.1 == serial) {
                self.awaited.push_back((serial, now));
            }
            order.ports = self.ports.iter().map(PeerPort::order).collect();
            order.routes = self.route_changes.iter().map(|(&key, &(port, _))| Route { key, port }).collect();
            self.bonds.remove_from(&mut order);
            self.file.write(&mut order);
        }
        Some(order)
    }
}

impl PeerPort {
    fn order(&self) -> PortOrder {
        PortOrder {
            name: self.spec.name.clone(),
            desired: self.desired,
            gateways: self.gateways.clone(),
            planned_watts: self.planned_watts,
            slot: Some(self.slot),
        }
    }
}
