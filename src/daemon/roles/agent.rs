//! The agent's role: it opens the switch, joins the agent's loop to its controllers, and restores the box at the end.
//!
//! Under the simulated backend there is one agent for every node, all on one loop.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};

use tokio::task::JoinSet;
use tracing::{info, warn};

use super::agent_loop::{AgentInbox, AgentLoop, SendReport, SimulatedNetwork};
use super::traffic_curve::TrafficCurve;
use super::{Lifecycle, LoadedConfig, RoleContext};
use crate::agent::{AgentEvent, Handover};
use crate::controller::ControllerEvent;
use crate::daemon::inbox::Inbox;
use crate::daemon::restart::TimedHandover;
use crate::daemon::{DaemonError, lock, on_thread};
use crate::demand::Source;
use crate::fleet::{ClientEvent, ControllerClient};
use crate::formats::config::Backend;
use crate::model::NodeId;
use crate::protocol::messages::Order;
use crate::protocol::settings::Mode;
use crate::sim::{SharedWorld, World};
use crate::switch::{Switch, linux};

pub struct AgentRole {
    context: RoleContext,
    nodes: Vec<NodeId>,
    switches: Vec<Box<dyn Switch>>,
    simulation: Option<SimulatedNetwork>,
    inherited: Option<Handover>,
    inbox: Arc<AgentInbox>,
}

/// Sends events to one agent of the loop.
#[derive(Clone)]
pub struct AgentHandle {
    pub node: NodeId,
    index: usize,
    inbox: Arc<AgentInbox>,
}

impl AgentHandle {
    pub fn nudge(&self) {
        self.inbox.replace((self.index, 0), (self.index, AgentEvent::Nudge));
    }

    /// Each controller has a place of its own in the queue, so a deposed one cannot displace the leader's order.
    pub fn order(&self, controller: usize, order: Order) {
        self.inbox.replace((self.index, 1 + controller), (self.index, AgentEvent::Order(order)));
    }
}

impl AgentRole {
    /// `None` on a server that only controls.
    pub async fn open(context: RoleContext, handover: Option<Handover>) -> Result<Option<Self>, DaemonError> {
        let loaded = context.loaded();
        let nodes = loaded.agent_nodes();
        let Some(&node) = nodes.first() else { return Ok(None) };
        let inbox = Arc::new(Inbox::new());
        let inherited = handover.filter(|handover| {
            let checked = handover.check(&loaded.config.network, node);
            checked.inspect_err(|cause| warn!(cause, "cannot take up the ports as they are")).is_ok()
                && (loaded.config.settings.mode == Mode::Apply || !handover.holds_state())
        });
        let (switches, simulation) = match loaded.config.backend {
            Backend::Linux => {
                let handle = AgentHandle { node, index: 0, inbox: inbox.clone() };
                let (held, on_event) = (inherited.as_ref().map(Handover::held_ports), Box::new(move || handle.nudge()));
                let open = move || match held {
                    Some(held) => linux::take_up(&loaded.config, node, &held, on_event),
                    None => linux::open(&loaded.config, node, on_event),
                };
                (vec![on_thread("open", open).await?.map_err(DaemonError::runtime)?], None)
            }
            Backend::Simulated => {
                let config = &loaded.config;
                let count_pairs = config.settings.demand.source == Source::Counters;
                let world = SharedWorld::new(World::new(config.network.clone(), count_pairs));
                let switches = nodes.iter().map(|&node| Box::new(world.switch(node)) as Box<dyn Switch>).collect();
                (switches, Some(SimulatedNetwork { world, traffic_curve: TrafficCurve::new(config, context.clock) }))
            }
        };
        Ok(Some(Self { context, nodes, switches, simulation, inherited, inbox }))
    }

    /// The agent, if it follows the controller in this process.
    pub fn local(&self) -> Option<AgentHandle> {
        self.context.loaded().controllers().is_empty().then(|| self.handle(0))
    }

