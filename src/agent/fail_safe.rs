//! The timetable by which an agent restores its ports with no controller to lead it.
//!
//! Sleeping ports wake at once. Slowed ones lose carrier to speed up, so each waits for its link's slot. Leases lapse
//! within a sample of each other, which keeps the agents in step.

use std::time::Duration;

use super::port::AgentPort;
use crate::model::{Forwarding, Moment};
use crate::protocol::messages::{DesiredState, Drain, Setting};
use crate::rollout::drain_time;

#[derive(Clone, Copy, Debug)]
pub struct FailSafe {
    began: Moment,
    slot: Duration,
    drain: Duration,
}

impl FailSafe {
    pub fn staggered(began: Moment, slot: Duration, forwarding: Forwarding) -> Self {
        Self { began, slot, drain: drain_time(forwarding) }
    }

    pub fn at_once(began: Moment) -> Self {
        Self { began, slot: Duration::ZERO, drain: Duration::ZERO }
    }

    /// What the port should be now, and when to ask again.
    pub fn desired(&self, now: Moment, port: &AgentPort) -> (DesiredState, Moment) {
        let desired = port.desired();
        let retune_at = self.began + self.slot.saturating_mul(port.slot);
        let drain_at = Moment(retune_at.0.saturating_sub(self.drain.as_millis() as u64));
        // A port that has no carrier has nothing to lose, and its peer may be waiting for it.
        if !matches!(desired.setting, Setting::Rate(_)) || !port.state.carrier || now >= retune_at {
            (DesiredState::default(), Moment::NEVER)
        } else if now >= drain_at {
            (DesiredState { drain: Drain::Full, ..desired }, retune_at)
        } else {
            (DesiredState { drain: Drain::Off, ..desired }, drain_at)
        }
    }
}
