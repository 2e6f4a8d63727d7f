//! Runs a rollout on the fleet, a round at a time.

use super::Native;
use crate::controller::context::Context;
use crate::controller::link_fsm::LinkFsm;
use crate::model::{Level, LinkId, Moment};
use crate::rollout::Target;
use crate::rollout::native::{Rollout, Step};

/// How many samples pass before a rollout that found no safe order looks again.
const RETRY_SAMPLES: u32 = 5;

#[derive(Debug)]
pub struct Running {
    pub purpose: Purpose,
    pub reason: String,
    /// Whether it has found anything to do.
    pub has_begun: bool,
    pub rollout: Rollout,
    /// The links of the latest round.
    round: Vec<LinkId>,
    next_try: Moment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// A plan that draws less, or the part of any plan that does.
    Save,
    /// A plan for traffic that has outgrown the last, or for a network that has changed.
    Carry,
    /// More capacity at once, with no time to plan.
    Relieve,
    /// Every link to its original settings.
    Restore,
}

impl Running {
    pub fn has_in_round(&self, link: LinkId) -> bool {
        self.round.contains(&link)
    }

    pub fn join_round(&mut self, context: &mut Context, link: LinkId) {
        context.totals.rollouts += u64::from(!std::mem::replace(&mut self.has_begun, true));
        self.round.push(link);
    }

    /// Leaves a link whose change failed at the level that it returns to.
    pub fn give_up_on(&mut self, link: LinkId, fsm: &LinkFsm) {
        self.rollout.give_up_on(link, fsm.destination());
    }
}

impl Native {
    pub(super) fn is_saving(&self) -> bool {
        self.running.as_ref().is_some_and(|running| running.purpose == Purpose::Save)
    }

    /// Whether links are on their way out of service or back. One that stays out for long is not waited for.
    pub(super) fn is_in_round(&self, context: &Context) -> bool {
        let patience = self.shared.round_time(context.settings).saturating_mul(2);
        self.links().iter().any(|fsm| fsm.change().is_some_and(|change| change.out_for(context.now.moment) <= patience))
    }

    /// Replaces any running rollout, whose round goes on.
    pub(super) fn start(&mut self, purpose: Purpose, target: Vec<Level>, reason: String) {
        tracing::debug!(?purpose, reason, "rollout started");
        let (has_begun, round) = self.running.take().map(|last| (last.has_begun, last.round)).unwrap_or_default();
        let rollout = Rollout::new(target);
        self.running = Some(Running { purpose, reason, has_begun, rollout, round, next_try: Moment(0) });
        self.shared.awaited_job = None;
    }

    /// Drops the running rollout and any plan in the making, and calls off the chosen changes where it is not too late.
    pub(super) fn interrupt(&mut self, context: &mut Context, calls_off: impl Fn(&LinkFsm) -> bool) {
        if let Some(running) = self.running.take().filter(|running| running.has_begun) {
            tracing::debug!(purpose = ?running.purpose, "rollout interrupted");
            context.totals.rollouts_interrupted += 1;
        }
        self.shared.fsms.iter_mut().filter(|fsm| calls_off(fsm)).for_each(|fsm| fsm.cancel(context));
        (self.shared.awaited_job, self.shared.uncovered_cuts, self.blocked_since) = (None, None, None);
        self.planning.check_soon();
        self.shared.refresh_fabric(context);
    }

