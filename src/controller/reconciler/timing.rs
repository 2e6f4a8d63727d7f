//! How long changes of links take.

use std::time::Duration;

use super::Shared;
use crate::protocol::settings::Settings;
use crate::rollout::cost_steps::most_at_once;
use crate::rollout::slot_time;

/// A round that took longer than this was held up by a fault, and says nothing of the next.
const LONGEST_ROUND: Duration = Duration::from_secs(360);

impl Shared {
    /// The routing daemon's timers and the number of steps in a cost decide how long a round takes, and no file has them.
    pub fn note_round(&mut self, took: Duration) {
        self.measured_round = took.min(LONGEST_ROUND).max(self.measured_round.mul_f64(0.9));
    }

    /// How far ahead a rising trend is planned for: the time for a few links to speed up one after another.
    pub fn lead_time(&self, settings: &Settings) -> Duration {
        let slowed = self.fsms.iter().filter(|fsm| fsm.level.is_awake() && fsm.level < fsm.top());
        // Least-cost paths take no notice of a link that has become faster, so the last drain is as tight as the first.
        let rounds = if self.scope.is_native { slowed.count().clamp(5, 10) } else { 5 };
        self.expected_round(settings).saturating_mul(rounds as u32)
    }

    pub fn expected_round(&self, settings: &Settings) -> Duration {
        self.round_time(settings).max(self.measured_round)
    }

    /// Ample time for an orderly return to full power.
    pub(super) fn restore_time(&self, settings: &Settings) -> Duration {
        let graph = &self.fabric.graph;
        let rounds = if self.scope.is_native {
            2 * graph.link_count().div_ceil(most_at_once(graph)) as u32
        } else {
            2 * self.stagger_slots + 2
        };
        self.expected_round(settings).saturating_mul(rounds)
    }

    /// By when an agent that is lost, but alive, has restored all its ports by itself.
    pub fn quick_way_time(&self, settings: &Settings) -> Duration {
        slot_time(&self.scope.network, settings.safety.settle)
            .saturating_mul(self.stagger_slots + 1)
            .saturating_add(settings.lease())
    }

    /// About how long a link takes to be drained, retrain and be routed over again.
    pub fn round_time(&self, settings: &Settings) -> Duration {
        let retrain = self.scope.network.profiles.iter().map(|profile| profile.retrain).max().unwrap_or_default();
        [retrain, settings.schedule.sample.saturating_mul(4), settings.safety.verify, settings.safety.settle]
            .into_iter()
            .fold(Duration::ZERO, Duration::saturating_add)
    }
}
