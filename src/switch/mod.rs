//! What a switch can do, and the loop that lets an agent do it.

pub(crate) mod frr;
pub mod linux;

use std::collections::VecDeque;
use std::net::IpAddr;

use crate::agent::{Agent, AgentAction, AgentEvent};
use crate::model::Moment;
use crate::protocol::messages::Drain;
use crate::protocol::messages::{Report, Route, Setting};
use crate::protocol::snapshot::Snapshot;

/// One box. Ports are indices into `Network::ports_of`. Calls block, but never for a link to train.
pub trait Switch: Send {
    /// Reads everything back, and repairs those of our routes that others or a link event have removed.
    /// A port that cannot be read appears as vanished.
    fn sample(&mut self) -> Snapshot;

    /// Records the port's original settings if this is its first change, then sets it.
    /// Any setting but `Asleep` also wakes it. A port that is already so set keeps its carrier.
    fn set_port(&mut self, port: usize, setting: Setting) -> Result<(), String>;

    /// Prepares the operator's drain or undrain hook, recording first that the port needs an undrain after a crash.
    fn hook(&mut self, port: usize, drain: Drain) -> HookJob;

    /// Names the next hops for present and future routes over a port.
    fn set_gateways(&mut self, port: usize, gateways: &[IpAddr]);

    /// Replaces or withdraws routes in place. A failure shows in the next sample.
    fn set_routes(&mut self, changes: &[Route]);
}

/// A hook that is ready to run, which may take seconds.
pub type HookJob = Box<dyn FnOnce() -> Result<(), String> + Send>;

/// What is left for the caller of [`drive`] to do.
pub enum Outward {
    Report(Box<Report>),
    /// Run the job away from the loop, and answer with [`AgentEvent::Hooked`].
    Hook {
        port: usize,
        job: HookJob,
    },
}

/// Gives an agent one event, and performs its actions on the switch until it has no more.
pub fn drive(
    agent: &mut Agent,
    switch: &mut dyn Switch,
    clock: impl Fn() -> Moment,
    event: AgentEvent,
) -> Vec<Outward> {
    let mut outward = Vec::new();
    let mut actions = VecDeque::from(agent.handle(clock(), event));
    while let Some(action) = actions.pop_front() {
        let mut answer = None;
        match action {
            AgentAction::Sample => answer = Some(AgentEvent::Sampled(switch.sample())),
            AgentAction::SetPort { port, setting } => {
                answer = Some(AgentEvent::PortSet { port, result: switch.set_port(port, setting) });
            }
            AgentAction::Hook { port, drain } => outward.push(Outward::Hook { port, job: switch.hook(port, drain) }),
            AgentAction::SetGateways { port, gateways } => switch.set_gateways(port, &gateways),
            AgentAction::SetRoutes(changes) => switch.set_routes(&changes),
            AgentAction::Report(report) => outward.push(Outward::Report(report)),
        }
        if let Some(event) = answer {
            actions.extend(agent.handle(clock(), event));
        }
    }
    outward
}
