//! The agent: carries out orders on one switch while its lease lasts, and returns to full power when it does not.

use super::messages::{Order, Report, Route, Setting};
use super::settings::Settings;
use super::snapshot::Snapshot;
use super::status::AgentStatus;
use crate::model::{Moment, Network, NodeId};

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
    /// Ask the controller for an orderly return to full power; take the quick way if none comes in time.
    Stop,
    /// Stop by the quick way.
    Abort,
}

#[derive(Debug)]
pub enum AgentAction {
    Sample,
    SetPort { port: usize, setting: Setting },
    Hook { port: usize, drained: bool },
    SetGateways { port: usize, gateways: Vec<std::net::IpAddr> },
    SetRoutes(Vec<Route>),
    Report(Box<Report>),
}

#[derive(Debug)]
pub struct Agent {}

impl Agent {
    /// `session` must differ widely from that of any earlier agent on this node: take a random number.
    pub fn new(
        _network: &Network,
        _node: NodeId,
        _settings: &Settings,
        _has_hook: bool,
        _session: u64,
        _now: Moment,
    ) -> Self {
        todo!()
    }

    pub fn handle(&mut self, _now: Moment, _event: AgentEvent) -> Vec<AgentAction> {
        todo!()
    }

    /// When the next [`AgentEvent::Tick`] is due.
    pub fn deadline(&self) -> Moment {
        todo!()
    }

    /// Whether it was told to stop, and the switch is as the operator left it.
    pub fn stopped(&self) -> bool {
        todo!()
    }

    pub fn status(&self, _now: Moment) -> AgentStatus {
        todo!()
    }
}
