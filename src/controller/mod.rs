//! The controller: keeps track of its agents, and lets a reconciler steer their links.
//!
//! It starts out waiting. Once the agents have reported what they hold, a [`Reconciler`] takes over from that state.

mod bond_port;
mod bundle;
mod context;
mod edges;
mod history;
mod link_fsm;
mod membership;
mod native;
mod next_file;
mod peer;
mod peer_file;
mod reconciler;
mod scope;
mod steered;
mod supervision;
mod telemetry;

use std::sync::Arc;
use std::time::Duration;

use self::context::Context;
use self::history::History;
pub use self::history::Memory;
use self::membership::Membership;
use self::peer::Peer;
use self::reconciler::Reconciler;
use self::scope::Agreement;
use crate::model::{Demand, Forwarding, Moment, Network, NodeId};
use crate::planner::{Job, Outcome};
use crate::protocol::messages::{Order, Report};
use crate::protocol::settings::Settings;
use crate::protocol::status::{FleetStatus, NextFile, Phase, Totals};

/// The wall clock serves only for windows, epochs and what outlives the process.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub moment: Moment,
    pub wall: jiff::Timestamp,
}

#[derive(Clone, Debug)]
pub struct Setup {
    pub network: Arc<Network>,
    pub settings: Settings,
    /// The only node with an agent, for a box that runs alone.
    pub alone: Option<NodeId>,
}

#[derive(Debug)]
pub enum ControllerEvent {
    /// [`Controller::deadline`] has come.
    Tick,
    /// The channel vouches for the node.
    Report(NodeId, Box<Report>),
    Solved {
        outcome: Box<Outcome>,
        took: Duration,
    },
    /// The content of the demand file. It stays in force until the next.
    Demands(Vec<Demand>),
    /// Return to full power in order, and stay there.
    Hold,
    Resume,
    /// New settings for the same network.
    Reconfigure(Box<Settings>),
    /// The network file that the next controller will have. The status then says what stands in the way.
    NextFile {
        network: Arc<Network>,
        reload: u64,
    },
    /// Return to full power in order; see [`Controller::stopped`].
    Stop,
}

#[derive(Debug)]
pub enum ControllerAction {
    /// A later order for the same node makes this one needless.
    Order(NodeId, Box<Order>),
    /// Run this away from the control loop, and answer with [`ControllerEvent::Solved`]. One runs at a time.
    Solve(Box<Job>),
    /// Keep this for the next controller.
    Remember(Memory),
}

#[derive(Debug)]
pub struct Controller {
    network: Arc<Network>,
    settings: Settings,
    epoch: u64,
    is_elected: bool,
    has_heard: bool,
    /// Whether it leads a fleet under `forwarding: native`. A box that runs alone has only edge ports.
    is_native: bool,
    membership: Membership,
    reconciler: Option<Box<dyn Reconciler>>,
    /// What a steered reconciler was given.
    agreement: Option<Agreement>,
    next_file: Option<NextFile>,
    history: History,
    totals: Totals,
    demands: Option<Vec<Demand>>,
    waiting_since: Moment,
    /// No saving before this, after an agent failed to install routes.
    rest_until: Moment,
    route_faults: u32,
    is_solving: bool,
    stop: Option<Stop>,
    deadline: Moment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stop {
    /// Restoring in order, until this at the latest.
    By(Moment),
    /// The agents have been told to let go.
    Released,
    Done,
}

impl Controller {
    /// `epoch` comes from an election. Without one, the controller takes an epoch above any that its agents follow.
    pub fn new(setup: Setup, epoch: Option<u64>, memory: Memory, now: Now) -> Self {
        Self {
            epoch: epoch.unwrap_or_else(|| now.wall.as_millisecond().max(1).unsigned_abs()),
            is_elected: epoch.is_some(),
            has_heard: false,
            is_native: setup.network.policy.forwarding == Forwarding::Native && setup.alone.is_none(),
            membership: Membership::new(&setup.network, setup.alone, now.moment),
            reconciler: None,
            agreement: None,
            next_file: None,
            history: History::new(memory, now),
            totals: Totals::default(),
            demands: None,
            waiting_since: now.moment,
            rest_until: now.moment,
            route_faults: 0,
            is_solving: false,
            stop: None,
            deadline: now.moment,
            network: setup.network,
            settings: setup.settings,
        }
    }

    pub fn handle(&mut self, now: Now, event: ControllerEvent) -> Vec<ControllerAction> {
        match event {
            ControllerEvent::Tick => return self.step(now),
            ControllerEvent::Report(node, report) => self.hear(now.moment, node, *report),
            ControllerEvent::Solved { outcome, took } => {
                self.is_solving = false;
                self.totals.solves += 1;
                self.totals.solve_seconds += took.as_secs_f64();
                self.totals.last_solve_seconds = took.as_secs_f64();
                if let (Some(reconciler), mut context) = self.parts(now) {
                    reconciler.solved(&mut context, *outcome);
                }
            }
            ControllerEvent::Demands(demands) => {
                self.reconciler.iter_mut().for_each(|reconciler| reconciler.shared_mut().set_demands(&demands));
                self.demands = Some(demands);
            }
            ControllerEvent::Hold | ControllerEvent::Resume => {
                self.history.hold(matches!(event, ControllerEvent::Hold));
                return self.step(now);
            }
            ControllerEvent::Reconfigure(settings) => {
                if let Some(reconciler) = self.reconciler.as_mut().filter(|_| settings.demand != self.settings.demand) {
                    reconciler.shared_mut().relearn(&settings);
                    self.demands.iter().for_each(|demands| reconciler.shared_mut().set_demands(demands));
                }
                self.settings = *settings;
            }
            ControllerEvent::NextFile { network, reload } => self.expect_file(&network, reload),
            ControllerEvent::Stop => {
                self.stop.get_or_insert(Stop::By(now.moment + self.settings.safety.stop_timeout));
            }
        }
        // Reports come in bursts, and one step serves them all.
        let batch = Duration::from_millis(5 + self.network.nodes.len() as u64 / 20);
        self.deadline = self.deadline.min(now.moment + batch);
        Vec::new()
    }

