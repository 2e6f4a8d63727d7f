//! The controller.

use std::sync::Arc;
use std::time::Duration;

use super::messages::{Order, Report};
use super::settings::Settings;
use super::status::FleetStatus;
use crate::model::{Demand, Moment, Network, NodeId};
use crate::solve::Budget;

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
    /// A change of network takes effect after an orderly return to full power.
    Reconfigure(Box<Setup>),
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

/// What outlives a controller: the hold, quarantines and budgets of changes.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Memory {
    pub held: bool,
}

#[derive(Debug)]
pub struct Job {}

#[derive(Debug)]
pub struct Outcome {}

impl Job {
    pub fn run(self, _budget: &Budget) -> Outcome {
        todo!()
    }
}

#[derive(Debug)]
pub struct Controller {}

impl Controller {
    /// `epoch` comes from an election. Without one, the controller takes an epoch above any that its agents follow.
    pub fn new(_setup: Setup, _epoch: Option<u64>, _memory: Memory, _now: Now) -> Self {
        todo!()
    }

    pub fn handle(&mut self, _now: Now, _event: ControllerEvent) -> Vec<ControllerAction> {
        todo!()
    }

    /// When the next [`ControllerEvent::Tick`] is due. Ask again after each event.
    pub fn deadline(&self) -> Moment {
        todo!()
    }

    /// Whether it was told to stop, and has nothing more to do.
    pub fn stopped(&self) -> bool {
        todo!()
    }

    pub fn status(&self, _now: Now) -> FleetStatus {
        todo!()
    }
}
