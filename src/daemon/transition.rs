//! The way from the files and the program in force to the next ones, with as little touched as can be.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::info;

use super::roles::{Lifecycle, LoadedConfig, Roles};
use super::status::Status;
use crate::protocol::status::NextFile;

pub struct Transition {
    pub next: Arc<LoadedConfig>,
    /// Whether the installed program takes over.
    pub restarts: bool,
    reload: u64,
    /// When ports that the next file does not allow have had their time to return to full power.
    deadline: Instant,
}

impl Transition {
    pub const POLL: Duration = Duration::from_millis(50);

    /// `reload` must differ from that of any earlier transition.
    pub fn begin(roles: &Roles, next: Arc<LoadedConfig>, restarts: bool, reload: u64) -> Self {
        roles.announce(next.config.network.clone(), reload);
        let patience = next.config.settings.safety.stop_timeout;
        Self { next, restarts, reload, deadline: Instant::now() + patience }
    }

    /// Has the roles hand over once each of them can, or return to full power if one never will.
    pub fn advance(&self, roles: &Roles, status: &Status) {
        // Simulated switches end with their agents, and hold nothing for a successor.
        let agents = status.agents.iter().filter(|_| status.backend != "simulated").map(|agent| &agent.next_file);
        let answers = status.fleet.iter().map(|fleet| &fleet.next_file).chain(agents);
        let answers: Vec<_> = answers.map(|answer| answer.as_ref().filter(|it| it.reload == self.reload)).collect();
        let needs_restore = answers.iter().flatten().find_map(|answer| answer.needs_restore.as_deref());
        let is_ready = |answer: &Option<&NextFile>| answer.is_some_and(|answer| answer.waits_for.is_empty());
        match needs_restore {
            Some(reason) => restore_first(roles, reason),
            None if answers.iter().all(is_ready) => roles.advance(Lifecycle::HandOver),
            None if Instant::now() < self.deadline => {}
            None => restore_first(roles, "ports whose state it does not allow have not returned to full power"),
        }
    }
}

pub fn restore_first(roles: &Roles, reason: &str) {
    info!(reason, "the change takes effect after a return to full power");
    roles.advance(Lifecycle::Reopen);
}
