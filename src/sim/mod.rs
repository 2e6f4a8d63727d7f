//! A whole network inside the process, for the demo, for `replay` and for tests of the control code.

#[cfg(test)]
mod bundle_scenarios;
mod channel;
#[cfg(test)]
mod chaos;
mod delivery;
mod forwarding;
#[cfg(test)]
mod hardware_scenarios;
#[cfg(test)]
mod native_scenarios;
mod paths;
mod phy;
#[cfg(test)]
mod reloads;
mod routing_daemon;
#[cfg(test)]
mod scenarios;
mod simulation;
#[cfg(test)]
mod steered_scenarios;
#[cfg(test)]
mod story;
mod traffic;
mod world;

use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use self::paths::Hops;
pub use self::phy::Fault;
pub use self::routing_daemon::RoutingOptions;
pub use self::simulation::Simulation;
pub use self::traffic::DailyTraffic;
pub use self::world::World;
use crate::model::NodeId;
use crate::protocol::messages::Drain;
use crate::protocol::messages::{Route, Setting};
use crate::protocol::snapshot::Snapshot;
use crate::switch::{HookJob, Switch};

/// A world that several switches, and whoever advances its clock, have in common.
#[derive(Clone, Debug)]
pub struct SharedWorld(Arc<Mutex<World>>);

#[derive(Debug)]
pub struct SimulatedSwitch {
    world: SharedWorld,
    node: NodeId,
}

impl SharedWorld {
    pub fn new(world: World) -> Self {
        Self(Arc::new(Mutex::new(world)))
    }

    pub fn lock(&self) -> MutexGuard<'_, World> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Its drain hook costs a link out of the simulated routing daemon.
    pub fn switch(&self, node: NodeId) -> SimulatedSwitch {
        SimulatedSwitch { world: self.clone(), node }
    }
}

impl Switch for SimulatedSwitch {
    fn sample(&mut self) -> Snapshot {
        self.world.lock().sample(self.node)
    }

    fn set_port(&mut self, port: usize, setting: Setting) -> Result<(), String> {
        self.world.lock().set_port(self.node, port, setting);
        Ok(())
    }

    fn hook(&mut self, port: usize, drain: Drain) -> HookJob {
        let (world, node) = (self.world.clone(), self.node);
        Box::new(move || {
            world.lock().set_drain(node, port, drain);
            Ok(())
        })
    }

    fn set_gateways(&mut self, _port: usize, _gateways: &[IpAddr]) {}

    fn set_routes(&mut self, changes: &[Route]) {
        self.world.lock().set_routes(self.node, changes);
    }
}
