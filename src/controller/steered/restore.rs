//! The orderly way to full power: every link to its original settings, then every flow back to the routing daemon.

use super::Steered;
use super::rounds::Purpose;
use crate::controller::context::Context;
use crate::rollout::Target;
use crate::routing::steered::Table;

impl Steered {
    pub(super) fn restore(&mut self, context: &mut Context) {
        let now = context.now.moment;
        let Some(reason) = self.shared.restoring.clone() else { return };
        let knows_traffic = self.shared.telemetry.first_estimate.is_some()
            || self.shared.telemetry.staleness(context.settings).is_some();
        let awaits_members = self.shared.awaits_members(context.peers);
        if self.running.is_some() || !self.waits.may_restore(now) || !knows_traffic || awaits_members {
            return;
        }
        let mut target = Target::full_power(&self.shared.fabric);
        if !self.links_are_original(context) {
            return self.start(Purpose::Restore, target, reason);
        }
        self.waits.end_restore();
        if self.shared.fabric.flows.iter().any(|flow| !flow.final_table().is_empty()) {
            target.tables = Some(vec![Table::default(); self.shared.fabric.flows.len()]);
            self.start(Purpose::Withdraw, target, reason);
        }
    }

    pub(super) fn restore_ended(&mut self, context: &Context) {
        if !self.links_are_original(context) {
            self.waits.block_restore(context);
        }
    }

    fn links_are_original(&self, context: &Context) -> bool {
        self.shared.fsms[..self.shared.fabric.links.len()].iter().all(|fsm| fsm.is_original(context.peers))
    }
}
