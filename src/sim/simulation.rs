//! A world with an agent on every node and a controller, run in virtual time.

use std::sync::{Arc, MutexGuard};
use std::time::Duration;

use jiff::Timestamp;

use super::channel::{Channel, Message};
use super::{RoutingOptions, SharedWorld, World};
use crate::agent::{Agent, AgentEvent};
use crate::controller::{Controller, ControllerAction, ControllerEvent, Memory, Now, Setup};
use crate::demand::Source;
use crate::model::{Moment, Network, NodeId};
use crate::planner::Job;
use crate::protocol::settings::Settings;
use crate::switch::{Outward, Switch, drive};

pub struct Simulation {
    pub(super) channel: Channel,
    /// By node; `None` where it is not managed, or has crashed.
    pub(super) agents: Vec<Option<Agent>>,
    /// Whether the controller has crashed.
    pub(super) controller_is_down: bool,
    controller: Controller,
    switches: Vec<Box<dyn Switch>>,
    world: SharedWorld,
    setup: Setup,
    memory: Memory,
    job: Option<Box<Job>>,
    start: Timestamp,
    now: Moment,
    sessions: u64,
}

impl Simulation {
    /// `start` is the wall time of moment zero.
    pub fn new(network: Arc<Network>, settings: Settings, start: Timestamp) -> Self {
        let routing = RoutingOptions::usual(&network);
        Self::with_routing(network, settings, start, routing)
    }

    pub fn with_routing(network: Arc<Network>, settings: Settings, start: Timestamp, routing: RoutingOptions) -> Self {
        let count_pairs = settings.demand.source == Source::Counters;
        let world = SharedWorld::new(World::with_routing(network.clone(), count_pairs, routing));
        let setup = Setup { network: network.clone(), settings, alone: None };
        let mut simulation = Self {
            channel: Channel::new(0),
            agents: network.node_ids().map(|_| None).collect(),
            controller_is_down: false,
            controller: Controller::new(setup.clone(), None, Memory::default(), Now { moment: Moment(0), wall: start }),
            switches: network.node_ids().map(|node| Box::new(world.switch(node)) as _).collect(),
            world,
            setup,
            memory: Memory::default(),
            job: None,
            start,
            now: Moment(0),
            sessions: 0,
        };
        network.node_ids().filter(|&node| network.node(node).managed).for_each(|node| simulation.start_agent(node));
        simulation
    }

    pub fn now(&self) -> Now {
        let wall = self.start.checked_add(self.now.since(Moment(0))).unwrap_or(Timestamp::MAX);
        Now { moment: self.now, wall }
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock()
    }

    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    pub fn agents(&self) -> impl Iterator<Item = &Agent> {
        self.agents.iter().flatten()
    }

    /// Runs up to and including `until`, or returns earlier with a job for the solver.
    /// Its outcome goes to [`Simulation::send`], at once or after more time has passed.
    pub fn run_until(&mut self, until: Moment) -> Option<Box<Job>> {
        while self.job.is_none() && self.step(until) {}
        self.job.take()
    }

    /// Runs up to and including `until`, solving in no virtual time within a budget of `work`.
    pub fn run_solving(&mut self, until: Moment, work: u64) {
        while let Some(job) = self.run_until(until) {
            self.solve(*job, work);
        }
    }

    /// Moves the clock on without waking the daemons, which then find their timers overdue. It must be within their lease.
    pub fn skip_to(&mut self, moment: Moment) {
        self.now = self.now.max(moment);
        self.world.lock().advance(self.now);
    }

    pub fn send(&mut self, event: ControllerEvent) {
        if self.controller_is_down {
            return;
        }
        for action in self.controller.handle(self.now(), event) {
            match action {
                ControllerAction::Order(node, order) => self.channel.send(self.now, node, Message::Order(order)),
                ControllerAction::Solve(job) => self.job = Some(job),
                ControllerAction::Remember(memory) => self.memory = memory,
            }
        }
    }

    /// Gives the controller and every agent new settings.
    pub fn reconfigure(&mut self, settings: &Settings) {
        self.setup.settings = settings.clone();
        self.send(ControllerEvent::Reconfigure(Box::new(settings.clone())));
        self.setup
            .network
            .node_ids()
            .for_each(|node| self.tell(node, AgentEvent::Reconfigure(Box::new(settings.clone()))));
    }

    /// Handles the next event that is due by `until`. False, with the clock at `until`, if there is none.
    pub(super) fn step(&mut self, until: Moment) -> bool {
        let deadlines =
            self.agents.iter().enumerate().filter_map(|(node, agent)| Some((agent.as_ref()?.deadline(), node)));
        let (agent_due, agent) = deadlines.min().unwrap_or((Moment::NEVER, 0));
        let controller_due = if self.controller_is_down { Moment::NEVER } else { self.controller.deadline() };
        let mut world = self.world.lock();
        let next = agent_due.min(controller_due).min(self.channel.next_delivery()).min(world.next_event());
        self.now = self.now.max(world.now()).max(next.min(until));
        world.advance(self.now);
        let link_events = world.take_events();
        drop(world);
        if !link_events.is_empty() {
            link_events.into_iter().for_each(|node| self.tell(node, AgentEvent::Nudge));
        } else if next > until {
            return false;
        } else if self.channel.next_delivery() <= self.now {
            match self.channel.deliver() {
                Some((node, Message::Order(order))) => self.tell(node, AgentEvent::Order(*order)),
                Some((node, Message::Report(report))) => self.send(ControllerEvent::Report(node, report)),
                None => {}
            }
        } else if agent_due <= self.now {
            self.tell(NodeId::new(agent), AgentEvent::Tick);
        } else if controller_due <= self.now {
            self.send(ControllerEvent::Tick);
        }
        true
    }

    pub(super) fn solve(&mut self, job: Job, work: u64) {
        let outcome = Box::new(job.run(&crate::solve::Budget::work(work)));
        self.send(ControllerEvent::Solved { outcome, took: Duration::ZERO });
    }

    pub(super) fn start_agent(&mut self, node: NodeId) {
        self.sessions += 1 << 32;
        let can_drain = self.world().can_drain();
        let agent = Agent::new(&self.setup.network, node, &self.setup.settings, can_drain, self.sessions, self.now);
        self.agents[node.index()] = Some(agent);
    }

    pub(super) fn tell(&mut self, node: NodeId, event: AgentEvent) {
        let (Some(agent), now) = (&mut self.agents[node.index()], self.now) else { return };
        let mut events = vec![event];
        while let Some(event) = events.pop() {
            for outward in drive(agent, &mut *self.switches[node.index()], || now, event) {
                match outward {
                    Outward::Report(report) => self.channel.send(now, node, Message::Report(report)),
                    Outward::Hook { port, job } => events.push(AgentEvent::Hooked { port, result: job() }),
                }
            }
        }
    }
}

#[cfg(test)]
impl Simulation {
    /// Replaces the controller with one that has only the last one's memory.
    pub(super) fn restart_controller(&mut self) {
        self.controller = Controller::new(self.setup.clone(), None, self.memory.clone(), self.now());
        (self.controller_is_down, self.job) = (false, None);
    }

    pub(super) fn wrap_switches(&mut self, wrap: impl Fn(NodeId, super::SimulatedSwitch) -> Box<dyn Switch>) {
        self.switches = self.setup.network.node_ids().map(|node| wrap(node, self.world.switch(node))).collect();
    }

    pub(super) fn take_job(&mut self) -> Option<Box<Job>> {
        self.job.take()
    }
}
