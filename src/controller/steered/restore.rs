//! The orderly way to full power: every link to its original settings, then every flow back to the routing daemon.

use super::Steered;
use super::rounds::Purpose;
use crate::controller::context::Context;
use crate::rollout::Target;
use crate::rollout::steered::Round;
use crate::routing::steered::Table;

/// How many samples pass before a restore that found no safe order looks again.
const RETRY_SAMPLES: u32 = 10;

impl Steered {
    pub(super) fn restore(&mut self, context: &mut Context) {
        let now = context.now.moment;
        let Some(reason) = self.shared.restoring.clone() else { return };
        let knows_traffic = self.shared.telemetry.first_estimate.is_some()
            || self.shared.telemetry.staleness(now, context.settings).is_some();
        if self.running.is_some() || self.blocked_until.is_some_and(|until| now < until) || !knows_traffic {
            return;
        }
        let mut target = Target::full_power(&self.shared.fabric);
        if !self.links_are_original(context) {
            return self.start(Purpose::Restore, target, reason);
        }
        self.blocked_until = None;
        // The routing daemon must know of the links that woke before it gets the traffic back.
        let settled = self.last_settled.is_none_or(|at| now >= at + context.settings.safety.settle);
        if settled && self.shared.fabric.flows.iter().any(|flow| !flow.final_table().is_empty()) {
            self.load_daemon_routes(context.peers);
            target.tables = Some(vec![Table::default(); self.shared.fabric.flows.len()]);
            self.start(Purpose::Withdraw, target, reason);
        }
    }

    pub(super) fn restore_ended(&mut self, context: &mut Context, purpose: Purpose) {
        if purpose == Purpose::Withdraw {
            // What is left would load a link past our ceiling, as it did before we came.
            let round = Round::withdraw(&mut self.shared.fabric);
            self.launch(context, round);
        } else if !self.links_are_original(context) {
            self.blocked_until =
                Some(context.now.moment + context.settings.schedule.sample.saturating_mul(RETRY_SAMPLES));
        }
    }

    fn links_are_original(&self, context: &Context) -> bool {
        self.shared.fsms[..self.shared.fabric.links.len()].iter().all(|fsm| fsm.is_original(context.peers))
    }
}