    /// An agent that hands over leaves its state in `successor`. Any other restores its box.
    pub async fn run(self, successor: Arc<Mutex<Option<TimedHandover>>>) -> Result<(), DaemonError> {
        let loaded = self.context.loaded();
        let mut connections = JoinSet::new();
        let send_report = match self.local() {
            Some(handle) => self.report_locally(handle.node),
            None => self.dial_controllers(&loaded, &mut connections),
        };
        let Self { context, nodes, switches, simulation, inherited, inbox } = self;
        let (agents, files, events, shared_status, clock) =
            (nodes.len(), loaded.clone(), inbox.clone(), context.shared_status.clone(), context.clock);
        let run = move || {
            let switches = nodes.into_iter().zip(switches);
            AgentLoop::new(&files.config, switches, clock, events, send_report, simulation)
                .run(&shared_status, inherited)
        };
        let ended = tokio::select! {
            ended = on_thread("agent", run) => ended,
            never = super::metering::meter(context.clone()) => match never {},
            never = relay_signals(context, &inbox, agents) => match never {},
        };
        if let Ok(Some(handover)) = ended {
            *lock(&successor) = Some(TimedHandover::new(handover, &clock));
            return Ok(());
        }
        if loaded.config.backend == Backend::Linux && loaded.config.settings.mode == Mode::Apply {
            let restored = on_thread("restore", move || linux::restore(&loaded.config.state_dir)).await?;
            restored.map_err(DaemonError::runtime)?.iter().for_each(|line| info!("{line}"));
        }
        ended.map(drop)
    }

    fn handle(&self, index: usize) -> AgentHandle {
        AgentHandle { node: self.nodes[index], index, inbox: self.inbox.clone() }
    }

    fn report_locally(&self, node: NodeId) -> SendReport {
        let shared_status = self.context.shared_status.clone();
        Box::new(move |_, report| {
            if let Some(controller) = shared_status.controller() {
                controller.replace((node.index(), 0), ControllerEvent::Report(node, report));
            }
        })
    }

    fn dial_controllers(&self, loaded: &Arc<LoadedConfig>, connections: &mut JoinSet<Infallible>) -> SendReport {
        let files = loaded.clone();
        let source = Arc::new(move |controller| match files.config.backend {
            Backend::Linux => linux::control_source(&files.config, controller),
            Backend::Simulated => None,
        });
        let mut clients = vec![Vec::new(); self.nodes.len()];
        for (index, &node) in self.nodes.iter().enumerate() {
            for (controller, address) in loaded.controllers().iter().enumerate() {
                let client =
                    Arc::new(ControllerClient::new(&loaded.config.network.node(node).name, address, source.clone()));
                connections.spawn(stay_connected(self.context.clone(), client.clone(), self.handle(index), controller));
                clients[index].push(client);
            }
        }
        Box::new(move |index, report| clients[index].iter().for_each(|client| client.send(&report)))
    }
}

/// Dials anew when a reload brings another certificate or lease.
async fn stay_connected(
    context: RoleContext,
    client: Arc<ControllerClient>,
    handle: AgentHandle,
    controller: usize,
) -> Infallible {
    let parameters = |loaded: &LoadedConfig| (loaded.agent_credentials[handle.index].clone(), context.timing(loaded));
    let on_event = |heard| match heard {
        ClientEvent::Connected => handle.nudge(),
        ClientEvent::Order(order) => handle.order(controller, order),
    };
    loop {
        let (credentials, timing) = parameters(&context.loaded());
        tokio::select! {
            never = client.run(&credentials, timing, on_event) => return never,
            () = context.changed(parameters) => {}
        }
    }
}

async fn relay_signals(mut context: RoleContext, inbox: &AgentInbox, agents: usize) -> Infallible {
    let tell_all = |event: &(dyn Fn() -> AgentEvent + Sync)| (0..agents).for_each(|at| inbox.push((at, event())));
    let present = context.loaded().config.network.clone();
    let reconfigure = |settings: Box<_>| tell_all(&|| AgentEvent::Reconfigure(Box::clone(&settings)));
    let announce =
        |(next, reload)| tell_all(&|| AgentEvent::NextFile { files: [present.clone(), Arc::clone(&next)], reload });
    let lifecycle = context.until_stopping(reconfigure, announce).await;
    // A simulated switch ends with the process, so there is nothing to wait for.
    if context.loaded().config.backend == Backend::Linux {
        if lifecycle == Lifecycle::HandOver {
            tell_all(&|| AgentEvent::HandOver);
            context.reached(Lifecycle::Reopen).await;
        }
        tell_all(&|| AgentEvent::Stop);
        context.reached(Lifecycle::Abort).await;
        tell_all(&|| AgentEvent::Abort);
        context.reached(Lifecycle::Quit).await;
    }
    inbox.close();
    std::future::pending().await
}
