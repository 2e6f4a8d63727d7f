//! One port under an agent: from the desired state in force to the calls that fulfil it.

use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::AgentAction;
use super::usage::Usage;
use crate::model::{Attachment, Moment, Port, Profile, Watts};
use crate::protocol::messages::{DesiredState, PortReport, Setting};
use crate::protocol::snapshot::PortState;

/// Between attempts at a way back to full power that the driver or the hook refused.
const RETRY: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub struct AgentPort {
    pub spec: Port,
    pub state: PortState,
    pub usage: Usage,
    pub gateways: Vec<IpAddr>,
    /// Its place in the order in which a fail-safe retunes links, the same at both ends.
    pub slot: u32,
    desired: DesiredState,
    /// What was last asked of the driver and the hook.
    asked: DesiredState,
    /// What had been asked before the call that is now running.
    running: Option<DesiredState>,
    fault: Option<String>,
    /// When to try again, and what is then taken to be in force.
    retry: Option<(Moment, DesiredState)>,
}

/// What a port's next agent needs to go on with it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HeldPort {
    desired: DesiredState,
    asked: DesiredState,
    retry: Option<(Moment, DesiredState)>,
    fault: Option<String>,
    gateways: Vec<IpAddr>,
    slot: u32,
    baseline_watts: Watts,
}

impl HeldPort {
    /// Each state that the port has, may still have, or is to get.
    pub fn states(&self) -> impl Iterator<Item = DesiredState> + use<> {
        [self.desired, self.asked].into_iter().chain(self.retry.map(|(_, before)| before))
    }

    /// A way back that failed counts as not taken.
    pub fn in_force(&self) -> DesiredState {
        let before = self.retry.map_or(self.asked, |(_, before)| before);
        let setting = if self.asked.setting == Setting::Original { before.setting } else { self.asked.setting };
        DesiredState { setting, drain: self.asked.drain.max(before.drain) }
    }
}

impl AgentPort {
    pub fn new(spec: Port, usage: Usage, slot: u32) -> Self {
        Self {
            spec,
            state: PortState::default(),
            usage,
            gateways: Vec::new(),
            slot,
            desired: DesiredState::default(),
            asked: DesiredState::default(),
            running: None,
            fault: None,
            retry: None,
        }
    }

    pub fn desired(&self) -> DesiredState {
        self.desired
    }

    /// Returns whether it differs from the one before.
    pub fn want(&mut self, desired: DesiredState) -> bool {
        let changed = std::mem::replace(&mut self.desired, desired) != desired;
        if changed {
            self.fault = None;
            if let Some((_, in_force)) = self.retry.take() {
                self.asked = in_force;
            }
        }
        changed
    }

    /// Why this box's own file forbids the setting, if it does.
    pub fn forbids(&self, setting: Setting, profile: &Profile) -> Option<String> {
        let name = &self.spec.name;
        let edge = self.spec.attachment == Attachment::Edge;
        let bundled = self.spec.bundle.is_some();
        match setting {
            Setting::Rate(_) if bundled => Some(format!("port {name} is in a bundle, whose members keep their speed")),
            Setting::Rate(rate) if profile.level_of(rate).is_none() => {
                Some(format!("port {name} has no state at {rate}"))
            }
            Setting::Asleep if edge && !bundled => Some(format!("port {name} is an edge port, and never sleeps")),
            Setting::Rate(_) | Setting::Asleep if edge && !self.spec.allow_outage => {
                Some(format!("port {name} allows no outage"))
            }
            _ => None,
        }
    }

    pub fn held(&self) -> HeldPort {
        HeldPort {
            desired: self.desired,
            asked: self.asked,
            retry: self.retry,
            fault: self.fault.clone(),
            gateways: self.gateways.clone(),
            slot: self.slot,
            baseline_watts: self.usage.baseline_watts,
        }
    }

    pub fn take_up(&mut self, held: HeldPort) {
        (self.desired, self.asked, self.retry, self.fault) = (held.desired, held.asked, held.retry, held.fault);
        (self.gateways, self.slot) = (held.gateways, held.slot);
        // A new profile may have lowered it. A higher figure could overstate the saving.
        self.usage.baseline_watts = Watts(self.usage.baseline_watts.0.min(held.baseline_watts.0));
    }

    pub fn is_calling(&self) -> bool {
        self.running.is_some()
    }

    pub fn is_busy(&self) -> bool {
        self.running.is_some() || self.asked != self.desired
    }

    /// Whether it is as the operator left it.
    pub fn is_untouched(&self) -> bool {
        self.desired.setting == Setting::Original && self.asked.setting == Setting::Original && self.retry.is_none()
    }

    /// The next call, one at a time: drain, then set, then undrain.
    pub fn next_action(&mut self, now: Moment, port: usize, has_hook: bool) -> Option<AgentAction> {
        if self.running.is_some() {
            return None;
        }
        if let Some((_, in_force)) = self.retry.take_if(|(at, _)| now >= *at) {
            (self.asked, self.fault) = (in_force, None);
        }
        if !has_hook && self.spec.bundle.is_none() {
            self.asked.drain = self.desired.drain;
        }
        let (before, DesiredState { setting, drain }) = (self.asked, self.desired);
        let action = if before.setting != setting && before.drain >= drain {
            self.asked.setting = setting;
            AgentAction::SetPort { port, setting }
        } else if before.drain != drain {
            self.asked.drain = drain;
            AgentAction::Hook { port, drain }
        } else {
            return None;
        };
        self.running = Some(before);
        Some(action)
    }

    /// Takes the result of the running call. A call that failed may have half worked, so it still gets undone.
    pub fn finish(&mut self, now: Moment, result: Result<(), String>) {
        let Some(before) = self.running.take() else { return };
        let retuned = before.setting != self.asked.setting;
        match result {
            Ok(()) => self.usage.changes += u64::from(retuned),
            Err(cause) => {
                tracing::warn!(port = self.spec.name, %cause, "a change of the port failed");
                self.fault = Some(cause);
                if (retuned && self.asked.setting == Setting::Original) || self.asked.drain < before.drain {
                    self.retry.get_or_insert((now + RETRY, before));
                }
            }
        }
    }

    pub fn report(&self) -> PortReport {
        PortReport {
            name: self.spec.name.clone(),
            state: self.state.clone(),
            rx: self.usage.rx,
            tx: self.usage.tx,
            lag: self.usage.lag(),
            dropping: self.usage.dropping,
            desired: self.desired,
            busy: self.is_busy(),
            fault: self.fault.clone(),
        }
    }
}
