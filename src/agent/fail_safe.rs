//! The timetable by which an agent restores its ports with no controller to lead it.
//!
//! Sleeping ports wake at once. Slowed ones lose carrier to speed up, so each waits for its link's slot. Leases lapse
//! within a sample of each other, which keeps the agents in step.

use std::time::Duration;

use super::port::AgentPort;
use crate::model::Moment;
use crate::protocol::messages::Drain;
use crate::protocol::messages::{DesiredState, Setting};
use crate::protocol::settings::Settings;

/// For the routing daemon to move traffic off a link once it is costed out.
const DRAIN: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
pub struct FailSafe {
    began: Moment,
    slot: Duration,
}

impl FailSafe {
    /// `retrain` is the longest of any link's profile.
    pub fn staggered(began: Moment, retrain: Duration, settings: &Settings) -> Self {
        Self { began, slot: DRAIN.saturating_add(retrain).saturating_add(settings.safety.settle) }
    }

    pub fn at_once(began: Moment) -> Self {
        Self { began, slot: Duration::ZERO }
    }

    /// What the port should be now, and when to ask again.
    pub fn desired(&self, now: Moment, port: &AgentPort) -> (DesiredState, Moment) {
        let desired = port.desired();
        let retune_at = self.began + self.slot.saturating_mul(port.slot);
        let drain_at = Moment(retune_at.0.saturating_sub(DRAIN.as_millis() as u64));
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
