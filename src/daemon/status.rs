//! Where the control loops publish their state, so that no scrape or status request waits for one of them.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::inbox::Inbox;
use super::lock;
use super::systemd::Watchdog;
use crate::controller::ControllerEvent;
use crate::protocol::status::{AgentStatus, FleetStatus};

/// All that a daemon tells of itself. The field names are those of `lowtide status --format json`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    pub version: u32,
    pub lowtide_version: String,
    /// Always `profiles`: no watt outside `metered` is metered.
    pub watts_from: String,
    pub network: String,
    pub mode: String,
    pub backend: String,
    /// The daemon file, as an absolute path; absent for the built-in demo.
    pub config: Option<String>,
    pub state_dir: String,
    pub metrics_listen: Option<SocketAddr>,
    /// Why the last reload was refused.
    pub reload_error: Option<String>,
    /// Whether this program has opened its switch and its port for agents.
    pub ready: bool,
    /// How often `lowtide restart` has replaced the program of this process.
    pub restarts: u64,
    /// Those in force.
    pub certificates: Vec<CertificateStatus>,
    pub demand_file: Option<DemandFileStatus>,
    pub simulation_speed: Option<f64>,
    /// RFC 3339; only in the demo.
    pub simulated_time: Option<String>,
    /// Absent where no controller runs.
    pub controller: Option<ControllerState>,
    pub refused_connections: u64,
    /// Only on a leader.
    pub fleet: Option<FleetStatus>,
    pub agents: Vec<AgentStatus>,
    /// Absent where this box shows no power supply.
    pub metered: Option<Metered>,
}

/// What the whole box takes in, as its power supplies measure it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Metered {
    pub node: String,
    /// The sum; absent while any supply cannot be read.
    pub input_watts: Option<f64>,
    pub supplies: Vec<Supply>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Supply {
    pub name: String,
    pub input_watts: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ControllerState {
    Leader,
    Standby,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DemandFileStatus {
    /// Why the file as it stands is not in force.
    pub error: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CertificateStatus {
    pub file: String,
    /// Seconds since 1970.
    pub expires: u64,
}

impl Status {
    pub const VERSION: u32 = 1;
}

#[derive(Debug, Default)]
pub struct SharedStatus {
    status: Mutex<Status>,
    /// That of the controller that leads in this process.
    controller: Mutex<Option<Arc<Inbox<ControllerEvent>>>>,
    pub watchdog: Watchdog,
    pub restart_asked: tokio::sync::Notify,
}

impl SharedStatus {
    pub fn status(&self) -> Status {
        lock(&self.status).clone()
    }

    pub fn update(&self, change: impl FnOnce(&mut Status)) {
        change(&mut lock(&self.status));
    }

    pub fn controller(&self) -> Option<Arc<Inbox<ControllerEvent>>> {
        lock(&self.controller).clone()
    }

    pub fn set_leader(&self, inbox: Arc<Inbox<ControllerEvent>>, fleet: FleetStatus) {
        *lock(&self.controller) = Some(inbox);
        self.update(|status| (status.controller, status.fleet) = (Some(ControllerState::Leader), Some(fleet)));
    }

    pub fn clear_leader(&self, state: Option<ControllerState>) {
        *lock(&self.controller) = None;
        self.update(|status| (status.controller, status.fleet) = (state, None));
    }
}

/// What earlier agents of this process had counted, so that no counter falls when a reload or a restart starts new ones.
#[derive(Debug)]
pub struct EarlierCounts(HashMap<String, AgentStatus>);

impl EarlierCounts {
    pub fn from(shared_status: &SharedStatus) -> Self {
        Self(shared_status.status().agents.into_iter().map(|agent| (agent.node.clone(), agent)).collect())
    }

    pub fn add_to(&self, mut agent: AgentStatus) -> AgentStatus {
        let Some(earlier) = self.0.get(&agent.node) else { return agent };
        agent.lease_lapses += earlier.lease_lapses;
        agent.refused_orders += earlier.refused_orders;
        for port in &mut agent.ports {
            if let Some(earlier) = earlier.ports.iter().find(|earlier| earlier.name == port.name) {
                port.joules += earlier.joules;
                port.baseline_joules += earlier.baseline_joules;
                port.planned_joules += earlier.planned_joules;
                port.changes += earlier.changes;
            }
        }
        agent
    }
}
