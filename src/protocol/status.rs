//! What the state machines tell people and Prometheus. The field names are those of `lowtide status --format json`.

use serde::{Deserialize, Serialize};

use crate::model::{BitRate, Watts};

/// The controller's view. All watts are modelled from profiles, for the state read back.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FleetStatus {
    pub epoch: u64,
    pub phase: Phase,
    /// Why the fleet is in that phase.
    pub reason: String,
    /// Whether an operator holds the fleet at full power.
    pub held: bool,
    /// Whether every known port is as the operator left it, with no route of ours installed.
    pub at_full_power: bool,
    pub watts: Watts,
    pub baseline_watts: Watts,
    /// Under the latest plan, applied or not.
    pub planned_watts: Watts,
    /// Under `survive: single_cut`: the links whose loss would split the network or overload another link, at the
    /// estimated traffic. Absent while links change, and before the first estimate.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub uncovered_cuts: Option<Vec<String>>,
    /// The links, then the edge ports as `node:port`.
    pub links: Vec<LinkStatus>,
    pub agents: Vec<AgentPresence>,
    pub totals: Totals,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next_file: Option<NextFile>,
}

/// What stands between a controller or an agent and the network file that it has been given to take up.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NextFile {
    /// Counts the reloads of this process.
    pub reload: u64,
    /// The ports whose state that file does not allow, and which return to full power first.
    pub waits_for: Vec<String>,
    /// Why it takes a whole return to full power, if it does.
    pub needs_restore: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// For agents to report, or to finish their fail-safe.
    #[default]
    Waiting,
    Learning,
    Observing,
    Steady,
    RollingOut,
    /// On the orderly way to full power.
    Restoring,
    FullPower,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LinkStatus {
    pub name: String,
    /// `node:port`; one for an edge port.
    pub endpoints: Vec<String>,
    pub state: LinkState,
    /// Zero without carrier.
    pub rate_bps: BitRate,
    pub top_rate_bps: BitRate,
    pub load_bps: BitRate,
    pub watts: Watts,
    pub reason: String,
    /// Seconds left of a quarantine.
    pub quarantined_seconds: Option<u64>,
    /// Changes of speed or sleep since the controller started.
    pub changes: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LinkState {
    #[default]
    Unknown,
    Full,
    Slowed,
    Asleep,
    Draining,
    Retuning,
    Down,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AgentPresence {
    pub node: String,
    /// Whether it has reported within its lease.
    pub present: bool,
    pub seconds_since_report: Option<f64>,
    pub problem: Option<String>,
    /// The parts in which its network file differs from the controller's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub file_differs_in: Vec<String>,
}

/// Counts since the controller started.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub rollouts: u64,
    pub rollouts_completed: u64,
    pub rollouts_interrupted: u64,
    /// Steps that failed and were rolled back.
    pub failed_steps: u64,
    /// Changes that had no safe order.
    pub skipped_changes: u64,
    pub quarantines: u64,
    /// Answers to congestion or a lost link.
    pub emergencies: u64,
    /// Times that the whole fleet was sent the quick way to full power.
    pub fail_safes: u64,
    pub solves: u64,
    pub solve_seconds: f64,
    pub last_solve_seconds: f64,
}

/// One agent's view of its own box.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AgentStatus {
    pub node: String,
    pub applying: bool,
    pub failing_safe: bool,
    /// The epoch of the controller that it follows; zero for none.
    pub epoch: u64,
    pub lease_seconds_left: Option<f64>,
    pub lease_lapses: u64,
    pub refused_orders: u64,
    pub routes: usize,
    pub ports: Vec<PortStatus>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next_file: Option<NextFile>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PortStatus {
    pub name: String,
    pub admin_up: bool,
    /// Whether its pluggable module reads back as in low power.
    #[serde(default)]
    pub module_low_power: bool,
    /// Zero without carrier.
    pub rate_bps: BitRate,
    pub rx_bps: BitRate,
    pub tx_bps: BitRate,
    /// For the state read back.
    pub watts: Watts,
    pub joules: f64,
    /// What it would draw without lowtide.
    pub baseline_watts: Watts,
    pub baseline_joules: f64,
    /// What it would draw under the latest plan: in observe mode, the saving forgone.
    pub planned_watts: Watts,
    pub planned_joules: f64,
    /// In the slowest state that carries its recent peak, whether or not it may be retuned.
    pub floor_watts: Watts,
    /// Changes of speed or sleep that this agent made.
    pub changes: u64,
}
