//! A fleet in which each box has a network file of its own, over one simulated network that has everything.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::agent::{Agent, AgentEvent, Handover};
use crate::controller::{Controller, ControllerAction, ControllerEvent, Memory, Now, Setup};
use crate::demand::Source;
use crate::model::{Demand, Moment, Network, NodeId};
use crate::protocol::messages::{Drain, Order, Report, Route, RouteKey, Setting};
use crate::protocol::settings::Settings;
use crate::protocol::snapshot::Snapshot;
use crate::protocol::status::{FleetStatus, NextFile};
use crate::protocol::wire;
use crate::sim::scenarios::brisk_settings;
use crate::sim::{SharedWorld, SimulatedSwitch, World};
use crate::solve::Budget;
use crate::switch::{HookJob, Outward, Switch, drive};

const STEP: Duration = Duration::from_millis(100);

pub struct Fleet {
    pub world: SharedWorld,
    pub settings: Settings,
    /// Whether messages lose the fields that release 46cd742 does not know.
    pub is_mixed: bool,
    whole: Arc<Network>,
    file: Arc<Network>,
    controller: Controller,
    /// By node of the whole network.
    boxes: Vec<Option<(Agent, FileView)>>,
    now: Moment,
}

/// A switch of the whole network, in the indices of one box's file.
struct FileView {
    switch: SimulatedSwitch,
    file: Arc<Network>,
    /// The whole network's index for each of the file's.
    nodes: Vec<NodeId>,
    ports: Vec<usize>,
}

impl Fleet {
    pub fn start(whole: Network, file: &Network, traffic: &[Demand]) -> Self {
        let (whole, file, mut settings) = (Arc::new(whole), Arc::new(file.clone()), brisk_settings());
        (settings.demand.source, settings.safety.settle) = (Source::Estimate, Duration::from_secs(5));
        let world = SharedWorld::new(World::new(whole.clone(), false));
        world.lock().set_traffic(traffic);
        let controller = controller(&file, &settings, Moment(0));
        let boxes = whole.node_ids().map(|_| None).collect();
        let mut fleet = Self { world, settings, is_mixed: false, whole, file, controller, boxes, now: Moment(0) };
        let file = fleet.file.clone();
        file.nodes.iter().for_each(|node| fleet.start_agent(&node.name, &file, None));
        fleet
    }

    pub fn run(&mut self, seconds: u64) {
        (0..seconds * 10).for_each(|_| self.step());
    }

    pub fn status(&self) -> FleetStatus {
        self.controller.status(now(self.now))
    }

    pub fn running_agents(&self) -> Vec<String> {
        self.boxes.iter().flatten().map(|(agent, _)| agent.status(self.now).node).collect()
    }

    /// By link of the whole network.
    pub fn changes(&self) -> Vec<u64> {
        self.whole.link_ids().map(|link| self.world.lock().state_changes(link)).collect()
    }

    pub fn start_agent(&mut self, name: &str, file: &Arc<Network>, handover: Option<Handover>) {
        let (node, real) = (file.find_node(name).unwrap(), self.whole.find_node(name).unwrap());
        let real_ports = self.whole.ports_of(real);
        let port = |name: &str| real_ports.iter().position(|port| port.name == name).unwrap();
        let view = FileView {
            switch: self.world.switch(real),
            nodes: file.nodes.iter().map(|node| self.whole.find_node(&node.name).unwrap()).collect(),
            ports: file.ports_of(node).iter().map(|it| port(&it.name)).collect(),
            file: file.clone(),
        };
        let agent = Agent::new(file, node, &self.settings, true, (self.now.0 + 1) << 16, self.now);
        self.boxes[real.index()] = Some((agent, view));
        if let Some(handover) = handover {
            handover.check(file, node).unwrap();
            self.tell(real.index(), AgentEvent::TakeUp(Box::new(handover)));
        }
    }

    /// Does what the daemon does, with the box away for `pause` seconds. Fails with why it needs a restore instead.
    pub fn reload_agent(&mut self, name: &str, file: &Network, pause: u64) -> Result<(), String> {
        let (index, file) = (self.whole.find_node(name).unwrap().index(), Arc::new(file.clone()));
        let present = self.boxes[index].as_ref().unwrap().1.file.clone();
        self.tell(index, AgentEvent::NextFile { files: [present, file.clone()], reload: 1 });
        self.await_file(|fleet| fleet.boxes[index].as_ref().unwrap().0.status(fleet.now).next_file)?;
        self.tell(index, AgentEvent::HandOver);
        let stored = serde_json::to_string(&self.boxes[index].take().unwrap().0.handover().unwrap()).unwrap();
        self.run(pause);
        self.start_agent(name, &file, Some(serde_json::from_str(&stored).unwrap()));
        Ok(())
    }

