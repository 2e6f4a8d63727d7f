//! The thread that runs agents: it gives them events and the time, and performs what they ask for.

use std::sync::Arc;

use super::traffic_curve::TrafficCurve;
use crate::agent::{Agent, AgentEvent};
use crate::daemon::clock::Clock;
use crate::daemon::inbox::Inbox;
use crate::daemon::status::{Carry, SharedStatus};
use crate::daemon::systemd::Pulse;
use crate::formats::config::Config;
use crate::model::{Moment, NodeId};
use crate::protocol::messages::Report;
use crate::sim::SharedWorld;
use crate::switch::{HookJob, Outward, Switch, drive};

/// Events, each with the index of the station that it is for.
pub type AgentInbox = Inbox<(usize, AgentEvent)>;
/// Takes a station's index and its report, and never blocks.
pub type SendReport = Box<dyn Fn(usize, Box<Report>) + Send>;

pub struct AgentLoop {
    stations: Vec<Station>,
    clock: Clock,
    inbox: Arc<AgentInbox>,
    send_report: SendReport,
    simulation: Option<Simulation>,
}

/// The network behind simulated switches.
pub struct Simulation {
    pub world: SharedWorld,
    pub traffic_curve: TrafficCurve,
}

struct Station {
    node: NodeId,
    agent: Agent,
    switch: Box<dyn Switch>,
    deadline: Moment,
    /// Whether the shared status lags behind it.
    touched: bool,
}

impl AgentLoop {
    pub fn new(
        config: &Config,
        switches: impl Iterator<Item = (NodeId, Box<dyn Switch>)>,
        clock: Clock,
        inbox: Arc<AgentInbox>,
        send_report: SendReport,
        simulation: Option<Simulation>,
    ) -> Self {
        let station = |(node, switch)| {
            let session = crate::fleet::random();
            let has_hook = config.hooks.is_some() || simulation.is_some();
            let agent = Agent::new(&config.network, node, &config.settings, has_hook, session, clock.moment());
            Station { node, deadline: agent.deadline(), agent, switch, touched: false }
        };
        Self { stations: switches.map(station).collect(), clock, inbox, send_report, simulation }
    }

    /// Until every agent has stopped, or the inbox is closed.
    pub fn run(mut self, shared_status: &SharedStatus) {
        let pulse = shared_status.watchdog.watch("agent");
        let carry = Carry::from(shared_status);
        let now = self.clock.moment();
        let statuses = self.stations.iter().map(|station| carry.add_to(station.agent.status(now))).collect();
        shared_status.update(|status| status.agents = statuses);

        while !self.stations.iter().all(|station| station.agent.stopped()) {
            let link_event = self.simulation.as_ref().map(|simulation| simulation.world.lock().next_event());
            let deadline =
                self.stations.iter().map(|station| station.deadline).chain(link_event).min().unwrap_or(Moment::NEVER);
            let Some(events) = self.inbox.take(self.clock.until(deadline).min(Pulse::INTERVAL)) else { return };
            self.simulate();
            // Orders come before timers: after a stall, one that waits here may still renew the lease.
            for (index, event) in events {
                self.handle(index, event);
            }
            let now = self.clock.moment();
            for index in 0..self.stations.len() {
                if self.stations[index].deadline <= now {
                    self.handle(index, AgentEvent::Tick);
                }
                if std::mem::take(&mut self.stations[index].touched) {
                    let agent = carry.add_to(self.stations[index].agent.status(self.clock.moment()));
                    shared_status.update(|status| status.agents[index] = agent);
                }
            }
            pulse.beat();
        }
    }

    /// Brings a simulated network up to the present, and tells its agents of link events.
    fn simulate(&mut self) {
        let Some(Simulation { world, traffic_curve }) = &mut self.simulation else { return };
        let mut world = world.lock();
        world.advance(self.clock.moment());
        traffic_curve.update(&mut world);
        let changed = world.take_events();
        drop(world);
        for index in 0..self.stations.len() {
            if changed.contains(&self.stations[index].node) {
                self.handle(index, AgentEvent::Nudge);
            }
        }
    }

    fn handle(&mut self, index: usize, event: AgentEvent) {
        // Simulated counters stand still during a turn, so their clock must too.
        let simulated = self.simulation.as_ref().map(|simulation| simulation.world.lock().now());
        let clock = || simulated.unwrap_or_else(|| self.clock.moment());
        let station = &mut self.stations[index];
        let outward = drive(&mut station.agent, &mut *station.switch, clock, event);
        (station.deadline, station.touched) = (station.agent.deadline(), true);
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
