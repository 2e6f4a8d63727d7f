//! Runs a rollout on the fleet: a round at a time, leaving behind the work of agents that lag.

use super::Steered;
use super::saturation::traffic_behind;
use crate::controller::context::Context;
use crate::controller::link_fsm::{LinkFsm, State};
use crate::demand::Source;
use crate::model::LinkId;
use crate::rollout::steered::{Caution, HandBack, Rollout, Round, SpeedUpStep};
use crate::rollout::{Fabric, Target};

/// A link that takes a detour must last for this round, and for the next, in which it may speed up.
const ROUNDS_AHEAD: u32 = 2;

#[derive(Debug)]
pub struct Running {
    pub rollout: Rollout,
    pub purpose: Purpose,
    pub reason: String,
    /// Whether it has found anything to do.
    pub has_begun: bool,
    has_slowed: bool,
    has_moved_all: bool,
    /// All traffic together, when it started.
    pub traffic: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// A plan that draws less.
    Save,
    /// A plan for traffic that has outgrown the last.
    Carry,
    /// More capacity at once, with no time to plan.
    Relieve,
    /// Every link to its original settings.
    Restore,
    /// Every flow back to the routing daemon.
    Withdraw,
}

impl Running {
    /// Before a plan slows its first link, the counters must show what its routes really carry.
    fn is_unproven(&self) -> bool {
        matches!(self.purpose, Purpose::Save | Purpose::Carry) && !self.has_slowed
    }

    /// Each new routing corrects an estimate, so a saving awaits that after every round of moves, and else after the last.
    fn awaits_counters(&self, source: Source) -> bool {
        let each_round = source == Source::Estimate && self.purpose == Purpose::Save;
        (self.is_unproven() && (self.has_moved_all || each_round)) || self.rollout.awaits_counters()
    }

    pub fn give_up_on(&mut self, link: LinkId, fsm: &LinkFsm) {
        self.rollout.give_up_on(link, fsm.destination());
    }
}

impl Steered {
    pub(super) fn start(&mut self, purpose: Purpose, target: Target, reason: String) {
        let changes =
            self.shared.fsms.iter().zip(&target.levels).filter(|(fsm, level)| fsm.destination() != **level).count();
        tracing::debug!(?purpose, changes, reason, "rollout started");

        let traffic = self.shared.telemetry.total();
        self.running = Some(Running {
            traffic,
            rollout: Rollout::new(target),
            purpose,
            reason,
            has_begun: false,
            has_slowed: false,
            has_moved_all: false,
        });
        (self.shared.awaited_job, self.needs_new_round) = (None, true);
    }

    /// Drops the running rollout and any plan in the making, and calls off the chosen changes where it is not too late.
    pub(super) fn interrupt(&mut self, context: &mut Context, calls_off: impl Fn(&LinkFsm) -> bool) {
        if let Some(running) = self.running.take().filter(|running| running.has_begun) {
            tracing::debug!(purpose = ?running.purpose, "rollout interrupted");
            context.totals.rollouts_interrupted += 1;
        }
        self.shared.fsms.iter_mut().filter(|fsm| calls_off(fsm)).for_each(|fsm| fsm.cancel(context));
        self.shared.awaited_job = None;
        self.planner.network_changed();
        self.refresh_fabric(context);
    }

