//! The thread that runs agents: it gives them events and the time, and performs what they ask for.

use std::sync::Arc;

use super::traffic_curve::TrafficCurve;
use crate::agent::{Agent, AgentEvent, Handover};
use crate::daemon::clock::Clock;
use crate::daemon::inbox::Inbox;
use crate::daemon::status::{EarlierCounts, SharedStatus};
use crate::daemon::systemd::Heartbeat;
use crate::formats::config::Config;
use crate::model::{Moment, NodeId};
use crate::protocol::messages::Report;
use crate::sim::SharedWorld;
use crate::switch::{Backlog, HookJob, Outward, Switch};

/// Events, each with the index of the agent that it is for.
pub type AgentInbox = Inbox<(usize, AgentEvent)>;
/// Takes an agent's index and its report, and never blocks.
pub type SendReport = Box<dyn Fn(usize, Box<Report>) + Send>;

pub struct AgentLoop {
    agents: Vec<HostedAgent>,
    clock: Clock,
    inbox: Arc<AgentInbox>,
    send_report: SendReport,
    simulation: Option<SimulatedNetwork>,
}

/// The network behind simulated switches.
pub struct SimulatedNetwork {
    pub world: SharedWorld,
    pub traffic_curve: TrafficCurve,
}

struct HostedAgent {
    node: NodeId,
    agent: Agent,
    switch: Box<dyn Switch>,
    backlog: Backlog,
    deadline: Moment,
    status_is_stale: bool,
}

impl AgentLoop {
    pub fn new(
        config: &Config,
        switches: impl Iterator<Item = (NodeId, Box<dyn Switch>)>,
        clock: Clock,
        inbox: Arc<AgentInbox>,
        send_report: SendReport,
        simulation: Option<SimulatedNetwork>,
    ) -> Self {
        let hosted = |(node, switch)| {
            let session = crate::fleet::random();
            let has_hook = config.hooks.is_some() || config.routing.is_some() || simulation.is_some();
            let agent = Agent::new(&config.network, node, &config.settings, has_hook, session, clock.moment());
            HostedAgent {
                node,
                deadline: agent.deadline(),
                agent,
                switch,
                backlog: Backlog::default(),
                status_is_stale: false,
            }
        };
        Self { agents: switches.map(hosted).collect(), clock, inbox, send_report, simulation }
    }

    /// Until every agent has stopped, the only one hands over, or the inbox is closed.
    pub fn run(mut self, shared_status: &SharedStatus, inherited: Option<Handover>) -> Option<Handover> {
        let heartbeat = shared_status.watchdog.watch("agent");
        let earlier_counts = EarlierCounts::from(shared_status);
        if let Some(handover) = inherited {
            self.handle(0, AgentEvent::TakeUp(Box::new(handover)));
        }
        let now = self.clock.moment();
        let statuses = self.agents.iter().map(|hosted| earlier_counts.add_to(hosted.agent.status(now))).collect();
        shared_status.update(|status| status.agents = statuses);

        while !self.agents.iter().all(|hosted| hosted.agent.stopped()) {
            let link_event = self.simulation.as_ref().map(|simulation| simulation.world.lock().next_event());
            let due = |hosted: &HostedAgent| if hosted.backlog.is_empty() { hosted.deadline } else { Moment(0) };
            let deadline = self.agents.iter().map(due).chain(link_event).min().unwrap_or(Moment::NEVER);
            let events = self.inbox.take(self.clock.until(deadline).min(Heartbeat::INTERVAL))?;
            self.simulate();
            // Orders come before timers: after a stall, one that waits here may still renew the lease.
            for (index, event) in events {
                self.handle(index, event);
            }
            let now = self.clock.moment();
            for index in 0..self.agents.len() {
                if self.agents[index].deadline <= now {
                    self.handle(index, AgentEvent::Tick);
                }
                if !self.agents[index].backlog.is_empty() {
                    self.take_turn(index, None);
                }
                if std::mem::take(&mut self.agents[index].status_is_stale) {
                    let agent = earlier_counts.add_to(self.agents[index].agent.status(self.clock.moment()));
                    shared_status.update(|status| status.agents[index] = agent);
                }
            }
            heartbeat.beat();
            if let Some(handover) = self.agents[0].agent.handover() {
                return Some(handover);
            }
        }
        None
    }

    /// Brings a simulated network up to the present, and tells its agents of link events.
    fn simulate(&mut self) {
        let Some(SimulatedNetwork { world, traffic_curve }) = &mut self.simulation else { return };
        let mut world = world.lock();
        world.advance(self.clock.moment());
        traffic_curve.update(&mut world);
        let changed = world.take_events();
        drop(world);
        for index in 0..self.agents.len() {
            if changed.contains(&self.agents[index].node) {
                self.handle(index, AgentEvent::Nudge);
            }
        }
    }

    fn handle(&mut self, index: usize, event: AgentEvent) {
        self.take_turn(index, Some(event));
    }

    fn take_turn(&mut self, index: usize, event: Option<AgentEvent>) {
        // Simulated counters stand still during a turn, so their clock must too.
        let simulated = self.simulation.as_ref().map(|simulation| simulation.world.lock().now());
        let clock = || simulated.unwrap_or_else(|| self.clock.moment());
        let hosted = &mut self.agents[index];
        let outward = hosted.backlog.drive(&mut hosted.agent, &mut *hosted.switch, &clock, event);
        (hosted.deadline, hosted.status_is_stale) = (hosted.agent.deadline(), true);
        for each in outward {
            match each {
                Outward::Report(report) => (self.send_report)(index, report),
                Outward::Hook { port, job } => self.start_hook(index, port, job),
            }
        }
    }

    fn start_hook(&self, index: usize, port: usize, job: HookJob) {
        let inbox = self.inbox.clone();
        let run = move || inbox.push((index, AgentEvent::Hooked { port, result: job() }));
        if let Err(error) = std::thread::Builder::new().name("hook".into()).spawn(run) {
            let result = Err(format!("cannot start a thread for the hook: {error}"));
            self.inbox.push((index, AgentEvent::Hooked { port, result }));
        }
    }
}