    pub fn reload_controller(&mut self, file: &Network) -> Result<(), String> {
        let network = Arc::new(file.clone());
        self.send(ControllerEvent::NextFile { network: network.clone(), reload: 1 });
        self.await_file(|fleet| fleet.status().next_file)?;
        (self.controller, self.file) = (controller(&network, &self.settings, self.now), network);
        Ok(())
    }

    fn await_file(&mut self, next_file: impl Fn(&Self) -> Option<NextFile>) -> Result<(), String> {
        for _ in 0..3000 {
            match next_file(self).unwrap() {
                NextFile { needs_restore: Some(reason), .. } => return Err(reason),
                next if next.waits_for.is_empty() => return Ok(()),
                _ => self.step(),
            }
        }
        panic!("{:?} stays: {:#?}", next_file(self), self.status());
    }

    fn step(&mut self) {
        self.now = self.now + STEP;
        self.world.lock().advance(self.now);
        let events = self.world.lock().take_events();
        events.into_iter().for_each(|node| self.tell(node.index(), AgentEvent::Nudge));
        for index in 0..self.boxes.len() {
            if self.boxes[index].as_ref().is_some_and(|(agent, _)| agent.deadline() <= self.now) {
                self.tell(index, AgentEvent::Tick);
            }
        }
        if self.controller.deadline() <= self.now {
            self.send(ControllerEvent::Tick);
        }
    }

    fn send(&mut self, event: ControllerEvent) {
        for action in self.controller.handle(now(self.now), event) {
            match action {
                ControllerAction::Order(node, mut order) => {
                    order.fingerprint.take_if(|_| self.is_mixed);
                    let index = self.whole.find_node(&self.file.node(node).name).unwrap().index();
                    self.tell(index, AgentEvent::Order(Order::try_from(wire::Order::from(*order)).unwrap()));
                }
                ControllerAction::Solve(job) => {
                    let outcome = Box::new(job.run(&Budget::work(30_000)));
                    self.send(ControllerEvent::Solved { outcome, took: Duration::ZERO });
                }
                ControllerAction::Remember(_) => {}
            }
        }
    }

    fn tell(&mut self, index: usize, event: AgentEvent) {
        let (Some((agent, view)), moment) = (&mut self.boxes[index], self.now) else { return };
        for outward in drive(agent, view, || moment, event) {
            match outward {
                Outward::Hook { port, job } => self.tell(index, AgentEvent::Hooked { port, result: job() }),
                Outward::Report(mut report) => {
                    report.file.take_if(|_| self.is_mixed);
                    let report = Box::new(Report::try_from(wire::Report::from(*report)).unwrap());
                    let node = self.file.find_node(&self.whole.nodes[index].name);
                    node.into_iter().for_each(|node| self.send(ControllerEvent::Report(node, report.clone())));
                }
            }
        }
    }
}

fn now(moment: Moment) -> Now {
    Now { moment, wall: jiff::Timestamp::from_millisecond(moment.0 as i64).unwrap() }
}

fn controller(network: &Arc<Network>, settings: &Settings, moment: Moment) -> Controller {
    let setup = Setup { network: network.clone(), settings: settings.clone(), alone: None };
    Controller::new(setup, Some(moment.0 + 1), Memory::default(), now(moment))
}

impl Switch for FileView {
    fn sample(&mut self) -> Snapshot {
        let mut snapshot = self.switch.sample();
        let node = |real: NodeId| self.nodes.iter().position(|&it| it == real).map(NodeId::new);
        let port = |real: u16| self.ports.iter().position(|&it| it == usize::from(real)).map(|it| it as u16);
        snapshot.ports = self.ports.iter().map(|&real| snapshot.ports[real].clone()).collect();
        snapshot.native_routes =
            snapshot.native_routes.iter().filter_map(|&(to, exit)| Some((node(to)?, port(exit)?))).collect();
        snapshot.native_routes.sort();
        snapshot.unsteerable = snapshot.unsteerable.iter().filter_map(|&it| node(it)).collect();
        snapshot
    }

    fn set_port(&mut self, port: usize, setting: Setting) -> Result<(), String> {
        self.switch.set_port(self.ports[port], setting)
    }

    fn hook(&mut self, port: usize, drain: Drain) -> HookJob {
        self.switch.hook(self.ports[port], drain)
    }

    fn set_gateways(&mut self, port: usize, gateways: &[IpAddr]) {
        self.switch.set_gateways(self.ports[port], gateways);
    }

    fn set_routes(&mut self, changes: &[Route]) {
        let real = |&Route { key, port }: &Route| Route {
            key: RouteKey { to: self.nodes[key.to.index()], from: key.from.map(|from| self.nodes[from.index()]) },
            port: port.map(|port| self.ports[usize::from(port)] as u16),
        };
        self.switch.set_routes(&changes.iter().map(real).collect::<Vec<_>>());
    }
}