    /// When the next [`ControllerEvent::Tick`] is due. Ask again after each event.
    pub fn deadline(&self) -> Moment {
        self.deadline
    }

    /// Whether it was told to stop, and has nothing more to do.
    pub fn stopped(&self) -> bool {
        self.stop == Some(Stop::Done)
    }

    /// The latest estimate of the traffic, with its margin; empty while the controller waits.
    pub fn demands(&self) -> Vec<Demand> {
        self.reconciler.as_ref().map(|reconciler| reconciler.shared().demands()).unwrap_or_default()
    }

    /// As in [`Controller::status`], which costs far more. `None` until it has taken charge.
    pub fn phase(&self, now: Now) -> Option<Phase> {
        let reconciler = self.reconciler.as_ref()?;
        Some(reconciler.shared().phase(reconciler.activity(), now, &self.settings, &self.membership.peers).0)
    }

    pub fn status(&self, now: Now) -> FleetStatus {
        let mut status = FleetStatus {
            epoch: self.epoch,
            held: self.history.held(),
            agents: self.membership.presence(&self.network, now.moment, &self.settings),
            totals: self.totals.clone(),
            next_file: self.next_file_status(),
            ..FleetStatus::default()
        };
        match &self.reconciler {
            Some(reconciler) => reconciler.shared().fill_status(
                &mut status,
                reconciler.activity(),
                now,
                &self.settings,
                &self.membership.peers,
                &self.history,
            ),
            None => self.membership.fill_status(&mut status, &self.network, now.moment, &self.settings, &self.history),
        }
        status
    }

    fn hear(&mut self, now: Moment, node: NodeId, report: Report) {
        // The first report cannot answer an order of ours, so even our own epoch in it is another controller's.
        let is_first = !std::mem::replace(&mut self.has_heard, true);
        if !self.is_elected && (report.epoch > self.epoch || (is_first && report.epoch == self.epoch)) {
            // The clock has stepped back since the last controller started.
            self.epoch = report.epoch.saturating_add(1);
            if self.reconciler.is_some() {
                self.release(now, "an agent has followed another controller");
            }
        }
        self.membership.hear(now, node, report, &self.settings);
    }

    fn step(&mut self, now: Now) -> Vec<ControllerAction> {
        self.deadline = now.moment + self.settings.schedule.sample;
        let mut actions = Vec::new();
        if matches!(self.stop, Some(Stop::By(by)) if now.moment >= by) {
            self.release_for_good(now.moment, "the orderly stop took too long");
        }
        if matches!(self.stop, None | Some(Stop::By(_))) {
            if self.reconciler.is_none() {
                self.wait(now);
            }
            actions.extend(self.reconcile(now).map(|job| ControllerAction::Solve(Box::new(job))));
        }
        if let Some(memory) = self.history.news(now) {
            actions.push(ControllerAction::Remember(memory));
        }
        let letting_go = matches!(self.stop, Some(Stop::Released | Stop::Done));
        for (node, peer) in self.network.node_ids().zip(&mut self.membership.peers) {
            let in_charge = self.reconciler.is_some() && peer.is_led();
            if !letting_go || peer.is_ended() {
                let order = peer.order(now.moment, self.epoch, &self.settings, in_charge);
                actions.extend(order.map(|order| ControllerAction::Order(node, Box::new(order))));
            }
        }
        let must_hear = |peer: &Peer| peer.is_ended() && peer.report.holds_state();
        if letting_go && !self.membership.present(now.moment, &self.settings).any(must_hear) {
            self.stop = Some(Stop::Done);
        }
        actions
    }

    /// Ends every agent's session, so that each returns to full power by itself.
    fn release(&mut self, now: Moment, reason: &str) {
        let is_saving = match self.reconciler.take() {
            Some(reconciler) => !reconciler.shared().is_at_full_power(&self.membership.peers),
            None => self.membership.hold_state(now, &self.settings),
        };
        if is_saving {
            tracing::warn!(reason, "sending the fleet to full power by the quick way");
            self.totals.fail_safes += 1;
        }
        self.membership.peers.iter_mut().for_each(Peer::release);
        self.waiting_since = now;
    }

    fn release_for_good(&mut self, now: Moment, reason: &str) {
        self.release(now, reason);
        self.stop = Some(Stop::Released);
    }

    fn parts(&mut self, now: Now) -> (Option<&mut Box<dyn Reconciler>>, Context<'_>) {
        let Self { reconciler, settings, membership, history, totals, deadline, .. } = self;
        (reconciler.as_mut(), Context { now, settings, peers: &mut membership.peers, history, totals, deadline })
    }
}
