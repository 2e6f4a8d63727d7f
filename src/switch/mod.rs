//! What a switch can do, and the loop that lets an agent do it.

pub(crate) mod frr;
pub mod linux;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use crate::agent::{Agent, AgentAction, AgentEvent};
use crate::model::Moment;
use crate::protocol::messages::Drain;
use crate::protocol::messages::{Report, Route, Setting};
use crate::protocol::snapshot::Snapshot;

/// No port is set once a turn of the agent's loop has taken this long. Beside a million routes, the kernel takes a fifth
/// of a second to shut one down.
const TURN: Duration = Duration::from_millis(100);

/// One box. Ports are indices into `Network::ports_of`. Calls block, but never for a link to train.
pub trait Switch: Send {
    /// Reads everything back, and repairs those of our routes that others or a link event have removed.
    /// A port that cannot be read appears as vanished.
    fn sample(&mut self) -> Snapshot;

    /// Records the port's original settings if this is its first change, then sets it.
    /// Any setting but `Asleep` also wakes it. A port that is already so set keeps its carrier.
    fn set_port(&mut self, port: usize, setting: Setting) -> Result<(), String>;

    /// What is left of the last [`Self::set_port`] and takes too long for a call, such as the operator's wake hook.
    fn after_set(&mut self, _port: usize) -> Option<HookJob> {
        None
    }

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

/// The changes of ports that have to wait for a later turn, so that orders and reports pass in between.
#[derive(Default)]
pub struct Backlog(VecDeque<AgentAction>);

/// Gives an agent one event, and performs its actions on a switch whose calls take no time.
pub fn drive(
    agent: &mut Agent,
    switch: &mut dyn Switch,
    clock: impl Fn() -> Moment,
    event: AgentEvent,
) -> Vec<Outward> {
    let actions = agent.handle(clock(), event).into();
    Backlog::default().perform(agent, switch, &clock, actions, Moment::NEVER)
}

impl Backlog {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// One turn: gives an agent an event or, without one, goes on with the backlog.
    pub fn drive(
        &mut self,
        agent: &mut Agent,
        switch: &mut dyn Switch,
        clock: &dyn Fn() -> Moment,
        event: Option<AgentEvent>,
    ) -> Vec<Outward> {
        let actions = event.map_or_else(|| std::mem::take(&mut self.0), |event| agent.handle(clock(), event).into());
        self.perform(agent, switch, clock, actions, clock() + TURN)
    }

    fn perform(
        &mut self,
        agent: &mut Agent,
        switch: &mut dyn Switch,
        clock: &dyn Fn() -> Moment,
        mut actions: VecDeque<AgentAction>,
        until: Moment,
    ) -> Vec<Outward> {
        let mut outward = Vec::new();
        while let Some(action) = actions.pop_front() {
            let mut answer = None;
            match action {
                AgentAction::Sample => answer = Some(AgentEvent::Sampled(switch.sample())),
                // It has waited past a fail-safe, which may have sent traffic back to the port.
                AgentAction::SetPort { port, setting } if setting != Setting::Original && agent.is_restoring(port) => {
                    answer = Some(AgentEvent::PortSet { port, result: Ok(()) });
                }
                // Capacity comes back before more of it goes.
                AgentAction::SetPort { setting: Setting::Original, .. } if clock() > until => self.0.push_front(action),
                AgentAction::SetPort { .. } if clock() > until => self.0.push_back(action),
                AgentAction::SetPort { port, setting } => {
                    let result = switch.set_port(port, setting);
                    match switch.after_set(port) {
                        Some(job) => outward.push(Outward::Hook { port, job: Box::new(move || result.and(job())) }),
                        None => answer = Some(AgentEvent::PortSet { port, result }),
                    }
                }
                AgentAction::Hook { port, drain } => {
                    outward.push(Outward::Hook { port, job: switch.hook(port, drain) })
                }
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
}
