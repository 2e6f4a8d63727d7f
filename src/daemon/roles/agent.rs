//! The agent's role: it opens the switch, joins the agent's loop to its controllers, and restores the box at the end.
//!
//! Under the simulated backend there is one agent for every node, all on one loop.

use std::convert::Infallible;
use std::sync::Arc;

use tokio::task::JoinSet;
use tracing::info;

use super::agent_loop::{AgentInbox, AgentLoop, SendReport, Simulation};
use super::traffic_curve::TrafficCurve;
use super::{Course, Helm, Loaded};
use crate::agent::AgentEvent;
use crate::controller::ControllerEvent;
use crate::daemon::inbox::Inbox;
use crate::daemon::{DaemonError, on_thread};
use crate::demand::Source;
use crate::fleet::{Heard, Uplink};
use crate::formats::config::Backend;
use crate::model::NodeId;
use crate::protocol::messages::Order;
use crate::protocol::settings::Mode;
use crate::sim::{SharedWorld, World};
use crate::switch::{Switch, linux};

pub struct AgentRole {
    helm: Helm,
    nodes: Vec<NodeId>,
    switches: Vec<Box<dyn Switch>>,
    simulation: Option<Simulation>,
    inbox: Arc<AgentInbox>,
}

/// The way to one agent's loop.
#[derive(Clone)]
pub struct AgentDoor {
    pub node: NodeId,
    station: usize,
    inbox: Arc<AgentInbox>,
}

impl AgentDoor {
    pub fn nudge(&self) {
        self.inbox.replace((self.station, 0), (self.station, AgentEvent::Nudge));
    }

    /// Each controller has a place of its own in the queue, so a deposed one cannot displace the leader's order.
    pub fn order(&self, controller: usize, order: Order) {
        self.inbox.replace((self.station, 1 + controller), (self.station, AgentEvent::Order(order)));
    }
}

impl AgentRole {
    /// `None` on a server that only controls.
    pub async fn open(helm: Helm) -> Result<Option<Self>, DaemonError> {
        let loaded = helm.loaded();
        let nodes = loaded.agent_nodes();
        let Some(&node) = nodes.first() else { return Ok(None) };
        let inbox = Arc::new(Inbox::new());
        let (switches, simulation) = match loaded.config.backend {
            Backend::Linux => {
                let door = AgentDoor { node, station: 0, inbox: inbox.clone() };
                let open = move || linux::open(&loaded.config, node, Box::new(move || door.nudge()));
                (vec![on_thread("open", open).await?.map_err(DaemonError::runtime)?], None)
            }
            Backend::Simulated => {
                let config = &loaded.config;
                let count_pairs = config.settings.demand.source == Source::Counters;
                let world = SharedWorld::new(World::new(config.network.clone(), count_pairs));
                let switches = nodes.iter().map(|&node| Box::new(world.switch(node)) as Box<dyn Switch>).collect();
                (switches, Some(Simulation { world, traffic_curve: TrafficCurve::new(config, helm.clock) }))
            }
        };
        Ok(Some(Self { helm, nodes, switches, simulation, inbox }))
    }

    /// The agent, if it follows the controller in this process.
    pub fn local(&self) -> Option<AgentDoor> {
        self.helm.loaded().controllers().is_empty().then(|| self.door(0))
    }

    pub async fn run(self) -> Result<(), DaemonError> {
        let loaded = self.helm.loaded();
        let mut lines = JoinSet::new();
        let send_report = match self.local() {
            Some(door) => self.report_locally(door.node),
            None => self.dial_controllers(&loaded, &mut lines),
        };
        let Self { helm, nodes, switches, simulation, inbox } = self;
        let (stations, files, events, shared_status, clock) =
            (nodes.len(), loaded.clone(), inbox.clone(), helm.shared_status.clone(), helm.clock);
        let run = move || {
            let switches = nodes.into_iter().zip(switches);
            AgentLoop::new(&files.config, switches, clock, events, send_report, simulation).run(&shared_status);
        };
        let ended = tokio::select! {
            ended = on_thread("agent", run) => ended,
            never = steer(helm, &inbox, stations) => match never {},
        };
        if loaded.config.backend == Backend::Linux && loaded.config.settings.mode == Mode::Apply {
            let restored = on_thread("restore", move || linux::restore(&loaded.config.state_dir)).await?;
            restored.map_err(DaemonError::runtime)?.iter().for_each(|line| info!("{line}"));
        }
        ended
    }

    fn door(&self, station: usize) -> AgentDoor {
        AgentDoor { node: self.nodes[station], station, inbox: self.inbox.clone() }
    }

    fn report_locally(&self, node: NodeId) -> SendReport {
        let shared_status = self.helm.shared_status.clone();
        Box::new(move |_, report| {
            if let Some(controller) = shared_status.controller() {
                controller.replace((node.index(), 0), ControllerEvent::Report(node, report));
            }
        })
    }

    fn dial_controllers(&self, loaded: &Arc<Loaded>, lines: &mut JoinSet<Infallible>) -> SendReport {
        let files = loaded.clone();
        let source = Arc::new(move |controller| match files.config.backend {
            Backend::Linux => linux::control_source(&files.config, controller),
            Backend::Simulated => None,
        });
        let mut uplinks = vec![Vec::new(); self.nodes.len()];
        for (station, &node) in self.nodes.iter().enumerate() {
            for (index, address) in loaded.controllers().iter().enumerate() {
                let uplink = Arc::new(Uplink::new(&loaded.config.network.node(node).name, address, source.clone()));
                lines.spawn(stay_connected(self.helm.clone(), uplink.clone(), self.door(station), index));
                uplinks[station].push(uplink);
            }
        }
        Box::new(move |station, report| uplinks[station].iter().for_each(|uplink| uplink.send(&report)))
    }
}

/// Dials anew when a reload brings another certificate or lease.
async fn stay_connected(helm: Helm, uplink: Arc<Uplink>, door: AgentDoor, controller: usize) -> Infallible {
    let terms = |loaded: &Loaded| (loaded.agent_credentials[door.station].clone(), helm.timing(loaded));
    let hear = |heard| match heard {
        Heard::Welcome => door.nudge(),
        Heard::Order(order) => door.order(controller, order),
    };
    loop {
        let (credentials, timing) = terms(&helm.loaded());
        tokio::select! {
            never = uplink.run(&credentials, timing, hear) => return never,
            () = helm.changed(terms) => {}
        }
    }
}

async fn steer(mut helm: Helm, inbox: &AgentInbox, stations: usize) -> Infallible {
    let tell_all = |event: &(dyn Fn() -> AgentEvent + Sync)| (0..stations).for_each(|at| inbox.push((at, event())));
    helm.until_stopping(|settings| tell_all(&|| AgentEvent::Reconfigure(settings.clone()))).await;
    // A simulated switch ends with the process, so there is nothing to wait for.
    if helm.loaded().config.backend == Backend::Linux {
        tell_all(&|| AgentEvent::Stop);
        helm.reached(Course::Abort).await;
        tell_all(&|| AgentEvent::Abort);
        helm.reached(Course::Quit).await;
    }
    inbox.close();
    std::future::pending().await
}
