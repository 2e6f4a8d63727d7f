//! When a search for a new plan may run, and what it is allowed to change.

use super::{Directives, Shared};
use crate::controller::context::Context;
use crate::controller::link_fsm::LinkFsm;
use crate::planner::{Job, Outcome};

impl Shared {
    /// Whether the solver is free, and there is traffic that it has not seen.
    pub fn can_plan(&self, context: &Context, directives: &Directives) -> bool {
        directives.free_job.is_some() && self.telemetry.first_estimate.is_some() && context.now.moment >= self.next_job
    }

    /// Whether a scheduled search for a saving is allowed and due. A yes starts the wait for the next one.
    pub fn is_saving_due(&mut self, context: &Context, directives: &Directives) -> bool {
        let due = context.now.moment >= self.next_saving && self.may_save(context, directives);
        if due {
            self.next_saving = context.now.moment + context.settings.schedule.replan;
            self.bundles.iter_mut().for_each(|bundle| bundle.is_saving_due = true);
        }
        due
    }

    /// A job that starts from where the changes under way will end. Only if `saving` may it slow any link.
    pub fn job(&mut self, context: &Context, directives: &Directives, saving: bool) -> Option<Job> {
        let id = directives.free_job.filter(|_| !self.fabric.links.is_empty())?;
        let (now, stability) = (context.now.moment, &context.settings.stability);
        (self.awaited_job, self.next_job) = (Some(id), now + context.settings.schedule.sample / 2);
        let mut fabric = self.fabric.clone();
        fabric.links.iter_mut().zip(&self.fsms).for_each(|(view, fsm)| view.level = fsm.destination());
        self.job_levels = fabric.levels();
        let links = &self.fsms[..fabric.links.len()];
        Some(Job {
            id,
            pairs: self.scope.pairs.clone(),
            current: self.telemetry.traffic.clone(),
            forecast: self.telemetry.forecast(&fabric.levels()),
            unwatched_share: self.telemetry.tracker.unwatched_share(),
            projected: self.telemetry.projected(self.lead_time(context.settings)),
            surges: self.telemetry.tracker.surges(),
            possible_errors: self.telemetry.tracker.possible_errors(),
            seeks_saving: saving,
            may_slow: if saving { self.may_slow(context) } else { vec![false; links.len()] },
            changes_left: links.iter().map(|fsm| context.history.changes_left(&fsm.name, now, stability)).collect(),
            stability: stability.clone(),
            rerouting_margin: context.settings.demand.rerouting_margin(),
            largest_flow: context.settings.demand.largest_flow,
            threads: context.settings.schedule.threads,
            bundles: self.bundles.iter().filter_map(|bundle| Some((bundle.link?, bundle.keeps_spare))).collect(),
            seed: context.totals.solves,
            fabric,
        })
    }

    /// By link: whether it is past its dwell time, within its budget of changes, and in no quarantine.
    pub fn may_slow(&self, context: &Context) -> Vec<bool> {
        let is_free = |fsm: &LinkFsm| {
            context.history.hold_down(&fsm.name, context.now.moment, &context.settings.stability).is_none()
        };
        self.fsms[..self.fabric.links.len()].iter().map(is_free).collect()
    }

    /// Keeps the outcome as the latest plan. False if the links have changed since its job began.
    pub fn accept(&mut self, outcome: &Outcome) -> bool {
        let is_current = self.awaited_job.take() == Some(outcome.id);
        if is_current {
            self.planned = Some(outcome.levels.clone());
            self.remark.clone_from(&outcome.remark);
            self.reserve_levels.clone_from(&self.job_levels);
            self.bundles.iter_mut().zip(&outcome.reserves).for_each(|(bundle, &reserve)| bundle.reserve = reserve);
        }
        is_current
    }

    pub fn may_save(&self, context: &Context, directives: &Directives) -> bool {
        let (now, settings) = (context.now, context.settings);
        let learned = self.telemetry.first_estimate.is_some_and(|first| now.moment >= first + settings.schedule.learn);
        learned
            && now.moment >= directives.rest_until
            && settings.stability.allows_saving(now.wall, self.restore_time(settings).saturating_mul(2))
    }
}
