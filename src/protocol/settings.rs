//! What the daemon file tells the state machines.

use std::time::Duration;

use crate::demand::DemandSettings;
use crate::model::BitRate;
use crate::planner::Stability;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub mode: Mode,
    pub schedule: Schedule,
    pub safety: Safety,
    pub stability: Stability,
    pub demand: DemandSettings,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// Measure and plan, and change nothing.
    #[default]
    Observe,
    Apply,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    /// Between readings of the counters.
    pub sample: Duration,
    /// Between searches for a plan that saves more.
    pub replan: Duration,
    /// How long traffic is watched before the first saving.
    pub learn: Duration,
    /// The time limit of one search.
    pub solve_time: Duration,
    pub threads: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Safety {
    /// How long an agent keeps its state without word from the controller. At least three samples.
    pub lease: Duration,
    /// A port below this rate in both directions counts as drained: hellos and LLDP never stop.
    pub quiet_rate: BitRate,
    /// How long a link may take to fall quiet before it is left alone.
    pub drain_timeout: Duration,
    /// How long carrier must hold at the wanted rate before a link takes traffic.
    pub verify: Duration,
    /// How long the routing daemon needs to use a link that has come up.
    pub settle: Duration,
    /// How long a link is left alone after its first failure. It doubles with each further one, up to a day.
    pub quarantine: Duration,
    /// How long a stopping daemon waits for the orderly way to full power before it takes the quick one.
    pub stop_timeout: Duration,
    /// How long a link that must speed up waits for a way without loss, before it takes the least harmful one.
    pub speed_up_timeout: Duration,
    /// How long an agent may be absent before the controller saves around its node.
    pub absent_after: Duration,
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            sample: Duration::from_secs(1),
            replan: Duration::from_secs(300),
            learn: Duration::from_secs(600),
            solve_time: Duration::from_secs(1),
            threads: 1,
        }
    }
}

impl Default for Safety {
    fn default() -> Self {
        Self {
            lease: Duration::from_secs(10),
            quiet_rate: BitRate(10_000),
            drain_timeout: Duration::from_secs(30),
            verify: Duration::from_secs(1),
            settle: Duration::from_secs(15),
            quarantine: Duration::from_secs(600),
            stop_timeout: Duration::from_secs(600),
            speed_up_timeout: Duration::from_secs(120),
            absent_after: Duration::from_secs(600),
        }
    }
}

impl Settings {
    /// How long an agent may be silent, or leave an order unconfirmed, before work goes on without it.
    pub fn patience(&self) -> Duration {
        self.schedule.sample.saturating_mul(5) / 2
    }

    /// The lease, but never so short that it would lapse between two samples.
    pub fn lease(&self) -> Duration {
        self.safety.lease.max(self.schedule.sample.saturating_mul(3))
    }
}