    pub(super) fn run_rounds(&mut self, context: &mut Context) {
        let (now, settings) = (context.now.moment, context.settings);
        if self.is_in_round(context) {
            return;
        }
        if let Some(began) = self.round_began.take() {
            self.shared.note_round(now.since(began));
        }
        self.restore(context);
        let overdue = self.overdue_links(context);
        let dropping = self.links_in_service(|fsm| fsm.is_dropping(context.peers, &self.shared.fabric));
        let (Some(running), shared) = (&mut self.running, &mut self.shared) else { return };
        if running.purpose == Purpose::Carry && running.has_begun && running.rollout.only_saves(&shared.fabric) {
            running.purpose = Purpose::Save;
        }
        // A saving goes on only from what the counters show of the last round, and once the plan has been checked.
        let is_unproven = !shared.telemetry.has_caught_up(now, settings) || self.planning.wants_check();
        let is_waiting = now < running.next_try && overdue == running.rollout.overdue;
        if is_waiting
            || (shared.awaited_job.is_some() && dropping.is_empty())
            || (running.purpose == Purpose::Save && is_unproven && running.has_begun)
        {
            return;
        }
        (running.rollout.overdue, running.rollout.dropping) = (overdue, dropping);
        let soon = shared.telemetry.projected(shared.expected_round(settings));
        let traffic = [&shared.traffic(&shared.telemetry.traffic, settings), &shared.traffic(&soon, settings)];
        let Some((step, round)) = running.rollout.next_round_while_rising(&shared.fabric, traffic) else {
            if running.rollout.has_to_speed_up(&shared.fabric) && running.purpose != Purpose::Save {
                self.blocked_since.get_or_insert(now);
                running.next_try = now + settings.schedule.sample.saturating_mul(RETRY_SAMPLES);
                running.purpose = if running.purpose == Purpose::Relieve { Purpose::Carry } else { running.purpose };
                return;
            }
            return self.finish(context);
        };
        running.round.clear();
        round.iter().for_each(|change| running.join_round(context, change.link));
        (shared.uncovered_cuts, self.blocked_since, self.round_began) = (None, None, Some(now));
        for change in round {
            let fsm = &mut shared.fsms[change.link.index()];
            let is_needed = shared.restoring.is_some() || fsm.must_rise(context.peers, &shared.fabric);
            let skips_drain = is_needed && change.level > fsm.level && fsm.keeps_failing_to_drain(context);
            let step = if skips_drain { Step::LeastHarm } else { step };
            let reason = match step {
                Step::LeastHarm => format!("{}; it had no way up without loss", running.reason),
                _ if running.rollout.is_borrowed(change.link) => "it carries detours while other links change".into(),
                _ => running.reason.clone(),
            };
            if step == Step::LeastHarm {
                tracing::warn!(link = fsm.name, "no way up is without loss: taking the least harmful");
            }
            let is_for_traffic = running.purpose != Purpose::Restore && running.purpose != Purpose::Save;
            if change.level < fsm.level {
                self.reversals.slowed(change.link, now);
            } else if is_for_traffic && fsm.level.is_awake() && fsm.left_alone.is_none() {
                self.reversals.had_to_speed_up(change.link, now, settings.safety.quarantine);
            }
            fsm.begin(context, change.level, Vec::new(), change.outage || skips_drain, &reason);
        }
        shared.awaited_job = None;
        context.wake_at(now);
    }

    pub(super) fn finish(&mut self, context: &mut Context) {
        self.blocked_since = None;
        let Some(running) = self.running.take() else { return };
        let skipped = running.rollout.pending(&self.shared.fabric);
        skipped.iter().for_each(|change| self.shared.note_skipped(context, change.link));
        if running.has_begun {
            context.totals.rollouts_completed += 1;
            let watts = self.shared.fabric.watts().to_string();
            tracing::info!(
                modelled_link_watts = watts,
                skipped = skipped.len(),
                reason = running.reason,
                "rollout done"
            );
            self.planning.check_soon();
        }
    }

    fn restore(&mut self, context: &Context) {
        let shared = &self.shared;
        let knows_traffic =
            shared.telemetry.first_estimate.is_some() || shared.telemetry.staleness(context.settings).is_some();
        let target = Target::full_power(&shared.fabric).levels;
        let is_needed = self.running.is_none() && knows_traffic && target != shared.fabric.levels();
        if let Some(reason) = shared.restoring.clone().filter(|_| is_needed) {
            self.start(Purpose::Restore, target, reason);
        }
    }
}
