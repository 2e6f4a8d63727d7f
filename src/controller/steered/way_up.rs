//! Sees that the way up ends: a link that has waited `safety.speed_up_timeout` for a lossless one takes the least harmful.

use super::Steered;
use super::emergency::is_slowing;
use super::rounds::Purpose;
use crate::controller::context::Context;
use crate::model::{LinkId, Moment};
use crate::rollout::steered::Rollout;

/// How many samples pass before a speed-up that found no way looks again.
const RETRY_SAMPLES: u32 = 10;

#[derive(Debug)]
pub struct Waits {
    /// Since when a restore has found no safe order.
    restore_blocked: Option<Moment>,
    next_try: Moment,
    /// By link: since when it has been slowed and loaded beyond the policy.
    above_policy: Vec<Option<Moment>>,
    /// The slowed links whose drains keep failing.
    undrainable: Vec<LinkId>,
    overdue: Vec<LinkId>,
}

impl Waits {
    pub fn new(links: usize) -> Self {
        Self {
            restore_blocked: None,
            next_try: Moment(0),
            above_policy: vec![None; links],
            undrainable: Vec::new(),
            overdue: Vec::new(),
        }
    }

    pub fn block_restore(&mut self, context: &Context) {
        self.restore_blocked.get_or_insert(context.now.moment);
        self.retry_later(context);
    }

    pub fn end_restore(&mut self) {
        self.restore_blocked = None;
        self.retry_now();
    }

    pub fn is_restore_blocked(&self) -> bool {
        self.restore_blocked.is_some()
    }

    pub fn may_restore(&self, now: Moment) -> bool {
        now >= self.next_try
    }

    pub fn retry_now(&mut self) {
        self.next_try = Moment(0);
    }

    /// Tells a rollout which links may speed up at a loss, and which are not worth another drain.
    pub fn inform(&self, rollout: &mut Rollout) {
        rollout.overdue.clone_from(&self.overdue);
        rollout.undrainable.clone_from(&self.undrainable);
    }

    fn retry_later(&mut self, context: &Context) {
        self.next_try = context.now.moment + context.settings.schedule.sample.saturating_mul(RETRY_SAMPLES);
    }
}

impl Steered {
    /// Finds the links that are overdue, and starts a rollout for them unless a restore does.
    pub(super) fn end_long_waits(&mut self, context: &mut Context) {
        let (now, fabric, waits) = (context.now.moment, &self.shared.fabric, &mut self.waits);
        let is_late = |since: Option<Moment>| {
            since.is_some_and(|since| now.since(since) >= context.settings.safety.speed_up_timeout)
        };
        let is_slowed = |link: LinkId| fabric.link(link).level.is_awake() && fabric.link(link).level < fabric.top(link);
        let keeps_failing =
            |link: &LinkId| is_slowed(*link) && self.shared.fsms[link.index()].keeps_failing_to_drain(context);
        waits.undrainable = fabric.network.link_ids().filter(keeps_failing).collect();
        let mut overdue = Vec::new();
        for ((link, fsm), since) in fabric.network.link_ids().zip(&self.shared.fsms).zip(&mut waits.above_policy) {
            let load = || fsm.load(context.peers, fabric.network.policy.duplex).unwrap_or_default().as_f64();
            let is_above =
                is_slowed(link) && fabric.network.link(link).pin.is_none() && load() > fabric.capacity(link, fsm.level);
            // A drain that fails empties the link for a while, and is no relief.
            let is_draining = since.is_some() && is_slowed(link) && !fsm.is_ready();
            *since = (is_above || is_draining).then(|| since.unwrap_or(now));
            let blocks_restore = is_late(waits.restore_blocked)
                || (self.shared.restoring.is_some() && waits.undrainable.contains(&link));
            overdue.extend((is_slowed(link) && (is_late(*since) || blocks_restore)).then_some(link));
        }
        if overdue.iter().any(|link| !waits.overdue.contains(link)) {
            self.needs_new_round = true;
            waits.retry_now();
        }
        waits.overdue = overdue;
        let is_rising = self.running.as_ref().is_some_and(|running| running.purpose != Purpose::Save);
        let Some(first) = waits.overdue.first().filter(|_| self.shared.restoring.is_none()) else { return };
        if is_rising || now < waits.next_try {
            return;
        }
        let reason = format!("{} stayed above max_utilization", self.shared.fsms[first.index()].name);
        waits.retry_later(context);
        self.interrupt(context, is_slowing);
        let mut target = self.destinations();
        self.waits.overdue.iter().for_each(|&link| target.levels[link.index()] = self.shared.fabric.top(link));
        self.start(Purpose::Relieve, target, reason);
    }
}