    pub(super) fn run_rounds(&mut self, context: &mut Context) {
        let (now, source) = (context.now.moment, context.settings.demand.source);
        let has_caught_up = self.shared.telemetry.has_caught_up(now, context.settings);
        let unproven = !has_caught_up && self.running.as_ref().is_some_and(|running| running.awaits_counters(source));
        if self.is_busy() || unproven || !std::mem::take(&mut self.needs_new_round) {
            return;
        }
        self.set_lagging_work_aside(context);
        if self.running.is_some() {
            self.load_daemon_routes(context.peers);
        }
        let Some(running) = &mut self.running else { return };
        running.rollout.may_slow = has_caught_up || !running.is_unproven();
        // The routing daemon must know of the links that woke before it gets any traffic back, unless that is being lost.
        let settled = !self.saturated_at_top.is_empty()
            || (now >= self.last_settled + context.settings.safety.settle && !self.shared.fabric.has_busy_link());
        running.rollout.hand_back = match running.purpose {
            _ if !settled => HandBack::NotYet,
            Purpose::Withdraw => HandBack::All,
            _ => HandBack::WhereBetter,
        };
        running.rollout.measures_drains = source == Source::Estimate && self.saturated_at_top.is_empty();
        running.rollout.saturated_at_top.clone_from(&self.saturated_at_top);
        self.waits.inform(&mut running.rollout);
        let telemetry = &self.shared.telemetry;
        let traffic = traffic_behind(&telemetry.traffic, &running.rollout.saturated, &self.shared.fabric, source);
        let caution = Caution {
            soon: &telemetry.projected(self.shared.expected_round(context.settings).saturating_mul(ROUNDS_AHEAD)),
            possible_errors: &telemetry.tracker.possible_errors(),
            is_optional: running.purpose == Purpose::Save,
        };
        let round = running.rollout.next_cautious_round(&mut self.shared.fabric, &traffic, &caution);
        if !round.is_empty() {
            context.totals.rollouts += u64::from(!std::mem::replace(&mut running.has_begun, true));
            running.has_slowed |=
                round.changes.iter().any(|change| change.level < self.shared.fabric.link(change.link).level);
            return self.launch(context, round);
        }
        running.has_moved_all = true;
        if !running.rollout.may_slow || (!settled && running.rollout.has_flows_to_hand_back(&self.shared.fabric)) {
            self.needs_new_round = true;
            return;
        }
        let links = &self.shared.fsms[..self.shared.fabric.links.len()];
        let is_under_way = links.iter().any(|fsm| matches!(fsm.state, State::Changing(_))) || self.moves.count() > 0;
        if !is_under_way && !self.shared.fabric.lagging.contains(&true) {
            self.finish(context);
        }
    }

    pub(super) fn launch(&mut self, context: &mut Context, round: Round) {
        self.moves.push_on(&round.moves, &mut self.shared.fabric, &self.shared.fsms, context.peers);
        let Some(running) = &self.running else { return };
        for change in round.changes {
            let fsm = &mut self.shared.fsms[change.link.index()];
            let reason = if round.step == Some(SpeedUpStep::LeastHarm) {
                tracing::warn!(link = fsm.name, "no way up is without loss: taking the least harmful");
                format!("{}; it had no way up without loss", running.reason)
            } else if running.rollout.is_woken_for_detours(change.link) {
                "it carries detours while other links change".into()
            } else {
                running.reason.clone()
            };
            fsm.begin(context, change.level, change.after, change.outage, &reason);
        }
        // A step that waits for no route can drain now.
        for fsm in self.shared.fsms.iter_mut().filter(|fsm| fsm.is_evacuating()) {
            fsm.advance(context, &self.shared.fabric, false);
        }
    }

    /// Between rounds, whatever still waits for a route waits for a lagging agent: it must not hold up the rest.
    fn set_lagging_work_aside(&mut self, context: &mut Context) {
        self.shared.fsms.iter_mut().filter(|fsm| fsm.is_evacuating()).for_each(|fsm| fsm.cancel(context));
        self.moves.cut_short(&mut self.shared.fabric, Fabric::is_stalled);
        self.refresh_fabric(context);
    }

    fn finish(&mut self, context: &mut Context) {
        let Some(running) = self.running.take() else { return };
        let skipped: Vec<_> = running.rollout.unfinished(&self.shared.fabric).collect();
        skipped.iter().for_each(|&link| self.shared.note_skipped(context, link));
        if running.purpose == Purpose::Relieve && !skipped.is_empty() {
            self.next_answer_to_rise = context.now.moment + self.shared.lead_time(context.settings);
        }
        if running.has_begun {
            context.totals.rollouts_completed += 1;
            let watts = self.shared.fabric.watts().to_string();
            tracing::info!(
                modelled_link_watts = watts,
                skipped = skipped.len(),
                reason = running.reason,
                "rollout done"
            );
        }
        let fabric = &self.shared.fabric;
        let fell_short = !skipped.is_empty() || running.rollout.has_routes_off_target(fabric);
        // At full power, routes of ours may have nothing left to save.
        let is_at_top = fabric.levels() == Target::full_power(fabric).levels;
        match running.purpose {
            Purpose::Restore => self.restore_ended(context),
            Purpose::Withdraw => {}
            // Planning again from an unchanged state would only give the same plan.
            Purpose::Save | Purpose::Carry if !(running.has_begun && (fell_short || is_at_top)) => {}
            _ => self.planner.check_soon(),
        }
        // Repairs that waited for more room wait no longer.
        self.needs_new_round |= self.needs_repair;
    }
}
